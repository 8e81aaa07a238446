"""A random intercept whose distribution is estimated, as mass points (Agresti & Natarajan 2001, 4.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ordmod._messages import check_choice, generator, warn
from ordmod.core.mixed.discrete import outer_information
from ordmod.core.mixed.likelihood import MixedProblem
from ordmod.core.mixed.mass_points import MOST_POINTS, Candidate, MassPoints, search
from ordmod.core.mixed.structures import Covariances
from ordmod.core.rows import Array
from ordmod.core.scaling import Jacobian
from ordmod.core.solvers.quasi_newton import maximize_bfgs
from ordmod.design.build import Design
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import InputError, OrdmodWarning
from ordmod.fitting.progress import progress_bar
from ordmod.inference.robust import choose_mixed_covariance
from ordmod.models.discrete.base import DiscreteModel
from ordmod.models.discrete.fit import NonparametricFit, class_labels
from ordmod.models.discrete.fitting import fit_discrete
from ordmod.models.discrete.nonparametric_results import NonparametricResults
from ordmod.models.mixed.parameters import Standardised
from ordmod.models.stages import in_stages


@dataclass(frozen=True)
class _Parameters(Standardised):
    """Reported are the points and masses after the first, which those determine."""

    mixing: MassPoints

    def distribution(self, internal: Array) -> tuple[Array, Array]:
        """All the points and then all the masses, in the user's units, and their Jacobian."""
        psi, factor = internal[self.k_fixed :], self.scaling.factor(internal)
        (points, log_masses), (by_point, by_mass) = self.mixing.at(psi), self.mixing.slopes(psi)
        jacobian = np.zeros((2 * len(points), len(internal)))
        jacobian[:, self.k_fixed :] = np.vstack([factor * by_point, np.exp(log_masses)[:, None] * by_mass])
        jacobian[: self.mixing.finite, self.scaling.layout.delta] = np.outer(
            factor * points[: self.mixing.finite], self.scaling.log_factor_gradient
        )
        return np.r_[factor * points, np.exp(log_masses)], jacobian

    def to_user(self, internal: Array) -> tuple[Array, Jacobian, Array]:
        (values, jacobian), k = self.distribution(internal), self.k_fixed
        shown = np.r_[1 : self.mixing.finite, len(values) // 2 + 1 : len(values)]
        fixed = self.scaling.jacobian(internal[:k]).times(np.eye(k, len(internal)))
        return (
            np.r_[self.scaling.to_user(internal[:k]), values[shown]],
            Jacobian(np.vstack([fixed, jacobian[shown]])),
            np.zeros(len(internal), bool),
        )

    def to_internal(self, user: Array) -> Array:
        fixed, later = self.scaling.to_internal(user[: self.k_fixed]), self.mixing.finite - 1
        points, masses = np.split(user[self.k_fixed :], [later])
        with np.errstate(all="ignore"):
            first = 1 - masses.sum()
            return np.r_[
                fixed,
                (points + points @ masses[:later] / first) / self.scaling.factor(fixed),
                np.log(masses / first),
            ]


class NonparametricModel(DiscreteModel):
    """A mixed model built by `ordmod.ordinal` with ``mixing="nonparametric"``.

    The likelihood methods of a fit's own ``model`` take that fit's parameters.
    """

    _subject = "Nonparametric mixing"

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert design.random is not None
        plain = replace(design, random=replace(design.random, covariances=Covariances(())))
        vars(plain).update(
            {name: vars(design)[name] for name in ("nobs", "standard") if name in vars(design)}
        )
        super()._adopt(plain, spec)

    @in_stages
    def fit(  # type: ignore[override]
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 500,
        *,
        n_points: int | str | None = None,
        n_starts: int = 4,
        rng: Any = 0,
        tol: float = 1e-6,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        progress: bool | None = None,
    ) -> NonparametricResults:
        """Estimate the parameters, and the mass points of the random intercept.

        Parameters
        ----------
        method : {"newton"}
            The names of statsmodels' optimisers, such as "bfgs", give the same.
        n_points : int, "aic" or "bic", optional
            The number of points, or the criterion that chooses it; "bic" counts clusters. By default they
            are added until one more raises the log-likelihood by under 0.01.
        n_starts : int
            The random starts for each number of points, beside those where the likelihood most wants mass.
        rng : int or Generator
            For those starts. The default gives the same result each time.
        tol : float
            Stop once no standardised parameter would move by more than this.

        Returns
        -------
        NonparametricResults
            Its ``mixing`` has the points and their masses.

        References
        ----------
        Aitkin (1999), A general maximum likelihood analysis of variance components in generalized linear
        models, Biometrics 55.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> model = ordmod.cumlogit("size ~ week + (1 | patient)", ulcer, mixing="nonparametric")
        >>> model.fit(n_points=2).mixing["mass"].round(2).tolist()
        [0.85, 0.15]
        """
        check_choice("method", method, ("newton",))
        if isinstance(n_points, str):
            check_choice("n_points", n_points, ("aic", "bic"))
        elif n_points is not None and not (isinstance(n_points, Integral) and 1 <= n_points <= MOST_POINTS):
            raise InputError(
                f"n_points must be 'aic', 'bic' or a whole number from 1 to {MOST_POINTS}, not {n_points!r}."
            )
        if not isinstance(n_starts, Integral) or n_starts < 0:
            raise InputError(f"n_starts must be a whole number, zero or more, not {n_starts!r}.")
        if start_params is not None:
            raise InputError(
                "The mass points are found from several starts, so start_params does not apply; see n_starts."
            )
        controls, choice = (
            self._controls(None, maxiter, tol, progress),
            choose_mixed_covariance(self._design, cov_type, cov_kwds),
        )
        (fixed, separated), design = self._independent(controls), self._design
        unit = self._standardised.unit * design.nobs / design.sample.total_weight
        with progress_bar(progress, "Adding mass points") as tick:
            first = Candidate(replace(self._discrete(1), mixing=MassPoints(1)), fixed).climbed(200, tick)
            most = int(n_points) if isinstance(n_points, Integral) else MOST_POINTS
            found = search(first, most, n_starts, unit, maxiter, generator(rng), tick)
            sizes, k, llf = np.array([[len(own), len(own.params), unit * own.value] for own in found]).T
            bic = k * np.log(self._random.level_counts()[0]) - 2 * llf
            best = found[int({"aic": k - llf, "bic": bic}.get(str(n_points), -sizes).argmin())]
            best = replace(best.with_distribution(*best.distribution), steps=best.steps)
            path = maximize_bfgs(
                best.likelihood,
                best.params,
                outer_information(best.likelihood, best.params),
                maxiter,
                tol,
                tick,
            )
        path = path and replace(path, iterations=path.iterations + best.steps)
        if isinstance(n_points, Integral) and len(best) < n_points:
            warn(
                f"The likelihood is highest with {len(best)} mass points, fewer than n_points={n_points}.",
                OrdmodWarning,
            )
        mixing = best.likelihood.mixing
        assert isinstance(mixing, MassPoints)
        group, labels = self._random.factors[0].name, class_labels(mixing)
        names = [f"point({j}|{group})" for j in labels[1 : mixing.finite]] + [
            f"mass({j}|{group})" for j in labels[1:]
        ]
        model = self._with_design(design.with_extras(names))
        tried = np.column_stack([sizes, k, llf, bic])
        fit = fit_discrete(
            NonparametricFit, model, best.likelihood, path, separated, choice, "Or use fewer n_points.", tried
        )
        return NonparametricResults(model, fit)

    def _mixing(self, n_points: int = 0) -> MassPoints:
        names = self._design.extras
        ends = tuple(
            end for end in (-np.inf, np.inf) if any(name.startswith(f"mass({end}|") for name in names)
        )
        return MassPoints((len(names) - len(ends)) // 2 + 1, ends)

    def _parameters(self, scaling: Any) -> _Parameters:
        """Without the rows."""
        problem = MixedProblem(self._likelihood, self._random.clusters, self._random.covariances)
        return _Parameters(scaling, problem, 1.0, self._mixing())

    @cached_property
    def _standardised(self) -> _Parameters:
        own = Standardised.of(self._design, self._likelihood)
        return _Parameters(own.scaling, own.problem, own.unit, self._mixing())

    def _marginal(self, internal: Array, n_points: int | None) -> Any:
        if n_points not in (None, self._mixing().finite + len(self._mixing().ends)):
            raise InputError("These params have another number of mass points; leave n_points out.")
        return self._discrete(1)
