"""Markov models: each response given the ones before it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ordmod._messages import count, quietly
from ordmod.design.build import build_design
from ordmod.design.data.table import Table
from ordmod.design.formula.formula import ParsedFormula, parse_formula
from ordmod.design.formula.scope import caller_scope, remembering
from ordmod.design.kinds.lagged_response import History, TransitionSpec, with_lags
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError
from ordmod.models.independent.model import OrdinalModel
from ordmod.models.serial.transition_results import TransitionFit, TransitionResults


class TransitionModel(OrdinalModel):
    """An `OrdinalModel` whose terms include earlier responses. Built by `ordmod.transition`.

    In `fit`, ``cov_type="cluster"`` takes the series as its clusters by default, and "HAC" their times too.
    """

    _spec_class = TransitionSpec
    _spec: TransitionSpec
    _results_class = TransitionResults
    _fit_class = TransitionFit

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("This model needs a formula: use ordmod.transition.")

    def _build(self, formula: ParsedFormula, table: Table, spec: ModelSpec) -> None:
        assert isinstance(spec, TransitionSpec)
        self._refuse_terms(
            formula,
            "A transition model",
            "They would be correlated with the first response; use fit(cov_type='cluster').",
        )
        if formula.form is not None:
            raise InputError(
                "A transition model needs exact levels to condition on; for censored ones use ordmod.latent."
            )
        spec = spec.by_name(table)
        history = History.of(formula, table, spec, caller_scope())
        if not (history.usable & (history.series >= 0)).any():
            remedy = "Lower order, or see gaps=." if spec.order > 1 else "Check absorbing= and gaps=."
            raise InputError(
                f"No row follows {count(spec.order, 'earlier response')} in step, outside any absorbing "
                f"level. {remedy}"
            )
        formula, table = with_lags(formula, spec.lag_names), history.extended(table, spec)
        self._adopt(build_design(formula, table, spec, caller_scope(), history.usable), spec)
        self._check_levels("A transition model", "add its earlier values as numbers to ordmod.ordinal")
        self._history = history

    @cached_property
    def _history(self) -> History:
        with quietly(), remembering(self._design.borrowed):
            return History.of(parse_formula(self.formula), self._design.table, self._spec, caller_scope())

    def _cluster_options(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Mapping[str, Any] | None:
        kind = str(cov_type).lower()
        if kind not in ("cluster", "hac") or not isinstance(cov_kwds, Mapping | None):
            return cov_kwds
        if self._spec.group_weights is not None and "groups" not in (cov_kwds or {}):
            raise InputError(f"With group_weights, write the series out to use cov_type={cov_type!r}.")
        time = {"time": self._spec.time} if kind == "hac" else {}
        return {"groups": self._spec.groups, **time, **(cov_kwds or {})}
