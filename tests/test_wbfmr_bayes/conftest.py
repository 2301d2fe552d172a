import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest

from wbfmr_bayes import compare

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def result(em, smooth):
    """A whole comparison with chains long enough to converge. It must raise no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return compare(smooth.X, smooth.y, em=em, n_resamples=200, num_warmup=100, num_samples=500)


@pytest.fixture
def wbfmr(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in an empty folder."""
    from wbfmr_bayes._cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wbfmr_bayes._cli.analysis.cache_compilations", lambda: None)

    def run(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["wbfmr", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) in np.atleast_1d(expect), printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def python():
    """Run Python in a fresh process, and return what it prints."""

    def run(*arguments, cwd=None):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
