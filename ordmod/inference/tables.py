"""Labelled estimates: marginal effects, marginal means, and contrasts between those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ordmod._display import (
    Caption,
)
from ordmod._messages import as_floats, check_alpha, check_choice, count, listing, read_alpha
from ordmod.core.reference import two_sided
from ordmod.core.rows import Array
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.prediction import limits_frame, long_frame
from ordmod.inference.predictor import Predictor
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, Draws, Estimates, Uncertainty
from ordmod.inference.wald import adjusted_pvalues
from ordmod.public.decorators import public
from ordmod.public.guesses import missing_item

_ADJUSTMENTS = {
    "holm": "p-values are adjusted by Holm's method, and limits by Bonferroni's",
    "tukey": "p-values and limits are adjusted by Tukey's method",
    "bonferroni": "p-values and limits are adjusted by Bonferroni's method",
    "sidak": "p-values and limits are adjusted by Sidak's method",
    "fdr_bh": "p-values are adjusted for the false discovery rate (Benjamini-Hochberg); limits are not",
    "none": "",
}
_UNTITLED = Caption()


@public
class EstimateTable:
    """Estimates with delta-method errors; or a posterior's means, standard deviations and credible limits.

    Attributes
    ----------
    estimate, se : Series or DataFrame
        A frame has a column for each level of the response.
    """

    _why_nan, _caption = "", _UNTITLED
    __getitem__ = missing_item

    def __init__(
        self,
        estimates: Estimates,
        predictor: Predictor,
        index: pd.Index,
        columns: pd.Index | None,
        bounds: Bounds = UNBOUNDED,
        null: float | None = 0.0,
        why_nan: str = "",
        caption: Caption = _UNTITLED,
    ) -> None:
        self._estimates, self._predictor, self._bounds, self._null = estimates, predictor, bounds, null
        self._index, self._columns, self._why_nan, self._caption = index, columns, why_nan, caption
        known = self._known
        self.estimate, self.se = self._labelled(known.values), self._labelled(self._uncertainty.se(known))

    @property
    def _uncertainty(self) -> Uncertainty:
        return self._predictor.uncertainty

    @property
    def _known(self) -> Estimates:
        return self._uncertainty.estimable(self._estimates)

    def _labelled(self, values: Array) -> Any:
        return (
            pd.Series(values[:, 0], self._index)
            if self._columns is None
            else pd.DataFrame(values, self._index, self._columns)
        )

    @property
    def pvalues(self) -> Any:
        """Two-sided, against zero; for an area under a ROC curve or a chance of superiority, against 0.5."""
        if self._null is None:
            raise UnavailableError("These estimates have no natural null value; test contrasts between them.")
        return self._labelled(self._adjusted(self._uncertainty.pvalue(self._known, self._null)))

    def _adjusted(self, pvalues: Array) -> Array:
        return pvalues

    def _alpha_of_each(self, alpha: float) -> Any:
        return alpha

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        check_alpha(alpha)
        return self._uncertainty.interval(self._known, self._alpha_of_each(alpha), self._bounds)

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Confidence intervals for the estimates, or a posterior's credible ones.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, each over the levels if there are several.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> fit.marginal_means("temp").conf_int().loc["warm"].round(2).to_dict()
        {'lower': 3.18, 'upper': 3.76}
        """
        alpha = read_alpha(alpha, level)
        return self._caption_at(alpha).on(limits_frame(self.estimate, self._limits(alpha)))

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The estimates, with their errors, intervals and any tests, in one long table.

        Returns
        -------
        DataFrame
            A row for each: ``estimate``, ``se``, any ``z`` or ``t`` and ``pvalue``, ``lower`` and ``upper``.
            In place of a test, a posterior has ``prob_positive``, or ``prob_above_half``.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> fit.marginal_means("temp").summary_frame().loc["warm"].round(2).to_dict()
        {'estimate': 3.48, 'se': 0.15, 'lower': 3.18, 'upper': 3.76}
        """
        alpha = read_alpha(alpha, level)
        table = self._uncertainty.columns(self._known, self._limits(alpha), self._null)
        if "pvalue" in table:
            table["pvalue"] = self._adjusted(table["pvalue"])
        frame = long_frame(self.estimate, {"estimate": self.estimate, "se": self.se} | table)
        return self._caption_at(alpha).on(frame)

    summary = summary_frame

    def _caption_at(self, alpha: float) -> Caption:
        why_nan = self._why_nan if np.isnan(self.estimate.to_numpy()).any() else ""
        return self._caption.noting(self._uncertainty.about_limits(alpha), self._about_tests, why_nan)

    @property
    def _about_tests(self) -> str:
        tested = self._null and not isinstance(self._uncertainty, Draws)
        return f"The tests are against {self._null:g}." if tested else ""

    def __repr__(self) -> str:
        return self._caption_at(0.05).text(self.summary_frame(), float_format="{:.4g}".format, max_rows=80)

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()


@public
class MarginalEffects(EstimateTable):
    """`margeff` and `margeff_se`, which are `estimate` and `se`, have a row for each variable."""

    @property
    def margeff(self) -> Any:
        """The effects, with a row for each variable: `estimate`, under statsmodels' name."""
        return self.estimate

    @property
    def margeff_se(self) -> Any:
        """Their standard errors: `se`, under statsmodels' name."""
        return self.se


