"""SPSS, Stata and SAS files: their declared missing values, and their value labels as categories."""

import re
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmod._limits import limits
from ordmod._messages import listing
from ordmod.design.data.column import PRESUMED_ORDER
from ordmod.design.files.cells import clean
from ordmod.design.files.columns import whole_if_possible
from ordmod.design.files.request import Request
from ordmod.design.files.source import check_size, local_file
from ordmod.design.frame.non_answers import non_answers
from ordmod.exceptions import InputError

# Words of degree. A scale has them in most of its labels; regions, parties and occupations do not.
_DEGREE = re.compile(
    r"(?i)^\W*\d|\b(none|no|not|never|rarely|seldom|sometimes|occasionally|often|frequently|usually|always|very"
    r"|quite|fairly|somewhat|slight(ly)?|strong(ly)?|extreme(ly)?|completely|little|some|lot|much|most|more|less"
    r"|mild|moderate(ly)?|marked|severe|low(er|est)?|medium|mid(dle)?|high(er|est)?|poor|fair|bad|good|excellent"
    r"|worse|same|better|neutral|neither|(dis)?agree|(dis)?satisfied|(un)?(likely|happy|important)|small|large"
    r"|daily|weekly|monthly)\b"
)


def labelled_frame(request: Request, kind: str, content: bytes) -> pd.DataFrame:
    frame, meta, labels = _read(request, kind, content)
    columns, presumed, doubtful = {}, {}, {}
    for name in frame:
        own = Labelled(request, name, frame[name], labels.get(name, {}), meta.missing_ranges.get(name, []))
        measure = meta.variable_measure.get(name)
        if request.labels and own.is_categorical():
            ordered = measure == "ordinal" or (measure != "nominal" and own.numeric)
            columns[name] = own.categorical(ordered)
            request.note(f"labels are {'ordered by their codes' if ordered else 'nominal'}", name)
            if ordered and measure != "ordinal" and not own.is_graded():
                presumed[name] = columns[name].categories.tolist()
            strays = [code for code in own.negative_codes() if code not in own.refusals]
        else:
            columns[name] = whole_if_possible(own.values.to_numpy(float)) if own.numeric else own.values
            if request.labels and own.scale and own.numeric:
                request.note("partly labelled numbers stay numbers", name)
                if measure == "nominal" and len(own.scale) > 2 and not own.is_graded():
                    presumed[name] = []
            strays = [*own.refusals, *own.negative_codes()] if request.labels and own.numeric else []
        if strays := [own.labels[code] for code in dict.fromkeys(strays) if code in own.observed]:
            doubtful[name] = strays
    if doubtful:
        texts = list(dict.fromkeys(label for own in doubtful.values() for label in own))
        request.warn(
            f"{listing(doubtful)} ha{'s' if len(doubtful) == 1 else 've'} codes that seem to mean no answer, "
            "but are not declared missing, so they count as values. To make them missing, use "
            f"ordmod.read_data(path, na_values={texts})."
        )
    found = pd.DataFrame(columns)
    if presumed:
        found.attrs[PRESUMED_ORDER] = presumed
    return found


