"""The rows that are held out together in cross-validation, and resamples and permutations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.model_selection import GroupKFold, GroupShuffleSplit, KFold, check_cv

from penalized._checks import check_count
from penalized._data.sample import Sample
from penalized._data.units import subjects_by_id
from penalized._errors import InputError
from penalized._types import CrossValidation, Fold

N_FOLDS = 5
# A fold must train on three clusters, to have any idea of how much clusters differ.
_FEWEST_BLOCKS = 4
# This share of the rows must be in the same block as their subject's first row.
_LEAST_NESTED = 0.9
# So many training sets are drawn for each that is wanted, since some may repeat others.
_DRAWS = 3


@dataclass(frozen=True, eq=False)
class Folds:
    """The folds in which every model's held-out errors are measured.

    A unit is a set of rows that are always held out together: a subject, a cluster or a stretch of
    time. There are no `splits` if the units are too few.
    """

    units: np.ndarray  # (n,) the number of each row's unit
    splits: tuple[Fold, ...]

    @classmethod
    def of(cls, sample: Sample, ids: Sequence[str] | None, seed: int) -> "Folds":
        """Return the folds of `sample`, given any `ids` of the rows that the user gave."""
        units = _link_rows(sample, ids or list(map(str, range(len(sample.origin)))))
        if units.max() + 1 < 2 * N_FOLDS:
            return cls(units, ())
        if (blocks := _blocks(sample, units, N_FOLDS)) is not None:
            units = blocks
        count = min(units.max() + 1, N_FOLDS)
        return cls(units, split_subjects(sample, count, units[sample.origin], seed))

    def further(self, sample: Sample, count: int, seed: int) -> list[np.ndarray]:
        """Return the subjects of up to `count` further training sets, each as large as a fold's.

        They differ from the folds' and from each other, so a few clusters give fewer than `count`.
        A time is left out in shorter stretches than in the folds, which allows many such sets.
        """
        if count < 1:
            return []
        units = _blocks(sample, sample.subjects.of_row, _n_stretches(sample))
        if units is None or held_out_source(sample) != len(sample.levels.clusters):
            units = self.units
        of_subject = units[sample.subjects.starts[:-1]]
        splitter = GroupShuffleSplit(_DRAWS * count, test_size=1 / N_FOLDS, random_state=seed)
        drawn = (tuple(train) for train, _ in splitter.split(of_subject, groups=of_subject))
        known = [tuple(train) for train, _ in self.splits]
        distinct = list(dict.fromkeys([*known, *drawn]))[len(known) :]
        return [np.array(subjects) for subjects in distinct[:count]]


def held_out_source(sample: Sample) -> int | None:
    """Return the source of the shared level whose blocks folds and resamples keep whole.

    It is the first with enough blocks, within which subjects stay. If there is none, as when every
    subject visits every site, this is None, and folds and resamples are of subjects.
    """
    subjects = sample.subjects
    for source in range(len(sample.levels.names)):
        blocks = sample.levels.blocks(source, N_FOLDS)
        of_subject = blocks[subjects.starts[:-1]]
        sizes = np.bincount(of_subject)
        is_nested = np.mean(subjects.spread(of_subject) == blocks) >= _LEAST_NESTED
        leaves_enough = sizes.sum() - sizes.max() >= 2 * N_FOLDS
        if is_nested and np.count_nonzero(sizes) >= _FEWEST_BLOCKS and leaves_enough:
            return source
    return None


def independent_units(sample: Sample) -> np.ndarray:
    """Return a number (S,) from 0 for each subject's unit, such that units are about independent.

    A unit is a cluster, one of about √n stretches of √n rows in time, or else a subject.
    """
    subjects = sample.subjects
    blocks = _blocks(sample, subjects.of_row, _n_stretches(sample))
    return np.arange(len(subjects)) if blocks is None else blocks[subjects.starts[:-1]]


def resample_subjects(sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of the subjects in one bootstrap sample, which draws units whole."""
    units = independent_units(sample)
    count = units.max() + 1
    drawn = rng.integers(count, size=count)
    if count == len(units):
        return drawn
    return np.repeat(np.arange(len(units)), np.bincount(drawn, minlength=count)[units])


def strata_of(sample: Sample) -> np.ndarray:
    """Return a number (S,) that is the same for subjects who may be exchanged in a permutation.

    They have as many rows, and the same clusters and period, since those may differ in spread.
    """
    subjects = sample.subjects
    sources = range(len(sample.levels.names))
    blocks = [sample.levels.blocks(source, _n_stretches(sample)) for source in sources]
    keys = [subjects.sizes, *(block[subjects.starts[:-1]] for block in blocks)]
    return pd.MultiIndex.from_arrays(keys).factorize()[0]


def shuffled_rows(sample: Sample, strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an order of the rows in which whole subjects are permuted within their `strata`."""
    chosen = rng.permutation(len(strata))
    if strata.any():
        within = chosen[np.argsort(strata[chosen], kind="stable")]
        chosen[np.argsort(strata, kind="stable")] = within
    return sample.subjects.take(chosen)[0]


def split_subjects(
    sample: Sample, cv: CrossValidation, groups: ArrayLike | None, seed: int
) -> tuple[Fold, ...]:
    """Return the indices of the training subjects and of the held-out subjects of each fold.

    `cv` is a number of folds, a scikit-learn splitter, or the folds themselves. `groups` and any
    given folds refer to the user's rows, and not to subjects.
    """
    members = sample.members
    y = sample.y[sample.origin]
    if groups is None and np.isscalar(cv):
        count = check_count("cv", cv, 2)
        if (blocks := _blocks(sample, sample.subjects.of_row, count)) is not None:
            groups = blocks[sample.origin]
            cv = min(count, int(blocks.max()) + 1)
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


def _n_stretches(sample: Sample) -> int:
    return max(round(len(sample) ** 0.5), N_FOLDS)


def _blocks(sample: Sample, units: np.ndarray, n_periods: int) -> np.ndarray | None:
    """Return each row's block of `held_out_source`, as a number (n,) from 0, or None.

    The rows of one of the `units` stay together, in the block of the first of them.
    """
    if (source := held_out_source(sample)) is None:
        return None
    first = np.unique(units, return_index=True)[1]
    blocks = sample.levels.blocks(source, n_periods)[first[units]]
    return np.unique(blocks, return_inverse=True)[1] if np.ptp(blocks) else None


def _link_rows(sample: Sample, ids: Sequence[str]) -> np.ndarray:
    """Return a number (n,) for each row, which is the same for rows that must share a fold.

    Rows are linked if they have the same id, the same subject, or the same curves and response.
    """
    n = len(sample)
    prints = sample.fingerprints()
    names = np.empty(n, int)
    names[sample.origin] = pd.factorize(np.array(subjects_by_id(ids), object))[0]
    firsts = []
    for keys in (names, prints, sample.subjects.of_row):
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        firsts.append(first[inverse.ravel()])
    links = coo_array((np.ones(3 * n), (np.tile(np.arange(n), 3), np.hstack(firsts))), (n, n))
    return connected_components(links, directed=False)[1]
