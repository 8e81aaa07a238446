"""The stages from a call to a design: terms, rows, response, columns, aliasing."""

import importlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ordmod._limits import check_cells, check_parameters
from ordmod._messages import listing, warn
from ordmod.core.basis import Basis, find_basis
from ordmod.core.equation import Layout
from ordmod.core.rows import Array, Sample, product
from ordmod.core.scaling import Scaling
from ordmod.core.thresholds import MeanIntercept, Thresholds
from ordmod.design.data.removed import REMOVED
from ordmod.design.data.table import Table
from ordmod.design.formula.bases import SMALLER
from ordmod.design.formula.binding import bind
from ordmod.design.formula.chains import excerpt
from ordmod.design.formula.expression import Expression, Module
from ordmod.design.formula.formula import ParsedFormula, one_sided, parse_right
from ordmod.design.formula.scope import Scope
from ordmod.design.formula.term_syntax import parse_code
from ordmod.design.frame.answers import Answers
from ordmod.design.frame.censoring import Observed, Partial, check_cuts
from ordmod.design.frame.encoder import Encoded, Encoder, drop_aliased
from ordmod.design.frame.frame import Frame, build_frame
from ordmod.design.frame.matrix import CodedTerm, MatrixColumn, MatrixSpec, code_terms
from ordmod.design.frame.reordering import check_row_order
from ordmod.design.frame.response import Response, read_counts, read_response
from ordmod.design.frame.smooth_variable import (
    learn_variable,
    missing_main_effects,
    smooth_width,
    with_main_effects,
)
from ordmod.design.frame.subset import narrow, subset_rows
from ordmod.design.frame.variable import Value, Variable, numbers
from ordmod.design.grouping import find_factors
from ordmod.design.hazard import Dropout
from ordmod.design.panel import Panel, PanelColumns
from ordmod.design.random import RandomDesign
from ordmod.design.spec import ModelSpec
from ordmod.design.survey.sampling import Sampling, SurveyColumns
from ordmod.design.terms import ModelTerms, distinct_codes, read_terms
from ordmod.exceptions import InputError
from ordmod.smooth.penalty import Penalties, find_terms


