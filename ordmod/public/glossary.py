"""The arguments that several functions share, described once. `public` puts them into each docstring."""

# Those of the functions that build a model.
KEYWORDS = """
formula : str
    Such as ``"rating ~ temp + contact"``. The response may be ``cbind(a, b, c)``, one column of counts
    for each level. A formula is code, and runs with the caller's variables: never build one from
    untrusted text.
data : DataFrame, dict or path
    A pandas or polars frame, a dict of columns, or a file for `read_data`. It is never modified.
family : {"cumulative", "adjacent", "continuation"}
    F(eta_j) is P(Y <= j), P(Y = j | Y is j or j + 1), or as `direction` says.
link : {"logit", "probit", "cloglog", "loglog", "cauchit", "apt", "loggamma"} or distribution
    The distribution F: a name, or a continuous one of SciPy's on the whole line, such as ``stats.t(5)``.
link_shape : float, optional
    The lambda of "apt", 1 - (1 + lambda exp(eta))^(-1/lambda), which is estimated if left out. Or that of
    "loggamma", which needs it: -1 gives the loglog link, 0 the probit and 1 the cloglog.
distr : str or distribution, optional
    In place of `link`, as in statsmodels' ``OrderedModel``.
direction : {"forward", "backward"}, optional
    For the continuation family: P(Y = j | Y >= j), the default, or P(Y <= j | Y <= j + 1).
levels : list, optional
    The response's values, lowest first. Needed for words, unless they are an ordered Categorical.
weights : str or array_like, optional
    Frequencies: the fit is that of the repeated rows.
group_weights : str or array_like, optional
    With clusters, the frequency of each whole cluster, as in a table of response patterns.
sample_weights : str or array_like, optional
    Survey or inverse-probability weights; the covariance becomes a sandwich.
nonparallel : str or True, optional
    Terms, as in ``"~ a + b"``, that get one coefficient for each cut; True means all.
scale : str, optional
    Terms, as in ``"~ a"``, with dispersion effects.
thresholds : {"flexible", "equidistant", "symmetric", "mirrored", "mirrored+order"}
    The structure of the cut-points. The last two are those of `preference`.
subset : array_like or str, optional
    The rows to use: a true/false mask or column, a condition such as ``"age > 40"``, or index labels.
missing : {"drop", "raise"}
    What to do with incomplete rows. The summary counts those dropped.
missing_values : list, optional
    Values of the response that mean no answer, such as ``[8, 9]`` or ``["Refused"]``. Their rows are missing,
    and they are no levels.
groups : str or array_like, optional
    For a marginal model, each row's cluster.
time : str or array_like, optional
    With `groups` or `dropout`, each row's occasion within its cluster.
association : str, GlobalOddsRatio or LocalOddsRatio, optional
    For GEE: "independence" (the default), "global", "local", or the working correlations "exchangeable",
    "ar1" and "unstructured". For "marginal-ml": "saturated" (the default), "local" or "global".
estimator : {"ml", "gee", "slr", "elr", "marginal-ml", "wls"}, optional
    By default maximum likelihood, or GEE if `groups` is given. "slr" and "elr" are Fu's (2000)
    estimators from binary codings; "marginal-ml" and "wls" fit tables of response patterns by maximum
    likelihood and by weighted least squares.
scores : list or dict, optional
    With "wls", a number for each level: the model is then a linear one for the mean score.
mixing : {"normal", "nonparametric"}
    The distribution of a random intercept. The second has mass points, which are estimated.
dropout : str, optional
    With `time`, the terms of a logistic model for leaving, as in ``"~ previous + x"``. GEE is then
    weighted by inverse probabilities; a random intercept gives a selection model, which can also use
    ``current``, the response that was not seen.
correlation : str
    "ar1", "ar(p)", "arma(p,q)", "exchangeable", or "unstructured", which is the multivariate probit
    model.
order : int
    How many earlier responses enter.
gaps : {"drop", "bridge", "raise"}
    For a row that does not follow the one before by the usual step: leave it out; or condition on the
    last response seen, with the time since then as a column ``gap``; or raise an error.
absorbing : list, optional
    Levels that cannot be left, so that rows after them say nothing. By default, an end of the scale that
    no series leaves is taken as one, with a warning.
dist : {"normal", "logistic", "lognormal", "loglogistic", "weibull", "exponential"}
    The last four model the logarithm of the response, as accelerated failure-time models do.
endog : array_like
    The response, or a matrix with one column of counts for each level.
exog : array_like, optional
    The predictors, without a constant. Unnamed columns are called x1, x2, ...
offset : array_like, optional
    A known part of the location. Predictions for new rows then need ``offset=`` too.
survey : Survey, optional
    The design of a complex sample: its weights, strata and units, or its replicate weights.
"""

# Those of the methods of models and results.
ARGUMENTS = """
alpha : float
    One less the level of the intervals: 0.05 gives 95% intervals.
level : float, optional
    The level of the intervals, such as 0.95, in place of `alpha`.
ax : matplotlib Axes, optional
    Where to draw a plot of one panel. By default, in a new figure.
title : str, optional
    A heading in place of the model's name.
rng : int or Generator, optional
    The seed of the random draws. One seed gives one result.
n_jobs : int, optional
    The number of processes, as in joblib.
progress : bool, optional
    Whether to show a progress bar. By default one appears after five seconds.
newdata : DataFrame, dict or path, optional
    By default, the complete rows of the fitted data.
q : float or list of float, optional
    For "quantile"; the default is the median. A list gives a column for each.
scores : list or dict, optional
    For "mean", a number for each level. The default is the levels themselves if they are numbers, and
    otherwise 1, 2, ...
offset : array_like or float, optional
    That of the new rows, for a model that was built from arrays with an offset.
nsim : int
    How many sets of responses to draw.
r_matrix : str, array_like or tuple
    Hypotheses in the parameters' names, such as ``"a = b"`` or ``"a + a:b = 0, 1|2 = 0"``; a matrix with
    a column for each parameter, whose rows are tested against zero; or a pair (matrix, values).
cov_p : array_like, optional
    A covariance matrix of the parameters, in place of the fit's.
table : DataFrame or array_like
    Counts, with the first response in the rows. A frame's rows and columns are aligned by label.
params : array_like or Series
    In the order of the results' `params`, or labelled like them.
start_params : array_like or Series, optional
    Where to start. If the iteration fails from there, the default start is used.
maxiter : int, optional
    The most steps to take.
tol : float, optional
    Stop once no standardised parameter would move by more than this.
disp : bool
    Whether to print how the iteration ended.
use_t : bool, optional
    Whether intervals, and Wald and score tests, are to use t and F on ``df_resid``. By default they do
    only in a survey.
"""
