"""The public methods that all kinds of results share. Each is a function of the fit, in `ordmod.postfit`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ordmod import storage
from ordmod._messages import quietly, read_alpha
from ordmod.design.build import Design
from ordmod.exceptions import InputError, UnavailableError
from ordmod.fitting.controls import OPTIMIZERS
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need
from ordmod.inference.chi_square import ChiSquareTest
from ordmod.inference.smooths import Smooths
from ordmod.models import saving
from ordmod.models.delegation import attribute, method
from ordmod.models.refits import bootstrap, merging, stepwise, updating, validating
from ordmod.postfit import estimates, hypotheses, likelihood, smooths
from ordmod.postfit.answers import effect_plot, effects, evaluation, margeff, plots, predictions, ranking, roc
from ordmod.postfit.checks import (
    assumptions,
    calibration,
    collinearity,
    goodness,
    influence,
    parallel,
    partial,
    profiles,
    residual_plots,
    residuals,
    score_tests,
    terms,
)
from ordmod.postfit.checks.nested import nested_test
from ordmod.public.decorators import public
from ordmod.public.guesses import guided
from ordmod.report import summary
from ordmod.report.document import Section, Summary
from ordmod.report.summary import Description


@guided
class _Unlabelled(LikelihoodModelResults):
    """What statsmodels' helpers get when they unwrap a fit."""


@public
class Results:
    """What any fit answers that can predict."""

    # The state that it was restored from, if that has no rows.
    _stored: dict[str, Any] | None = None
    # In a bootstrap replicate, what turns a design of the original rows into one of its own.
    _resample: Callable[[Design], Design] | None = None

    def __init_subclass__(cls, stored: saving.Kind | None = None) -> None:
        public(cls)
        if stored is not None:
            saving.RESULTS[cls] = stored

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._design, self._fit = model, fit.design, fit
        self.nobs, self.converged = fit.nobs, fit.converged

    @property
    def _smooths(self) -> Smooths:
        return self._fit.smooths

    params = attribute(estimates.params)
    bse = attribute(estimates.bse)
    thresholds = attribute(estimates.thresholds)
    fe_params = attribute(estimates.fe_params)
    fittedvalues = attribute(predictions.fittedvalues)
    resid_prob = attribute(residuals.resid_prob)
    cov_params = method(estimates.cov_params)
    summary_frame = method(estimates.summary_frame)
    odds_ratios = method(estimates.odds_ratios)
    predict = method(predictions.predict)
    get_prediction = method(predictions.get_prediction)
    get_margeff = method(margeff.get_margeff)
    marginal_means = method(effects.marginal_means)
    prob_superiority = method(effects.prob_superiority)
    win_odds = method(effects.win_odds)
    plot_effect = method(effect_plot.plot_effect)
    plot_coefficients = method(plots.plot_coefficients)
    plot_latent = method(plots.plot_latent)
    roc = method(roc.roc)
    ranking = method(ranking.ranking)
    evaluate = method(evaluation.evaluate)
    vif = method(collinearity.vif)
    pred_table = method(evaluation.pred_table)
    get_residuals = method(residuals.get_residuals)
    simulate = method(residuals.simulate)
    plot_diagnostics = method(residual_plots.plot_diagnostics)
    plot_residuals = method(residual_plots.plot_residuals)
    partial_residuals = method(partial.partial_residuals)
    plot_partial_residuals = method(partial.plot_partial_residuals)
    plot_calibration = method(calibration.plot_calibration)
    calibration = method(calibration.calibration)
    plot_fitted_counts = method(residual_plots.plot_fitted_counts)
    plot_empirical_logits = method(residual_plots.plot_empirical_logits)
    knots = attribute(smooths.knots, "_smooths")
    smooth_frame = method(smooths.smooth_frame, "_smooths")
    plot_smooth = method(smooths.plot_smooth, "_smooths")
    update = updating.update
    save = saving.save
    load = staticmethod(storage.load)
    remove_data = saving.remove_data
    __reduce__ = saving.reduce_results


