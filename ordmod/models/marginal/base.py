"""What all marginal models share."""

from ordmod.design.build import Design
from ordmod.design.panel import Panel
from ordmod.design.spec import ModelSpec
from ordmod.models.base import BaseModel


class ClusteredModel(BaseModel):
    _panel: Panel

    def _adopt(self, design: Design, spec: ModelSpec) -> None:
        assert design.panel is not None
        self._panel = design.panel
        super()._adopt(design, spec)
        if self._method != "gee":
            design.require_exact(f"estimator={self._method!r}", "Use GEE or maximum likelihood.")
        self._check_levels("A marginal model", "use maximum likelihood with fit(cov_type='cluster')")
