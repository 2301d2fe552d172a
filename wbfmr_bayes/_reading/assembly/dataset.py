"""Build a `Dataset` from a file and the user's flags."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from penalized._errors import InputError
from penalized._wording import counted, quoted
from wbfmr_bayes._reading.assembly.account import predictor_account
from wbfmr_bayes._reading.assembly.codes import without_codes
from wbfmr_bayes._reading.assembly.covariates import (
    category_texts,
    levels_of,
    read_covariate,
    read_known_covariate,
)
from wbfmr_bayes._reading.assembly.gaps import check_finite, usable_subjects
from wbfmr_bayes._reading.assembly.images import Images, check_like_training, read_images, read_mask
from wbfmr_bayes._reading.assembly.levels import read_clusters, read_outside, read_time, read_unused
from wbfmr_bayes._reading.assembly.long import long_curves, long_parts, long_subjects
from wbfmr_bayes._reading.assembly.opening import open_table
from wbfmr_bayes._reading.assembly.response import ResponseColumn, read_responses, response_labels
from wbfmr_bayes._reading.assembly.rows import SubjectRows, note_repeated_ids, wide_subjects
from wbfmr_bayes._reading.assembly.summaries import find_summaries
from wbfmr_bayes._reading.assembly.where import select_rows
from wbfmr_bayes._reading.names.columns import ColumnRoles, new_columns, training_columns
from wbfmr_bayes._reading.names.curves import in_range
from wbfmr_bayes._reading.names.regrid import interpolate_onto
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Account, Dataset, Request, Source

_Value = TypeVar("_Value")


@dataclass
class _Predictors:
    """The curves and images that were read. Each dict is keyed by the predictor's name."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    grids: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    parts: dict[str, list[str]] = field(default_factory=dict)
    axes: dict[str, str] = field(default_factory=dict)
    images: Images | None = None
    mask: np.ndarray | None = None


def read_dataset(path: Path, request: Request) -> Dataset:
    """Read the subjects to fit a model to. Those without a response are left out.

    Raises `InputError`, with a message for the user, for anything that cannot be read.
    """
    if not request.response:
        raise InputError("Name the response's column with --response.")
    return read_rows(Path(path), request, None)


def read_rows(path: Path, request: Request, source: Source | None) -> Dataset:
    """Return the data set in a file.

    `source` is None for a training file. For new subjects, it describes the training file.
    """
    known: list[str | None] = []
    if source:
        known = [source.response, source.id, source.position, source.value, source.image_column]
        known += [source.split, source.exposure, source.censored, source.visit, *source.covariates]
        known += [*(part[0] for part in source.parts.values()), *source.predictors, *source.widths]
        known += [*source.clusters, source.time, source.status]
        is_needed = (request.join and not request.days_before) or request.transposed
        request = replace(
            request, fitted=source, id=request.id or (source.id if is_needed else None)
        )
    table = open_table(path, request, known)
    columns = new_columns(table, source, request) if source else training_columns(table, request)
    table = without_codes(table, columns, request)
    subjects = _subjects(replace(table, id_column=columns.id), columns, request)
    labels = source.labels if source else ()
    if not source and columns.response is not None:
        labels = response_labels(subjects.table, columns.response, request)
    responses = read_responses(subjects, columns, labels)
    if not source and responses.y is not None:
        responded = _has_response(subjects, responses.y, columns)
        subjects = subjects.take(responded)
        responses = responses.take(responded)

    covariates = {}
    for name, column in columns.covariates.items():
        if source:
            values = read_known_covariate(subjects.table, column, source.covariates[name])
        else:
            values = read_covariate(subjects.table, column, categorical=name in columns.categorical)
        covariates[name] = subjects.collapse(values, column)
    predictors = _predictors(subjects, columns, request, path.parent, source)
    keep = usable_subjects(
        subjects, predictors.values, predictors.mask, covariates, request.missing
    )
    if source:
        return _assemble(subjects, columns, predictors, responses, covariates, keep, source)

    if subjects.named and request.rows == "independent":
        note_repeated_ids(subjects.ids[keep].tolist(), table.notes)
    levels = {
        name: levels_of(name, values[keep], table.notes) for name, values in covariates.items()
    }
    source = _source_of(table, columns, predictors, request, levels, labels)
    data = _assemble(subjects, columns, predictors, responses, covariates, keep, source)
    if data.account and request.rows == "independent":
        data.account["n_subjects"] = len(data.ids)
    return replace(data, source=replace(source, account=data.account))


