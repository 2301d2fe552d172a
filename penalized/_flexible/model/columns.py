"""Columns that can be made from any sample, so that a fit can be applied to new subjects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from penalized._data import Block, Sample
from penalized._flexible.model.likelihood import bend


class ColumnKind(StrEnum):
    """How a column is made from its `numbers` and its sources. Saved fits store these values."""

    ONES = "ones"
    INTEGRAL = "integral"  # of the standardised predictors times the function in `numbers`
    SIZE = "size"  # the norm of the standardised predictors
    COVARIATE = "covariate"  # the sample's covariate at the position in `numbers`
    KNOWN = "known"  # the same, for a covariate that marks a known group
    GATE = "gate"  # the same, among the gate's covariates
    STANDARDISED = "standardised"  # its source, minus the first number and divided by the second
    BEND = "bend"  # the spline `bend` of its source, with the knots in `numbers`
    PRODUCT = "product"  # of its two sources
    SUM = "sum"  # of its sources, weighted by `numbers`
    SUBJECT_MEAN = "subject mean"  # the mean of its source over each subject's rows
    # The time, within the last two numbers, less the first and divided by the second; 0 if unknown.
    TIME = "time"


@dataclass(frozen=True, eq=False)
class Column:
    """A recipe for one column of data, with a value for each row of any sample."""

    kind: ColumnKind
    numbers: np.ndarray = field(default_factory=lambda: np.empty(0))
    sources: tuple[Column, ...] = ()

    @classmethod
    def integral(cls, function: np.ndarray) -> Column:
        return cls(ColumnKind.INTEGRAL, function)

    @classmethod
    def trend(cls, times: np.ndarray) -> Column:
        """Return a straight trend in `times`, which is carried half their span beyond each end."""
        reach = np.ptp(times) / 2
        ends = (times.min() - reach, times.max() + reach)
        return cls(ColumnKind.TIME, np.array([times.mean(), times.std(), *ends]))

    def at_times(self, times: np.ndarray | None) -> np.ndarray:
        """Return the values of a `trend` at these `times`."""
        assert times is not None
        centre, spread, first, last = self.numbers
        return np.nan_to_num((np.clip(times, first, last) - centre) / spread)

    @property
    def uses_curves(self) -> bool:
        is_of_curves = self.kind in (ColumnKind.INTEGRAL, ColumnKind.SIZE)
        return is_of_curves or any(one.uses_curves for one in self.sources)

    @property
    def uses_gate(self) -> bool:
        return self.kind is ColumnKind.GATE or any(one.uses_gate for one in self.sources)

    @property
    def uses_known(self) -> bool:
        return self.kind is ColumnKind.KNOWN or any(one.uses_known for one in self.sources)

    @property
    def position(self) -> int:
        """The place among the sample's covariates of a column that is one, standardised or not."""
        return self.sources[0].position if self.sources else int(self.numbers[0])

    def __mul__(self, other: Column) -> Column:
        return Column(ColumnKind.PRODUCT, sources=(self, other))


ONES = Column(ColumnKind.ONES)
ZEROS = Column(ColumnKind.SUM, np.zeros(1), (ONES,))


class Inputs:
    """The values of columns in one sample, each computed once and kept as a row of `matrix`.

    `signals` (n, points) holds the standardised predictors, flattened and side by side.
    """

    def __init__(self, blocks: Mapping[str, Block], sample: Sample) -> None:
        self.sample = sample
        self.n = len(sample)
        self.log_exposures = np.log(sample.exposure)
        parts = [block.standardise(sample.predictors[name]) for name, block in blocks.items()]
        flat = [part.reshape(self.n, -1) for part in parts]
        self.signals = flat[0] if len(flat) == 1 else np.hstack([np.empty((self.n, 0)), *flat])
        self.matrix = np.empty((64, self.n))
        self._rows: dict[Column, int] = {}

    def like(self, sample: Sample) -> Inputs:
        """Return new inputs for a `sample` with the same predictors, reusing `signals`."""
        inputs = Inputs({}, sample)
        inputs.signals = self.signals
        return inputs

    def row_of(self, column: Column) -> int:
        """Return the row of `matrix` that holds `column`. `matrix` may become a new array."""
        if (row := self._rows.get(column)) is None:
            values = self._make(column)
            row = len(self._rows)
            if row == len(self.matrix):
                self.matrix = np.vstack([self.matrix, np.empty_like(self.matrix)])
            self.matrix[row] = values
            self._rows[column] = row
        return row

    def __getitem__(self, column: Column) -> np.ndarray:
        row = self.row_of(column)
        return self.matrix[row]

    def standardised(self, column: Column) -> Column:
        """Return `column`, shifted and scaled to mean 0 and variance 1 in this sample."""
        values = self[column]
        # Rounding gives equal values a mean that differs from them, and a tiny deviation.
        moments = np.array([values.mean(), values.std()] if np.ptp(values) else [values[0], 1.0])
        return Column(ColumnKind.STANDARDISED, moments, (column,))

    def _make(self, column: Column) -> np.ndarray | float:
        """Return the values of `column` in this sample, (n,), or a number if it is constant."""
        sample = self.sample
        numbers = column.numbers
        sources = [self[c] for c in column.sources]
        match column.kind:
            case ColumnKind.ONES:
                return 1.0
            case ColumnKind.INTEGRAL:
                return self.signals @ numbers
            case ColumnKind.SIZE:
                return np.sqrt(np.einsum("ij,ij->i", self.signals, self.signals))
            case ColumnKind.COVARIATE | ColumnKind.KNOWN:
                return sample.covariates[:, int(numbers[0])]
            case ColumnKind.GATE:
                return sample.gate[:, int(numbers[0])]
            case ColumnKind.STANDARDISED:
                return (sources[0] - numbers[0]) / numbers[1]
            case ColumnKind.BEND:
                return bend(sources[0], *numbers)[0]
            case ColumnKind.PRODUCT:
                return sources[0] * sources[1]
            case ColumnKind.SUM:
                return numbers @ np.array(sources)
            case ColumnKind.SUBJECT_MEAN:
                return sample.subjects.spread(sample.subjects.mean(sources[0]))
            case ColumnKind.TIME:
                return column.at_times(sample.levels.time)
