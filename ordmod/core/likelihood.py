"""The log-likelihood of independent observations, with its analytic score and information."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ordmod.core.accumulate import FEW_CUTS, BandedTotals, DenseTotals, spread, to_numerators, total_gradient
from ordmod.core.equation import Layout, Parts
from ordmod.core.families import Family, RowTerms
from ordmod.core.information import BorderedInformation, DenseInformation
from ordmod.core.links import AsymmetricPower
from ordmod.core.rows import Array, ModelMatrices, Sample, blocks
from ordmod.core.solvers.newton import Evaluation
from ordmod.core.thresholds import Thresholds

# Past this many cuts a response counts as continuous: nothing of size cuts x cuts is formed.
MANY_CUTS = 100


@dataclass(frozen=True)
class Likelihood:
    family: Family
    thresholds: Thresholds
    sample: Sample

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.sample.predictors, self.thresholds)

    @cached_property
    def banded(self) -> bool:
        """Whether the threshold block is tridiagonal."""
        return (
            self.family.has_latent_scale
            and self.layout.n_cuts > 1
            and not self.layout.k_nonparallel
            and not self.sample.censored
        )

    @property
    def continuous(self) -> bool:
        return self.banded and self.layout.n_cuts > MANY_CUTS

    def on(self, sample: Sample) -> "Likelihood":
        return replace(self, sample=sample)

    def with_shape(self, shape: float) -> "Likelihood":
        """The same under the asymmetric power link."""
        return replace(self, family=self.family.with_link(AsymmetricPower(float(shape))))

    def without_terms(self) -> "Likelihood":
        """The model with thresholds alone, keeping their structure and any offset."""
        none = np.empty((0, len(self.sample)))
        return self.on(
            replace(self.sample, predictors=ModelMatrices(none, none, none, self.sample.predictors.offset))
        )

    def start(self) -> Array:
        """No effects, and thresholds that reproduce the marginal distribution: feasible for any data."""
        sample, size = self.sample, self.layout.n_cuts + 1
        totals = np.bincount(sample.lo, sample.weights, size) + np.bincount(sample.hi, sample.weights, size)
        if sample.censored or not totals.all():
            totals = totals + totals.sum() / (20 * size)
        totals = np.maximum(totals, 1e-12 * totals.sum())
        theta = self.family.link.ppf(self.family.event_probabilities(totals))
        if sample.predictors.offset is not None:
            theta = theta + np.average(sample.predictors.offset, weights=sample.weights)
        return np.concatenate([np.zeros(self.layout.k_coefs), self.thresholds.contract(theta)])

    def row_values(self, params: Array) -> Array:
        """Each observation's unweighted log-likelihood, (n,); NaN where its two cuts are out of order."""
        parts = self.layout.split(params)
        return np.concatenate([terms.loglik for *_, terms in self._blocks(self.sample, parts, 0)])

    def value(self, params: Array) -> float:
        values, weights = self.row_values(params), self.sample.weights
        total = float(values.sum() if weights is None else values @ weights)
        return total if np.isfinite(total) else -np.inf

    def evaluate(self, params: Array) -> Evaluation | None:
        """The value, gradient and information; None if `params` is infeasible."""
        parts, value = self.layout.split(params), 0.0
        totals = (BandedTotals if self.banded else DenseTotals)(self.layout)
        with np.errstate(all="ignore"):
            for block, slots, eta, terms in self._blocks(self._sorted, parts, 2):
                value += terms.loglik.sum() if block.weights is None else terms.loglik @ block.weights
                if not np.isfinite(value):
                    return None
                rows = block.predictors
                totals.add(rows, slots, *to_numerators(terms, eta, parts.precision(rows), block.weights))
            gradient, information = totals.result()
        if isinstance(information, BorderedInformation) and not self.continuous:
            information = DenseInformation(information.dense())
        return Evaluation.if_finite(float(value), gradient, information)

    def gradient(self, params: Array) -> Array:
        """The gradient alone, at a third of the cost of `evaluate`. For models with few levels."""
        layout, parts, total = self.layout, self.layout.split(params), np.zeros(len(params))
        for block, slots, eta, terms in self._blocks(self._sorted, parts, 1):
            by_slot = terms.gradient if block.weights is None else terms.gradient * block.weights
            total += total_gradient(layout, parts, block.predictors, slots, eta, by_slot)
        return total

    def scores(self, params: Array) -> Iterator[Array]:
        """Each observation's unweighted score, in consecutive blocks of shape (rows, k_params)."""
        layout, parts = self.layout, self.layout.split(params)
        for block, slots, eta, terms in self._blocks(self.sample, parts, 1, layout.k_params + layout.n_cuts):
            by_cut = spread(eta, slots, layout.n_cuts), spread(terms.gradient, slots, layout.n_cuts)
            yield layout.chain(parts, block.predictors, *by_cut)

    def sparse_scores(self, params: Array) -> tuple[Array, sparse.csr_array]:
        """The scores of a banded model: coefficients (n, k_coefs), and sparse cut-points (n, m)."""
        sample, parts, n, m = self.sample, self.layout.split(params), len(self.sample), self.layout.n_cuts
        rows, slots = sample.predictors, np.stack([sample.lo - 1, sample.hi])
        eta, precision = parts.eta(rows, slots), parts.precision(rows)
        gradient = self.family.terms(eta, sample.lo, sample.hi, m, 1).gradient
        by_cut = gradient if precision is None else gradient * precision
        coefs = -np.vstack([rows.location * by_cut.sum(axis=0), rows.scale * (gradient * eta).sum(axis=0)])
        places = np.tile(np.arange(n), 2), slots.clip(0, m - 1).ravel()
        return coefs.T, sparse.csr_array((by_cut.ravel(), places), shape=(n, m))

    @cached_property
    def _sorted(self) -> Sample:
        long_band = self.banded and self.layout.n_cuts > FEW_CUTS
        return self.sample.take(np.argsort(self.sample.lo, kind="stable")) if long_band else self.sample

    def _blocks(
        self, sample: Sample, parts: Parts, order: int, width: int = 0
    ) -> Iterator[tuple[Sample, Array | None, Array, RowTerms]]:
        layout = self.layout
        own = 0 if self.banded else (layout.k_nonparallel + 1) * layout.n_cuts
        width = max(width, layout.k_location + own, 16)
        for rows in blocks(len(sample), width, least=min(width, 512)):
            block = sample.take(rows)
            yield block, *self.terms(block, parts, order)

    def terms(self, block: Sample, parts: Parts, order: int) -> tuple[Array | None, Array, RowTerms]:
        """Some rows' slots, their predictors there, and their log-likelihoods with `order` derivatives."""
        slots = self.family.slots(block.lo, block.hi) if block.possible is None else None
        with np.errstate(all="ignore"):
            eta = parts.eta(block.predictors, slots)
            if block.possible is not None:
                return slots, eta, self.family.set_terms(eta, block.possible, order)
            return slots, eta, self.family.terms(eta, block.lo, block.hi, self.layout.n_cuts, order)