@dataclass(frozen=True)
class Design:
    """Everything a fit needs from the data.

    An observation of `sample` is a row, or a non-empty cell of a row of counts; `source` gives its
    position in `table`. Its weight is its `frequency` times its sample weight.
    """

    formula: str
    table: Table
    response: Response
    thresholds: Thresholds
    encoder: Encoder
    sample: Sample
    source: Array
    frequency: Array | None
    survey_weighted: bool
    basis: Basis
    fitted: Encoded
    weightless: Encoded | None
    n_missing: int
    random: RandomDesign | None
    panel: Panel | None
    estimates_shape: bool
    counts: bool
    censored: bool
    outcomes: list[Expression]
    # The names of the parameters that the model class adds.
    extras: tuple[str, ...] = ()
    dropout: Dropout | None = None
    # In a bootstrap replicate, how often each observation was drawn.
    draws: Array | None = None
    # The caller's variables that the subset and the model of drop-out use.
    keyword_names: dict[str, Any] = field(default_factory=dict)
    sampling: Sampling | None = None
    # What missing_values left out: so many of the `n_missing` rows, and the total of any columns of counts.
    n_unanswered: int = 0
    n_uncounted: float = 0

    @property
    def has_rows(self) -> bool:
        """False after ``remove_data``."""
        return self.sample is not REMOVED

    @cached_property
    def nobs(self) -> float:
        total = len(self.sample) if self.frequency is None else float(self.frequency.sum())
        return round(total) if abs(total - round(total)) < 1e-8 else total

    @cached_property
    def coefficients(self) -> list[tuple[str, str]]:
        """The name and term of each coefficient, in the order of the parameter vector."""
        return [
            (c.name + end, c.term + end * (end == "@scale" or c.smooth is not None))
            for c, end in self.columns
        ]

    @cached_property
    def columns(self) -> list[tuple[MatrixColumn, str]]:
        """Each coefficient's column, and what its role adds to the name."""
        encoder = self.encoder
        return [
            *((c, "") for c in encoder.location.columns),
            *((c, f"@{cut}") for c in encoder.nonparallel.columns for cut in self.response.cuts),
            *((c, "@scale") for c in encoder.scale.columns),
        ]

    @cached_property
    def penalties(self) -> Penalties:
        """False if nothing is penalised; its `terms` include regression splines."""
        return Penalties(find_terms([(c.smooth, end) for c, end in self.columns], self.nobs))

    @property
    def parametric(self) -> Array:
        """Which parameters are not the coefficients of a basis."""
        mask = np.ones(self.layout.k_params + len(self._later_names), bool)
        for term in self.penalties.terms:
            mask[term.positions] = False
        return mask

    @cached_property
    def layout(self) -> Layout:
        encoder = self.encoder
        return Layout(len(encoder.location), len(encoder.nonparallel), len(encoder.scale), self.thresholds)

    @cached_property
    def standard(self) -> Scaling:
        """The usual `scaling`."""
        return self.scaling()

    def scaling(self, linear: bool = False) -> Scaling:
        rows, penalised = (
            self.sample.predictors,
            (self.encoder.nonparallel.penalised, self.encoder.scale.penalised),
        )
        scaling, weights = Scaling.of(self.layout, rows, self.basis, penalised, linear), self.sample.weights
        if weights is None or not scaling.scale.center.any():
            return scaling
        # Penalties and Wald tests feel where the scale is one, so weights must act as repeated rows do.
        center = np.where(penalised[1], 0, self.sample.mean(rows.scale))
        return replace(scaling, scale=replace(scaling.scale, center=center))

    def without(self, unwanted: Callable[[MatrixColumn], bool]) -> "Design":
        """The same rows, with fewer columns."""
        specs = self.encoder.location, self.encoder.nonparallel, self.encoder.scale
        kept = [np.flatnonzero([not unwanted(column) for column in spec.columns]) for spec in specs]
        encoder, rows = self.encoder.select(*kept), self.fitted.predictors.select(*kept)
        extra = self.weightless and replace(
            self.weightless, predictors=self.weightless.predictors.select(*kept)
        )
        return replace(
            self,
            encoder=encoder,
            sample=replace(self.sample, predictors=self.sample.predictors.select(*kept)),
            basis=find_basis(rows.location, self.thresholds.has_level, encoder.location.penalised),
            fitted=replace(self.fitted, predictors=rows),
            weightless=extra,
        )

    @cached_property
    def names(self) -> list[str]:
        fixed = [name for name, _ in self.coefficients] + self.thresholds.names(self.response.cuts)
        return fixed + self._later_names

    @property
    def k_nuisance(self) -> int:
        """The parameters that a model without terms keeps: thresholds, variances and other dependence."""
        return self.thresholds.k_params + len(self._later_names) - self.estimates_shape

    @property
    def _later_names(self) -> list[str]:
        return [
            *(self.random.names if self.random else []),
            *self.extras,
            *["link_shape"] * self.estimates_shape,
        ]

    @property
    def borrowed(self) -> dict[str, Any]:
        """The caller's variables that the formulas use."""
        expressions = [*self.outcomes, *(v.expression for v in self.encoder.variables.values())]
        expressions += [] if self.panel is None else self.panel.expressions
        expressions += [] if self.random is None else [e for f in self.random.factors for e in f.expressions]
        return {
            name: importlib.import_module(value.name) if isinstance(value, Module) else value
            for names in (self.keyword_names, *(e.borrowed for e in expressions))
            for name, value in names.items()
        }

    def with_extras(self, names: Sequence[str]) -> "Design":
        if tuple(names) == self.extras:
            return self
        _check_names(other := replace(self, extras=tuple(names)))
        return other

    def require_exact(self, what: str, remedy: str = "") -> None:
        if self.censored and isinstance(self.thresholds, MeanIntercept):
            raise InputError(
                f"{what} needs a response with levels, which an interval regression does not have."
            )
        if self.censored:
            raise InputError(f"{what} needs each row's exact level, but some are censored. {remedy}".strip())

    def require_all_drawn(self, what: str) -> None:
        if self.draws is not None and not self.draws.all():
            raise InputError(f"{what} is not available within a bootstrap of clusters.")

    def own_rows(self) -> Encoded:
        """The complete rows of the data, those without weight included."""
        rows, predictors, extra = self.fitted.rows, self.fitted.predictors, self.weightless
        if extra is not None and extra.rows is not None and rows is not None:
            rows = np.concatenate([rows, extra.rows])
            order = np.argsort(rows, kind="stable")
            rows, predictors = rows[order], predictors.joined(extra.predictors).take(order)
        return Encoded(predictors, rows)


