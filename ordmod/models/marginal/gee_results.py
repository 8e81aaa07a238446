"""The results of estimating equations."""

import numpy as np
import pandas as pd

from ordmod._display import captioned, confidence_limits
from ordmod._messages import read_alpha
from ordmod.design.added_terms import observation_index
from ordmod.design.data.removed import REMOVED
from ordmod.fitting.fit import NOT_VALID
from ordmod.fitting.needs import Need
from ordmod.inference.uncertainty import interval_within
from ordmod.models.marginal import state
from ordmod.models.marginal.gee_fit import GEEFit
from ordmod.models.marginal.results import ClusteredResults
from ordmod.models.saving import estimated
from ordmod.report.document import Section, Summary, format_estimates
from ordmod.report.summary import estimates_frame, estimates_section

# With fewer clusters than this, the summary mentions the small-sample covariance.
_SMALL_SAMPLE = 40


class OrdinalGEEResults(
    ClusteredResults,
    stored=estimated("gee", GEEFit, state.describe_equations, state.restore_equations),
):
    """A marginal model fitted by GEE or SLR. It has the members of `OrdinalResults` that need no likelihood.

    Attributes
    ----------
    association : Association
        Its ``params``, ``bse`` and ``summary()``.
    n_groups : int or float
        The number of clusters, with `group_weights` added up.
    """

    _fit: GEEFit

    def standard_errors(self, cov_type: str = "robust") -> pd.Series:
        """The standard errors of any kind, whichever the fit used.

        Parameters
        ----------
        cov_type : {"robust", "naive", "bias_reduced"}
            As in `OrdinalGEE.fit`.

        Returns
        -------
        Series
            By parameter.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> fit = ordmod.cumlogit("severity ~ treat * occasion", insomnia, groups="subject").fit()
        >>> [round(float(fit.standard_errors(kind)["occasion"]), 2) for kind in ("robust", "naive")]
        [0.17, 0.24]
        """
        return self._fit.series(np.sqrt(self._fit.covariance_of(cov_type).variances))

    @property
    def cov_robust(self) -> pd.DataFrame:
        """The sandwich covariance over clusters."""
        return pd.DataFrame(self._fit.covariance_of("robust").matrix(), self._fit.index, self._fit.index)

    @property
    def cov_naive(self) -> pd.DataFrame:
        """The covariance if the working association were right."""
        return pd.DataFrame(self._fit.covariance_of("naive").matrix(), self._fit.index, self._fit.index)

    @property
    def cic(self) -> float:
        """The trace of the information under independence times the robust covariance (Hin & Wang 2009).

        Among associations for one mean model, smaller is better.
        """
        return self._fit.cic

    @property
    def qic(self) -> float:
        """-2 times the log-likelihood under independence, plus 2 `cic` (Pan 2001). Smaller is better."""
        self._fit.warn_if_crossed(NOT_VALID)
        return -2 * self._fit.quasi_likelihood + 2 * self.cic

    @property
    def qicu(self) -> float:
        """`qic` with the number of parameters in place of `cic`."""
        self._fit.warn_if_crossed(NOT_VALID)
        return -2 * self._fit.quasi_likelihood + 2 * self._fit.k_effective

    @property
    def dropout(self) -> pd.DataFrame:
        """With ``dropout=``, the logistic model of leaving, with the columns of `summary_frame`."""
        return captioned(
            self._hazard_frame(0.05), "Log odds of dropping out", confidence_limits(0.05, self._fit.df)
        )

    @property
    def dropout_weights(self) -> pd.Series:
        """With ``dropout=``, the inverse of each row's fitted chance of being seen."""
        self._fit.require(Need.DROPOUT, "This")
        return pd.Series(
            (self._fit.weighting or REMOVED).weights,
            observation_index(self._design),
            name="weight",
            copy=True,
        )

    def _hazard_frame(self, alpha: float) -> pd.DataFrame:
        values, errors = self._fit.hazard
        limits = np.column_stack(interval_within(values, errors, alpha, df=self._fit.df))
        return estimates_frame(
            values,
            errors,
            limits,
            pd.Index(self._design.dropout and self._design.dropout.names),
            self._fit.df,
        )

    def _sections(self, alpha: float) -> list[Section]:
        if self._design.dropout is None:
            return super()._sections(alpha)
        return [
            *super()._sections(alpha),
            estimates_section("Log odds of dropping out", self._hazard_frame(alpha), alpha),
        ]

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        naive: bool = False,
        level: float | None = None,
    ) -> Summary:
        """The model, its estimates and how to read them.

        Parameters
        ----------
        naive : bool
            Whether to show the naive errors beside the robust ones. A large difference between them says that
            the working association is wrong (Gieger 1999).

        Returns
        -------
        Summary
            Print it, or show it in a notebook. It also has ``as_html()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> insomnia = ordmod.datasets.load_insomnia()
        >>> fit = ordmod.cumlogit("severity ~ treat * occasion", insomnia, groups="subject").fit()
        >>> "naive" in fit.summary(naive=True).as_text()
        True
        """
        alpha = read_alpha(alpha, level)
        if not naive:
            return super().summary(alpha, title)
        other = "robust" if self.cov_type == "naive" else "naive"
        errors, sections = self.standard_errors(other), self._sections(alpha)
        return self._summary([_beside(section, errors, other) for section in sections], title)

    def _headline(self) -> str:
        return f"{self.n_groups:,.12g} clusters" if self.model._panel.name else "SLR"

    def _facts(self) -> list[tuple[str, str]]:
        method = "simultaneous binary regressions" if self._fit.method == "slr" else "estimating equations"
        if self._fit.smoothing is not None:
            chosen = (
                ", with smoothness by cross-validation" if self._fit.smoothing.penalties.chosen.any() else ""
            )
            method = f"penalized {method}{chosen}"
        dropout = []
        if self._design.dropout is not None:
            dropout = [
                (
                    "Drop-out",
                    f"{self._design.dropout.description}; weights up to {self.dropout_weights.max():.3g}",
                )
            ]
        return [
            *self._cluster_facts(),
            *dropout,
            *([("Criteria", f"QIC {self.qic:.2f}, CIC {self.cic:.2f}")] if hasattr(self, "qic") else []),
            *self._against_null(),
            ("Estimation", f"{method}; {self._ending()}"),
        ]

    def _notes(self) -> list[str]:
        small = (
            self.cov_type == "robust" and self.model._panel.name is not None and self.n_groups < _SMALL_SAMPLE
        )
        note = (
            f"With under {_SMALL_SAMPLE} clusters robust errors run small; consider cov_type='bias_reduced'."
        )
        notes = super()._notes()
        if (
            small
            and self._design.sampling is None
            and not self._design.censored
            and not self._fit.solved.essential
        ):
            notes.append(note)
        if self._design.censored and len(self.association.params):
            notes.append(
                "Censoring pulls the association toward zero; the coefficients and their errors stay valid."
            )
        return notes


def _beside(section: Section, errors: pd.Series, name: str) -> Section:
    """Add a column after the standard errors. Smooths and the association have no second error."""
    own = (
        "se" in section.frame
        and section.frame.index.isin(errors.index).all()
        and not section.title.startswith("Log ")
    )
    frame, shown = section.frame.copy(), [""] * len(section.frame)
    if own:
        frame.insert(2, f"{name}_se", errors)
        shown = [format_estimates([other], se)[0] for se, other in frame[["se", f"{name}_se"]].to_numpy()]
    cells = [[*row[:2], text, *row[2:]] for row, text in zip(section.cells, shown, strict=True)]
    return Section(
        section.title, frame, [*section.header[:2], name if own else "", *section.header[2:]], cells
    )
