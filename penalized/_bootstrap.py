"""The label-matched pairs bootstrap of a fitted EM."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from penalized._bands import Draws, storage_type
from penalized._checks import as_seed, check_count
from penalized._design.design import Design
from penalized._design.sample import Sample
from penalized._errors import DegenerateFitError, InputError
from penalized._memory import require_memory
from penalized._parallel import count_workers, run_tasks
from penalized._parameters import MixtureParameters
from penalized._refit import refit
from penalized._shifts import ShiftFit
from penalized._wavelet_mixture import WaveletMixtureRegression

_BATCH = 25


def bootstrap(
    em: WaveletMixtureRegression,
    X: Any,
    y: Any,
    covariates: Any = None,
    *,
    n_resamples: int = 1000,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Draws:
    """Refit `em` on resamples of its subjects, and return the draws; their `band` gives bands.

    C, j0 and λ stay as selected, so the draws are conditional on them. Adaptive weights are learned
    again in each resample, and resamples take the fit's shifts of the basis in turn. A resample in
    which a component collapses or the EM does not converge counts in `n_failed`, with a warning.

    Parameters
    ----------
    em : fitted WaveletMixtureRegression
    X, y, covariates
        The data that `em` was fitted on.
    n_resamples : int
    n_jobs : int or None
        By default `em.n_jobs`. Results do not depend on it.
    random_state : int, Generator or None
    """
    if not isinstance(em, WaveletMixtureRegression):
        raise InputError(f"bootstrap takes a WaveletMixtureRegression, not a {type(em).__name__}.")
    sample = em._read_training_again(X, y, covariates)
    n_resamples, seed = check_count("n_resamples", n_resamples, 2), as_seed(random_state)
    n_jobs = em.n_jobs if n_jobs is None else n_jobs
    design, shifts = em._design, em._shift_fits
    n_values = n_resamples * em.n_components_ * design.n_columns
    dtype = storage_type(n_values)
    require_memory(
        3 * n_values * np.dtype(dtype).itemsize
        + 24.0 * len(sample) * design.n_columns * count_workers(n_jobs),
        f"Keeping {n_resamples:,} bootstrap draws",
        "Ask for fewer resamples, or use a coarser grid or a tighter mask.",
    )

    common = (design, sample, em.responsibilities_, seed, dtype)
    tasks = []
    for k, fit in enumerate(shifts):
        mine = range(k, n_resamples, len(shifts))
        for start in range(0, len(mine), _BATCH):
            batch = mine[start : start + _BATCH]
            tasks.append(partial(_resample, *common, fit, batch))
    batches = [batch for batch in run_tasks(tasks, n_jobs, "Bootstrap") if batch is not None]
    n_failed = n_resamples - sum(len(batch.weights) for batch in batches)
    if n_failed:
        message = describe_failures(n_failed, n_resamples)
        if n_resamples - n_failed < 2:
            raise DegenerateFitError(message)
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    draws = MixtureParameters.concatenate(batches)
    functions = design.functions(draws.coef, dtype)
    return Draws(em._layout, functions, design.scalars(draws), em.coef_functions_, n_failed)


def describe_failures(n_failed: int, n_resamples: int) -> str:
    return (
        f"{n_failed} of {n_resamples} bootstrap resamples failed (a component collapsed, or the EM "
        "did not converge) and are left out of its bands."
        + " With so many, the bands understate the uncertainty."
        * (n_failed > 0.05 * n_resamples)
    )


def _resample(
    design: Design,
    sample: Sample,
    reference: np.ndarray,
    seed: int,
    dtype: type,
    fit: ShiftFit,
    resamples: range,
) -> MixtureParameters | None:
    """The successful draws of one batch, in the unshifted design's columns."""
    shifted = fit.design_from(design)
    Zt, y = shifted.matrix(sample).T, shifted.response(sample)
    draws = []
    for b in resamples:
        rows = np.random.default_rng([seed, b]).integers(len(y), size=len(y))
        if found := refit(fit, shifted, Zt.take(rows, axis=1).T, y[rows], reference[rows]):
            draws.append(found)
    if not draws:
        return None
    return design.adopt(MixtureParameters.stack(draws), shifted).with_coef_type(dtype)
