"""Several fits side by side, laid out for a paper, as text, HTML and LaTeX. Labels are always escaped."""

import html
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ordmod._display import LATEX, NO_MATHJAX, WIDTH, wrap
from ordmod.public.decorators import public
from ordmod.report.document import latex_cell, pad, text_width


class Cell(NamedTuple):
    """A number with its `stars`, and the error or interval that goes `beneath` it."""

    value: str = ""
    stars: str = ""
    beneath: str = ""


# A label, and for each fit its text and its stars.
_Row = tuple[str, list[tuple[str, str]]]
_RULE = "1px solid"


@public
class Comparison:
    """What ``ordmod.compare(..., paper=True)`` returns. Print it, display it, or use one of its methods."""

    def __init__(
        self,
        names: Sequence[str],
        blocks: Sequence[tuple[str, Mapping[str, Sequence[Cell]]]],
        notes: Sequence[str],
    ) -> None:
        self._notes = notes
        self._blocks: list[list[_Row]] = [[("", [(name, "") for name in names])]]
        for title, block in (own for own in blocks if own[1]):
            rows: list[_Row] = [(title, [("", "")] * len(names))] if title else []
            for label, cells in block.items():
                rows.append((label, [(cell.value, cell.stars) for cell in cells]))
                if any(cell.beneath for cell in cells):
                    rows.append(("", [(cell.beneath, "") for cell in cells]))
            self._blocks.append(rows)

    def as_text(self) -> str:
        """The table for a terminal, or any font of fixed width.

        Returns
        -------
        str

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
        >>> ordmod.compare(fit, paper=True).as_text().splitlines()[3].split()
        ['temp[T.warm]', '2.287']
        """
        rows = [row for block in self._blocks for row in block]
        margin = max(1, *(len(stars) for _, cells in rows for _, stars in cells))

        def aligned(text: str, stars: str) -> str:
            """Stars and closing brackets hang in the margin, so that the digits line up."""
            return text + stars.ljust(margin - text.endswith((")", "]")))

        blocks = [[[label, *(aligned(*c) for c in cells)] for label, cells in own] for own in self._blocks]
        columns = zip(*(row for block in blocks for row in block), strict=True)
        first, *widths = (max(map(text_width, column)) for column in columns)
        total = first + sum(widths) + 2 * len(widths)
        lines: list[str] = []
        for block in blocks:
            lines.append("-" * total if lines else "=" * total)
            for label, *cells in block:
                shown = (" " * (2 + w - text_width(c)) + c for c, w in zip(cells, widths, strict=True))
                lines.append((pad(label, first) + "".join(shown)).rstrip())
        notes = (line for note in self._notes for line in wrap(note, max(total, WIDTH)))
        return "\n".join([*lines, "=" * total, *notes])

    def as_html(self) -> str:
        """The table for a web page, or to paste into a word processor.

        Returns
        -------
        str

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
        >>> ">2.287</td>" in ordmod.compare(fit, paper=True).as_html()
        True
        """

        def cell(tag: str, style: str, text: str, stars: str = "") -> str:
            raised = f"<sup>{stars}</sup>" if stars else ""
            return f'<{tag} style="padding:0.1em 0.8em;{style}">{html.escape(text)}{raised}</{tag}>'

        parts = [f'<div class="ordmod-comparison {NO_MATHJAX}">']
        parts.append(f'<table style="border-collapse:collapse;border-bottom:{_RULE}">')
        for j, block in enumerate(self._blocks):
            group, tag = ("tbody", "td") if j else ("thead", "th")
            parts.append(f'<{group} style="border-top:{_RULE}">')
            parts += [
                f'<tr style="background:none">{cell("th", "text-align:left;font-weight:normal", label)}'
                f"{''.join(cell(tag, 'text-align:center', *own) for own in cells)}</tr>"
                for label, cells in block
            ]
            parts.append(f"</{group}>")
        notes = "<br>".join(map(html.escape, self._notes))
        return "\n".join([*parts, "</table>", f"<p><small>{notes}</small></p>", "</div>"])

    def as_latex(self) -> str:
        """A ``tabular`` and its notes, to put in a ``table`` environment. It needs no packages.

        Returns
        -------
        str

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp", ordmod.datasets.load_wine()).fit()
        >>> "temp{[}T.warm{]} & 2.287" in ordmod.compare(fit, paper=True).as_latex()
        True
        """
        lines = [rf"\begin{{tabular}}{{l{'c' * len(self._blocks[0][0][1])}}}", r"\hline"]
        for block in self._blocks:
            for label, cells in block:
                shown = (latex_cell(text) + (f"$^{{{stars}}}$" if stars else "") for text, stars in cells)
                lines.append(" & ".join([latex_cell(label), *shown]) + r" \\")
            lines.append(r"\hline")
        notes = " ".join(note.translate(LATEX) for note in self._notes)
        return "\n".join([*lines, r"\end{tabular}", "", rf"\smallskip{{\footnotesize {notes}\par}}", ""])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