def build_design(
    formula: ParsedFormula, table: Table, spec: ModelSpec, scope: Scope, usable: Array | None = None
) -> Design:
    """`usable` is a mask of the rows that may be fitted, beside any subset."""
    terms = read_terms(formula, spec, table, scope)
    outcomes = [bind(code, table, scope, keep_integers=True) for code in formula.response]
    expressions = [bind(code, table, scope) for code in terms.codes]
    grouping = [bind(code, table, scope, keep_integers=True) for code in terms.group_codes]
    if spec.group_weights is not None and not grouping and spec.groups is None:
        raise InputError(
            "group_weights counts clusters, but the model has none. Say which rows form one with groups=, or "
            "leave group_weights out."
        )
    _check_bases(terms, {e.label: e.least_width() for e in expressions})
    clustering = PanelColumns.of(spec, table, scope)
    weights = {key: table.vector(key, value) for key, value in spec.all_weights.items()}
    sampled = survey_columns(spec, table, grouping)
    if sampled is not None:
        weights["sample_weights"] = sampled.weights
    answers = Answers.of(formula, table, outcomes, spec.levels, spec.skipped)
    rows, outcomes = subset_rows(table, spec.subset, scope), answers.outcomes
    if usable is not None:
        rows = narrow(rows, usable if rows is None else usable[rows])
    n_unanswered = answers.count_rows(rows, spec.missing)
    partial = Partial.of(formula.form, answers) if formula.form and not formula.counts else None
    exact = [] if partial else outcomes
    frame = build_frame(
        table if partial else answers.table,
        rows,
        exact + expressions + grouping,
        len(outcomes) if formula.counts else 0,
        weights,
        spec.missing,
        clustering.required + answers.required + ([partial.present] if partial else []),
        takes_survey=not spec.tabular and spec.dropout is None,
    )
    for expression in (*outcomes, *grouping):
        check_row_order(expression, table.read if partial else frame.inputs)

    source = np.arange(len(table)) if frame.rows is None else frame.rows
    observed, cells, repeats = _observations(formula, spec, frame, answers, partial, source)
    response, level = observed.response, observed.lo
    copies, survey = (_by_cell(frame.weights.get(key), cells) for key in ("group_weights", "sample_weights"))
    frequency = product(repeats, copies)
    thresholds = spec.make_thresholds(response.n_cuts)
    evaluated = {e.label: value for e, value in zip(expressions, frame.values[len(exact) :], strict=False)}
    _check_bases(terms, {label: _width(value) for label, value in evaluated.items()})
    weight = product(frequency, survey)
    by_row = weight if cells is None else np.bincount(cells, weight, len(frame))
    variables = {e.label: learn_variable(e, evaluated[e.label], frame.inputs, by_row) for e in expressions}
    for code in terms.offsets:
        if numbers(evaluated[code.label].column, " to serve as an offset").ndim != 1:
            raise InputError(f"The offset {code.label} must be a single column.")

    groups = _code(terms, variables)
    individuals = len(level) if frequency is None else frequency.sum()
    _check_size(groups, variables, spec, response, thresholds, len(level), individuals, partial is not None)
    location, nonparallel, scale = (MatrixSpec.of(group, variables) for group in groups)
    labels = {
        e.label: (e, value.column) for e, value in zip(grouping[::-1], frame.values[::-1], strict=False)
    }
    factors = find_factors(terms.random, labels, variables)
    random = MatrixSpec(tuple(column for factor in factors for column in factor.columns))
    encoder = Encoder(
        variables, location, nonparallel, scale, tuple(code.label for code in terms.offsets), random
    )
    values = {label: variables[label].encode(value) for label, value in evaluated.items()}
    encoder, predictors, basis = drop_aliased(
        encoder, encoder.predictors(values, len(frame)), thresholds.has_level
    )

    sample = Sample(
        predictors if cells is None else predictors.take(cells), level, observed.hi, weight, observed.possible
    )
    if observed.possible is not None and (factors or spec.marginal):
        raise InputError(
            f"{formula.name} leaves gaps between the possible levels, which only a model for independent "
            "rows takes. Use interval(lo, hi), or drop the clusters and use fit(cov_type='cluster')."
        )
    if partial and thresholds.jacobian is None and spec.ordinal:
        check_cuts(observed)
    source = source if cells is None else source[cells]
    random_design = None
    if factors:
        own = (
            (survey, None)
            if sampled is None
            else sampled.by_level(source, _by_cell(factors[0].codes, cells), factors[0].name)
        )
        random_design = RandomDesign.of(factors, sample, cells, repeats, copies, *own)
    design = Design(
        formula=formula.text,
        table=table,
        response=response,
        thresholds=thresholds,
        encoder=encoder,
        sample=sample,
        source=source,
        frequency=frequency,
        survey_weighted=survey is not None,
        basis=basis,
        fitted=Encoded(predictors, frame.rows),
        weightless=_encode_weightless(encoder, table, frame.weightless),
        n_missing=frame.n_missing,
        n_unanswered=n_unanswered,
        n_uncounted=answers.count_responses(rows),
        counts=formula.counts,
        censored=sample.censored or not spec.ordinal,
        outcomes=outcomes,
        keyword_names=_keyword_names(spec, table, scope),
        estimates_shape=spec.estimates_shape,
        random=random_design,
        panel=Panel.of(spec, clustering, source, table.index, [repeats, copies, survey])
        if spec.marginal
        else None,
    )
    _check_names(design)
    design = with_sampling(design, sampled)
    table.settle()
    return design


