"""Leave-one-out comparison of posteriors (Vehtari, Gelman & Gabry 2017)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ordmod._messages import listing, warn
from ordmod.bayes.sampler import leave_one_out
from ordmod.core.rows import Array
from ordmod.design.added_terms import observation_index
from ordmod.exceptions import OrdmodWarning, UnavailableError
from ordmod.fitting.needs import Need
from ordmod.models.bayes.fit import PosteriorFit

# The log-likelihoods that are held at one time, and the draws that a Pareto tail needs.
_CELLS, _LEAST_DRAWS = 4_000_000, 100


@dataclass(frozen=True)
class _Pointwise:
    """Each observation's `elpd`, less than its log density in the fit by `optimism`; and its frequency.

    `cases` label the observations and their responses.
    """

    elpd: Array
    optimism: Array
    pareto_k: Array
    weights: Array
    cases: pd.Index

    def total(self, values: Array) -> list[float]:
        """The sum over individuals, and its standard error."""
        deviations = values - np.average(values, weights=self.weights)
        return [float(self.weights @ values), np.sqrt(self.weights @ deviations**2)]

    def against(self, other: "_Pointwise") -> list[float]:
        """The difference in elpd. Its error needs the observations to be matched."""
        if self.cases.equals(other.cases):
            return self.total(self.elpd - other.elpd)
        if other.cases.is_unique and self.cases.is_unique and len(self.cases) == len(other.cases):
            at = other.cases.get_indexer(self.cases)
            if (at >= 0).all():
                return self.total(self.elpd - other.elpd[at])
        warn(
            "The posteriors' rows differ in their index or weights, so they cannot be paired and elpd_diff "
            "has no error. Fit them to one frame.",
            OrdmodWarning,
        )
        return [self.total(self.elpd)[0] - other.total(other.elpd)[0], np.nan]


def loo_rows(fits: Mapping[str, PosteriorFit], same_data: bool) -> dict[str, pd.DataFrame]:
    """For each fit that has them, its criteria with the columns ``estimate`` and ``se``."""
    found, out = {}, {}
    for name, fit in fits.items():
        try:
            found[name] = _pointwise(fit, name)
        except UnavailableError as error:
            warn(str(error), OrdmodWarning)
    for name, own in found.items():
        rows = {"elpd_loo": own.total(own.elpd), "p_loo": own.total(own.optimism)}
        if same_data and len(found) > 1:
            rows["elpd_diff"] = own.against(max(found.values(), key=lambda other: other.weights @ other.elpd))
        rows["max_pareto_k"] = [own.pareto_k.max(), np.nan]
        out[name] = pd.DataFrame(rows, ["estimate", "se"]).T
    return out


def _pointwise(fit: PosteriorFit, name: str) -> _Pointwise:
    fit.require(Need.INDIVIDUALS, f"The elpd_loo of {name}")
    design, size, parts = fit.design, len(fit.predictor.params), []
    if size < _LEAST_DRAWS:
        raise UnavailableError(f"The elpd_loo of {name} needs at least {_LEAST_DRAWS} draws; raise draws.")
    n, efficiency = len(design.sample), float(np.nan_to_num(fit.sampled.diagnostics[:, 1]).mean() / size)
    for members in np.array_split(np.arange(n), min(n * size // _CELLS + 1, n)):
        values = fit.log_likelihoods(members)
        elpd, shape = leave_one_out(values, np.clip(efficiency, 0.01, 1))
        parts.append([elpd, special.logsumexp(values, axis=(0, 1)) - np.log(size) - elpd, shape])
    (elpd, optimism, shape), index = np.hstack(parts), observation_index(design)
    # Past this, the smoothed weights need more draws than there are (Vehtari et al. 2024).
    limit = min(1 - 1 / np.log10(size), 0.7)
    if (high := ~(shape <= limit)).any():
        warn(
            f"In {name}, Pareto k is over {limit:.2g} in {high.sum():,} of {n:,} rows "
            f"({listing(index[high], 5)}). Each weighs so much in the posterior that elpd_loo is unreliable, "
            "and likely too high. Use more draws or firmer priors, or evaluate() on held-out rows.",
            OrdmodWarning,
        )
    weights = np.ones(n) if design.frequency is None else design.frequency
    cases = pd.MultiIndex.from_arrays([index.to_flat_index(), design.sample.lo, design.sample.hi, weights])
    return _Pointwise(elpd, optimism, shape, weights, cases)
