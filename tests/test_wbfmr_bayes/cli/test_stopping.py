"""Real runs that get real signals, share a folder, or cannot write."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from wbfmr_bayes import compare, load
from wbfmr_bayes._storage.output import claiming

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has other signals")

DATA = ["data.csv", "--response", "y", "--components", "2", "--j0", "0", "--out", "out"]
DATA += ["--refits", "0"]
# The twin takes seconds with these settings, and the sparse posterior that follows it takes hours.
ENDLESS = """
from dataclasses import replace
from wbfmr_bayes._cli import analysis, main
plans = analysis._plans
def with_endless_last(*options):
    *others, last = plans(*options)
    return [*others, replace(last, given=replace(last.given, thinning=20_000))]
analysis._plans = with_endless_last
main()
"""
SHORT = ["--resamples", "20", "--chains", "2", "--warmup", "10", "--draws", "40"]


@pytest.fixture
def out(smooth, tmp_path):
    pd.DataFrame(smooth.X, columns=smooth.grid).assign(y=smooth.y).to_csv(
        tmp_path / "data.csv", index=False
    )
    return tmp_path / "out"


@pytest.fixture
def start(out):
    """Start an endless comparison, and return its process once `fit` holds the twin."""
    started = []

    def start(fit, *flags, stderr=subprocess.PIPE):
        command = [sys.executable, "-c", ENDLESS, "compare", *DATA, *SHORT, *flags]
        process = subprocess.Popen(command, cwd=out.parent, stderr=stderr, text=True)
        started.append(process)
        deadline = time.monotonic() + 400
        while not (fit.is_file() and b"posteriors" in fit.read_bytes() and load(fit).posteriors):
            assert process.poll() is None, process.communicate()[1]
            assert time.monotonic() < deadline
            time.sleep(0.5)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_holds_the_finished_stages(fit):
    result = load(fit)
    assert list(result.posteriors) == ["laplace"]
    assert len(result.bootstrap) == 20
    assert "stopped before it was finished" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("name, code", [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_ends_a_run_that_keeps_its_stages(start, out, name, code):
    process = start(out / "fit.nc")
    process.send_signal(getattr(signal, name))
    said = process.communicate(timeout=60)[1]
    assert process.returncode == code
    assert "What was finished is in out." in said
    assert "Traceback" not in said
    assert_holds_the_finished_stages(out / "fit.nc")
    assert list(json.loads((out / "summary.json").read_text())["posteriors"]) == ["laplace"]
    assert not list(out.glob(".*"))


@pytest.mark.slow
def test_a_run_that_loses_its_terminal_keeps_its_stages(start, out):
    terminal, device = os.openpty()
    reader = subprocess.Popen(["cat"], stdin=terminal, stdout=subprocess.DEVNULL)
    os.close(terminal)
    process = start(out / "fit.nc", stderr=device)
    os.close(device)
    reader.kill()
    reader.wait()
    process.send_signal(signal.SIGHUP)
    assert process.wait(timeout=60) == 129
    assert_holds_the_finished_stages(out / "fit.nc")


@pytest.mark.slow
def test_a_busy_folder_is_refused_and_a_kill_frees_it(start, out, wbfmr):
    process = start(out / "fit.nc")
    assert "Another run is writing" in wbfmr("fit", *DATA, "--force", expect=2).err
    process.kill()
    process.wait()
    assert_holds_the_finished_stages(out / "fit.nc")
    (out / f".{'0' * 32}.part").write_bytes(b"half")
    wbfmr("fit", *DATA, "--force")
    assert load(out / "fit.nc").bootstrap is None
    assert not list(out.glob(".*"))


@pytest.mark.slow
def test_an_earlier_result_stands_until_the_new_one_is_whole(start, out, wbfmr):
    wbfmr("fit", *DATA)
    before = contents(out)
    process = start(out / "unfinished" / "fit.nc", "--force")
    process.terminate()
    assert "out/unfinished" in process.communicate(timeout=60)[1]
    assert before.items() <= contents(out).items()
    assert_holds_the_finished_stages(out / "unfinished" / "fit.nc")
    wbfmr("fit", *DATA, "--force")
    assert contents(out).keys() == before.keys()
    assert not (out / "unfinished").exists()


@pytest.mark.slow
def test_a_write_that_really_fails_gives_a_message(out, wbfmr):
    wbfmr("fit", *DATA)
    (out / "unfinished").mkdir()
    (out / "unfinished" / "fit.nc").write_bytes((out / "fit.nc").read_bytes())
    before = contents(out)
    limited = ["sh", "-c", 'ulimit -f 20 && exec "$@"', "sh"]
    command = [*limited, sys.executable, "-m", "wbfmr_bayes", "fit", *DATA, "--force"]
    done = subprocess.run(command, cwd=out.parent, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write results to out")
    assert "too large" in done.stderr
    assert contents(out) == before


def test_a_claim_is_exclusive_and_leaves_nothing_behind(out, wbfmr):
    with claiming(out, force=False):
        assert "Another run is writing" in wbfmr("fit", *DATA, expect=2).err
        assert "Another run is writing" in wbfmr("fit", *DATA, expect=2).err
    assert not out.exists()


def test_results_have_the_permissions_of_any_new_file(out, wbfmr, monkeypatch):
    modes = []
    monkeypatch.setattr(
        "wbfmr_bayes._storage.folder._write_images",
        lambda result, draft: modes.append(draft.stat().st_mode),
    )
    wbfmr("fit", *DATA)
    assert modes == [out.stat().st_mode]  # On Windows, files keep what they had in the draft.


def test_a_signal_that_a_destructor_swallowed_still_stops_the_command(wbfmr, monkeypatch):
    class Signalled:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        Signalled()
        for _ in range(500):
            time.sleep(0.01)
        finished.append(True)

    finished = []
    monkeypatch.setattr("wbfmr_bayes._cli.warm.warm_cache", work)
    wbfmr("warm", expect=143)
    assert not finished


def test_an_interrupted_compare_holds_its_finished_stages(em, smooth, monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("wbfmr_bayes._samplers.paper.sample_posterior", interrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        compare(smooth.X, smooth.y, em=em, n_resamples=20)
    assert len(stop.value.result.bootstrap) == 20
    np.testing.assert_array_equal(stop.value.result.em.labels_, em.labels_)
