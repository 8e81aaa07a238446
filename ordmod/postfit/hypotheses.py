"""The Wald tests of a fit. They replace statsmodels' own, which need a full covariance matrix
and assume that design column i is parameter i."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from ordmod._display import captioned
from ordmod._messages import listing, read_alpha, suggestion, warn
from ordmod.core.rows import Array
from ordmod.design.estimability import NullSpace
from ordmod.design.grids import nested_averages
from ordmod.design.marginality import TermSpans
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.fit import NOT_VALID, Fit
from ordmod.inference.chi_square import ChiSquareTest, name_of_tests
from ordmod.inference.wald import adjusted_pvalues, read_hypotheses, wald_statistic, z_tests


class _JointTest(ContrastResults):
    """statsmodels' result, which prints as our other tests do."""

    def __repr__(self) -> str:
        statistic = float(np.squeeze(self.statistic))
        if self.distribution == "F":
            return repr(ChiSquareTest("Wald", statistic, self.df_num, df_denom=self.df_denom))
        return repr(ChiSquareTest("Wald", statistic, self.df_denom))

    __str__ = __repr__


class _TermTests(WaldTestResults):
    """statsmodels' result, which prints as its captioned table."""

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> Any:
        return self.table._repr_html_()

    __str__ = __repr__


def t_test(fit: Fit, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
    """Test each of some linear hypotheses about the parameters, such as that two effects are equal.

    Parameters
    ----------
    use_t : bool, optional
        Whether to use t on `df_resid` in place of the normal distribution. By default, as the fit does.

    Returns
    -------
    statsmodels ContrastResults
        With ``effect``, ``sd``, ``tvalue``, ``pvalue`` and ``conf_int()``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> test = fit.t_test("temp[T.warm] = contact[T.yes]")
    >>> round(float(test.pvalue), 2)
    0.13
    """
    matrix, null = _hypotheses(fit, r_matrix)
    covariance = _covariance_of(fit, matrix, cov_p)
    use_t = fit.use_t if use_t is None else use_t
    return z_tests(matrix @ fit.params, null, covariance, fit.df_of(matrix) if use_t else None)


def wald_test(
    fit: Fit, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
) -> ContrastResults:
    """Test some linear hypotheses jointly. `t_test` tests each alone.

    Parameters
    ----------
    use_f : bool, optional
        Whether to use F in place of chi-square. By default, if the fit has `use_t`.
    scalar : bool
        False gives the statistic as a 1 by 1 array, as older statsmodels did.

    Returns
    -------
    statsmodels ContrastResults
        With ``statistic`` and ``pvalue``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> round(float(fit.wald_test("temp[T.warm] = 0, contact[T.yes] = 0").statistic), 1)
    27.9
    """
    matrix, null = _hypotheses(fit, r_matrix)
    if cov_p is None and fit.use_t:
        test = fit.joint_test(matrix, null)
        statistic, df, denominator = test.statistic * test.df, test.df, test.df_denom
    else:
        statistic, df = wald_statistic(matrix @ fit.params - null, _covariance_of(fit, matrix, cov_p))
        denominator = fit.df_resid
    value: Any = np.float64(statistic) if scalar else np.array([[statistic]])
    if fit.use_t if use_f is None else use_f:
        return _JointTest(F=value / df, df_denom=denominator, df_num=df)
    return _JointTest(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))


