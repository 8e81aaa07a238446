"""Fits as other packages need them. Each adapter is loaded only once its package is."""
