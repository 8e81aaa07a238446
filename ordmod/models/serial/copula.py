"""A latent process on standardised rows, and the ways to compute its likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ordmod._limits import check_cells
from ordmod.core.likelihood import Likelihood
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.core.serial.correlations import Autoregressive
from ordmod.core.serial.engine import Engine
from ordmod.core.serial.filtering import Filter
from ordmod.core.serial.likelihood import SerialLikelihood
from ordmod.core.serial.pairwise import Pairwise
from ordmod.core.serial.simulated import Simulator
from ordmod.core.solvers.differences import fourth_order_jacobian
from ordmod.design.build import Design
from ordmod.design.kinds.serial import Process
from ordmod.exceptions import InputError
from ordmod.fitting.independent import standardise
from ordmod.fitting.parametrization import Parametrization

FEWEST_DRAWS, _MOST_JOINT, _FEW_SERIES = 256, 500, 20


@dataclass(frozen=True)
class Settings:
    """How the likelihood is computed. `overlap` is that of simulated windows, and `block` the length of the
    runs of rows that a pairwise sandwich takes as independent."""

    method: str
    n_draws: int | None = None
    seed: int = 0
    max_lag: int | None = None
    overlap: int | None = None
    block: int | None = None


@dataclass(frozen=True)
class Copula(Parametrization):
    """The model on standardised `rows`. Its log-likelihood, times `unit`, is the user's."""

    rows: Likelihood
    design: Design
    process: Process
    unit: float

    @classmethod
    def of(cls, design: Design, raw: Likelihood, process: Process) -> "Copula":
        return cls(*standardise(design, raw), design, process, float(process.weights.mean()))

    @property
    def exact(self) -> bool:
        return isinstance(self.process.correlation, Autoregressive)

    @property
    def few_series(self) -> bool:
        return (
            self.process.correlation.fades
            and self.process.copies.sum() < _FEW_SERIES
            and self.process.series.sizes.max() > 20
        )

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        fixed, psi, report = (
            internal[: self.k_fixed],
            internal[self.k_fixed :],
            self.process.correlation.report,
        )
        jacobian = block_diag(
            self.scaling.jacobian(fixed).times(np.eye(len(fixed))), fourth_order_jacobian(report, psi)
        )
        return (
            np.r_[self.scaling.to_user(fixed), report(psi)],
            Jacobian(jacobian),
            np.zeros(len(internal), bool),
        )

    def to_internal(self, user: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.r_[
                self.scaling.to_internal(user[: self.k_fixed]),
                self.process.correlation.from_reported(user[self.k_fixed :]),
            ]

    def memory(self, internal: Array, least: float, most: int) -> int | None:
        """The rows, up to `most`, after which the correlation stays below `least`, if it fades."""
        correlation, series = self.process.correlation, self.process.series
        if not correlation.fades:
            return None
        gap = np.median(np.diff(series.times[series.order])[series.positions[1:] > 0]) if self.exact else 1
        strong = (
            np.abs(correlation.values(internal[self.k_fixed :], np.arange(most) * (round(gap) or gap)))
            > least
        )
        return int(np.flatnonzero(strong)[-1]) + 1

    def overlap(self, internal: Array) -> int | None:
        memory = self.memory(internal, 0.05, 32)
        return memory and max(memory, len(internal) - self.k_fixed + 6)

    def units(self, settings: Settings) -> Array:
        """The unit at each place in the series' order."""
        series = self.process.series
        if settings.block is None:
            return series.owners
        lengths = series.sizes / np.maximum(series.sizes // settings.block, 1)
        return number_rows(series.owners, series.positions // lengths[series.owners])[0]

    def likelihood(self, settings: Settings, fineness: float = 1.0) -> SerialLikelihood:
        series, correlation, weights = (
            self.process.series,
            self.process.correlation,
            self.process.weights / self.unit,
        )
        engine: Engine
        if settings.method == "pairwise":
            reach = settings.max_lag or (
                len(correlation.start) + 1 if correlation.fades else int(series.sizes.max())
            )
            check_cells(
                int(series.sizes @ np.minimum(series.sizes - 1, 2 * reach)),
                40,
                "The pairs",
                "Use a mixed model.",
            )
            units = self.units(settings)
            engine, weights = (
                Pairwise(series, correlation, reach, units),
                weights[series.owners[np.unique(units, return_index=True)[1]]],
            )
        elif self.exact:
            engine = Filter(series, correlation, fineness)
        else:
            if settings.overlap is None and series.sizes.max() > _MOST_JOINT:
                raise InputError(
                    f"A cluster has {series.sizes.max():,} rows, and the likelihood is simulated for up to "
                    f"{_MOST_JOINT}. Use method='pairwise', or a random intercept."
                )
            overlap = settings.overlap and int(settings.overlap * fineness)
            engine = Simulator(series, correlation, overlap, settings.n_draws or FEWEST_DRAWS, settings.seed)
        return SerialLikelihood(self.rows, weights, correlation, engine)

    def default(self, internal: Array) -> SerialLikelihood:
        return self.likelihood(
            Settings("newton", 1024, overlap=16 if self.process.correlation.fades else None)
        )
