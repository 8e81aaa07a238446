"""A smooth as a variable of a formula: its basis is fixed on the fitted rows, and then applied to any."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ordmod._limits import check_cells, check_parameters
from ordmod._messages import listing, warn
from ordmod.core.rows import Array
from ordmod.design.data.column import Column
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.data.text_checks import labels_of
from ordmod.design.formula.bases import check_basis
from ordmod.design.formula.expression import Expression
from ordmod.design.formula.formula import Term, term_order
from ordmod.design.formula.smooth_call import SmoothOptions
from ordmod.design.formula.term_syntax import Code, parse_code
from ordmod.design.frame.response import level_index
from ordmod.design.frame.variable import Value, Variable, is_row_wise, numbers, recode
from ordmod.exceptions import InputError
from ordmod.smooth.basis import BasisColumn, Curve, SmoothBasis
from ordmod.smooth.splines import make_margin

# A curve remembers at most this many of its points, for a rug.
_MOST_POINTS = 2_000


def learn_variable(
    expression: Expression, value: Value, columns: Mapping[str, Column], weights: Array | None
) -> Variable:
    """`weights` are those of the rows; a smooth has mean zero under them."""
    if value.smooth is None:
        return Variable.learn(expression, value, columns)
    expression.check_text_inputs(columns)
    function, names, by_name = _names(expression.label)
    x, by, options = value.column.values, value.by, value.smooth
    if by is not None and by.coded:
        check_parameters(
            smooth_width(value),
            f"{expression.label} has a curve for each of {len(by.present()):,} levels. Lower its k, or merge "
            "levels.",
        )
    check_basis(expression.label, smooth_width(value), len(x))
    basis, spare = _basis(expression.label, names, x, options, weights)
    stem, levels, size = f"{function}({', '.join(names)})", None, len(basis.wiggly)

    # Each curve's name, unit, rows and first column. Only a varying coefficient keeps the constant.
    plans: list[tuple[str, float, Array, int]] = [(stem, 1.0, x, 1)]
    if by is not None and by.coded:
        levels = labels_of(by)
        if problem := describe_lookalikes(by_name, levels):
            warn(problem)
        parts = zip(level_index(levels), by.present(), strict=True)
        plans = [(f"{stem}:{by_name}[{level}]", 1.0, x[by.values == code], 1) for level, code in parts]
    elif by is not None:
        factor = numbers(by, " or a factor, to serve as by=").astype(float)
        if not factor.any():
            raise InputError(
                f"The by= variable of {expression.label} is zero in every row, so its curve has no effect."
            )
        plans = [(f"{stem}:{by_name}", np.average(factor**2, weights=weights) ** -0.5, x[factor != 0], 0)]
    check_cells(len(x), len(plans) * size, f"The basis of {expression.label}", "Lower its k.")

    parts_of: list[BasisColumn] = []
    for name, unit, points, first in plans:
        if len(points) > _MOST_POINTS:
            points = points[
                np.argsort(points[:, 0])[np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int)]
            ]
        curve = Curve(name, names, basis, unit, options.sp, options.df, options.select, points, spare)
        parts_of += [BasisColumn(curve, index) for index in range(first, size)]
    suffixes = [""] * len(parts_of)
    return SmoothVariable(
        expression, None, suffixes, None, is_row_wise(expression, value, columns), parts_of, levels
    )


def smooth_width(value: Value) -> int:
    """At least how many columns a smooth will have. Its k is cut to the number of distinct values."""
    options, size = value.smooth, 1
    assert options is not None
    for x, kind, k, knots in zip(value.column.values.T, options.kinds, options.k, options.knots, strict=True):
        if knots is not None and (kind in ("cr", "bs") or (kind == "cc" and len(knots) > 2)):
            own = len(knots) + 4 * (kind == "bs")
        else:
            # The first rows nearly always have values enough, which saves sorting them all.
            own = k if len(np.unique(x[: 20 * k])) >= k else min(k, len(np.unique(x)))
            own = min(own, len(knots)) if kind == "dr" and knots is not None else own
        size *= max(own - (kind == "cc"), 1)
        check_parameters(0 if knots is None else len(knots), "Give the smooth fewer knots.")
    return (size - 1) * (len(value.by.present()) if value.by is not None and value.by.coded else 1)


@dataclass(frozen=True)
class SmoothVariable(Variable):
    """With a factor as ``by``, there is a curve for each of the `by_levels`."""

    columns: list[BasisColumn]
    by_levels: list[object] | None

    def basis_column(self, position: int) -> BasisColumn:
        return self.columns[position]

    def encode(self, value: Value, lenient: bool = False) -> Column:
        curve, missing = self.columns[0].curve, value.column.missing
        values = curve.basis(np.nan_to_num(value.column.values))
        if value.by is None:
            values = values[1:]
        elif self.by_levels is None:
            values *= curve.unit * numbers(value.by, " as it was in the fit")
        else:
            codes = recode(value.by, self.by_levels, None if lenient else "the levels seen in the fit").values
            within = codes == np.arange(len(self.by_levels))[:, None, None]
            values = (values[1:] * within).reshape(-1, len(codes))
            missing = (codes < 0) | (False if missing is None else missing) if (codes < 0).any() else missing
        return Column(self.expression.label, "number", values.T, missing)


def missing_main_effects(terms: Sequence[Term], variables: Mapping[str, Variable]) -> dict[int, Term]:
    """By the position of a smooth, its ``by`` factor if that is not a term: its curves are each centred."""

    def sources(code: Code) -> frozenset[str] | None:
        variable = variables[code.label]
        return None if variable.levels is None else frozenset(variable.expression.inputs.values())

    present, found = {None, *(sources(term[0]) for term in terms if len(term) == 1)}, {}
    for position, (code, *_) in enumerate(terms):
        if code.by is not None and sources(code.by) not in present:
            present.add(sources(code.by))
            found[position] = (code.by,)
    return dict(found)


def with_main_effects(terms: Sequence[Term], variables: Mapping[str, Variable]) -> list[Term]:
    return sorted([*terms, *missing_main_effects(terms, variables).values()], key=term_order)


def _names(label: str) -> tuple[str, list[str], str]:
    """The function, the labels of its variables, and that of ``by``."""
    code = parse_code(label)
    call = code.tree()
    if not code.is_smooth or not isinstance(call, ast.Call):
        raise InputError(f"A smooth must be a term of its own, as in y ~ s(x), unlike {label}.")
    return (
        str(code.function),
        [code.part(argument).label for argument in call.args],
        code.by.label if code.by else "",
    )


def _basis(
    label: str, names: list[str], x: Array, options: SmoothOptions, weights: Array | None
) -> tuple[SmoothBasis, int]:
    """Also how many more functions the distinct values would allow."""
    origin, span, margins, spare = x.min(axis=0), np.ptp(x, axis=0), [], 0
    for j, (name, kind, k, knots) in enumerate(
        zip(names, options.kinds, options.k, options.knots, strict=True)
    ):
        # Rounding keeps values that differ only by arithmetic error from becoming two knots.
        distinct = np.unique(((x[:, j] - origin[j]) / (span[j] or 1)).round(10))
        if len(distinct) < 2 + (kind == "cc" and knots is None):
            raise InputError(
                f"{label} needs {name!r} to vary, but it has only the values {listing(np.unique(x[:, j]))} "
                "in the rows used."
            )
        if knots is not None:
            given, knots = knots, (knots - origin[j]) / span[j]
            if kind == "bs" and not ((knots > 0) & (knots < 1)).all():
                raise InputError(
                    f"The knots of {label} are inner ones, so they must lie strictly between {origin[j]:g} "
                    f"and {origin[j] + span[j]:g}, unlike {listing(given[(knots <= 0) | (knots >= 1)])}."
                )
            if knots.size > 1 and kind != "cc" and (knots[0] >= 1 or knots[-1] <= 0):
                raise InputError(
                    f"The knots of {label} all lie outside the data, from {origin[j]:g} to "
                    f"{origin[j] + span[j]:g}."
                )
        margins.append(make_margin(kind, k, distinct, knots, options.select is not None))
        spare = max(spare, len(distinct) - len(margins[-1].roughness) - (kind == "cc"))
    return SmoothBasis.of(margins, origin, span, x, weights), spare
