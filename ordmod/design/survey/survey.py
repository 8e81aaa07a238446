"""The description of a survey's design."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ordmod._messages import check_choice, generator
from ordmod.design.data.removed import REMOVED
from ordmod.design.data.snapshot import snapshot
from ordmod.exceptions import InputError
from ordmod.public.decorators import public

METHODS = ("linearization", "jackknife", "brr", "fay", "bootstrap")
_BY_ROW = ("weights", "strata", "psu", "fpc", "replicates")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """How a sample was drawn. Give it to a model as ``survey=``, along with the survey's whole data.

    Estimates, effects and means are then weighted, and their errors and degrees of freedom are the design's.
    To study part of the population, use the model's ``subset=``: cutting the data first would lose units
    from the design. Each column may be given by name or as an array.

    Parameters
    ----------
    weights : str, array_like or list, optional
        The inverse of each row's chance of being sampled. A list has one for each stage, given the stages
        before, and they are multiplied. A mixed model needs two: its clusters', then its rows' within those.
        By default they follow from `fpc`, or are equal.
    strata : str, array_like or list, optional
        The stratum of each row; or in a list, at each stage.
    psu : str, array_like or list, optional
        The primary sampling units, which are numbered within strata; or in a list, the units of each stage.
        By default the model's clusters, or else the rows.
    fpc : str, array_like or list, optional
        For sampling without replacement, the number of units that the row's stratum has in the population,
        or the share of them that was sampled; in a list, at each stage. Later stages matter only with this.
    replicates : list, str, array_like or int, optional
        The survey's own replicate weights: their columns, a regular expression that matches the start of
        those columns' names, or an array with a column for each. They must include the sampling weights.
        For a bootstrap made from the design, their number, by default 500.
    method : {"linearization", "jackknife", "brr", "fay", "bootstrap"}, optional
        The first is the default. The others refit the model with each set of replicate weights, which are
        made from the design unless `replicates` gives them.
    mse : bool
        Whether to take the replicates' spread about the estimate, rather than about their own mean.
    lonely : {"raise", "certainty", "adjust", "average"}
        For a stratum with one unit: stop; let it add no variance, as is right if the unit had to be sampled;
        measure it from the overall mean, which is cautious; or give it the other strata's average variance.
    rho : float
        For "fay", the factor on the half that is left out. The default 0.5 is also that of successive
        differences, as in the American Community Survey.
    scale : float or array_like, optional
        For given `replicates`, what multiplies each one's squared deviation, if that is not the method's
        usual factor. For a stratified jackknife it is (n - 1) / n, with n units in that replicate's stratum.
    scaling : {"size", "effective", "none"}
        In a mixed model, whether the rows' weights are rescaled to add up to each cluster's number of rows,
        or to its effective number (Rabe-Hesketh & Skrondal 2006), or are left as they are.
    rng : int or Generator
        For a bootstrap made from the design. The default gives the same replicates each time.
    n_jobs : int, optional
        The number of processes for the replicates, as in joblib.

    Examples
    --------
    >>> wine = ordmod.datasets.load_wine()
    >>> fit = ordmod.cumlogit("rating ~ temp", wine, survey=ordmod.Survey(psu="judge")).fit()
    >>> fit.df_resid
    7
    """

    weights: Any = None
    strata: Any = None
    psu: Any = None
    fpc: Any = None
    replicates: Any = None
    method: str | None = None
    mse: bool = False
    lonely: str = "raise"
    _: KW_ONLY
    rho: float = 0.5
    scale: Any = None
    scaling: str = "size"
    rng: Any = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        for name in _BY_ROW:
            if (value := getattr(self, name)) is not REMOVED:
                object.__setattr__(self, name, snapshot(value))
        if not isinstance(self.rng, Integral):
            object.__setattr__(self, "rng", int(generator(self.rng).integers(2**62)))
        if self.method is not None:
            object.__setattr__(
                self, "method", self.method.lower() if str(self.method).lower() in METHODS else self.method
            )
            check_choice("method", self.method, METHODS)
        check_choice(
            "lonely",
            self.lonely,
            ("raise", "certainty", "adjust", "average"),
        )
        check_choice("scaling", self.scaling, ("size", "effective", "none"))
        if not (isinstance(self.rho, Real) and 0 <= float(self.rho) < 1):
            raise InputError(f"rho must be at least 0 and under 1, not {self.rho!r}.")
        if self.replicates is not None and self.method in (None, "linearization"):
            raise InputError(
                "Say how the replicates were made, since that sets their factor: method='jackknife', 'brr', "
                "'fay' or 'bootstrap'. The survey's documentation tells."
            )
        if isinstance(self.replicates, Integral) and (self.method != "bootstrap" or int(self.replicates) < 2):
            raise InputError("A number of replicates must be 2 or more, and goes with method='bootstrap'.")
        if self.scale is not None and not has_given_replicates(self):
            raise InputError("scale applies only to replicate weights that are given by replicates=.")
        if has_given_replicates(self) and (
            self.weights is None or any(v is not None for v in (self.strata, self.psu, self.fpc))
        ):
            raise InputError(
                "Replicate weights stand for the whole design: give them with weights=, and leave out "
                "strata, psu and fpc."
            )

    def __repr__(self) -> str:
        given = {
            f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not f.default
        }
        shown = (f"{k}={v!r}" if k not in _BY_ROW or _is_named(v) else f"{k}=..." for k, v in given.items())
        return f"Survey({', '.join(shown)})"


def has_given_replicates(survey: Survey) -> bool:
    return not isinstance(survey.replicates, Integral | None)


def by_stage(value: Any) -> list[Any]:
    """One name or array for each stage. A list of numbers or labels is one array."""
    if value is None:
        return []
    several = isinstance(value, list | tuple) and len(value) <= 5
    return list(value) if several and all(isinstance(own, str) or np.ndim(own) for own in value) else [value]


def unnamed_arrays(survey: Survey) -> list[str]:
    """The arguments that hold arrays, which fit only the rows that they were made for."""
    return [name for name in _BY_ROW if not _is_named(getattr(survey, name))]


def without_arrays(survey: Survey) -> Survey:
    return replace(survey, **dict.fromkeys(unnamed_arrays(survey), REMOVED))


def _is_named(value: Any) -> bool:
    names = isinstance(value, list | tuple) and all(isinstance(own, str) for own in value)
    return names or isinstance(value, str | Integral | None)