class Labelled:
    """One variable. Of its labelled codes, `refusals` mean no answer, and `scale` are the rest."""

    def __init__(
        self, request: Request, name: str, values: pd.Series, labels: dict[Any, str], declared: list[Any]
    ) -> None:
        self.request, self.name = request, name
        kind = pd.api.types.infer_dtype(values)
        self.numeric = kind in ("floating", "integer", "mixed-integer-float", "empty")
        if self.numeric:
            values = values.astype(float)
            # Stata's and SAS's extended missing values have letters for codes.
            labels = {
                code: text for code, text in labels.items() if not isinstance(code, str) and code == code
            }
        elif kind == "string":
            values = values.map({text: clean(text) or np.nan for text in values.dropna().unique()})
            labels = {clean(code): text for code, text in labels.items() if clean(code)}
        else:
            labels, declared = {}, []
        labels = {code: clean(text) for code, text in labels.items() if clean(text)}
        unwanted = request.missing_in(name)

        def is_missing(code: Any) -> bool:
            within = (own["lo"] <= code <= own["hi"] for own in declared)
            return any(within) or code in unwanted or (code in labels and labels[code] in unwanted)

        distinct = values.dropna().unique().tolist() if labels or declared or unwanted else []
        missing = [code for code in distinct if is_missing(code)]
        self.values = values.mask(values.isin(missing))
        self.observed = set(distinct) - set(missing)
        self.labels = {code: labels[code] for code in sorted(labels) if not is_missing(code)}
        texts = list(self.labels.values())
        blanks = non_answers(texts)
        # A lone "Don't know" is not the middle of a scale.
        blanks = non_answers([*texts, None]) if len(texts) - len(blanks) == 1 else blanks
        self.refusals = [code for code, text in self.labels.items() if text in blanks]
        self.scale = [code for code in self.labels if code not in self.refusals]
        if missing:
            request.note("codes for missing values are missing", name)

    def negative_codes(self) -> list[Any]:
        """Those below a scale that starts at 0 or 1, and is not signed as -2, ..., 2 is."""
        if not self.numeric or not self.scale:
            return []
        below, above = [code for code in self.scale if code < 0], [code for code in self.observed if code > 0]
        mirrored = all(-code in self.labels for code in below) and -self.scale[0] >= self.scale[-1] - 1
        return [] if mirrored or not above else below

    def is_categorical(self) -> bool:
        """Whether the labels name the values, rather than anchor a scale or mark a few special numbers."""
        scale = [code for code in self.scale if code not in self.negative_codes()]
        unlabelled = self.observed - set(self.labels)
        if not scale or (self.numeric and all(self.labels[code] == _numeral(code) for code in scale)):
            return False
        if not unlabelled or not self.numeric:
            return True
        codes = sorted(unlabelled.union(scale))
        neighbours = any(a in self.labels and b in self.labels for a, b in pairwise(codes))
        return neighbours and len(unlabelled) <= len(scale)

    def is_graded(self) -> bool:
        """Whether the labels themselves show a scale. Two have an order in any case."""
        texts = [self.labels[code] for code in self.scale if code not in self.negative_codes()]
        numbered = all(re.match(r"\W*\d+\W+[^\W\d]", text) for text in texts)
        texts = [re.sub(r"^\W*\d+", "", text) for text in texts] if numbered else texts
        return len(self.observed) < 3 or 2 * sum(bool(_DEGREE.search(text)) for text in texts) > len(texts)

    def categorical(self, ordered: bool) -> pd.Categorical:
        codes = sorted(self.observed.union(set(self.scale) - set(self.negative_codes())))
        texts = pd.Index([self.labels.get(code, _numeral(code)) for code in codes])
        if not self.observed <= set(self.labels):
            self.request.note("a code without a label is its own", self.name)
        if (shared := texts.duplicated(keep=False)).any():
            self.request.note("codes that share a label are kept apart", self.name)
        names = [
            f"{text} ({_numeral(code)})" if twin else text
            for code, text, twin in zip(codes, texts, shared, strict=True)
        ]
        return pd.Categorical.from_codes(pd.Index(codes).get_indexer(self.values), names, ordered=ordered)


def _numeral(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


def _read(request: Request, kind: str, content: bytes) -> tuple[pd.DataFrame, Any, dict[str, dict[Any, str]]]:
    """The codes, pyreadstat's metadata, and the value labels of each column."""
    pyreadstat = request.reader("pyreadstat")
    read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    encoding = {"encoding": request.encoding} if request.encoding else {}
    # SPSS's missing codes are kept for now, since only then does pyreadstat say which labels are theirs.
    options = encoding | ({"user_missing": True} if kind == "sav" else {})
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data")
            path.write_bytes(content)
            meta = read(str(path), metadataonly=True, **options)[1]
            names = request.chosen(meta.column_names)
            what, remedy, row = (
                "its values would take at least",
                "Choose some with columns=[...]",
                8 * len(names),
            )
            check_size(request, row * (meta.number_rows or 0), what, remedy)
            # Not every file states its length.
            most = int(min(limits.max_file_bytes // max(row, 1), 2**31 - 2)) + 1
            frame, meta = read(
                str(path), usecols=names, row_limit=most, dates_as_pandas_datetime=True, **options
            )
            check_size(request, row * len(frame), what, remedy)
        labels = meta.variable_value_labels
        if kind in ("sas7bdat", "xpt") and request.labels:
            labels = _catalog_labels(request, meta, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # The classes of pyreadstat's errors differ between its versions.
        raise request.error(
            f"it is damaged, or no .{kind} file ({error}). If its text is the cause, name the encoding.",
            "encoding='cp1252'",
        ) from None
    return frame[names], meta, labels


def _catalog_labels(request: Request, meta: Any, encoding: dict[str, str]) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, under the names of formats."""
    beside = request.path.with_suffix(".sas7bcat"), request.path.with_name("formats.sas7bcat")
    catalog = (
        next(filter(Path.is_file, beside), None) if request.catalog is None else local_file(request.catalog)
    )
    if catalog is None:
        request.note("there are no value labels, without a catalog=")
        return {}
    check_size(request, catalog.stat().st_size, "its catalog has")
    if request.catalog is None:
        request.note(f"the labels are those of {catalog.name!r}")
    formats = request.reader("pyreadstat").read_sas7bcat(str(catalog), **encoding)[1].value_labels
    formats = {name.upper(): labels for name, labels in formats.items()}
    # A format's name is followed by its width, and never ends in a digit.
    return {
        name: formats.get((own or "").upper().rstrip("0123456789."), {})
        for name, own in meta.original_variable_types.items()
    }
