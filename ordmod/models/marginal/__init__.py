"""Population-averaged models: estimating equations, marginal maximum likelihood and least squares."""
