"""The results of a fit with nonparametric mixing."""

from typing import Any

import numpy as np
import pandas as pd

from ordmod.models.discrete import state
from ordmod.models.discrete.fit import NonparametricFit
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.saving import estimated
from ordmod.report.document import Section, format_estimates


class NonparametricResults(
    OrdinalMixedResults, stored=estimated("nonparametric", NonparametricFit, state.describe, state.restore)
):
    """A fit with nonparametric mixing. It has the members of `OrdinalMixedResults` that need no normality.

    `params` ends with the points and masses after the first; `mixing` has them all. Errors and tests take
    their number, `n_points`, as given. Conditional predictions average over each cluster's classes.
    A cluster's random effect is its posterior mean, which is infinite if it may be of a class at infinity;
    `cov_re` leaves such classes out.
    """

    _fit: Any

    @property
    def mixing(self) -> pd.DataFrame:
        """A row for each class, from the lowest, with ``point``, ``point_se``, ``mass`` and ``mass_se``."""
        values, jacobian = self.model._parameters(self._fit.scaling).distribution(self._fit.predictor.params)
        errors = np.sqrt((jacobian @ self._fit.predictor.covariance.matrix * jacobian).sum(axis=1).clip(0))
        errors[np.isinf(values) | np.isnan(self._fit.errors[self._fit.k_fixed :]).any()] = np.nan
        (points, masses), (point_se, mass_se) = values.reshape(2, -1), errors.reshape(2, -1)
        frame = pd.DataFrame(
            {"point": points, "point_se": point_se, "mass": masses, "mass_se": mass_se}, self._fit.classes
        )
        return frame.iloc[np.argsort(points)]

    @property
    def class_probabilities(self) -> pd.DataFrame:
        """Each cluster's posterior probability of each class of `mixing`."""
        return pd.DataFrame(self._fit.shares, self._random.factors[0].levels, self._fit.classes)[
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
