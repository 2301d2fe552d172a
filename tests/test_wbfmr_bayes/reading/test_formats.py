"""Every way of saving a table gives the same numbers, or a message."""

import gzip
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from penalized import _memory
from penalized._errors import InputError
from wbfmr_bayes._reading import Request, read_dataset, read_new_subjects
from wbfmr_bayes._reading.formats import files

CLEAN = """\
id,score,site,850,852.5,1000
007,1234.5,Zürich,0.1,-0.25,3
008,2.25,Malmö,0.4,NA,6
A9,-3,Zürich,0.7,0.8,0.9
"""
HEADER, *LINES = CLEAN.splitlines()
X = [[0.1, -0.25, 3], [0.4, np.nan, 6], [0.7, 0.8, 0.9]]
REQUEST = Request(response="score", id="id", covariates=("site",))


def assert_clean(data):
    assert data.ids == ["007", "008", "A9"]
    assert_array_equal(data.y, [1234.5, 2.25, -3])
    assert_array_equal(data.grid, [850, 852.5, 1000])
    assert_array_equal(data.X, X)
    assert list(data.covariates.iloc[:, 0]) == ["Zürich", "Malmö", "Zürich"]


def numbered(header, separator=","):
    rows = [f"{number},{line}" for number, line in enumerate(LINES)]
    return "\n".join([header, *rows]).replace(",", separator)


def frame():
    table = pd.DataFrame(X, columns=["850", "852.5", "1000"])
    return table.assign(
        id=["007", "008", "A9"], score=[1234.5, 2.25, -3], site=["Zürich", "Malmö", "Zürich"]
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **flags):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dataset(path, replace(REQUEST, **flags))

    return read


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Study 4, final\nscore,in points\n\n" + CLEAN,
    "padded title": "Study 4,,,,,\n,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n"),
    "spaces and case": CLEAN.replace("id,score", " ID,Score ").replace(",", " , "),
    "trailing separator": "\n".join([HEADER, *(line + "," for line in LINES)]),
    "r write.csv": numbered('"",id,score,site,X850,X852.5,X1000'),
    "r twice": numbered("X.1,X,id,score,site,X850,X852.5,X1000").replace("\n", "\n5,"),
    "r write.table": numbered(HEADER, " "),
    "pandas index": numbered("," + HEADER),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1000", '"1,000"'),
    "typography": CLEAN.replace("1234.5", "1\u202f234.5").replace("-", "−"),
    "total and footnote": CLEAN + "Total,1233.75,,1.2,0.55,9.9\nSource: our lab\n",
    "joined files": "\n".join([HEADER, LINES[0], HEADER, *LINES[1:]]),
    **{f"missing as {na!r}": CLEAN.replace("NA", na) for na in ["", "n/a", "#N/A", ".", "NULL"]},
}


@pytest.mark.parametrize("form", SAME)
def test_text_forms(read, form):
    assert_clean(read(SAME[form]))


def test_assumptions_are_noted(read):
    assert read(CLEAN).notes == []
    assert "Windows-1252" in read(SAME["cp1252"]).notes[0]
    assert "row 5" in read(SAME["total and footnote"]).notes[1]
    assert "'5 mg'" in read(CLEAN.replace("850", "5 mg")).notes[0]
    data = read(
        CLEAN.replace("Zürich", "Омск").replace("ö", "o").encode("cp1251"), encoding="cp1251"
    )
    assert (data.covariates["site"][0], data.notes) == ("Омск", [])


