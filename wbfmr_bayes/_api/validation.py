"""The validation of data that are passed with an EM estimator, whether or not it is fitted."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from penalized._data import Details, Layout, Sample, as_key, read_training
from penalized._errors import InputError
from penalized._estimators import WaveletMixtureRegression, mixture_of, read_again, settings_of
from penalized._flexible.verdict import read_for_start
from penalized._paper.fitting import WaveletFit, WaveletSettings
from penalized._types import Covariates, Grids, Masks, Predictors


def validate_inputs(
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    grid: Grids,
    covariates: Covariates,
    mask: Masks,
    gate: Covariates,
    subjects: ArrayLike | None,
    ids: Sequence[str] | None = None,
    details: Details | None = None,
) -> tuple[WaveletFit | WaveletSettings, Layout, Sample]:
    """Check the data, and return what the analysis starts from, with their layout and sample.

    The first value is the EM's fit if `em` is fitted, in which case the data must be its training
    data. Otherwise it is the settings with which to fit the EM.

    Passing `details`, even empty ones, says that the EM is to start a flexible fit. Settings that
    only the flexible model can take are then adapted by `read_for_start`, and not refused.
    """
    if not hasattr(em, "labels_"):
        settings = settings_of(em)
        if details is not None:
            return read_for_start(
                settings, X, y, grid, covariates, mask, gate, subjects, ids, details
            )
        return settings, *read_training(
            X,
            y,
            grid,
            covariates,
            mask,
            gate,
            subjects,
            settings.response,
            ids,
            tiles=settings.allows_tiles,
        )
    if details and details.by is not None:
        known = mixture_of(em).layout.known
        if not known:
            raise InputError(
                "em was fitted without the known groups. With by, give an unfitted em."
            )
        reference = known.levels[0] if details.reference is None else as_key(details.reference)
        if (reference, details.better or known.better) != (known.levels[0], known.better):
            raise InputError("em was fitted with another reference or better. Give an unfitted em.")
    mixture_of(em).layout.check_same(grid, mask)
    mixture, sample = read_again(em, X, y, covariates, gate, subjects, details or Details())
    return mixture, mixture.layout, sample
