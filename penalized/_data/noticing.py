"""Clusters and times that the data show by themselves, although the user did not give them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._data.frames import row_labels
from penalized._data.layout import predictors_of
from penalized._data.levels import SAME_CURVE, days_of
from penalized._data.sample import Sample
from penalized._errors import MinorNote
from penalized._types import Predictors

# A few subjects can have one curve by chance, as with empty images. Clusters need this share.
_MANY_SHARED = 0.1


def notice_levels(sample: Sample, ids: Sequence[str] | None) -> Sample:
    """Return `sample` with shared curves as clusters, and with `ids` that are dates as its time.

    Each comes with a note. `ids` has one entry for each row that the user gave.
    """
    return _with_dates(_with_shared_curves(sample), ids)


def index_of(X: Predictors, y: ArrayLike | None) -> list[str] | None:
    """Return the labels of the rows, if the predictors or the responses have a pandas index."""
    return row_labels({**predictors_of(X), "y": y})[0]


def _with_shared_curves(sample: Sample) -> Sample:
    """Add a cluster for each curve, if there are no clusters and many subjects share curves."""
    if sample.levels.clusters:
        return sample
    keys = sample.curve_keys()
    rows = pd.DataFrame({"subject": sample.subjects.of_row, "y": sample.y})
    is_shared = (rows.groupby(keys).transform("nunique") > 1).all(axis=1)
    if is_shared.mean() < _MANY_SHARED:
        return sample
    note = MinorNote(
        f"The {len(sample):,} rows have only {len(set(keys)):,} distinct curves. Rows with one "
        "curve were taken as a cluster, which shares a level."
    )
    levels = replace(sample.levels, clusters={SAME_CURVE: keys})
    return replace(sample, levels=levels, notes=(*sample.notes, note))


def _with_dates(sample: Sample, ids: Sequence[str] | None) -> Sample:
    """Add the `ids` as the time, if there is none and they are dates."""
    if sample.levels.time is not None or not ids or len(ids) != len(sample.origin):
        return sample
    if (days := days_of(ids)) is None or len(np.unique(days)) < 3:
        return sample
    time = np.empty(len(sample))
    time[sample.origin] = days
    note = MinorNote("The ids are dates, and were taken as the time: nearby days share a level.")
    levels = replace(sample.levels, time=time, time_name="date", is_dated=True)
    return replace(sample, levels=levels, notes=(*sample.notes, note))
