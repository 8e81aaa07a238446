"""From evaluated variables to a response and columns."""
