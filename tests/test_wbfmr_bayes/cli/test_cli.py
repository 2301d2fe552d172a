import gc
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wbfmr_bayes import load, save

FILES = {
    "report.html",
    "fit.nc",
    "regions.csv",
    "coefficients.csv",
    "memberships.csv",
    "summary.json",
    "figures",
}
FIT = (
    "data.csv",
    "--response",
    "$y_",
    "--id",
    "id",
    "--components",
    "2",
    "--j0",
    "0",
    "--refits",
    "0",
    "--out",
    "out",
)


@pytest.fixture
def table(smooth, tmp_path):
    frame = pd.DataFrame(smooth.X, columns=smooth.grid)
    frame.insert(0, "$y_", smooth.y)
    frame.insert(0, "id", ["007", "=1+1", "-5", *map(str, range(100, 197))])
    frame.to_csv(tmp_path / "data.csv", index=False)
    return frame


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_fit_predict_and_report(wbfmr, table, em, smooth):
    assert "Search" in wbfmr("fit", *FIT).err
    assert {file.name for file in Path("out").iterdir()} == FILES
    assert summary()["bic"] == pytest.approx(em.bic_)
    assert summary()["warnings"] == []
    np.testing.assert_allclose(
        pd.read_csv("out/coefficients.csv").query("method == 'em'").estimate,
        em.coef_functions_.ravel(),
        atol=1e-9,
    )
    assert pd.read_csv("out/memberships.csv", dtype=str).id[:3].tolist() == ["007", "'=1+1", "-5"]

    table.loc[4, "$y_"] = np.nan
    table.iloc[:, ::-1].to_csv("new.csv", index=False)
    predicted = pd.read_csv(
        io.StringIO(wbfmr("predict", "out/fit.nc", "new.csv", "--method", "em").out)
    )
    np.testing.assert_allclose(predicted.prediction, em.predict(smooth.X), atol=1e-9)
    np.testing.assert_array_equal(
        predicted.component, np.where(np.arange(100) == 4, np.nan, em.labels_)
    )

    page = Path("out/report.html").read_bytes()
    Path("out/report.html").write_text("edited")
    assert "--force" in wbfmr("report", "out/fit.nc", expect=2).err
    wbfmr("report", "out/fit.nc", "--force")
    assert Path("out/report.html").read_bytes() == page


@pytest.mark.slow
def test_the_command_that_the_verdict_advises_runs(wbfmr, table, smooth):
    table["$y_"] = (smooth.X[:, 10] + 0.7) ** 2 + np.random.default_rng(0).normal(0, 0.1, 100)
    table.to_csv("data.csv", index=False)
    first, *_, advice, _ = wbfmr("fit", *FIT, "--test", "3").out.splitlines()
    found = summary()["evidence"]
    assert found["verdict"] == "not supported"
    assert "still has 2 groups" in first
    assert "bent" in found["rival"]
    assert (
        found["p_value"] == load("out/fit.nc").evidence.p_value >= 0.25 == found["curves_p_value"]
    )
    wbfmr(*shlex.split(advice.split(": wbfmr ")[1]))
    advised = load("any-components/fit.nc")
    assert (advised.best.n_groups_, advised.em.j0_, advised.ids[0]) == (1, 0, "007")


@pytest.mark.slow
def test_an_earlier_result_is_kept_unless_forced(wbfmr, table, monkeypatch):
    wbfmr("fit", *FIT)
    Path("out/notes.txt").write_text("mine")
    before = {file: file.read_bytes() for file in Path("out").rglob("*.*")}
    assert "--force" in wbfmr("fit", *FIT, expect=2).err

    def fill_the_disk(table):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("wbfmr_bayes._storage.folder.as_csv", fill_the_disk)
        assert "No space" in wbfmr("fit", *FIT, "--force", "--components", "1", expect=2).err
    assert load("out/unfinished/fit.nc").em.n_components_ == 1
    Path("out/unfinished/fit.nc").unlink()
    assert {file: file.read_bytes() for file in Path("out").rglob("*.*")} == before
    wbfmr("fit", *FIT, "--force", "--components", "1")
    assert summary()["n_components"] == 1
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    "error, code, note",
    [(KeyboardInterrupt, 130, "stopped before"), (RuntimeError, 1, "sampler failed")],
)
def test_the_ems_results_survive_the_sampler(wbfmr, table, monkeypatch, error, code, note):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("wbfmr_bayes._samplers.paper.sample_posterior", fail)
    wbfmr("compare", *FIT, "--resamples", "20", expect=code)
    assert len(load("out/fit.nc").bootstrap) == 20
    assert note in summary()["warnings"][0]


@pytest.mark.parametrize(
    "extra, message",
    [
        (("--response", "nope"), "nope"),
        (("--components", "two"), "--components"),
        (("--components", "40"), "too few"),
        (("--wavelet", "bior2.2"), "not orthogonal"),
        (("--prior", "flat"), "prior must be"),
        (("--prob", "95"), "prob must be"),
        (("--draws", "1000000000"), "GB of memory"),
        (("--out", "data.csv"), "is a file"),
    ],
)
def test_bad_input_gets_one_message(wbfmr, table, extra, message):
    printed = wbfmr("compare", *FIT, *extra, expect=2).err
    assert message in printed
    assert printed.count("Error") == 1
    assert not Path("out").exists()


