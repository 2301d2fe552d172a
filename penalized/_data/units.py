"""The subjects, whose rows share a group.

Rows can belong together in two other ways: they share a level (levels.py), or they are held out
together (folds.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

_NO_ID = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"}


def subjects_by_id(ids: Sequence[str]) -> list[str | int]:
    """Return each row's subject: its id, or its row number if the id is missing.

    Rows with missing ids are thus kept apart, and not taken as one subject.
    """
    return [row if label.casefold() in _NO_ID else label for row, label in enumerate(ids)]


@dataclass(frozen=True, eq=False)
class Runs:
    """A division of n rows into S runs of adjacent rows."""

    sizes: np.ndarray  # (S,) each one's number of rows

    @classmethod
    def one_each(cls, n_rows: int) -> Self:
        return cls(np.ones(n_rows, np.int64))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> np.ndarray:
        """The offsets (S + 1,): run s has the rows from `starts[s]` up to `starts[s + 1]`."""
        return np.r_[0, np.cumsum(self.sizes)].astype(np.int64)

    @cached_property
    def of_row(self) -> np.ndarray:
        """The run of each row, as (n,)."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def repeated(self) -> bool:
        """Whether any run has more than one row."""
        return bool((self.sizes > 1).any())

    def take(self, chosen: np.ndarray) -> tuple[np.ndarray, Self]:
        """Return the indices of the `chosen` runs' rows, and the runs of those rows.

        A run that is chosen twice counts as two.
        """
        taken = type(self)(self.sizes[chosen])
        if not self.repeated:
            return chosen, taken
        offsets = self.starts[chosen] - taken.starts[:-1]
        return np.arange(taken.starts[-1]) + offsets[taken.of_row], taken

    def total(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """Return each run's sum of `values`, which have an entry for each row along `axis`."""
        return np.add.reduceat(values, self.starts[:-1], axis) if self.repeated else values

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each run's mean of `values` (n, ...)."""
        return (self.total(values).T / self.sizes).T if self.repeated else values

    def spread(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """Return `values`, which are by run along `axis`, repeated for each of its rows."""
        return np.repeat(values, self.sizes, axis) if self.repeated else values

    def only(self, rows: np.ndarray) -> tuple[np.ndarray, Self]:
        """Return which runs have a row in the mask `rows` (n,), and those rows' runs."""
        sizes = np.bincount(self.of_row[rows], minlength=len(self))
        return sizes > 0, type(self)(sizes[sizes > 0])


class Subjects(Runs):
    """The subjects. A subject's rows share a group, or component, and any random effects."""

    def whiten(self, X: np.ndarray, precisions: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Return X (n, k), transformed so that its rows' errors are independent with variance 1.

        Those errors have `precisions` (n,). A subject's rows also share standard normal effects,
        which are multiplied by `loadings` (n, effects).
        """
        roots = np.sqrt(precisions)[:, None]
        white = roots * X
        shared = roots * loadings
        if not loadings.any():
            return white
        sizes, axes = np.linalg.eigh(self.total(shared[:, :, None] * shared[:, None, :]))
        root = np.sqrt(1 + np.maximum(sizes, 0))
        along = np.einsum("ij,ijk->ki", shared, self.spread(axes))
        for one, shrinkage in zip(along, (1 / (root * (1 + root))).T, strict=True):
            pull = shrinkage[:, None] * self.total(one[:, None] * white)
            white -= one[:, None] * self.spread(pull)
        return white
