"""SPSS, Stata and SAS files: labels, missing values, and which columns count as ordered."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ordmod
from ordmod import DataWarning, InputError

pyreadstat = pytest.importorskip("pyreadstat")

WORDS = ["None", "Mild", "Moderate", "Severe"]
PAIN = dict(enumerate(WORDS, 1))
REGIONS = {1: "North", 2: "South", 3: "East", 4: "West"}


@pytest.fixture
def write(tmp_path):
    def write(codes, labels, name="a.sav", **options):
        y = list(codes) * 10
        frame = pd.DataFrame({"y": y, "x": np.random.default_rng(0).normal(size=len(y))})
        writer = pyreadstat.write_sav if name.endswith("sav") else pyreadstat.write_dta
        writer(frame, str(tmp_path / name), variable_value_labels={"y": labels}, **options)
        return tmp_path / name

    return write


def test_spss_missing_values_and_ranges(write):
    labels = PAIN | {9: "Don't know", -1: "Filtered"}
    path = write([4, 3, 2, 1, 9, -1, -5], labels, missing_ranges={"y": [9, {"lo": -9, "hi": -1}]})
    data = ordmod.read_data(path)
    assert data.y.cat.codes[:7].tolist() == [3, 2, 1, 0, -1, -1, -1]
    fit = ordmod.cumlogit("y ~ x", data).fit()
    assert fit.model.levels == WORDS
    assert fit.llf == ordmod.cumlogit("y ~ x", ordmod.read_data(path, labels=False)).fit().llf


def test_statas_extended_missing_values(write):
    path = write([1, 2, 3, 4, "a"], PAIN | {"a": "Lost"}, "a.dta", missing_user_values={"y": ["a"]})
    y = ordmod.read_data(path).y
    assert (y.cat.categories.tolist(), y.isna().sum(), y.cat.ordered) == (WORDS, 10, True)


def test_a_sas_catalog_beside_the_file(tmp_path, monkeypatch):
    """No free program writes a catalog, so its reader is replaced."""
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"y": [2.0, 1, 4, 3]}), str(path), variable_format={"y": "PAIN8."})
    assert ordmod.read_data(path).y.tolist() == [2, 1, 4, 3]
    (tmp_path / "formats.sas7bcat").touch()
    catalog = SimpleNamespace(value_labels={"PAIN": PAIN | {"A": "Lost"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, catalog))
    assert ordmod.read_data(path).y.tolist() == ["Mild", "None", "Severe", "Moderate"]


@pytest.mark.parametrize(
    ("codes", "labels", "expected"),
    [
        (range(1, 8), {1: "Not at all", 7: "Very"}, None),
        (range(1, 4), {1: "Low", 3: "High"}, None),
        (range(1, 6), {1: "Low", 3: "Middle", 5: "High"}, None),
        (range(12), {0: "None", 1: "One"}, None),
        (range(1, 3), {1: "1", 2: "2"}, None),
        (range(1, 6), REGIONS, [*REGIONS.values(), "5"]),
        (range(1, 4), {1: "Low", 2: "High", 3: "High"}, ["Low", "High (2)", "High (3)"]),
        (range(1, 4), PAIN | {9: "Refused", -2: "Filtered"}, WORDS),
        (range(-1, 2), {-1: "Worse", 0: "Same", 1: "Better"}, ["Worse", "Same", "Better"]),
        ("MF", {"M": "Male", "F": "Female"}, ["Female", "Male"]),
    ],
)
def test_which_labels_become_levels(write, codes, labels, expected):
    y = ordmod.read_data(write(codes, labels)).y
    if expected is None:
        assert y.tolist() == list(codes) * 10
    else:
        assert y.cat.categories.tolist() == expected
        assert y.notna().all()


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ([-2, 1, 2, 3, 4], PAIN | {-2: "Filtered"}),
        ([99, 1, 2, 3, 4], {1: "Low", 4: "High", 99: "Refused"}),
        ([98, 20, 30, 40], {98: "Don't know", 99: "Refused"}),
    ],
)
def test_undeclared_codes_that_a_model_could_not_see(write, codes, labels):
    path, label = write(codes, labels), labels[codes[0]]
    with pytest.warns(DataWarning, match=f"na_values=..{label}"):
        assert ordmod.read_data(path).y.notna().all()
    assert ordmod.read_data(path, na_values=[label]).y.isna().sum() == 10


def test_a_nominal_column_is_no_ordered_response_in_silence(write):
    with pytest.raises(InputError, match="has no order"):
        ordmod.cumlogit("y ~ x", write(REGIONS, REGIONS, variable_measure={"y": "nominal"}))
    ordmod.cumlogit("y ~ x", write(REGIONS, REGIONS, variable_measure={"y": "ordinal"}))
    for name in "a.sav", "a.dta":
        data = ordmod.read_data(write(REGIONS, REGIONS, name))
        with pytest.warns(DataWarning, match="only the order of its codes"):
            ordmod.cumlogit("y ~ x", data[data.x > -1].assign(z=1), subset="x < 2")
        with pytest.warns(DataWarning, match="only the order of its codes"):
            ordmod.cumlogit("y ~ x", data, missing_values=["West"])
        ordmod.cumlogit("y ~ x", data, levels=list(REGIONS.values()))
        ordmod.cumlogit("y ~ x", data.assign(y=data.y.cat.reorder_categories(sorted(REGIONS.values()))))
        ordmod.cumlogit("I(x > 0) ~ y", data)


def test_the_limit_counts_the_values_of_a_compressed_file(tmp_path, monkeypatch):
    path = tmp_path / "a.zsav"
    pyreadstat.write_sav(pd.DataFrame(np.ones((1000, 4)), columns=list("abcd")), str(path), compress=True)
    monkeypatch.setattr(ordmod.limits, "max_file_bytes", 10_000)
    with pytest.raises(InputError, match=r"32,000 bytes.*columns="):
        ordmod.read_data(path)
    assert ordmod.read_data(path, columns=["b"]).shape == (1000, 1)


def test_a_damaged_file_and_a_missing_reader(write, monkeypatch):
    path = write(PAIN, PAIN)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        ordmod.read_data(path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r"\[files\].*pip install pyreadstat"):
        ordmod.read_data(path)
