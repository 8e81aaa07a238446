"""Models with normal random effects."""
