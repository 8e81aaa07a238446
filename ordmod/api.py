"""The front door: read the call and pick the model."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

from ordmod._equivalents import Row
from ordmod._messages import listing
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio
from ordmod.design.formula.formula import parse_formula, quoted
from ordmod.design.kinds.interval_response import IntervalSpec
from ordmod.design.kinds.lagged_response import TransitionSpec
from ordmod.design.kinds.serial import LatentSpec
from ordmod.design.spec import ModelSpec
from ordmod.design.survey.survey import Survey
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
from ordmod.public.decorators import builds, public
from ordmod.public.guesses import in_our_case

Model = (
    OrdinalModel
    | OrdinalGAM
    | OrdinalMixedModel
    | NonparametricModel
    | SelectionModel
    | OrdinalGEE
    | MarginalModel
)


class Keywords(TypedDict, total=False):
    """Those of `ModelSpec`, for editors and type checkers."""

    link_shape: float | None
    distr: Any
    direction: str | None
    levels: Sequence[Any] | None
    weights: Any
    group_weights: Any
    sample_weights: Any
    nonparallel: str | bool | None
    scale: str | None
    thresholds: str
    subset: Any
    missing: str
    groups: Any
    time: Any
    association: str | GlobalOddsRatio | LocalOddsRatio | None
    estimator: str | None
    scores: Any
    mixing: str
    dropout: str | None
    survey: Survey | None
    missing_values: Any


@builds(ModelSpec)
def ordinal(
    formula: str, data: Any, family: str = "cumulative", link: Any = "logit", **options: Unpack[Keywords]
) -> Model:
    """Build an ordinal regression model; call its ``fit()`` to estimate it.

    Each cut j between two levels of the response has the predictor

        eta_j = (theta_j - x'beta - w'gamma_j - f(t) - z'u - offset) / exp(s'delta)

    so a positive coefficient always means higher levels. A formula with random effects u, such as
    ``(1 | subject)``, gives an `OrdinalMixedModel`; with `mixing` or `dropout`, a `NonparametricModel` or a
    `SelectionModel`. `groups` gives an `OrdinalGEE`, or with the estimators "marginal-ml" and "wls" a
    `MarginalModel`. Any other call gives an `OrdinalModel`, or with smooth terms such as ``s(x)``, which also
    work in mixed and marginal models, an `OrdinalGAM`.

    Returns
    -------
    model
        Not yet fitted. Its ``fit()`` gives the results, and ``fit_bayes()`` a posterior where there is one.

    References
    ----------
    McCullagh (1980), Regression models for ordinal data, JRSS B 42.

    Agresti (2010), Analysis of Ordinal Categorical Data, 2nd edition.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.ordinal("rating ~ temp + contact", wine).fit()
    >>> fit.params.round(3).to_dict()["temp[T.warm]"]
    2.503
    """
    return choose_model(formula, data, family=family, link=link, **options)


_OTHER_LINK = Row("model", (), "ordmod.cumlink(formula, data, link=<...>)")


def _preset(name: str, formula: str, data: Any, options: Mapping[str, Any], **fixed: Any) -> Model:
    if "link" in options and name in ("cumlogit", "cumprobit"):
        link = in_our_case("link", options["link"])
        raise TypeError(f"{name}() sets link={fixed['link']!r} itself.{_OTHER_LINK.advice(value=link)}")
    for keyword in fixed.keys() & options.keys():
        raise TypeError(f"{name}() sets {keyword}={fixed[keyword]!r} itself; use ordinal() to choose it.")
    if "distr" in options and name in ("cumlogit", "cumprobit"):
        raise TypeError(f"{name}() sets link={fixed['link']!r} itself; use cumlink() to choose distr=.")
    return choose_model(formula, data, **fixed, **options)


@builds(ModelSpec, ("family", "link", "link_shape", "distr", "direction"))
def cumlogit(formula: str, data: Any, **options: Unpack[Keywords]) -> Model:
    """The proportional-odds model, logit P(Y <= j) = theta_j - x'beta.

    This is the usual first model for an ordered response. exp(beta) multiplies the odds of being above any
    given level, so a positive coefficient means higher levels. Add a term such as ``(1 | subject)`` for a
    mixed model, ``s(x)`` for a smooth curve, or `groups` for GEE.

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. `ordinal` says which class each call gives.

    References
    ----------
    McCullagh (1980), Regression models for ordinal data, JRSS B 42.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", wine).fit()
    >>> fit.odds_ratios()["odds_ratio"].round(1).to_dict()
    {'temp[T.warm]': 12.2, 'contact[T.yes]': 4.6}
    """
    return _preset("cumlogit", formula, data, options, family="cumulative", link="logit")


@builds(ModelSpec, ("family", "link", "link_shape", "distr", "direction"))
def cumprobit(formula: str, data: Any, **options: Unpack[Keywords]) -> Model:
    """The ordered probit model, probit P(Y <= j) = theta_j - x'beta.

    The response is read as a normal variable that was cut at the thresholds. A coefficient is a shift in that
    variable, in standard deviations of its error. Otherwise this is like `cumlogit`.

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. `ordinal` says which class each call gives.

    Examples
    --------
    >>> fit = ordmod.cumprobit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.params.iloc[:2].round(2).to_dict()
    {'temp[T.warm]': 1.5, 'contact[T.yes]': 0.87}
    """
    return _preset("cumprobit", formula, data, options, family="cumulative", link="probit")


@builds(ModelSpec, ("family", "direction"))
def cumlink(formula: str, data: Any, link: Any = "logit", **options: Unpack[Keywords]) -> Model:
    """A cumulative model with any link, P(Y <= j) = F(theta_j - x'beta).

    Use it for a link other than those of `cumlogit` and `cumprobit`. "cloglog" gives proportional hazards.

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. `ordinal` says which class each call gives.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlink("rating ~ temp + contact", wine, link="cloglog").fit()
    >>> fit.params.iloc[:2].round(2).to_dict()
    {'temp[T.warm]': 1.61, 'contact[T.yes]': 0.86}
    """
    return _preset("cumlink", formula, data, options, family="cumulative", link=link)


@builds(ModelSpec, ("family", "direction"))
def adjcat(formula: str, data: Any, link: Any = "logit", **options: Unpack[Keywords]) -> Model:
    """An adjacent-category model, for P(Y = j | Y is j or j + 1).

    Under the logit link, exp(beta) multiplies the odds of each level against the one just below it.

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. `ordinal` says which class each call gives.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.adjcat("rating ~ temp + contact", wine).fit()
    >>> fit.odds_ratios()["odds_ratio"].round(1).to_dict()
    {'temp[T.warm]': 5.4, 'contact[T.yes]': 2.6}
    """
    return _preset("adjcat", formula, data, options, family="adjacent", link=link)


@builds(ModelSpec, ("family",))
def contratio(
    formula: str, data: Any, link: Any = "logit", *, direction: str = "forward", **options: Any
) -> Model:
    """A continuation-ratio model, for P(Y = j | Y >= j), or backward for P(Y <= j | Y <= j + 1).

    It suits levels that are stages, reached one after another. Forward and under the logit link, exp(beta)
    multiplies the odds of going on from a stage once it is reached.

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. `ordinal` says which class each call gives.

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> fit = ordmod.contratio("improved ~ treated", arthritis).fit()
    >>> fit.odds_ratios()["odds_ratio"].round(1).to_dict()
    {'treated': 3.9}
    """
    return _preset("contratio", formula, data, options, family="continuation", link=link, direction=direction)


@builds(LatentSpec)
def latent(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    time: Any = None,
    correlation: str = "ar1",
    link: Any = "probit",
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

    Returns
    -------
    LatentModel
        Not yet fitted: call its ``fit()``.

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


@builds(TransitionSpec)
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

    Returns
    -------
    TransitionModel
        Not yet fitted: call its ``fit()``.

    Examples
    --------
    >>> ulcer = ordmod.datasets.load_ulcer()
    >>> fit = ordmod.transition("size ~ drug", ulcer, "patient", time="visit").fit()
    >>> fit.params.filter(like="previous").round(2).to_dict()
    {'previous[T.2]': 2.35, 'previous[T.3]': 4.29}
    """
    return TransitionModel.from_formula(
        formula, data, groups=groups, time=time, order=order, gaps=gaps, absorbing=absorbing, **options
    )


@builds(IntervalSpec)
def intreg(formula: str, data: Any, dist: str = "normal", **options: Any) -> IntervalModel:
    """A regression for a continuous response that is exact, or known only to lie in ``interval(lo, hi)``.

    Equal ends make a row exact, and a missing or infinite end is open. The options are `scale`, `weights`,
    `sample_weights`, `subset` and `missing`, as in `ordinal`.

    Parameters
    ----------
    formula : str
        Such as ``"interval(lo, hi) ~ dose"``. A formula is code, and runs with the caller's variables: never
        build one from untrusted text.

    Returns
    -------
    IntervalModel
        Not yet fitted: call its ``fit()``.

    Examples
    --------
    >>> data = {"lo": [0, 2, 2, 5, 4, 7], "hi": [2, 2, 5, 8, 6, None], "dose": [0, 0, 0, 1, 1, 1]}
    >>> fit = ordmod.intreg("interval(lo, hi) ~ dose", data).fit()
    >>> fit.params.round(2).to_dict()
    {'dose': 4.49, 'Intercept': 2.01, 'sigma': 0.83}
    """
    return IntervalModel.from_formula(formula, data, dist=dist, **options)


@builds(ModelSpec, ("thresholds",))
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

    Returns
    -------
    model
        Not yet fitted: call its ``fit()``. With `rater` it is a mixed model.

    References
    ----------
    Agresti (1992), Analysis of ordinal paired comparison data, Applied Statistics 41.

    Examples
    --------
    >>> games = {"home": list("aabbccab"), "away": list("bcacabcc"), "result": [3, 3, 2, 3, 1, 2, 2, 1]}
    >>> fit = ordmod.preference("result", games, "home", "away").fit()
    >>> fit.ranking()["rank"].to_dict()
    {'a': 1, 'b': 2, 'c': 3}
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


@public
def matched_pairs(
    table: Any,
    family: str = "cumulative",
    *,
    levels: Any = None,
    scores: Any = None,
    missing_values: Any = None,
) -> MatchedPairsModel:
    """The shift between two responses of the same subjects, with tests of symmetry and homogeneity.

    Parameters
    ----------
    family : {"cumulative", "adjacent"}
        The first has an estimate in closed form, and the second conditional maximum likelihood.
    levels : list, optional
        The labels, lowest first. By default numbers are sorted, and words keep the table's order.
    scores : list or dict, optional
        For "adjacent" and the tests, a number for each level; by default 1, 2, ...
    missing_values : list, optional
        Labels that mean no answer. Their rows and columns are left out.

    Returns
    -------
    MatchedPairsModel
        Not yet fitted: call its ``fit()``.

    Examples
    --------
    >>> before_by_after = [[20, 12, 5], [4, 18, 11], [2, 3, 25]]
    >>> ordmod.matched_pairs(before_by_after).fit().params.round(2).to_dict()
    {'shift': 1.1}
    """
    return MatchedPairsModel(table, family, levels=levels, scores=scores, missing_values=missing_values)


@public
def agreement(
    table: Any, *, levels: Any = None, scores: Any = None, missing_values: Any = None
) -> AgreementModel:
    """How well two raters agree: their ``association``, their exact ``agreement`` beyond it, and kappa.

    Parameters
    ----------
    levels : list, optional
        The labels, lowest first. By default numbers are sorted, and words keep the table's order.
    scores : list or dict, optional
        A number for each level, for the association and kappa's weights; by default 1, 2, ...
    missing_values : list, optional
        Labels that mean no answer. Their rows and columns are left out.

    Returns
    -------
    AgreementModel
        Not yet fitted: call its ``fit()``.

    References
    ----------
    Agresti (1988), A model for agreement between ratings on an ordinal scale, Biometrics 44.

    Examples
    --------
    >>> fit = ordmod.agreement([[22, 5, 1], [4, 17, 9], [3, 2, 25]]).fit()
    >>> fit.params.round(2).to_dict()
    {'association': 0.7, 'agreement': 1.09}
    """
    return AgreementModel(table, levels=levels, scores=scores, missing_values=missing_values)
