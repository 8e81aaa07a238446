"""The influence of each row or cluster on a fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from ordmod._messages import check_choice, listing
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.graphics.influence import plot_cases, plot_leverage
from ordmod.public.decorators import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {
    "cooks_distance": "Cook's distance",
    "likelihood_distance": "Likelihood distance",
    "leverage": "Leverage",
}
_MOST_PANELS = 24


@public
class Influence:
    """What deleting each case, a row or a cluster, does to a fit.

    Attributes
    ----------
    dfbeta, dfbetas : DataFrame
        The full estimates less those without the case, and the same in standard errors.
    cooks_distance : Series
        d'Hd / k, for that change d, the information H and k parameters.
    likelihood_distance : Series
        Twice the fall in the full log-likelihood at the estimates without the case. Unless the case was
        refitted and there is a likelihood, it is the approximation d'Hd. It is infinite if those estimates
        make the case impossible, as an "apt" link with a negative shape can.
    leverage : Series
        The case's share of the information, tr(H^-1 H_i); these add up to k.
    refitted : Series
        Whether the case was refitted, rather than given one step.
    finite : Series
        False where some estimate is infinite or undetermined without the case. Its changes are then NaN, and
        its distances infinite.
    """

    def __init__(
        self,
        dfbeta: pd.DataFrame,
        bse: pd.Series,
        measures: pd.DataFrame,
        shown: list[str],
        misfit: Callable[[], Array],
    ) -> None:
        self.dfbeta, self._bse, self._measures, self._shown, self._misfit = (
            dfbeta,
            bse,
            measures,
            shown,
            misfit,
        )
        self.cooks_distance, self.likelihood_distance = (
            measures["cooks_distance"],
            measures["likelihood_distance"],
        )
        self.leverage, self.refitted, self.finite = (
            measures["leverage"],
            measures["refitted"],
            measures["finite"],
        )

    @property
    def dfbetas(self) -> pd.DataFrame:
        """`dfbeta` in standard errors: how far each case moves each estimate."""
        return self.dfbeta / self._bse.to_numpy()

    def summary_frame(self) -> pd.DataFrame:
        """Every measure of influence in one table.

        Returns
        -------
        DataFrame
            A row for each case: its distances, leverage, ``refitted`` and ``finite``, then `dfbetas` in
            columns named ``dfb_`` and the parameter.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> table = fit.get_influence(by="judge").summary_frame()
        >>> table["cooks_distance"].nlargest(2).round(2).to_dict()
        {7: 0.31, 1: 0.26}
        """
        return pd.concat([self._measures, self.dfbetas.add_prefix("dfb_")], axis=1)

    def plot_index(
        self, measure: str = "cooks_distance", labels: int = 3, *, ax: "Axes | None" = None
    ) -> "Figure":
        """A measure for each case, naming the largest.

        A case whose label is a whole number stands at that number, and others stand in their order. An
        infinite value is an arrowhead above a break in the axis.

        Parameters
        ----------
        measure : str
            "cooks_distance", "likelihood_distance" or "leverage"; a parameter's name, for its `dfbetas`; or
            "dfbetas", for a panel for each parameter other than the coefficients of smooths.
        labels : int
            How many of the most influential cases to name.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> figure = fit.get_influence().plot_index("dfbetas")
        """
        check_choice("measure", measure, [*_MEASURES, "dfbetas", *self.dfbeta.columns])
        if measure in _MEASURES:
            return plot_cases({"": (self._measures[measure], _MEASURES[measure])}, labels, ax)
        names, scaled = self._shown if measure == "dfbetas" else [measure], self.dfbetas
        if len(names) > (_MOST_PANELS if ax is None else 1):
            raise InputError(
                f"There are too many parameters for this figure; name one of {listing(names)} as the measure."
            )
        return plot_cases({name: (scaled[name], "Change, in standard errors") for name in names}, labels, ax)

    def plot_influence(self, labels: int = 3, *, ax: "Axes | None" = None) -> "Figure":
        """Each case's residual against its leverage, with an area that shows its Cook's distance.

        Parameters
        ----------
        labels : int
            How many of the most influential cases to name.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> figure = fit.get_influence().plot_influence(labels=5)
        """
        return plot_leverage(self._measures.assign(residual=self._misfit()), labels, ax)

    def __repr__(self) -> str:
        worst = self._measures.sort_values("cooks_distance", ascending=False).head()
        return f"Influence of {len(self.dfbeta):,} cases; the largest by Cook's distance:\n{worst}"


def parametric_dfbetas(influence: Influence) -> pd.DataFrame:
    """`dfbetas` without the coefficients of smooths."""
    return influence.dfbetas[influence._shown]
