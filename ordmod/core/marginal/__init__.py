"""Marginal models for clustered rows: estimating equations, and likelihoods of whole response patterns.

A row is represented by its m indicators [Y <= j]. Clusters of one size T are handled together, in arrays
whose last axis is the cluster; a cluster's P = T (T - 1) / 2 pairs of rows are those of ``triu_indices``.
"""
