"""Contrasts of labelled estimates: their weights, their scale, and adjustments for multiplicity."""
