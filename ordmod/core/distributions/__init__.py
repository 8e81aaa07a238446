"""Links beyond the named ones: SciPy's distributions, and the log-gamma."""
