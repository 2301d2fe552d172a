"""Define what the readers are asked for, and what they return."""

import shlex
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from penalized._data import Details


@dataclass(frozen=True)
class Request:
    """Which parts of a file to read, and how. The fields mirror the command line's flags."""

    response: str | None = None
    curves: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    id: str | None = None
    where: tuple[str, ...] = ()
    missing: str = "interpolate"
    images: str | None = None
    mask: str | None = None
    position: str | None = None
    value: str | tuple[str, ...] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    gate: tuple[str, ...] = ()
    binary: bool = False
    event: str | None = None
    rows: str = "subjects"
    split: str | None = None
    join: str | None = None
    join_by: str = "id"
    transposed: bool = False
    grid: str | None = None
    ignore: tuple[str, ...] = ()
    censored: str | None = None
    exposure: str | None = None
    join_id: str | None = None
    visit: str | None = None
    clusters: tuple[str, ...] = ()
    time: str | None = None
    by: str | None = None
    describe: tuple[str, ...] = ()
    missing_values: tuple[str, ...] = ()
    status: str | None = None
    range: str | None = None
    own_span: bool = False
    days_before: int | None = None
    event_date: str | None = None
    fitted: "Source | None" = None  # the training file, if the rows are to be predicted

    @property
    def values(self) -> tuple[str, ...]:
        """The column names given with --value, always as a tuple."""
        return (self.value,) if isinstance(self.value, str) else self.value or ()

    @property
    def selection(self) -> dict[str, str]:
        """The flags given that may suit only one file, each by name and as it would be typed."""
        given = {"where": self.where, "join": [self.join], "sheet": [self.sheet]}
        given["missing"] = [] if self.missing == "interpolate" else [self.missing]
        words = {k: [word for v in own if v for word in (f"--{k}", v)] for k, own in given.items()}
        return {name: shlex.join(own) for name, own in words.items() if own}

    @property
    def names(self) -> list[str]:
        """All the columns and patterns that the flags name."""
        names = [self.response, self.id, self.position, self.split, self.images, *self.values]
        names += [*self.covariates, *self.categorical, *self.gate, *self.curves]
        names += [self.censored, self.exposure, self.join_id, self.visit, *self.clusters, self.time]
        names += [self.by, self.status, self.event_date]
        names += [condition.partition("=")[0].strip() for condition in self.where]
        return [name for name in names if name]


class PredictorAccount(TypedDict):
    """A summary of one predictor that was read."""

    name: str
    first_column: str | None  # None for images, as is `grid`
    last_column: str | None
    n_points: int
    shape: list[int]
    grid: list[float] | None  # its two ends


class Account(TypedDict):
    """A summary of what was read from a file."""

    file: str
    n_subjects: int
    n_rows: int  # rows of the data set, each of which is many rows of a long table
    rows_skipped: int
    response: str
    response_range: list[float] | list[str] | None
    predictors: list[PredictorAccount]


class Geometry(TypedDict):
    """What an output image must share with the NIfTI images that were read."""

    affine: list[list[float]]
    shape: list[int]  # on disk
    sform_code: int
    qform_code: int
    unit: str
    qform: NotRequired[list[list[float]]]


