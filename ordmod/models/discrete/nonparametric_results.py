"""The results of a fit with nonparametric mixing."""

from typing import NoReturn

import numpy as np
import pandas as pd

from ordmod.core.mixed.mass_points import MassPoints
from ordmod.core.rows import Array
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.intervals import interval_within
from ordmod.models.discrete import state
from ordmod.models.discrete.base import DiscreteResults
from ordmod.models.results import BaseResults
from ordmod.report.document import Section, format_estimates
from ordmod.storage.fits import estimated


class NonparametricResults(DiscreteResults, stored=estimated("nonparametric", state.describe, state.restore)):
    """A fit with nonparametric mixing. It has the members of `OrdinalMixedResults` that need no normality.

    `params` ends with the points and masses after the first; `mixing` has them all. Errors and tests take
    their number, `n_points`, as given. Conditional predictions average over each cluster's classes.
    """

    @property
    def mixing(self) -> pd.DataFrame:
        """A row for each class, from the lowest, with ``point``, ``point_se``, ``mass`` and ``mass_se``."""
        values, jacobian = self.model._parameters(self._fit.scaling).distribution(self._fit.predictor.params)
        errors = np.sqrt((jacobian @ self._fit.predictor.covariance.matrix * jacobian).sum(axis=1).clip(0))
        errors[np.isinf(values) | np.isnan(self._errors[self._k_fixed :]).any()] = np.nan
        (points, masses), (point_se, mass_se) = values.reshape(2, -1), errors.reshape(2, -1)
        frame = pd.DataFrame(
            {"point": points, "point_se": point_se, "mass": masses, "mass_se": mass_se}, self._classes
        )
        return frame.iloc[np.argsort(points)]

    @property
    def class_probabilities(self) -> pd.DataFrame:
        """Each cluster's posterior probability of each class of `mixing`."""
        return pd.DataFrame(self._fit.shares, self._random.factors[0].levels, self._classes)[
            self.mixing.index
        ]

    @property
    def search(self) -> pd.DataFrame:
        """By number of points, the ``llf``, ``aic`` and ``cluster_bic`` of the best fit that was found.

        That criterion counts the clusters, where the fit's `bic` counts the rows.
        """
        points, k, llf = self._fit.search[:, :3].T
        table = {"llf": llf, "aic": 2 * (k - llf), "cluster_bic": self._fit.search[:, 3]}
        return pd.DataFrame(table, pd.Index(points.astype(int), name="n_points"))

    @property
    def _classes(self) -> pd.Index:
        return pd.Index(class_labels(self._fit.predictor.mixing), name="class")

    def _intercept_deviations(self, method: str) -> NoReturn:
        raise UnavailableError(
            f"{method}() needs normal random effects; use cov_re, or predict(effects='marginal')."
        )

    def _range(self, position: int) -> tuple[float, float]:
        return (
            (0, 1) if position >= self._k_fixed + self._fit.predictor.mixing.finite - 1 else (-np.inf, np.inf)
        )

    def _limits(self, alpha: float) -> Array:
        limits = super()._limits(alpha)
        for j in range(self._k_fixed, len(limits)):
            limits[j] = interval_within(
                self._fit.params[j], self._errors[j], alpha, *self._range(j), df=self._df
            )
        return limits

    def _check_contains(self, small: BaseResults) -> None:
        if small._design.extras != self._design.extras or type(small) is not type(self):
            if not isinstance(small, NonparametricResults):
                first = "Give both the same mixing and n_points, test"
            elif len(small._classes) != len(self._classes):
                first = "Give both the same n_points, test"
            else:
                first = "Here a mass point is infinite in only one of them. Test"
            raise InputError(
                f"Fits that differ in their mixing distribution have no chi-square test. {first} terms by "
                "the larger fit's anova(), or compare their AIC."
            )

    def _title(self) -> str:
        return f"{super()._title()}, with nonparametric mixing"

    def _integration(self) -> tuple[str, str]:
        (variance,) = self.cov_re.values()
        return (
            "Mixing",
            f"{self.n_points} mass points; the finite ones have mean 0 and sd "
            f"{variance.iloc[0, 0] ** 0.5:.4g}",
        )

    def _random_sections(self, alpha: float) -> list[Section]:
        cells = [
            [
                *format_estimates([point, point_se], point_se),
                "",
                "",
                *format_estimates([mass, mass_se], mass_se),
            ]
            for point, point_se, mass, mass_se in self.mixing.to_numpy()
        ]
        return [Section("Mass points", self.mixing, ["point", "std err", "", "", "mass", "std err"], cells)]

    def _notes(self) -> list[str]:
        return [*super()._notes(), "Errors take the number of mass points as known."]


def class_labels(mixing: MassPoints) -> list[str]:
    return [*map(str, range(1, mixing.finite + 1)), *map(str, mixing.ends)]
