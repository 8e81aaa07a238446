"""The log posterior density and its gradient, in unbounded coordinates of about unit scale.

The coordinates are, in turn: the fixed parameters, whitened and ordered; the covariances of the random
effects; the log size tau of each smooth; and the standard normal v of the effects u = Lambda v.

A penalised coefficient with prior precision p is its coordinate times (p + i)^(-1/2), where i is the data's
information on it. So it is non-centred where the prior dominates, and centred where the data do
(Papaspiliopoulos, Roberts & Skold 2007).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordmod.bayes.covariances import Unbounded
from ordmod.bayes.ordering import Ordering
from ordmod.bayes.priors import Priors
from ordmod.core.accumulate import total_gradient
from ordmod.core.likelihood import Likelihood
from ordmod.core.mixed.clusters import Clusters, group_values
from ordmod.core.rows import Array
from ordmod.core.solvers.newton import maximize, penalise
from ordmod.core.solvers.quasi_newton import made_positive
from ordmod.design.build import Design
from ordmod.design.random import written_out
from ordmod.exceptions import InputError


class _Fixed(NamedTuple):
    """The fixed parameters on their way from the coordinates, with each smooth's sp and the precisions."""

    whitened: Array
    gaps: Array
    internal: Array
    sp: Array
    precision: Array


