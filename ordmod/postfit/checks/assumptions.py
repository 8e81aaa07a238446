"""The report over all the checks of a model."""

from functools import partial

import numpy as np
import pandas as pd

from ordmod._display import captioned, format_pvalue
from ordmod._messages import check_alpha, count, listing, quietly
from ordmod.design.marginality import TermColumns
from ordmod.diagnostics.influence import parametric_dfbetas
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest, table_of
from ordmod.postfit.checks.goodness import attempt, categorical_columns, goodness_test
from ordmod.postfit.checks.influence import get_influence
from ordmod.postfit.checks.parallel import test_parallel
from ordmod.postfit.checks.score_tests import score_of, score_test
from ordmod.report.document import Section, Summary


def check_assumptions(fit: Fit, alpha: float = 0.05) -> Summary:
    """A report on parallel effects, dispersion, link, linearity, fit and influence, with advice.

    Each assumption is "REJECTED" or "not rejected"; the latter does not show that it holds, least of all in
    a small sample. A test of fit gets no verdict if every cell of its table expects under 5. Tests that
    cannot apply to the fit are left out. The p-values are not adjusted for their number.

    Parameters
    ----------
    alpha : float
        An assumption is rejected if its p-value is below this.

    Returns
    -------
    Summary
        Its ``tables[0]`` has the ``statistic``, ``df``, ``pvalue`` and ``note`` of every test. One that was
        left out has NaN there, and the reason as its note.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
    >>> report = fit.check_assumptions()
    >>> "not rejected" in str(report), int(report.tables[0].loc["Parallel effects", "df"])
    (True, 6)
    """
    check_alpha(alpha)
    tests = attempt(
        {
            "Parallel effects": partial(test_parallel, fit),
            "Equal dispersion": partial(score_test, fit, scale=True),
            "Shape of the link": partial(score_test, fit, link=True),
            "Linear effects": partial(_test_linearity, fit),
            **{f"Fit: {name}": partial(goodness_test, fit, name, None) for name in fit.fit_tests},
        }
    )
    advice = {
        "Parallel effects": "Free them with nonparallel='~ {}', or try another family.",
        "Equal dispersion": "Model it with scale='~ {}'.",
        "Shape of the link": "Try another link, such as probit, cloglog or loglog."
        if fit.method in ("firth", "mcem", "mcnr")
        else "Try link='apt', without a link_shape, to estimate the shape.",
        "Linear effects": "Try s() for {}." if _takes_smooths(fit) else "Try s(..., bs='bs', k=6) for {}.",
    }
    # A refusal has no degrees of freedom, unlike a test that applies but fails.
    shown = {name: test for name, test in tests.items() if test.df > 0}
    judged = {name: test for name, test in shown.items() if np.isfinite(test.pvalue) and not test.all_sparse}
    notes = []
    for name, test in judged.items():
        if test.pvalue < alpha:
            pvalues = pd.Series({"": 0.0}) if test.table is None else test.table["pvalue"]
            worst = pvalues.index[pvalues <= max(alpha, pvalues.min())]
            # An interaction was tested together with the terms that it contains.
            terms = " + ".join(_crossed_term(fit, term.removesuffix("@scale")) for term in worst)
            notes.append(
                f"{name}: rejected. "
                + advice.get(name, "Look for omitted terms with score_test and plot_diagnostics.").format(
                    terms
                )
            )
    if judged and not notes:
        notes = [f"No test that could be run rejects the model at the {alpha:g} level."]
    notes += [
        *(f"Warning: {caution}" for caution in fit.cautions),
        _influence_note(fit),
        *(f"{name}: {_note(test)}" for name, test in shown.items() if test.note),
    ]
    if not shown:
        notes.insert(0, "No test applies to this fit; .tables[0] says why.")
    elif left_out := len(tests) - len(shown):
        notes.append(
            f"Left out: {count(left_out, 'test')} that cannot apply to this fit; .tables[0] says why."
        )
    table = table_of(tests).assign(note=[test.note for test in tests.values()])
    cells = [_cells(test, alpha if name in judged else None) for name, test in shown.items()]
    header = ["statistic", "df", "P", "verdict"]
    section = Section("Assumption", captioned(table, "Tests of the assumptions"), header, cells, list(shown))
    return Summary(
        f"Checks of the {fit.title[0].lower()}{fit.title[1:]}",
        [("Formula", fit.design.formula), ("Verdicts", f"at the {alpha:g} level, for each test alone")],
        [section],
        notes,
    )


