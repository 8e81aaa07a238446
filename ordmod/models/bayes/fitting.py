"""The method that samples a model's posterior, and its checks of the chains."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ordmod._limits import check_cells
from ordmod._messages import count, generator, listing, warn
from ordmod.bayes.density import Density
from ordmod.bayes.priors import Priors, plain_priors
from ordmod.bayes.sampler import MAX_DEPTH, diagnose, require, run_chain
from ordmod.core.rows import Array
from ordmod.exceptions import ConvergenceWarning, InputError
from ordmod.fitting.progress import progress_bar
from ordmod.models.base import BaseModel
from ordmod.models.bayes.fit import PosteriorFit, Sampled
from ordmod.models.bayes.results import BayesResults
from ordmod.report import summary

# The usual limits for trusting chains (Vehtari et al. 2021).
_RHAT, _ESS_PER_CHAIN = 1.01, 100


class BayesianModel(BaseModel):
    def fit_bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        chains: int = 4,
        *,
        tune: int = 500,
        target_accept: float = 0.85,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BayesResults:
        """Sample the posterior by the No-U-Turn sampler. This needs the extra ``bayes``.

        Parameters
        ----------
        priors : dict, optional
            Distributions of ``scipy.stats`` (``norm``, ``t``, ``cauchy``; for positive quantities also
            ``halfnorm``, ``halfcauchy`` and ``expon``). A key is the name of a parameter or a term, or one of
            "coefficients", "dispersion", "thresholds", "sd" and "smooth"; the narrowest applies. "corr" is
            the shape of the correlations' LKJ prior. The defaults are weakly informative; see the results'
            `priors`.
        draws, tune : int
            The draws that each chain keeps, and those before them that tune the sampler.
        chains : int
            The number of independent chains, which are compared to check convergence.
        target_accept : float
            Raise it toward 1 to remove divergences, at the cost of time.
        rng : int or Generator, optional
            One seed gives one result, whatever `n_jobs` is.
        n_jobs : int, optional
            Processes for the chains, as in joblib.

        Returns
        -------
        BayesResults
            It warns if the chains disagree, have too few effective draws, or diverged.

        References
        ----------
        Hoffman & Gelman (2014), The No-U-Turn sampler, Journal of Machine Learning Research 15.

        Examples
        --------
        >>> model = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine())
        >>> posterior = model.fit_bayes(draws=500, chains=2, rng=1)
        >>> round(posterior.params["temp[T.warm]"])
        2
        """
        from joblib import Parallel, delayed

        self._check_bayes()
        for name, value, least in ("draws", draws, 10), ("tune", tune, 20), ("chains", chains, 1):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
        if not (isinstance(target_accept, Real) and 0 < target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        design, seeds = self._design, generator(rng).integers(2**62, size=chains).tolist()
        density = Density(design, self._likelihood, Priors.of(design, priors))
        check_cells((draws + tune) * chains, 3 * density.size, "The draws", "Take fewer, or use fit().")
        require("nutpie")
        with progress_bar(progress, "Sampling") as tick:
            local = tick if n_jobs in (None, 1) else None
            found = Parallel(n_jobs or 1)(
                delayed(run_chain)(density, draws, tune, target_accept, seed, local) for seed in seeds
            )
        params, sizes, effects, statistics = map(np.array, zip(*found, strict=True))
        table = diagnose(np.concatenate([params, sizes], axis=2))
        own = density.priors
        names = design.names + own.names[len(own.names) - sizes.shape[2] :]
        cautions = _cautions(np.array(names), table, statistics, density.ordering.patterns is not None)
        for caution in cautions:
            warn(caution, ConvergenceWarning)
        facts = [("Observations", summary.observations(design))]
        facts += [summary.groups_fact(design.random)] if design.random else []
        facts.append(
            (
                "Estimation",
                f"No-U-Turn sampler; {count(chains, 'chain')} of {draws:,} draws, after {tune:,} of tuning",
            )
        )
        described = dict(zip(own.names, own.described(), strict=True))
        if density.random:
            moments = zip(names[design.layout.k_params :], density.random.is_sd, strict=False)
            described |= {name: f"LKJ({own.eta:g})" for name, is_sd in moments if not is_sd}
        sampled = Sampled(names, params, sizes, effects, statistics, table, described, facts, cautions)
        options = {"priors": plain_priors(priors), "tune": tune, "target_accept": target_accept}
        # A generator cannot be stored, so one of its numbers seeds any update.
        options |= {"rng": rng if isinstance(rng, Integral | None) else seeds[0]}
        options |= {"n_jobs": n_jobs, "progress": progress}
        return BayesResults(self, PosteriorFit.of(self._setup, sampled, options))

    def _check_bayes(self) -> None:
        design = self._design
        self._check_levels("A Bayesian fit", "use fit()")
        reasons = {
            "sample_weights and surveys give no likelihood; use fit()": design.survey_weighted,
            f"estimator={self._method!r} is another estimator; leave it out": self._method != "ml",
            "the link must be known; give link_shape=": design.estimates_shape,
            "select= and df= are not priors; leave them out, or give sp=": any(
                term.curve.select or term.curve.df is not None for term in design.penalties.terms
            ),
            "with group_weights, all weights must be whole numbers": design.random is not None
            and design.random.copies is not None
            and any(
                (own % 1).any() for own in (design.random.copies, design.random.repeats) if own is not None
            ),
        }
        for reason in (reason for reason, holds in reasons.items() if holds):
            raise InputError(f"This model has no Bayesian fit: {reason}.")


def _cautions(names: Array, table: Array, statistics: Array, walled: bool) -> list[str]:
    """`walled` says that the posterior ends where cumulative curves cross."""
    out, (chains, draws, _) = [], statistics.shape
    if divergent := int(statistics[..., 0].sum()):
        out.append(
            f"{divergent:,} of {chains * draws:,} draws followed a divergence, so part of the posterior may "
            "be missed. Raise target_accept, or use firmer priors."
            + " Steps to where the non-parallel curves cross count too, and do no harm."
            * walled
        )
    if (apart := ~(table[:, 0] <= _RHAT)).any():
        out.append(
            f"The chains disagree on {listing(names[apart], 4)} (R-hat up to {table[:, 0].max():.3f}), so "
            "the estimates are not reliable. Raise draws and tune."
        )
    if (few := ~(table[:, 1:].min(axis=1) >= _ESS_PER_CHAIN * chains)).any():
        deep = bool((statistics[..., 2] >= MAX_DEPTH).mean() > 0.1)
        out.append(
            f"{listing(names[few], 4)} has as few as {table[:, 1:].min():.0f} effective draws, too few for "
            "steady intervals. Raise draws."
            + " The sampler's paths are at their longest; centre the covariates."
            * deep
        )
    return out
