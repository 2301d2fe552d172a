"""Files that are easily misread: each gives the right result, or asks."""

import io
import json
import shlex
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from penalized import InputError
from wbfmr_bayes._reading import Request, read_dataset, read_new_subjects, write_nifti
from wbfmr_bayes._reading.formats import bulk

CASES = Path(__file__).parents[2] / "reference" / "cases"
GRID = np.arange(850, 881, 2)
COUNT = np.arange(1, 17)
# The files hold one of two tables: one that Python made, and one that R made.
TABLES = {
    name: pd.read_csv(CASES / name, index_col=0).to_numpy()
    for name in ("bracket.csv", "r_matrix_X.csv")
}
FROM_PYTHON, FROM_R = TABLES.values()
LONG = {"id": "subjectID", "position": "nodeID", "value": "fa"}


def case(name, **flags):
    return read_dataset(CASES / name, Request(**{"response": "score"} | flags))


@pytest.mark.parametrize(
    ("name", "flags", "table", "grid"),
    [
        ("transposed.csv", {"transposed": True}, FROM_PYTHON, GRID),
        ("mean_sd_rows.csv", {"id": "id"}, FROM_PYTHON, GRID),
        ("r_two_blocks.csv", {"ignore": ("*.1",)}, FROM_R, GRID),
        ("r_negative_times.csv", {"curves": ("t",)}, FROM_R, np.arange(-200, 551, 50)),
        ("r_matrix_X.csv", {}, FROM_R, GRID),
        ("hyphen_after_bracket.csv", {"curves": ("FA*",)}, FROM_PYTHON, COUNT),
        ("year_column.csv", {"ignore": ("2019",)}, FROM_PYTHON, GRID),
        ("r_csv2_3dp.csv", {}, FROM_R, 850.125 + 2.113 * np.arange(16)),
        ("ditto.csv", {"id": "id"}, FROM_PYTHON, GRID),
        ("named_misaligned.RData", {"response": "y"}, FROM_R, GRID),
        ("grid_vector.rds", {"curves": ("X",)}, FROM_R, np.r_[400:415:2, 1100:1171:10]),
        ("nodes.csv", LONG | {"join": "subjects.csv"}, FROM_PYTHON, COUNT - 1),
        ("subjects.csv", LONG | {"join": "nodes.csv", "split": "tractID"}, FROM_PYTHON, COUNT - 1),
        ("fdata_list.rds", {"curves": ("spec",)}, FROM_R, GRID),
        ("frame_and_matrix.RData", {"curves": ("spc",)}, FROM_R, GRID),
        ("frame_and_matrix.RData", {}, FROM_R, GRID),
        ("listcol.rds", {"curves": ("spc",)}, FROM_R, GRID),
        ("matrix.rds", {}, FROM_R, GRID),
        ("ws_raw.RData", {}, FROM_R, GRID),
        ("clock.csv", {"curves": ("*:*",)}, FROM_PYTHON, 8 + np.arange(16) / 4),
        ("bracket.csv", {"curves": ("spc[*]",)}, FROM_PYTHON, COUNT),
        ("savetxt.txt", {}, FROM_PYTHON, GRID),
        ("footnote_with_comma.csv", {}, FROM_PYTHON, GRID),
        ("spectra.mat", {"curves": ("NIR",)}, FROM_PYTHON, COUNT),
        ("table.dta", {"curves": ("nm",)}, FROM_PYTHON, GRID),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_files_that_read(name, flags, table, grid):
    data = case(name, **flags)
    assert_allclose(np.column_stack([data.y, data.X]), table)
    assert_allclose(data.grid, grid)
    again = read_new_subjects(CASES / name, data.source, Request(**flags))
    assert_array_equal(again.X, data.X)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("transposed.csv", {}, "--transposed"),
        ("r_two_blocks.csv", {}, "two curve columns for one position, 'X850' and 'X850.1'"),
        ("year_column.csv", {}, "--ignore '2019'"),
        ("thousands_points.tsv", {"id": "id"}, "could mean 1.039 or 1039.*--decimal"),
        ("covariate_with_units.csv", {"covariates": ("age",)}, "'27 y' is not a number"),
        ("ditto.csv", {"covariates": ("note",)}, "row 4, column 'note' is a ditto mark"),
        ("nodes.csv", LONG | {"join": "nodes.csv"}, "several rows of both"),
        ("bracket.csv", {"join": "clock.csv"}, "--join needs --id"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_files_that_ask(name, flags, message):
    with pytest.raises(InputError, match=message):
        case(name, **flags)


def test_labels_ids_and_selections():
    assert len(case("merged_cells.xlsx", id="id", where=("site=A",)).ids) == 12
    assert len(case("float32_where.parquet", where=("dose=0.1",)).ids) == 12
    assert case("int_rownames.rds", id="row.names").ids == [str(k) for k in range(101, 125)]
    assert case("codes_1.1_1.10.csv", categorical=("code",)).covariates.code.nunique() == 3
    assert len(case("codes_1.1_1.10.csv", where=("code=1.1",)).ids) == 8
    assert case("haven_labelled.rds", covariates=("site",)).covariates.site[1] == "south"
    assert len(case("haven_labelled.rds", where=("site=north",)).ids) == 8
    assert "Paired 'spc' with the rest by position" in case("frame_and_matrix.RData").notes[0]
    assert len(case("nifti_units.csv", images="path").X) == 12
    assert case("thousands_points.tsv", decimal=",").X[0, :3].tolist() == [1039, 1562, 914]
    assert "'SD', as a summary row" in case("mean_sd_rows.csv").notes[1]


def test_tecator_reads_as_it_is(shared_data):
    from_r, text = (
        read_dataset(shared_data / f"tecator.{end}", Request("fat")) for end in ("rda", "csv")
    )
    assert_allclose(np.column_stack([from_r.y, from_r.X]), np.column_stack([text.y, text.X]))
    assert_allclose(from_r.grid, text.grid, atol=1e-3)


def frame_of(seed, n=9, width=7):
    rng = np.random.default_rng(seed)
    grid = rng.choice([1, -30, 850]) + rng.choice([1, 2.5, 10]) * np.arange(width)
    X = (rng.choice([1e-3, 1, 500]) * rng.normal(size=(n, width))).round(rng.integers(5, 12))
    table = pd.DataFrame(X, columns=[f"{point:g}" for point in grid])
    table.insert(0, "y", rng.normal(size=n).round(3))
    table.insert(0, "id", [f"s{k}" for k in rng.permutation(n)])
    return table, X, grid


def write(form, table, grid, path):
    """Save `table` in one way, and return the flags that then read it."""
    points = list(table.columns[2:])
    X = table.iloc[:, 2:].to_numpy()
    from_r = {name: "X" + name.replace("-", ".") for name in points}
    numbered = table.rename(columns={name: f"w{k}" for k, name in enumerate(points)})
    renamed = {"curves": ("w",), "grid": f"{grid[0]}:{grid[-1]}"}
    summaries = table.iloc[:, 1:].agg(["mean", "std", "min"]).round(6)
    other = path.with_name("other")
    match form:
        case "semicolons":
            table.to_csv(path, sep=";", decimal=",")
        case "reversed":
            table.iloc[:, ::-1].to_csv(path, sep="\t", index=False, encoding="utf-16")
        case "names from R":
            table.rename(columns=from_r).to_csv(path)
        case "summaries":
            pd.concat([table, summaries]).to_csv(path, index=False)
        case "subtotals":
            halves = [[half, half.iloc[:, 1:].agg(["mean"])] for half in (table[:4], table[4:])]
            pd.concat([*halves[0], *halves[1]]).to_csv(path, index=False)
        case "transposed" | "transposed, untold":
            table.T.to_csv(path, header=False)
            return {"transposed": form == "transposed"}
        case "joined" | "by position":
            table.drop(columns="y").to_csv(path)
            (table[["id", "y"]][::-1] if form == "joined" else table[["y"]]).to_parquet(other)
            return {"join": str(other), "join_by": "id" if form == "joined" else "position"}
        case "long":
            table.melt(["id", "y"], var_name="t").to_csv(path)
            return {"position": "t", "value": "value"}
        case "xlsx" | "ods":
            table.to_excel(path.with_suffix(f".{form}"), startrow=2)
            path.with_suffix(f".{form}").replace(path)
        case "parquet":
            table.to_parquet(path)
        case "rds":
            rdata.write_rds(path, table.astype({"id": object}))
        case "R list":
            rdata.write_rds(
                path, {"about": table[["id", "y"]].astype({"id": object}), "X": X, "nm": grid}
            )
        case "mat":
            members = {
                "id": table.id.to_numpy(object),
                "y": table.y.to_numpy(),
                "X": X.T,
                "wl": grid,
            }
            savemat(path, {"study": members}, appendmat=False)
        case "sav" | "dta" | "xport":
            getattr(pyreadstat, f"write_{form}")(numbered, str(path))
            return renamed
    return {}


FORMS = (
    *("semicolons", "reversed", "names from R", "summaries", "subtotals", "transposed", "long"),
    *("transposed, untold", "joined", "by position", "xlsx", "ods", "parquet", "rds", "R list"),
    *("mat", "sav", "dta", "xport"),
)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_one_table_in_any_layout_gives_the_same_arrays_or_asks(tmp_path_factory, form, seed):
    table, X, grid = frame_of(seed)
    path = tmp_path_factory.mktemp("any") / "data"
    request = Request("y", id="id", **write(form, table, grid, path))
    if form == "transposed, untold":
        with pytest.raises(InputError, match="--transposed"):
            read_dataset(path, request)
        return
    data = read_dataset(path, request)
    assert data.ids == table.id.tolist()
    for found, expected in ((data.X, X), (data.y, table.y), (data.grid, grid)):
        assert_allclose(found, expected, rtol=1e-13)


@pytest.fixture
def read(tmp_path):
    def read(content, **flags):
        path = tmp_path / "data.csv"
        content.to_csv(path, index=False) if hasattr(content, "to_csv") else path.write_text(
            content
        )
        return read_dataset(path, Request(**{"response": "y"} | flags))

    return read


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("1000,1005,1010.5,1001.2,1006,1011,1016", "run back from '1010.5' to '1001.2'"),
        ("994,996,998,998.1,1000,1002,1004", "'998' and '998.1'"),
        ("21:00,22:00,23:00,0:00,1:00,2:00,3:00", "past midnight"),
        ("01/01/21,01/02/21,01/03/21,01/04/21,01/05/21,02/06/21,02/07/21", "the day or the month"),
        ("X.4000,X.3900,X.3800,X.3700,X.3600,X.3500,X.3400", "may be negative"),
        ("t-7,t-6,t-5,t-4,t-3,t-2,t-1", "may be negative"),
        ("1,850,852,854,856,858,860", "'1' is far from"),
        ("850,852,85A,856,858,860,862", "'85A' looks like a point"),
    ],
)
def test_doubtful_names_ask_and_a_flag_settles_it(read, names, message):
    text = f"y,{names}\n9,0,1,2,3,4,5,6\n"
    with pytest.raises(InputError, match=message):
        read(text, curves=("t*",) * names.startswith("t"))
    data = read(text, curves=("*[0-9]*",), grid="10:70")
    assert (data.X.tolist(), data.grid.tolist()) == ([[*range(7)]], [*range(10, 80, 10)])


def test_clock_times_that_r_has_rewritten(read):
    data = read("y,X8.30,X8.45,X9.00,X9.15,X9.30,X9.45\n9,0,1,2,3,4,5\n")
    assert data.grid.tolist() == [8.5, 8.75, 9, 9.25, 9.5, 9.75]
    assert "clock" in data.notes[0]


def test_subjects_that_look_like_summaries_stay(read):
    table = frame_of(0)[0].assign(id=["Max", "SD", "SE", "Min", "Meana", "Sum Lee", *"bcd"])
    table.iloc[-1, 1:] = table.iloc[:-1, 1:].mean() + 0.05 * table.iloc[:-1, 1:].std()
    assert len(read(table, id="id").ids) == 9
    assert len(read(table.assign(id=["average", *["low"] * 8])).ids) == 9
    for statistics in (["median"], ["min", "max"]):
        assert len(read(pd.concat([table[1:], table.iloc[1:, 1:].agg(statistics)])).ids) == 8


def test_a_join_names_what_either_side_lacks(read, tmp_path):
    (tmp_path / "more.csv").write_text("id;y\nb;2,5\nz;3\na;old\n")
    flags = {"id": "id", "join": "more.csv"}
    with pytest.raises(InputError, match=r"more\.csv, row 4, column 'y': 'old'"):
        read("id,1,2\na,1,2\nb,3,4\n", **flags)
    data = read("id,1,2\nc,1,2\nb,3,4\n", **flags)
    assert (data.ids, data.y.tolist(), data.account["rows_skipped"]) == (["b"], [2.5], 1)
    assert [note.split(": ")[1] for note in data.notes] == ["c.", "z and a."]


def test_a_long_table_of_several_tracts_and_measures(read, tmp_path):
    index = pd.MultiIndex.from_product([[*"abc"], ["L", "R"], range(4)], names=["id", "tract", "t"])
    table = pd.DataFrame(
        {"fa": np.arange(24.0), "md": -np.arange(24.0), "y": 1}, index
    ).reset_index()
    flags = {"id": "id", "position": "t", "value": ("fa", "md")}
    with pytest.raises(InputError, match="--split"):
        read(table, **flags)
    data = read(table[:-4], split="tract", **flags)
    assert list(data.X) == ["L_fa", "L_md", "R_fa", "R_md"]
    assert "missing: c." in data.notes[0]
    assert data.X["R_md"].tolist() == [[-4, -5, -6, -7], [-12, -13, -14, -15]]
    assert_array_equal(
        read_new_subjects(tmp_path / "data.csv", data.source, Request()).X["L_fa"], data.X["L_fa"]
    )


def test_declared_missing_values_are_missing(tmp_path):
    table = pd.DataFrame({"y": [1, 2, 99, 4.0], "site": [1, 2, 1, 2.0], "w1": 1.0, "w2": 2.0})
    labels = {"site": {1: "north", 2: "south"}}
    pyreadstat.write_sav(
        table, str(tmp_path / "a"), missing_ranges={"y": [99]}, variable_value_labels=labels
    )
    data = read_dataset(tmp_path / "a", Request("y", ("w",), ("site",)))
    assert (data.y.tolist(), list(data.covariates.site)) == ([1, 2, 4], ["north", "south", "south"])
    data = case("../haven_missing.rds", covariates=("site",), missing="mixed")
    assert (data.y.tolist(), list(data.covariates.site)) == ([1, 4], ["north", "south"])


def test_gaps_have_no_dead_end(read):
    table = frame_of(0)[0].assign(age=[np.nan, *range(8)])
    table.iloc[1:, 8] = np.nan
    table.iloc[4, 2:9] = np.nan
    data = read(table, id="id")
    assert len(data.ids) == 8
    assert data.notes[0].endswith(f"missing: {table.id[4]}.")
    with pytest.raises(InputError, match="--missing mixed"):
        read(table, covariates=("age",))
    assert len(read(table, covariates=("age",), missing="mixed").ids) == 7


def test_new_subjects_on_another_grid(read, tmp_path):
    def new(grid):
        pd.DataFrame([2 * grid], columns=grid).to_csv(tmp_path / "new.csv", index=False)
        return read_new_subjects(tmp_path / "new.csv", source, Request())

    source = read(f"y,{','.join(map(str, GRID))}\n1{',0' * 16}\n").source
    for grid in (np.linspace(849, 881, 50), GRID + 0.001):
        assert_allclose(new(grid).X[0], 2 * GRID, atol=0.003)
        assert "Interpolated" in new(grid).notes[0]
    with pytest.raises(InputError, match="too far to extrapolate"):
        new(GRID + 7.0)


@pytest.mark.parametrize("tail", ["", "\n,,,,,,,,\n", "Total,1,1,1,1,1,1,1,1\n", "Source: us\n"])
@pytest.mark.parametrize("dialect", [",.", ";,"])
def test_a_large_file_reads_as_a_small_one(tmp_path, monkeypatch, dialect, tail):
    table = frame_of(1, n=300)[0].assign(id=[f"{k:04d}" for k in range(300)])
    path = tmp_path / "a"
    table.iloc[250, 3] = np.nan
    text = table.to_csv(sep=dialect[0], decimal=dialect[1], index=False)
    path.write_text(f"A title\n\n{text}{tail.replace(',', dialect[0])}")
    small = read_dataset(path, Request("y", id="id"))
    request = Request("y", id="id")
    monkeypatch.setattr(bulk, "HEAD_BYTES", 2000)
    assert (bulk.read_bulk(path, request, ["y", "id"]) is None) == tail.startswith("Source")
    large = read_dataset(path, request)
    assert_array_equal(large.X, small.X)
    assert (large.ids, large.notes, large.account) == (small.ids, small.notes, small.account)
    path.write_text(text.replace(f"\n0290{dialect[0]}", f"\n0290{dialect[0]}x"))
    with pytest.raises(InputError, match="row 292, column 'y'"):
        read_dataset(path, request)


def test_a_series_of_volumes_keeps_its_qform_and_sform(read, tmp_path):
    volumes = np.arange(72.0).reshape(2, 3, 4, 3)
    qform = np.diag([2, 2, 2, 1.0])
    sform = np.eye(4)
    image = nibabel.Nifti1Image(volumes, sform)
    image.set_qform(qform, 1), image.set_sform(sform, 4)
    nibabel.save(image, tmp_path / "all.nii.gz")
    data = read("y,site\n1,a\n2,b\n3,a\n", images="all.nii.gz", where=("site=a",))
    assert_array_equal(data.X, [volumes[..., 0], volumes[..., 2]])
    write_nifti(data.X[0], data.source, tmp_path / "out.nii")
    saved = nibabel.load(tmp_path / "out.nii")
    assert_array_equal([saved.get_qform(), saved.get_sform()], [qform, sform])


@pytest.mark.parametrize(
    ("name", "given", "flags"),
    [
        ("transposed.csv", [], "--response score --transposed"),
        ("table.dta", [], "--response score --curve 'nm*' --id id"),
        (
            "nodes.csv",
            ["--join", CASES / "subjects.csv", "--id", "subjectID"],
            "--position nodeID --value fa",
        ),
    ],
)
def test_inspect_offers_flags_that_work(wbfmr, name, given, flags):
    shown = wbfmr("inspect", CASES / name, *given).out
    assert flags in shown
    assert "Read 24 subjects" in shown
    assert "16 points" in shown
    offered = shlex.split(shown.partition("Likely flags: ")[2].splitlines()[0])
    assert shown.splitlines()[0] in wbfmr("inspect", CASES / name, *offered).out


def test_every_run_says_what_it_read(wbfmr):
    command = ["fit", CASES / "mean_sd_rows.csv", "--response", "score", "--out", "out", "--j0", 0]
    said = "Read 24 subjects from mean_sd_rows.csv, and skipped 2 rows. The response 'score' runs"
    assert said in wbfmr(*command).err
    assert "16 points from 850 to 880" in Path("out/report.html").read_text()
    account = json.loads(Path("out/summary.json").read_text())["read"]
    assert account["response_range"] == [FROM_PYTHON[:, 0].min(), FROM_PYTHON[:, 0].max()]
    assert "--response takes one value" in wbfmr(*command, "--response=id", expect=2).err
    assert "The last holds" in wbfmr(*command, "--out", "other").err
    assert Path("other").is_dir()

    table = pd.read_csv(CASES / "mean_sd_rows.csv")[:24]
    table.loc[2, "860"] = -9999
    table.to_csv("new.csv", index=False)
    printed = wbfmr("predict", "out/fit.nc", "new.csv", "--id", "id")
    assert "subject S03 has -9999 at 860" in printed.err
    assert len(pd.read_csv(io.StringIO(printed.out))) == 24
