"""Covariances, tests and predictions, written once for every model."""
