"""The ROC curves of a fit, their areas, and comparisons between those."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmod._display import Caption
from ordmod._messages import as_floats, listing, read_alpha, read_settings, warn
from ordmod.core.rows import Array, ModelMatrices
from ordmod.design.reference_grid import Inputs, settings_text
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.graphics.roc import plot_roc
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.roc import Classes
from ordmod.inference.tables import Contrasts, MarginalMeans
from ordmod.inference.uncertainty import Estimates
from ordmod.inference.wald import wald_statistic
from ordmod.postfit.answers.effects import values_of
from ordmod.public.decorators import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = np.r_[0, special.expit(np.linspace(-9, 9, 199)), 1]


@public
class ROC:
    """What a fit's ``roc`` method returns.

    Attributes
    ----------
    auc, auc_se : float or Series
        The area under the curve and its standard error; with ``by``, one for each group.
    """

    def __init__(
        self,
        fit: Fit,
        disease: str,
        at: Mapping[str, Any] | None,
        by: Sequence[str] | str | None,
        positive: Any,
    ) -> None:
        _check_model(fit)
        self._fit, self._inputs, self._disease = fit, Inputs(fit.design), disease
        self._classes = _two_classes(self._inputs, disease, positive)
        settings = read_settings(at)
        names = [] if by is None else [by] if isinstance(by, str) else list(by)
        names = list(dict.fromkeys([*names, *(name for name, value in settings.items() if np.ndim(value))]))
        for name in names:
            self._inputs.check("by", name)
        if disease in (*names, *settings):
            raise InputError(f"{disease!r} takes both its values on a curve, so leave it out of at and by.")
        axes = [values_of(self._inputs, name, settings.pop(name, None)) for name in names]
        self._cells = [settings | dict(zip(names, cell, strict=True)) for cell in product(*axes)]
        self._curves, self._grouped = list(map(self._as_classes, self._cells)), bool(names)
        if not all(np.allclose(c.healthy.nonparallel, c.diseased.nonparallel) for c in self._curves):
            raise InputError(
                f"{disease!r} has non-parallel effects, so no one latent curve passes through its cuts. Use "
                f"scale='~ {disease}' instead."
            )
        index = (
            pd.MultiIndex.from_product(axes, names=names)
            if len(names) > 1
            else pd.Index(axes[0], name=names[0])
            if names
            else pd.Index(["auc"])
        )
        self._estimates = areas = Estimates.stack([curve.area() for curve in self._curves])
        # An area that the model fixes at a half differs from it only by rounding, which is not to be tested.
        even = (np.abs(areas.gradient).max(axis=-1) < 1e-9) & (np.abs(areas.values - 0.5) < 1e-7)
        areas.values[even], areas.gradient[even] = 0.5, 0
        caption = Caption("Area under the ROC curve").noting(
            f"Held at {settings_text(settings)}." if settings else "", fit.about_covariance
        )
        self._areas = MarginalMeans(areas, fit.predictor, index, None, (0, 1), 0.5, caption=caption)
        if positive is None and isinstance(self._classes[1], str) and (areas.values < 0.5).all():
            warn(
                f"The area is under a half, with {self._classes[1]!r} taken as diseased and higher levels as "
                f"a sign of it. If {self._classes[0]!r} is the diseased class, give "
                f"positive={self._classes[0]!r}."
            )
        self.auc, self.auc_se = (
            own if names else float(own.iloc[0]) for own in (self._areas.estimate, self._areas.se)
        )

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Each area with its error, its test against one half, and an interval within 0 and 1.

        Returns
        -------
        DataFrame
            A row for each curve: ``estimate``, ``se``, ``z`` or ``t``, ``pvalue``, ``lower`` and ``upper``. A
            posterior has ``prob_above_half`` in place of the test.

        Examples
        --------
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> fit = ordmod.cumprobit("improved ~ treated", arthritis).fit()
        >>> fit.roc("treated").summary_frame().iloc[0][["lower", "upper"]].round(2).tolist()
        [0.62, 0.85]
        """
        alpha = read_alpha(alpha, level)
        return self._areas.summary_frame(alpha)

    def test_equal(self, *others: "ROC") -> ChiSquareTest:
        """Wald's test that all the areas, and those of `others` from the same fit, are equal.

        Parameters
        ----------
        *others : ROC
            Further curves from the same fit.

        Returns
        -------
        ChiSquareTest

        Examples
        --------
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> fit = ordmod.cumprobit("improved ~ treated * female", arthritis).fit()
        >>> round(fit.roc("treated", by="female").test_equal().pvalue, 2)
        0.7
        """
        self._fit.require(Need.OPTIMUM, "test_equal", "Use contrast(), after roc(by=).")
        if not all(isinstance(other, ROC) and other._fit is self._fit for other in others):
            raise InputError("Areas are compared within one fit, which gives their covariance; use roc(by=).")
        own = [roc._estimates for roc in (self, *others)]
        values, gradient = (
            np.concatenate([getattr(e, part) for e in own])[:, 0] for part in ("values", "gradient")
        )
        if len(values) < 2:
            raise InputError("There is one area; get several with by=, or give another curve of the fit.")
        covariance, steps = self._fit.predictor.covariance, np.diff(gradient, axis=0)
        assert covariance is not None
        steps[np.abs(steps) < 1e-9 * np.abs(gradient).max()] = 0
        if not steps.any():
            raise InputError(
                f"The model makes these areas equal; let them differ by interactions with {self._disease!r}."
            )
        matrix = steps[:, :-1] @ covariance.times(steps[:, :-1].T) + np.outer(steps[:, -1], steps[:, -1])
        return ChiSquareTest("Equal areas: Wald", *wald_statistic(np.diff(values), matrix, quiet=True)).as_f(
            self._fit.df
        )

    def contrast(
        self,
        method: Any = "pairwise",
        *,
        control: Any = None,
        adjust: str = "holm",
        by: Any = None,
        interaction: Any = False,
    ) -> Contrasts:
        """Differences between the areas along the last of ``by``, as for marginal means.

        Parameters
        ----------
        method : {"pairwise", "control", "consecutive", "poly"}, list or dict
            Which differences, as in `MarginalMeans.contrast`.
        control : optional
            For "control", the value that the others are compared with; by default the first.
        adjust : {"holm", "tukey", "dunnett", "bonferroni", "sidak", "fdr_bh", "none"}
            The adjustment for multiplicity.
        by : str or list of str, optional
            The variables to compare within; ``[]`` compares all the areas.
        interaction : bool, list or dict
            True gives differences of differences, as in `MarginalMeans.contrast`.

        Returns
        -------
        Contrasts
            With ``estimate``, ``se``, ``pvalues`` and ``summary_frame()``.

        Examples
        --------
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> fit = ordmod.cumprobit("improved ~ treated * female", arthritis).fit()
        >>> fit.roc("treated", by="female").contrast().estimate.round(2).tolist()
        [0.05]
        """
        return self._areas.contrast(method, control=control, adjust=adjust, by=by, interaction=interaction)

    def curve(self, fpr: Any = None) -> pd.DataFrame:
        """The fitted curve: the true positive rate at each false positive rate.

        Parameters
        ----------
        fpr : float or array_like, optional
            False positive rates, from 0 to 1. By default, a grid.

        Returns
        -------
        DataFrame
            The columns ``fpr`` and ``tpr``, for each curve.

        Examples
        --------
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> fit = ordmod.cumprobit("improved ~ treated", arthritis).fit()
        >>> fit.roc("treated").curve([0.1, 0.2])["tpr"].round(2).tolist()
        [0.38, 0.55]
        """
        rates = _GRID if fpr is None else np.ravel(as_floats(fpr))
        if not ((rates >= 0) & (rates <= 1)).all():
            raise InputError(f"fpr must lie between 0 and 1, unlike {fpr!r}.")
        return self._stacked([_frame(rates, curve.sensitivity(rates)) for curve in self._curves])

    def empirical(self) -> pd.DataFrame:
        """The observed ``fpr`` and ``tpr`` above each cut, in the rows whose factors match the curve's.

        The curve compares cases that have the same covariates, so if these rows differ in any, the rates are
        adjusted to do likewise. Each row is then read at the cut whose fitted false positive rate is nearest
        to the point's, and the model makes up the difference that remains.

        Returns
        -------
        DataFrame
            The columns ``fpr`` and ``tpr``, for each curve.

        Examples
        --------
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> fit = ordmod.cumprobit("improved ~ treated", arthritis).fit()
        >>> fit.roc("treated").empirical()["tpr"].round(2).tolist()
        [0.68, 0.51]
        """
        self._fit.design.require_exact("An empirical ROC curve")
        return self._stacked(list(map(self._points, self._cells, self._curves)))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The fitted curves, over their `empirical` points, with their areas in the legend.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> fit = ordmod.cumprobit("rating ~ temp", ordmod.datasets.load_wine()).fit()
        >>> figure = fit.roc("temp").plot()
        """
        curves = {}
        for (key, area), curve, cell in zip(
            self._areas.estimate.items(), self._curves, self._cells, strict=True
        ):
            name = ", ".join(map(str, key if isinstance(key, tuple) else [key])) + ": "
            fitted = _frame(_GRID, curve.sensitivity(_GRID))
            curves[f"{name if self._grouped else ''}area {area:.3f}"] = (
                fitted,
                fitted[:0] if self._fit.design.censored else self._points(cell, curve),
            )
        return plot_roc(curves, self._title, ax)

    def __repr__(self) -> str:
        return f"{self._title}\n{self._areas!r}"

    @property
    def _title(self) -> str:
        title = f"ROC for {self._disease}: {self._classes[1]} against {self._classes[0]}"
        others = [n for n in self._inputs.observed.columns if n not in (self._disease, *self._cells[0])]
        return f"{title}\nadjusted for {listing(others, 3)}" if others else title

    def _as_classes(self, cell: dict[str, Any]) -> Classes:
        inputs, fit, sides = self._inputs, self._fit, []
        for value in self._classes:
            scenario = inputs.observed.setting(inputs.values(cell | {self._disease: value}))
            sides.append(
                fit.scaling.standardise(
                    reduce(ModelMatrices.joined, (rows for rows, _ in scenario.encoded()))
                )
            )
        return Classes.of(fit.predictor, sides[0], sides[1], inputs.observed.weights)

    def _points(self, cell: dict[str, Any], curve: Classes) -> pd.DataFrame:
        inputs, design = self._inputs, self._fit.design
        matched = {
            name: value
            for name, value in cell.items()
            if inputs.is_factor(name) or (len(levels := inputs.levels(name)) <= 12 and value in levels)
        }
        weights = []
        for value in self._classes:
            wanted = inputs.values(matched | {self._disease: value})
            chosen = [inputs.observed.columns[name].values == own.values for name, own in wanted.items()]
            weights.append(inputs.observed.weights * np.all(chosen, axis=0))
        seen = curve if len(matched) == len(cell) else self._as_classes(matched)
        rates = curve.operating_points(seen, design.sample.lo, weights)
        return _frame(*rates).set_axis(pd.Index(design.response.cuts, name="cut"))

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        index = self._areas.estimate.index
        return pd.concat(frames, keys=index, names=index.names) if self._grouped else frames[0]


def _frame(fpr: Array, tpr: Array) -> pd.DataFrame:
    return pd.DataFrame({"fpr": fpr, "tpr": tpr})


def _check_model(fit: Fit) -> None:
    fit.check_scale("prob", None)
    if not fit.family.has_latent_scale:
        raise UnavailableError("A ROC curve needs the latent scale of the cumulative family; use cumprobit.")
    if fit.design.random is not None:
        raise UnavailableError(
            "A ROC curve describes the population of cases, and a mixed model's effects are within "
            "clusters. Fit it by GEE, with groups= in place of the random terms."
        )
    fit.require(Need.CONVERGED, "A ROC curve")


def _two_classes(inputs: Inputs, disease: str, positive: Any) -> list[Any]:
    """The healthy value, then the diseased one."""
    inputs.check("disease", disease)
    levels = inputs.levels(disease)
    if len(levels) != 2:
        raise InputError(f"{disease!r} must have two values, but it has {listing(levels)}.")
    if positive is not None and positive not in levels:
        raise InputError(f"positive must be one of {listing(levels)}, not {positive!r}.")
    if positive is None:
        return sorted(levels, key=lambda level: level != inputs.reference(disease))
    return sorted(levels, key=lambda level: level == positive)


def roc(
    fit: Fit,
    disease: str,
    at: Mapping[str, Any] | None = None,
    *,
    by: Sequence[str] | str | None = None,
    positive: Any = None,
) -> ROC:
    """The ROC curve of the response as a test for `disease`: how well its levels tell two classes apart.

    Parameters
    ----------
    disease : str
        A variable with two values. Put it in `scale` too, to let the classes differ in spread.
    at : dict, optional
        Values for other variables. The curves of the rest are averaged over the fitted rows.
    by : str or list of str, optional
        A curve for each reader or modality; see the result's ``test_equal`` and ``contrast``.
    positive : optional
        The diseased value. By default it is the one that is not the reference, such as 1 or True.

    Returns
    -------
    ROC
        With the area ``auc``, its error ``auc_se``, ``curve()`` and ``plot()``.

    References
    ----------
    Tosteson & Begg (1988), A general regression methodology for ROC curve estimation, Medical Decision Making
    8.

    Examples
    --------
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> fit = ordmod.cumprobit("improved ~ treated", arthritis).fit()
    >>> round(fit.roc("treated").auc, 2)
    0.75
    """
    return ROC(fit, disease, at, by, positive)
