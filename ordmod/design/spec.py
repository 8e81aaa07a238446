"""The keywords of a model, checked once, whichever function or class received them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from ordmod._messages import check_choice
from ordmod.core.families import FAMILIES, Family
from ordmod.core.rows import Array
from ordmod.core.thresholds import STRUCTURES, MeanIntercept, Thresholds, make_thresholds
from ordmod.design.association import Structure, read_association
from ordmod.design.data.missing_values import MissingValues
from ordmod.design.data.snapshot import snapshot
from ordmod.design.data.table import Table
from ordmod.design.frame.censoring import Observed, Partial
from ordmod.design.link_choice import make_link, read_link, without_distr
from ordmod.design.survey.survey import Survey
from ordmod.exceptions import InputError
from ordmod.public.guesses import unknown_keyword

# The keywords that take a column's name or an array.
BY_ROW = ("weights", "group_weights", "sample_weights", "subset", "groups", "time")


@dataclass(frozen=True)
class ModelSpec:
    """See `ordmod.ordinal` for the meaning of each keyword."""

    family: str = "cumulative"
    # A name or a distribution; once checked, a name or a `SciPyLink`.
    link: Any = "logit"
    link_shape: float | None = None
    direction: str | None = None
    levels: Sequence[Any] | None = None
    weights: Any = None
    group_weights: Any = None
    sample_weights: Any = None
    nonparallel: str | bool | None = None
    scale: str | None = None
    thresholds: str = "flexible"
    subset: Any = None
    missing: str = "drop"
    groups: Any = None
    time: Any = None
    association: Any = None
    estimator: str | None = None
    scores: Any = None
    mixing: str = "normal"
    dropout: str | None = None
    survey: Survey | None = None
    # Once checked, a list.
    missing_values: Any = None

    # Whether all the rows form one cluster if there are no groups, and the keywords that do not apply.
    lone_series: ClassVar[bool] = False
    unused: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        known = [field.name for field in fields(cls) if field.name not in cls.unused]
        if "link" in known:
            keywords = without_distr(keywords, cls.link)
        for name in keywords:
            if name not in known:
                raise unknown_keyword("from_formula", name, known, keywords[name])
        return cls(**snapshot(keywords))

    def by_name(self, table: Table) -> Self:
        """With arrays for the groups and times replaced by columns' names, which new data can then use."""
        return replace(self, **{key: table.named(key, value) for key, value in self.cluster_columns.items()})

    @property
    def keywords(self) -> dict[str, Any]:
        return {
            field.name: getattr(self, field.name) for field in fields(self) if field.name not in self.unused
        }

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        family = FAMILIES[self.family]
        object.__setattr__(self, "link", read_link(self.link, self.link_shape))
        check_choice("thresholds", self.thresholds, STRUCTURES)
        check_choice("missing", self.missing, ("drop", "raise"))
        if self.missing_values is not None:
            object.__setattr__(self, "missing_values", list(self.skipped.values))
        if self.estimator is not None:
            check_choice("estimator", self.estimator, ("ml", "gee", "slr", "elr", "marginal-ml", "wls"))
        if self.direction is not None:
            if not family.directions:
                raise InputError(
                    f"direction applies only to the continuation family, not the {self.family} one."
                )
            check_choice("direction", self.direction, family.directions)
        if self.mirrored and (not family.reversible or not self.make_family().link.symmetric):
            raise InputError(
                "A comparison must read the same from either side, so mirrored thresholds need the "
                "cumulative or adjacent family, and a symmetric link, such as the logit, probit or cauchit."
            )
        check_choice("mixing", self.mixing, ("normal", "nonparametric"))
        if self.dropout is not None:
            self._check_dropout()
        if self.survey is not None:
            self._check_survey()
        self._check_estimator()

    def _check_survey(self) -> None:
        if not isinstance(self.survey, Survey):
            raise InputError(
                "survey must be an ordmod.Survey, as in survey=ordmod.Survey(weights='w', "
                "strata='stratum', psu='unit')."
            )
        if self.sample_weights is not None or self.group_weights is not None:
            raise InputError("A survey has its own weights; give them as Survey(weights=...) alone.")
        if self.dropout is not None or self.tabular:
            other = "dropout=" if self.dropout is not None else f"estimator={self.method!r}"
            raise InputError(
                f"{other} takes the rows as a simple random sample, so it does not go with survey=. Leave it "
                "out: GEE and mixed models take a survey."
            )

    def _check_dropout(self) -> None:
        if self.time is None:
            raise InputError("dropout needs time=, the column that says which visit each row is.")
        if self.weights is not None or self.sample_weights is not None:
            raise InputError(
                "dropout takes no weights= or sample_weights=; to count clusters, use group_weights=."
            )
        if self.method not in ("ml", "gee") or self.mixing != "normal":
            raise InputError(
                "dropout needs GEE, or a normal random intercept; likelihood fits do without it if drop-out "
                "depends only on what was seen."
            )

    def _check_estimator(self) -> None:
        method, structure = self.method, self.structure
        if self.groups is None:
            needy = ["time"] * (self.time is not None and self.dropout is None)
            needy += ["association"] * (self.association is not None)
            needy += [f"estimator={method!r}"] * (method in ("gee", "marginal-ml"))
            if needy:
                raise InputError(
                    f"{needy[0]} needs groups=, the column that says which rows form a cluster. For "
                    "independent rows or random effects, leave it out."
                )
        elif method == "ml":
            raise InputError(
                "estimator='ml' treats rows as independent, which groups= denies. Leave estimator out for "
                "GEE, use estimator='marginal-ml' for a few categorical covariates, or drop groups= and use "
                "fit(cov_type='cluster', cov_kwds={'groups': ...})."
            )
        allowed = {"slr": ["independence"], "wls": ["saturated"]}.get(method)
        if allowed is not None and structure not in allowed:
            raise InputError(
                f"estimator={method!r} always takes the association to be {allowed[0]!r}. Leave association "
                f"out, or use estimator={'marginal-ml' if structure == 'saturated' else 'gee'!r}."
            )
        if method == "marginal-ml" and structure in ("exchangeable", "ar1", "unstructured"):
            raise InputError(
                f"association={structure!r} is a working correlation, which does not define a likelihood. "
                "Use 'saturated', 'local' or 'global', or estimator='gee'."
            )
        if structure == "saturated" and not self.tabular:
            raise InputError(
                "association='saturated' needs estimator='marginal-ml'; for GEE, use 'unstructured' with "
                "time=."
            )
        if self.estimates_shape and self.tabular:
            raise InputError(f"estimator={method!r} does not estimate the link's shape; give link_shape=.")
        if self.scores is not None:
            if method != "wls":
                raise InputError("scores= asks for a model of the mean score, which needs estimator='wls'.")
            plain = ModelSpec()
            for name in "family", "link", "nonparallel", "scale", "thresholds":
                if (getattr(self, name) or None) != getattr(plain, name):
                    raise InputError(
                        f"A model of the mean score has no cuts, so {name}= does not apply to it."
                    )

    @property
    def method(self) -> str:
        """The estimator, with its default filled in."""
        return self.estimator or ("ml" if self.groups is None else "gee")

    @property
    def skipped(self) -> MissingValues:
        return MissingValues.of(self.missing_values)

    @property
    def mirrored(self) -> bool:
        return self.thresholds.startswith("mirrored")

    @property
    def estimates_shape(self) -> bool:
        return self.link == "apt" and self.link_shape is None

    @property
    def tabular(self) -> bool:
        """Whether the estimator works on tables of response patterns."""
        return self.method in ("marginal-ml", "wls")

    @property
    def marginal(self) -> bool:
        return self.groups is not None or self.method in ("slr", "wls")

    @property
    def structure(self) -> Structure:
        """The association, with its default filled in."""
        if self.association is None:
            return "saturated" if self.tabular else "independence"
        return read_association(self.association)

    @property
    def cluster_columns(self) -> dict[str, Any]:
        given = {"groups": self.groups, "time": self.time}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def all_weights(self) -> dict[str, Any]:
        """The weight keywords that were given."""
        given = {
            "weights": self.weights,
            "group_weights": self.group_weights,
            "sample_weights": self.sample_weights,
        }
        return {key: value for key, value in given.items() if value is not None}

    @property
    def ordinal(self) -> bool:
        """Whether the response has levels, rather than a scale of its own."""
        return True

    def read_partial(self, partial: Partial, rows: Array) -> Observed:
        return partial.read(rows)

    def make_thresholds(self, n_cuts: int) -> Thresholds:
        return make_thresholds(self.thresholds, n_cuts) if self.scores is None else MeanIntercept(n_cuts)

    def make_family(self) -> Family:
        return FAMILIES[self.family].of(make_link(self.link, self.link_shape), self.direction)