@public
class Contrasts(EstimateTable):
    """Contrasts whose `pvalues` and intervals are adjusted, within each group of ``by`` and each level.

    A family has only the contrasts that can be estimated.
    """

    _adjust, _size = "none", 1

    @property
    def _family_sizes(self) -> Array:
        """That of each contrast's family, shaped as the estimates."""
        known = np.isfinite(self.estimate.to_numpy()).reshape(len(self._index) // self._size, self._size, -1)
        return known.sum(axis=1).clip(1).repeat(self._size, axis=0)

    def _adjusted(self, pvalues: Array) -> Array:
        if self._adjust == "tukey":
            z = np.abs(self.estimate / self.se.where(self.se > 0)).to_numpy().reshape(pvalues.shape)
            return stats.studentized_range.sf(
                z * 2**0.5, _means_behind(self._family_sizes), self._uncertainty.df_of(self._known)
            )
        families = pvalues.reshape(-1, self._size, pvalues.shape[1])
        if self._adjust != "none":
            families = np.apply_along_axis(adjusted_pvalues, 1, families, self._adjust)
        return families.reshape(pvalues.shape)

    def _alpha_of_each(self, alpha: float) -> Any:
        """Holm's tests go with Bonferroni's intervals. "fdr_bh" has none of its own."""
        sizes = self._family_sizes
        if self._adjust == "tukey":
            each = np.broadcast_to(self._uncertainty.df_of(self._known), sizes.shape)
            (distinct, df), place = np.unique([sizes.ravel(), each.ravel()], return_inverse=True, axis=1)
            ranges = stats.studentized_range.isf(alpha, _means_behind(distinct), df)
            return two_sided(ranges / 2**0.5, df)[place].reshape(sizes.shape)
        if self._adjust == "sidak":
            return 1 - (1 - alpha) ** (1 / sizes)
        return alpha / sizes if self._adjust in ("holm", "bonferroni") else alpha

    @property
    def _about_tests(self) -> str:
        if self._size == 1:
            return ""
        if isinstance(self._uncertainty, Draws):
            scope = "each contrast alone" if self._adjust == "none" else f"a family together ({self._adjust})"
            return f"The limits hold for {scope}."
        if self._adjust == "none":
            return "Neither p-values nor limits are adjusted for multiplicity."
        sizes = self._family_sizes
        family = ("" if sizes.min() == sizes.max() else "up to ") + count(int(sizes.max()), "contrast")
        groups = [*self._index.names[:-1], *([] if self._columns is None else [self._columns.name])]
        within = f" at each value of {' and '.join(map(str, groups))}" if groups else ""
        return f"For {family}{within}, {_ADJUSTMENTS[self._adjust]}."


def _means_behind(pairs: Array) -> Array:
    """The k with k (k - 1) / 2 = `pairs`."""
    return (1 + np.sqrt(1 + 8 * pairs)) / 2


@public
class MarginalMeans(EstimateTable):
    """Means by the values of a variable, within those of any ``by``."""

    def contrast(self, method: Any = "pairwise", *, control: Any = None, adjust: str = "holm") -> Contrasts:
        """Differences between the means, within each group of ``by``.

        Parameters
        ----------
        method : {"pairwise", "control"}, list or dict
            Each value less each later one; each less the `control`, by default the first; or named weights,
            as in ``{"trend": [-1, 0, 1]}`` or ``{"b vs a": {"b": 1, "a": -1}}``.
        control : optional
            For "control", the value that the others are compared with.
        adjust : {"holm", "tukey", "bonferroni", "sidak", "fdr_bh", "none"}
            For multiplicity. "tukey" is for pairwise contrasts. A posterior has no tests for "holm" and
            "fdr_bh" to adjust, so they leave its credible limits as they are. The other three raise each
            interval's level as they do for `fit`, so that a family's limits hold together.

        Returns
        -------
        Contrasts
            With ``estimate``, ``se``, adjusted ``pvalues`` and ``summary_frame()``.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.cumlogit("size ~ drug", ulcer, subset="week == 4").fit()
        >>> fit.marginal_means("drug").contrast("control").estimate.round(2).to_dict()
        {'A2 - A1': -0.13, 'A3 - A1': -0.21}
        """
        check_choice("adjust", adjust, _ADJUSTMENTS)
        if adjust == "tukey" and str(method) != "pairwise":
            raise InputError("adjust='tukey' is for pairwise contrasts; use 'holm'.")
        if isinstance(self._uncertainty, Draws) and adjust in ("holm", "fdr_bh"):
            adjust = "none"
        levels = list(self._index.get_level_values(-1).unique())
        weights = _contrast_weights(method, levels, control)
        matrix = np.kron(np.eye(len(self._index) // len(levels)), np.array(list(weights.values())))
        found = self._estimates.combined(matrix)
        # Means that the model makes equal differ only by rounding, which is not to be tested.
        k = self._uncertainty.width
        own, whole = (np.abs(e.gradient[..., :k]) for e in (found, self._estimates))
        equal = own.max(axis=-1) < 1e-11 * np.nan_to_num(whole).max(axis=(0, -1))
        found.gradient[equal, :k] = 0
        found.values[equal & (np.abs(found.values) < 1e-11)] = 0
        index = within_groups(self._index, list(weights))
        title = self._caption.title
        caption = replace(self._caption, title=f"Contrasts of the {title[:1].lower()}{title[1:]}")
        if not isinstance(method, str):
            given = (f"{name} ({', '.join(f'{w:.4g}' for w in own)})" for name, own in weights.items())
            caption = caption.noting(f"Weights of {listing(levels, 12)}: {'; '.join(given)}.")
        out = Contrasts(found, self._predictor, index, self._columns, why_nan=self._why_nan, caption=caption)
        out._adjust, out._size = adjust, len(weights)
        return out


def joined_table(
    tables: Sequence[EstimateTable], join: Callable[[list[Estimates]], Estimates], predictor: Predictor
) -> EstimateTable:
    """The first of some like `tables`, with the estimates that `join` makes of all for this `predictor`."""
    own, estimates = tables[0], join([table._estimates for table in tables])
    return type(own)(
        estimates, predictor, own._index, own._columns, own._bounds, own._null, own._why_nan, own._caption
    )


def within_groups(index: pd.Index, names: list[str]) -> pd.Index:
    """`index` with its last level replaced by the `names` of contrasts."""
    if index.nlevels == 1:
        return pd.Index(names, name="contrast")
    groups = index.droplevel(-1).unique().to_frame(index=False)
    return pd.MultiIndex.from_frame(groups.merge(pd.DataFrame({"contrast": names}), how="cross"))


def _contrast_weights(method: Any, levels: list[Any], control: Any) -> dict[str, Array]:
    unit = np.eye(len(levels))
    if len(levels) < 2:
        raise InputError("A contrast needs at least two values of the variable.")
    if isinstance(method, list | tuple | np.ndarray | pd.Series):
        method = {"custom": method.to_dict() if isinstance(method, pd.Series) else method}
    if control is not None and (method != "control" or control not in levels):
        raise InputError(f"control applies to method='control', and must be one of {listing(levels, 12)}.")
    if not isinstance(method, Mapping):
        check_choice("method", method, ("pairwise", "control"))
        base = 0 if control is None else levels.index(control)
        pairs = (
            combinations(range(len(levels)), 2)
            if method == "pairwise"
            else ((j, base) for j in range(len(levels)) if j != base)
        )
        return {f"{levels[a]} - {levels[b]}": unit[a] - unit[b] for a, b in pairs}
    out = {}
    for name, given in method.items():
        labelled = isinstance(given, Mapping)
        out[str(name)] = own = as_floats([given.get(level, 0) for level in levels] if labelled else given)
        if (
            own.shape != (len(levels),)
            or not np.isfinite(own).all()
            or (labelled and not set(given) <= set(levels))
        ):
            raise InputError(
                f"The contrast {name!r} needs a weight for each of {listing(levels, 12)}, in a list or a "
                "dict."
            )
    if not out:
        raise InputError("Name at least one contrast.")
    return out
