"""Joins, labelled files, awkward headers and `inspect`: each gives the right result, or asks."""

import io
import shlex
import sys
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from penalized import InputError
from wbfmr_bayes._reading import Request, read_dataset
from wbfmr_bayes._reading.formats import bulk

FILES = Path(__file__).parents[2] / "reference" / "layouts"
GRID = np.arange(900, 1051, 10)
SPECTRA = pd.read_csv(FILES / "spectra.csv", index_col=0)
FAT = pd.read_csv(FILES / "ref.csv").fat


def read(name, response="y", **flags):
    return read_dataset(FILES / name, Request(response, **flags))


def said(data):
    return " ".join(data.notes)


def test_sessions_that_disagree_are_refused_unless_they_are_meant_to():
    with pytest.raises(
        InputError, match=r"columns 'session' disagree in 30 of 30.*--visit session"
    ):
        read("curves_s1.csv", id="id", join="scores_s2.csv")
    with pytest.raises(InputError, match="share no id and visit"):
        read("curves_s1.csv", id="id", join="scores_s2.csv", visit="session")
    assert len(read("curves_s1.csv", id="id", join="scores_s2.csv", ignore=("session",)).y) == 30


@pytest.mark.parametrize("curves", ["curves_both.csv", "curves_s1.csv"])
@pytest.mark.parametrize("flags", [{}, {"visit": "session"}, {"where": ("session=1",)}])
def test_rows_are_paired_by_id_and_session(tmp_path, curves, flags):
    scores = pd.read_csv(FILES / "scores_both.csv")
    scores.sample(frac=1, random_state=0).to_csv(tmp_path / "scores.csv", index=False)
    data = read(curves, id="id", join=str(tmp_path / "scores.csv"), **flags)
    expected = pd.read_csv(FILES / curves).merge(scores, on=["id", "session"])
    expected = expected.query("session == 1") if "where" in flags else expected
    assert_array_equal(data.y, expected.y)
    assert_array_equal(data.X, expected.iloc[:, 2:-1])


def test_a_long_table_has_a_curve_for_each_visit(tmp_path):
    wide = pd.read_csv(FILES / "curves_both.csv")
    wide.melt(["id", "session"], var_name="t").to_csv(tmp_path / "long.csv", index=False)
    flags = {"id": "id", "position": "t", "value": "value", "join": str(FILES / "scores_both.csv")}
    data = read(tmp_path / "long.csv", visit="session", **flags)
    assert_array_equal(data.X, wide.iloc[:, 2:])
    assert_array_equal(data.y, pd.read_csv(FILES / "scores_both.csv").y)
    assert data.ids == wide.id.tolist()
    assert data.visits == wide.session.map(str).tolist()


def test_a_join_by_position_checks_the_ids():
    with pytest.raises(InputError, match=r"By position, the ids disagree.*'s000'.*'s029'"):
        read("curves_s1.csv", id="id", join="scores_s1_reversed.csv", join_by="position")


def test_a_join_names_a_repeated_id_and_a_column_that_disagrees(tmp_path):
    assert "the same row of spectra.csv: S03." in said(
        read("spectra.csv", "fat", id="id", join="ref_dup.csv")
    )
    SPECTRA.assign(site="a").to_csv(tmp_path / "a.csv")
    SPECTRA[[]].assign(fat=FAT.to_numpy(), site=["b", *"a" * 19]).to_csv(tmp_path / "b.csv")
    assert "'site' disagree in 1 of 20" in said(
        read(tmp_path / "a.csv", "fat", id="id", join="b.csv")
    )


