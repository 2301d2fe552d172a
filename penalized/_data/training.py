"""The layout of training data, and the checks that they can support a fit."""

from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from penalized._data.checks import describe_grid, refuse_infinite, shared_voxels
from penalized._data.codes import describe_codes
from penalized._data.covariates import GATE, CovariateCoding
from penalized._data.details import NO_DETAILS, Details, check_details
from penalized._data.domain import ImageDomain, make_domain
from penalized._data.frames import column_labels
from penalized._data.known import KnownLevels
from penalized._data.layout import Layout, as_arrays, is_named, per_predictor, predictors_of
from penalized._data.preprocessing import Step
from penalized._data.ranges import learn_column_ranges, learn_range
from penalized._data.response import NO_LIMITS, ResponseSettings
from penalized._data.sample import Sample
from penalized._data.tiles import tiled_if_large
from penalized._errors import InputError
from penalized._types import Covariates, Grids, Masks, Predictors
from penalized._wording import counted


def read_training(
    X: Predictors,
    y: ArrayLike | None,
    grid: Grids,
    covariates: Covariates,
    mask: Masks,
    gate: Covariates = None,
    subjects: ArrayLike | None = None,
    response: ResponseSettings | None = None,
    ids: Sequence[str] | None = None,
    details: Details = NO_DETAILS,
    tiles: bool = False,
    steps: tuple[Step, ...] = (),
) -> tuple[Layout, Sample]:
    """Check that training data can support a fit, and return their layout and their sample.

    The data are as in `WaveletMixtureRegression.fit`, and `ids` name the rows in warnings. The
    sample's notes say what was filled in, masked out or averaged. With `tiles`, large images are
    packed into tiles. The `steps` are applied to every curve, here and in later data.
    """
    if y is None:
        raise InputError("A fit requires y to be passed, but the target y is None.")
    arrays = as_arrays(X)
    grids = per_predictor("grid", grid, arrays)
    masks = per_predictor("mask", mask, arrays)
    domains = {}
    notes = []
    for name, values in arrays.items():
        if values[0].size < 2:
            raise InputError(f"{name} has 1 feature(s); a curve needs at least 2 points.")
        if values.ndim > 2 and np.isnan(values).any():
            inside = make_domain(name, values.shape[1:], grids[name], masks[name]).inside
            masks[name], masked = shared_voxels(name, values, inside)
            notes += masked
        if values.ndim == 2 and _length(grids[name]) == len(values) < values.shape[1]:
            raise InputError(
                f"The grid of {name} has a value for each of the {len(values)} subjects, but the "
                f"curves have {values.shape[1]} points. If cross-validation split it along with "
                f'them, pass grid={{"{name}": grid}}, which it leaves whole.'
            )
        domain = make_domain(name, values.shape[1:], grids[name], masks[name])
        if tiles and isinstance(domain, ImageDomain):
            refuse_infinite(name, values, domain)
            domain = tiled_if_large(domain, values)
        domains[name] = domain
        notes += describe_grid(name, domains[name])
    coding = CovariateCoding.learn(covariates)
    if known := KnownLevels.learn(details.by, details.reference, details.better, len(values)):
        if known.name in coding.levels:
            raise InputError(
                f"{known.name!r} cannot be both a covariate and by, which includes it."
            )
        coding = CovariateCoding(coding.levels | {known.name: list(known.levels)})
    gate_coding = CovariateCoding.learn(gate, GATE)
    response = response or ResponseSettings()
    scale = response.learn(y, len(values))
    columns = {name: column_labels(given) for name, given in predictors_of(X).items()}
    layout = Layout(domains, coding, is_named(X), _column_names(X), gate_coding, scale, columns)
    layout = replace(layout, known=known, steps=steps)
    if steps and all(len(domain.shape) > 1 for domain in domains.values()):
        raise InputError("--preprocess is for curves, and these predictors are images.")
    sample, labels = layout.check(X, y, covariates, gate, subjects, details)
    check_details(sample, response.family)
    if len(sample) >= 4:
        layout = replace(layout, ranges={k: learn_range(v) for k, v in sample.predictors.items()})
    if (scalars := np.hstack([sample.covariates, sample.gate])).size:
        layout = replace(layout, column_ranges=learn_column_ranges(scalars))
    sample = layout.gather(layout.screen(sample, ids or labels), subjects, details.visits)
    sample.levels.check_training()
    if known:
        known.check_sizes(sample.level_sizes)
    layout = replace(
        layout,
        errors=response.errors,
        repeated=sample.subjects.repeated,
        tunes_power=response.response_transform == "auto",
    )

    if (count := len(sample.subjects)) < 4:
        message = f"{counted(count, 'sample')}: a fit needs at least 4 subjects."
        if count < len(values):
            message += " Rows with one id count once, unless --rows is independent."
        raise InputError(message)
    if layout.is_student and layout.repeated:
        raise InputError(
            "family='student_t' cannot be combined with subjects that have several rows. Keep one "
            "row for each, or use FlexibleMixtureRegression, which takes both."
        )
    if scale.limits != NO_LIMITS and len(np.unique(sample.y[scale.is_exact(sample.y)])) < 2:
        raise InputError(
            "Hardly a response lies between the limits. For a yes or a no, use family='binary'."
        )
    if np.ptp(sample.y) <= 1e-14 * np.abs(sample.y).max():
        raise InputError(
            f"The response is constant ({sample.y[0]:g}): there is nothing to explain."
        )
    for name, values in sample.predictors.items():
        if not np.ptp(values, axis=0)[domains[name].weights > 0].any():
            raise InputError(f"{name} is constant: it is the same for every subject.")
    for own, matrix in ((coding, sample.covariates), (gate_coding, sample.gate)):
        if own.levels:
            own.check_identified(matrix)
    notes += sample.notes
    notes += describe_codes(sample.as_recorded(sample.y))
    gate_means = sample.subjects.spread(sample.subjects.mean(sample.gate))
    if (np.abs(gate_means - sample.gate) > 1e-9 * sample.gate.std(axis=0)).any():
        notes.append("A gate covariate varies within subjects. The gate takes each one's mean.")
    return layout, replace(sample, notes=tuple(notes))


def _length(grid: ArrayLike | None) -> int:
    """Return the length of `grid`, or 0 if it has none."""
    return len(grid) if isinstance(grid, Sized) and getattr(grid, "ndim", True) else 0


def _column_names(X: Predictors) -> tuple[str, ...] | None:
    """Return the column names that scikit-learn would record for `X`, or None."""
    if not hasattr(X, "shape"):
        return None
    recorder = BaseEstimator()
    validate_data(recorder, X, skip_check_array=True)
    return tuple(recorder.feature_names_in_) if hasattr(recorder, "feature_names_in_") else None