def test_nifti_in_gives_nifti_out(wbfmr):
    nibabel = pytest.importorskip("nibabel")
    rng = np.random.default_rng(0)
    affine = np.diag([2.0, 2, 3, 1])
    images = rng.normal(size=(60, 4, 4, 3))
    for k, image in enumerate(images):
        nibabel.save(nibabel.Nifti1Image(image, affine), f"{k}.nii")
    y = images[:, :2, :2, :2].sum(axis=(1, 2, 3)) + rng.normal(0, 0.1, 60)
    pd.DataFrame({"y": y, "scan": [f"{k}.nii" for k in range(60)]}).to_csv("t.csv", index=False)
    wbfmr(
        "compare",
        "t.csv",
        "--response",
        "y",
        "--images",
        "scan",
        "--wavelet",
        "haar",
        "--prior",
        "none",
        "--out",
        "out",
    )
    estimate, signs = (
        nibabel.load(f"out/em_component0_{kind}.nii.gz") for kind in ("estimate", "excludes_zero")
    )
    np.testing.assert_array_equal(estimate.affine, affine)
    np.testing.assert_allclose(estimate.get_fdata()[:2, :2, :2], 48, rtol=0.1)
    assert signs.get_fdata()[:2, :2, :2].min() == 1
    assert np.abs(signs.get_fdata()).sum() == 8


@pytest.mark.filterwarnings("ignore")
def test_scheduler_flag(wbfmr, table, em):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        wbfmr("fit", *FIT, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
    assert summary()["bic"] == pytest.approx(em.bic_)


@pytest.mark.slow
def test_the_fit_to_the_dti_data(wbfmr, shared_data):
    """The test of the DTI tutorial samples the posteriors of the same patients."""
    flags = ("--response", "pasat", "--curve", "cca_*", "--id", "id", "--missing", "drop")
    printed = wbfmr("fit", shared_data / "dti_baseline.csv", *flags, "--out", "out")
    found = summary()
    assert "2017" in printed.err
    assert (found["n_samples"], found["n_components"]) == (99, 2)
    assert np.abs(np.subtract(found["group_sizes"], [52, 47])).max() <= 2
    assert found["best"]["n_groups"] == 1
    assert found["evidence"]["verdict"] == "not supported"


@pytest.mark.slow
def test_the_demo_replaces_only_its_own_result(wbfmr, table):
    quick = ("demo", "--prior", "none", "--resamples", "20", "--j0", "0", "--out", "out")
    quick += ("--refits", "0")
    wbfmr(*quick)
    wbfmr(*quick)
    assert summary()["n_components"] == 2
    assert len(wbfmr("predict", "out/fit.nc", "out/simulated.csv").out.splitlines()) == 101
    wbfmr("fit", *FIT, "--force")
    for _ in range(2):  # A refusal must not make the folder look like the demo's own.
        assert "--force" in wbfmr(*quick, expect=2).err


def test_the_demo_never_overwrites_the_users_data(wbfmr, tmp_path):
    (tmp_path / "simulated.csv").write_text("mine")
    assert "would overwrite" in wbfmr("demo", "--out", ".", "--force", expect=2).err
    assert (tmp_path / "simulated.csv").read_text() == "mine"


def test_a_lone_saved_fit_does_not_make_other_files_part_of_a_result(wbfmr, table, em, tmp_path):
    (tmp_path / "out").mkdir()
    save(em, "out/fit.nc")
    (tmp_path / "out" / "regions.csv").write_text("mine")
    assert "regions.csv is no part" in wbfmr("fit", *FIT, "--force", expect=2).err
    assert (tmp_path / "out" / "regions.csv").read_text() == "mine"


def test_no_command_writes_over_its_own_input(wbfmr, table):
    wbfmr("fit", *FIT)
    for command in (["report", "out/fit.nc"], ["predict", "out/fit.nc", FIT[0]]):
        assert "is an input" in wbfmr(*command, "--out", command[-1], "--force", expect=2).err


@pytest.mark.slow
def test_an_interrupted_demo_keeps_its_data_and_can_be_run_again(wbfmr, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("wbfmr_bayes._samplers.paper.sample_posterior", interrupt)
    for _ in range(2):
        wbfmr("demo", "--resamples", "0", "--j0", "0", "--out", "out", expect=130)
        assert len(pd.read_csv("out/simulated.csv")) == 100


def test_a_command_is_spared_garbage_collection_and_then_restores_it(wbfmr, monkeypatch):
    kept = []
    collections = []

    def make_many_objects():
        earlier = gc.get_stats()[0]["collections"]
        kept.extend([] for _ in range(500_000))
        collections.append(gc.get_stats()[0]["collections"] - earlier)

    monkeypatch.setattr("wbfmr_bayes._cli.warm.warm_cache", make_many_objects)
    before = gc.get_threshold()
    wbfmr("warm")
    assert collections == [0]
    assert gc.get_threshold() == before
    assert gc.get_freeze_count() < len(kept)
