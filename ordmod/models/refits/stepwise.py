"""Stepwise selection of terms, and of those that need non-parallel effects."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ordmod._messages import check_choice, listing, quietly, warn
from ordmod.design.formula.formula import (
    Term,
    parse_formula,
    parse_right,
    spelling,
    term_key,
    term_label,
    updated_formula,
    with_terms,
)
from ordmod.design.formula.scope import caller_scope, remembering
from ordmod.design.marginality import TermSpans
from ordmod.design.terms import read_terms
from ordmod.exceptions import InputError, OrdmodWarning, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit
from ordmod.fitting.needs import Need
from ordmod.fitting.progress import progress_bar
from ordmod.fitting.selection import Selection
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.models.refits.moves import Candidate, Key, Move, Scope
from ordmod.models.refits.updating import updated_model

_KINDS = {
    "backward": {"drop", "parallel"},
    "forward": {"add", "free"},
    "both": {"drop", "parallel", "add", "free"},
}
# Criteria that are this close are equal, and the smaller model wins.
_TIE = 1e-7


def step(
    self: Any,
    scope: str | Mapping[str, str] | None = None,
    direction: str | None = None,
    criterion: str | None = None,
    *,
    nonparallel: bool | str = False,
    significance: float = 0.05,
    progress: bool | None = None,
) -> Any:
    """Drop or add one term at a time, for as long as that improves a criterion.

    An interaction enters only after the terms that it contains, and leaves before them. Every model is fitted
    to the same rows: those that are complete in the whole scope. Offsets, random effects and dispersion terms
    stay as they are.

    Parameters
    ----------
    scope : str or dict, optional
        The terms that may enter, as in ``"~ . + z + a:b"``, where ``.`` stands for the present ones. A dict
        gives those as ``"upper"``, and as ``"lower"`` the terms that must stay.
    direction : {"backward", "forward", "both"}, optional
        By default both if there is an upper scope, and otherwise backward.
    criterion : {"aic", "bic", "qic", "wald"}, optional
        By default AIC. After GEE, a sandwich or a survey it is QIC, which is then the design-based AIC of
        Lumley and Scott. "wald" goes by each step's Wald test.
    nonparallel : bool or "only"
        True also chooses which terms have non-parallel effects. "only" chooses just that, and going backward
        starts with them all non-parallel: with ``criterion="wald"``, that is the ``autofit`` of Stata's
        gologit2.
    significance : float
        For "wald": a term or its non-parallel effects stay if their p-value is below this.

    Returns
    -------
    results
        The chosen fit, whose ``path`` has a row for each step. Its errors and tests ignore the search;
        `validate` repeats it.

    References
    ----------
    Lumley & Scott (2015), AIC and BIC for modeling with complex survey data, Journal of Survey Statistics and
    Methodology 3. Williams (2006), Generalized ordered logit/partial proportional odds models, Stata Journal
    6.

    Examples
    --------
    >>> fit = ordmod.cumlogit("rating ~ temp*contact", ordmod.datasets.load_wine()).fit()
    >>> chosen = fit.step()
    >>> chosen.model.formula, chosen.path["change"].tolist()
    ('rating ~ temp + contact', ['', '- temp:contact'])
    """
    fit, design = self._fit, self._design
    for need in Need.ROWS, Need.ONE_DATA_SET:
        fit.require(need, "step()")
    if not isinstance(nonparallel, bool | np.bool_) and nonparallel != "only":
        raise InputError(f"nonparallel must be True, False or 'only', not {nonparallel!r}.")
    if nonparallel:
        fit.require(Need.LEVELS, "cuts at which effects could differ")
    if not (isinstance(significance, Real) and 0 < float(significance) < 1):
        raise InputError(f"significance must lie between 0 and 1, not {significance!r}.")
    criterion, start = _read_criterion(fit, criterion), _present(fit)
    bounds = dict(scope) if isinstance(scope, Mapping) else {"upper": scope}
    if unknown := set(bounds) - {"lower", "upper"}:
        raise InputError(f"scope has {listing(unknown)}; its keys are 'lower' and 'upper'.")
    direction = direction or (
        "backward" if bounds.get("upper") is None and nonparallel is not True else "both"
    )
    check_choice("direction", direction, _KINDS)
    upper, lower = (_read_scope(fit, start, bounds.get(key)) for key in ("upper", "lower"))
    if absent := [term_label(term) for key, term in lower.items() if key not in start.terms]:
        raise InputError(
            f"The lower scope has {listing(absent)}, which the model lacks; add it with update()."
        )
    if direction == "forward" and not nonparallel and upper.keys() <= start.terms.keys():
        raise InputError("A forward search needs terms to add, as in scope='~ . + a + b'.")
    allowed = {"only": {"parallel", "free"}, True: _KINDS["both"], False: {"drop", "add"}}[nonparallel]
    space = Scope(start.terms | upper, frozenset(lower), frozenset(_KINDS[direction] & allowed))
    if nonparallel == "only" and direction == "backward":
        start = Candidate(
            start.terms, frozenset(key for key, term in start.terms.items() if not term[0].is_smooth)
        )

    search = _Search(
        self, criterion, float(significance), _fixed_rows(self, Candidate(space.upper, frozenset()))
    )
    with progress_bar(progress, "Selecting terms") as tick, quietly():
        end, path = search.run(start, space, tick)
    if search.failed:
        warn(f"The steps {listing(search.failed)} were not taken, since their fits failed.", OrdmodWarning)
    options = {
        "scope": scope,
        "direction": direction,
        "criterion": criterion,
        "nonparallel": nonparallel,
        "significance": significance,
    }
    selection = Selection(design.formula, fit.spec.nonparallel, options, path)
    found = search.results(end)
    chosen = type(found)(found.model, replace(found._fit, selection=selection))
    chosen._given_shape, chosen._resample = found._given_shape, self._resample
    return chosen


def path(self: Any) -> pd.DataFrame:
    """After `step`, a row for each step: its ``change``, the number of parameters, and the criterion."""
    if self._fit.selection is None:
        raise UnavailableError("path belongs to the results of step().")
    return self._fit.selection.path.copy()


def _read_criterion(fit: Fit, criterion: str | None) -> str:
    likelihood, sandwich = fit.has(Need.LIKELIHOOD), fit.cov_type != "nonrobust"
    usable = ["qic"] if sandwich else []
    usable += ["aic", "bic"] if likelihood and not fit.design.survey_weighted else []
    criterion = [*usable, "wald"][0] if criterion is None else str(criterion).lower()
    check_choice("criterion", criterion, ("aic", "bic", "qic", "wald"))
    if criterion not in (*usable, "wald"):
        raise InputError(
            f"This fit has no valid {criterion.upper()}; use criterion={[*usable, 'wald'][0]!r}."
        )
    return criterion


def _present(fit: Fit) -> Candidate:
    with remembering(fit.design.borrowed):
        found = read_terms(parse_formula(fit.design.formula), fit.spec, fit.design.table, caller_scope())
    keys = list(map(term_key, found.numerator))
    return Candidate(
        dict(zip(keys, found.numerator, strict=True)), frozenset(compress(keys, found.is_nonparallel))
    )


def _read_scope(fit: Fit, start: Candidate, text: str | None) -> dict[Key, Term]:
    if text is None:
        return {}
    present = f"y ~ {' + '.join(map(spelling, start.terms.values())) or 1}"
    side = parse_right(parse_formula(updated_formula(present, text)).right)
    if {code.label for code in side.offsets} - set(fit.design.encoder.offsets) or (
        side.random and not fit.design.random
    ):
        raise InputError("step() chooses no offsets or random effects; add them with update() first.")
    return {term_key(term): term for term in side.terms}


def _fixed_rows(results: Any, largest: Candidate) -> dict[str, Any]:
    """Any keyword that is needed to keep a search to the rows that the `largest` model can use."""
    design = results._design
    if results._resample is not None:
        return {}
    with quietly():
        whole = updated_model(
            results, with_terms(design.formula, largest.terms.values()), None, {"nonparallel": None}
        )._design
    if whole.nobs < design.nobs:
        warn(
            f"The scope has missing values, so the search uses the {whole.nobs:,.12g} of {design.nobs:,.12g} "
            "observations that are complete in it."
        )
    return {"subset": np.isin(np.arange(len(design.table)), whole.source)} if whole.n_missing else {}


class _Search:
    def __init__(self, start: Any, criterion: str, significance: float, rows: dict[str, Any]) -> None:
        self._start, self._criterion, self._significance, self._rows = start, criterion, significance, rows
        self.failed: list[str] = []

    def results(self, candidate: Candidate) -> Any:
        formula = with_terms(self._start._design.formula, candidate.terms.values())
        free = {"nonparallel": candidate.nonparallel} if self._start._fit.spec.ordinal else {}
        model = updated_model(self._start, formula, None, self._rows | free)
        return model.fit(**self._start._fit.options | {"progress": False})

    def run(self, at: Candidate, scope: Scope, tick: Callable[[], None]) -> tuple[Candidate, pd.DataFrame]:
        fit, visited, testing = self.results(at)._fit, {at.key}, self._criterion == "wald"
        value = np.nan if testing else self._value(fit)
        rows = [("", fit.k_estimated, value)]
        while True:
            found = []
            for move in (move for move in scope.moves(at) if move.result.key not in visited):
                found.append((*self._tried(fit, move), move))
                tick()
            better = [own for own in found if self._improves(own[0], value, own[2])]
            if not better:
                columns = ["change", "n_params", "pvalue" if testing else self._criterion]
                return at, pd.DataFrame(rows, columns=columns).rename_axis("step")
            value, other, move = min(better, key=lambda own: _priority(own[0], own[2]) if testing else own[0])
            at, fit = move.result, other or self.results(move.result)._fit
            visited.add(at.key)
            rows.append((str(move), fit.k_estimated, value))

    def _improves(self, value: float, last: float, move: Move) -> bool:
        if self._criterion == "wald":
            return value > self._significance if move.shrinks else value < self._significance
        return value < np.nan_to_num(last, nan=np.inf) + (_TIE if move.shrinks else -_TIE)

    def _tried(self, fit: Fit, move: Move) -> tuple[float, Fit | None]:
        """The criterion or p-value of a move from `fit`, NaN if it cannot be taken; and any new fit."""
        if self._criterion == "wald" and move.shrinks:
            return _pvalue(fit, move), None
        try:
            other = self.results(move.result)._fit
        except InputError:
            other = None
        if other is None or (not other.converged and (fit.converged or not move.shrinks)):
            self.failed += [] if str(move) in self.failed else [str(move)]
            return np.nan, None
        # Some terms are added by the model itself, such as a transition's lags.
        if move.kind == "drop" and term_label(move.term) in dict(other.design.coefficients).values():
            return np.nan, None
        return _pvalue(other, move) if self._criterion == "wald" else self._value(other), other

    def _value(self, fit: Fit) -> float:
        if self._criterion != "qic" or not fit.has(Need.LIKELIHOOD):
            return fit.criterion(float(np.log(fit.nobs)) if self._criterion == "bic" else 2)
        # With weights of mean 1, the trace of the information times the sandwich counts the parameters.
        problem, design = fit.problem(), fit.design
        local = problem.local("observed" if problem.exact else None)
        k, mean = len(local.gradient), design.sample.total_weight / design.nobs
        trace = (local.information * fit.covariance.inner.leading(k)[:k]).sum()
        return float(2 * (survey_unit(design) * problem.factor * trace - fit.valid_llf) / mean)


def _priority(pvalue: float, move: Move) -> float:
    """Tests first free a term, whose effects may cancel over the cuts; then remove the weakest; then add."""
    return pvalue - 2 if move.kind == "free" else -pvalue if move.shrinks else pvalue


def _pvalue(large: Fit, move: Move) -> float:
    """Wald's test of what the `move` takes from the `large` fit, or added to it; 1 without an estimate."""
    terms, key = TermSpans(large.design).terms(), term_key(move.term)
    own = [name for name, term in terms.items() if term.role != "scale" and term.variables == key]
    if move.term[0].is_smooth:
        table = large.smooths.table
        return float(table["pvalue"][table.index.isin(own)].min())
    if move.kind in ("drop", "add"):
        rows = TermSpans(large.design).restriction([term for name, term in terms.items() if name not in own])
    else:
        at = [j for j, (_, term) in enumerate(large.design.coefficients) if term in own]
        by_cut = large.selector(at).reshape(-1, large.design.layout.n_cuts, len(large.params))
        rows = np.diff(by_cut, axis=1).reshape(-1, len(large.params))
    pvalue = ChiSquareTest("", *large.wald(rows, quiet=True)).as_f(large.df).pvalue
    return float(np.nan_to_num(pvalue, nan=1.0 if move.shrinks else np.nan))
