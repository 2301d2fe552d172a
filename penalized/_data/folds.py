"""The rows that are held out together in cross-validation, and the bootstrap's resamples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.model_selection import GroupKFold, KFold, check_cv

from penalized._checks import check_count
from penalized._data.sample import Sample
from penalized._errors import InputError
from penalized._types import CrossValidation, Fold

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Folds:
    """The folds in which every model's held-out errors are measured.

    A unit is a set of rows that are always held out together. There are no `splits` if the units
    are too few.
    """

    units: np.ndarray  # (n,) the number of each row's unit
    splits: tuple[Fold, ...]

    @classmethod
    def of(cls, sample: Sample, ids: Sequence[str] | None, seed: int) -> "Folds":
        """Return the folds of `sample`, given any `ids` of the rows that the user gave."""
        units = _link_rows(sample, ids or list(map(str, range(len(sample.origin)))))
        if units.max() + 1 < 2 * _FOLDS:
            return cls(units, ())
        return cls(units, split_subjects(sample, _FOLDS, units[sample.origin], seed))


def resample_subjects(sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of the subjects in one bootstrap sample."""
    return rng.integers(len(sample.subjects), size=len(sample.subjects))


def split_subjects(
    sample: Sample, cv: CrossValidation, groups: ArrayLike | None, seed: int
) -> tuple[Fold, ...]:
    """Return the indices of the training subjects and of the held-out subjects of each fold.

    `cv` is a number of folds, a scikit-learn splitter, or the folds themselves. `groups` and any
    given folds refer to the user's rows, and not to subjects.
    """
    members = sample.members
    y = sample.y[sample.origin]
    if len(sample.subjects) < len(members) and groups is None:
        groups = members if np.isscalar(cv) or "Group" in type(cv).__name__ else None
    if np.isscalar(cv):
        kind = KFold if groups is None else GroupKFold
        cv = kind(check_count("cv", cv, 2), shuffle=True, random_state=seed)
    try:
        folds = tuple(
            (members[train], members[test])
            for train, test in check_cv(cv).split(y[:, None], y, groups)
        )
    except ValueError as error:
        raise InputError(f"The subjects cannot be split into folds: {error}") from None
    if len(sample.subjects) < len(members):
        folds = tuple((np.unique(train), np.unique(test)) for train, test in folds)
        if any(np.isin(test, train).any() for train, test in folds):
            raise InputError(
                "A fold has rows of one subject on both sides. Give cv a number or a splitter for "
                "groups, and keep each subject's rows in one group."
            )
    if not folds or min(min(len(train) - 3, len(test)) for train, test in folds) < 1:
        raise InputError("Each fold needs at least 4 subjects to train on and 1 held out.")
    return folds


def _link_rows(sample: Sample, ids: Sequence[str]) -> np.ndarray:
    """Return a number (n,) for each row, which is the same for rows that must share a fold.

    Rows are linked if they have the same id, the same subject, or the same curves and response.
    """
    n = len(sample)
    prints = sample.fingerprints()
    names = np.empty(n, np.array(ids).dtype)
    firsts = []
    names[sample.origin] = ids
    for keys in (names, prints, sample.subjects.of_row):
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        firsts.append(first[inverse.ravel()])
    links = coo_array((np.ones(3 * n), (np.tile(np.arange(n), 3), np.hstack(firsts))), (n, n))
    return connected_components(links, directed=False)[1]
