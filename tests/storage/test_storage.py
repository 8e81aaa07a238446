"""Saved and pickled fits: whole, plain, safe to write, and readable from every released format."""

import datetime
import io
import json
import pickle
import subprocess
import sys
import warnings
import zipfile
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from storable import CASES, DATA, NEW, answers, fit_case
from support import close

import ordmod
from ordmod import storage
from ordmod.storage.values import pack, unpack

STORED = sorted((Path(__file__).parents[1] / "stored").glob("v*/*.json"))
NEED_ROWS_FOR_ERRORS = ("_crossed", "nonparametric", "selection")
fitted = cache(fit_case)


def through_file(fit, **options):
    stream = io.BytesIO()
    fit.save(stream, **options)
    return ordmod.load(stream)


def same_answers(actual, expected, tolerance):
    assert actual.keys() >= expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(actual[name], values, tolerance, tolerance, err_msg=name)


def leaves(value):
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from leaves(part)
    else:
        yield value


@pytest.mark.parametrize("name", CASES)
def test_a_fit_comes_back_whole(name):
    fit = fitted(name)
    copy = through_file(pickle.loads(pickle.dumps(fit)))
    assert (type(copy), type(copy.model)) == (type(fit), type(fit.model))
    assert (str(copy.summary()), repr(copy)) == (str(fit.summary()), repr(fit))
    for rows in False, True:
        same_answers(answers(copy, rows), answers(fit, rows), 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_the_state_is_plain(name):
    for value in leaves(fitted(name).__reduce__()[1][0]):
        assert isinstance(value, None | bool | int | float | str | np.generic | np.ndarray)
        assert not getattr(value, "dtype", np.dtype(int)).hasobject
        assert value != "pickle" if isinstance(value, str) else True


@pytest.mark.parametrize("name", CASES)
def test_without_its_rows_a_fit_still_predicts(name):
    fit = fitted(name)
    copy = through_file(pickle.loads(pickle.dumps(through_file(fit, remove_data=True))))
    assert (str(copy.summary()), repr(copy)) == (str(fit.summary()), repr(fit))
    expected = answers(fit, False)
    if name in NEED_ROWS_FOR_ERRORS:
        del expected["errors"]
    same_answers(answers(copy, False), expected, 1e-9)
    assert answers(copy, True) == {}
    with pytest.raises(ordmod.UnavailableError, match="remove_data"):
        copy.predict()
    if name != "_continuous":
        arrays = [value for value in leaves(copy.__reduce__()[1][0]) if isinstance(value, np.ndarray)]
        assert not any(len(DATA) in array.shape for array in arrays)
        assert max(np.isin(DATA.x, array).sum() for array in arrays) < 9


@pytest.mark.parametrize("name", ["fixed", "mixed", "gee", "marginal-ml", "_shape"])
def test_without_its_rows_every_member_works_or_says_why(name):
    copy, others = through_file(fitted(name), remove_data=True), []
    for member in (member for member in dir(copy) if not member.startswith("_")):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ordmod.OrdmodWarning)
                value = getattr(copy, member)
                value() if callable(value) else None
        except ordmod.InputError:
            continue
        except TypeError as error:
            others.append(f"{member}: {error}")
    assert [text for text in others if "required positional" not in text] == []


def test_remove_data_leaves_the_model_alone():
    model = ordmod.cumlogit("y ~ x", DATA)
    fit = model.fit()
    expected = fit.predict(NEW)
    fit.remove_data()
    close(fit.predict(NEW), expected, 0)
    assert len(model.fit().predict()) == len(pickle.loads(pickle.dumps(model)).fit().predict()) == len(DATA)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_released_files_open(path):
    without, with_rows = json.loads(path.read_text())
    fit = ordmod.load(path.with_suffix(".ordmod"))
    same_answers(answers(fit, False), without, 1e-8)
    if path.stem == "mixed":
        # Version 0.1.0 took one step for the eighth cluster, which is too large to trust; it is now refitted.
        with_rows["influence"][7] = fit.get_influence(method="exact").cooks_distance.iloc[7]
    same_answers(answers(fit, True), with_rows, 1e-4)
    if path.stem in NEED_ROWS_FOR_ERRORS:
        del without["errors"]
    same_answers(answers(ordmod.load(path.with_name(f"{path.stem}-no-data.ordmod")), False), without, 1e-8)


@pytest.mark.parametrize("path", sorted(STORED[0].parents[1].glob("v*/*.table")), ids=lambda path: path.stem)
def test_released_square_tables_open(path):
    fit = ordmod.load(path)
    fresh = getattr(ordmod, path.stem)([[9, 3, 1], [2, 8, 4], [1, 2, 7]]).fit()
    close(fit.summary_frame(), fresh.summary_frame())
    close([fit.llf, fit.aic, fit.bic], [fresh.llf, fresh.aic, fresh.bic])
    pd.testing.assert_frame_equal(fit.get_residuals(), fresh.get_residuals())


