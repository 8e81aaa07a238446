"""The front door: read the call and pick the model."""

from collections.abc import Sequence
from typing import Any

from ordmod._messages import listing
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio
from ordmod.design.formula.formula import parse_formula, quoted
from ordmod.exceptions import InputError
from ordmod.models.base import choose_model
from ordmod.models.discrete.nonparametric import NonparametricModel
from ordmod.models.discrete.selection import SelectionModel
from ordmod.models.independent.model import OrdinalGAM, OrdinalModel
from ordmod.models.interval.model import IntervalModel
from ordmod.models.marginal.gee import OrdinalGEE
from ordmod.models.marginal.joint import MarginalModel
from ordmod.models.mixed.model import OrdinalMixedModel
from ordmod.models.serial.latent import LatentModel
from ordmod.models.serial.transition import TransitionModel
from ordmod.models.square.agreement import AgreementModel
from ordmod.models.square.matched import MatchedPairsModel

Model = (
    OrdinalModel
    | OrdinalGAM
    | OrdinalMixedModel
    | NonparametricModel
    | SelectionModel
    | OrdinalGEE
    | MarginalModel
)


def ordinal(
    formula: str,
    data: Any,
    family: str = "cumulative",
    link: str = "logit",
    *,
    link_shape: float | None = None,
    direction: str | None = None,
    levels: Sequence[Any] | None = None,
    weights: Any = None,
    group_weights: Any = None,
    sample_weights: Any = None,
    nonparallel: str | bool | None = None,
    scale: str | None = None,
    thresholds: str = "flexible",
    subset: Any = None,
    missing: str = "drop",
    groups: Any = None,
    time: Any = None,
    association: str | GlobalOddsRatio | LocalOddsRatio | None = None,
    estimator: str | None = None,
    scores: Any = None,
    mixing: str = "normal",
    dropout: str | None = None,
) -> Model:
    """Build an ordinal regression model; call its ``fit()`` to estimate it.

    Each cut j between two levels of the response has the predictor

        eta_j = (theta_j - x'beta - w'gamma_j - f(t) - z'u - offset) / exp(s'delta)

    so a positive coefficient always means higher levels. A formula with random effects u, such as
    ``(1 | subject)``, gives an `OrdinalMixedModel`; with `mixing` or `dropout`, a `NonparametricModel` or a
    `SelectionModel`. `groups` gives an `OrdinalGEE`, or with the estimators "marginal-ml" and "wls" a
    `MarginalModel`. Any other call gives an `OrdinalModel`, or with smooth terms such as ``s(x)``, which also
    work in mixed and marginal models, an `OrdinalGAM`.

    Parameters
    ----------
    formula : str
        Such as ``"rating ~ temp + contact"``. The response may be ``cbind(a, b, c)``, one column of counts
        for each level. A formula is code, and runs with the caller's variables: never build one from
        untrusted text.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is never modified.
    family : {"cumulative", "adjacent", "continuation"}
        F(eta_j) is P(Y <= j), P(Y = j | Y is j or j + 1), or as `direction` says.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit", "apt"}
        The distribution F.
    link_shape : float, optional
        The lambda of "apt", 1 - (1 + lambda exp(eta))^(-1/lambda), which is estimated if left out.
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
    groups, time : str or array_like, optional
        For a marginal model, each row's cluster, and its occasion within that.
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

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.ordinal("rating ~ temp + contact", wine).fit()
    >>> fit.params.round(3).to_dict()["temp[T.warm]"]
    2.503
    """
    return choose_model(
        formula,
        data,
        family=family,
        link=link,
        link_shape=link_shape,
        direction=direction,
        levels=levels,
        weights=weights,
        group_weights=group_weights,
        sample_weights=sample_weights,
        nonparallel=nonparallel,
        scale=scale,
        thresholds=thresholds,
        subset=subset,
        missing=missing,
        groups=groups,
        time=time,
        association=association,
        estimator=estimator,
        scores=scores,
        mixing=mixing,
        dropout=dropout,
    )


def _preset(name: str, formula: str, data: Any, options: dict[str, Any], **fixed: Any) -> Model:
    for keyword in fixed.keys() & options.keys():
        raise TypeError(f"{name}() sets {keyword}={fixed[keyword]!r} itself; use ordinal() to choose it.")
    return choose_model(formula, data, **fixed, **options)


def cumlogit(formula: str, data: Any, **options: Any) -> Model:
    """The proportional-odds model, logit P(Y <= j) = theta_j - x'beta. See `ordinal` for the options."""
    return _preset("cumlogit", formula, data, options, family="cumulative", link="logit")


def cumprobit(formula: str, data: Any, **options: Any) -> Model:
    """The ordered probit model, probit P(Y <= j) = theta_j - x'beta. See `ordinal` for the options."""
    return _preset("cumprobit", formula, data, options, family="cumulative", link="probit")


def cumlink(formula: str, data: Any, link: str = "logit", **options: Any) -> Model:
    """A cumulative model with any link. See `ordinal` for the options."""
    return _preset("cumlink", formula, data, options, family="cumulative", link=link)


def adjcat(formula: str, data: Any, link: str = "logit", **options: Any) -> Model:
    """An adjacent-category model, for P(Y = j | Y is j or j + 1). See `ordinal` for the options."""
    return _preset("adjcat", formula, data, options, family="adjacent", link=link)


def contratio(
    formula: str, data: Any, link: str = "logit", *, direction: str = "forward", **options: Any
) -> Model:
    """A continuation-ratio model, for P(Y = j | Y >= j), or backward for P(Y <= j | Y <= j + 1).

    See `ordinal` for the options.
    """
    return _preset("contratio", formula, data, options, family="continuation", link=link, direction=direction)