@pytest.mark.parametrize(
    "name, flags, note",
    [
        ("spectra.csv", {"join": "ref_other_id.csv", "join_id": "participant_id"}, ""),
        ("spectra_padded.csv", {"join": "ref_unpadded.csv"}, "9 ids"),
        ("subjects_in_columns.csv", {"join": "ref.csv", "transposed": True}, ""),
        ("ref.csv", {"join": "subjects_in_columns.csv"}, "was turned"),
        ("two_headers_a.csv", {}, "row 1 as a second header"),
        ("two_headers_b.csv", {}, "row 2 as a second header"),
        ("two_headers_b.csv", {"curves": ("V*",)}, "row 2 as a second header"),
        ("two_headers_c.csv", {}, "row 2 as a second header"),
        ("label_total.csv", {}, ""),
    ],
)
def test_the_twenty_spectra_are_read(name, flags, note):
    data = read(name, "fat", id="id", **flags)
    for found, expected in ((data.X, SPECTRA), (data.y, FAT), (data.grid, GRID)):
        assert_array_equal(found, expected)
    assert note in said(data)


def test_a_first_subject_with_a_rising_curve_is_no_second_header(tmp_path):
    table = pd.DataFrame(SPECTRA.cumsum(axis=1).to_numpy(), ["Argentina", *SPECTRA.index[1:]])
    table.assign(y=FAT.to_numpy()).to_csv(tmp_path / "a.csv", index_label="id")
    assert read(tmp_path / "a.csv", id="id").ids[0] == "Argentina"


def test_a_counter_that_skips_numbers_is_not_offered_as_the_response(wbfmr):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 8)), np.delete(np.arange(1, 33), [4, 20]))
    table.assign(rentals=rng.integers(20, 900, 30)).rename_axis("day").to_csv("days.csv")
    assert "--response rentals" in wbfmr("inspect", "days.csv").out


def test_value_labels_survive_a_gap_and_text_codes(tmp_path):
    flags = {"curves": ("t*",), "covariates": ("site",), "missing": "mixed"}
    data = read("labels_with_gap.dta", **flags)
    assert data.source.covariates == {"site": ["Lima", "Oslo", "Rome"]}
    in_oslo = read("labels_with_gap.dta", curves=("t*",), where=("site=Oslo",))
    assert_array_equal(in_oslo.y, data.y[data.covariates.site == "Oslo"])
    table = pd.DataFrame(SPECTRA.to_numpy()).add_prefix("t").assign(y=FAT, site=[*"NS"] * 10)
    labels = {"site": {"N": "north", "S": "south"}}
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert read(tmp_path / "a.sav", **flags).source.covariates == {"site": ["north", "south"]}
    for value in ("north", "N"):
        assert_array_equal(
            read(tmp_path / "a.sav", curves=("t*",), where=(f"site={value}",)).y, FAT[::2]
        )


@pytest.mark.parametrize("name, encoding", [("cp1251.dta", "cp1251"), ("latin1.xpt", "latin1")])
def test_the_encoding_reaches_pyreadstat(name, encoding):
    frame = getattr(pyreadstat, "read_dta" if "dta" in name else "read_xport")(
        FILES / name, encoding=encoding
    )[0]
    (column,) = frame.select_dtypes(exclude="number")
    flags = {"curves": ("t*",), "covariates": (column,)}
    data = read(name, encoding=encoding, **flags)
    assert list(data.covariates[column]) == list(frame[column])
    assert not "".join(frame[column]).isascii()
    assert "give --encoding" in said(read(name, **flags))
    assert not data.notes


def test_a_thousand_is_not_one():
    assert len(read("where_thousand.csv", "score", where=("dose=1",)).y) == 8
    assert len(read("where_thousand.csv", "score", where=("dose=1,000",)).y) == 8
    levels = read("where_thousand.csv", "score", categorical=("dose",)).source.covariates["dose"]
    assert levels == ["1", "1,000", "10"]


ODD_CELLS = ["1.115", "1,115", "1.5", "1,5", "1,115.5", "", "NA", "nan", "-", "inf", "1e999", "1e3"]
ODD_CELLS += [
    " 7",
    "+7",
    "007",
    "0x1F",
    "1_0",
    "x",
    '"',
    ' "a"',
    '"8"',
    "\ufeff7",
    "\x01",
    "#",
    "−7",
]