def _source_of(
    table: Table,
    columns: ColumnRoles,
    predictors: _Predictors,
    request: Request,
    levels: dict[str, list[str] | None],
    labels: tuple[str, ...],
) -> Source:
    """Return the record of how this training file was read, so that new files can match it."""

    def name_of(column: int | None) -> str | None:
        return None if column is None else table.names[column]

    images = predictors.images
    return Source(
        file=table.file,
        response=name_of(columns.response) or "",
        predictors=tuple(predictors.values),
        id=name_of(columns.id),
        position=name_of(columns.position),
        value=name_of(next(iter(columns.values), None)),
        split=name_of(columns.split),
        parts=predictors.parts,
        grid=request.grid,
        columns={name: predictors.columns[name] for name in columns.curves},
        grids={name: grid.tolist() for name, grid in predictors.grids.items()},
        covariates=levels,
        image_column=images.column if images else None,
        image_shape=list(images.values.shape[1:]) if images else None,
        nifti=images.nifti if images else None,
        gate=columns.gate,
        gate_only=columns.gate_only,
        labels=labels,
        censored=None if columns.is_status else name_of(columns.censored),
        status=name_of(columns.censored) if columns.is_status else None,
        exposure=name_of(columns.exposure),
        visit=name_of(columns.visit),
        transposed=request.transposed and not table.turned,
        encoding=request.encoding,
        decimal=request.decimal,
        ignore=request.ignore,
        turned=table.turned,
        clusters=tuple(columns.clusters),
        time=name_of(columns.time),
        by=columns.by,
        missing_values=request.missing_values,
        range=request.range,
        own_span=request.own_span,
        days_before=request.days_before,
        event_date=request.event_date,
        selection=request.selection,
        axes=predictors.axes,
    )


def _subjects(table: Table, columns: ColumnRoles, request: Request) -> SubjectRows:
    """Return the subjects in the rows that --where selects, without a wide table's summary rows."""
    table = select_rows(table, request.where)
    if columns.position is not None and columns.id is not None:
        return long_subjects(table, columns.id, columns.visit)
    return _without_summaries(wide_subjects(table, columns.id), columns)


def _has_response(subjects: SubjectRows, y: np.ndarray, columns: ColumnRoles) -> np.ndarray:
    """Return which subjects have a response, and note the others. Raise an error if none has."""
    table = subjects.table
    name = quoted(table.names[columns.response or 0])
    absent = np.isnan(y)
    if absent.all():
        raise InputError(f"The response {name} is missing in every selected row of {table.file}.")
    if absent.any():
        noun = "row" if columns.position is None else "subject"
        table.notes.append(
            f"Left out {counted(absent.sum(), noun)} with no value of the response {name}: "
            f"{subjects.describe(absent)}."
        )
    return ~absent


def _predictors(
    subjects: SubjectRows,
    columns: ColumnRoles,
    request: Request,
    folder: Path,
    source: Source | None,
) -> _Predictors:
    """Read the subjects' curves and images. With a `source`, put the curves on its grids.

    `folder` holds the table's file.
    """
    table = subjects.table
    result = _Predictors()
    for name, curve in columns.curves.items():
        grid = np.array(source.grids[name]) if source else curve.grid
        result.values[name] = interpolate_onto(grid, curve.values(table), curve.grid)
        result.grids[name] = grid
        result.columns[name] = [table.names[column] for column in curve.columns]
        result.axes[name] = curve.axis
    own_span = source.own_span if source else request.own_span
    if columns.position is not None:
        result.parts = long_parts(table, columns, source)
    for name, part in result.parts.items():
        known = source.grids[name] if source else None
        values, grid = long_curves(subjects, columns, part, known, own_span)
        inside = in_range(request.range, name, grid)
        result.values[name] = values[:, inside]
        result.grids[name] = grid[inside]
        result.columns[name] = part[:1]
        axis = table.names[columns.position or 0]
        result.axes[name] = f"Share of the span of {axis}" if own_span else axis
    if columns.images:
        result.images = read_images(columns.images, table, folder)
        if source:
            check_like_training(result.images, source)
        if request.mask:
            result.mask = read_mask(request.mask, folder, result.images, table.notes)
        check_finite(subjects, result.images.values, result.mask)
        name = "image" if "image" not in result.values else f"image_{len(result.values) + 1}"
        result.values[name] = result.images.values
    return result


