"""How a fit's terms were chosen, so that validation can choose them again."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Selection:
    """The `formula` and `nonparallel` terms that a search began with, its `options`, and its `path`."""

    formula: str
    nonparallel: Any
    options: dict[str, Any]
    path: pd.DataFrame

    @property
    def note(self) -> str:
        how = "Wald tests" if self.options["criterion"] == "wald" else self.options["criterion"].upper()
        return (
            f"This model was chosen stepwise by {how}; see .path. Its errors and tests ignore that search, "
            "so they are too optimistic. validate() allows for it."
        )
