"""Checked data, in one form."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from penalized._design.visits import Visits
from penalized._model.subjects import Subjects


@dataclass(frozen=True)
class Sample:
    """The n rows of S subjects, with no gaps. `y` is NaN where it was not given."""

    predictors: dict[str, np.ndarray]  # each (n, *shape)
    covariates: np.ndarray  # (n, q)
    y: np.ndarray  # (n,)
    notes: tuple[str, ...] = ()  # what was filled in or averaged, for the user
    gate: np.ndarray = field(default_factory=lambda: np.empty(0))  # (n, v) the gate's covariates
    subjects: Subjects = field(default_factory=lambda: Subjects.one_each(0))
    # For each row that the user gave, the row here that it became.
    origin: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def __post_init__(self) -> None:
        if not self.gate.size:
            object.__setattr__(self, "gate", np.empty((len(self.y), 0)))
        if not len(self.subjects):
            object.__setattr__(self, "subjects", Subjects.one_each(len(self.y)))
        if not self.origin.size:
            object.__setattr__(self, "origin", np.arange(len(self.y)))

    def __len__(self) -> int:
        return len(self.y)

    @property
    def members(self) -> np.ndarray:
        """The subject of each row that the user gave."""
        return self.subjects.of_row[self.origin]

    def fingerprints(self) -> np.ndarray:
        """Return a few numbers for each row, which are equal only for copies of one row."""
        rng, flat = (
            np.random.default_rng(0),
            (X.reshape(len(X), -1) for X in self.predictors.values()),
        )
        return np.column_stack([self.y, *((X * rng.random(X.shape[1])).sum(axis=1) for X in flat)])

    def take(self, chosen: np.ndarray) -> Sample:
        """The `chosen` subjects."""
        rows, subjects = self.subjects.take(chosen)
        predictors = {name: X[rows] for name, X in self.predictors.items()}
        return Sample(
            predictors, self.covariates[rows], self.y[rows], (), self.gate[rows], subjects
        )

    def alone(self) -> Sample:
        """With each row as a subject of its own."""
        return replace(self, subjects=Subjects.one_each(len(self)))

    def by_visit(self, visits: Visits) -> Sample:
        y = np.empty(visits.subjects.starts[-1])
        y[visits.of_row] = self.y
        return Sample(
            {name: visits.average(X) for name, X in self.predictors.items()},
            visits.average(self.covariates),
            y,
            (*self.notes, *visits.notes),
            visits.average(self.gate),
            visits.subjects,
            visits.of_row,
        )