def latent(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    time: Any = None,
    correlation: str = "ar1",
    link: str = "probit",
    **options: Any,
) -> LatentModel:
    """An ordinal model whose errors are a stationary Gaussian process, in one series or in a panel.

    Each row keeps the marginal model of `ordinal`, whose other options apply. Under the cumulative probit
    link the process is the latent error itself; otherwise it is a Gaussian copula.

    Parameters
    ----------
    groups : str or array_like, optional
        Each row's series. By default there is one.
    time : str or array_like
        Numbers, dates or an ordered Categorical; gaps are allowed. A lag of 1 is the longest step that
        divides all the gaps. Only "ar1" takes irregular times, and only "exchangeable" needs none.
    correlation : str
        "ar1", "ar(p)", "arma(p,q)", "exchangeable", or "unstructured", which is the multivariate probit
        model.

    Examples
    --------
    >>> ulcer = ordmod.datasets.load_ulcer()
    >>> fit = ordmod.latent("size ~ drug + visit", ulcer, "patient", time="visit").fit()
    >>> round(float(fit.params["ar1"]), 3)
    0.671
    """
    return LatentModel.from_formula(
        formula, data, groups=groups, time=time, correlation=correlation, link=link, **options
    )


def transition(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    time: Any = None,
    order: int = 1,
    gaps: str = "drop",
    absorbing: Any = None,
    **options: Any,
) -> TransitionModel:
    """A Markov model, in which earlier responses are factors named ``previous``, ``previous2``, ...

    They are added to the formula, unless it removes them or uses them within a function, and can be used in
    interactions, `nonparallel` and `scale`. The first rows of a series are conditioned on. The other options
    are those of `ordinal`.

    Parameters
    ----------
    groups, time : str or array_like
        Each row's series, if there are several, and its time: numbers, dates or an ordered Categorical.
    order : int
        How many earlier responses enter.
    gaps : {"drop", "bridge", "raise"}
        For a row that does not follow the one before by the usual step: leave it out; or condition on the
        last response seen, with the time since then as a column ``gap``; or raise an error.
    absorbing : list, optional
        Levels that cannot be left, so that rows after them say nothing. By default, an end of the scale that
        no series leaves is taken as one, with a warning.
    """
    return TransitionModel.from_formula(
        formula, data, groups=groups, time=time, order=order, gaps=gaps, absorbing=absorbing, **options
    )


def intreg(formula: str, data: Any, dist: str = "normal", **options: Any) -> IntervalModel:
    """A regression for a continuous response that is exact, or known only to lie in ``interval(lo, hi)``.

    Equal ends make a row exact, and a missing or infinite end is open. The options are `scale`, `weights`,
    `sample_weights`, `subset` and `missing`, as in `ordinal`.

    Parameters
    ----------
    dist : {"normal", "logistic", "lognormal", "loglogistic", "weibull", "exponential"}
        The last four model the logarithm of the response, as accelerated failure-time models do.
    """
    return IntervalModel.from_formula(formula, data, dist=dist, **options)


def preference(
    formula: str,
    data: Any,
    first: str,
    second: str,
    *,
    rater: str | None = None,
    order_effect: bool = True,
    reference: Any = None,
    **options: Any,
) -> Model:
    """The ordinal Bradley-Terry model for paired comparisons. Its fit has ``ranking()``.

    This is `ordinal`, whose other options apply, with the term ``versus(first, second)`` and mirrored
    thresholds.

    Parameters
    ----------
    formula : str
        The response, in which higher levels favour the first item, alone or as in ``"result ~ neutral"``.
    first, second : str
        The columns that name the two items.
    rater : str, optional
        A column of raters, each of whom has random worths of their own.
    order_effect : bool
        Whether to estimate ``order``, the advantage of coming first or playing at home.
    reference : optional
        The item whose coefficient is zero; by default the first in sorted order.
    """
    for keyword, name in ("first", first), ("second", second), ("rater", "" if rater is None else rater):
        if not isinstance(name, str):
            raise InputError(f"{keyword} must be the name of a column, not {type(name).__name__}.")
    if first == second:
        raise InputError(f"first and second must be different columns, but both are {first!r}.")
    parsed = parse_formula(f"{formula} ~ 1" if isinstance(formula, str) and "~" not in formula else formula)
    given = "" if reference is None else f", {listing([reference])}"
    items = f"versus({quoted(first)}, {quoted(second)}{given})"
    terms = [items, *[parsed.right.strip()] * (parsed.right.strip() != "1")]
    terms += [] if rater is None else [f"iid({items} | {quoted(rater)})"]
    text = f"{parsed.text.split('~')[0].strip()} ~ {' + '.join(terms)}"
    return _preset("preference", text, data, options, thresholds="mirrored" + "+order" * bool(order_effect))


def matched_pairs(
    table: Any, family: str = "cumulative", *, levels: Any = None, scores: Any = None
) -> MatchedPairsModel:
    """The shift between two responses of the same subjects, with tests of symmetry and homogeneity.

    Parameters
    ----------
    table : DataFrame or array_like
        Counts, with the first response in the rows. A frame's rows and columns are aligned by label.
    family : {"cumulative", "adjacent"}
        The first has an estimate in closed form, and the second conditional maximum likelihood.
    levels : list, optional
        The labels, lowest first. By default numbers are sorted, and words keep the table's order.
    scores : list or dict, optional
        For "adjacent" and the tests, a number for each level; by default 1, 2, ...
    """
    return MatchedPairsModel(table, family, levels=levels, scores=scores)


def agreement(table: Any, *, levels: Any = None, scores: Any = None) -> AgreementModel:
    """Two raters' ``association`` and exact ``agreement``, and kappa. The arguments are `matched_pairs`'s."""
    return AgreementModel(table, levels=levels, scores=scores)
