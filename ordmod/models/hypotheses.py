"""The Wald tests of a results object. They replace statsmodels' own, which need a full covariance matrix
and assume that design column i is parameter i."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from ordmod._messages import listing, suggestion
from ordmod.core.rows import Array
from ordmod.exceptions import InputError
from ordmod.inference.wald import read_hypotheses, wald_statistic, z_tests

if TYPE_CHECKING:
    from ordmod.design.build import Design
    from ordmod.inference.smooths import Smooths
    from ordmod.models.fitting import Fit


class WaldTests:
    _fit: "Fit"
    _design: "Design"
    df_resid: float

    @property
    def _smooths(self) -> "Smooths":
        raise NotImplementedError

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test each of some linear hypotheses, such as ``"a = b"`` or ``"a + a:b = 0, 1|2 = 0"``.

        `r_matrix` may also be a matrix with a column for each parameter, or a pair (matrix, values).
        """
        matrix, null = read_hypotheses(r_matrix, self._design.names)
        covariance = self._covariance_of(matrix, cov_p)
        return z_tests(matrix @ self._fit.params, null, covariance, self.df_resid if use_t else None)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test some linear hypotheses jointly, by chi-square. `r_matrix` is as in `t_test`."""
        matrix, null = read_hypotheses(r_matrix, self._design.names)
        statistic, df = wald_statistic(matrix @ self._fit.params - null, self._covariance_of(matrix, cov_p))
        value: Any = np.float64(statistic) if scalar else np.array([[statistic]])
        if use_f:
            return ContrastResults(F=value / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """`wald_test`, referred to an F distribution with `df_resid` denominator degrees of freedom."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test that all of a term's coefficients are zero, for each term. The result has a ``table``.

        A non-parallel term is tested at all cuts together; a dispersion term is listed as ``term@scale``.
        `combine_terms` adds a joint test of all terms that contain a variable, and `extra_constraints`
        adds (name, hypothesis) pairs. A smooth gets the test of `smooth_terms`, with its edf.
        """
        members: dict[str, list[int]] = {}
        for position, (_, term) in enumerate(self._design.coefficients):
            members.setdefault(term, []).append(position)
        tests = [(term, self._selector(at)) for term, at in members.items() if len(at) > 1 or not skip_single]
        for variable in combine_terms or ():
            at = self._positions_with(variable)
            if not at:
                raise InputError(f"No term contains {variable!r}; the terms are {listing(members, 12)}.")
            tests.append((variable, self._selector(at)))
        tests += extra_constraints or []
        results = [self.wald_test(hypothesis) for _, hypothesis in tests]
        rows = [(float(r.statistic), float(r.pvalue), int(r.df_denom)) for r in results]
        table = pd.DataFrame(rows, [name for name, _ in tests], ["statistic", "pvalue", "df_constraint"])
        if self._design.penalties:
            smooths = self._smooths.table[["statistic", "pvalue", "edf"]].set_axis(table.columns, axis=1)
            table = table.astype(float)
            table.loc[table.index.intersection(smooths.index)] = smooths
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: str | Sequence[str] = "hs", alpha: float = 0.05
    ) -> MultiCompResult:
        """Compare each pair of levels of a factor that is a parallel main effect.

        The result's ``result_frame`` has p-values adjusted by `method`, as in statsmodels' ``multipletests``.
        """
        encoder = self._design.encoder
        factors = {
            c.term
            for c in encoder.location.columns
            if len(c.parts) == 1 and not isinstance(c.parts[0][1], int)
        }
        factors -= {c.term for alias in encoder.aliases for c in alias.dropped.columns}
        if term_name not in factors:
            raise InputError(
                f"{term_name!r} is not a factor with a parallel main effect that is fully estimated; those "
                f"are: {listing(sorted(factors)) or 'none'}.{suggestion(term_name, factors)}"
            )
        levels = encoder.variables[term_name].levels or []
        coding = np.zeros((len(levels), len(self._fit.params)))
        for position, column in enumerate(encoder.location.columns):
            if column.term == term_name:
                coding[:, position] = column.parts[0][1]
        pairs = list(combinations(range(len(levels)), 2))
        contrasts = np.array([coding[b] - coding[a] for a, b in pairs])
        labels = [f"{levels[b]}-{levels[a]}" for a, b in pairs]
        test = self.t_test(contrasts)
        frame = test.summary_frame(alpha=alpha).set_axis(labels)
        for name in [method] if isinstance(method, str) else method:
            reject, adjusted = multipletests(np.atleast_1d(test.pvalue), alpha, name)[:2]
            frame[f"pvalue-{name}"], frame[f"reject-{name}"] = adjusted, reject
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    def _positions_with(self, variable: str) -> list[int]:
        encoder = self._design.encoder
        uses = {
            label
            for label, v in encoder.variables.items()
            if variable in (label, *v.expression.inputs.values())
        }
        return [
            j
            for j, (column, _) in enumerate(self._design.columns)
            if any(label in uses for label, _ in column.parts)
        ]

    def _selector(self, positions: Sequence[int] | Array) -> Array:
        matrix = np.zeros((len(positions), len(self._fit.params)))
        matrix[np.arange(len(positions)), positions] = 1
        return matrix

    def _covariance_of(self, matrix: Array, cov_p: Any) -> Array:
        return self._fit.covariance.of(matrix) if cov_p is None else matrix @ np.asarray(cov_p) @ matrix.T
