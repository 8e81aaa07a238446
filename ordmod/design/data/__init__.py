"""The user's data, and the checks on its text."""
