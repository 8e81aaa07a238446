"""The stored form of a model: its call, response and terms, and apart from those everything by row."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ordmod._messages import quietly
from ordmod.core.basis import Basis
from ordmod.core.mixed.clusters import Clusters
from ordmod.core.mixed.structures import Covariances
from ordmod.core.rows import ModelMatrices, Sample
from ordmod.design.build import Design, survey_columns, with_sampling
from ordmod.design.data.column import Column
from ordmod.design.data.removed import REMOVED
from ordmod.design.data.table import Table
from ordmod.design.frame.encoder import Encoded
from ordmod.design.frame.response import Response
from ordmod.design.frame.times import Occasions
from ordmod.design.grouping import Effects, Factor
from ordmod.design.hazard import Dropout
from ordmod.design.panel import Panel
from ordmod.design.random import RandomDesign, make_structure
from ordmod.design.spec import BY_ROW, ModelSpec
from ordmod.design.survey.sampling import Sampling
from ordmod.design.survey.survey import without_arrays
from ordmod.exceptions import InputError
from ordmod.fitting.setup import Setup
from ordmod.storage.privacy import Screen
from ordmod.storage.terms import TermReader, TermWriter
from ordmod.storage.values import Lost, State, fields, pack, unpack

BASIS = "kept center matrix extent"
_FLAGS, _PREDICTORS = (
    "formula survey_weighted n_missing estimates_shape counts censored",
    "location nonparallel scale offset random",
)
_STEPS, _RANDOM_WEIGHTS = "columns origin returns", "repeats copies unit_weights within"
_COLUMN = "name kind missing ordered finite"


def without_rows(options: dict[str, Any]) -> dict[str, Any]:
    """Keywords, less those that were given as arrays."""
    options = options | ({"survey": without_arrays(options["survey"])} if options.get("survey") else {})
    return {
        name: REMOVED if name in BY_ROW and not isinstance(value, str | None) else value
        for name, value in options.items()
    }


def setup_state(setup: Setup, screen: Screen | None) -> State:
    """With a `screen`, nothing by row is kept."""
    design, spec = setup.design, setup.spec
    rows = screen is None
    terms = TermWriter(rows, screen)
    call = spec.keywords
    state = fields(design, _FLAGS) | {
        "call": pack(call if rows else without_rows(call)),
        "array_columns": setup.exog_names,
        "nobs": design.nobs,
        "unanswered": fields(design, "n_unanswered n_uncounted"),
        "extras": list(design.extras),
        "response": fields(design.response, "name observed") | {"levels": pack(design.response.levels)},
        "outcomes": list(map(terms.expression, design.outcomes)),
        "terms": terms.encoder(design.encoder),
        "basis": fields(design.basis, BASIS),
        "random": design.random and _random_state(design.random, terms),
        "panel": design.panel and _panel_state(design.panel, terms),
        "dropout": design.dropout and fields(design.dropout, "names description"),
        "sampling": design.sampling and fields(design.sampling, "df description"),
        "rows": _rows_state(design) if rows else None,
    }
    return state | {"curves": list(terms.curves.values())}


def restore_setup(state: State, kind: type[ModelSpec]) -> Setup:
    call = unpack(state["call"])
    if isinstance(call.get("link"), Lost):
        raise InputError(
            f"This fit's link is a distribution of your own, and {call['link'].reason} Open it where it was "
            "saved, or fit again with a class that is defined in a module."
        )
    spec, terms = kind(**call), TermReader(state["curves"])
    rows, named = state["rows"] or defaultdict(lambda: REMOVED), state["response"]
    response = Response(named["name"], unpack(named["levels"]), named["observed"])
    observed = (
        _restore_rows(rows)
        if state["rows"]
        else dict.fromkeys(("table", "sample", "fitted", "weightless"), REMOVED)
    )
    design = Design(
        response=response,
        extras=tuple(state["extras"]),
        thresholds=spec.make_thresholds(response.n_cuts),
        encoder=terms.encoder(state["terms"]),
        outcomes=list(map(terms.expression, state["outcomes"])),
        basis=Basis(**fields(state["basis"], BASIS)),
        random=state["random"] and _restore_random(state["random"], rows["random"], terms),
        panel=state["panel"] and _restore_panel(state["panel"], rows, observed["table"], spec, terms),
        dropout=state["dropout"] and _restore_dropout(state["dropout"], rows["dropout"]),
        **fields(rows, "source frequency") | fields(state, _FLAGS) | observed,
        **state.get("unanswered", {}),
    )
    if state.get("sampling") and state["rows"]:
        grouping = [] if design.random is None else [e for f in design.random.factors for e in f.expressions]
        with quietly():
            design = with_sampling(design, survey_columns(spec, design.table, grouping))
    elif state.get("sampling"):
        design = replace(
            design,
            sampling=Sampling(
                units=REMOVED, primary=REMOVED, finest=REMOVED, replicates=None, **state["sampling"]
            ),
        )
    vars(design)["nobs"] = state["nobs"]
    return Setup(design, spec, state["array_columns"])


def _rows_state(design: Design) -> State:
    random, panel, table = design.random, design.panel, design.table.settled()
    for name in table.names:
        # A column that no formula could use, such as one of two with a name, is left out.
        with suppress(InputError):
            table.find(name)
    columns = [
        fields(column, _COLUMN) | {"key": key, "values": pack(column.values), "labels": pack(column.labels)}
        for key, column in table.read.items()
    ]
    return (
        fields(design, "source frequency")
        | fields(design.sample, "lo hi weights possible")
        | {
            "table": {
                "index": pack(table.index),
                "labelled": table.labelled,
                "columns": columns,
                "names": [name for name in table.names if name in table.read],
            },
            "keyword_names": pack(design.keyword_names),
            "fitted": _encoded_state(design.fitted),
            "weightless": design.weightless and _encoded_state(design.weightless),
            "dropout": design.dropout and _dropout_state(design.dropout),
            "random": random
            and fields(random, _RANDOM_WEIGHTS)
            | {"by_row": [factor.codes for factor in random.factors], "codes": list(random.clusters.codes)},
            "panel": panel
            and fields(panel, "codes repeats copies survey")
            | {
                "labels": pack(panel.labels),
                "times": panel.times
                and fields(panel.times, "name codes values") | {"levels": pack(panel.times.levels)},
            },
        }
    )


def _encoded_state(encoded: Encoded) -> State:
    return fields(encoded.predictors, _PREDICTORS) | {"rows": encoded.rows}


def _restore_rows(state: State) -> dict[str, Any]:
    stored = state["table"]
    columns = {
        own["key"]: Column(values=unpack(own["values"]), labels=unpack(own["labels"]), **fields(own, _COLUMN))
        for own in stored["columns"]
    }
    table = Table.of_columns(columns, unpack(stored["index"]), stored["names"], stored["labelled"])
    fitted, weightless = (
        own and Encoded(ModelMatrices(**fields(own, _PREDICTORS)), own["rows"])
        for own in (state["fitted"], state["weightless"])
    )
    place, rows = np.zeros(len(table), int), np.arange(len(table)) if fitted.rows is None else fitted.rows
    place[rows] = np.arange(len(rows))
    same = np.array_equal(rows, state["source"])
    predictors = fitted.predictors if same else fitted.predictors.take(place[state["source"]])
    sample = Sample(predictors, **fields(state, "lo hi weights possible"))
    names = unpack(state["keyword_names"]) if "keyword_names" in state else {}
    return {
        "table": table,
        "sample": sample,
        "fitted": fitted,
        "weightless": weightless,
        "keyword_names": {name: value for name, value in names.items() if not isinstance(value, Lost)},
    }


def _dropout_state(dropout: Dropout) -> State:
    unseen = None if dropout.unseen is None else fields(dropout.unseen, _PREDICTORS)
    return fields(dropout, _STEPS) | {"unseen": unseen}


def _restore_dropout(state: State, rows: Any) -> Dropout:
    if rows is REMOVED:
        return Dropout(state["names"], state["description"], REMOVED, REMOVED, REMOVED, REMOVED)
    unseen = rows["unseen"] and ModelMatrices(**rows["unseen"])
    return Dropout(state["names"], state["description"], unseen=unseen, **fields(rows, _STEPS))


def _random_state(random: RandomDesign, terms: TermWriter) -> State:
    factors = [
        {
            "name": factor.name,
            "expressions": list(map(terms.expression, factor.expressions)),
            "labels": pack(factor.labels),
            "keys": pack(factor.keys),
            "effects": [
                fields(e, "structure site times") | {"columns": terms.columns(e.columns)}
                for e in factor.effects
            ],
        }
        for factor in random.factors
    ]
    return {"factors": factors, "moments": [part.gram for part in random.covariances.parts]}


def _restore_random(state: State, rows: Any, terms: TermReader) -> RandomDesign:
    factors = [
        Factor(
            own["name"],
            list(map(terms.expression, own["expressions"])),
            unpack(own["labels"]),
            unpack(own["keys"]),
            REMOVED if rows is REMOVED else rows["by_row"][j],
            [
                Effects(e["structure"], terms.columns(e["columns"]), e["site"], e["times"])
                for e in own["effects"]
            ],
        )
        for j, own in enumerate(state["factors"])
    ]
    effects = zip((e for factor in factors for e in factor.effects), state["moments"], strict=False)
    covariances = Covariances(tuple(make_structure(e, gram) for e, gram in effects))
    clusters = Clusters(
        REMOVED if rows is REMOVED else tuple(rows["codes"]), tuple(len(f.columns) for f in factors)
    )
    vars(clusters)["sizes"] = [len(factor.keys) for factor in factors]
    weights = (REMOVED if rows is REMOVED else rows.get(name) for name in _RANDOM_WEIGHTS.split())
    return RandomDesign(factors, clusters, covariances, *weights)


def _panel_state(panel: Panel, terms: TermWriter) -> State:
    return fields(panel, "name n_clusters") | {
        "expressions": list(map(terms.expression, panel.expressions)),
        "columns": list(panel.inputs),
    }


def _restore_panel(state: State, rows: State, table: Table, spec: ModelSpec, terms: TermReader) -> Panel:
    own, parts = (
        rows["panel"],
        dict.fromkeys(("codes", "repeats", "copies", "survey", "labels", "times", "inputs"), REMOVED),
    )
    if own is not REMOVED:
        times = own["times"]
        parts = fields(own, "codes repeats copies survey") | {
            "labels": unpack(own["labels"]),
            "times": times
            and Occasions(levels=unpack(times["levels"]), **fields(times, "name codes values")),
            "inputs": {name: table.column(name).take(rows["source"]) for name in state["columns"]},
        }
    panel = Panel(
        state["name"],
        structure=spec.structure,
        expressions=list(map(terms.expression, state["expressions"])),
        **parts,
    )
    vars(panel)["n_clusters"] = state["n_clusters"]
    return panel
