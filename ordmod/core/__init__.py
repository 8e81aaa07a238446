"""Array-only numerics: links, families, thresholds, likelihoods and their maximisation."""