@settings(max_examples=150)
@given(
    cell=st.sampled_from(ODD_CELLS),
    column=st.integers(0, 7),
    separator=st.sampled_from("\t;,"),
    form=st.sampled_from(["{}", "{}.25", "{},25"]),
)
def test_both_paths_through_text_agree(tmp_path_factory, cell, column, separator, form):
    form = form.replace(separator, ".")
    numbers = np.random.default_rng(0).integers(500, 999, (120, 6))
    rows = [[f"s{i}", "ab"[i % 2], *map(form.format, row)] for i, row in enumerate(numbers)]
    rows[100][column] = cell
    path = tmp_path_factory.getbasetemp() / "large.txt"
    lines = [["id", "site", "y", "1", "2", "3", "4", "5"], *rows]
    path.write_text("".join(separator.join(line) + "\n" for line in lines), encoding="utf-8")

    def outcome(head_bytes):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bulk, "HEAD_BYTES", head_bytes)
            try:
                data = read(path, id="id", covariates=("site",))
            except InputError as error:
                return str(error)
        return repr([data.X.tolist(), data.y.tolist(), data.ids, data.notes, data.source])

    assert outcome(600) == outcome(2**17)


def test_a_late_point_among_whole_numbers_is_asked_about(tmp_path):
    cells = np.random.default_rng(0).integers(500, 999, (3000, 50)).astype(str)
    cells = cells.astype(object)
    cells[2000, 7] = "1.115"
    pd.DataFrame(cells, columns=["y", *range(1, 50)]).to_csv(
        tmp_path / "a.tsv", sep="\t", index=False
    )
    with pytest.raises(InputError, match=r"row 2002.*could mean 1.115 or 1115"):
        read(tmp_path / "a.tsv")


@pytest.mark.parametrize(
    "first, second, is_alike",
    [
        (("mm", 2, 2), ("micron", 2, 2), False),
        (("meter", 2e-4, 2e-4), ("meter", -2e-4, 2e-4), False),
        (("mm", 2, 2), ("micron", 2000, 2000), True),
    ],
)
def test_images_are_compared_in_their_units(tmp_path, first, second, is_alike):
    for name, (unit, along, across) in {"a.nii": first, "b.nii": second}.items():
        image = nibabel.Nifti1Image(np.ones((3, 3, 3)), np.diag([along, across, across, 1]))
        image.header.set_xyzt_units(unit)
        nibabel.save(image, tmp_path / name)
    (tmp_path / "t.csv").write_text("y,path\n1,a.nii\n2,b.nii\n")
    if is_alike:
        assert len(read(tmp_path / "t.csv", images="path").X) == 2
    else:
        with pytest.raises(InputError, match="another affine"):
            read(tmp_path / "t.csv", images="path")


def test_a_square_matrix_and_a_lost_name_get_a_note():
    square = read("square.mat")
    turned = read("square.mat", transposed=True)
    assert "is square" in said(square)
    assert "Left 'n/a' out" in said(read("header_slip.csv", "score"))
    assert_array_equal(turned.X, square.X.T)
    assert_array_equal(turned.grid, GRID)


def test_eigenvectors_data_set_has_its_grid_and_labels():
    data = read("dataset_object.mat", "Moisture", curves=("m5spec",))
    stored = loadmat(FILES / "plain_train.mat")
    for found, expected in (
        (data.X, stored["X"]),
        (data.y, stored["y"][:, 0] if stored["y"].shape[1] == 1 else stored["y"][0]),
        (data.grid, GRID),
    ):
        assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "name", ["table.xls", "table.xlsb", "table.sas7bdat", "table_v73.mat", "xpt"]
)
def test_rarer_formats_are_read(reference, tmp_path, name):
    table = pd.read_csv(reference / "formats" / "table.csv")
    path = reference / "formats" / name
    if name == "xpt":
        pyreadstat.write_xport(table, str(path := tmp_path / "table.xpt"))
    data = read(path, id="id", curves=("t",))
    assert_allclose(np.column_stack([data.y, data.X]), table.iloc[:, 1:], rtol=1e-12)
    assert data.ids == table.id.tolist()


