"""Captions that say what a table is, and what keeps labels as they are in HTML and LaTeX."""

import textwrap
from dataclasses import dataclass, replace
from html import escape
from math import inf, isfinite, isnan
from typing import Any

import pandas as pd

WIDTH = 78
# MathJax 2 and 3 leave elements of these classes alone, and so do not read dollar signs as mathematics.
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"
LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
        **{"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}", "\n": " "},
    }
)


def frame_html(frame: pd.DataFrame) -> str | None:
    """For a ``_repr_html_``: pandas' own table, or None if its options ask for text."""
    table = frame._repr_html_()
    return None if table is None else f'<div class="{NO_MATHJAX}">\n{table}\n</div>'


def format_pvalue(pvalue: float) -> str:
    return "<0.0001" if pvalue < 0.0001 else f"{pvalue:.4f}"


def wrap(text: str, width: int = WIDTH, first: str = "", later: str = "  ") -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def confidence_limits(alpha: float, df: float = inf, kind: str = "Wald") -> str:
    student = f", from t on {round(df, 1):,.12g} df" if isfinite(df) else ""
    return f"{percent(alpha)} {kind} confidence limits{student}."


def credible_limits(alpha: float) -> str:
    return f"{percent(alpha)} equal-tailed credible limits."


@dataclass(frozen=True)
class Caption:
    """A `title` above a table and `notes` beneath it. Without `tests`, a p-value prints as any number."""

    title: str = ""
    notes: tuple[str, ...] = ()
    tests: bool = True

    def noting(self, *notes: str) -> "Caption":
        return replace(self, notes=(*self.notes, *filter(None, notes)))

    def on(self, table: Any) -> Any:
        """The same frame or series, which prints with this caption."""
        out = CaptionedFrame(table) if table.ndim == 2 else CaptionedSeries(table)
        object.__setattr__(out, "_caption", self)
        return out

    def text(self, table: Any, **options: Any) -> str:
        """The `options` are those of ``to_string``. A narrow terminal hides none of the columns."""
        shown, notes = self._readable(table)
        if not options:
            options = {name: pd.get_option(f"display.{name}") for name in ("max_rows", "min_rows")}
            if table.ndim == 2:
                options |= {
                    "max_cols": pd.get_option("display.max_columns") or 20,
                    "show_dimensions": "truncate",
                }
        body = shown.to_string(**options)
        return "\n".join([*wrap(self.title), body, *(line for note in notes for line in wrap(note))])

    def html(self, table: pd.DataFrame) -> str | None:
        shown, notes = self._readable(table)
        if (body := frame_html(shown)) is None:
            return None
        head = f"<p><strong>{escape(self.title)}</strong></p>\n" if self.title else ""
        foot = f"\n<p>{'<br>'.join(map(escape, notes))}</p>" if notes else ""
        return f'<div class="{NO_MATHJAX}">\n{head}{body}{foot}\n</div>'

    def _readable(self, table: Any) -> tuple[Any, list[str]]:
        """With p-values as in a summary. A column of notes goes beneath, where pandas cannot cut it short."""
        if table.ndim == 1:
            cells = [_cell(name, value) for name, value in table.items()]
            return pd.Series(cells, table.index, name=table.name), list(self.notes)
        shown, notes = pd.DataFrame(table).copy(deep=False), []
        for j, (name, column) in enumerate(table.items()):
            if name == "note":
                notes += [f"{label}: {note}" for label, note in column.items() if note]
            elif column.dtype.kind == "f" and (name in _DEGREES or (self.tests and _is_pvalue(name))):
                shown.isetitem(j, [_cell(name, value) for value in column])
        return shown.loc[:, [name != "note" for name in table.columns]], [*self.notes, *notes]


def captioned(table: Any, title: str, *notes: str) -> Any:
    return Caption(title).noting(*notes).on(table)


_DEGREES = ("df", "df_denom", "df_constraint")


def _is_pvalue(name: Any) -> bool:
    return isinstance(name, str) and (name.startswith(("pvalue", "P>")) or name.endswith("_pvalue"))


def _cell(name: Any, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if isnan(value):
        return "NaN"
    if name in _DEGREES:
        return f"{round(value, 2):.12g}"
    return format_pvalue(value) if _is_pvalue(name) else f"{value:.6f}"


class _AsPlain(type):
    """A plain table counts as an instance, since ``assert_frame_equal(plain, ours)`` asks whether it is."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, cls.__bases__[-1])


def _in_place(operator: str) -> Any:
    """Arithmetic such as ``table -= 1``, after which the caption would be false."""

    def apply(self: Any, other: Any) -> Any:
        result = getattr(super(_Captioned, self), operator)(other)
        object.__setattr__(self, "_caption", None)
        return result

    return apply


class _Captioned:
    """Only the display differs. Whatever is derived from the table is plain, and so is its pickle."""

    _caption: Caption | None = None
    _constructor: Any

    __iadd__, __isub__, __imul__, __ipow__ = map(_in_place, ("__iadd__", "__isub__", "__imul__", "__ipow__"))
    __itruediv__, __ifloordiv__, __imod__ = map(_in_place, ("__itruediv__", "__ifloordiv__", "__imod__"))

    def __repr__(self) -> str:
        return super().__repr__() if self._caption is None else self._caption.text(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._constructor, (self._constructor(self),)


class CaptionedFrame(_Captioned, pd.DataFrame, metaclass=_AsPlain):
    """A DataFrame that prints with a caption."""

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def __setitem__(self, key: Any, value: Any) -> None:
        """A new column leaves the caption true, unlike a changed one."""
        width = self.shape[1]
        super().__setitem__(key, value)
        if self.shape[1] == width:
            object.__setattr__(self, "_caption", None)

    def _repr_html_(self) -> Any:
        return super()._repr_html_() if self._caption is None else self._caption.html(self)


class CaptionedSeries(_Captioned, pd.Series, metaclass=_AsPlain):
    """A Series that prints with a caption."""

    @property
    def _constructor(self) -> Any:
        return pd.Series
