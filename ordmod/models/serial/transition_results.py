"""The results of a transition model: its matrices, and where the chains lead."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._limits import check_cells
from ordmod._messages import listing, read_settings, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array, blocks
from ordmod.design.data.column import Column
from ordmod.design.kinds.lagged_response import History, TransitionSpec
from ordmod.design.reference_grid import Inputs, Scenario, blanked
from ordmod.exceptions import InputError
from ordmod.fitting.needs import Need
from ordmod.inference.predictor import SHAPE_STEP
from ordmod.inference.tables import EstimateTable
from ordmod.inference.uncertainty import Estimates
from ordmod.models.independent.fit import IndependentFit
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.saving import estimated
from ordmod.models.serial.markov import advance, latest
from ordmod.models.serial.schedule import Schedule
from ordmod.postfit.answers.effects import values_of
from ordmod.postfit.answers.plots import plot_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TransitionFit(IndependentFit):
    @property
    def title(self) -> str:
        assert isinstance(self.spec, TransitionSpec)
        return f"{super().title.removesuffix('model')}transition model of order {self.spec.order}"

    @property
    def series_column(self) -> Any:
        return self.spec.groups if self.design.frequency is None else None


class TransitionResults(OrdinalResults, stored=estimated("transition", TransitionFit)):
    """A fitted Markov model. It has the members of `OrdinalResults`, all of which condition on the earlier
    responses: new data need the columns ``previous``, ``previous2``, ..., and `simulate` draws one step from
    each fitted row."""

    model: Any

    @property
    def absorbing(self) -> list[Any]:
        """The levels that are never left."""
        return self._chain.levels[self._chain.absorbing].tolist()

    def transition_matrix(self, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The probability of each level (columns) from each earlier state (rows).

        Covariates are set by `at`, and otherwise averaged over the fitted rows. `marginal_means` of
        ``"previous"`` with ``which="prob"`` and ``over="observed"`` has the standard errors.
        """
        inputs, levels, names = Inputs(self._design), self._chain.levels, self.model._spec.lag_names
        scenario = _distinct(inputs.observed.setting(inputs.values(self._settings(at))), names)
        matrix = sum(self._step(own, False)[0] @ own.weights for own in self._in_blocks(scenario))
        index = (
            pd.MultiIndex.from_product([levels] * len(names), names=names)
            if len(names) > 1
            else levels.rename(names[0])
        )
        if self._design.encoder.aliases:
            _explain_nan(np.asarray(matrix))
        return pd.DataFrame(np.transpose(matrix), index, levels.rename(self._design.response.name))

    def occupancy(
        self,
        steps: int | None = None,
        initial: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> EstimateTable:
        """The probability of each level at each time: ``estimate``, ``se`` and ``conf_int()``.

        Each series runs forward from its first fitted row, whose covariates it keeps, apart from the time.
        The result is the average over the series; its errors take their covariates and starting states as
        given.

        Parameters
        ----------
        steps : int, optional
            By default, as many as the longest series has, up to 100.
        initial : level or list, optional
            The starting level, or with a higher order the levels, latest first. By default each series' own.
        by, at
            As in `marginal_means`. A list in `at` gives a covariate's value at each step. With bridged gaps,
            the times set ``gap``, or ``gap`` sets the times.
        """
        self._fit.require(Need.CONVERGED, "Occupancy")
        inputs, settings, chain = Inputs(self._design), self._settings(at), self._chain
        size = len(chain.levels)
        if by is not None:
            inputs.check("by", by)
        groups = (
            [{}] if by is None else [{by: value} for value in values_of(inputs, by, settings.pop(by, None))]
        )
        paths = {name: list(settings.pop(name)) for name in list(settings) if np.ndim(settings[name])}
        if reserved := {*settings, *paths, by} & set(self.model._spec.lag_names):
            raise InputError(
                f"{listing(reserved)} follows from the chain; set where it starts with initial=."
            )
        first, start, most = self._starts(inputs, initial)
        steps = min(map(len, paths.values()), default=min(most, 100)) if steps is None else steps
        if not isinstance(steps, Integral) or steps < 1 or any(len(path) < steps for path in paths.values()):
            raise InputError(
                "steps must be a positive whole number, and each list in at must have a value for each."
            )
        time, bridged = chain.times.name, self.model._spec.gaps == "bridge"
        moves = time in inputs.observed.columns and time not in (*settings, *paths, by)
        drifts, gapped = moves and not inputs.is_factor(time), bridged and "gap" in inputs.observed.columns
        schedule = Schedule(chain, self._design.source[first], bridged, gapped, drifts, moves and not drifts)

        found = []
        for group in groups:
            plan, base = schedule.plan(steps, read_settings(at) | group), inputs.observed
            paths |= plan.paths
            columns = {name: column.take(first) for name, column in base.columns.items()} | {
                "": Column("", "number", start)
            }
            if drifts:
                columns[time] = Column(time, "number", columns[time].values - plan.before)
            scenario = Scenario(
                self._design, columns, base.weights[first] / base.weights[first].sum()
            ).setting(inputs.values(settings | group))
            total = Estimates(np.zeros(()), np.zeros(()))
            for own in self._in_blocks(_distinct(scenario, [*self.model._spec.lag_names, *paths])):
                state = np.eye(size**self.model._spec.order)[:, own.columns[""].values]
                slope, run = np.zeros((*state.shape, len(self._fit.predictor.params) + 1)), []
                for step in range(steps + 1):
                    if step:
                        moved = own.setting(
                            inputs.values({name: path[step - 1] for name, path in paths.items()})
                        )
                        if drifts:
                            later = own.columns[time].values + plan.ahead[step - 1]
                            moved = moved.setting({time: Column(time, "number", later)})
                        state, slope = advance(state, slope, *self._step(moved, True))
                    run.append(
                        Estimates(
                            latest(state, size) @ own.weights,
                            np.einsum("snk,n->sk", latest(slope, size), own.weights),
                        )
                    )
                total += Estimates.stack(run)
            found.append(total)
        index = pd.RangeIndex(steps + 1, name="step") if plan.times is None or by == "gap" else plan.times
        if by is not None:
            index = pd.MultiIndex.from_product(
                [[group[by] for group in groups], index], names=[by, index.name]
            )
        whole = Estimates(
            *(np.concatenate([getattr(own, part) for own in found]) for part in ("values", "gradient"))
        )
        _explain_nan(whole.values)
        return EstimateTable(
            whole, self._fit.predictor, index, chain.levels.rename(self._design.response.name), (0, 1), None
        )

    def plot_occupancy(
        self,
        steps: int | None = None,
        initial: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        stacked: bool = False,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """`occupancy` with pointwise bands, or `stacked`; a panel for each value of `by`."""
        table = self.occupancy(steps, initial, by, at=at)
        return plot_table(
            table,
            by,
            "Probability",
            table.estimate.index.get_level_values(-1).dtype.kind in "iuf",
            stacked,
            alpha,
            ax,
        )

    @property
    def _chain(self) -> History:
        return self.model._history

    def _settings(self, at: Mapping[str, Any] | None) -> dict[str, Any]:
        """A bridged gap is by default the usual step."""
        bridged = self.model._spec.gaps == "bridge" and "gap" in self._design.encoder.inputs
        return ({"gap": self._chain.step} if bridged else {}) | read_settings(at)

    def _starts(self, inputs: Inputs, initial: Any) -> tuple[Array, Array, int]:
        """Each series' first observation, its state, and the most steps that any series takes."""
        chain, source, order = self._chain, self._design.source, self.model._spec.order
        ranked = np.lexsort([chain.times.codes[source], chain.series[source]])
        first = ranked[np.diff(chain.series[source][ranked], prepend=-1) != 0]
        if chain.times.name in inputs.observed.columns and inputs.is_factor(chain.times.name):
            codes = chain.times.codes[source[first]]
            first = first[codes == np.bincount(codes).argmax()]
        kept = len(first)
        early = np.setdiff1d(chain.series[np.isin(chain.states[0], chain.absorbing)], chain.series[source])
        if lost := len(np.unique(chain.series[source])) - kept + len(early) * (initial is None):
            warn(
                f"The occupancy is that of {kept:,} series. It leaves out {lost:,} that start at another "
                "time or are absorbed before their first fitted row."
            )
        states = chain.states[:, source[first]]
        if initial is not None:
            wanted = list(initial) if np.ndim(initial) else [initial] * order
            if len(wanted) != order or not all(level in chain.levels for level in wanted):
                raise InputError(
                    f"initial must be one of {listing(chain.levels, 12)}, or a list of {order} of them."
                )
            states = np.array([[chain.levels.get_loc(level)] * len(first) for level in wanted])
        own = np.isin(chain.series[source], chain.series[source[first]])
        return (
            first,
            np.ravel_multi_index(tuple(states), (len(chain.levels),) * order),
            int(np.bincount(chain.series[source][own]).max()),
        )

    def _in_blocks(self, scenario: Scenario) -> list[Scenario]:
        cells = len(self._chain.levels) ** (self.model._spec.order + 1) * len(self._fit.params)
        check_cells(cells, 8, "The chain's states", "Use a lower order or fewer levels.")
        parts = (np.arange(part.start, part.stop) for part in blocks(len(scenario.weights), cells // 16))
        return [
            Scenario(
                self._design, {k: c.take(rows) for k, c in scenario.columns.items()}, scenario.weights[rows]
            )
            for rows in parts
        ]

    def _step(self, scenario: Scenario, errors: bool) -> tuple[Array, Array]:
        """The next level's probabilities from every state, (K, K^order, n); any Jacobian for `errors`."""
        chain, names, predictor = self._chain, self.model._spec.lag_names, self._fit.predictor
        response, size = self._design.response, len(chain.levels)
        observed = chain.levels.get_indexer(response.levels[response.observed])
        seen = np.unique(chain.states[:, self._design.source])
        prob = np.zeros((size, size ** len(names), len(scenario.weights)))
        jacobian = np.zeros((*prob.shape, (len(predictor.params) + 1) * errors))
        for j, state in enumerate(np.ndindex((size,) * len(names))):
            absorbed = bool(set(state) & set(chain.absorbing))
            if absorbed or not np.isin(state, seen).all():
                # No fitted row has this history, so its future is unknown. In a run of the chain, that
                # matters only if the state can be reached.
                unreachable = errors and not np.isin(state, observed).all()
                prob[state[0], j] = (
                    1 if state[0] in chain.absorbing or (errors and absorbed) or unreachable else np.nan
                )
                continue
            columns = {
                name: chain.column(name, np.array([code])) for name, code in zip(names, state, strict=True)
            }
            for found, part in scenario.setting(columns).chunks():
                rows = self._fit.scaling.standardise(blanked(found))
                if predictor.crossed(rows).any():
                    raise InputError(
                        "The cumulative curves of the non-parallel terms cross in some state; use the "
                        "adjacent family."
                    )
                prob[observed, j, part] = predictor.probabilities(rows)
                if errors:
                    jacobian[observed, j, part, :-1] = predictor.probability_jacobian(rows)
                    if predictor.varying:
                        low, high = (side.probabilities(rows) for side in predictor.varying)
                        jacobian[observed, j, part, -1] = (high - low) / (2 * SHAPE_STEP)
        return prob, jacobian

    def _facts(self) -> list[tuple[str, str]]:
        return [("Series", self._chain.description), *super()._facts()]

    def _notes(self) -> list[str]:
        return [
            *super()._notes(),
            "Effects are given the earlier responses; occupancy() follows them over time.",
        ]


def _explain_nan(values: Array) -> None:
    if np.isnan(values).any():
        warn(
            "Some probabilities cannot be estimated, and are NaN: they follow a state that no fitted row "
            "has, or has only with other values of the covariates."
        )


def _distinct(scenario: Scenario, ignored: list[str]) -> Scenario:
    """Rows that differ only in the `ignored` columns, as one."""
    columns = [
        column.as_category().values for name, column in scenario.columns.items() if name not in ignored
    ]
    codes, examples = number_rows(np.zeros(len(scenario.weights), bool), *columns)
    return replace(
        scenario,
        columns={k: c.take(examples) for k, c in scenario.columns.items()},
        weights=np.bincount(codes, scenario.weights),
    )
