"""What the command line does about compilation."""

import os
from unittest.mock import MagicMock

import pytest

from penalized._compiled import notices
from wbfmr_bayes._cli import compiling

# Prints the kernels that are in memory after the first statement, and are not after the second.
NEW_KERNELS = """
import sys, warnings
import numpy as np
from penalized import *
from penalized._compiled.cache import callees
from wbfmr_bayes import compare
warnings.simplefilter("ignore")
data = simulate("smooth", 80, 16, 0.95, 3)
X, y, ids = data.X, data.y, np.arange(80) // 2
def run(y=y, **settings):
    compare(X, y, prior="sparse_laplace", n_resamples=5, num_warmup=9, num_samples=9, **settings)
exec(sys.argv[1])
known = set(callees)
exec(sys.argv[2])
print(len(known), *(name.split("-")[0] for name in set(callees) - known))
"""


def miss_the_cache():
    notices.announce_compilation()


def test_compiling_is_announced_once_and_starts_a_helper(capsys, monkeypatch):
    popen = MagicMock()
    monkeypatch.setattr(compiling.subprocess, "Popen", popen)
    with pytest.raises(KeyboardInterrupt), compiling.announcing_compilation(["pass"]):
        assert not popen.called
        assert not capsys.readouterr().err
        miss_the_cache(), miss_the_cache()
        raise KeyboardInterrupt
    assert capsys.readouterr().err.count("This happens once") == popen.call_count == 1
    assert popen.return_value.__enter__.return_value.terminate.called


def test_without_a_cache_no_false_promise_is_made(wbfmr, capsys, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    with compiling.announcing_compilation():
        miss_the_cache()
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert "No cache can be written" in wbfmr("warm", expect=2).err


@pytest.mark.slow
def test_the_helper_compiles_only_what_the_job_uses(python):
    ahead = "; ".join(compiling.work_ahead(is_plain=True, with_dictionary=True))
    known, *unused = python("-c", NEW_KERNELS, "run()", ahead).split()
    assert int(known) > 30
    assert not unused


@pytest.mark.slow
def test_after_warm_nothing_is_left_to_compile(python):
    warm = "from wbfmr_bayes._cli.warm import warm_cache; warm_cache()"
    jobs = """
run(), run(gate_curves=True, n_shifts=2, adaptive=True), run(solver="paper", criterion="cv", j0=0)
run(y > 0, family="binary", ids=ids, n_refits=0)
run(family="student_t", criterion="icl", n_shifts=2, j0=2)
run(y.clip(None, 0.1), limits=(None, 0.1), ids=ids, covariates=data.labels, n_refits=0)
fit_mixture(X, y, 0.1), FPCMixtureRegression().fit(X, y)
compare(X.reshape(80, 4, 4), y, prior="sparse_laplace", n_resamples=0, n_refits=0, num_samples=9)
big = simulate("smooth", 500, 16, 0.9, 0)
WaveletMixtureRegression().fit(big.X, big.y)
"""
    known, *missed = python("-c", NEW_KERNELS, warm, jobs).splitlines()[-1].split()
    assert int(known) > 80
    assert not missed


def cut_short(entry):
    os.truncate(entry, 100)


def make_unreadable(entry):
    entry.unlink()
    entry.mkdir()


def leave_as_a_kill_would(entry):
    """JAX then has another entry without its time of last use, and refuses to add this one."""
    entry.rename(entry.with_name("other-cache"))


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [cut_short, make_unreadable, leave_as_a_kill_would])
def test_a_damaged_cache_of_jax_is_written_again(spoil, python, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    program = """
import warnings
from wbfmr_bayes._cli.compiling import cache_compilations
warnings.simplefilter("ignore")
cache_compilations()
import jax
print(jax.jit(lambda x: 2 * x)(3))
"""
    python("-c", program)
    (entry,) = (tmp_path / "wbfmr-bayes" / "jax").glob("*-cache")
    size = entry.stat().st_size
    spoil(entry)
    for _ in range(2):
        assert python("-c", program) == "6\n"
    assert entry.is_file()
    assert entry.stat().st_size == pytest.approx(size, rel=0.1)