def _without_summaries(subjects: SubjectRows, columns: ColumnRoles) -> SubjectRows:
    """Return the subjects without those whose curve is a mean or other statistic of the rest."""
    if not columns.curves:
        return subjects
    table = subjects.table
    every = [j for curve in columns.curves.values() for j in curve.columns]
    sample = every[:: 1 + len(every) // 40]
    found = find_summaries(np.column_stack([table.numbers(j) for j in sample]))
    for row, name in sorted(found.items()):
        table.notes.append(f"Left out row {table.rows[row]}, which is the {name} of other rows.")
    return subjects.take(~np.isin(np.arange(len(table)), list(found)))


def _assemble(
    subjects: SubjectRows,
    columns: ColumnRoles,
    predictors: _Predictors,
    responses: ResponseColumn,
    covariates: dict[str, np.ndarray],
    keep: np.ndarray,
    source: Source,
) -> Dataset:
    """Return the `Dataset` of the subjects that `keep` marks, with an account of what was read."""

    def unwrapped(by_name: dict[str, _Value]) -> _Value | dict[str, _Value]:
        return by_name if len(by_name) > 1 else next(iter(by_name.values()))

    def frame(names: Collection[str]) -> pd.DataFrame | None:
        """Return these covariates as a data frame, or None if there are none."""
        kept = {name: covariates[name][keep] for name in names}
        for name in names:
            if (levels := source.covariates[name]) is not None:
                kept[name] = pd.Categorical(kept[name], categories=levels)
        return pd.DataFrame(kept) if kept else None

    values = predictors.values
    grids = predictors.grids
    table = subjects.table
    y, censored, exposure = responses.take(keep)
    ids = subjects.ids[keep].tolist()
    known = np.empty(0) if y is None else y[~np.isnan(y)]
    ends = [float(known.min()), float(known.max())] if len(known) else None
    first = subjects.first_rows()[keep]
    n_used = len(set(table.ordinals[keep[subjects.of_row]]))
    account: Account = {
        "file": table.file,
        "n_subjects": len(set(ids)),
        "n_rows": len(ids),
        "rows_skipped": table.skipped + table.n_opened - n_used,
        "response": source.response,
        "response_range": list(source.labels) if ends and source.labels else ends,
        "predictors": [
            predictor_account(name, x, grids.get(name), predictors.columns.get(name, []))
            for name, x in values.items()
        ],
    }
    clusters = read_clusters(subjects, columns)
    time = read_time(subjects, columns)
    by = frame([name for name in covariates if name == source.by])
    outside = read_outside(subjects, columns)
    unused = read_unused(subjects, columns) if columns.is_training else {}
    return Dataset(
        clusters=None if clusters is None else clusters[keep].reset_index(drop=True),
        time=None if time is None else time[keep].reset_index(drop=True),
        unused={name: labels[keep].tolist() for name, labels in unused.items()},
        X=unwrapped({name: x if keep.all() else x[keep] for name, x in values.items()}),
        y=y,
        censored=censored,
        exposure=exposure,
        grid=unwrapped({name: grids.get(name) for name in values}),
        mask=unwrapped({name: None if name in grids else predictors.mask for name in values}),
        covariates=frame([k for k in covariates if k not in (*source.gate_only, source.by)]),
        by=None if by is None else by[source.by],
        outside=None if outside is None else outside[keep].reset_index(drop=True),
        gate=frame(source.gate),
        ids=ids,
        has_ids=subjects.named,
        visits=None
        if columns.visit is None
        else np.array(category_texts(table, columns.visit))[first].tolist(),
        places=[
            f"{row} (subject {name})" if subjects.named else str(row)
            for row, name in zip(table.rows[first], ids, strict=True)
        ],
        notes=list(dict.fromkeys(table.notes)),
        source=source,
        account=account,
    )
