"""Priors: the defaults, and those that the user gives as SciPy distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ordmod._messages import listing, suggestion
from ordmod.core.rows import Array
from ordmod.design.build import Design
from ordmod.exceptions import InputError

# The degrees of freedom that stand for a normal and for a flat kernel.
_NORMAL = 1e12
_DEGREES = {
    "norm": _NORMAL,
    "halfnorm": _NORMAL,
    "cauchy": 1.0,
    "halfcauchy": 1.0,
    "t": None,
    "expon": _NORMAL,
}
_POSITIVE = ("halfnorm", "halfcauchy", "expon")


class Kernel(NamedTuple):
    """Student's t, times exp(-rate v). On a positive quantity it is cut off at zero."""

    df: float
    center: float
    scale: float
    rate: float = 0.0

    def describe(self, positive: bool) -> str:
        if self.rate:
            return f"exponential(mean {1 / self.rate:.3g})"
        kind = "normal(" if self.df == _NORMAL else f"t({self.df:g}, "
        return f"{'half-' * positive}{kind}{self.center:z.3g}, {self.scale:.3g})"


@dataclass(frozen=True)
class Priors:
    """One kernel for each of the unpenalised fixed parameters at `free`, each standard deviation, and the
    size of each smooth. `given` marks those that the user set. `eta` is the shape of the correlations'
    prior."""

    names: list[str]
    free: Array
    kernels: Array
    given: Array
    eta: float

    @classmethod
    def of(cls, design: Design, priors: Mapping[str, Any] | None) -> "Priors":
        if not isinstance(priors, Mapping | None):
            raise InputError("priors must be a dict, as in {'treat': scipy.stats.norm(0, 1)}.")
        wanted, defaults = dict(priors or {}), _defaults(design)
        eta = wanted.pop("corr") if "corr" in wanted and "corr" not in design.names else 2.0
        if not (isinstance(eta, Real) and 0 < float(eta) < np.inf):
            raise InputError(f"priors['corr'] is the positive shape of an LKJ prior, such as 2, not {eta!r}.")
        names = {key for keys, _, _ in defaults for key in keys[:2]}
        known = names | {group for (_, _, group), _, _ in defaults}
        if unknown := [key for key in wanted if key not in known]:
            key = unknown[0]
            raise InputError(
                f"priors has the key {key!r}, which names nothing in this model that takes a prior; choose "
                f"from {listing(sorted(known), 14)}. Correlations share the key "
                f"'corr'.{suggestion(key, known)}"
            )
        kernels, given = [], []
        for keys, default, positive in defaults:
            # A column may have the name of a group, and then takes the key for itself.
            found = [key for key in [*keys[:2], *{keys[2]} - names] if key in wanted]
            kernels.append(_read(found[0], wanted[found[0]], positive) if found else default)
            given.append(bool(found))
        free = np.flatnonzero(~np.isin(np.arange(design.layout.k_params), _penalised(design)))
        return cls(
            [keys[0] for keys, _, _ in defaults], free, np.array(kernels).T, np.array(given), float(eta)
        )

    def log_density(self, values: Array) -> tuple[float, Array]:
        """Up to a constant, and its gradient."""
        df, center, scale, rate = self.kernels
        z = (values - center) / scale
        value = -(df + 1) @ np.log1p(z * z / df) / 2 - rate @ values
        return value, -(df + 1) * z / ((df + z * z) * scale) - rate

    def described(self) -> list[str]:
        return [Kernel(*own).describe(j >= len(self.free)) for j, own in enumerate(self.kernels.T)]


def plain_priors(priors: Mapping[str, Any] | None) -> dict[str, Any]:
    """Valid `priors` as data that can be stored."""
    return {
        key: float(prior)
        if isinstance(prior, Real)
        else [prior.dist.name, list(prior.args), dict(prior.kwds)]
        for key, prior in (priors or {}).items()
    }