def survey_columns(spec: ModelSpec, table: Table, grouping: Sequence[Expression]) -> SurveyColumns | None:
    """Without psu=, the units are a marginal model's groups, or the coarsest of the `grouping` factors."""
    if spec.survey is None:
        return None
    clusters = spec.groups
    if grouping and spec.survey.psu is None:
        names = [name for expression in grouping for name in expression.inputs.values()]
        clusters = min(names, key=lambda name: len(table.column(name).as_category().present()))
    return SurveyColumns(spec.survey, table, clusters)


def with_sampling(design: Design, sampled: SurveyColumns | None) -> Design:
    if sampled is None:
        return design
    sampling, panel = sampled.sampling(design.source), design.panel
    if design.frequency is not None and sampled.by_row and sampling.finest is not None:
        raise InputError(
            "With weights= or counts a row stands for many individuals, so the survey must name its units by "
            "psu=. If weights= holds the sampling weights, give them as Survey(weights=...) instead."
        )
    if panel is not None:
        assert design.sample.weights is not None
        panel = replace(panel, units=sampling.of_clusters(panel.codes, design.sample.weights, panel.name))
    return replace(design, sampling=sampling, panel=panel)


def _keyword_names(spec: ModelSpec, table: Table, scope: Scope) -> dict[str, Any]:
    """What no expression of the design remembers. Mistakes are left for the keywords' own readers."""
    expressions = []
    if isinstance(spec.subset, str) and table.find(spec.subset) is None:
        expressions.append(bind(parse_code(spec.subset), table, scope))
    if spec.dropout is not None:
        extended = table.with_names(["previous", "current"])
        with suppress(InputError):
            codes = distinct_codes(parse_right(one_sided("dropout", spec.dropout)).terms)
            expressions += [bind(code, extended, scope) for code in codes]
    return {name: value for e in expressions for name, value in e.borrowed.items()}


def _width(value: Value) -> int:
    return len(value.suffixes or [""]) if value.smooth is None else smooth_width(value)


def _check_bases(terms: ModelTerms, widths: Mapping[str, int]) -> None:
    """Refuse bases that are too large together, before they are built. Any other variable has width 1."""
    slopes = [term for random in terms.random for term in random.terms]
    sizes = [prod(widths[code.label] for code in term) for term in (*terms.numerator, *terms.scale, *slopes)]
    if max(sizes, default=1) > 1:
        widest = excerpt(max(widths, key=widths.__getitem__))
        check_parameters(sum(sizes), f"Its widest variable is {widest}. {SMALLER}")


def _by_cell(values: Any, cells: Array | None) -> Any:
    return values if values is None or cells is None else values[cells]


