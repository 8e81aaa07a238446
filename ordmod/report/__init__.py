"""Summaries as text, HTML and LaTeX. They take a design and frames, never results."""
