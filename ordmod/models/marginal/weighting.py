"""Weights for drop-out: the inverse of each row's fitted chance of being seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ordmod._messages import listing
from ordmod.core.convergence import check_convergence
from ordmod.core.estimate import maximum_likelihood
from ordmod.core.families import FAMILIES
from ordmod.core.likelihood import Likelihood
from ordmod.core.links import LINKS
from ordmod.core.rows import Array, ModelMatrices, Sample, product
from ordmod.core.thresholds import MeanIntercept
from ordmod.design.build import Design

# A row that stands for more than so many gets a warning.
_EXTREME = 20


@dataclass(frozen=True)
class Weighting:
    """`estimates`, (2, q), are the hazard's coefficients and errors. `weights` are by observation."""

    estimates: Array
    weights: Array
    scores: Array
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, design: Design) -> "Weighting":
        dropout, panel = design.dropout, design.panel
        assert dropout is not None
        assert panel is not None
        (columns, change), left = dropout.standard, 1 * dropout.left
        copies = np.ones(len(left)) if panel.copies is None else panel.copies[dropout.origin]
        rows = Sample(
            ModelMatrices(columns[1:], columns[:0], columns[:0]), left, left, copies / copies.mean()
        )
        likelihood = Likelihood(FAMILIES["cumulative"].of(LINKS["logit"]), MeanIntercept(1), rows)
        path = maximum_likelihood(likelihood)
        assert path is not None
        verdict, change = check_convergence(likelihood, path), np.roll(change, -1, axis=1)
        errors = np.sqrt((change @ verdict.spectrum.inverse() * change).sum(axis=1) / copies.mean())
        errors[
            (
                np.abs(change @ verdict.directions)
                > 1e-3
                * np.abs(change).max(axis=1, keepdims=True)
                * np.abs(verdict.directions).max(axis=0, initial=0)
            ).any(axis=1)
        ] = np.nan

        logit, scores = np.roll(path.params, 1) @ columns, np.zeros((len(panel.labels), len(columns)))
        np.add.at(scores, panel.codes[dropout.origin], (columns * (left - special.expit(logit))).T)
        # Those who come back are listed cluster by cluster, in order of time.
        owners, own = panel.codes[dropout.returns], -special.log_expit(-logit[: len(dropout.returns)])
        weights, running = np.ones(len(panel.codes)), own.cumsum()
        weights[dropout.returns] = np.exp(running - (running - own)[np.searchsorted(owners, owners)])
        cautions = []
        if (extreme := weights > _EXTREME).any():
            cautions.append(
                f"The drop-out weights reach {weights.max():.3g}, in "
                f"{design.table.describe_rows(design.source[extreme])}. A few rows then carry the fit, and "
                "its errors run small; simplify dropout=, or use a mixed model."
            )
        if (certain := special.expit(logit) > 1 - 1 / (5 * _EXTREME)).any():
            cautions.append(
                "Drop-out is all but certain after "
                f"{design.table.describe_rows(design.source[dropout.origin[certain]])}, so no row can stand "
                "for those clusters, and the weights leave their bias in."
            )
        elif verdict.status != "converged":
            names = listing(np.array(dropout.names)[np.isnan(errors)])
            cautions.append(
                f"In the drop-out model {names} is infinite, since nobody leaves at some values. The weights "
                "stand."
            )
        return cls(np.array([change @ path.params, errors]), weights, scores, tuple(cautions))

    def applied(self, design: Design) -> Design:
        assert design.panel is not None
        return replace(
            design,
            sample=replace(design.sample, weights=product(design.frequency, self.weights)),
            survey_weighted=True,
            panel=replace(design.panel, survey=self.weights, hazard_scores=self.scores),
        )