@pytest.mark.parametrize(
    "name, more, subjects, shown",
    [
        ("subjects_in_columns.csv", [], 20, "were read with: --transposed"),
        ("subjects_in_columns.csv", ["--join", "ref.csv"], 20, "--response fat"),
        ("turned_train.mat", [], 40, "--response y"),
        ("fds_spectrum.rda", [], 20, "No column could be the response"),
        ("fds_spectrum.rda", ["--join", "fds_values.rda"], 20, "--response values"),
        ("fds_values.rda", ["--join", "fds_spectrum.rda"], 20, "16 points from 852"),
        ("nodes.csv", ["--join", "subjects.csv"], 12, "--where tractID=A"),
        ("spectra.csv", ["--join", "ref_other_id.csv"], 20, "--join-id participant_id"),
        ("cal_test_list.RData", [], 20, "--response conc.c.C1 --curve spectra.c"),
        ("weather_3d.rda", [], 20, "--curve dailyAv.temp --curve dailyAv.prec"),
        ("nested_df.rds", [], 24, "16 points from 850"),
        ("matcom_header.mat", [], 40, "16 points from 900"),
        ("v4.mat", [], 20, "16 points"),
        ("dataset_object.mat", [], 40, "Moisture --curve m5spec"),
        ("case_control.csv", [], 60, "--response dx --id id --family binary"),
        ("below_limit.csv", [], 60, "--response y"),
    ],
)
def test_inspect_finds_the_subjects(wbfmr, name, more, subjects, shown):
    printed = wbfmr("inspect", FILES / name, *more).out
    assert f"Read {subjects} subjects from" in printed
    assert shown in printed


UNREAD = {
    "one.jdx": "JCAMP-DX.*save one CSV",
    "xy_pairs.csv": "a pair of columns.*--transposed",
    "no_header.csv": "no header.*Add a first row",
    "table.json": "JSON.*to_csv",
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_form_that_is_not_read_is_named_with_a_way_out(name):
    with pytest.raises(InputError, match=UNREAD[name]):
        read(name)


EVERY = [
    file for folder in ("layouts", "cases") for file in sorted((FILES.parent / folder).glob("*.*"))
]


@pytest.mark.parametrize("file", EVERY, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_every_flag_that_inspect_offers_runs(wbfmr, monkeypatch, file):
    class Started(Exception):
        """The data have been read and checked, and the search would begin."""

    def start(settings, layout, sample, *_):
        raise Started(len(sample.subjects))

    monkeypatch.setattr("wbfmr_bayes._result.job.start_result", start)
    printed = wbfmr("inspect", file, expect=(0, 2))
    assert ("Likely flags" in printed.out) != (
        "Error" in printed.err
        or "The curves were read with" in printed.out
        or "No column could" in printed.out
    )
    if line := printed.out.partition("Likely flags: ")[2]:
        with pytest.raises(Started, match=f"^{printed.out.split()[1]}$"):
            wbfmr("fit", file, *shlex.split(line.splitlines()[0]), "--refits", 0, "--out", "out")


def test_cells_below_a_limit_go_with_its_floor(wbfmr):
    flags = "--response", "y", "--id", "id", "--components", 1, "--floor", 4, "--out", "out"
    assert (
        "as censored at the number given: '<4'"
        in wbfmr("fit", FILES / "below_limit.csv", *flags).err
    )


def test_an_error_gives_the_files_row_and_the_subject(wbfmr):
    flags = "--response", "y", "--id", "id", "--transform", "log", "--out", "out"
    assert "row 22 (subject s020)" in wbfmr("fit", FILES / "row_number.csv", *flags, expect=2).err


def test_a_wrong_cell_is_named_with_its_subject():
    with pytest.raises(InputError, match=r"row 2, column 'dx': 'case' .* of subject s000"):
        read(
            "case_control.csv",
            "1",
            id="id",
            curves=("2?",),
            ignore=("?", "1?", "3?"),
            exposure="dx",
        )


def test_a_name_that_the_terminal_cannot_show_is_escaped(wbfmr, monkeypatch):
    SPECTRA.assign(Δy=FAT.to_numpy()).to_csv("a.csv")
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    wbfmr("inspect", "a.csv")
    terminal.flush()
    assert b"The response '\\u0394y' runs" in terminal.buffer.getvalue()
