"""Decide which columns of a table hold the response, the id, the curves and the covariates."""

from dataclasses import dataclass, field

from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.names.curve_checks import check_not_transposed
from wbfmr_bayes._reading.names.curves import Curve, columns_named, select_curves
from wbfmr_bayes._reading.names.regrid import match_curve
from wbfmr_bayes._reading.numbers import MISSING_LABELS
from wbfmr_bayes._reading.table import Table, fold
from wbfmr_bayes._reading.types import Request, Source

_LONG_FLAGS = "A table with one row per point needs all of --id, --position and --value."


@dataclass
class ColumnRoles:
    """The role of each column that is used, with columns given by their indices in the table.

    `images` is no index, but the name of a column of paths or the path of a file of images.
    """

    is_training: bool
    response: int | None = None
    id: int | None = None
    position: int | None = None
    values: list[int] = field(default_factory=list)
    split: int | None = None
    visit: int | None = None
    censored: int | None = None
    is_status: bool = False  # whether that column has 1 where the event was seen
    exposure: int | None = None
    images: str | None = None
    curves: dict[str, Curve] = field(default_factory=dict)
    covariates: dict[str, int] = field(default_factory=dict)
    categorical: set[str] = field(default_factory=set)
    gate: tuple[str, ...] = ()  # names among the covariates, as in `Source`
    gate_only: tuple[str, ...] = ()
    clusters: dict[str, int] = field(default_factory=dict)
    time: int | None = None
    by: str | None = None  # a name among the covariates
    described: dict[str, int] = field(default_factory=dict)

    @property
    def used(self) -> set[int]:
        """Every column that has a role."""
        single = [self.response, self.id, self.position, self.split, self.visit, self.time]
        single += [self.censored, self.exposure]
        several = [*self.values, *self.covariates.values(), *self.clusters.values()]
        several += [column for curve in self.curves.values() for column in curve.columns]
        return {column for column in (*single, *several) if column is not None}


def training_columns(table: Table, request: Request) -> ColumnRoles:
    """Return the columns of a training file, from the flags that name them.

    Raises `InputError` if the flags conflict, or name a column that the table lacks.
    """
    is_long = bool(request.position or request.value or request.split)
    if is_long and not (request.id and request.position and request.value):
        raise InputError(_LONG_FLAGS)
    if is_long and (request.curves or request.images):
        raise InputError("--position and --value cannot be combined with --curve or --images.")
    if request.visit and not request.id:
        raise InputError("--visit needs --id.")
    if request.status and request.censored:
        raise InputError("Give --status or --censored, and not both.")
    if request.range and request.images and not request.curves:
        raise InputError("--range is for curves. Choose a part of an image with --mask.")
    if request.own_span and not is_long:
        raise InputError(f"--own-span is for curves of unequal length. {_LONG_FLAGS}")
    if request.mask and not request.images:
        raise InputError("--mask needs --images.")
    columns = ColumnRoles(
        is_training=True,
        response=_column(table, request.response, "--response"),
        id=_column(table, request.id, "--id"),
        position=_column(table, request.position, "--position"),
        values=[table.require(name, "--value") for name in dict.fromkeys(request.values)],
        split=_column(table, request.split, "--split"),
        visit=_column(table, request.visit, "--visit", table.visit),
        censored=_column(table, request.status, "--status")
        if request.status
        else _column(table, request.censored, "--censored"),
        is_status=bool(request.status),
        exposure=_column(table, request.exposure, "--exposure"),
        images=request.images,
        clusters=_by_name(table, request.clusters, "--cluster"),
        time=_column(table, request.time, "--time"),
    )
    if table.transposed and columns.id is None and columns.response != 0:
        columns.id = 0
    direct = _by_name(table, request.covariates, "--covariate")
    categorical = _by_name(table, request.categorical, "--categorical")
    gate = _by_name(table, request.gate, "--gate")
    by = _by_name(table, (request.by,) if request.by else (), "--by")
    columns.covariates = direct | categorical | gate | by
    # Codes that the file gives labels to are read as those labels in any case.
    columns.categorical = {*categorical, *(name for name, j in by.items() if j not in table.labels)}
    columns.by = next(iter(by), None)
    columns.gate = tuple(gate)
    columns.gate_only = tuple(name for name in gate if name not in direct)
    if request.curves or not (is_long or request.images):
        if columns.response is not None and request.grid is None:
            check_not_transposed(table, columns.response, table.names[1:])
        columns.curves = select_curves(table, request, columns.used)
    _check_distinct(table, columns)
    for pattern in request.describe:
        matched = columns_named(table, pattern, "--describe")
        if table.find(pattern) is None:  # A pattern passes over the columns that have a role.
            matched = sorted(set(matched) - columns.used)
        if not matched:
            raise InputError(
                f"--describe {quoted(pattern)} matches only columns that are in the fit."
            )
        columns.described |= {table.names[column]: column for column in matched}
    return columns


