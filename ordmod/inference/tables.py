"""Labelled estimates: marginal effects, marginal means, and contrasts between those."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmod._display import (
    Caption,
)
from ordmod._messages import check_alpha, check_choice, read_alpha
from ordmod.core.rows import Array
from ordmod.exceptions import InputError, UnavailableError
from ordmod.inference.contrasts.multiplicity import ADJUSTMENTS, Families
from ordmod.inference.contrasts.plan import Plan, grouping_levels
from ordmod.inference.contrasts.ratios import TITLES, Quantity
from ordmod.inference.prediction import limits_frame, long_frame
from ordmod.inference.predictor import Predictor
from ordmod.inference.uncertainty import UNBOUNDED, Bounds, Draws, Estimates, Uncertainty
from ordmod.public.decorators import public
from ordmod.public.guesses import missing_item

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
        """Two-sided, against zero; against 1 for a ratio, and 0.5 for a ROC area or `prob_superiority`."""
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
            In place of a test, a posterior has ``prob_positive``, ``prob_above_half`` or ``prob_above_one``.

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
class Contrasts(EstimateTable):
    """Contrasts whose `pvalues` and intervals are adjusted, within each group of ``by`` and each level.

    A family has only the contrasts that can be estimated.
    """

    # The adjustment, the contrasts in a family, and the levels of the index that name them.
    _adjust, _size, _k_labels = "none", 1, 1

    @cached_property
    def _families(self) -> Families:
        return Families(self._known, self._uncertainty, self._size, self._adjust)

    def _adjusted(self, pvalues: Array) -> Array:
        return self._families.pvalues(pvalues)

    def _alpha_of_each(self, alpha: float) -> Any:
        return self._families.alpha_of_each(alpha)

    @property
    def _about_tests(self) -> str:
        columns = [] if self._columns is None else [self._columns.name]
        return self._families.about([*self._index.names[: -self._k_labels], *columns])


class Ratios(Contrasts):
    """Contrasts of logarithms, which are tested as such and shown as ratios."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.estimate = np.exp(self.estimate)
        self.se = self.estimate * self.se

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            lower, upper = np.exp(super()._limits(alpha))
        return lower, upper

    @property
    def _about_tests(self) -> str:
        return f"Tests, against 1, and limits are made on the log scale. {super()._about_tests}".strip()


