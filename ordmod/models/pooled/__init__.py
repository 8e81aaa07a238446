"""Fits to multiply imputed data sets, pooled by Rubin's rules."""