def new_columns(table: Table, source: Source, request: Request) -> ColumnRoles:
    """Return the columns of a file of new subjects that match those of the training file.

    They are found by the names in `source`, unless a flag in `request` gives another name.
    """
    columns = ColumnRoles(
        is_training=False,
        response=_column(table, request.response, "--response", source.response),
        id=_column(table, request.id, "--id", source.id),
        visit=_column(table, request.visit, "--visit", table.visit or source.visit),
        exposure=_column(table, source.exposure, "the model's exposure"),
        covariates={
            name: table.require(name, "a covariate of the model")
            for name in source.covariates
            if name != source.by or name in source.gate or _is_filled(table, name)
        },
        by=source.by,
        clusters={name: j for name in source.clusters if (j := table.find(name)) is not None},
        time=_column(table, None, "--time", source.time),
    )
    if table.transposed and columns.id is None and columns.response != 0:
        columns.id = 0
    if columns.response is not None:
        name = source.status or source.censored or ""
        columns.censored = _column(table, name, "which of the responses are censored")
        columns.is_status = bool(source.status)
    if source.image_shape is not None:
        columns.images = request.images or source.image_column
        if not columns.images:
            raise InputError("The model was fitted to images. Give the new ones with --images.")
    elif request.images or request.mask:
        raise InputError("The model was not fitted to images, so --images and --mask do not apply.")

    position = _column(table, request.position, "--position", source.position)
    if position is not None or request.value:
        known = dict.fromkeys([part[0] for part in source.parts.values()] or [source.value or ""])
        values = [table.require(name, "--value") for name in request.values or known if name]
        if columns.id is None or position is None or not values:
            raise InputError(_LONG_FLAGS)
        if (len(source.predictors) > 1 and not source.parts) or not source.grids:
            raise InputError("--position and --value apply only to a model of a single curve.")
        if len(values) != len(known):
            raise InputError(f"Give one --value for each of the model's {len(known)}, or none.")
        columns.position = position
        columns.values = values
        if source.split:
            columns.split = table.require(request.split or source.split, "--split")
    else:
        if request.curves and len(request.curves) != len(source.grids):
            raise InputError(
                f"Give one --curve for each of the model's {len(source.grids)} curves, or none."
            )
        names = [name for name in source.predictors if name in source.grids]
        for name, pattern in zip(names, request.curves or [None] * len(names), strict=True):
            try:
                columns.curves[name] = match_curve(table, source, name, pattern, request)
            except InputError as error:
                if source.position is None:
                    raise
                raise InputError(
                    f"{error} Nor has it the training file's column {quoted(source.position)}. "
                    + _LONG_FLAGS
                ) from None
    _check_distinct(table, columns)
    return columns


def _column(table: Table, name: str | None, flag: str, fallback: str | None = None) -> int | None:
    """Return the index of the column `name`, which `flag` asked for and which must exist.

    Without a name, return the column called `fallback` if there is one, and otherwise None.
    """
    if name:
        return table.require(name, flag)
    return table.find(fallback) if fallback else None


def _is_filled(table: Table, name: str) -> bool:
    """Return whether the table has a column of this name, with any value in it."""
    if (column := table.find(name)) is None:
        return False
    return any(fold(text) not in MISSING_LABELS for text in table.texts(column))


def _by_name(table: Table, names: tuple[str, ...], flag: str) -> dict[str, int]:
    """Return the index of each column that `flag` asked for, by its name in the table."""
    columns = [table.require(name, flag) for name in names]
    return {table.names[column]: column for column in columns}


def _check_distinct(table: Table, columns: ColumnRoles) -> None:
    """Refuse a column that has two roles, such as the response and a point of a curve."""
    parts = [
        (columns.response, "the response"),
        (columns.censored, "what is censored"),
        (columns.exposure, "the exposure"),
        (columns.id, "the id"),
        (columns.position, "the position"),
        (columns.split, "the column to split by"),
        *((column, "the curve's value") for column in columns.values),
        *((column, "a covariate") for column in columns.covariates.values()),
    ]
    # The id may also be the time or a cluster, and so may a covariate.
    shared = {*columns.clusters.values(), columns.time} - {columns.id, *columns.covariates.values()}
    parts += [(column, "a cluster or the time") for column in shared]
    points = [
        (column, f"a point of the curve {quoted(name)}")
        for name, curve in columns.curves.items()
        for column in curve.columns
    ]
    seen: dict[int, str] = {}
    for column, part in [*parts, *points]:
        if column is None:
            continue
        if column in seen:
            is_point = (column, part) in points
            advice = " Narrow the curve with --curve or --ignore." if is_point else ""
            raise InputError(
                f"The column {quoted(table.names[column])} cannot be both {seen[column]} and "
                f"{part}.{advice}"
            )
        seen[column] = part