class EstimatedResults(Results, LikelihoodModelResults):
    """A fitted ordinal model. A positive coefficient always means higher levels of the response.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Estimates, standard errors, z statistics and two-sided p-values: location effects, non-parallel
        effects, dispersion effects, then thresholds.
    nobs : int or float
        The number of observations, with frequency weights and counts added up.
    df_model, df_resid : int or float
        The number of coefficients, with any estimated shape of the link; and `nobs` less the number of all
        parameters. A smooth counts for its effective degrees of freedom.
    cov_type : str
        The kind of covariance behind the errors and tests.
    use_t : bool
        Whether intervals, and Wald and score tests, use t and F on `df_resid`.
    converged : bool
        Whether the fit reached a finite, unique solution.
    convergence : Convergence
        The full record of that.
    """

    scale = 1.0
    # After estimating the link's shape, the fit that takes it as known.
    _given_shape: "EstimatedResults | None" = None

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self.cov_type, self.convergence = fit.cov_type, fit.convergence
        self.df_model, self.df_resid = fit.df_model, fit.df_resid

    tvalues = attribute(estimates.tvalues)
    pvalues = attribute(estimates.pvalues)
    llf = attribute(likelihood.llf)
    aic = attribute(likelihood.aic)
    bic = attribute(likelihood.bic)
    llnull = attribute(likelihood.llnull)
    llr = attribute(likelihood.llr)
    llr_pvalue = attribute(likelihood.llr_pvalue)
    prsquared = attribute(likelihood.prsquared)
    pseudo_rsquared = method(likelihood.pseudo_rsquared)
    t_test = method(hypotheses.t_test)
    wald_test = method(hypotheses.wald_test)
    f_test = method(hypotheses.f_test)
    wald_test_terms = method(hypotheses.wald_test_terms)
    t_test_pairwise = method(hypotheses.t_test_pairwise)
    conf_int = method(profiles.conf_int)
    profile = method(profiles.profile)
    plot_profile = method(profiles.plot_profile)
    anova = method(terms.anova)
    test_link = method(terms.test_link)
    test_parallel = method(parallel.test_parallel)
    score_test = method(score_tests.score_test)
    goodness_of_fit = method(goodness.goodness_of_fit)
    check_assumptions = method(assumptions.check_assumptions)
    get_influence = method(influence.get_influence)
    plot_influence = method(influence.plot_influence)
    edf = attribute(smooths.edf, "_smooths")
    smooth_terms = attribute(smooths.smooth_terms, "_smooths")
    sp = attribute(smooths.sp, "_smooths")
    bootstrap = bootstrap.bootstrap
    step = stepwise.step
    path = property(stepwise.path)
    validate = validating.validate
    merge_categories = merging.merge_categories

    def compare_lr_test(self, restricted: "EstimatedResults") -> ChiSquareTest:
        """The likelihood-ratio test of a smaller fit against this one, as in `ordmod.anova`.

        Parameters
        ----------
        restricted : results
            A special case of this model, fitted to the same rows. In marginal maximum likelihood with a
            saturated association, it is refitted with this fit's strata, so that the test is of the margins.

        Returns
        -------
        ChiSquareTest
            As in statsmodels, it unpacks to the statistic, the p-value and the degrees of freedom.

        Examples
        --------
        >>> large = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> large.compare_lr_test(large.update("~ . - contact"))
        LR chi2(1) = 11.04, p = 0.0009
        """
        if not isinstance(restricted, EstimatedResults):
            raise InputError(f"restricted must be a fit from fit(), not {type(restricted).__name__}.")
        small, large = restricted._fit, self._fit
        for fit in large, small:
            fit.require(Need.MAXIMUM, "A likelihood-ratio test", "Use ordmod.anova, for Wald's test.")
        if (own := large.own_ratio_test(small)) is not None:
            return own
        if len(small.params) > len(large.params):
            raise InputError(
                "The restricted fit must have fewer parameters; call compare_lr_test on the larger one."
            )
        return nested_test(small, large, ratio=True)

    @property
    def given_shape(self) -> "EstimatedResults":
        """After estimating the "apt" link, the same fit with errors that take its shape as known."""
        if self._given_shape is None:
            raise UnavailableError("given_shape needs link='apt' with its shape estimated.")
        return self._given_shape

    # What statsmodels expects

    @property
    def use_t(self) -> bool:
        """Whether intervals, and Wald and score tests, use t and F on `df_resid`. It can be set."""
        return self._fit.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value != self.use_t:
            self._fit.require(Need.ROWS, "Changing use_t", "Give it to fit().")
            type(self).__init__(
                self, self.model, self._fit.with_options(self._fit.options | {"use_t": value})
            )
            self.__dict__.pop("_description", None)

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a fit cannot be given other parameters."""
        raise UnavailableError("A fit cannot be given other parameters; use fit(start_params, maxiter=0).")

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """`cov_params`, under statsmodels' name; there is no scale to divide by."""
        return self.cov_params()

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Part of `convergence`, under statsmodels' name."""
        return {"converged": self.converged, "iterations": self.convergence.iterations}

    @property
    def mle_settings(self) -> dict[str, Any]:
        """The ``optimizer`` that was used."""
        return {"optimizer": self._fit.method if self._fit.method in ("em", "mcem", "mcnr") else "newton"}

    @property
    def _results(self) -> LikelihoodModelResults:
        """The unlabelled results that statsmodels' multiple imputation pools."""
        return _Unlabelled(self.model, self._fit.params.copy(), self._fit.covariance.matrix())

    # Display

    def summary(
        self, alpha: float = 0.05, title: str | None = None, *, level: float | None = None
    ) -> Summary:
        """The model, its estimates and how to read them.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> fit = ordmod.cumlogit("rating ~ temp + contact", ordmod.datasets.load_wine()).fit()
        >>> fit.summary(level=0.9).tables[0]["lower"].round(2).to_dict()
        {'temp[T.warm]': 1.63, 'contact[T.yes]': 0.74}
        """
        alpha = read_alpha(alpha, level)
        return self._summary(self._sections(alpha), title)

    def _summary(self, sections: list[Section], title: str | None) -> Summary:
        design = self._design
        facts = [
            ("Formula", design.formula),
            ("Model", self._equation()),
            *[("Levels", summary.level_order(design))] * self.model._spec.ordinal,
            ("Observations", self._description.observations),
            *self._description.facts,
            ("Covariance", self._fit.covariance.description),
        ]
        notes = [
            *self._notes(),
            *self._optimizer_note(),
            *self._selection_note(),
            *(f"Warning: {caution}" for caution in self._fit.cautions),
        ]
        return Summary(title or self._fit.title, facts, sections, notes)

    def __repr__(self) -> str:
        frame = self.summary_frame().iloc[self._design.parametric, :2]
        head = f"{self._fit.title}: {self._design.formula}"
        known = self._description if not self._design.has_rows else None
        rows, headline = known[:2] if known else (summary.observations(self._design), self._headline())
        state = f"{rows}; {headline}; {self._ending()}"
        table = frame.to_string(max_rows=30, float_format="{:.5g}".format)
        if self._design.penalties.terms:
            table += "\nSmooths: " + ", ".join(f"{name} (edf {edf:.2f})" for name, edf in self.edf.items())
        cautions = "".join(f"\nWarning: {caution}" for caution in self._fit.cautions)
        return f"{head}\nObservations: {state}\n{table}{cautions}\nCall .summary() for tests and intervals."

    @cached_property
    def _description(self) -> Description:
        with quietly():
            return Description(summary.observations(self._design), self._headline(), self._facts())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _sections(self, alpha: float) -> list[Section]:
        frame, groups = self.summary_frame(alpha), summary.parameter_groups(self._design)
        out = [summary.estimates_section(title, frame.iloc[at], alpha, tests) for title, at, tests in groups]
        k = sum(at[0] < self._design.layout.k_coefs for _, at, _ in groups)
        return [*out[:k], *smooths.smooth_sections(self._smooths, "Smooth terms"), *out[k:]]

    def _selection_note(self) -> list[str]:
        return [] if self._fit.selection is None else [self._fit.selection.note]

    def _optimizer_note(self) -> list[str]:
        if (asked := self._fit.options.get("method")) not in OPTIMIZERS:
            return []
        return [f"Newton's method was used in place of {asked!r}, which seeks the same solution."]

    def _ending(self) -> str:
        record = self.convergence
        return record.message[:-1].lower() if record.converged else f"NOT CONVERGED ({record.status})"

    def _facts(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _headline(self) -> str:
        """One figure or phrase for the short display."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return summary.reading(self._design, self._fit.family)

    def _equation(self) -> str:
        return summary.equation(self._design, self._fit.family)

    def _against_null(self) -> list[tuple[str, str]]:
        return (
            [("Against null", self._null_test())]
            if self._design.coefficients and not (self._design.penalties or self._fit.crossed)
            else []
        )

    def _null_test(self) -> str:
        return self._wald_of_coefficients()

    def _wald_of_coefficients(self) -> str:
        coefs = self._fit.selector(np.arange(len(self._design.coefficients)))
        return repr(self._fit.joint_test(coefs, quiet=True))
