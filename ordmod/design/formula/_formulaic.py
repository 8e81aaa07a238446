"""All contact with formulaic: its tokenizer, contrasts and transforms.

Terms and columns are multiplied out by ordmod, which lets it count them before building them,
refuse unseen levels, and keep a small fit free of formulaic's per-call cost.
"""

import inspect
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.materializers import FactorValues
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts
from formulaic.utils.cast import as_columns

from ordmod.core.rows import Array

__all__ = ["TRANSFORMS", "FormulaicError"]

_WORD = re.compile(r"[.\w]|[^\x00-\x7f\s]")


class Token(NamedTuple):
    """`kind` is "name", "python", "value", "operator" or "context" (a bracket)."""

    kind: str
    text: str
    start: int


def tokens(formula: str) -> list[Token]:
    return [
        Token(token.kind.value, token.token, token.source_start or 0)
        for token in tokenize(formula, word_chars=_WORD)
        if token.kind is not None
    ]


def coding(contrasts: Any, levels: Sequence[Any], reduced: bool) -> tuple[Array, list[str]]:
    """A factor's coding matrix, (columns, levels), and what each column adds to the factor's name."""
    if contrasts is None:
        prefix = "T." if reduced else ""
        return np.eye(len(levels))[reduced:], [f"[{prefix}{level}]" for level in levels[reduced:]]
    if inspect.isclass(contrasts):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    matrix = np.asarray(contrasts.get_coding_matrix(list(levels), reduced_rank=reduced), float)
    pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
    fields = contrasts.get_coding_column_names(list(levels), reduced_rank=reduced)
    return matrix.T.copy(), [pattern.format(name="", field=field) for field in fields]


def stateful(function: Any) -> Any:
    """Mark a transform of ordmod's own as one for which `is_stateful` holds."""
    function.__is_stateful_transform__ = True
    return function


def is_stateful(function: Any) -> bool:
    """Whether `function` takes a ``_state`` dict, which it fills on first use and reads afterwards."""
    return getattr(function, "__is_stateful_transform__", False) is True


def split_columns(value: Any) -> tuple[Any, list[str] | None]:
    """A transform's result as a plain vector, or as a matrix (n, k) with the suffixes of its columns."""
    plain = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(value, FactorValues) and value.__formulaic_metadata__.encoder is not None:
        raise ValueError("transforms with their own encoder are not supported")
    if not isinstance(plain, dict) and np.ndim(plain) != 2:
        return plain, None
    columns = {key: column for key, column in as_columns(value).items() if not str(key).startswith("__")}
    matrix = np.column_stack([np.asarray(column, float) for column in columns.values()])
    return matrix, [f"[{key}]" for key in columns]
