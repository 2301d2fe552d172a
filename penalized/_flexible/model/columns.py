"""Columns that can be made from any sample, so that a fit can be applied to new subjects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from penalized._data.block import Block
from penalized._data.sample import Sample
from penalized._flexible.model.likelihood import bend


@dataclass(frozen=True, eq=False)
class Column:
    """A recipe for one column of data, with a value for each row of any sample.

    Saved fits store these recipes, so the name and meaning of a kind must never change.

    | `kind` | The column | `numbers` |
    |---|---|---|
    | "ones" | 1 | |
    | "integral" | The integral of the standardised predictors times a function | The function |
    | "size" | The norm of the standardised predictors | |
    | "covariate", "gate" | One of the sample's covariates, or of its gate's | Its position |
    | "standardised" | Its source, minus a mean and divided by a scale | The mean and scale |
    | "bend" | The spline `bend` of its source | The knots |
    | "product" | The product of its two sources | |
    | "sum" | A weighted sum of its sources | The weights |
    | "subject mean" | The mean of its source over each subject's rows | |
    """

    kind: str
    numbers: np.ndarray = field(default_factory=lambda: np.empty(0))
    sources: tuple[Column, ...] = ()

    @property
    def uses_curves(self) -> bool:
        return self.kind in ("integral", "size") or any(one.uses_curves for one in self.sources)

    def __mul__(self, other: Column) -> Column:
        return Column("product", sources=(self, other))


ONES = Column("ones")


class Inputs:
    """The values of columns in one sample, each computed once and kept as a row of `matrix`.

    `signals` (n, points) holds the standardised predictors, flattened and side by side.
    """

    def __init__(self, blocks: Mapping[str, Block], sample: Sample) -> None:
        self.sample, self.n, self.log_exposures = sample, len(sample), np.log(sample.exposure)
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
            values, row = self._make(column), len(self._rows)
            if row == len(self.matrix):
                self.matrix = np.vstack([self.matrix, np.empty_like(self.matrix)])
            self.matrix[row], self._rows[column] = values, row
        return row

    def __getitem__(self, column: Column) -> np.ndarray:
        row = self.row_of(column)
        return self.matrix[row]

    def standardised(self, column: Column) -> Column:
        """Return `column`, shifted and scaled to mean 0 and variance 1 in this sample."""
        values = self[column]
        return Column("standardised", np.array([values.mean(), values.std() or 1.0]), (column,))

    def _make(self, column: Column) -> np.ndarray | float:
        """Return the values of `column` in this sample, (n,), or a number if it is constant."""
        sample, numbers, sources = self.sample, column.numbers, [self[c] for c in column.sources]
        match column.kind:
            case "ones":
                return 1.0
            case "integral":
                return self.signals @ numbers
            case "size":
                return np.sqrt(np.einsum("ij,ij->i", self.signals, self.signals))
            case "covariate":
                return sample.covariates[:, int(numbers[0])]
            case "gate":
                return sample.gate[:, int(numbers[0])]
            case "standardised":
                return (sources[0] - numbers[0]) / numbers[1]
            case "bend":
                return bend(sources[0], *numbers)[0]
            case "product":
                return sources[0] * sources[1]
            case "sum":
                return numbers @ np.array(sources)
            case "subject mean":
                return sample.subjects.spread(sample.subjects.mean(sources[0]))
        raise ValueError(f"There is no column of the kind {column.kind!r}.")
