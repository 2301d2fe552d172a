"""Known groups, such as the arms of a trial, each of which may have its own function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penalized._checks import check_choice
from penalized._data.levels import as_key, columns_of
from penalized._errors import InputError
from penalized._wording import counted, listed, name_rows, quoted

# A level needs this many subjects, so that every fold of a cross-validation has a few to fit.
FEWEST_IN_LEVEL = 10
# A level with one of these names is the reference, unless the user names another.
_CONTROLS = {
    *("placebo", "control", "controls", "ctrl", "sham", "vehicle", "untreated", "none", "no"),
    *("usual care", "standard", "healthy", "hc"),
}


@dataclass(frozen=True)
class KnownLevels:
    """The name of the column `by`, and its levels with the reference first.

    `better` is "higher" or "lower" if the user has said that the levels are treatments.
    """

    name: str
    levels: tuple[str, ...]
    better: str | None = None

    @classmethod
    def learn(cls, by: Any, reference: object, better: str | None, n: int) -> KnownLevels | None:
        """Return the levels of the `n` training rows, or None if `by` is None."""
        if by is None:
            if reference is not None or better is not None:
                raise InputError("reference and better describe the levels of by, so give by too.")
            return None
        if better is not None:
            check_choice("better", better, ("higher", "lower"))
        name, column = _column(by, n)
        present = column.astype("category").cat.remove_unused_categories()
        levels = list(dict.fromkeys(map(as_key, present.cat.categories)))
        if len(levels) < 2:
            raise InputError(f"Every row has {quoted(levels[0])} for {name}. It needs two levels.")
        first = next((level for level in levels if level.casefold() in _CONTROLS), levels[0])
        if reference is not None and (first := as_key(reference)) not in levels:
            known = listed(map(quoted, levels))
            raise InputError(f"The reference {quoted(first)} is no level of {name}: {known}.")
        return cls(name, (first, *(level for level in levels if level != first)), better)

    @property
    def labels(self) -> list[str]:
        """The levels as tables show them. A number gets the name too, to tell it from a group's."""
        return [f"{self.name} {one}" if one.isdigit() else one for one in self.levels]

    @property
    def direction(self) -> int:
        """−1 if a lower response is better, and otherwise 1."""
        return -1 if self.better == "lower" else 1

    def encode(self, by: Any, n: int) -> np.ndarray:
        """Return an indicator (n, levels − 1) of each level after the reference."""
        labels = np.array([as_key(one) for one in _column(by, n)[1]], object)
        if (is_new := ~np.isin(labels, self.levels)).any():
            raise InputError(
                f"{self.name} is {quoted(labels[is_new][0])} in {name_rows(is_new)}, a level that "
                f"the fit has not seen. It knows {listed(map(quoted, self.levels))}."
            )
        return (labels[:, None] == np.array(self.levels[1:], object)).astype(float)

    def check_sizes(self, sizes: np.ndarray) -> None:
        """Raise `InputError` if any level has too few subjects, given each one's number."""
        small = [
            f"{quoted(level)} has {counted(size, 'subject')}"
            for level, size in zip(self.levels, sizes.tolist(), strict=True)
            if size < FEWEST_IN_LEVEL
        ]
        if small:
            raise InputError(
                f"Each level of {self.name} needs at least {FEWEST_IN_LEVEL} subjects for a "
                f"function of its own, but {listed(small, 3)}. Merge such levels or leave them "
                "out, or give the column as a covariate."
            )


def _column(by: Any, n: int) -> tuple[str, pd.Series]:
    """Return the name and the values of `by`, which must be one column with no gaps."""
    columns = columns_of("by", "known group", by, n)
    if len(columns) != 1:
        raise InputError(f"by must be one column, not {len(columns)}. Join their labels into one.")
    return next(iter(columns.items()))
