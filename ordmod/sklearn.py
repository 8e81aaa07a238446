"""A scikit-learn estimator. It needs scikit-learn, which comes with ordmod's extra "sklearn"."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ordmod._limits import check_cells
from ordmod._messages import listing, warn
from ordmod.core.families import Family
from ordmod.core.likelihood import Likelihood
from ordmod.core.rows import Array, ModelMatrices, Sample
from ordmod.core.solvers.newton import Penalised, maximize
from ordmod.core.thresholds import Flexible
from ordmod.design.data.numbered_labels import in_numbered_order
from ordmod.design.data.text_checks import numeral_values, spelt_as
from ordmod.design.frame.doubts import check_labels, off_scale, warn_off_scale
from ordmod.design.frame.response import level_index, level_list
from ordmod.design.spec import ModelSpec
from ordmod.exceptions import ConvergenceWarning, InputError

__all__ = ["OrdinalClassifier"]


class OrdinalClassifier(ClassifierMixin, BaseEstimator):
    """Ordinal regression for pipelines and cross-validation. For inference, use `ordmod.ordinal`.

    Parameters
    ----------
    family, link, direction, link_shape
        As in `ordmod.ordinal`; the "apt" and "loggamma" links need their shape.
    alpha : float
        A ridge penalty on the coefficients of the standardised columns. The small default keeps separated
        or collinear data from failing, and otherwise hardly moves the maximum likelihood estimates.
    levels : list, optional
        The classes, lowest first. The default is the order of an ordered Categorical, or else sorted order,
        which is seldom right for words. ``cross_val_predict`` hides the labels and a Categorical's order, so
        give here exactly the levels that occur.

    Attributes
    ----------
    classes_ : ndarray
        In sorted order, as scikit-learn expects of the columns of `predict_proba`.
    levels_, coef_, thresholds_ : ndarray
        The classes from lowest to highest, the coefficients, and the cuts between those levels.

    Examples
    --------
    >>> from ordmod.sklearn import OrdinalClassifier
    >>> arthritis = ordmod.datasets.load_arthritis()
    >>> X, y = arthritis[["treated", "age"]], arthritis["improved"]
    >>> classifier = OrdinalClassifier().fit(X, y)
    >>> classifier.coef_.round(2).tolist()
    [1.56, 0.04]
    """

    classes_: Array
    coef_: Array
    thresholds_: Array
    _columns: Array
    _family: Family

    def __init__(
        self,
        family: str = "cumulative",
        link: Any = "logit",
        *,
        alpha: float = 1e-4,
        levels: Any = None,
        direction: str | None = None,
        link_shape: float | None = None,
    ) -> None:
        self.family, self.link, self.alpha, self.levels = family, link, alpha, levels
        self.direction, self.link_shape = direction, link_shape

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Classes without an order cannot be expected to fit.
        tags.classifier_tags.poor_score = True
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the coefficients and thresholds. A sparse `X` is made dense for the fit.

        Parameters
        ----------
        X : array_like or sparse matrix
            A row for each observation, and a numeric column for each predictor, without a constant.
        y : array_like
            The class of each row.
        sample_weight : array_like, optional
            It counts repeated rows.

        Returns
        -------
        OrdinalClassifier
            This estimator, fitted.

        Examples
        --------
        >>> from ordmod.sklearn import OrdinalClassifier
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> X, y = arthritis[["treated", "age"]], arthritis["improved"]
        >>> classifier = OrdinalClassifier().fit(X, y)
        >>> classifier.levels_.tolist()
        ['no', 'some', 'marked']
        """
        spec = ModelSpec(self.family, self.link, self.link_shape, self.direction)
        if spec.estimates_shape or not (isinstance(self.alpha, Real) and self.alpha >= 0):
            raise InputError("alpha must be zero or more, and link='apt' needs link_shape.")
        declared = y.dtype.categories if getattr(getattr(y, "dtype", None), "ordered", False) else None
        X, y = validate_data(self, X, y, dtype=float, accept_sparse="csr")
        check_classification_targets(y)
        weights = (
            np.ones(len(y))
            if sample_weight is None
            else check_array(sample_weight, ensure_2d=False, dtype=float)
        )
        if weights.shape != y.shape or (weights < 0).any() or not weights.any():
            raise InputError("sample_weight needs a weight for each row: none negative, and not all zero.")
        self.classes_, codes = np.unique(y, return_inverse=True)
        order = self._order(declared, np.bincount(codes))
        self._columns = np.array([j for j in order if weights[codes == j].any()])
        if len(self._columns) < 2:
            raise InputError("y has only one class, but an ordinal model needs at least two.")
        X, level, weights = (
            X[weights > 0],
            np.argsort(self._columns)[np.searchsorted(np.sort(self._columns), codes[weights > 0])],
            weights[weights > 0],
        )

        if sparse.issparse(X):
            check_cells(*X.shape, "The dense copy of X", "Keep fewer columns, as by sklearn's TruncatedSVD.")
            X = X.toarray()
        center = np.average(X, axis=0, weights=weights)
        spread = np.sqrt(np.average((X - center) ** 2, axis=0, weights=weights))
        spread = np.where(np.ptp(X, axis=0) > 0, spread, np.inf)
        x, self._family = np.ascontiguousarray(((X - center) / spread).T), spec.make_family()
        likelihood = Likelihood(
            self._family,
            Flexible(len(self._columns) - 1),
            Sample(ModelMatrices(x, x[:0], x[:0]), level, level, weights / weights.mean()),
        )
        ridge = np.r_[
            np.full(len(x), (self.alpha + 1e-10) / weights.mean()), np.zeros(len(self._columns) - 1)
        ]
        path = maximize(Penalised(likelihood, ridge), likelihood.start(), 500, 1e-9)
        assert path is not None
        if path.stop != "converged":
            warn("The fit did not converge; raise alpha.", ConvergenceWarning)
        self.levels_, self.coef_ = self.classes_[self._columns], path.params[: len(x)] / spread
        self.thresholds_ = path.params[len(x) :] + center @ self.coef_
        return self

    def _order(self, declared: Any, counts: Array) -> list[int]:
        """Positions in `classes_`, lowest first. `declared` is a Categorical's order, if any."""
        classes, given = self.classes_.tolist(), declared if self.levels is None else self.levels
        if given is not None:
            order = level_list(given)
        elif self.classes_.dtype.kind not in "OSU":
            order = classes
        elif numeral_values(classes) is not None:
            order = sorted(classes, key=float)
        elif len(classes) > 2 and (numbered := in_numbered_order(classes)):
            order = numbered
        else:
            order = classes
            if len(order) > 2:
                warn(f"The classes are taken in sorted order, {listing(order)}. Give their order as levels=.")
        if len(set(order)) < len(order):
            raise InputError(f"levels repeats a value: {listing(order, 12)}.")
        labels = _labels_of(classes, order)
        if unknown := [label for label in labels if label not in order]:
            raise InputError(f"y has {listing(unknown)}, which levels does not list.")
        levels, totals = level_index(order), dict(zip(labels, counts, strict=True))
        check_labels("y", levels)
        strays = off_scale(
            levels, np.array([totals.get(level, 0) for level in order]), self.levels is not None
        )
        warn_off_scale(
            "y", strays, "drop their rows" + ("" if self.levels is None else ", and leave them out of levels")
        )
        return _ranks(labels, order)

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix
            A row for each observation, and a numeric column for each predictor, without a constant.

        Returns
        -------
        ndarray
            A column for each of `classes_`, which are in sorted order, not that of `levels_`.

        Examples
        --------
        >>> from ordmod.sklearn import OrdinalClassifier
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> X, y = arthritis[["treated", "age"]], arthritis["improved"]
        >>> classifier = OrdinalClassifier().fit(X, y)
        >>> classifier.classes_.tolist()
        ['marked', 'no', 'some']
        >>> classifier.predict_proba(X.head(1)).round(2).tolist()
        [[0.25, 0.57, 0.19]]
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, accept_sparse="csr", reset=False)
        out = np.zeros((X.shape[0], len(self.classes_)))
        out[:, self._columns] = self._family.probabilities(self.thresholds_[:, None] - X @ self.coef_).T
        return out

    def predict(self, X: Any) -> Array:
        """The likeliest class.

        Parameters
        ----------
        X : array_like or sparse matrix
            A row for each observation, and a numeric column for each predictor, without a constant.

        Returns
        -------
        ndarray
            A class for each row.

        Examples
        --------
        >>> from ordmod.sklearn import OrdinalClassifier
        >>> arthritis = ordmod.datasets.load_arthritis()
        >>> X, y = arthritis[["treated", "age"]], arthritis["improved"]
        >>> classifier = OrdinalClassifier().fit(X, y)
        >>> classifier.predict(pd.DataFrame({"treated": [0, 1], "age": [60, 60]})).tolist()
        ['no', 'marked']
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _labels_of(classes: list[Any], levels: list[Any]) -> list[Any]:
    """The level that each of the sorted `classes` stands for.

    For probabilities, ``cross_val_predict`` replaces the labels that occur by their places in sorted order.
    Places give the order only if every level occurs, as the last place shows, or if the levels are sorted.
    """
    spelt = spelt_as(classes, levels)
    if not all(type(own) is int and 0 <= own < len(levels) for own in classes):
        return spelt
    ranked = sorted(levels, key=str) if any(isinstance(level, str) for level in levels) else sorted(levels)
    placed = [ranked[own] for own in classes]
    certain = classes[-1] == len(levels) - 1 or levels in (ranked, ranked[::-1])
    doubt = (
        f"y has the codes {listing(classes, 12)}, which cross_val_predict may have put for the labels, "
        f"and these do not show which of {listing(levels, 12)} each stands for. Give y as "
        "pandas.Categorical(y, levels).codes, and leave levels out."
    )
    if set(classes) <= set(levels):
        if not certain and classes[-1] == len(classes) - 1:
            warn(doubt)
        return classes
    if not certain or (set(spelt) <= set(levels) and _ranks(spelt, levels) != _ranks(placed, levels)):
        raise InputError(doubt)
    return placed


def _ranks(labels: list[Any], levels: list[Any]) -> list[int]:
    """The positions in `labels`, from that of the lowest level to that of the highest."""
    return sorted(range(len(labels)), key=lambda j: levels.index(labels[j]))
