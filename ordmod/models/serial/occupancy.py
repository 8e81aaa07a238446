"""A transition model's matrices, and where its chains lead."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod._limits import check_cells
from ordmod._messages import listing, read_alpha, read_settings, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array, blocks
from ordmod.design.data.column import Column
from ordmod.design.grids import held_fixed
from ordmod.design.kinds.lagged_response import History, TransitionSpec
from ordmod.design.reference_grid import Inputs, Scenario, blanked, settings_text
from ordmod.exceptions import InputError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.curves import Curves, plot_along
from ordmod.inference.averages import row_probabilities
from ordmod.inference.tables import MarginalMeans
from ordmod.inference.uncertainty import Estimates
from ordmod.models.serial.runs import Occupancy, Runs
from ordmod.models.serial.schedule import Schedule
from ordmod.postfit.answers.effect_plot import colours_of
from ordmod.postfit.answers.effects import values_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class MarkovChain:
    """A transition model's `fit`, which may be a posterior, with the `history` of its series."""

    fit: Fit
    history: History

    @property
    def spec(self) -> TransitionSpec:
        assert isinstance(self.fit.spec, TransitionSpec)
        return self.fit.spec

    def absorbing(self) -> list[Any]:
        """The levels that are never left."""
        return self.history.levels[self.history.absorbing].tolist()

    def transition_matrix(self, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The probability of moving to each level from each earlier state.

        `marginal_means` of ``"previous"`` with ``which="prob"`` and ``over="observed"`` has the standard
        errors.

        Parameters
        ----------
        at : dict, optional
            Values for covariates. The others are averaged over the fitted rows.

        Returns
        -------
        DataFrame
            A row for each earlier state, and a column for each level.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.transition("size ~ drug", ulcer, "patient", time="visit").fit()
        >>> fit.transition_matrix({"drug": "A1"}).loc[3].round(2).to_dict()
        {1: 0.34, 2: 0.44, 3: 0.22}
        """
        inputs, levels, names = Inputs(self.fit.design), self.history.levels, self.spec.lag_names
        scenario = _distinct(inputs.observed.setting(inputs.values(self._settings(at))), names)
        matrix = sum(self._step(own, False).values @ own.weights for own in self._in_blocks(scenario))
        index = (
            pd.MultiIndex.from_product([levels] * len(names), names=names)
            if len(names) > 1
            else levels.rename(names[0])
        )
        if self.fit.design.encoder.aliases:
            _explain_nan(np.asarray(matrix))
        return captioned(
            pd.DataFrame(np.transpose(matrix), index, levels.rename(self.fit.design.response.name)),
            "Transition probabilities, from each row's state to each column's level",
            held_fixed(inputs, names, self._settings(at), "observed"),
        )

    def occupancy(
        self,
        steps: int | None = None,
        initial: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> Occupancy:
        """The probability of being at each level at each time.

        Each series runs forward from its first fitted row, whose covariates it keeps, apart from the time.
        The result is the average over the series; its errors take their covariates and starting states as
        given.

        Parameters
        ----------
        steps : int, optional
            By default, as many as the longest series has, up to 100.
        initial : level or list, optional
            The starting level, or with a higher order the levels, latest first. By default each series' own.
        by : str, optional
            A variable, such as the treatment, at each of whose values all the series are run.
        at : dict, optional
            Values for covariates. A list gives a covariate's value at each step. With bridged gaps, the times
            set ``gap``, or ``gap`` sets the times.

        Returns
        -------
        Occupancy
            With ``estimate`` and ``se``, times by levels, and ``conf_int()``. Its ``contrast()`` compares the
            values of `by` at each time.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.transition("size ~ drug", ulcer, "patient", time="visit").fit()
        >>> fit.occupancy(steps=2, initial=3).estimate.iloc[-1].round(2).to_dict()
        {1: 0.84, 2: 0.12, 3: 0.04}
        """
        return self.run(steps, initial, by, at).occupancy()

    def time_in_states(
        self,
        states: Any,
        steps: int | None = None,
        initial: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> MarginalMeans:
        """The mean time that a series spends at some levels, such as the days alive and out of hospital.

        It adds up their `occupancy` at the end of each step, times the length of that step, so the starting
        state does not count. The unit is that of the time column; for dates it is days, or months if they are
        monthly; and for ordered labels, one for each label.

        Parameters
        ----------
        states : level or list
            The levels whose time is counted.
        steps : int, optional
            By default, as many as the longest series has, up to 100.
        initial : level or list, optional
            The starting level, or with a higher order the levels, latest first. By default each series' own.
        by : str, optional
            A variable, such as the treatment, at each of whose values all the series are run.
        at : dict, optional
            Values for covariates, or lists of them by step, as in `occupancy`.

        Returns
        -------
        MarginalMeans
            With ``estimate``, ``se``, ``summary_frame()``, and ``contrast()`` between the values of `by`.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.transition("size ~ drug", ulcer, "patient", time="week").fit()
        >>> fit.time_in_states(1, steps=4, initial=3, by="drug").estimate.round(1).to_dict()
        {'A1': 5.9, 'A2': 6.4, 'A3': 6.9}
        """
        levels, times = self.history.levels, self.history.times
        wanted = list(states) if pd.api.types.is_list_like(states) else [states]
        if not wanted or not all(pd.api.types.is_scalar(level) and level in levels for level in wanted):
            raise InputError(f"states must be one or more of {listing(levels, 12)}, not {states!r}.")
        return self.run(steps, initial, by, at).time_in(wanted, times.unit)

    def run(self, steps: int | None, initial: Any, by: str | None, at: Mapping[str, Any] | None) -> Runs:
        """The chains run forward, with the arguments of `occupancy`."""
        self.fit.require(Need.CONVERGED, "Occupancy")
        inputs, settings, chain = Inputs(self.fit.design), self._settings(at), self.history
        size, uncertainty = len(chain.levels), self.fit.predictor.uncertainty
        if by is not None:
            inputs.check("by", by)
        groups = (
            [{}] if by is None else [{by: value} for value in values_of(inputs, by, settings.pop(by, None))]
        )
        paths = {name: list(settings.pop(name)) for name in list(settings) if np.ndim(settings[name])}
        if reserved := {*settings, *paths, by} & set(self.spec.lag_names):
            raise InputError(
                f"{listing(reserved)} follows from the chain; set where it starts with initial=."
            )
        first, start, most = self._starts(inputs, initial)
        steps = min(map(len, paths.values()), default=min(most, 100)) if steps is None else steps
        if not isinstance(steps, Integral) or steps < 1 or any(len(path) < steps for path in paths.values()):
            raise InputError(
                "steps must be a positive whole number, and each list in at must have a value for each."
            )
        time, bridged = chain.times.name, self.spec.gaps == "bridge"
        if time not in inputs.observed.columns:
            # The times still label the steps, and set their lengths.
            paths.pop(time, None)
        moves = time in inputs.observed.columns and time not in (*settings, *paths, by)
        drifts, gapped = moves and not inputs.is_factor(time), bridged and "gap" in inputs.observed.columns
        schedule = Schedule(
            chain, self.fit.design.source[first], bridged, gapped, drifts, moves and not drifts
        )

        found, lengths = [], []
        for group in groups:
            plan, base = schedule.plan(steps, read_settings(at) | group), inputs.observed
            paths |= plan.paths
            lengths.append(schedule.lengths(plan, read_settings(at) | group))
            columns = {name: column.take(first) for name, column in base.columns.items()} | {
                "": Column("", "number", start)
            }
            if drifts:
                columns[time] = Column(time, "number", columns[time].values - plan.before)
            scenario = Scenario(
                self.fit.design, columns, base.weights[first] / base.weights[first].sum()
            ).setting(inputs.values(settings | group))
            total = Estimates(np.zeros(()), np.zeros(()))
            for own in self._in_blocks(_distinct(scenario, [*self.spec.lag_names, *paths])):
                certain = np.eye(size**self.spec.order)[:, own.columns[""].values]
                state, run = Estimates(certain, np.zeros((*certain.shape, uncertainty.width))), []
                for step in range(steps + 1):
                    if step:
                        moved = own.setting(
                            inputs.values({name: path[step - 1] for name, path in paths.items()})
                        )
                        if drifts:
                            later = own.columns[time].values + plan.ahead[step - 1]
                            moved = moved.setting({time: Column(time, "number", later)})
                        state = uncertainty.apply(_advance, state, self._step(moved, True))
                    shares = _latest(state.values, size), _latest(state.gradient, size)
                    run.append(Estimates(shares[0] @ own.weights, own.weights @ shares[1]))
                total += Estimates.stack(run)
            found.append(total)
        index = pd.RangeIndex(steps + 1, name="step") if plan.times is None or by == "gap" else plan.times
        whole = Estimates.stack(found)
        _explain_nan(whole.values)
        origin = "its own first state" if initial is None else f"the state {initial!r}"
        given = {
            name: value for name, value in read_settings(at).items() if name != by and not np.ndim(value)
        }
        notes = (
            f"Averaged over the series, each run forward from {origin}.",
            f"Held at {settings_text(given)}." if given else "",
        )
        levels = chain.levels.rename(self.fit.design.response.name)
        values = None if by is None else pd.Index([group[by] for group in groups], name=by)
        return Runs(self.fit, whole, np.array(lengths), values, index, levels, notes)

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
        level: float | None = None,
    ) -> "Figure":
        """`occupancy` as a picture: the probability of each level at each time, with pointwise bands.

        Parameters
        ----------
        steps : int, optional
            By default, as many as the longest series has, up to 100.
        initial : level or list, optional
            The starting level, or with a higher order the levels, latest first. By default each series' own.
        by : str, optional
            A variable with a panel for each of its values.
        at : dict, optional
            Values for other variables. A list gives a covariate's value at each step.
        stacked : bool
            Whether to pile the probabilities up to 1, without bands.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.transition("size ~ drug", ulcer, "patient", time="visit").fit()
        >>> figure = fit.plot_occupancy(steps=2, initial=3, by="drug")
        """
        alpha = read_alpha(alpha, level)
        table = self.occupancy(steps, initial, by, at=at)
        curve = table.estimate.index.get_level_values(-1).dtype.kind in "iuf"
        limits = table.conf_int(alpha)
        parts = table.estimate, limits["lower"], limits["upper"]
        colours = colours_of(self.fit.design.response, table.estimate.columns)
        return plot_along(Curves(*parts, "Probability", colours, curve), stacked=stacked, alpha=alpha, ax=ax)

    def _settings(self, at: Mapping[str, Any] | None) -> dict[str, Any]:
        """A bridged gap is by default the usual step."""
        bridged = self.spec.gaps == "bridge" and "gap" in self.fit.design.encoder.inputs
        return ({"gap": self.history.step} if bridged else {}) | read_settings(at)

    def _starts(self, inputs: Inputs, initial: Any) -> tuple[Array, Array, int]:
        """Each series' first observation, its state, and the most steps that any series takes."""
        chain, source, order = self.history, self.fit.design.source, self.spec.order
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
        cells = len(self.history.levels) ** (self.spec.order + 1) * self.fit.predictor.uncertainty.width
        check_cells(cells, 8, "The chain's states", "Use a lower order or fewer levels.")
        parts = (np.arange(part.start, part.stop) for part in blocks(len(scenario.weights), cells // 16))
        return [
            Scenario(
                self.fit.design,
                {k: c.take(rows) for k, c in scenario.columns.items()},
                scenario.weights[rows],
            )
            for rows in parts
        ]

    def _step(self, scenario: Scenario, running: bool) -> Estimates:
        """The next level's probabilities from every state, (K, K^order, n); `running` if in a chain."""
        chain, names, predictor = self.history, self.spec.lag_names, self.fit.predictor
        response, size = self.fit.design.response, len(chain.levels)
        observed = chain.levels.get_indexer(response.levels[response.observed])
        seen = np.unique(chain.states[:, self.fit.design.source])
        prob = np.zeros((size, size ** len(names), len(scenario.weights)))
        jacobian = np.zeros((*prob.shape, predictor.uncertainty.width))
        for j, state in enumerate(np.ndindex((size,) * len(names))):
            absorbed = bool(set(state) & set(chain.absorbing))
            if absorbed or not np.isin(state, seen).all():
                # No fitted row has this history, so its future is unknown. In a run of the chain, that
                # matters only if the state can be reached.
                unreachable = running and not np.isin(state, observed).all()
                prob[state[0], j] = (
                    1 if state[0] in chain.absorbing or (running and absorbed) or unreachable else np.nan
                )
                continue
            columns = {
                name: chain.column(name, np.array([code])) for name, code in zip(names, state, strict=True)
            }
            for found, part in scenario.setting(columns).chunks():
                rows = self.fit.scaling.standardise(blanked(found))
                if predictor.crossed(rows).any():
                    raise InputError(
                        "The cumulative curves of the non-parallel terms cross in some state; use the "
                        "adjacent family."
                    )
                own = row_probabilities(predictor, rows)
                prob[observed, j, part], jacobian[observed, j, part] = own.values, own.gradient
        return Estimates(prob, jacobian)


def _advance(state: Array, prob: Array) -> Array:
    """One step of n chains, whose states are the last responses, the latest first, (K^order, n, ...).

    `prob`, (K, K^order, n, ...), is that of the next level from each state.
    """
    # What follows a state that cannot be reached does not matter, even if the data cannot estimate it.
    joint = np.where(state == 0, 0, prob) * state
    # The oldest response is summed out.
    return joint.reshape(len(state), len(prob), *state.shape[1:]).sum(axis=1)


def _latest(values: Array, size: int) -> Array:
    """From values by state to ones by the latest level."""
    return values.reshape(size, -1, *values.shape[1:]).sum(axis=1)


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
