"""The grouping of rows into subjects by their ids, and of replicate scans into visits."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._data.response import Scale
from penalized._data.units import Runs, Subjects
from penalized._errors import InputError
from penalized._wording import counted, name_rows


class Visits(NamedTuple):
    """The assignment of input rows to visits, and of visits to subjects.

    Visits are sorted by subject. Subjects, and the visits of each, keep their order of appearance.
    """

    of_row: np.ndarray  # (n,) each input row's visit
    subjects: Subjects
    notes: tuple[str, ...]

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of `values` (n, ...) over the rows of each visit."""
        scans = Runs(np.bincount(self.of_row))
        return scans.mean(values[np.argsort(self.of_row, kind="stable")])


def number_subjects(ids: ArrayLike, n: int) -> np.ndarray:
    """Return each row's subject as a number from 0, in order of first appearance, (n,)."""
    values = np.asarray(ids, object)
    if values.ndim == 0 or not values.size == len(values) == n:
        raise InputError(f"subjects must have one id for each of the {n} rows, not {values.shape}.")
    codes = pd.factorize(values.ravel())[0]
    if (codes < 0).any():
        raise InputError(f"The subject's id is missing in {name_rows(codes < 0)}.")
    return codes


def find_visits(
    codes: np.ndarray,
    y: np.ndarray,
    censored: np.ndarray,
    scale: Scale,
    labels: ArrayLike | None,
    levels: np.ndarray,
) -> Visits:
    """Decide which rows are separate visits, and which are replicate scans of one visit.

    `codes` holds each row's subject. Rows with the same subject and response are one visit, unless
    the responses could tie by chance, as discrete or censored ones do. If the visits have `labels`,
    rows must also share their label, and no tie is put down to chance. Rows at different `levels`
    of the known groups are never one visit.
    """
    visit = 0 if labels is None else np.asarray(labels)
    table = pd.DataFrame({"id": codes, "y": y, "visit": visit, "level": levels})
    pair = table.groupby(list(table), sort=False, dropna=False).ngroup().to_numpy()
    distinct = table.drop_duplicates()
    scans = np.bincount(pair)
    notes = []
    by_chance = np.isnan(y) & (labels is None)
    # Ties are not put down to chance if no subject's response ever changes, or if every response
    # that is not binary was recorded at least twice. Such rows are replicate scans.
    if labels is None and distinct.id.duplicated().any() and (scale.labels or scans.min() == 1):
        is_discrete = distinct.y[scale.is_exact(distinct.y.to_numpy())].duplicated(keep=False)
        by_chance |= ~scale.is_exact(y) | (censored != 0) | (y == 0) | (is_discrete.mean() > 0.5)
        if not scale.labels and (kept := (by_chance & table.duplicated().to_numpy()).sum()):
            notes.append(
                f"Kept {counted(kept, 'row')} with the id and response of an earlier one as "
                "separate visits, since these responses also tie by chance. If they are replicate "
                "scans, average them first."
            )
    key = pd.factorize(np.where(by_chance, len(y) + np.arange(len(y)), pair))[0]
    owner = np.zeros(key.max() + 1, int)
    owner[key] = codes
    if len(owner) < len(y):
        merged = np.bincount(key)
        what = "an id" if np.isnan(y).all() else "both id and response"
        notes.append(
            f"{merged[merged > 1].sum():,} rows repeat {what}. They were taken as "
            f"replicate scans, and averaged into {counted((merged > 1).sum(), 'row')}."
        )
    place = np.argsort(np.argsort(owner, kind="stable"))
    return Visits(place[key], Subjects(np.bincount(owner)), tuple(notes))