class Density:
    def __init__(self, design: Design, raw: Likelihood, priors: Priors) -> None:
        self.priors, self.scaling, self.layout = priors, design.standard, design.layout
        self.rows = self.scaling.likelihood(raw, raw.sample.weights)
        self.random = design.random and Unbounded(design.random.covariances, priors.eta)
        if design.random is not None:
            self._take_clusters(design)
        self._take_penalties(design)
        smooth_cuts = bool(design.encoder.nonparallel.penalised.any())
        self.ordering = Ordering.of(self.rows, smooth_cuts)
        sizes = [len(self.random.is_sd), self.clusters.edges[-1]] if self.random else [0, 0]
        ends = np.cumsum([self.layout.k_params, sizes[0], self._chosen.sum(), sizes[1]]).tolist()
        self._fixed, self._moments, self._sizes, self._effects = map(slice, [0, *ends], ends)
        self.size = ends[-1]
        is_sd = self.random.is_sd if self.random else np.empty(0, bool)
        self._logs = np.r_[self._moments.start + np.flatnonzero(is_sd), self._sizes]
        self._link_priors(design)
        self._whiten()

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Minus infinity where cumulative curves cross."""
        with np.errstate(all="ignore"):
            own, gradient = self._unpack(x), np.zeros(self.size)
            value, by_internal = self._likelihood(x, own.internal, gradient)
            value += self._prior(x, own.internal, gradient, by_internal)
            by_gap, positive, at = by_internal @ self.ordering.matrix, self.ordering.positive, self._penalised
            value += own.whitened[positive].sum()
            by_gap[positive] = by_gap[positive] * own.gaps[positive] + 1
            if len(at):
                b, p, total = own.gaps[at], own.precision, own.precision + self._information
                value += (np.log(p / total).sum() - p @ b**2) / 2
                by_b = by_gap[at] - p * b
                by_precision = (1 / p - b**2 - (1 + by_b * b) / total) / 2
                gradient[self._sizes] -= 2 * (own.sp * (self._weights @ by_precision))[self._chosen]
                by_gap[at] = by_b / np.sqrt(total)
            gradient[self._fixed] = by_gap @ self._whitening
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(self.size))

    def start(self, seed: int) -> Array:
        """A feasible point, overdispersed as far as may be."""
        rng = np.random.default_rng(seed)
        for width in 2 * 0.8 ** np.arange(80):
            x = rng.uniform(-width, width, self.size)
            x[self._fixed.stop :] /= 2
            x[self._logs] += np.log(
                np.minimum(self.priors.kernels[2, len(self.priors.free) :], 1e3) / 4
            ).clip(max=0)
            if np.isfinite(self(x)[0]):
                return x
        raise InputError("The likelihood cannot be computed at the start; check the size of the offset.")

    def report(self, x: Array) -> tuple[Array, Array, Array]:
        """In the user's units: the parameters, the size of each smooth, and the random effects."""
        internal = self._unpack(x).internal
        values, unit = self.scaling.to_user(internal), self.scaling.factor(internal)
        sizes = np.exp(x[self._sizes]) * np.where(self._in_numerator, unit, 1)
        if not self.random:
            return values, sizes, np.empty(0)
        moments = self.random.moments(x[self._moments]) * np.where(self.random.is_sd, unit, 1)
        factor, ends = unit * self.random.factor(x[self._moments]), np.cumsum(self.clusters.dims)
        effects = [
            (v[first] @ factor[end - v.shape[1] : end, end - v.shape[1] : end].T).ravel()
            for v, first, end in zip(self.clusters.split(x[self._effects]), self._first, ends, strict=True)
        ]
        return np.r_[values, moments], sizes, np.concatenate(effects)

    def _unpack(self, x: Array) -> _Fixed:
        whitened, sp = self._center + self._whitening @ x[self._fixed], self._sp.copy()
        gaps = np.where(self.ordering.positive, np.exp(whitened * self.ordering.positive), whitened)
        sp[self._chosen] *= np.exp(-2 * x[self._sizes])
        precision = sp @ self._weights
        gaps[self._penalised] /= np.sqrt(precision + self._information)
        return _Fixed(whitened, gaps, self.ordering.matrix @ gaps, sp, precision)

    def _crosses(self, internal: Array) -> bool:
        if self.ordering.patterns is None:
            return False
        parts = self.layout.split(internal)
        return bool(np.diff(parts.theta - self.ordering.patterns.T @ parts.gamma).min() <= 0)

    def _likelihood(self, x: Array, internal: Array, gradient: Array) -> tuple[float, Array]:
        """With the effects' normal density. Fills in `gradient`, and gives that in `internal` apart."""
        sample, parts = self.rows.sample, self.layout.split(internal)
        rows = sample.predictors
        if self.random:
            assert rows.random is not None
            factor, v = self.random.factor(x[self._moments]), x[self._effects]
            loadings, by_row = factor.T @ rows.random, v[self._index]
            shift = (loadings * by_row).sum(axis=0)
            sample = replace(
                sample, predictors=replace(rows, offset=shift if rows.offset is None else shift + rows.offset)
            )
        slots, eta, terms = self.rows.terms(sample, parts, 1)
        by_slot = terms.gradient if sample.weights is None else terms.gradient * sample.weights
        value = terms.loglik.sum() if sample.weights is None else terms.loglik @ sample.weights
        if self.random:
            precision = parts.precision(rows)
            by_shift = -by_slot.sum(axis=0) * (1 if precision is None else precision)
            gradient[self._effects] = (
                np.bincount(self._index.ravel(), (loadings * by_shift).ravel(), len(v)) - v
            )
            prior, gradient[self._moments] = self.random.pull_back(
                x[self._moments], factor, rows.random * by_shift @ by_row.T
            )
            value += prior - v @ v / 2
        by_internal = total_gradient(self.layout, parts, rows, slots, eta, by_slot)
        return -np.inf if self._crosses(internal) else float(value), by_internal

    def _prior(self, x: Array, internal: Array, gradient: Array, by_internal: Array) -> float:
        """Adds to both gradients. A given prior is on the reported value, which scale terms change."""
        log_unit, k = self._log_unit @ internal, len(self._natural)
        stretch = np.exp(self._reported * log_unit)
        values = np.concatenate([self._natural @ internal, np.exp(x[self._logs])]) * stretch
        value, slope = self.priors.log_density(values)
        by_log = slope * values + 1
        by_internal += (slope * stretch)[:k] @ self._natural + (by_log @ self._reported) * self._log_unit
        gradient[self._logs] += by_log[k:]
        return value + x[self._logs].sum() + self._reported.sum() * log_unit

    def _take_clusters(self, design: Design) -> None:
        """Each copy of a weighted cluster has effects of its own; those of the first are reported."""
        assert design.random is not None
        own = design.random.clusters
        members: Array | slice = slice(None)
        self.clusters: Clusters = own
        if design.random.copies is not None:
            members, self.clusters = written_out(design.random, design.frequency)
            self.rows = self.rows.on(replace(self.rows.sample.take(members), weights=None))
        self._index = np.ascontiguousarray(self.clusters.index.T)
        self._first = [
            group_values(new[::-1], old[members][::-1], size)
            for new, old, size in zip(self.clusters.codes, own.codes, own.sizes, strict=True)
        ]

    def _take_penalties(self, design: Design) -> None:
        """At tau = 1, the prior variances of a smooth's penalised coefficients add up to 1."""
        penalties = design.penalties
        self._penalised = penalties.positions if penalties else np.empty(0, int)
        self._weights = penalties.weights if penalties else np.empty((0, 0))
        self._chosen = penalties.chosen.astype(bool)
        unit = [(1 / row[row > 0]).sum() for row in self._weights]
        self._sp = np.where(self._chosen, unit, np.exp(penalties.start)) if penalties else np.empty(0)
        first = np.array([term.positions[0] for term, _ in penalties.owners])
        self._in_numerator = first[self._chosen] < self.layout.delta.start

    def _link_priors(self, design: Design) -> None:
        """`_natural` turns the internal parameters into those that have priors.

        A default prior is on the thresholds at the average covariates.
        """
        layout, rows, mean = self.layout, design.sample.predictors, design.sample.mean
        reported = self.scaling.linear.times(np.eye(layout.k_params))
        centred, given = reported.copy(), self.priors.given
        shift = mean(rows.location) @ reported[layout.beta]
        centred[layout.alpha] -= np.outer(layout.thresholds.contract(np.ones(layout.n_cuts)), shift)
        if layout.thresholds.jacobian is None:
            by_cut = np.kron(mean(rows.nonparallel), np.eye(layout.n_cuts))
            centred[layout.alpha] -= by_cut @ reported[layout.gamma]
        free = self.priors.free
        self._natural = np.where(given[: len(free), None], reported[free], centred[free])
        self._log_unit = np.zeros(layout.k_params)
        self._log_unit[layout.delta] = self.scaling.log_factor_gradient
        n_sd = len(given) - len(free) - len(self._in_numerator)
        scaled = np.r_[~np.isin(free, np.r_[layout.delta]), np.ones(n_sd, bool), self._in_numerator]
        self._reported = 1.0 * (given & scaled)

    def _whiten(self) -> None:
        """By the curvature near the mode of the model without random effects. Only efficiency rests on it."""
        k, at, ordering = self.layout.k_params, self._penalised, self.ordering
        diagonal, start = np.where(np.arange(k) < self.layout.k_coefs, 0.2, 0.02), self.rows.start()
        diagonal[at] = self._sp @ self._weights
        path = maximize(penalise(self.rows, diagonal), start, 30, 1e-3)
        if path is None:
            raise InputError("The likelihood cannot be computed at the start; check the size of the offset.")
        mode, inverse = path.params, np.linalg.inv(ordering.matrix)
        while self._crosses(mode) or ((inverse @ mode)[ordering.positive] <= 0).any():
            mode = start + 0.7 * (mode - start)
        gaps, information = inverse @ mode, made_positive(path.last.information.dense())
        self._information = (information.diagonal() - diagonal)[at].clip(0)
        scales = self.priors.kernels[2, : len(self._natural), None]
        information += (self._natural / scales).T @ (self._natural / scales)
        change = ordering.matrix * np.where(ordering.positive, gaps, 1)
        covariance = np.linalg.inv(change.T @ information @ change + np.diag(1.0 * ordering.positive))
        free = np.ix_(self.priors.free, self.priors.free)
        errors = np.sqrt(covariance[free].diagonal())
        values, vectors = np.linalg.eigh(covariance[free] / np.outer(errors, errors))
        self._whitening = np.eye(k)
        self._whitening[free] = errors[:, None] * (vectors * np.sqrt(values.clip(1e-12)) @ vectors.T)
        self._center = np.where(ordering.positive, np.log(np.abs(gaps) + 1e-300), gaps)
        self._center[at] *= np.sqrt(diagonal[at] + self._information)
