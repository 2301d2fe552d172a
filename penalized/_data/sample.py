"""The class `Sample`, the one form in which checked data are passed around."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from hashlib import blake2b

import numpy as np

from penalized._data.levels import SharedLevels
from penalized._data.units import Subjects
from penalized._data.visits import Visits


@dataclass(frozen=True)
class Sample:
    """The n rows of S subjects, with no gaps. `y` is NaN where it was not given."""

    predictors: dict[str, np.ndarray]  # each (n, *packed_shape)
    covariates: np.ndarray  # (n, q)
    y: np.ndarray  # (n,)
    notes: tuple[str, ...] = ()  # what was filled in or averaged, for the user
    gate: np.ndarray = field(default_factory=lambda: np.empty(0))  # (n, v) the gate's covariates
    subjects: Subjects = field(default_factory=lambda: Subjects.one_each(0))
    # For each row that the user gave, the row here that it became.
    origin: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    # (n,) 1 where the response is "this or more", −1 where it is "this or less", and else 0.
    censored: np.ndarray = field(default_factory=lambda: np.empty(0))
    # (n,) if counts have an exposure, in which case `y` is the count over it; else empty.
    exposure: np.ndarray = field(default_factory=lambda: np.empty(0))
    levels: SharedLevels = field(default_factory=SharedLevels)
    # So many of the last covariates mark the known groups, one for each level after the reference.
    n_contrasts: int = 0

    def __post_init__(self) -> None:
        if not self.gate.size:
            object.__setattr__(self, "gate", np.empty((len(self.y), 0)))
        if not len(self.subjects):
            object.__setattr__(self, "subjects", Subjects.one_each(len(self.y)))
        if not self.origin.size:
            object.__setattr__(self, "origin", np.arange(len(self.y)))
        if not self.censored.size:
            object.__setattr__(self, "censored", np.zeros(len(self.y)))

    def __len__(self) -> int:
        return len(self.y)

    @property
    def members(self) -> np.ndarray:
        """The subject of each row that the user gave."""
        return self.subjects.of_row[self.origin]

    @property
    def exposures(self) -> np.ndarray:
        """Each row's exposure, which is 1 if none was given."""
        return self.exposure if self.exposure.size else np.ones(len(self))

    @property
    def known_levels(self) -> np.ndarray:
        """Each row's known group (n,), where the reference is 0."""
        marks = self.covariates[:, self.covariates.shape[1] - self.n_contrasts :]
        return np.column_stack([1 - marks.sum(axis=1), marks]).argmax(axis=1)

    @property
    def level_sizes(self) -> np.ndarray:
        """The number of subjects who have a row in each known group."""
        marks = np.eye(self.n_contrasts + 1)[self.known_levels]
        return np.count_nonzero(self.subjects.total(marks), axis=0)

    def at_each_level(self) -> list[Sample]:
        """Return, for each known group, this sample as if all its rows were in that group."""
        others = self.covariates[:, : self.covariates.shape[1] - self.n_contrasts]
        each = (np.tile(marks[1:], (len(self), 1)) for marks in np.eye(self.n_contrasts + 1))
        return [replace(self, covariates=np.hstack([others, marks])) for marks in each]

    def as_recorded(self, y: np.ndarray) -> np.ndarray:
        """Return values (n,) of `y` as the user has them: counts, and not rates."""
        return np.rint(y * self.exposure) if self.exposure.size else y

    def fingerprints(self) -> np.ndarray:
        """Return a few numbers for each row, which are equal only for copies of one row."""
        rng = np.random.default_rng(0)
        flat = (X.reshape(len(X), -1) for X in self.predictors.values())
        return np.column_stack([self.y, *((X * rng.random(X.shape[1])).sum(axis=1) for X in flat)])

    def curve_keys(self) -> np.ndarray:
        """Return a label (n,) for each row's predictors, which is the same in any sample.

        Only nine digits count, since the same calculation can round differently in each row.
        """
        rows = zip(*map(_to_nine_digits, self.predictors.values()), strict=True)
        contents = (b"".join(X.tobytes() for X in row) for row in rows)
        return np.array([blake2b(content, digest_size=8).hexdigest() for content in contents])

    def take(self, chosen: np.ndarray) -> Sample:
        """Return the sample of the subjects whose indices are `chosen`."""
        return self._select_rows(*self.subjects.take(chosen))

    def only(self, rows: np.ndarray) -> Sample:
        """Return the sample of the rows where `rows` (n,) is true, without subjects left empty."""
        return self if rows.all() else self._select_rows(rows, self.subjects.only(rows)[1])

    def alone(self) -> Sample:
        """Return this sample with each row as a subject of its own."""
        return replace(self, subjects=Subjects.one_each(len(self)))

    def by_visit(self, visits: Visits) -> Sample:
        """Return a row for each visit, with the means of its replicate scans."""
        scan = np.unique(visits.of_row, return_index=True)[1]
        notes = [*self.notes, *visits.notes]
        if any((values[scan][visits.of_row] != values).any() for values in self.levels.columns):
            notes.append("Some averaged scans differ in cluster or time. The first one's was kept.")
        return Sample(
            {name: visits.average(X) for name, X in self.predictors.items()},
            visits.average(self.covariates),
            self.y[scan],
            tuple(notes),
            visits.average(self.gate),
            visits.subjects,
            visits.of_row,
            self.censored[scan],
            self.exposure[scan] if self.exposure.size else self.exposure,
            self.levels.take(scan),
            self.n_contrasts,
        )

    def _select_rows(self, rows: np.ndarray, subjects: Subjects) -> Sample:
        """Return the sample of these `rows`, grouped as `subjects`, without notes or `origin`."""
        return Sample(
            {name: X[rows] for name, X in self.predictors.items()},
            self.covariates[rows],
            self.y[rows],
            gate=self.gate[rows],
            subjects=subjects,
            censored=self.censored[rows],
            exposure=self.exposure[rows] if self.exposure.size else self.exposure,
            levels=self.levels.take(rows),
            n_contrasts=self.n_contrasts,
        )


def _to_nine_digits(values: np.ndarray) -> np.ndarray:
    """Return `values` rounded to about nine significant digits, and without any negative zero."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(fractions * 2**30), exponents - 30) + 0.0