def test_every_model_class_has_a_stored_file():
    stored = {type(ordmod.load(path.with_suffix(".ordmod")).model).__name__ for path in STORED}
    assert stored == {name for name in ordmod.__all__ if hasattr(getattr(ordmod, name), "from_formula")}


def test_a_new_process_has_the_functions_of_the_formula(tmp_path):
    first = (
        "import ordmod, pickle, math as m\nk = 2\ndef bend(x): return x**k\nd = "
        "ordmod.datasets.load_arthritis()\nf = ordmod.cumlogit('improved ~ bend(age / m.pi) + "
        "center(female)', d).fit()\nf.save('a'); pickle.dump(f, open('b', 'wb')); "
        "print(f.predict(d[:2]).values.tolist())"
    )
    printed = subprocess.run(
        [sys.executable, "-c", first], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    for fit in ordmod.load(tmp_path / "a"), pickle.loads((tmp_path / "b").read_bytes()):
        close(fit.predict(ordmod.datasets.load_arthritis()[:2]), json.loads(printed), 1e-12)


def test_code_of_another_python_is_not_run(monkeypatch):
    def save():
        def bend(x):
            return x**2

        return ordmod.cumlogit("y ~ bend(x)", DATA).fit()

    fit = save()
    data = pickle.dumps(fit)
    monkeypatch.setattr(storage.values, "_PYTHON", "4.0")
    copy = pickle.loads(data)
    close(copy.predict(), fit.predict(), 0)
    with pytest.raises(ordmod.InputError, match="Define 'bend' as it was"):
        copy.predict(NEW)
    bend = np.square  # noqa: F841
    with pytest.warns(ordmod.DataWarning, match="now uses the 'bend'"):
        close(pickle.loads(data).predict(NEW), fit.predict(NEW))


VALUES = [
    pd.Index(["a", "b"], name="k"),
    pd.MultiIndex.from_product([[1, 2], ["u", "v"]], names=["a", None]),
    pd.DatetimeIndex(["2020-03-28", "2020-04-01"], tz="Europe/Paris"),
    pd.period_range("2020-01", periods=2, freq="M"),
    pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    pd.Index([1, None], "Int64"),
    pd.Index(
        [datetime.date(2020, 1, 2), ("a", 1), Decimal("1.5"), b"x", pd.Timedelta("1D")], tupleize_cols=False
    ),
    pd.Index(
        [pd.Timestamp("2020-01-01", tz="UTC"), datetime.datetime(2020, 1, 1), 2**70, np.int8(2)], object
    ),
]


@pytest.mark.parametrize("index", VALUES, ids=range(len(VALUES)))
def test_labels_of_any_type_are_kept(index):
    stream = io.BytesIO()
    storage.archive.write({"labels": pack(index)}, stream)
    state = storage.archive.read(stream)
    pd.testing.assert_index_equal(unpack(state["labels"]), index)
    assert "pickle" not in [value for value in leaves(state) if isinstance(value, str)]


def test_array_models_and_unused_columns_survive():
    fit = ordmod.OrdinalModel(DATA.y.to_numpy(), DATA[["x", "z"]].to_numpy()).fit()
    close(through_file(fit).predict([[0.1, 0.2]]), fit.predict([[0.1, 0.2]]), 0)
    odd = DATA.assign(
        when=pd.Timestamp("2020-01-01"), lock=[iter(())] * len(DATA), stream=[sys.stdout] * len(DATA)
    )
    close(through_file(ordmod.cumlogit("y ~ x", odd).fit()).update("~ . + z").llf, fit.llf)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit"
    fitted("fixed").save(path)
    path.chmod(0o600)
    fitted("fixed").save(path)
    before = path.read_bytes()

    def full(*args, **kwargs):
        raise OSError("No space left")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        fitted("gee").save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir()), path.stat().st_mode & 0o777) == (
        before,
        [path],
        0o600,
    )
    with pytest.raises(FileNotFoundError, match="does not exist"):
        fitted("gee").save(tmp_path / "none" / "fit")


def test_bad_files_are_named(tmp_path):
    path = tmp_path / "fit"
    fitted("fixed").save(path)
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    flipped = whole[:middle] + bytes(255 - b for b in whole[middle : middle + 200]) + whole[middle + 200 :]
    for damaged in b"", whole[:middle], whole[:-5], flipped, b"y,x\n1,2\n":
        path.write_bytes(damaged)
        with pytest.raises(ordmod.InputError, match="truncated or damaged"):
            ordmod.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("state.json", json.dumps({"format": "ordmod", "version": 99, "written_by": "9.0"}))
    with pytest.raises(ordmod.InputError, match=r"ordmod 9\.0, in format version 99.*Upgrade"):
        ordmod.load(path)
