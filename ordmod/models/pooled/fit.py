"""The fits to several completed data sets, as one fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ordmod._messages import check_alpha, listing
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.design.data.column import Column
from ordmod.design.reference_grid import Inputs, Scenario
from ordmod.exceptions import InputError
from ordmod.fitting.fit import CROSSING, Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.covariance import Covariance, Operator, Widened
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, Estimates, interval_within
from ordmod.models.pooled import rules
from ordmod.models.pooled.rules import Pooled
from ordmod.models.pooled.uncertainty import PooledPredictor, PooledSmooths, Rubin

_EACH = "Ask the fit to each completed data set, in .fits."


@dataclass(frozen=True)
class _Within(Operator):
    """The mean of the sets' `covariances`, each with its parameters multiplied by a row of `stretch`."""

    covariances: Sequence[Covariance]
    stretch: Array

    @property
    def size(self) -> int:
        return self.stretch.shape[1]

    def times(self, columns: Array) -> Array:
        total = np.zeros(columns.shape)
        for own, by in zip(self.covariances, self.stretch[..., None], strict=True):
            total += by * own.jacobian.times(own.inner.times(own.jacobian.transpose_times(by * columns)))
        return total / len(self.stretch)

    def diagonal(self) -> Array:
        return (self.stretch**2 * [own.variances for own in self.covariances]).mean(axis=0)


@dataclass(frozen=True, kw_only=True)
class PooledFit(Fit):
    """Its design is that of the first of the `sets`, and serves only for names and structure.

    `deviations`, (m, k), are the sets' estimates less `params`, and `within` is their mean covariance.
    """

    predictor: PooledPredictor
    sets: tuple[Fit, ...]
    deviations: Array
    within: Covariance

    @classmethod
    def of(cls, sets: Sequence[Fit], df_resid: float | None) -> Self:
        first, m, k = sets[0], len(sets), len(sets[0].params)
        values, errors = np.array([own.params for own in sets]), np.array([own.errors for own in sets])
        params, deviations, stretch = rules.on_own_scale(values, errors, UNBOUNDED)
        for j, bounds in first.bounds.items():
            params[j], deviations[:, j], stretch[:, j] = rules.on_own_scale(
                values[:, j], errors[:, j], bounds
            )
        inner, unknown = _Within([own.covariance for own in sets], stretch), np.isnan(errors).any(axis=0)
        within = replace(
            first.covariance, inner=inner, jacobian=Jacobian(np.empty((k, 0))), undetermined=unknown
        )
        between = np.where(unknown, 0, deviations).T * np.sqrt((1 + 1 / m) / (m - 1))
        least = min(own.df_resid for own in sets)
        df = df_resid or (least if least > 0 else np.inf)
        rubin = Rubin(tuple(own.predictor.uncertainty for own in sets), df)
        own = first.predictor
        return cls(
            setup=first.setup,
            method=first.method,
            params=params,
            llf=np.nan,
            covariance=replace(within, inner=Widened(inner, between)),
            convergence=next((own for own in sets if not own.converged), first).convergence,
            scaling=first.scaling,
            parametrization=first.parametrization,
            predictor=PooledPredictor(
                own.family, own.layout, np.nan * own.params, df=min(df, rules.MOST_DF), rubin=rubin
            ),
            cautions=_cautions(sets, first.index[unknown]),
            options={"df_resid": df_resid},
            sets=tuple(sets),
            deviations=deviations,
            within=within,
        )

    # What it lacks

    @cached_property
    def unmet(self) -> dict[Need, str]:
        found = {need: reason for own in self.sets[::-1] for need, reason in own.unmet.items()}
        if self.design.random is None:
            found[Need.NORMAL_EFFECTS] = "{what} needs a model with random effects."
        likelihood = "{what} needs a likelihood, which a pooled fit does not have."
        return found | {
            Need.ONE_DATA_SET: f"{{what}} has no pooled form. {_EACH}",
            Need.LIKELIHOOD: f"{likelihood} Compare models with ordmod.anova or wald_test.",
            Need.MAXIMUM: likelihood,
        }

    def refuse(self, what: str) -> NoReturn:
        self.require(Need.ONE_DATA_SET, what)
        raise AssertionError

    def plain_problem(self) -> NoReturn:
        self.refuse("A refit, score test or measure of influence")

    def standard_rows(self, effects: str | float | None = None) -> NoReturn:
        self.refuse("A check of the fitted rows")

    def for_averages(self, rows: Any, effects: str | float | None) -> NoReturn:
        self.refuse("This average of predictions")

    def with_options(self, options: dict[str, Any]) -> NoReturn:
        raise InputError(
            "A pooled fit always uses t. For large-sample df, use ordmod.pool(fits, df_resid=np.inf)."
        )

    def check_contains(self, small: Fit) -> None:
        if not isinstance(small, PooledFit) or len(small.sets) != len(self.sets):
            raise InputError("Pool both models over the same completed data sets, as update() does.")
        self.sets[0].check_contains(small.sets[0])

    # What the sets share

    @property
    def title(self) -> str:
        return f"{self.sets[0].title}, pooled over {len(self.sets):,} imputations"

    @property
    def bounds(self) -> dict[int, tuple[float, float]]:
        return self.sets[0].bounds

    @property
    def default_scale(self) -> str:
        return self.sets[0].default_scale

    def check_scale(self, which: str, scores: Any) -> None:
        self.sets[0].check_scale(which, scores)

    @property
    def nobs(self) -> float:
        return _mean([own.nobs for own in self.sets])

    @property
    def k_effective(self) -> float:
        return _mean([own.k_effective for own in self.sets])

    @property
    def crossed(self) -> bool:
        return any(own.crossed for own in self.sets)

    @property
    def inputs(self) -> Inputs:
        """Those of all the sets together, so that nothing depends on which is first."""
        each, inputs = [own.inputs.observed for own in self.sets], Inputs(self.design)
        columns = {name: _stacked([own.columns[name] for own in each]) for name in each[0].columns}
        weights = np.concatenate([own.weights for own in each]) / len(each)
        vars(inputs)["observed"] = Scenario(self.design, columns, weights)
        return inputs

    # Rubin's rules

    @property
    def df_resid(self) -> float:
        return self.predictor.rubin.df_complete

    @cached_property
    def pooled(self) -> Pooled:
        return self._pooled(self.params, self.within.variances, self.deviations)

    def _pooled(self, values: Array, within: Array, deviations: Array) -> Pooled:
        return Pooled(values, within, deviations.var(axis=0, ddof=1), len(self.sets), self.df_resid)

    @property
    def df_params(self) -> Array:
        return self.pooled.df

    def df_of(self, matrix: Array) -> Array:
        within = self.within.of(matrix).diagonal()
        return self._pooled(matrix @ self.params, within, self.deviations @ matrix.T).df

    def limits(self, alpha: float) -> Array:
        df = self.df_params
        limits = np.column_stack(interval_within(self.params, self.errors, alpha, df=df))
        for j, bounds in self.bounds.items():
            limits[j] = interval_within(self.params[j], self.errors[j], alpha, *bounds, df=df[j])
        return limits

    def about_limits(self, alpha: float) -> str:
        return f"{rules.about_limits(alpha)} {self.about_covariance}".strip()

    @property
    def about_covariance(self) -> str:
        own = self.sets[0].about_covariance
        return f"Pooled over {len(self.sets):,} imputations. {own}".strip()

    def by_data_set(self, compute: Callable[[Fit], Estimates]) -> Estimates:
        return self.predictor.rubin.join([compute(own) for own in self.sets])

    def derived(
        self, function: Callable[[Array], Array], positions: Array, alpha: float, bounds: Bounds = UNBOUNDED
    ) -> Array:
        check_alpha(alpha)
        each = np.array([own.derived(function, positions, alpha, bounds) for own in self.sets])
        own = Pooled.of(each[..., 0], each[..., 1], self.df_resid, bounds)
        return np.column_stack([own.values, own.se, *own.limits(alpha, bounds)])

    def joint_test(
        self, matrix: Array, values: Any = 0, given: Array | None = None, quiet: bool = False
    ) -> ChiSquareTest:
        rows = matrix if given is None else np.vstack([matrix, given])
        estimates = (self.params + self.deviations) @ rows.T
        estimates[:, : len(matrix)] -= values
        return rules.d1(estimates, self.within.of(rows), self.df_resid, len(rows) - len(matrix), quiet)

    @cached_property
    def smooths(self) -> PooledSmooths:
        return PooledSmooths.of([own.smooths for own in self.sets], self.df_resid)