def _observations(
    formula: ParsedFormula,
    spec: ModelSpec,
    frame: Frame,
    answers: Answers,
    partial: Partial | None,
    source: Array,
) -> tuple[Observed, Array | None, Array | None]:
    """The responses, and each observation's row in `frame` (None if the same) and frequency."""
    weights = frame.weights.get("weights")
    if partial is not None:
        if spec.mirrored:
            raise InputError("Mirrored thresholds need exact levels; for censored ones use 'symmetric'.")
        return spec.read_partial(partial, source), None, weights
    columns = [value.column for value in frame.values[: len(answers.outcomes)]]
    if not formula.counts:
        answers.check_computed(columns[0])
        response, level = read_response(columns[0], answers.levels, spec.mirrored, answers.skipped)
        return Observed(response, level, level), None, weights
    response, cells, level, counts = read_counts(
        formula.name, columns, answers.levels, spec.mirrored, answers.skipped
    )
    return Observed(response, level, level), cells, counts if weights is None else counts * weights[cells]


def _code(terms: ModelTerms, variables: Mapping[str, Variable]) -> list[list[CodedTerm]]:
    """The location, non-parallel and dispersion terms."""
    for label, variable in variables.items():
        if variable.levels is not None and len(variable.levels) == 1:
            warn(
                f"The factor {label!r} has a single level, {listing(variable.levels)}, in the rows used, so "
                "its effect cannot be estimated and is dropped. Remove it from the formula to accept this."
            )
    roles = dict(zip(terms.numerator, terms.is_nonparallel, strict=True))
    roles |= {
        term: terms.is_nonparallel[j] for j, term in missing_main_effects(terms.numerator, variables).items()
    }
    numerator = with_main_effects(terms.numerator, variables)
    coded = list(zip(code_terms(numerator, variables), map(roles.get, numerator), strict=True))
    return [
        [term for term, varies in coded if not varies],
        [term for term, varies in coded if varies],
        code_terms(with_main_effects(terms.scale, variables), variables),
    ]


def _check_size(
    groups: Sequence[Sequence[CodedTerm]],
    variables: Mapping[str, Variable],
    spec: ModelSpec,
    response: Response,
    thresholds: Thresholds,
    n: int,
    individuals: float,
    censored: bool,
) -> None:
    """Refuse, before any column is built, a model that would not fit in memory."""
    widths = [{term.label: term.width(variables) for term in group} for group in groups]
    p, q, r = (sum(group.values()) for group in widths)
    width, label = max(
        ((width, label) for group in widths for label, width in group.items()), default=(0, "")
    )
    cause = "Use fewer terms."
    if width * 2 > p + q + r and width > 20:
        term = next(term for group in groups for term in group if term.label == label)
        cause = f"The term {excerpt(label)!r} alone has {width:,} columns. {_narrowing(term, variables)}"
    if width > 20 and width >= individuals - 1:
        raise InputError(f"There are only {individuals:,.0f} rows, too few for so many parameters. {cause}")
    check_cells(n, p + q + r, "The design matrix", cause)
    check_parameters(p + q + r, cause)

    many = (
        f"The response {response.name!r} has {response.n_cuts + 1:,} levels. Only the cumulative family "
        "with flexible thresholds and no non-parallel terms or censoring takes a continuous response; "
        "otherwise group its values, as by pandas.qcut."
    )
    if spec.make_family().has_latent_scale and not q and not censored:
        check_parameters(p + r + (0 if spec.thresholds == "flexible" else thresholds.k_params), many)
    else:
        check_parameters(p + r + (q + 1) * response.n_cuts, many if response.n_cuts > q else cause)


def _narrowing(term: CodedTerm, variables: Mapping[str, Variable]) -> str:
    """How to give a term fewer columns."""
    own = [variables[label] for label in dict.fromkeys(label for block in term.blocks for label, _ in block)]
    widest = max(own, key=lambda variable: variable.width(False))
    if widest.width(False) <= 20:
        return "Let fewer variables interact."
    if widest.expression.code is not None and widest.expression.code.function == "versus":
        return "Compare fewer items."
    if widest.levels is None:
        return SMALLER
    return "If it is an identifier, leave it out; if it is a number held as text, convert it."


def _encode_weightless(encoder: Encoder, table: Table, rows: Array) -> Encoded | None:
    """Rows without weight are predicted along with the others where they can be, but never stop a fit."""
    try:
        return encoder.encode(table, rows, lenient=True) if len(rows) else None
    except InputError:
        return None


def _check_names(design: Design) -> None:
    continuous = design.response.numeric and design.response.n_cuts > 100
    names = [name for name, _ in design.coefficients] if continuous else design.names
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(
            f"Two parameters would both be named {listing(twice)}; rename the column or level, or remove a "
            "repeated smooth."
        )
