"""Spline bases, their penalties, and the choice of smoothness. Arrays only, and shared by every fitter.

Each basis is rotated so that its penalties are diagonal. A penalty is then one precision for each
coefficient, and the functions that it leaves alone (constant, linear) are columns of their own.
"""
