"""A fit to independent rows."""

from functools import cached_property

import numpy as np

from ordmod.core.estimate import null_value
from ordmod.diagnostics.independent import IndependentProblem
from ordmod.diagnostics.problem import Problem
from ordmod.fitting.fit import Fit
from ordmod.fitting.independent import survey_unit, weight_unit


class IndependentFit(Fit):
    def plain_problem(self) -> Problem:
        design = self.design
        unit, weights = weight_unit(design, False), design.sample.weights
        factor = unit / survey_unit(design)
        return IndependentProblem(
            rows=self.scaling.likelihood(self.likelihood, None if weights is None else weights / unit),
            params=self.predictor.params,
            precision=self.precision(len(self.predictor.params)) / factor,
            factor=factor,
            copies=np.ones(len(design.sample)) if design.frequency is None else design.frequency,
            sandwich=None if self.sandwich is None else self.sandwich.scaled(1 / unit),
        )

    @cached_property
    def llnull(self) -> float:
        return null_value(self.likelihood)
