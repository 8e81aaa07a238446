"""What the results of all marginal models share: the clusters, and the picture of their association."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod.core.marginal.lorelogram import common_log_odds
from ordmod.core.rows import Array
from ordmod.design.kinds.pairs import Pairs
from ordmod.exceptions import InputError
from ordmod.graphics.association import plot_lorelogram
from ordmod.models.marginal.fit import ClusteredFit
from ordmod.models.results import EstimatedResults
from ordmod.report.document import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More distinct lags than the first are grouped into the second number of classes.
_MOST_LAGS, _LAG_CLASSES = 30, 12
# A summary leaves a longer list of association parameters to the association's own.
_MOST_SHOWN = 12
_FEWER_ROWS = "To see the association, fit a sample of each cluster's rows, without weights=."


class ClusteredResults(EstimatedResults):
    _fit: ClusteredFit

    def __init__(self, model: Any, fit: ClusteredFit) -> None:
        super().__init__(model, fit)
        self.association = fit.association

    @property
    def n_groups(self) -> float:
        """The number of clusters, with `group_weights` added up."""
        return self.model._panel.n_clusters

    def association_frame(self) -> pd.DataFrame:
        """Whether the fitted association matches the data: the numbers that `plot_association` draws.

        Both are measured by log global odds ratios, common to all cuts and adjusted for the fitted margins,
        so they can be compared whatever the association.

        Returns
        -------
        DataFrame
            The count of ``pairs``, and the ``empirical`` and ``fitted`` values. Rows are lags; or pairs of
            times, if those are words.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> model = ordmod.cumlogit("severity ~ occasion", insomnia, groups="subject", association="global")
        >>> model.fit().association_frame().iloc[0].round(1).to_dict()
        {'pairs': 239.0, 'empirical': 1.6, 'fitted': 1.7}
        """
        self._design.require_exact("The empirical association")
        panel, (equations, params) = self.model._panel, self._fit.pair_model()
        if panel.name is None or panel.sizes.max() <= 1:
            raise InputError(
                "There is no association to show: it needs groups=, and clusters of several rows."
            )
        grouped = equations.grouped if panel.paired else panel.arrange(True, remedy=_FEWER_ROWS)
        pairs = Pairs(panel, grouped, self._design.response.cuts, _FEWER_ROWS)
        if panel.times is None or (panel.times.values is None and not pairs.regular):
            sets, index = np.zeros(len(pairs), np.intp), pd.Index(["all"], name="pair")
        elif panel.times.values is None:
            sets, index = pairs.kinds, pd.Index(pairs.labels("The plot"), name="pair")
        else:
            sets, index = _lag_classes(pairs)
        log_odds = common_log_odds(replace(equations, grouped=pairs.grouped), params, sets)
        counts = np.bincount(sets, pairs.grouped.copies[pairs.grouped.pair_units])
        frame = pd.DataFrame({"pairs": counts, "empirical": log_odds[0], "fitted": log_odds[1]}, index)
        return captioned(frame, "Log global odds ratios within clusters, adjusted for the fitted margins")

    def plot_association(self, *, ax: "Axes | None" = None) -> "Figure":
        """Empirical and fitted log odds ratios against the lag; see `association_frame`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> model = ordmod.cumlogit("size ~ week", ulcer, groups="patient", time="week", association="global")
        >>> figure = model.fit().plot_association()
        """
        times = self.model._panel.times
        return plot_lorelogram(
            self.association_frame(), self.association._described.title, times and times.name, ax
        )

    def _cluster_facts(self) -> list[tuple[str, str]]:
        panel, described = self.model._panel, self.association._described
        if panel.name is None:
            return []
        low, high = panel.sizes.min(), panel.sizes.max()
        sizes = f"{low:,.12g} to {high:,.12g}" if high > low else f"{low:,.12g}"
        text = f"{self.n_groups:,.12g} of {panel.name}, of size {sizes}" + (
            f", by {panel.times.name}" if panel.times else ""
        )
        many = len(self.association._parametric) > _MOST_SHOWN
        more = f"; see .association.summary() for its {len(described.names):,} parameters" if many else ""
        return [("Clusters", text), ("Association", described.title + more)]

    def _sections(self, alpha: float) -> list[Section]:
        return [*super()._sections(alpha), *self.association._sections(alpha, _MOST_SHOWN)]

    def _notes(self) -> list[str]:
        averaged = self.model._panel.name is not None and bool(self._design.coefficients)
        own = ["Effects are population-averaged, not cluster-specific."] if averaged else []
        return [*super()._notes(), *own, *self.association._notes]


def _lag_classes(pairs: Pairs) -> tuple[Array, pd.Index]:
    lags = pairs.lags("The plot")
    distinct, sets = np.unique(lags, return_inverse=True)
    if len(distinct) > _MOST_LAGS:
        edges = np.quantile(lags, np.arange(1, _LAG_CLASSES) / _LAG_CLASSES)
        sets = np.unique(np.searchsorted(edges, lags), return_inverse=True)[1]
        distinct = np.bincount(sets, lags * pairs.weights) / np.bincount(sets, pairs.weights)
    return sets, pd.Index(distinct, name="lag")
