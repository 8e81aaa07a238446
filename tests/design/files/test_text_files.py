"""Text files and workbooks, as people save them, give the frame of the clean file."""

import bz2
import gzip
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import ordmod
from ordmod import DataWarning, InputError

WORDS = ["None", "Mild", "Très fort"]
RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "id": np.arange(101, 141),
        "day": pd.date_range("2024-01-05", periods=40),
        "site": ["North, old", "East End"] * 20,
        "x": RNG.normal(size=40).round(2),
        "y": RNG.choice(WORDS, 40).tolist(),
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{j}""}}"' for j in range(5))


def csv(**options):
    return CLEAN.to_csv(index=False, **options)


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ordmod.read_data(tmp_path / name, **options)

    return read


def assert_clean(frame):
    assert frame.to_dict("list") == CLEAN.to_dict("list")
    assert [dtype.kind for dtype in frame.dtypes] == list("iMOfO")


COPIES = {
    "clean": TEXT,
    "semicolons": csv(sep=";", decimal=","),
    "quoted commas": csv(decimal=","),
    "tabs": csv(sep="\t"),
    "bars": csv(sep="|"),
    "spaces": csv(sep=" "),
    "declared": "sep=:\n" + csv(sep=":"),
    "mark": TEXT.encode("utf-8-sig"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "unmarked utf-16": TEXT.encode("utf-16-le"),
    "old mac": TEXT.replace("\n", "\r"),
    "titles": "Pain study, wave 2\nExported:,2024-05-01\n\n" + TEXT,
    "comma in title": "Pain study, wave 2\n" + csv(sep=";", decimal=",") + ";;;;\n",
    "groups": "Who,Who,Where,What,What\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n,,,,\n \n"),
    "units": f"{HEAD}\n,,,mg/l,\n{BODY}",
    "descriptions": f"{HEAD}\nPatient,Visit,Clinic,Dose,How bad is it?\n{BODY}",
    "qualtrics": f'{HEAD}\nID,Start Date,Clinic,1,"How\nbad?"\n{IMPORT_IDS}\n{BODY}',
    "two files": f"{HEAD}\n" + BODY.replace("\n120,", f"\n{HEAD}\n120,"),
    "foot": f"{TEXT}Total,,,{CLEAN.x.sum():.2f},\n\nSource: ward records\n",
    "bare totals": f"{TEXT}{CLEAN.id.sum()},,,{CLEAN.x.sum():.2f},\n",
    "padding": csv(sep=";", quoting=1).replace(";", " ; "),
    "invisible": TEXT.replace("East End", "East\xa0End\u200b\0", 3).replace("è", "e\u0300", 2),
    "day first": csv(date_format="%d/%m/%Y"),
    "month first": csv(date_format="%m/%d/%y"),
    "month's name": csv(date_format="%d-%b-%Y"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_reads_as_the_clean_file(read, copy):
    assert_clean(read(COPIES[copy]))


def test_only_assumptions_are_printed(read, capsys):
    read(TEXT)
    read(COPIES["semicolons"], quiet=True)
    assert capsys.readouterr().err == ""
    read(COPIES["units"])
    assert capsys.readouterr().err == "Read 40 rows of 'a.csv': left out line 2 (units or descriptions).\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\nNone\nMild\n", {"y": ["None", "Mild"]}),
        ("y\nVery bad\nVery good\n", {"y": ["Very bad", "Very good"]}),
        ("y,x\nNone,1\n1,2\n2,3\n3,4\n", {"y": ["None", "1", "2", "3"], "x": [1, 2, 3, 4]}),
        ("y,g\nNone,c\n1,a\n2,a\n", {"y": ["None", "1", "2"], "g": list("caa")}),
        ("x,y\nn/a,rare\n1,a\n2,a\n", {"x": ["?", 1, 2], "y": ["rare", "a", "a"]}),
        ("x,y\n1,a\n2,a\n,rare\n", {"x": [1, 2, "?"], "y": ["a", "a", "rare"]}),
        ("y,x\nGood,1\nGood,2\nAverage,5\n", {"y": ["Good", "Good", "Average"], "x": [1, 2, 5]}),
        ("y,x\nN/A,.\nNA,1\nb,2\n", {"y": ["N/A", "?", "b"], "x": ["?", 1, 2]}),
        (",y\n0,a\n1,b\n", {"Unnamed: 0": [0, 1], "y": ["a", "b"]}),
        ("g,1,2\na,1,5\nb,7,2\n", {"g": ["a", "b"], "1": [1, 7], "2": [5, 2]}),
        ("By,me\nOn,2024-01-05\n\nx,y\n1,a\n2,b\n3,a\n", {"x": [1, 2, 3], "y": list("aba")}),
        ("x,y\n1.234,a;b\n2.345,a;c\n", {"x": [1.234, 2.345], "y": ["a;b", "a;c"]}),
        ('n,x\n"1,234",0.5\n12,(1.5)\n', {"n": [1234, 12], "x": [0.5, -1.5]}),
        ("n;x\n1.234;0,5\n12;1 000,5 €\n", {"n": [1234, 12], "x": [0.5, 1000.5]}),
        ("id,b\n9007199254740993,TRUE\n1,false\n", {"id": ["9007199254740993", "1"], "b": [True, False]}),
        ("v,x\n1.2.10,1\n1.3.10,2\n", {"v": ["1.2.10", "1.3.10"], "x": [1, 2]}),
        ("t,x\n1/13/2024 12:05 AM,1\n", {"t": [pd.Timestamp("2024-01-13 00:05")], "x": [1]}),
        ("t,x\n05.01.2024,1\n", {"t": [pd.Timestamp("2024-01-05")], "x": [1]}),
    ],
)
def test_small_files_lose_no_row_and_no_value(read, text, expected):
    frame = read(text).astype(object)
    assert frame.where(frame.notna(), "?").to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "cause", "options", "first"),
    [
        ('x,y\n"1,234",a\n5,b\n', "'1,234'.*decimal=','", {"decimal": ","}, 1.234),
        ("x\ty\n1,234\ta\n5\tb\n", r"decimal='\.'", {"decimal": "."}, 1234),
        ("x;y\n1.234;a\n5;b\n", "'1.234'.*decimal=", {"decimal": ","}, 1234),
        ('x,y\n1.234,"1,2"\n5,3\n', "decimal=", {"decimal": "."}, 1.234),
        ('x,y\n"1,2",0.5\n3,1\n', "both a decimal point", {"decimal": "."}, "1,2"),
        ("x,y\n01/02/2024,a\n", "dayfirst=True", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("x,y\nПлющи,1\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, "Плющи"),
        ("x,y\nBiały,1\n".encode("cp1250"), "encoding=", {"encoding": "cp1250"}, "Biały"),
        ("1,a\n2,b\n3,a\n", "names=", {"names": ["x", "y"]}, 1),
        ("x,y\n1,5,a\n2,b\n3,a\n", r"line 2 has 3 cells.*skiprows=\[1\]", {"skiprows": [1]}, 2),
        ("x\n1,5\n2,5\n3,25\n", "sep=", {"sep": ";"}, 1.5),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, cause, options, first):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert read(content, **options).x[0] == first


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no rows"),
        ('x,y\n1,"a\n2,b\n3,"c"\n', {}, "quotation mark on line 2"),
        ("y\né\n".encode() + "é\n".encode("cp1252"), {}, "some of it is in UTF-8"),
        (gzip.compress(TEXT.encode())[:200], {}, "damaged"),
        (TEXT, {"sheet": 1}, "does not apply"),
        (TEXT, {"columns": ["sit"]}, "Did you mean 'site'"),
        (TEXT, {"name": "a.parquet"}, "read_parquet"),
        (COPIES["day first"], {"dayfirst": False}, "do not fit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_doubtful_cells_and_rows_draw_a_warning(read):
    dirty = TEXT.replace(f",{CLEAN.x[3]},", ",<0.1,", 1)
    with pytest.warns(DataWarning, match=r"'<0.1' \(first on line 5\).*na_values=\{'x': \['<0.1'\]\}"):
        read(dirty)
    assert read(dirty, na_values={"x": ["<0.1"]}).x.isna().sum() == 1
    with pytest.warns(DataWarning, match="fewer cells than names on line 3"):
        read("x,y,z\n1,2,3\n1,3\n4,5,6\n")
    with pytest.warns(DataWarning, match="several columns are called 'x'"):
        assert list(read("x,x,y\n1,2,3\n")) == ["x", "x.1", "y"]


def test_missing_values_can_be_added_and_kept(read):
    frame = read("x,g\n-99.0,NA\n2,EU\n", na_values=[-99], keep_default_na=False)
    assert frame.x.isna().tolist() == [True, False]
    assert frame.g.tolist() == ["NA", "EU"]


def test_a_workbook(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["By the ward"]}).to_excel(book, sheet_name="notes", index=False)
        CLEAN.to_excel(book, sheet_name="wave 1", index=False, startrow=2, startcol=1)
        book.sheets["wave 1"]["A1"] = "Pain study"
    assert_clean(ordmod.read_data(path))
    with pd.ExcelWriter(path, engine="openpyxl", mode="a") as book:
        pd.DataFrame({"x": [1.234, 2], "y": [1, 2]}).to_excel(book, sheet_name="wave 2", index=False)
    with pytest.raises(InputError, match="sheet='wave 1'"):
        ordmod.read_data(path)
    assert ordmod.read_data(path, sheet=2, decimal=",").x.tolist() == [1.234, 2]
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[files\].*pip install openpyxl"):
        ordmod.read_data(path)


def test_a_large_file_is_refused_however_it_is_packed(read, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", TEXT)
    assert_clean(ordmod.read_data(tmp_path / "a.zip"))
    monkeypatch.setattr(ordmod.limits, "max_file_bytes", 1000)
    for content in TEXT, COPIES["gzip"], COPIES["bzip2"], COPIES["xz"], (tmp_path / "a.zip").read_bytes():
        assert len(content) < 1000 or content is TEXT
        with pytest.raises(InputError, match="max_file_bytes = 1,000"):
            read(content)


def test_only_a_local_file_is_read(read, tmp_path):
    read(TEXT)
    wrong = {"https://example.invalid/a.csv": "URL", tmp_path: "folder", tmp_path / "b.csv": "mean 'a.csv'"}
    for path, cause in wrong.items():
        with pytest.raises(InputError, match=cause):
            ordmod.cumlogit("y ~ x", path)


def test_a_path_serves_as_data_and_newdata(read, tmp_path):
    read(COPIES["semicolons"])
    path, clean = tmp_path / "a.csv", ordmod.cumlogit("y ~ x", CLEAN, levels=WORDS).fit()
    fit = ordmod.cumlogit("y ~ x", str(path), levels=WORDS).fit()
    assert fit.llf == clean.llf == clean.update(data=path).llf
    pd.testing.assert_frame_equal(fit.predict(path), clean.predict(CLEAN))
    path.unlink()
    assert fit.update("~ . + site").llf == clean.update("~ . + site").llf


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("01", "1")])
def test_codes_that_become_one_number_are_noted(read, capsys, codes):
    assert read("unit,y\n{},1\n{},2\n2.5,1\n".format(*codes)).unit.nunique() == 2
    assert "{!r} and {!r} are the same number in 'unit'".format(*codes) in "".join(capsys.readouterr())
