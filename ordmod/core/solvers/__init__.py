"""Iterations that maximise a function or find a root."""
