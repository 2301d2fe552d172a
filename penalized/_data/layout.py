"""What the training data looked like, and the check of any data against that."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import as_floats
from penalized._data.checks import complete, lacked_curves
from penalized._data.covariates import GATE, CovariateCoding
from penalized._data.details import NO_DETAILS, Details
from penalized._data.domain import Domain, make_domain
from penalized._data.frames import column_labels, in_fitted_order, row_labels
from penalized._data.known import KnownLevels
from penalized._data.preprocessing import Step
from penalized._data.ranges import describe_far, describe_far_columns
from penalized._data.response import Errors, Scale
from penalized._data.sample import Sample
from penalized._data.tiles import TiledDomain
from penalized._data.visits import find_visits, number_subjects
from penalized._errors import InputError
from penalized._types import Arrays, ByPredictor, Covariates, Grids, Masks, Predictors
from penalized._wording import counted, listed

# The name under which a predictor that was not passed in a dict is kept.
SOLE = "X"

Value = TypeVar("Value")
Grid = np.ndarray | tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Layout:
    """What the training data looked like, and so what later data must look like."""

    domains: dict[str, Domain]
    coding: CovariateCoding
    named: bool  # whether X was a dict
    columns: tuple[str, ...] | None = None  # if X was a table with names
    gate_coding: CovariateCoding = field(default_factory=lambda: CovariateCoding({}, GATE))
    scale: Scale = field(default_factory=Scale)
    # These two hold each predictor's column labels, if it was a DataFrame, and its usual range from
    # `learn_range`. Saved files of format 1 have neither.
    labels: dict[str, tuple[str, ...] | None] = field(default_factory=dict)
    ranges: Arrays = field(default_factory=dict)
    # This holds the usual ranges of the covariates and then of the gate's, from
    # `learn_column_ranges`. Saved files of format 2 do not have it.
    column_ranges: np.ndarray | None = None
    errors: Errors = Errors.NORMAL  # of the paper's model
    repeated: bool = False  # whether a subject's rows share a random intercept
    tunes_power: bool = False  # whether the EM's criterion chooses the response's power
    known: KnownLevels | None = None  # of `by`, which is also the last covariate in `coding`
    steps: tuple[Step, ...] = ()  # what is done to every curve, once its gaps are filled

    @property
    def n_contrasts(self) -> int:
        """The number of known groups besides the reference."""
        return len(self.known.levels) - 1 if self.known else 0

    @property
    def is_binary(self) -> bool:
        return self.errors == Errors.BINARY

    @property
    def is_student(self) -> bool:
        return self.errors == Errors.STUDENT

    @property
    def is_plain(self) -> bool:
        """Whether errors are normal and independent."""
        return self.errors == Errors.NORMAL and not self.repeated

    @property
    def rows_noun(self) -> str:
        """What a message calls the rows: "subjects", unless each subject may have several."""
        return "rows" if self.repeated else "subjects"

    @property
    def has_images(self) -> bool:
        return any(len(domain.shape) > 1 for domain in self.domains.values())

    @property
    def tiled(self) -> dict[str, TiledDomain]:
        """The domains of the predictors that are packed into tiles."""
        return {name: one for name, one in self.domains.items() if isinstance(one, TiledDomain)}

    @property
    def n_levels(self) -> int:
        return max(domain.n_levels for domain in self.domains.values())

    @property
    def noun(self) -> str:
        """The word for the predictors in messages: "curves" or "images"."""
        return "images" if self.has_images else "curves"

    @property
    def grids(self) -> Grid | dict[str, Grid]:
        """The grids as `fit` takes them: an array for curves, a tuple of axes for images."""
        axes = {name: domain.axes for name, domain in self.domains.items()}
        return self.as_given({name: a[0] if len(a) == 1 else a for name, a in axes.items()})

    def as_given(self, values: dict[str, Value]) -> Value | dict[str, Value]:
        """Return `values`, which are by predictor, as a dict if X was one and else as one value."""
        return values if self.named else values[SOLE]

    def by_name(self, values: ByPredictor) -> Arrays:
        """Return `values` as a dict by predictor. This is the inverse of `as_given`."""
        return values if isinstance(values, dict) else {SOLE: values}

    def pack(self, values: Arrays) -> Arrays:
        """Return each predictor's `values` (..., *shape), packed."""
        return {name: self.domains[name].pack(own) for name, own in values.items()}

    def unpack(self, values: Arrays) -> Arrays:
        """Return each predictor's packed `values` on its grid."""
        return {name: self.domains[name].unpack(own) for name, own in values.items()}

    def check_same(self, grid: Grids, mask: Masks) -> None:
        """Refuse a grid or mask, if one is given, that is not this layout's."""
        grids = per_predictor("grid", grid, self.domains)
        masks = per_predictor("mask", mask, self.domains)
        for name, domain in self.domains.items():
            given = make_domain(name, domain.shape, grids[name], masks[name])
            same_grid = grids[name] is None or all(map(np.allclose, given.axes, domain.axes))
            if not (same_grid and (masks[name] is None or (given.inside == domain.inside).all())):
                raise InputError(f"The grid or mask of {name} is not the one that the EM used.")

    def read(
        self,
        X: Predictors,
        y: ArrayLike | None = None,
        covariates: Covariates = None,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        ids: Sequence[str] | None = None,
        details: Details = NO_DETAILS,
    ) -> Sample:
        """Check data against this layout, and return them as a sample.

        Gaps are filled, extreme values are noted, and rows are grouped into subjects. `ids` name
        the rows in warnings.
        """
        sample, labels = self.check(X, y, covariates, gate, subjects, details)
        return self.gather(self.screen(sample, ids or labels), subjects, details.visits)

    def check(
        self,
        X: Predictors,
        y: ArrayLike | None,
        covariates: Covariates,
        gate: Covariates,
        subjects: ArrayLike | None,
        details: Details,
    ) -> tuple[Sample, list[str] | None]:
        """Check the data and fill their gaps; return a sample and any pandas labels of its rows.

        The rows stay as they were given, and are not yet grouped into subjects.
        """
        arrays = as_arrays(X)
        given = predictors_of(X)
        if set(arrays) != set(self.domains):
            wanted = f"a dict of {list(self.domains)}" if self.named else "a single array"
            raise InputError(f"X must be {wanted}, as in the fit.")
        others = {"y": y, "covariates": covariates, "gate": gate, "subjects": subjects}
        predictors = {}
        labels, notes = row_labels({**given, **others, **details._asdict()})
        lacked = {name: rows for name, rows in lacked_curves(arrays).items() if rows.any()}
        for name, domain in self.domains.items():
            if arrays[name].shape[1:] != domain.shape:
                raise InputError(
                    f"{name} has shape {arrays[name].shape[1:]} for each subject, but the fit "
                    f"had {domain.shape}."
                )
            values, doubts = in_fitted_order(
                name, arrays[name], column_labels(given[name]), self.labels.get(name)
            )
            predictors[name], filled = self._prepare(name, values, lacked.get(name))
            notes += doubts
            if filled.any() and values.ndim > 2:
                notes.append(
                    f"Filled {counted(filled.sum(), 'missing voxel')} in "
                    f"{counted((filled > 0).sum(), 'image')} with the nearest value."
                )
            elif filled.any():
                whose = f" of {name}" if self.named else ""
                notes.append(
                    f"Filled {counted(filled.sum(), 'missing point')} in "
                    f"{counted((filled > 0).sum(), 'curve')}{whose} "
                    "by linear interpolation (at a curve's end, with its nearest value)."
                )
        if lacked:
            counts = listed(
                f"{name} in {counted(rows.sum(), 'row')}" for name, rows in lacked.items()
            )
            notes.append(
                f"Over half of a curve is missing, and the median curve stands in for it: "
                f"{counts}. If that curve matters, those rows fit worse than the others, and their "
                "intervals are too narrow."
            )
        n = len(next(iter(predictors.values())))
        response = np.full(n, np.nan) if y is None else self.scale.read(y, n)
        U = self._encode(covariates, details.by, n)
        V = self.gate_coding.encode(gate, n)
        sample = Sample(predictors, U, response, tuple(notes), V, n_contrasts=self.n_contrasts)
        return details.add_to(sample), labels

    def _prepare(
        self, name: str, values: np.ndarray, lacked: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a predictor as a sample holds it, and the number of gaps filled in each row.

        The rows that have `lacked` it get the median of the training curves.
        """
        domain = self.domains[name]
        if lacked is not None:
            if name not in self.ranges and lacked.mean() > 0.5:
                raise InputError(f"Most subjects lack over half of {name}. Leave that one out.")
            # Those rows keep their places, so that an error names the right ones. Until the median
            # is known they hold a wave, which no step refuses as flat.
            wave = np.cos(np.arange(values.shape[1]))
            values = np.where(lacked[:, None], wave, values)
        values, filled = complete(name, values, domain)
        for step in self.steps if len(domain.shape) == 1 else ():
            values = step.apply(name, values, domain.axes[0])
        if lacked is not None:
            is_known = name in self.ranges
            values[lacked] = self.ranges[name][0] if is_known else np.median(values[~lacked], 0)
        return values, filled

    def _encode(self, covariates: Covariates, by: ArrayLike | None, n: int) -> np.ndarray:
        """Return the columns (n, q) of the covariates, and then those of any known groups.

        The paper's model takes the known group as a covariate, so it may be one of their columns.
        """
        if not self.known:
            if by is not None:
                raise InputError("by was given, but the fit had no known groups.")
            return self.coding.encode(covariates, n)
        name = self.known.name
        others = CovariateCoding({k: v for k, v in self.coding.levels.items() if k != name})
        if by is None:
            if not (isinstance(covariates, pd.DataFrame | dict) and name in covariates):
                raise InputError(
                    f"The fit had known groups. Give each row's as by=, or as a column {name!r} of "
                    "the covariates."
                )
            by = covariates[name]
            covariates = covariates if others.levels else None
        return np.hstack([others.encode(covariates, n), self.known.encode(by, n)])

    def screen(self, sample: Sample, ids: Sequence[str] | None) -> Sample:
        """Return `sample` with a note on any predictor or covariate far outside its usual range."""
        notes = list(sample.notes)
        ids = ids if ids and len(ids) == len(sample) else None
        for name, usual in self.ranges.items():
            noun = f"values of {name}" if self.named else self.noun
            notes += describe_far(noun, sample.predictors[name], usual, self.domains[name], ids)
        if self.column_ranges is not None:
            names = [*self.coding.names, *self.gate_coding.names]
            matrix = np.hstack([sample.covariates, sample.gate])
            notes += describe_far_columns(names, matrix, self.column_ranges, ids)
        return replace(sample, notes=tuple(notes))

    def gather(
        self, sample: Sample, subjects: ArrayLike | None, visits: ArrayLike | None = None
    ) -> Sample:
        """Return `sample` with the rows that share an id in `subjects` grouped as one subject.

        Replicate scans are averaged. `visits` may give each row a label that tells a subject's
        visits apart.
        """
        if subjects is None:
            return sample
        codes = number_subjects(subjects, len(sample))
        if codes.max() + 1 == len(sample):
            return sample
        found = find_visits(
            codes, sample.y, sample.censored, self.scale, visits, sample.known_levels
        )
        return sample.by_visit(found)


def is_named(X: Predictors) -> bool:
    """Return whether X is a dict of predictors.

    SciPy's dictionary-of-keys matrix is a dict too, and is told apart by its `shape`.
    """
    return isinstance(X, Mapping) and not hasattr(X, "shape")


def predictors_of(X: Predictors) -> Mapping[str, object]:
    """Return the predictors by name, with a single one under the name `SOLE`."""
    return cast(Mapping[str, object], X) if is_named(X) else {SOLE: X}


def count_rows(X: Predictors) -> int:
    """Return the number of rows in the predictors."""
    return len(next(iter(as_arrays(X).values())))


def as_arrays(X: Predictors) -> dict[str, np.ndarray]:
    """Return the predictors as arrays by name, after checking their shapes and lengths."""
    given = predictors_of(X)
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError("A dict X needs at least one predictor, and strings for names.")
    arrays = {name: _as_numbers(name, values) for name, values in given.items()}
    for name, values in arrays.items():
        if not 2 <= values.ndim <= 4:
            raise InputError(
                f"{name} must hold curves (n, N) or images (n, H, W) or (n, H, W, D); its shape is "
                f"{values.shape}. Reshape your data so that each row is one subject."
            )
        if values.size == 0:
            what = "sample" if len(values) == 0 else "feature"
            raise InputError(
                f"{name} has 0 {what}(s) (shape={values.shape}) while a minimum of 1 is required."
            )
    lengths = {name: len(values) for name, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The predictors have different numbers of subjects: {lengths}.")
    return arrays


def _as_numbers(name: str, values: object) -> np.ndarray:
    """Return `values` as floats, but leave images in their own type, which may be far smaller."""
    is_images = isinstance(values, np.ndarray) and values.ndim > 2 and values.dtype.kind in "biuf"
    if is_images and not np.ma.is_masked(values):
        return np.asarray(values)
    return as_floats(name, values)


def per_predictor(what: str, given: Grids, arrays: Collection[str]) -> dict[str, ArrayLike | None]:
    """Return the `given` grid or mask for each predictor named in `arrays`, or None for none.

    `what` is the argument's name, for error messages.
    """
    if not isinstance(given, Mapping):
        if given is not None and len(arrays) > 1:
            raise InputError(f"With several predictors, {what} must be a dict with X's names.")
        return dict.fromkeys(arrays, given)
    if unknown := set(given) - set(arrays):
        raise InputError(f"{what} names {sorted(unknown)}, which X does not have.")
    return {name: given.get(name) for name in arrays}
