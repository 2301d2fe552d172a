"""Clusters and times from a file, through the report and the saved fit, to predictions."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wbfmr_bayes import compare, load

FIT = ("fit", "study.csv", "--response", "y", "--out", "out", "--jobs", "1")
ONCE = ("--refits", "0")
DATES = pd.date_range("2021-03-01", periods=200).strftime("%Y-%m-%d")


@pytest.fixture
def write(script, tmp_path):
    def write(kind, effect=0.0, shuffled=False, **columns):
        study = script("tests/reference/studies.py").dependent(kind, 0, 200, effect)
        table = pd.DataFrame(study["X"]).assign(y=study["y"], **columns)
        if "clusters" in study:
            table["site"] = [f"S{site}" for site in study["clusters"]]
        table = table.sample(frac=1, random_state=0) if shuffled else table
        table.to_csv(tmp_path / "study.csv", index=False)
        return table

    return write


def predictions(wbfmr, file):
    printed = wbfmr("predict", "out/fit.nc", file)
    return pd.read_csv(io.StringIO(printed.out)), printed.err


def test_an_unused_site_is_suggested_and_warned_of(wbfmr, write):
    write("8 sites, 0.5")
    assert "--cluster site" in wbfmr("inspect", "study.csv").out
    assert "alike within 'site', so give it as --cluster" in wbfmr(*FIT).err
    first_screen = Path("out/report.html").read_text().partition('<div id="details">')[0]
    assert "The effect and its regions may be false" in first_screen


def test_an_unused_date_is_suggested_and_warned_of(wbfmr, write):
    write("days, 0.9", shuffled=True, seen=DATES)
    assert "--time seen" in wbfmr("inspect", "study.csv").out
    assert "along 'seen', so give it as --time" in wbfmr(*FIT).err


def test_inspect_says_why_it_cannot_suggest_a_site_or_a_date(wbfmr, write):
    dates = pd.to_datetime(DATES).strftime("%d/%m/%Y")
    write("independent", scanner=np.resize([*"abcd", ""], 200), date=dates)
    printed = " ".join(wbfmr("inspect", "study.csv").out.split())
    assert "To give 'scanner' as --cluster or --time, first fill its empty cells." in printed
    assert "To give 'date' as --time, write its dates as 2024-03-31." in printed


def test_sites_go_through_the_report_and_the_saved_fit(wbfmr, write):
    table = write("8 sites, 0.5", 1.0)
    printed = wbfmr(*FIT, "--cluster", "site")
    assert "may be false" not in printed.err
    assert "For a new site, held-out RMSE" in printed.out
    assert "A level that is shared by site holds" in printed.out
    assert Path("out/figures/level0.svg").is_file()
    result = load("out/fit.nc")
    assert result.to_html() == Path("out/report.html").read_text()
    X = table.filter(regex=r"\d").to_numpy()
    known, said = predictions(wbfmr, "study.csv")
    assert "site" not in said
    assert_allclose(known.prediction, result.best.predict(X, clusters=table.site), atol=1e-5)
    table.drop(columns="site").to_csv("new.csv", index=False)
    unknown, said = predictions(wbfmr, "new.csv")
    assert "These rows have no site" in said
    table.replace({"site": {"S1": "s1"}}).to_csv("typo.csv", index=False)
    assert "whose site was not in the fit: 's1'." in predictions(wbfmr, "typo.csv")[1]
    assert np.std(known.prediction - table.y) < 0.9 * np.std(unknown.prediction - table.y)


def test_ids_that_are_dates_are_the_time_unless_rows_are_independent(wbfmr, write):
    table = write("days, 0.9", 1.0, id=DATES)
    printed = wbfmr(*FIT, "--id", "id")
    assert "The ids are dates" in printed.err
    assert "For a new period" in printed.out
    assert np.std(predictions(wbfmr, "study.csv")[0].prediction - table.y) < 0.5
    assert (
        "may be false" in wbfmr(*FIT, "--id", "id", "--rows", "independent", "--force", *ONCE).err
    )


@pytest.mark.parametrize(
    "flag, values, message",
    [
        ("--cluster", ["a", "b", ""], "The cluster 'z' is missing in row 4"),
        ("--cluster", ["a"], "The cluster 'z' is constant"),
        ("--time", ["1", "2", "3", "NA"], "The time 'z' is missing in row 5"),
        ("--time", ["03/04/2021", "04/04/2021"], "is '03/04/2021'. A time must be"),
    ],
)
def test_a_bad_column_is_refused(wbfmr, write, flag, values, message):
    write("independent", z=np.resize(values, 200))
    assert message in wbfmr(*FIT, flag, "z", expect=2).err


@pytest.mark.slow
def test_the_posterior_and_both_tests_allow_for_sites(script, monkeypatch):
    def refuse(*_):
        raise AssertionError("Rows that share a level must not be shuffled.")

    monkeypatch.setattr("penalized._flexible.verdict.resampling.shuffle_curves", refuse)
    study = script("tests/reference/studies.py").dependent("8 sites, 0.5", 0, 120)
    settings = {"prior": "sparse_laplace", "n_resamples": 0, "n_test_resamples": 2, "n_jobs": 1}
    settings["n_refits"] = 0
    result = compare(study["X"], study["y"], clusters=study["clusters"], **settings)
    assert result.best_posterior.converged_
    assert result.regions.empty
    assert result.evidence.curves_p_value in (1 / 3, 2 / 3, 1)
    sds = result.best_posterior.idata_["posterior"]["shared_sd"].sel(source="cluster")
    low, high = sds.quantile([0.025, 0.975])
    assert low < np.sqrt(0.5) < high
    middle = result.best_posterior.link().query("abs(index) < 0.1").iloc[0]
    assert middle.upper - middle.lower < 0.5  # The mean of all sites is far less sure than that.
    assert "The paper’s model has no shared level" in result.summary()


@pytest.mark.slow
def test_phenocam_runs_with_sites_and_years(wbfmr, shared_data):
    flags = ("--response", "y", "--cluster", "site", "--cluster", "year", "--out", "out")
    assert (
        "shared by site and by year"
        in wbfmr("fit", shared_data / "phenocam.csv", *flags, *ONCE).out
    )
