"""`pool`, and its results."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, wraps
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmod import storage
from ordmod._display import captioned
from ordmod._messages import quietly, read_alpha, warn
from ordmod.exceptions import InputError, OrdmodWarning, UnavailableError
from ordmod.fitting.needs import Need
from ordmod.inference.prediction import PooledPrediction, Prediction
from ordmod.models import saving
from ordmod.models.bayes.results import BayesResults
from ordmod.models.delegation import attribute, method
from ordmod.models.pooled import answers, rules
from ordmod.models.pooled.alike import check_alike
from ordmod.models.pooled.fit import PooledFit
from ordmod.models.results import EstimatedResults
from ordmod.models.serial.occupancy import MarkovChain
from ordmod.models.serial.transition_results import TransitionResults
from ordmod.postfit import estimates, smooths
from ordmod.postfit.answers import intercepts
from ordmod.public.decorators import public
from ordmod.public.guesses import missing_attribute
from ordmod.report import summary
from ordmod.report.document import Section
from ordmod.storage.values import State, pack, unpack

# The lines of a fit's summary that describe its data's structure, and so hold for the pooled fit too.
_SHARED_FACTS = ("Groups", "Clusters", "Series")
# What other results inherit, but only one data set can answer.
_OF_ONE_SET = re.compile(
    "bootstrap|check_assumptions|evaluate|get_(influence|residuals)|given_shape|goodness_of_fit|pred_table|"
    "merge_categories|plot_(diagnostics|empirical_logits|fitted_counts|influence|profile|residuals)|profile|"
    "resid_prob|roc|score_test|simulate|(plot_)?(calibration|partial_residuals)"
)


@public
def pool(fits: Iterable[EstimatedResults], *, df_resid: float | None = None) -> "PooledResults":
    """Combine the fits of one model to multiply imputed data sets, by Rubin's rules.

    Parameters
    ----------
    fits : list of results
        Two or more, each from ``fit()`` on one completed data set. Any imputer will do.
    df_resid : float, optional
        The degrees of freedom that the data would have if they were complete. The default is the fits' own
        `df_resid`, which for a survey is the design's. With few clusters, give their number less one.

    Returns
    -------
    PooledResults
        With the summary, tests, predictions, effects and plots of any other fit.

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys.

    Barnard & Rubin (1999), Small-sample degrees of freedom with multiple imputation, Biometrika 86.

    Reiter (2007), Small-sample degrees of freedom for multi-component significance tests with multiple
    imputation for missing data, Biometrika 94.

    Examples
    --------
    >>> data = ordmod.datasets.load_arthritis()
    >>> completed = [data.assign(age=data["age"].mask(data.index < 4, age)) for age in (35, 50, 65)]
    >>> pooled = ordmod.pool([ordmod.cumlogit("improved ~ treated + age", d).fit() for d in completed])
    >>> round(float(pooled.params["age"]), 2)
    0.04
    """
    if isinstance(fits, EstimatedResults | BayesResults) or not isinstance(fits, Iterable):
        fits = [fits]
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if any(isinstance(fit, BayesResults) for fit in given):
        raise InputError(
            "Posteriors are not pooled by Rubin's rules, but by putting their draws together: "
            "pd.concat([fit.draws for fit in fits]). Or pool the results of fit()."
        )
    for fit in given:
        if not isinstance(fit, EstimatedResults) or isinstance(fit, PooledResults):
            raise InputError(
                f"pool() takes a list of fitted regressions, not {type(fit).__name__}, as in "
                "ordmod.pool([ordmod.cumlogit(formula, data).fit() for data in completed])."
            )
    if len(given) < 2:
        raise InputError(
            f"pool() needs the fits to two or more completed data sets, but has {len(given)}. The "
            "differences between them measure what the imputation does not know; 20 is a usual number."
        )
    if df_resid is not None and (
        isinstance(df_resid, bool) or not (isinstance(df_resid, Real) and df_resid > 0)
    ):
        raise InputError(f"df_resid must be a positive number, or np.inf, not {df_resid!r}.")
    pooled = _pool(given, None if df_resid is None else float(df_resid))
    if all(np.allclose(fit._fit.params, given[0]._fit.params, 1e-10, 1e-12) for fit in given):
        warn(
            "The fits are identical, so the errors allow for no imputation. Either nothing in this model was "
            "imputed, or one data set was given each time: fit each completed data set once.",
            OrdmodWarning,
        )
    return pooled


def _pool(fits: list[EstimatedResults], df_resid: float | None) -> "PooledResults":
    check_alike([fit._fit for fit in fits])
    pooled = PooledResults(fits, df_resid)
    for caution in pooled._fit.cautions:
        warn(caution, OrdmodWarning)
    return pooled


def _copy(results: Any) -> Any:
    """A shallow one, where ``copy.copy`` would store and restore it."""
    own = object.__new__(results.__class__)
    own.__dict__ = dict(vars(results))
    return own


def _describe(results: "PooledResults", rows: bool) -> State:
    fits = [saving.state_of(own.model, own, rows) for own in results.fits]
    return {"fits": fits, "options": pack(results._fit.options)}


def _restore(kind: type, model: Any, state: State) -> Any:
    return kind([storage.restore(own) for own in state["fits"]], unpack(state["options"])["df_resid"])


class PooledResults(EstimatedResults, stored=saving.Kind("pooled", _describe, _restore)):
    """Fits to multiply imputed data, from `ordmod.pool`. It answers as one fit does, by Rubin's rules.

    Predictions, effects and means are computed in each completed data set and then pooled, and each has its
    own degrees of freedom. Joint tests are D1. Likelihoods, residuals and influence belong to the `fits`.

    Attributes
    ----------
    fits : tuple of results
        The fit to each completed data set.
    df_resid : float
        The degrees of freedom if nothing were missing.
    """

    _fit: PooledFit

    def __init__(self, fits: list[EstimatedResults], df_resid: float | None) -> None:
        # Copies, so that a later remove_data() of the originals takes nothing from here.
        self.fits = tuple(map(_copy, fits))
        super().__init__(fits[0].model, PooledFit.of([own._fit for own in fits], df_resid))

    test_parallel = method(answers.test_parallel)
    icc = method(intercepts.icc)
    absorbing = attribute(MarkovChain.absorbing, "_chain")
    plot_occupancy = method(MarkovChain.plot_occupancy, "_chain")
    transition_matrix = method(
        wraps(MarkovChain.transition_matrix)(answers.PooledChain.transition_matrix), "_chain"
    )
    occupancy = method(MarkovChain.occupancy, "_chain")
    time_in_states = method(MarkovChain.time_in_states, "_chain")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each parameter's t (Barnard & Rubin 1999)."""
        return self._fit.series(self._fit.pooled.df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information about each parameter that is lost to the missing values."""
        return self._fit.series(self._fit.pooled.fmi)

    @property
    def n_groups(self) -> Any:
        """The numbers of groups or clusters, as in the first of the `fits`."""
        return self.fits[0].n_groups

    @property
    def fittedvalues(self) -> Any:
        """`predict` for the fitted rows: each level's probability, or without a few levels the mean."""
        return self.predict(None, self._fit.default_scale)

    def summary_frame(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """The pooled estimates with their tests and intervals, as a table to compute with.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``se``, ``t``, ``pvalue``, ``lower``, ``upper``, ``df`` and ``fmi``.

        Examples
        --------
        >>> data = ordmod.datasets.load_arthritis()
        >>> completed = [data.assign(age=data["age"].mask(data.index < 4, age)) for age in (35, 50, 65)]
        >>> pooled = ordmod.pool([ordmod.cumlogit("improved ~ treated + age", d).fit() for d in completed])
        >>> list(pooled.summary_frame().columns[-2:])
        ['df', 'fmi']
        """
        frame = estimates.summary_frame(self._fit, alpha, level=level)
        frame["df"], frame["fmi"] = self.df, self.fmi
        return frame

    def predict(self, newdata: Any = None, which: str | None = None, **options: Any) -> Any:
        """The mean of the fits' predictions. A likeliest level or quantile is that of the mean probabilities.

        An interpolated quantile is the mean of the fits' own.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows, with the values that each data set gives them.
        which : str, optional
            What to predict, as in the fits' own ``predict``, whose default it has.
        **options
            Its other keywords, such as ``effects``, ``q`` and ``scores``.

        Returns
        -------
        DataFrame or Series

        Examples
        --------
        >>> data = ordmod.datasets.load_arthritis()
        >>> completed = [data.assign(age=data["age"].mask(data.index < 4, age)) for age in (35, 50, 65)]
        >>> pooled = ordmod.pool([ordmod.cumlogit("improved ~ treated + age", d).fit() for d in completed])
        >>> pooled.predict({"treated": [1], "age": [65]}, "class").tolist()
        ['marked']
        """
        if which in ("class", "quantile") and self._fit.has(Need.LEVELS) and not options.get("interpolate"):
            q, scores = options.pop("q", None), options.pop("scores", None)
            return answers.levels_of(self._fit, self.predict(newdata, "prob", **options), which, q, scores)
        each = self._each("predict", newdata, which, options)
        each[0][:] = answers.by_row(self._fit, each, newdata is None).mean(axis=0)
        return each[0]

    def get_prediction(self, newdata: Any = None, which: str | None = None, **options: Any) -> Prediction:
        """Pooled predictions, with errors and intervals that allow for the imputation.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows, with the values that each data set gives them.
        which : str, optional
            What to predict, as in the fits' own ``get_prediction``, whose default it has.
        **options
            Its other keywords, such as ``effects`` and ``scores``.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> data = ordmod.datasets.load_arthritis()
        >>> completed = [data.assign(age=data["age"].mask(data.index < 4, age)) for age in (35, 50, 65)]
        >>> pooled = ordmod.pool([ordmod.cumlogit("improved ~ treated + age", d).fit() for d in completed])
        >>> pooled.get_prediction({"treated": [1], "age": [65]}).se.shape
        (1, 3)
        """
        each = self._each("get_prediction", newdata, which, options)
        values = answers.by_row(self._fit, [own.predicted for own in each], newdata is None)
        errors = answers.by_row(self._fit, [own.se for own in each], newdata is None)
        own = rules.Pooled.of(values, errors, self.df_resid)
        return PooledPrediction(each[0], own.values, own.se, own.df, rules.about_limits)

    def population_averaged(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """After mixed models, the pooled coefficients and thresholds of the marginal models that they imply.

        Returns
        -------
        DataFrame
            With the columns of `summary_frame`.

        Examples
        --------
        >>> wine = ordmod.datasets.load_wine()
        >>> sets = [wine.assign(temp=wine["temp"].mask(wine.index == 0, own)) for own in ("cold", "warm")]
        >>> pooled = ordmod.pool([ordmod.cumlogit("rating ~ temp + (1 | judge)", d).fit() for d in sets])
        >>> pooled.population_averaged().shape
        (5, 8)
        """
        alpha = read_alpha(alpha, level)
        self._fit.require(Need.NORMAL_EFFECTS, "population_averaged()")
        each = [intercepts.population_averaged(own) for own in self._fit.sets]
        own = rules.Pooled.of([f["estimate"] for f in each], np.array([f["se"] for f in each]), self.df_resid)
        limits = np.column_stack(own.limits(alpha))
        frame = summary.estimates_frame(own.values, own.se, limits, each[0].index, own.df)
        title = "Population-averaged coefficients and thresholds"
        return captioned(frame.assign(df=own.df, fmi=own.fmi), title, self._fit.about_limits(alpha))

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> "PooledResults":
        """Update the fit to each completed data set, and pool again. This fit is left unchanged.

        Parameters
        ----------
        data : list of DataFrame, optional
            Other completed data sets, any number of them.

        Returns
        -------
        PooledResults

        Examples
        --------
        >>> data = ordmod.datasets.load_arthritis()
        >>> completed = [data.assign(age=data["age"].mask(data.index < 4, age)) for age in (35, 50, 65)]
        >>> pooled = ordmod.pool([ordmod.cumlogit("improved ~ treated + age", d).fit() for d in completed])
        >>> ordmod.anova(pooled.update("~ . - age"), pooled)["df"].tolist()
        [nan, 1.0]
        """
        if data is not None and not isinstance(data, list | tuple):
            raise InputError("A pooled fit takes a list of completed data sets as data.")
        if data is None:
            return _pool([own.update(formula, **options) for own in self.fits], **self._fit.options)
        return pool([self.fits[0].update(formula, own, **options) for own in data], **self._fit.options)

    def _each(self, name: str, newdata: Any, which: str | None, options: dict[str, Any]) -> list[Any]:
        options = options if which is None else options | {"which": which}
        return [getattr(own, name)(newdata, **options) for own in self.fits]

    @property
    def _chain(self) -> answers.PooledChain:
        chains = tuple(own._chain for own in self.fits if isinstance(own, TransitionResults))
        if not chains:
            raise UnavailableError("This needs a Markov model, from ordmod.transition.")
        return answers.PooledChain(self._fit, chains[0].history, chains)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            if _OF_ONE_SET.fullmatch(name):
                self._fit.refuse(name)
            return super().__getattribute__(name)

        def __getattr__(self, name: str) -> Any:
            # A member that refuses lands here too, since a refusal is an AttributeError.
            foreign = not (name.startswith("_") or name == "fits" or hasattr(type(self), name))
            if _OF_ONE_SET.fullmatch(name) or (foreign and name in dir(self.fits[0])):
                self._fit.refuse(name)
            return missing_attribute(self, name)

    # Display

    @cached_property
    def _description(self) -> summary.Description:
        each = [own._description.observations for own in self.fits]
        rows = each[0] if len(set(each)) == 1 else f"{self.nobs:,.1f} on average"
        with quietly():
            return summary.Description(rows, self._headline(), self._facts())

    def _headline(self) -> str:
        return f"up to {self.fmi[self._design.parametric].max():.0%} of the information is missing"

    def _ending(self) -> str:
        return "all fits converged" if self.converged else super()._ending()

    def _facts(self) -> list[tuple[str, str]]:
        shared = [fact for fact in self.fits[0]._description.facts if fact[0] in _SHARED_FACTS]
        complete = f"{self.df_resid:,.6g} df if complete" if np.isfinite(self.df_resid) else "large-sample df"
        pooling = f"Rubin's rules over {len(self.fits):,} imputations; {complete}; {self._ending()}"
        return [*shared, *self._against_null(), ("Estimation", pooling)]

    def _equation(self) -> str:
        return self.fits[0]._equation()

    def _sections(self, alpha: float) -> list[Section]:
        """Those of one fit, with the pooled numbers."""
        frame, out = self.summary_frame(alpha), []
        for section in self.fits[0]._sections(alpha):
            if section.title == "Smooth terms":
                out += smooths.smooth_sections(self._smooths, section.title)
            elif section.frame.index.isin(frame.index).all():
                own = frame.loc[section.frame.index]
                plain = summary.estimates_section(
                    section.title, own.iloc[:, :6], alpha, bool(section.header[2])
                )
                more = [
                    ["", ""] if np.isnan(df) else [f"{df:.1f}" if df < 1e5 else ">1e5", f"{fmi:.2f}"]
                    for df, fmi in own[["df", "fmi"]].to_numpy()
                ]
                cells = [[*row, *end] for row, end in zip(plain.cells, more, strict=True)]
                out.append(replace(plain, frame=own, header=[*plain.header, "df", "fmi"], cells=cells))
        return out

    def _notes(self) -> list[str]:
        each = [own._notes() for own in self.fits]
        notes = [note for note in each[0] if all(note in own for own in each)]
        notes.append(
            "fmi is the fraction of the information about a parameter that is lost to missing values."
        )
        if self._fit.bounds:
            notes.append("Deviations are pooled as logarithms, and correlations on Fisher's z scale.")
        if self._design.penalties.terms:
            notes.append("A smooth has its mean edf, and F tests that combine those of the fits by D2.")
        if (most := self.fmi[self._design.parametric].max()) > len(self.fits) / 100 and self.converged:
            notes.append(
                "More imputations would steady the errors and p-values: the usual rule asks for about "
                f"{5 * np.ceil(20 * most):.0f}, one for each percent of missing information."
            )
        return notes
