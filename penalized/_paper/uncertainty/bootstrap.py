"""The pairs bootstrap of a fitted EM, with each resample's labels matched to the fit's."""

import warnings
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from penalized._data import Sample, resample_subjects
from penalized._errors import DegenerateFitError
from penalized._inference import Draws, storage_type
from penalized._memory import require_memory
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.fitting.refitting import refit
from penalized._paper.fitting.shifts import ShiftFit
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters
from penalized._parallel import count_workers, run_tasks

_BATCH = 25
BOOTSTRAP_CAVEAT = (
    "Regions from the bootstrap are wrong more often than they claim, because its draws share the "
    "lasso's shrinkage. Take them from the sparse Laplace posterior."
)


def resample_fit(
    mixture: WaveletFit, sample: Sample, n_resamples: int, n_jobs: int | None, seed: int
) -> Draws:
    """Return the draws from refitting `mixture` on resamples of the subjects of its `sample`.

    Failed resamples are left out with a warning. If fewer than two succeed, `DegenerateFitError` is
    raised.
    """
    design = mixture.design
    n_values = n_resamples * mixture.n_components * design.n_columns
    dtype = storage_type(n_values)
    require_memory(
        3 * n_values * np.dtype(dtype).itemsize
        + 24.0 * len(sample) * design.n_columns * count_workers(n_jobs),
        f"Keeping {n_resamples:,} bootstrap draws",
        "Ask for fewer resamples, or use a coarser grid or a tighter mask.",
    )

    common = (design, sample, mixture.responsibilities, seed, dtype)
    tasks = []
    for k, fit in enumerate(mixture.shifts):
        mine = range(k, n_resamples, len(mixture.shifts))
        for start in range(0, len(mine), _BATCH):
            tasks.append(partial(_resample, *common, fit, mine[start : start + _BATCH]))
    batches = [batch for batch in run_tasks(tasks, n_jobs, "Bootstrap") if batch is not None]
    n_failed = n_resamples - sum(len(batch.weights) for batch in batches)
    if n_failed:
        message = describe_failures(n_failed, n_resamples)
        if n_resamples - n_failed < 2:
            raise DegenerateFitError(message)
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    draws = MixtureParameters.concatenate(batches)
    return Draws(
        mixture.layout,
        design.functions(draws.coef, dtype),
        design.scalars(draws),
        mixture.layout.as_given(mixture.functions),
        n_failed,
        BOOTSTRAP_CAVEAT,
        design.gate_functions(draws, dtype),
        draws.coef,
    )


def describe_failures(n_failed: int, n_resamples: int) -> str:
    """Return the warning that says how many resamples failed."""
    message = (
        f"{n_failed} of {n_resamples} bootstrap resamples failed (a component collapsed, or the EM "
        "did not converge) and are left out of its bands."
    )
    if n_failed > 0.05 * n_resamples:
        message += " With so many, the bands understate the uncertainty."
    return message


def _resample(
    design: Design,
    sample: Sample,
    reference: np.ndarray,
    seed: int,
    dtype: type,
    fit: ShiftFit,
    resamples: range,
) -> MixtureParameters | None:
    """Refit one batch of resamples, and return the successful draws, or None if there are none.

    `resamples` numbers them, and so fixes their random streams. `reference` holds the original
    fit's responsibilities (S, C), which start each refit and fix its labels. The refits use the
    shifted basis of `fit`, but the draws are returned in the columns of the unshifted `design`.
    """
    shifted = fit.design_from(design)
    every = shifted.rows(sample)
    draws = []
    for b in resamples:
        chosen = resample_subjects(sample, np.random.default_rng([seed, b]))
        if found := refit(fit, shifted, every.take(chosen), reference[chosen]):
            draws.append(found)
    if not draws:
        return None
    return design.adopt(MixtureParameters.stack(draws), shifted).with_coef_type(dtype)