@public
class ComparableTable(EstimateTable):
    """Estimates by the values of one or more variables, between which there are contrasts."""

    # The first levels of the index: those that are never compared, and those that an interaction lies within.
    _k_apart, _k_by = 0, 0
    _quantity: Quantity | None = None
    _rounding = 1e-11

    def contrast(
        self,
        method: Any = "pairwise",
        *,
        control: Any = None,
        adjust: str = "holm",
        by: Sequence[str] | str | None = None,
        interaction: Any = False,
        scale: str = "difference",
    ) -> Contrasts:
        """Comparisons between the values of the table's last variable, within each value of the others.

        Parameters
        ----------
        method : {"pairwise", "control", "consecutive", "poly"}, list or dict
            Each value less each later one; each less the `control`; each less the one before; orthogonal
            polynomials, up to degree 6; or named weights, as in ``{"trend": [-1, 0, 1]}`` or
            ``{"b vs a": {"b": 1, "a": -1}}``. Polynomials take numbers at their spacing, and other values as
            equally spaced. Their weights are whole numbers for equal steps, and otherwise have length 1.
        control : optional
            For "control", the value that the others are compared with; by default the first. A combination
            of several variables is a tuple. In an interaction it is a dict, by variable.
        adjust : {"holm", "tukey", "dunnett", "bonferroni", "sidak", "fdr_bh", "none"}
            For multiplicity. "tukey" is for all pairs. "dunnett" serves any contrasts, from the multivariate
            normal or t distribution with their correlations. A posterior has no tests for "holm" and
            "fdr_bh" to adjust, so they leave its credible limits as they are. The others raise each
            interval's level as they do for `fit`, so that a family's limits hold together.
        by : str or list of str, optional
            The variables of the table to compare within. All combinations of the others are compared, so
            ``by=[]`` compares every cell. Marginal effects of different variables are never compared.
        interaction : bool, list or dict
            True gives contrasts of contrasts, such as differences of differences, with `method` for each
            variable. A list or a dict, as in ``{"dose": "poly", "arm": "control"}``, gives each its own.
            Unless `by` says otherwise it takes the variables listed in `marginal_means`, or else all.
        scale : {"difference", "ratio", "odds_ratio"}
            Ratios are of probabilities or positive means. Odds ratios are of probabilities, or come from
            ``which="latent"`` or ``"linear"`` with a logit link. Both are tested on the log scale.

        Returns
        -------
        Contrasts
            With ``estimate``, ``se``, adjusted ``pvalues`` and ``summary_frame()``.

        References
        ----------
        Dunnett (1955), A multiple comparison procedure for comparing several treatments with a control,
        Journal of the American Statistical Association 50.

        Examples
        --------
        >>> ulcer = ordmod.datasets.load_ulcer()
        >>> fit = ordmod.cumlogit("size ~ drug", ulcer, subset="week == 4").fit()
        >>> fit.marginal_means("drug").contrast("control").estimate.round(2).to_dict()
        {'A2 - A1': -0.13, 'A3 - A1': -0.21}
        """
        check_choice("adjust", adjust, ADJUSTMENTS)
        check_choice("scale", scale, TITLES)
        uncertainty, ratios = self._uncertainty, scale != "difference"
        plan = self._plan(method, control, by, interaction, "/" if ratios else "-")
        if adjust == "tukey" and not plan.all_pairs:
            raise InputError(
                "adjust='tukey' is for pairwise contrasts of all values; use 'holm' or 'dunnett'."
            )
        if isinstance(uncertainty, Draws) and adjust in ("holm", "fdr_bh"):
            adjust = "none"
        quantity = self._quantity or Quantity.within(self._bounds)
        cells, why = (
            quantity.logarithms(self._estimates, uncertainty, scale) if ratios else (self._estimates, "")
        )
        found, null = plan.contrasts(cells, uncertainty, self._rounding), 0.0
        if ratios and isinstance(uncertainty, Draws):
            with np.errstate(invalid="ignore"):
                found, null = uncertainty.apply(np.exp, found), 1.0
        kind = Ratios if ratios and not null else Contrasts
        title = self._caption.title
        caption = replace(self._caption, title=f"{TITLES[scale]} the {title[:1].lower()}{title[1:]}").noting(
            *plan.notes, quantity.note if ratios else ""
        )
        why = f"{self._why_nan} {why}".strip()
        out = kind(found, self._predictor, plan.index, self._columns, UNBOUNDED, null, why, caption)
        out._adjust, out._size, out._k_labels = adjust, len(plan.weights), plan.k_labels
        return out

    def _plan(self, method: Any, control: Any, by: Any, interaction: Any, sign: str) -> Plan:
        if isinstance(interaction, np.bool_ | None):
            interaction = bool(interaction)
        default = self._index.nlevels - 1 if interaction is False else max(self._k_by, self._k_apart)
        within = grouping_levels(self._index, by, default, self._k_apart)
        return Plan.of(self._index, within, method, control, interaction, sign)


@public
class MarginalEffects(ComparableTable):
    """`margeff` and `margeff_se`, which are `estimate` and `se`, have a row by variable and any group."""

    # Slopes come from differences, which keep fewer digits.
    _k_apart, _rounding = 1, 1e-7

    @property
    def margeff(self) -> Any:
        """The effects, with a row for each variable: `estimate`, under statsmodels' name."""
        return self.estimate

    @property
    def margeff_se(self) -> Any:
        """Their standard errors: `se`, under statsmodels' name."""
        return self.se

    def _plan(self, method: Any, control: Any, by: Any, interaction: Any, sign: str) -> Plan:
        if self._index.nlevels == 1:
            raise InputError(
                "Each variable has one effect here, so there is nothing to compare. Give get_margeff groups "
                "with by=, or several values, as in at={'age': [30, 60]}."
            )
        return super()._plan(method, control, by, interaction, sign)


@public
class MarginalMeans(ComparableTable):
    """Means by the values of one or more variables, within those of any ``by``."""


def described(means: MarginalMeans, quantity: Quantity | None, k_variables: int) -> MarginalMeans:
    """The same `means`, of this `quantity`, whose index ends in `k_variables` that were listed together."""
    means._quantity = quantity
    means._k_by = means._index.nlevels - k_variables if k_variables > 1 else 0
    return means


def within_groups(index: pd.Index, names: list[str]) -> pd.Index:
    """`index` with its last level replaced by the `names` of contrasts."""
    if index.nlevels == 1:
        return pd.Index(names, name="contrast")
    groups = index.droplevel(-1).unique().to_frame(index=False)
    return pd.MultiIndex.from_frame(groups.merge(pd.DataFrame({"contrast": names}), how="cross"))