def _cells(test: ChiSquareTest, alpha: float | None) -> list[str]:
    """Without an `alpha` there is no verdict, and so no p-value."""
    df = f"{round(test.df, 1):g}" + (
        f", {round(test.df_denom, 1):.12g}" if np.isfinite(test.df_denom) else ""
    )
    statistic = f"{test.statistic:.2f}" if np.isfinite(test.statistic) else ""
    statistic = f"F = {statistic}" if statistic and np.isfinite(test.df_denom) else statistic
    if alpha is None:
        return [statistic, df, "", "no verdict"]
    return [statistic, df, format_pvalue(test.pvalue), "REJECTED" if test.pvalue < alpha else "not rejected"]


def _note(test: ChiSquareTest) -> str:
    return (
        "Every cell is sparse, expecting under 5, so there is no verdict." if test.all_sparse else test.note
    )


def _crossed_term(fit: Fit, term: str) -> str:
    """``a*b`` for ``a:b``."""
    parts = (column.parts for column, _ in fit.design.columns if column.term == term and not column.smooth)
    return "*".join(label for label, _ in next(parts, [(term, 0)]))


def _takes_smooths(fit: Fit) -> bool:
    """Whether a penalized smooth could be added to this fit."""
    spec = fit.spec
    special = fit.design.extras or spec.tabular or spec.mixing != "normal" or not spec.ordinal
    return not special and fit.method not in ("firth", "mcem", "mcnr")


def _test_linearity(fit: Fit) -> ChiSquareTest:
    """Squares and cubes of the numeric main effects."""
    fit.require(Need.CONVERGED, "A score test")
    design = fit.design
    extra: list[np.ndarray] = []
    terms: list[str] = []
    sizes = pd.Series([column.term for column in design.encoder.location.columns], dtype=str).value_counts()
    for column, values, flag in zip(
        design.encoder.location.columns,
        design.sample.predictors.location,
        categorical_columns(fit),
        strict=False,
    ):
        if not flag and len(column.parts) == 1 and column.smooth is None and sizes[column.term] == 1:
            unit = (values - values.mean()) / values.std()
            extra, terms = [*extra, unit**2, unit**3], [*terms, column.term, column.term]
    if not extra:
        raise InputError("There is no numeric term with a straight-line effect to test.")
    test = score_of(fit, TermColumns(np.array(extra), terms))
    if np.isnan(test.statistic) and fit.usual_likelihood:
        # Far from linearity an observed information fails the score test, but not the likelihood ratio.
        return score_of(fit, TermColumns(np.array(extra), terms), ratio=True)
    return test


def _influence_note(fit: Fit) -> str:
    if not fit.converged:
        return "Influence: it needs a converged fit."
    try:
        with quietly():
            influence = get_influence(fit)
    except InputError as error:
        return f"Influence: {error}"
    if not influence.finite.all():
        vital = influence.finite.index[~influence.finite]
        return f"Influence: the fit rests on {listing(vital)}, without which an estimate is infinite."
    dfbetas = parametric_dfbetas(influence)
    changes = dfbetas.abs().fillna(0).to_numpy()
    if not changes.size:
        return "Influence: see get_influence()."
    case, j = np.unravel_index(changes.argmax(), changes.shape)
    about = "" if influence.refitted.iloc[case] else "about "
    return (
        f"Influence: the largest change is {about}{changes[case, j]:.2f} standard errors, in "
        f"{dfbetas.columns[j]}, from deleting {influence.dfbeta.index.name or 'row'} "
        f"{listing(influence.dfbeta.index[[case]])}."
        + (" Check that case; get_influence() has the rest." if changes[case, j] > 1 else "")
    )
