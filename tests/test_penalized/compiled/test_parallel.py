import os
import signal
import subprocess
import sys
from functools import partial
from operator import attrgetter

import joblib
import numpy as np
import pandas as pd
import pytest

from penalized import WaveletMixtureRegression, bootstrap
from penalized._parallel import reporting_to, run_tasks
from penalized._study import run_study


def analyse(data, n_jobs):
    fit = WaveletMixtureRegression(n_shifts=2, n_jobs=n_jobs).fit(data.X, data.y)
    return fit.selection_, bootstrap(fit, data.X, data.y, n_resamples=100).coef_functions


def assert_same_to_rounding(first, second):
    """Kernels that one process compiled and another read from the cache differ in the last bits."""
    winners = (table[table.selected].drop(columns="n_iter") for table, _ in (first, second))
    pd.testing.assert_frame_equal(*(row.reset_index(drop=True) for row in winners), rtol=1e-7)
    np.testing.assert_allclose(first[1], second[1], atol=1e-4)


def test_results_do_not_depend_on_the_threads(smooth):
    parallel = analyse(smooth, 2)
    serial = analyse(smooth, 1)
    pd.testing.assert_frame_equal(parallel[0], serial[0], check_exact=True)
    np.testing.assert_array_equal(parallel[1], serial[1])


@pytest.mark.slow
def test_results_do_not_depend_on_the_processes(smooth):
    with joblib.parallel_config(backend="loky"):
        parallel = analyse(smooth, 2)
    assert_same_to_rounding(parallel, analyse(smooth, 1))


def test_processes_get_large_arrays_of_the_type_that_kernels_are_compiled_for():
    task = partial(attrgetter("flags.writeable"), np.zeros(10**6))
    with joblib.parallel_config(backend="loky"):
        assert run_tasks([task, task], 2) == [True, True]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(smooth):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        done = []

        def kill_one_midway(steps):
            done.append(steps)
            if len(done) == 3:
                os.kill(min(before), signal.SIGKILL)

        with joblib.parallel_config(backend="dask"), reporting_to(lambda *_: kill_one_midway):
            on_cluster = analyse(smooth, None)
        used = client.run(lambda: "penalized._paper.search.path" in sys.modules)
        assert any(used.values())
        assert min(before) not in client.run(os.getpid).values()
    assert_same_to_rounding(on_cluster, analyse(smooth, 1))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_a_search(n_jobs):
    program = f"""
import signal
from penalized import WaveletMixtureRegression, simulate
from penalized._parallel import reporting_to, run_tasks
signal.signal(signal.SIGINT, signal.default_int_handler)
data = simulate("bumpy", 2000, 256, random_state=0)
with reporting_to(lambda *_: lambda steps: print("path", flush=True)):
    WaveletMixtureRegression(range(1, 9), n_jobs={n_jobs}).fit(data.X[:, ::4], data.y)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        assert process.stdout.readline() == "path\n"
        process.send_signal(signal.SIGINT)
        later, errors = process.communicate()
    assert "KeyboardInterrupt" in errors
    assert later.count("path") <= 2


def test_a_study_resumes(tmp_path):
    calls = []

    def run(seed):
        calls.append(seed)
        return [{"square": np.int64(seed**2)}]

    run_study(run, [{"seed": 2}], tmp_path, 1)
    table = run_study(run, [{"seed": 2}, {"seed": 3}], tmp_path, 1)
    assert calls == [2, 3]
    assert table.square.tolist() == [4, 9]
