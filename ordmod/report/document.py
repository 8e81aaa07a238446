"""A summary as a small document that renders as text, HTML and LaTeX. Labels are always escaped."""

import html
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10

import pandas as pd

from ordmod._display import LATEX, NO_MATHJAX, WIDTH, wrap
from ordmod.public.decorators import public


@dataclass(frozen=True)
class Section:
    """A table of numbers, and the same as text: of all its rows, or of those with these `labels`."""

    title: str
    frame: pd.DataFrame
    header: Sequence[str]
    cells: Sequence[Sequence[str]]
    labels: Sequence[str] | None = None

    @property
    def rows(self) -> list[list[str]]:
        labels = self.frame.index if self.labels is None else self.labels
        body = [[str(label), *cells] for label, cells in zip(labels, self.cells, strict=True)]
        return [[self.title, *self.header], *body]


@public
class Summary:
    """What `summary()` returns. Print it, display it in a notebook, or use one of its methods."""

    def __init__(
        self, title: str, facts: Sequence[tuple[str, str]], sections: Sequence[Section], notes: Sequence[str]
    ) -> None:
        self._title, self._facts, self._sections, self._notes = title, facts, sections, notes

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The tables of estimates, unrounded."""
        return [section.frame for section in self._sections]

    def as_text(self) -> str:
        """The summary as plain text, which is what ``print`` shows.

        Returns
        -------
        str

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> "temp[T.warm]" in fit.summary().as_text()
        True
        """
        tables = [section.rows for section in self._sections]
        k = max((len(rows[0]) for rows in tables), default=0)
        widths = [
            max(text_width(row[j]) for rows in tables for row in rows if j < len(row)) for j in range(k)
        ]
        widths[1:] = [max(width + 2, 9) for width in widths[1:]]
        total = max(WIDTH, sum(widths))
        widths[:1] = [total - sum(widths[1:])]
        indent = max(len(name) for name, _ in self._facts) + 2
        lines = [self._title, "=" * total]
        for name, value in self._facts:
            lines += wrap(value, total, f"{name}:".ljust(indent), " " * indent)
        for rows in tables:
            drawn = [
                pad(row[0], widths[0])
                + "".join(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=False))
                for row in rows
            ]
            lines += ["", drawn[0], "-" * total, *(line.rstrip() for line in drawn[1:])]
        lines.append("=" * total)
        for note in self._notes:
            lines += wrap(note, total, "", "  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as HTML, which is what a notebook shows.

        Returns
        -------
        str
            A ``div`` element, to put in a page.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> fit.summary().as_html().startswith("<div")
        True
        """

        def cell(tag: str, text: str, align: str) -> str:
            return f'<{tag} style="text-align:{align}">{html.escape(text)}</{tag}>'

        parts = [f'<div class="ordmod-summary {NO_MATHJAX}">']
        parts += [f"<p><strong>{html.escape(self._title)}</strong></p>", "<table>"]
        parts += [
            f"<tr>{cell('th', name, 'left')}{cell('td', value, 'left')}</tr>" for name, value in self._facts
        ]
        parts.append("</table>")
        for section in self._sections:
            drawn = [
                "<tr>"
                + cell("th", row[0], "left")
                + "".join(cell("td" if i else "th", c, "right") for c in row[1:])
                + "</tr>"
                for i, row in enumerate(section.rows)
            ]
            parts += ["<table>", f"<thead>{drawn[0]}</thead>", "<tbody>", *drawn[1:], "</tbody>", "</table>"]
        return "\n".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self._notes), "</div>"])

    def as_latex(self) -> str:
        """The summary as LaTeX.

        Returns
        -------
        str
            A fragment for a document's body; it needs no packages.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> "{tabular}" in fit.summary().as_latex()
        True
        """

        def tabular(columns: str, rows: Sequence[Sequence[str]], ruled: bool) -> str:
            lines = [" & ".join(latex_cell(text) for text in row) + r" \\" for row in rows]
            if ruled:
                lines = [r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"]
            return "\n".join([rf"\noindent\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])

        parts = [
            rf"\noindent\textbf{{{self._title.translate(LATEX)}}}",
            tabular(r"lp{0.7\linewidth}", self._facts, False),
        ]
        parts += [tabular("l" + "r" * len(section.header), section.rows, True) for section in self._sections]
        parts += [r"\noindent " + note.translate(LATEX) for note in self._notes]
        return "\n\n\\medskip\n".join(parts) + "\n"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def latex_cell(text: str) -> str:
    """Escaped, with a proper minus for a number that begins the text or is a limit of an interval."""
    return re.sub(r"(^|^\{\[\}|, )-(?=\d)", r"\1$-$", text.translate(LATEX))


def text_width(text: str) -> int:
    """The width of `text` in a terminal."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def pad(text: str, width: int) -> str:
    return text + " " * (width - text_width(text))


def format_estimates(values: Sequence[float], error: float) -> list[str]:
    """Four decimals, or more if the `error` needs them to show three digits."""
    size = error if isfinite(error) and error > 0 else abs(values[0])
    decimals = max(4, 2 - floor(log10(size))) if isfinite(size) and size > 0 else 4
    largest = max((abs(value) for value in values if isfinite(value)), default=0)
    pattern = "{:.3e}" if decimals > 7 or largest >= 1e7 else f"{{:z.{decimals}f}}"
    return [pattern.format(value) for value in values]
