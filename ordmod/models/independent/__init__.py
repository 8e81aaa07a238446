"""Models of independent rows."""