def applicable_priors(plain: dict[str, Any], design: Design) -> dict[str, Any]:
    """From `plain_priors`, those whose keys name something in this `design`."""
    known = {key for keys, _, _ in _defaults(design) for key in keys}
    kinds = {name: getattr(stats, name) for name in _DEGREES}
    return {
        key: prior if isinstance(prior, float) else kinds[prior[0]](*prior[1], **prior[2])
        for key, prior in plain.items()
        if key in known or isinstance(prior, float)
    }


def _penalised(design: Design) -> Array:
    return design.penalties.positions if design.penalties else np.empty(0, int)


def _defaults(design: Design) -> list[tuple[tuple[str, str, str], Kernel, bool]]:
    """Each quantity's keys (its name, term and group), its prior, and whether it is positive.

    The scales follow Gelman, Jakulin, Pittau & Su (2008): 2.5 on the link's scale for one standard deviation.
    """
    layout, sample, rows = design.layout, design.sample, design.sample.predictors
    out: list[Any] = []

    def spread(columns: Array) -> Array:
        return np.sqrt(
            sample.mean((columns - layout.thresholds.has_level * sample.mean(columns)[:, None]) ** 2)
        )

    scales = np.r_[
        2.5 / spread(rows.location),
        2.5 / spread(rows.nonparallel).repeat(layout.n_cuts),
        0.5 / spread(rows.scale),
    ]
    for j in np.setdiff1d(np.arange(layout.k_coefs), _penalised(design)):
        group = "dispersion" if j >= layout.delta.start else "coefficients"
        out.append(((*design.coefficients[j], group), Kernel(_NORMAL, 0, scales[j]), False))
    offset = 0 if rows.offset is None else sample.mean(rows.offset)
    centers = layout.thresholds.contract(np.full(layout.n_cuts, offset))
    for name, center in zip(design.names[layout.alpha], centers, strict=True):
        out.append(((name, name, "thresholds"), Kernel(3, center, 2.5), False))
    if design.random is not None:
        assert rows.random is not None
        sizes = np.sqrt(sample.mean(rows.random**2))
        # Indicators of sites or times have the units of an intercept.
        sizes[np.isin(rows.random, (-1, 0, 1)).all(axis=1)] = 1
        for name, moment in zip(design.random.names, design.random.covariances.moments, strict=True):
            if moment.is_sd:
                out.append(((name, name, "sd"), Kernel(3, 0, 2.5 / sizes[moment.row]), True))
    for term, j in design.penalties.owners:
        if term.curve.sp is None:
            name = f"sd({term.name})" + f"[{j + 1}]" * (len(term.roughness) > 1)
            out.append(((name, term.name, "smooth"), Kernel(3, 0, 2.5), True))
    return out


def _read(key: str, prior: Any, positive: bool) -> Kernel:
    kind = getattr(getattr(prior, "dist", None), "name", None)
    choices = [name for name in _DEGREES if positive or name not in _POSITIVE]
    if kind not in choices:
        raise InputError(
            f"priors[{key!r}] must be a distribution of scipy.stats with its parameters, as in norm(0, 1); "
            f"choose from {listing(choices)}."
        )
    names = ["df"] * (kind == "t") + ["loc", "scale"]
    values = (
        {"df": _DEGREES[kind], "loc": 0, "scale": 1} | dict(zip(names, prior.args, strict=False)) | prior.kwds
    )
    df, center, scale = values["df"], values["loc"], values["scale"]
    if any(np.ndim(value) for value in values.values()) or not (
        df > 0 and 0 < scale < np.inf and np.isfinite(center)
    ):
        raise InputError(f"priors[{key!r}] needs single, finite parameters and a positive scale.")
    if kind in _POSITIVE and center:
        raise InputError(
            f"priors[{key!r}] must start at zero; name its scale, as in {kind}(scale={abs(center):g})."
        )
    return Kernel(1, 0, np.inf, 1 / scale) if kind == "expon" else Kernel(min(df, _NORMAL), center, scale)