def test_an_ambiguous_mark_needs_the_flag(read):
    text = "id;score;site;1;2\na;1.234;x;1;2\nb;987;x;3;4\n"
    with pytest.raises(InputError, match=r"row 2, column 'score'.*1\.234 or 1234.*--decimal"):
        read(text)
    assert read(text, decimal=".").y[0] == 1.234
    assert read(text, decimal=",").y[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "no rows of data"),
        (bytes(range(256)), "binary data"),
        (CLEAN[:-9], "row 4 has 4 cells, but the header has 6. The file may have been cut short"),
        (CLEAN.replace("2.25", "2,25"), "row 3 has 7 cells"),
        (CLEAN.replace("Malmö", '"Malmö'), "row 3 has a quotation mark"),
        (CLEAN.replace(",3\n", ',"3\n'), "row 2 has a quotation mark"),
        ("Title\n\n" + CLEAN.replace("0.4", "low"), "row 5, column '850': 'low' is not a number"),
        (CLEAN.replace("0.4", "1_0"), "'1_0' is not a number"),
        (CLEAN.replace("0.4", "-Inf"), "row 3, column '850': '-Inf' is infinite"),
        (CLEAN.replace("0.4", "1e999"), "is infinite"),
        (CLEAN.replace("0.4", '"1,234"'), "could mean 1.234 or 1234"),
        (CLEAN.replace("1000", "850.0"), "two curve columns for the position 850"),
        (CLEAN.replace("1000", "score"), "2 columns named 'score': columns 2 and 6"),
        (CLEAN.replace("score", "scores"), "no column 'score' .* Did you mean 'scores'"),
        (SAME["gzip"][:-12], "cut short"),
        (SAME["utf16 tabs"][:-1], "not valid utf-16"),
        (b"PK\x03\x04 and no more", "cannot be read as an xlsx"),
        (b"PAR1\x15\x04 and no more", "cannot be read as a Parquet"),
        (b"RDX3\nX\n\x00\x00", "cannot be read as an R data"),
        (b"\xd0\xcf\x11\xe0", "cannot be read as an xlsx, xls"),
        (b"MATLAB 5.0 and no more", "cannot be read as a MATLAB"),
        (b"$FL2 and no more", "cannot be read as a file of SPSS"),
        (CLEAN.replace("850", "850 nm"), "'850 nm' looks like a point of the curve"),
    ],
    ids=lambda item: ascii(item)[-25:],
)
def test_bad_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_dataset(tmp_path, REQUEST)
    with pytest.raises(InputError, match="does not exist"):
        read_dataset(tmp_path / "absent.csv", REQUEST)


@given(
    values=arrays(float, (3, 4), elements=st.floats(allow_nan=False, allow_infinity=False)),
    dialect=st.sampled_from([",.", "\t.", "\t,", ";,", ";."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_floats_survive_a_round_trip(tmp_path_factory, values, dialect, encoding, line_end):
    path = tmp_path_factory.mktemp("round") / "data.csv"
    table = pd.DataFrame(values, columns=["y", "10", "2", "1"]).assign(other=0.5)
    table.to_csv(
        path, sep=dialect[0], decimal=dialect[1], encoding=encoding, lineterminator=line_end
    )
    data = read_dataset(path, Request(response="y"))
    assert_array_equal(data.y, values[:, 0])
    assert_array_equal(data.X, values[:, :0:-1])


def test_xlsx_with_a_title_and_another_sheet(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"About": ["Nothing"]}).to_excel(writer, sheet_name="Notes")
        frame().to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
        sheet = writer.sheets["Data"]
        sheet["A1"] = "Study 4"
        sheet["E4"] = 7
        sheet["C3"] = 852.5
        sheet["E4"].number_format = "000"
    assert_clean(read_dataset(path, REQUEST))
    with pytest.raises(InputError, match=r"no sheet 'Other'.*'Notes' and 'Data'"):
        read_dataset(path, replace(REQUEST, sheet="Other"))

    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])["B5"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match="Choose one with --sheet"):
        read_dataset(path, REQUEST)
    assert_clean(read_dataset(path, replace(REQUEST, sheet="data")))
    with pytest.raises(InputError, match=r"row 5, column '850': '=1\+1' is not a number"):
        read_dataset(path, replace(REQUEST, sheet="Data Copy"))


def test_parquet(tmp_path):
    path = tmp_path / "data.parquet"
    frame().set_index("id").astype({"site": "category"}).to_parquet(path)
    assert_clean(read_dataset(path, REQUEST))
    frame().assign(nir=X).to_parquet(path)
    data = read_dataset(path, replace(REQUEST, curves=("nir",)))
    assert_array_equal(data.X, X)
    assert_array_equal(data.grid, [1, 2, 3])


