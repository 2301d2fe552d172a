"""The data and settings for the EM that starts a flexible fit.

The flexible model accepts some combinations of data and family that the EM does not.
"""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from penalized._data import (
    NO_LIMITS,
    Details,
    Errors,
    Layout,
    Sample,
    Step,
    read_training,
)
from penalized._paper.fitting import WaveletSettings
from penalized._types import Covariates, Grids, Masks, Predictors


def read_for_start(
    settings: WaveletSettings,
    X: Predictors,
    y: ArrayLike | None,
    grid: Grids,
    covariates: Covariates,
    mask: Masks,
    gate: Covariates,
    subjects: ArrayLike | None,
    ids: Sequence[str] | None,
    details: Details,
    steps: tuple[Step, ...] = (),
) -> tuple[WaveletSettings, Layout, Sample]:
    """Check the training data, and return settings that the EM accepts, the layout and the sample.

    An exposure turns the normal family into counts. With limits or repeated visits the EM cannot
    have t errors, so it gets normal ones. The flexible model may still have heavy tails.
    """
    if details.exposure is not None and settings.family == "normal":
        settings = replace(settings, family="count")
    is_student = settings.family == "student_t"
    start = replace(settings, family="normal") if is_student else settings
    layout, sample = read_training(
        X,
        y,
        grid,
        covariates,
        mask,
        gate,
        subjects,
        start.response,
        ids,
        details,
        start.allows_tiles,
        steps,
    )
    if not is_student:
        return settings, layout, sample
    if layout.repeated or layout.scale.limits != NO_LIMITS:
        note = (
            "With limits or visits, the EM and its posteriors have normal errors. The flexible "
            "model has heavy tails where the data call for them."
        )
        return start, layout, replace(sample, notes=(*sample.notes, note))
    return settings, replace(layout, errors=Errors.STUDENT), sample
