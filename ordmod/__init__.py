"""Ordinal regression for statsmodels, with R-style formulas. Start with `ordinal` or `cumlogit`.

The public API is the names listed here, in ``ordmod.datasets``, and in ``ordmod.sklearn``, which needs its
own import. The other subpackages are internal.
"""

from ordmod import datasets
from ordmod._limits import limits
from ordmod._version import __version__
from ordmod.api import (
    adjcat,
    agreement,
    contratio,
    cumlink,
    cumlogit,
    cumprobit,
    intreg,
    latent,
    matched_pairs,
    ordinal,
    preference,
    transition,
)
from ordmod.design.association import GlobalOddsRatio, LocalOddsRatio
from ordmod.design.binary_coding import binary_coding
from ordmod.design.files.read import read_data
from ordmod.design.survey.survey import Survey
from ordmod.diagnostics.autocorrelation import kendall_acf
from ordmod.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    CrossingWarning,
    DataWarning,
    InputError,
    OrdmodWarning,
    SeparationWarning,
    UnavailableError,
)
from ordmod.models.adapters import hooks as _hooks
from ordmod.models.bayes.results import BayesResults
from ordmod.models.compare import anova, compare
from ordmod.models.discrete.nonparametric import NonparametricModel
from ordmod.models.discrete.nonparametric_results import NonparametricResults
from ordmod.models.discrete.selection import SelectionModel
from ordmod.models.discrete.selection_results import SelectionResults
from ordmod.models.independent.model import OrdinalGAM, OrdinalModel
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.interval.model import IntervalModel
from ordmod.models.interval.results import IntervalResults
from ordmod.models.marginal.gee import OrdinalGEE
from ordmod.models.marginal.gee_results import OrdinalGEEResults
from ordmod.models.marginal.joint import MarginalModel
from ordmod.models.marginal.joint_results import MarginalResults, MeanScoreResults, WLSResults
from ordmod.models.mixed.model import OrdinalMixedModel
from ordmod.models.mixed.results import OrdinalMixedResults
from ordmod.models.pooled.results import PooledResults, pool
from ordmod.models.serial.latent import LatentModel
from ordmod.models.serial.latent_results import LatentResults, PairwiseResults
from ordmod.models.serial.transition import TransitionModel
from ordmod.models.serial.transition_results import TransitionResults
from ordmod.models.square.agreement import AgreementModel, AgreementResults
from ordmod.models.square.matched import MatchedPairsModel, MatchedPairsResults
from ordmod.public.guesses import guide_package as _guide_package
from ordmod.report.responses import plot_responses
from ordmod.storage import load

__all__ = [
    "AgreementModel",
    "AgreementResults",
    "BayesResults",
    "BoundaryWarning",
    "ConvergenceWarning",
    "CrossingWarning",
    "DataWarning",
    "GlobalOddsRatio",
    "InputError",
    "IntervalModel",
    "IntervalResults",
    "LatentModel",
    "LatentResults",
    "LocalOddsRatio",
    "MarginalModel",
    "MarginalResults",
    "MatchedPairsModel",
    "MatchedPairsResults",
    "MeanScoreResults",
    "NonparametricModel",
    "NonparametricResults",
    "OrdinalGAM",
    "OrdinalGEE",
    "OrdinalGEEResults",
    "OrdinalMixedModel",
    "OrdinalMixedResults",
    "OrdinalModel",
    "OrdinalResults",
    "OrdmodWarning",
    "PairwiseResults",
    "PooledResults",
    "SelectionModel",
    "SelectionResults",
    "SeparationWarning",
    "Survey",
    "TransitionModel",
    "TransitionResults",
    "UnavailableError",
    "WLSResults",
    "__version__",
    "adjcat",
    "agreement",
    "anova",
    "binary_coding",
    "compare",
    "contratio",
    "cumlink",
    "cumlogit",
    "cumprobit",
    "datasets",
    "intreg",
    "kendall_acf",
    "latent",
    "limits",
    "load",
    "matched_pairs",
    "ordinal",
    "plot_responses",
    "pool",
    "preference",
    "read_data",
    "transition",
]

_hooks.register_adapters()
_guide_package(globals())
