import importlib.util
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from penalized import WaveletMixtureRegression, simulate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def hears_signals():
    """Tests that are started in the background, and their children, would ignore these."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets, which belong to others and are not in the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"{folder} is missing")
        pytest.skip("the real data sets are not here")
    return folder


@pytest.fixture(scope="session")
def reference():
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def smooth():
    """A small data set with two clear components."""
    return simulate("smooth", n_samples=100, n_points=32, r2=0.95, random_state=1)


@pytest.fixture(scope="session")
def em(smooth):
    return WaveletMixtureRegression(2, j0=0).fit(smooth.X, smooth.y, smooth.grid)


@pytest.fixture(scope="session")
def script():
    """Import a file under examples/ or benchmarks/."""

    def load(path):
        spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    return load
