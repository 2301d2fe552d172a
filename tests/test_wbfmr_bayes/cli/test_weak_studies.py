"""What the report and the command line say of a study that does not show groups."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wbfmr_bayes import compare, load, plot_power, save

FIT = ("fit", "data.csv", "--response", "y", "--refits", 0, "--out", "my fit")
FEW = ("--kinds", "function", "--differences", "0,7", "--studies", 2)


@pytest.fixture
def printed(wbfmr):
    """The output of a fit to curves whose effect over 8 to 15 varies smoothly between subjects."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2)).repeat(8, axis=1) + 0.3 * rng.normal(size=(200, 16))
    y = (
        X[:, :8].mean(axis=1)
        + rng.normal(size=200) * X[:, 8:].mean(axis=1)
        + rng.normal(0, 0.7, 200)
    )
    pd.DataFrame(X).assign(y=y).to_csv("data.csv", index=False)
    return wbfmr(*FIT).out


def test_a_varying_effect_is_reported_and_saved(printed):
    assert "The effect varies between subjects" in printed.splitlines()[0]
    assert "goes most closely with the values over 8–15" in Path("my fit/report.html").read_text()
    assert Path("my fit/figures/variation.svg").is_file()
    found = json.loads(Path("my fit/summary.json").read_text())["evidence"]
    evidence = load("my fit/fit.nc").evidence
    assert found["effect_varies"] is evidence.effect_varies is True
    assert found["varies_p_value"] == evidence.varies_p_value
    (correlations,) = evidence.variation.values()
    assert correlations[8:].min() > 0.8


def test_the_next_step_is_power_and_it_runs(printed, wbfmr):
    (step,) = (line for line in printed.splitlines() if line.startswith("Next."))
    command = shlex.split(step.partition(": ")[2])
    assert command == ["wbfmr", "power", "my fit/fit.nc"]
    said = wbfmr(*command[1:], *FEW, "--subjects", "150", "--jobs", 1)
    assert "Power" in said.err
    assert "100%" in said.out
    table = pd.read_csv("my fit/power.csv")
    assert table.share_found.tolist() == [0, 1]
    assert table.n_subjects.tolist() == [150, 150]
    assert "<svg" in Path("my fit/power.svg").read_text()
    assert "power.csv exists" in wbfmr(*command[1:], expect=2).err
    refused = wbfmr(*command[1:], "--force", "--subjects", "many", expect=2)
    assert "--subjects takes whole numbers" in refused.err


@pytest.mark.slow
def test_power_on_a_dask_cluster_is_that_of_one_process(printed, wbfmr):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        wbfmr("power", "my fit/fit.nc", *FEW, "--scheduler", cluster.scheduler_address)
        with distributed.Client(cluster) as client:
            (modules,) = client.run(lambda: list(__import__("sys").modules)).values()
    assert "penalized._flexible.verdict.power" in modules
    alone = load("my fit/fit.nc").power(kinds="function", differences=(0, 7), n_studies=2, n_jobs=1)
    pd.testing.assert_frame_equal(pd.read_csv("my fit/power.csv"), alone)


def test_the_figure_has_a_line_for_each_kind_and_number_of_subjects():
    index = [["level", "slope"], [100, 200], [2.0, 3.0]]
    table = pd.MultiIndex.from_product(index, names=["kind", "n_subjects", "difference"]).to_frame(
        False
    )
    table = table.assign(share_found=np.arange(8) / 8, lower=0.0, upper=1.0)
    _, slope = plot_power(table).axes
    assert [line.get_ydata().tolist() for line in slope.lines[1:]] == [[0.5, 0.625], [0.75, 0.875]]


def test_an_effect_that_varies_in_an_image_is_placed_and_saved(tmp_path):
    rng = np.random.default_rng(0)
    blocks = rng.normal(size=(250, 2, 2))
    X = np.kron(blocks, np.ones((4, 4))) + 0.3 * rng.normal(size=(250, 8, 8))
    y = blocks[:, 0, 0] + rng.normal(size=250) * blocks[:, 1, 1] + rng.normal(0, 0.7, 250)
    result = compare(X, y, prior=(), n_resamples=0, n_refits=0)
    assert "with the values round (0.8, 0.8)" in result.summary()
    save(result, tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").to_html() == result.to_html()


def test_a_file_without_a_best_model_is_told_to_run_again(wbfmr, reference):
    saved = next(
        path for path in (reference / "format_2").glob("*.nc") if hasattr(load(path), "power")
    )
    assert "Run again" in wbfmr("power", saved, "--out", "power", expect=2).err