@dataclass(frozen=True)
class Source:
    """How the training file was laid out, so that new files can be read like it.

    Attributes
    ----------
    file : the base name of the file.
    response, id, position, value, censored, exposure, visit, clusters, time : column names as in
        the file.
    predictors : a display name for each predictor.
    columns : by predictor, the curve's columns in grid order. Empty for a long table.
    grids : by predictor, the curve's grid.
    covariates : by column, the levels of a categorical covariate, or None for a number.
    by : the one of the covariates that holds the known groups.
    gate, gate_only : the covariates that enter the gate, and those that enter only the gate.
    labels : the two labels of a binary response that are read as 0 and 1, if it has any.
    split : the column of --split in a long table.
    parts : by predictor of a long table, its column of values and its level of --split.
    grid, transposed, encoding, decimal, ignore : the values of the flags with these names.
    missing_values, status, range, own_span, days_before, event_date : likewise.
    selection : the text of any --where, --join, --sheet and --missing, by the flag's name.
    axes : by predictor, the name and unit of its grid, where the file gives them.
    turned : whether its matrix had a column for each subject.
    account : a summary of what was read; None for a fit saved in format 1.
    image_column : the column of NIfTI paths.
    image_shape : the shape of one image.
    nifti : where the images lie, if they were NIfTI files.
    """

    file: str
    response: str
    predictors: tuple[str, ...]
    id: str | None = None
    position: str | None = None
    value: str | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)
    grids: dict[str, list[float]] = field(default_factory=dict)
    covariates: dict[str, list[str] | None] = field(default_factory=dict)
    image_column: str | None = None
    image_shape: list[int] | None = None
    nifti: Geometry | None = None
    gate: tuple[str, ...] = ()
    gate_only: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    split: str | None = None
    parts: dict[str, list[str]] = field(default_factory=dict)
    grid: str | None = None
    account: Account | None = None
    censored: str | None = None
    exposure: str | None = None
    visit: str | None = None
    transposed: bool = False
    encoding: str | None = None
    decimal: str | None = None
    ignore: tuple[str, ...] = ()
    turned: bool = False
    clusters: tuple[str, ...] = ()
    time: str | None = None
    by: str | None = None
    missing_values: tuple[str, ...] = ()
    status: str | None = None
    range: str | None = None
    own_span: bool = False
    days_before: int | None = None
    event_date: str | None = None
    selection: dict[str, str] = field(default_factory=dict)
    axes: dict[str, str] = field(default_factory=dict)

    @property
    def widths(self) -> dict[str, int]:
        """Each curve's number of points, by every name that a matrix of it may have had."""
        stems = {name: own[0].rpartition("_")[0] for name, own in self.columns.items()}
        return {key: len(self.grids[name]) for name in stems for key in (name, stems[name]) if key}


@dataclass(frozen=True)
class Dataset:
    """The subjects of one file.

    Attributes
    ----------
    X : (n, n_points) curves or (n, *shape) images, with NaN at gaps. With several predictors
        this is a dict by name, and so are `grid` and `mask`.
    y : (n,) responses. For new subjects it may hold NaN, or be None.
    grid : (n_points,) ascending positions; None for images.
    mask : which voxels to use; None for curves, or to use them all.
    covariates, gate : float and categorical columns.
    censored, exposure, clusters, time, by : as `FlexibleMixtureRegression.fit` takes them, or None.
    outside : the columns of --describe, or None.
    unused : the labels in each column of a training file that has no role.
    ids : as typed, or the numbers of the data rows, from 1.
    has_ids : whether the ids come from a column.
    visits : the column of --visit, if there is one.
    places : each row's number in the file, with its id, for messages.
    notes : sentences for the user on what was left out or assumed.
    source : the layout of the training file.
    """

    X: np.ndarray | dict[str, np.ndarray]
    y: np.ndarray | None
    grid: np.ndarray | dict[str, np.ndarray | None] | None
    mask: np.ndarray | dict[str, np.ndarray | None] | None
    covariates: pd.DataFrame | None
    ids: list[str]
    notes: list[str]
    source: Source
    gate: pd.DataFrame | None = None
    account: Account | None = None
    censored: np.ndarray | None = None
    exposure: np.ndarray | None = None
    has_ids: bool = False
    visits: list[str] | None = None
    places: list[str] = field(default_factory=list)
    clusters: pd.DataFrame | None = None
    time: pd.Series | None = None
    unused: dict[str, list[str]] = field(default_factory=dict)
    by: pd.Series | None = None
    outside: pd.DataFrame | None = None

    @property
    def details(self) -> Details:
        """What is known of each row, besides its predictors and its response."""
        return Details(self.censored, self.exposure, self.visits, self.clusters, self.time, self.by)

    @property
    def response(self) -> "np.ndarray | pd.Categorical | None":
        """`y` as the estimators take it: with its labels, if it has any."""
        if self.y is None or not self.source.labels:
            return self.y
        return pd.Categorical.from_codes(
            np.nan_to_num(self.y, nan=-1).astype(int), self.source.labels
        )
