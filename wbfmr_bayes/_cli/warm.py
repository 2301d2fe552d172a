"""The work of the command `warm`, which compiles every kernel by analysing simulated data."""

import numpy as np

from penalized._compiled import KERNELS, cache_folder, can_link, compile_callees
from penalized._errors import InputError
from penalized._estimators import FlexibleMixtureRegression, WaveletMixtureRegression
from penalized._parallel import count_workers
from penalized._simulate import simulate
from wbfmr_bayes._api.compare import compare
from wbfmr_bayes._cli.compiling import announcing_compilation, is_cached, work_ahead


def warm_cache() -> None:
    """Fill the cache, and print where it is."""
    if not is_cached():
        raise InputError("No cache can be written. Set NUMBA_CACHE_DIR to a writable folder.")
    if not can_link():
        raise InputError("With this version of Numba, nothing can be compiled ahead.")
    with announcing_compilation(work_ahead(False, True) if count_workers(-1) > 1 else ()):
        compile_everything()
    print(f"Everything is compiled, in {cache_folder(KERNELS)}")


def compile_everything() -> None:
    """Call each kernel that Python calls, and then compile all that those could call in turn."""
    data = simulate("smooth", n_samples=60, n_points=16, r2=0.95, random_state=0)
    X = data.X
    y = data.y
    # With t errors the best model is never the paper's, so that fit reaches the flexible sampler.
    for family, gate in (("normal", None), ("student_t", data.labels + np.linspace(0, 1, len(y)))):
        em = WaveletMixtureRegression(2, j0=2, n_shifts=2, family=family).fit(X, y, gate=gate)
        compare(
            X,
            y,
            gate=gate,
            em=em,
            prior="sparse_laplace",
            n_resamples=2,
            n_refits=0 if gate is None else 5,
            num_warmup=0,
            num_samples=4,
        )
    FlexibleMixtureRegression(1, n_refits=0).fit(X[:24], y[:24], subjects=np.arange(24) // 2)
    FlexibleMixtureRegression(1, n_refits=0).fit(X[:24], y[:24], clusters=np.arange(24) // 6)
    WaveletMixtureRegression(2, j0=0, solver="paper").fit(X, y)
    WaveletMixtureRegression(2, j0=0, family="student_t").fit(X.repeat(9, 0), y.repeat(9))
    compile_callees()