def f_test(fit: Fit, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
    """`wald_test`, referred to an F distribution with `df_resid` denominator degrees of freedom.

    Returns
    -------
    statsmodels ContrastResults
        With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> round(float(fit.f_test("temp[T.warm] = 0, contact[T.yes] = 0").fvalue), 1)
    14.0
    """
    return wald_test(fit, r_matrix, cov_p, use_f=True)


def wald_test_terms(
    fit: Fit,
    skip_single: bool = False,
    extra_constraints: Sequence[tuple[str, Any]] | None = None,
    combine_terms: Sequence[str] | None = None,
    scalar: bool = True,
) -> WaldTestResults:
    """Test that all of a term's coefficients are zero, for each term.

    A non-parallel term is tested at all cuts together; a dispersion term is listed as ``term@scale``. A
    smooth gets the test of `smooth_terms`, with its edf. With aliased columns, a term is tested only for what
    the others cannot reproduce. To test a main effect without its interactions, use `anova`.

    Parameters
    ----------
    skip_single : bool
        Whether to leave out the terms that have one coefficient.
    extra_constraints : list of (name, hypothesis), optional
        Further joint tests, each written as for `wald_test`.
    combine_terms : list of str, optional
        Variables, each of which gets a joint test of all the terms that contain it.
    scalar : bool
        Taken for statsmodels' sake. The table always holds plain numbers.

    Returns
    -------
    statsmodels WaldTestResults
        Its ``table`` has ``statistic``, ``pvalue`` and ``df_constraint`` by term.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> fit.wald_test_terms().table["statistic"].round(1).to_dict()
    {'temp': 22.4, 'contact': 10.3}
    """
    fit.warn_if_crossed(NOT_VALID)
    spans = TermSpans(fit.design)
    terms = spans.terms()
    groups = [(name, [name]) for name, term in terms.items() if len(term.span) > 1 or not skip_single]
    for variable in combine_terms or ():
        labels = _labels_with(fit, variable)
        groups.append((variable, [name for name, term in terms.items() if term.variables & labels]))
        if not groups[-1][1]:
            raise InputError(f"No term contains {variable!r}; the terms are {listing(terms, 12)}.")
    tests = []
    for label, names in groups:
        # The coefficients of a in a/b belong to the first b, so it is tested without b, as in anova().
        inner = {other for name in names for other in spans.nested_in(name)}.difference(names)
        both, rest = (
            spans.restriction([term for name, term in terms.items() if name not in dropped])
            for dropped in (inner.union(names), inner)
        )
        tests.append((label, fit.joint_test(both, given=rest)))
    for label, hypothesis in extra_constraints or ():
        tests.append((label, fit.joint_test(*_hypotheses(fit, hypothesis))))
    spans.explain([label for label, test in tests[: len(groups)] if not test.df])
    rows = [(test.statistic, test.pvalue, test.df) for _, test in tests]
    table = pd.DataFrame(rows, [label for label, _ in tests], ["statistic", "pvalue", "df_constraint"])
    if fit.design.penalties:
        smooths = fit.smooths.table[["statistic", "pvalue", "edf"]].set_axis(table.columns, axis=1)
        table = table.astype(float)
        table.loc[table.index.intersection(smooths.index)] = smooths
    table = table.assign(df_denom=[test.df_denom for _, test in tests]) if fit.use_t else table
    table = captioned(
        table,
        f"{name_of_tests(False, fit.df)} that all of a term's coefficients are zero",
        "With interactions, a main effect's test depends on the coding; that of anova() does not."
        if any(len(term.variables) > 1 for term in terms.values())
        else "",
        fit.about_covariance,
    )
    return _TermTests(None, "F" if fit.use_t else "chi2", None, table=table)


def t_test_pairwise(
    fit: Fit,
    term_name: str,
    method: str | Sequence[str] = "hs",
    alpha: float = 0.05,
    *,
    level: float | None = None,
) -> MultiCompResult:
    """Compare each pair of levels of a factor that is a parallel main effect.

    With nested factors the differences are those of `marginal_means` on the latent scale. One that the data
    cannot estimate is NaN, and does not count in the adjustment.

    Parameters
    ----------
    term_name : str
        The factor, as it stands in the formula.
    method : str or list of str
        The adjustment for multiplicity, as in statsmodels' ``multipletests``. "hs" is Holm-Sidak.
    alpha : float
        The size of the adjusted tests, and one less the level of the intervals, which are not adjusted.

    Returns
    -------
    statsmodels MultiCompResult
        Its ``result_frame`` has a row for each pair, with adjusted p-values in a column such as
        ``pvalue-hs``.

    Examples
    --------
    >>> ulcer = ordmod.datasets.load_ulcer()
    >>> fit = ordmod.cumlogit("size ~ drug", ulcer, subset="week == 4").fit()
    >>> fit.t_test_pairwise("drug").result_frame["pvalue-hs"].round(2).to_dict()
    {'A2-A1': 0.75, 'A3-A1': 0.6, 'A3-A2': 0.75}
    """
    alpha = read_alpha(alpha, level)
    encoder, null = fit.design.encoder, NullSpace(fit.design)
    dropped = [column if role == "location" else None for column, role, _ in null.dropped]
    factors = {
        c.term
        for c in (*encoder.location.columns, *filter(None, dropped))
        if len(c.parts) == 1 and not isinstance(c.parts[0][1], int)
    }
    if term_name not in factors:
        raise InputError(
            f"{term_name!r} is not a factor with a parallel main effect; those are: "
            f"{listing(sorted(factors)) or 'none'}.{suggestion(term_name, factors)}"
        )
    levels, k = encoder.variables[term_name].levels or [], len(fit.params)
    coding = np.zeros((len(levels), k + len(dropped)))
    for position, column in (*enumerate(encoder.location.columns), *enumerate(dropped, k)):
        if column is not None and column.term == term_name:
            coding[:, position] = column.parts[0][1]
    pairs = list(combinations(range(len(levels)), 2))
    if (averages := nested_averages(fit.design, term_name)) is not None:
        coding = averages
    elif others := TermSpans(fit.design).interacting_with(term_name):
        warn(
            f"{term_name!r} interacts with {listing(others)}, so these are its differences only where "
            "that is zero or at its reference level. For averages, use marginal_means(...).contrast().",
            OrdmodWarning,
        )
    contrasts, on_dropped = np.hsplit(np.array([coding[b] - coding[a] for a, b in pairs]), [k])
    labels, known = [f"{levels[b]}-{levels[a]}" for a, b in pairs], null.estimable(contrasts, on_dropped)
    if not known.all():
        warn(
            f"{listing(np.array(labels)[~known])} cannot be estimated, and get NaN: in the fitted data "
            f"{null.causes}."
        )

    fit.warn_if_crossed(NOT_VALID)
    blank = np.where(known, 0, np.nan)
    covariance = fit.covariance.of(contrasts) + blank
    test = z_tests(
        contrasts @ fit.params + blank,
        np.zeros(len(pairs)),
        covariance,
        fit.df_of(contrasts) if fit.use_t else None,
    )
    frame = test.summary_frame(alpha=alpha).set_axis(labels)
    for name in [method] if isinstance(method, str) else method:
        adjusted = adjusted_pvalues(np.atleast_1d(test.pvalue), name, alpha)
        frame[f"pvalue-{name}"], frame[f"reject-{name}"] = adjusted, adjusted <= alpha
    return MultiCompResult(
        result_frame=captioned(
            frame,
            f"Differences between the levels of {term_name}, on the {fit.family.link.name} scale",
            fit.about_limits(alpha),
            "Only the columns that name a method are adjusted for multiplicity.",
        ),
        contrasts=contrasts,
        term=term_name,
        contrast_labels=labels,
        term_encoding_matrix=coding[:, :k],
    )


def _hypotheses(fit: Fit, r_matrix: Any) -> tuple[Array, Array]:
    matrix, values = read_hypotheses(r_matrix, fit.design.names)
    fit.warn_if_crossed(NOT_VALID)
    if not (null := NullSpace(fit.design)).estimable(matrix).all():
        warn(
            f"The hypothesis is not estimable, since in the fitted data {null.causes}. Its test takes "
            "the dropped columns' effects as zero, and so depends on which those are. anova() and "
            "marginal_means() do not."
        )
    return matrix, values


def _labels_with(fit: Fit, variable: str) -> set[str]:
    variables = fit.design.encoder.variables
    return {label for label, v in variables.items() if variable in (label, *v.expression.inputs.values())}


def _covariance_of(fit: Fit, matrix: Array, cov_p: Any) -> Array:
    return fit.covariance.of(matrix) if cov_p is None else matrix @ np.asarray(cov_p) @ matrix.T