def _mean(values: list[float]) -> float:
    """It keeps a whole number whole if all agree."""
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


def _stacked(columns: list[Column]) -> Column:
    first, values = columns[0], [own.values for own in columns]
    if first.coded:
        labels = pd.Index(np.concatenate([own.labels for own in columns]), object).unique()
        values = [np.r_[labels.get_indexer(own.labels), -1][own.values] for own in columns]
        first = replace(first, labels=labels.to_numpy())
    missing = np.concatenate([np.zeros(len(c), bool) if c.missing is None else c.missing for c in columns])
    return replace(first, values=np.concatenate(values), missing=missing if missing.any() else None)


def _cautions(sets: Sequence[Fit], unknown: pd.Index) -> tuple[str, ...]:
    """Which of the fits are doubtful, by their positions, and what the first of them says."""
    found = []
    if failed := [j for j, own in enumerate(sets) if not own.converged]:
        found.append(
            f"The fits at positions {listing(failed)} did not converge, so the pooled numbers are not "
            f"reliable. {sets[failed[0]].convergence.message}"
        )
    if crossed := [j for j, own in enumerate(sets) if own.crossed]:
        found.append(f"{CROSSING} cross in the fits at positions {listing(crossed)}, which are not valid.")
    others = [
        (j, own.cautions[0]) for j, own in enumerate(sets) if own.cautions and j not in failed + crossed
    ]
    if others:
        found.append(f"The fits at positions {listing(j for j, _ in others)} have warnings. {others[0][1]}")
    if len(unknown) and not failed:
        found.append(
            f"{listing(unknown)} has no error in some of the fits, as at the edge of its range. So it has "
            "the plain mean of its estimates, and no pooled error."
        )
    return tuple(found)