def test_rds_and_rdata(tmp_path):
    table = frame().astype({"site": "category", "id": object})
    rdata.write_rds(tmp_path / "data.rds", table)
    assert_clean(read_dataset(tmp_path / "data.rds", REQUEST))
    rdata.write_rda(tmp_path / "data.RData", {"old": table[:2], "new": table, "k": np.ones(2)})
    with pytest.raises(InputError, match=r"'old' and 'new'.*--sheet"):
        read_dataset(tmp_path / "data.RData", REQUEST)
    assert_clean(read_dataset(tmp_path / "data.RData", replace(REQUEST, sheet="new")))


def test_a_workspace_of_loose_objects(tmp_path):
    objects = {"y": np.array([1.0, 2, 3]), "nir": np.array(X), "k": np.ones(7)}
    rdata.write_rda(tmp_path / "data.RData", objects)
    data = read_dataset(tmp_path / "data.RData", Request(response="y", curves=("nir",)))
    assert_array_equal(data.X, X)
    assert_array_equal(data.grid, [1, 2, 3])


def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch):
    frame().to_excel(tmp_path / "data.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"`excel` extra \(pip install python-calamine\)"):
        read_dataset(tmp_path / "data.xlsx", REQUEST)


def test_limits(read, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(files, "MAX_COLUMNS", 5)
        with pytest.raises(InputError, match="6 columns, and the limit is 5"):
            read(CLEAN)
    with monkeypatch.context() as patch:
        patch.setattr(_memory, "available_memory", lambda: 1e6)
        with pytest.raises(InputError, match=r"needs about 0\.1 GB"):
            read(CLEAN + "1,2,3,4,5,6\n" * 600_000)
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="limit for a table"):
        read(gzip.compress(CLEAN.encode() * 1000))
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    with pytest.raises(InputError, match="limit for a table"):
        read_dataset(tmp_path / "big.xlsx", REQUEST)


def test_reading_imports_nothing_heavy():
    code = "import sys, wbfmr_bayes._reading; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"jax", "arviz", "numba", "matplotlib", "nibabel", "rdata"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "response", "shape"),
    [
        ("tecator.csv", "fat", (215, 100)),
        ("gasoline.csv", "octane", (60, 401)),
        ("canadian_weather.csv", "log10_annual_precip", (35, 365)),
        ("medfly25.csv", "eggs_remaining", (789, 25)),
    ],
)
def test_real_files(shared_data, name, response, shape):
    data = read_dataset(shared_data / name, Request(response=response))
    expected = pd.read_csv(shared_data / name, dtype=object)
    assert data.X.shape == shape
    assert_array_equal(data.X, expected.to_numpy()[:, -shape[1] :].astype(float))
    assert_array_equal(data.grid, expected.columns[-shape[1] :].astype(float))
    assert_array_equal(data.y, list(map(float, expected[response])))
    assert data.notes == []


@pytest.mark.parametrize("pattern", ["cca", "cca_*"])
def test_dti_from_r_equals_the_csv(shared_data, pattern):
    request = Request("pasat", curves=(pattern,), covariates=("sex",), id="id", missing="drop")
    baseline = ("case=1", "visit=1")
    text = read_dataset(shared_data / "dti_baseline.csv", request)
    assert text.X.shape == (99, 93)
    assert text.notes == ["Dropped 1 subject with gaps in 'cca': 2017."]
    from_r = read_dataset(shared_data / "DTI.RData", replace(request, where=baseline))
    as_new = read_new_subjects(
        shared_data / "DTI.RData", text.source, Request(where=baseline, missing="drop")
    )
    for data in (from_r, as_new):
        assert (data.ids, data.notes) == (text.ids, text.notes)
        assert_array_equal(data.X, text.X)
        assert_array_equal(data.y, text.y)
        assert_array_equal(data.grid, np.arange(1, 94))
        pd.testing.assert_frame_equal(data.covariates, text.covariates)


def test_dti_with_two_tracts_and_every_visit(shared_data):
    data = read_dataset(shared_data / "DTI.RData", Request("pasat", ("cca", "rcst"), id="id"))
    assert {name: x.shape for name, x in data.X.items()} == {"cca": (340, 93), "rcst": (340, 55)}
    assert_array_equal(data.grid["rcst"], np.arange(1, 56))
    assert "Left out 42 rows" in data.notes[0]
    assert (data.account["n_subjects"], data.account["rows_skipped"]) == (100, 42)
