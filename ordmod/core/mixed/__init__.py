"""The marginal likelihood of a model with normal random effects, and its maximisation.

The effects of a level are u = Lambda v with v standard normal, so a row is shifted by its loading times v,
where the loading is Lambda'z / exp(s'delta). Arrays of effects and loadings have the row as their first axis.
"""
