"""`predict` reads a file as the fit read its own; and a folder's results are replaced together."""

import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from wbfmr_bayes import load
from wbfmr_bayes._storage.netcdf import read

FILES = Path(__file__).parents[2] / "reference" / "layouts"
QUICK = "--components", 1, "--j0", 1, "--refits", 0, "--out", "out", "--force"
GRID = np.arange(900, 980, 10)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("wbfmr_bayes._storage.output.draw", lambda result: {})


@pytest.fixture
def fit(wbfmr):
    def run(file, *flags):
        wbfmr("fit", FILES / file, *flags, *QUICK)
        return load("out/fit.nc").best

    return run


@pytest.fixture
def predict(wbfmr):
    def run(file, *flags):
        printed = wbfmr("predict", "out/fit.nc", FILES / file, *flags)
        return pd.read_csv(io.StringIO(printed.out)), printed.err

    return run


def curves_of(table):
    return table.filter(regex=r"^\d")


def as_long(table):
    return table.melt([name for name in table if not name.isdigit()], var_name="t")


def as_matlab(path, table, turned=False, grid=GRID):
    others = {name: table[name].to_numpy() for name in table if not name.isdigit()}
    X = curves_of(table).to_numpy()
    savemat(path, others | {"X": X.T if turned else X, "wavelength": grid})


def named(table):
    return table.rename(columns=lambda name: f"nm{name}" if name.isdigit() else name)


