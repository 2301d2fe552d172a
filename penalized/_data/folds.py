"""Folds for cross-validation. A subject's rows are held out together."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import GroupKFold, KFold, check_cv

from penalized._checks import check_count
from penalized._data.sample import Sample
from penalized._errors import InputError
from penalized._types import Fold, Folds


def split_subjects(
    sample: Sample, cv: Folds, groups: ArrayLike | None, seed: int
) -> tuple[Fold, ...]:
    """Return the indices of the training subjects and of the held-out subjects of each fold.

    `cv` is a number of folds, a scikit-learn splitter, or the folds themselves. `groups` and any
    given folds refer to the user's rows, and not to subjects.
    """
    members, y = sample.members, sample.y[sample.origin]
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
