"""Read long tables, in which each row is one point of a subject's curves."""

import warnings

import numpy as np
import pandas as pd

from penalized._errors import DataWarning, InputError
from penalized._long import curves_from_long
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.assembly.covariates import category_texts
from wbfmr_bayes._reading.assembly.rows import SubjectRows
from wbfmr_bayes._reading.names.columns import ColumnRoles
from wbfmr_bayes._reading.names.curves import DEFAULT_NAME
from wbfmr_bayes._reading.names.positions import read_positions
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Source

_MOST_LEVELS = 200
# Curves are of unequal length if over a tenth of them span less than this share of the longest.
_SHORT_SPAN = 0.8
_MANY_SHORT = 0.1


def long_subjects(table: Table, id_column: int, visit_column: int | None) -> SubjectRows:
    """Group the rows by id, or by id and visit, in order of first appearance.

    Each group is one entry of the `SubjectRows` that are returned, and has its own curves.
    """
    typed = table.labels_in(id_column)
    if "" in typed:
        raise InputError(
            f"{table.place(typed.index(''), id_column)} is empty. Every row of a long table "
            "needs its subject's id."
        )
    visits = [""] * len(table) if visit_column is None else category_texts(table, visit_column)
    of_row, pairs = pd.factorize(pd.MultiIndex.from_arrays([typed, visits]))
    return SubjectRows(table, np.array([name for name, _ in pairs], object), of_row, named=True)


def long_parts(table: Table, columns: ColumnRoles, source: Source | None) -> dict[str, list[str]]:
    """Return, for each predictor, the name of its column of values and its level of --split.

    The level is '' without --split. With a `source`, the predictors are those of the training file.
    """
    names = [table.names[column] for column in columns.values]
    if source:
        parts = source.parts or {source.predictors[0]: [names[0], ""]}
        renamed = dict(zip(dict.fromkeys(name for name, _ in parts.values()), names, strict=True))
        return {predictor: [renamed[name], level] for predictor, (name, level) in parts.items()}
    if columns.split is None:
        return {name if len(names) > 1 else DEFAULT_NAME: [name, ""] for name in names}
    levels = list(dict.fromkeys(texts := table.labels_in(columns.split)))
    if "" in levels:
        raise InputError(f"{table.place(texts.index(''), columns.split)} is empty (--split).")
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"--split would make {len(levels):,} predictors: {listed(levels, 5)}.")
    return {
        f"{level}_{name}" if len(names) > 1 else level: [name, level]
        for level in levels
        for name in names
    }


def long_curves(
    subjects: SubjectRows,
    columns: ColumnRoles,
    part: list[str],
    grid: list[float] | None,
    own_span: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return one predictor's curves, of shape (n_subjects, n_points), and their grid.

    `part` is the predictor's entry in `long_parts`, and `grid` is the training grid, if there is
    one. A subject with no values of the predictor gets a row of NaN. With `own_span`, each
    subject's positions are stretched to run from 0 to 1.
    """
    table = subjects.table
    owners = subjects.of_row
    position = columns.position
    assert position is not None
    if columns.split is not None:
        if not (own := np.array(table.labels_in(columns.split)) == part[1]).any():
            raise InputError(
                f"{table.file} has no rows of {quoted(part[1])}, which the model needs."
            )
        table = table.take(own)
        owners = owners[own]
    values = table.numbers(table.require(part[0], "--value"))
    points = pd.DataFrame({"id": owners, "position": _positions(table, position), "value": values})
    for row in np.flatnonzero(points["position"].isna()):
        raise table.error(row, position, " has no position. Fill it in or remove it.")
    for row in np.flatnonzero(points.duplicated(["id", "position"])):
        subject, place, _ = points.iloc[row]
        earlier = np.argmax((points["id"] == subject) & (points["position"] == place))
        raise InputError(
            f"{table.place(row, position)}: subject {subjects.ids[int(subject)]} already has a "
            f"point at {place:g}, in row {table.rows[earlier]}. If the rows are of several curves, "
            "such as tracts, give --split COL; if of several visits, --visit COL."
        )
    if np.isnan(values).all():
        raise InputError(f"{quoted(part[0])} has no values in {table.file} {part[1]}".strip() + ".")
    points = points[points.groupby("id").value.transform("count") > 0]
    seen = points.dropna().groupby("id").position
    starts = seen.min()
    spans = seen.max() - starts
    if own_span:
        points = points.dropna()
        stretched = (points.position - points.id.map(starts)) / points.id.map(spans)
        points = points.assign(position=stretched).dropna()
        if grid is None:
            grid = np.linspace(0, 1, max(2, int(np.ceil(seen.size().median())))).tolist()
    elif grid is None and np.mean(spans < _SHORT_SPAN * spans.max()) > _MANY_SHORT:
        table.notes.append(
            f"The curves’ spans run from {spans.min():g} to {spans.max():g}, so the shorter ones "
            "are padded or dropped. To stretch each over its own span instead, give --own-span."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        curves, common = curves_from_long(
            points, id="id", position="position", value="value", grid=grid
        )
    if not own_span:  # Those are interpolated on request.
        table.notes.extend(str(item.message) for item in caught if item.category is DataWarning)
    return curves.reindex(range(len(subjects.ids))).to_numpy(copy=True), common


def _positions(table: Table, column: int) -> np.ndarray:
    """Return each row's position. Text such as clock times is read as in a wide table's header."""
    try:
        return table.numbers(column)
    except InputError:
        codes, texts = pd.factorize(np.array(table.texts(column), object))
        if len(texts) < 2 or not (reading := read_positions(list(texts), table.notation)):
            raise
    table.notes.extend([reading.note] if reading.note else [])
    return reading.positions[codes]