# Each layout's writer, and the flags that its training file needs.
LAYOUTS = {
    "csv": (lambda path, t: t.to_csv(path, index=False), ()),
    "commas": (
        lambda path, t: t.to_csv(path, sep=";", decimal=",", index=False),
        ("--decimal", ","),
    ),
    "utf-16": (lambda path, t: t.to_csv(path, sep="\t", encoding="utf-16", index=False), ()),
    "falling": (lambda path, t: t.iloc[:, ::-1].to_csv(path, index=False), ()),
    "transposed": (lambda path, t: t.set_index("id").T.to_csv(path), ("--transposed",)),
    "long": (
        lambda path, t: as_long(t).to_csv(path, index=False),
        ("--position", "t", "--value", "value"),
    ),
    "xlsx": (lambda path, t: t.to_excel(path.open("wb"), index=False, engine="openpyxl"), ()),
    "parquet": (lambda path, t: t.to_parquet(path, index=False), ()),
    "stata": (lambda path, t: pyreadstat.write_dta(named(t), str(path)), ("--curve", "nm*")),
    "spss": (lambda path, t: pyreadstat.write_sav(named(t), str(path)), ("--curve", "nm*")),
    "r": (lambda path, t: rdata.write_rds(path, t.reset_index(drop=True)), ()),
    "matlab": (as_matlab, ()),
    "matlab, turned": (lambda path, t: as_matlab(path, t, turned=True), ()),
    "matlab, falling": (lambda path, t: as_matlab(path, t.iloc[:, ::-1], grid=GRID[::-1]), ()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.slow
def test_predictions_from_a_file_are_those_in_memory(fit, predict, tmp_path, monkeypatch, layout):
    rng = np.random.default_rng(0)
    write, flags = LAYOUTS[layout]
    X = rng.normal(size=(30, 8)).round(4)
    age = rng.normal(50, 9, 30).round(1)
    y = (X[:, :3].sum(axis=1) + age / 9 + rng.normal(0, 0.3, 30)).round(2)
    ids = pd.Series([f"s{k}" for k in range(30)], dtype=object)
    table = pd.concat(
        [pd.DataFrame({"id": ids, "y": y, "age": age}), pd.DataFrame(X, columns=GRID.astype(str))],
        axis=1,
    )
    write(tmp_path / "train", table)
    best = fit(tmp_path / "train", "--response", "y", "--id", "id", "--covariate", "age", *flags)
    expected = np.column_stack([best.predict(X, age), *best.predict_interval(X, age)])
    monkeypatch.setattr("wbfmr_bayes._cli.reuse.read", cache(read))  # Opening it takes longest.
    assert np.corrcoef(expected[:, 0], y)[0, 1] > 0.9

    @settings(max_examples=3, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(rows=st.permutations(range(30)), size=st.integers(2, 29), has_response=st.booleans())
    def check(rows, size, has_response):
        # As many rows as points make a square matrix.
        for own in (rows, rows[:size], rows[:8], rows[:1]):
            write(tmp_path / "new", table.iloc[own].drop(columns=[] if has_response else "y"))
            found = predict(tmp_path / "new")[0]
            assert_allclose(found[["prediction", "lower", "upper"]], expected[own], rtol=1e-9)
            assert found.id.tolist() == ids[own].tolist()
            assert ("group" in found) == has_response

    check()


@pytest.mark.slow
def test_replicate_scans_are_averaged_with_or_without_a_response(fit, predict, tmp_path):
    best = fit("scans_train.csv", "--response", "y", "--id", "id")
    new = pd.read_csv(FILES / "scans_new.csv")
    new.drop(columns="y").to_csv(tmp_path / "blind.csv", index=False)
    expected = best.predict(curves_of(new).groupby(new.id).transform("mean").to_numpy())
    for file in ("scans_new.csv", tmp_path / "blind.csv"):
        table, said = predict(file)
        assert_allclose(table.prediction, expected)
        assert np.mean((table.lower < new.y) & (new.y < table.upper)) > 0.85
        assert "averaged" in said
    with pytest.warns(UserWarning, match="replicate scans"):
        assert_allclose(best.predict(curves_of(new).to_numpy(), subjects=new.id), expected)
    new.drop_duplicates("id").to_csv(tmp_path / "single.csv", index=False)
    assert "Intervals are too narrow" in predict(tmp_path / "single.csv")[1]


@pytest.mark.slow
def test_a_matrix_is_turned_refused_or_taken_as_one_row(fit, predict, wbfmr):
    X = loadmat(FILES / "plain_train.mat")["X"]
    best = fit("turned_train.mat", "--response", "y")
    assert_allclose(predict("turned_new.mat")[0].prediction, best.predict(X))
    best = fit("plain_train.mat", "--response", "y")
    assert_allclose(predict("one_new.mat")[0].prediction, best.predict(X[:1]))
    refusal = wbfmr("predict", "out/fit.nc", FILES / "wider_new.mat", expect=2).err
    assert "has 31 points, and the model was fitted to 16" in refusal
    wider = loadmat(FILES / "wider_new.mat")["X"]
    assert_allclose(
        predict("wider_new.mat", "--grid", "900:1050")[0].prediction, best.predict(wider[:, ::2])
    )


@pytest.mark.slow
@pytest.mark.parametrize("file", ["cal_test.mat", "cal_test_unequal.mat"])
def test_a_test_matrix_does_not_get_the_calibrations_response(fit, predict, file):
    best = fit(file, "--response", "ycal", "--curve", "Xcal")
    table = predict(file, "--curve", "Xtest")[0]
    assert_allclose(table.prediction, best.predict(loadmat(FILES / file)["Xtest"]))
    assert "group" not in table
    assert "group" in predict(file)[0]


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--covariate", "--gate"])
def test_a_wild_covariate_is_named_with_its_subject(fit, predict, flag):
    fit("age_train.csv", "--response", "y", "--id", "id", flag, "age")
    said = predict("age_new.csv")[1]
    assert "values of 'age', in 2 rows: subject s000 has -999" in said
    assert "s001 has 720" in said
    assert "Far outside" not in predict("age_train.csv")[1]


def test_the_event_is_named(fit, predict):
    fit("case_control.csv", "--response", "dx", "--id", "id", "--family", "binary")
    assert "the probability that dx is 'control'" in predict("case_control.csv")[1]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("locked", ["coefficients.csv", "summary.json"])
@pytest.mark.slow
def test_results_are_replaced_all_together_or_not_at_all(fit, wbfmr, monkeypatch, locked):
    fit("age_train.csv", "--response", "y")
    before = contents("out")
    move = Path.replace
    refused = []

    def replace(source, target):
        if target == Path("out", locked) and not refused:
            refused.append(source)
            raise PermissionError(13, "Permission denied", str(target))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    said = wbfmr("fit", FILES / "age_train.csv", "--response", "age", *QUICK, expect=2).err
    assert "left as they were" in said
    assert locked in said
    after = contents("out")
    assert after.pop(Path("out/unfinished/fit.nc"))
    assert after == before


def test_a_users_own_file_is_no_earlier_result(fit, wbfmr):
    command = "fit", FILES / "age_train.csv", "--response", "y", *QUICK
    Path("out").mkdir()
    for name, text in {"summary.json": "{}", "fit.nc": "mine", "regions.csv": "mine"}.items():
        (own := Path("out", name)).write_text(text)
        assert f"{name} is no part of an earlier result" in wbfmr(*command, expect=2).err
        assert own.read_text() == text
        own.unlink()
    wbfmr(*command)
    assert set(json.loads(Path("out/summary.json").read_text())["files"]) == {
        p.name for p in contents("out")
    }
    Path("out/gate_functions.csv").write_text("mine")
    assert "no part of an earlier result" in wbfmr(*command, expect=2).err
