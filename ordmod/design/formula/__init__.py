"""Formula text, and the code within it."""
