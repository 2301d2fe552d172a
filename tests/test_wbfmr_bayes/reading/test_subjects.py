"""Columns, rows, gaps, long tables and new subjects."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from penalized._errors import InputError
from wbfmr_bayes._reading import Request, read_dataset, read_new_subjects
from wbfmr_bayes._storage.source import decode_source, encode_source

WIDE = """\
id,y,visit,age,arm,1,2,3
a,1,1,30,none,1,2,3
b,2,1.0,41,drug,4,,6
c,,1,52,drug,7,8,9
a,4,2,31,none,1,1,1
"""
LONG = """\
id,y,arm,t,x
07,1.5,drug,0,1
b,2.5,none,2,6
07,,,2,3
b,2.5,none,0,4
07,,,1,2
b,2.5,none,1,5
"""
LONG_FLAGS = {"id": "id", "position": "t", "value": "x"}


@pytest.fixture
def read(tmp_path):
    def read(text, like=None, **flags):
        path = tmp_path / "data.csv"
        path.write_text(text, encoding="utf-8")
        if like is None:
            return read_dataset(path, Request(**{"response": "y"} | flags))
        source = decode_source(json.loads(json.dumps(encode_source(like.source), sort_keys=True)))
        assert source == like.source
        return read_new_subjects(path, source, Request(**flags))

    return read


@pytest.mark.parametrize(
    ("names", "pattern", "positions"),
    [
        ("cca_10,cca_2,cca_1", "cca_*", [10, 2, 1]),
        ("CCA.1,CCA.2,CCA.10", "cca", [1, 2, 10]),
        ("t-1,t-2,t-3", "t*", [1, 2, 3]),
        ("t-5,t0,t5", "t*", [-5, 0, 5]),
        ("t_-5,t_-4,t_-3", "t_*", [-5, -4, -3]),
        ("t0.10,t0.20,t0.30", "t*", [0.1, 0.2, 0.3]),
        ("ch2.1,ch2.2,ch2.10", "ch2.*", [1, 2, 10]),
        ("900 nm,910 nm,920 nm", "* nm", [900, 910, 920]),
        ("jan_t,feb_t,mar_t", "*_t", [1, 2, 3]),
        ("X.5,X1e.04,X2.5", None, [-5, 1e-4, 2.5]),
        ("1e3,5e2,-2", None, [1000, 500, -2]),
        ("1e-05,2e-05,3e-05", None, [1e-5, 2e-5, 3e-5]),
        ("1.5e-05,2.5e-05,3.5e-05", None, [1.5e-5, 2.5e-5, 3.5e-5]),
        ("-3,-2,-1", None, [-3, -2, -1]),
        ("t.2,t.1,t0", "t", [-2, -1, 0]),
        ("t_.2.5,t_0,t_10", "t_*", [-2.5, 0, 10]),
        ("x850,x850_5,x851", None, [850, 850.5, 851]),
        ("x0_25,x0_5,x0_75", "x*", [0.25, 0.5, 0.75]),
        ("FA[L]-1,FA[L]-2,FA[L]-3", "FA[L]*", [1, 2, 3]),
        ("11:30 AM,12:30 PM,1:00 PM", None, [11.5, 12.5, 13]),
        ("2020-02-28,2020-03-01,2020-03-02", None, [0, 2, 3]),
        ("X2020.12.31,X2021.01.01,X2021.01.08", None, [0, 1, 8]),
        ("30/01/2021,31/01/2021,01/02/2021", None, [0, 1, 2]),
        ("d20210130,d20210131,d20210201", "d*", [0, 1, 2]),
    ],
)
def test_the_grid_comes_from_the_names(read, names, pattern, positions):
    data = read(f"y,{names}\n9,0,1,2\n", curves=(pattern,) if pattern else ())
    assert_array_equal(data.grid, sorted(positions))
    assert_array_equal(data.X, [np.argsort(positions)])


def test_several_predictors(read):
    data = read("y,b_1,b_2,a_5,a_7,a_6\n9,1,2,3,4,5\n", curves=("a_*", "b"))
    assert data.source.predictors == tuple(data.X) == ("a", "b")
    assert_array_equal(data.X["a"], [[3, 5, 4]])
    assert_array_equal(data.grid["b"], [1, 2])
    assert data.mask == {"a": None, "b": None}


def test_rows_without_a_response_and_repeated_ids(read):
    assert read(WIDE).ids == ["1", "2", "4"]
    data = read(WIDE, id="id", rows="independent")
    assert_array_equal(data.X, [[1, 2, 3], [4, np.nan, 6], [1, 1, 1]])
    assert data.notes[0] == "Left out 1 row with no value of the response 'y': c."
    assert "1 id in more than one row: a." in data.notes[1]


def test_where(read):
    assert read(WIDE, where=("visit=1",)).ids == ["1", "2"]
    assert read(WIDE, where=("Visit = 1", "arm=NONE")).ids == ["1"]
    # Rows that are not selected are not checked.
    assert read(WIDE.replace(",1,1,1", ",x,1,1"), where=("visit=1",)).ids == ["1", "2"]


def test_covariates(read):
    frame = read(WIDE, covariates=("AGE", "arm"), categorical=("visit",)).covariates
    assert frame.to_dict("list") == {
        "age": [30, 41, 31],
        "arm": ["none", "drug", "none"],
        "visit": ["1", "1", "2"],
    }
    assert [dtype.name for dtype in frame.dtypes] == ["float64", "category", "category"]
    data = read(WIDE.replace("31,none", "31,None"), covariates=("arm",))
    assert "'None' and 'none' of 'arm' differ only in letter case" in data.notes[-1]


def test_drop_names_the_subjects(read):
    data = read(WIDE.replace("31", "NA"), covariates=("age",), missing="drop")
    assert data.ids == ["1"]
    assert data.notes[1:] == [
        "Dropped 1 subject with gaps in 'curve': row 3.",
        "Dropped 1 subject with no value of 'age': row 5.",
    ]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (WIDE, {"response": "2"}, "'2' cannot be both the response and a point of the curve"),
        (WIDE, {"response": None}, "--response"),
        (WIDE, {"covariates": ("y",)}, "both the response and a covariate"),
        (WIDE, {"curves": ("z*",)}, "matches no column"),
        (WIDE, {"where": ("visit=3",)}, "values of 'visit' there are '1', '1.0' and '2'"),
        (WIDE, {"where": ("visit!=3",)}, "COLUMN=VALUE"),
        (WIDE, {"where": ("id=c",)}, "missing in every selected row"),
        (WIDE, {"where": ("id=b",), "missing": "drop"}, "leaves no subjects"),
        (WIDE, {"missing": "zero"}, "interpolate or drop"),
        (WIDE, {"encoding": "klingon"}, "not a known text encoding"),
        (WIDE, {"mask": "mask.npy"}, "--mask needs --images"),
        (WIDE.replace("41", "old"), {"covariates": ("age",)}, "row 3, .*'old'.*--categorical"),
        (WIDE.replace("41", ""), {"covariates": ("age",)}, "row 3, column 'age'.*--missing drop"),
        ("y,c_1,c_2,c_3\n1,2,3,4", {}, r"Try --curve 'c_\*'"),
        ("y,c_1,c_2,c_mean\n1,2,3,4", {"curves": ("c_*",)}, "'c_mean'"),
        (LONG, {"position": "t"}, "all of --id, --position and --value"),
        (LONG.replace("07,,,1", "07,9,,1"), LONG_FLAGS, "row 6, .*'9' here but '1.5' in row 2"),
        (LONG.replace("07,,,1", "07,,,0"), LONG_FLAGS, "row 6, .*a point at 0, in row 2"),
        (LONG.replace("07,,,1", "07,,,"), LONG_FLAGS, "row 6, column 't' has no position"),
        (LONG.replace("07,,,1", ",,,1"), LONG_FLAGS, "row 6, column 'id' is empty"),
    ],
    ids=lambda item: item[-25:] if isinstance(item, str) else "",
)
def test_bad_requests(read, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, **flags)


def test_a_long_table(read):
    data = read(LONG, covariates=("arm",), **LONG_FLAGS)
    assert (data.ids, data.notes) == (["07", "b"], [])
    assert_array_equal(data.X, [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(data.y, [1.5, 2.5])
    assert list(data.covariates["arm"]) == ["drug", "none"]


def test_new_subjects_of_a_long_table_get_the_training_grid(read):
    fitted = read(LONG, **LONG_FLAGS)
    new = read("id,t,x\nz,-1,0\nz,0.5,3\nz,3,8\n", like=fitted)
    assert_allclose(new.X, [[2, 4, 6]])
    assert "interpolated linearly onto 3 points" in new.notes[0]
    assert_array_equal(read("2,1,0\n7,8,9\n", like=fitted).X, [[9, 8, 7]])


def test_new_subjects_are_matched_by_name(read):
    fitted = read(WIDE, id="id", covariates=("arm", "age"))
    new = read("X3; Age ;X1;ARM;X2;X4\n3,5;20;1;Drug;2;0\n", like=fitted)
    assert (new.y, new.ids) == (None, ["1"])
    assert_array_equal(new.X, [[1, 2, 3.5]])
    assert new.covariates.to_dict("list") == {"arm": ["drug"], "age": [20]}
    assert list(new.covariates) == ["arm", "age"]
    assert list(new.covariates["arm"].cat.categories) == ["drug", "none"]

    again = read(WIDE, like=fitted)
    assert again.ids == ["a", "b", "c", "a"]
    assert_array_equal(again.y, [1, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,1,b\ndrug,1,3", "lacks 2 of the 3 curve columns .*: '2'"),
        ("arm,3,4,5\ndrug,1,3,4", "nothing near 1, which is too far"),
        ("1,2,3\n1,2,3", "no column 'arm'"),
        ("arm,1,2,3\nsham,1,2,3", "row 2, column 'arm'.*'sham'.*'drug' and 'none'"),
    ],
)
def test_new_subjects_that_do_not_match(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, like=read(WIDE, covariates=("arm",)))
