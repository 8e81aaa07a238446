"""Model checking: tests, profiles, influence, residuals and goodness of fit.

Each tool is written once, against `Problem` or against the rows' probabilities.
"""
