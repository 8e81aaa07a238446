"""The columns of one smooth, in one or more variables, and the curves that they make up."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ordmod.core.rows import Array, blocks
from ordmod.smooth.splines import Margin


@dataclass(frozen=True)
class SmoothBasis:
    """Products of the `margins` of (x - `origin`) / `span`, times `mixing`.

    The first column is constant, and the others have mean 0 and variance 1 in the fitted rows. Those that
    are `wiggly` are also uncorrelated with the rest. `roughness` has a row for each variable's penalty.
    """

    margins: list[Margin]
    origin: Array
    span: Array
    mixing: Array
    roughness: Array
    wiggly: Array

    @classmethod
    def of(
        cls, margins: list[Margin], origin: Array, span: Array, x: Array, weights: Array | None
    ) -> "SmoothBasis":
        """`x` is (n, variables). Adding unpenalised functions to a column changes no fit or penalty."""
        places = np.indices([len(margin.roughness) for margin in margins]).reshape(len(margins), -1)
        wiggly = np.any(
            [place >= margin.n_flat for place, margin in zip(places, margins, strict=True)], axis=0
        )
        roughness = np.array([margin.roughness[place] for place, margin in zip(places, margins, strict=True)])
        raw = cls(margins, origin, span, np.eye(len(wiggly)), roughness, wiggly)

        gram, weights = np.zeros(raw.mixing.shape), np.ones(len(x)) if weights is None else weights
        for rows in blocks(len(x), len(wiggly), least=512):
            values = raw._products(x[rows])
            gram += values.T * (weights[rows] / weights.sum()) @ values
        mixing, flat = np.eye(len(wiggly)), ~wiggly
        mixing[0, 1:] = -gram[0, 1:] / gram[0, 0]
        mixing[np.ix_(flat, wiggly)] = (
            -np.linalg.pinv(gram[np.ix_(flat, flat)], 1e-13) @ gram[np.ix_(flat, wiggly)]
        )
        size = np.sqrt(np.maximum((gram @ mixing * mixing).sum(axis=0), 1e-12 * gram.diagonal() + 1e-100))
        order = np.argsort(wiggly, kind="stable")
        return replace(
            raw,
            mixing=(mixing / size)[:, order],
            roughness=(roughness / size**2)[:, order],
            wiggly=wiggly[order],
        )

    def __call__(self, x: Array) -> Array:
        """The columns, (columns, n)."""
        out = np.empty((len(self.wiggly), len(x)))
        for rows in blocks(len(x), len(out), least=512):
            out[:, rows] = self.mixing.T @ self._products(x[rows]).T
        return out

    def knots(self, variable: int = 0) -> Array:
        return self.origin[variable] + self.span[variable] * self.margins[variable].spline.knots

    def _products(self, x: Array) -> Array:
        parts = [
            margin.spline(unit)
            for margin, unit in zip(self.margins, ((x - self.origin) / self.span).T, strict=True)
        ]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(x), -1), parts)


@dataclass(frozen=True, eq=False)
class Curve:
    """One function of the `variables`: `unit` times some columns of `basis`.

    `sp`, with an entry for each penalty, or `df` fixes its smoothness. `select` is the criterion that chooses
    its knots. `points`, (n, variables), are some of those fitted, and `spare` says how many more basis
    functions the distinct values would allow.
    """

    name: str
    variables: list[str]
    basis: SmoothBasis
    unit: float
    sp: Array | None
    df: float | None
    select: str | None
    points: Array
    spare: int


@dataclass(frozen=True)
class BasisColumn:
    """Column `index` of the basis of a `curve`."""

    curve: Curve
    index: int

    @property
    def name(self) -> str:
        return f"{self.curve.name}.{self.index}"

    @property
    def roughness(self) -> Array:
        own, sp = self.curve.basis.roughness[:, self.index], self.curve.sp
        return own if sp is None else own * (sp > 0)

    @property
    def droppable(self) -> bool:
        """Whether it belongs to a knot that is to be selected."""
        return self.curve.select is not None and self.index >= 4
