"""What keeps labels as they are in HTML and LaTeX."""

import pandas as pd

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
