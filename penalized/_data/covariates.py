"""The coding of covariates as columns: numbers as they are, and categories as dummy variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penalized._errors import InputError
from penalized._types import Covariates
from penalized._wording import listed, name_rows

_RARE = 4
GATE = "gate covariate"
_ROUTING = (
    " In scikit-learn's searches and pipelines, they reach `score` and `predict` only after "
    "sklearn.set_config(enable_metadata_routing=True). Even then, a named scorer and "
    "cross_val_predict pass on nothing but X: for those, use MixtureRegressor or "
    "MixtureClassifier."
)


@dataclass(frozen=True)
class CovariateCoding:
    """Each covariate's name, with its levels if it is categorical."""

    levels: dict[str, list[str] | None]
    noun: str = "covariate"  # for messages

    @classmethod
    def learn(cls, covariates: Covariates, noun: str = "covariate") -> CovariateCoding:
        """Return the coding of the training `covariates`, refusing dates and constants."""
        levels: dict[str, list[str] | None] = {}
        for name, column in _as_frame(covariates).items():
            if pd.api.types.is_numeric_dtype(column):
                levels[name] = None
            elif column.dtype.kind in "mM":
                raise InputError(f"The {noun} {name!r} holds dates or times; give a number.")
            else:
                present = column.astype("category").cat.remove_unused_categories()
                levels[name] = [str(level) for level in present.cat.categories]
            if column.nunique() == 1:
                raise InputError(f"The {noun} {name!r} is constant; leave it out.")
        return cls(levels, noun)

    @property
    def names(self) -> list[str]:
        """The columns' names, such as 'age' and 'sex[male]'."""
        return [
            column
            for name, levels in self.levels.items()
            for column in ([name] if levels is None else [f"{name}[{v}]" for v in levels[1:]])
        ]

    def encode(self, covariates: Covariates, n: int) -> np.ndarray:
        """Return the (n, q) matrix of `covariates`, with each first level as the reference.

        The columns of a DataFrame or dict are found by name, and those of an array by position.
        """
        if covariates is None and self.levels:
            used = ", ".join(self.levels)
            raise InputError(f"The fit used {self.noun}s ({used}); pass them too.{_ROUTING}")
        if covariates is None:
            return np.empty((n, 0))
        if not self.levels:
            raise InputError(f"{self.noun.capitalize()}s were given, but the fit used none.")
        frame = _as_frame(covariates)
        if not isinstance(covariates, pd.DataFrame | dict):
            if frame.shape[1] != len(self.levels):
                raise InputError(
                    f"The fit used {len(self.levels)} {self.noun}s, not {frame.shape[1]}."
                )
            frame.columns = list(self.levels)
        if len(frame) != n:
            raise InputError(f"The {self.noun}s have {len(frame)} rows, but X has {n}.")
        return np.hstack([self._encode(frame, name) for name in self.levels])

    def describe_rare(self, matrix: np.ndarray, responsibilities: np.ndarray) -> list[str]:
        """Return a warning for each covariate with a level that is rare in some component.

        `matrix` (n, q) holds the encoded covariates, and `responsibilities` (n, C) has the same
        rows.
        """
        advice = "Its effects there, and their intervals, mean little: merge or drop rare levels."
        if self.noun == GATE:
            advice = (
                "The size of its odds ratios, and their intervals, then come largely from the "
                "penalty: report only their direction."
            )
        notes = []
        start = 0
        for name, levels in self.levels.items():
            block = matrix[:, start : start + (1 if levels is None else len(levels) - 1)]
            start += block.shape[1]
            if levels is None:
                values, coded = np.unique(block, return_inverse=True)
                if len(values) != 2:  # A number with just two values acts as a category.
                    continue
                levels = [f"{value:g}" for value in values]
                block = coded.reshape(-1, 1)
            sizes = np.column_stack([1 - block.sum(axis=1), block]).T @ responsibilities
            rare = [f"{levels[k]!r} in component {r}" for k, r in np.argwhere(sizes < _RARE)]
            if rare:
                notes.append(
                    f"The {self.noun} {name!r} has fewer than {_RARE} subjects with "
                    f"{listed(rare, 4)}. {advice}"
                )
        return notes

    def check_identified(self, matrix: np.ndarray) -> None:
        """Refuse a `matrix` whose columns are collinear, or too many for its rows."""
        if matrix.shape[1] > len(matrix) / 2 - 2:
            raise InputError(
                f"The {self.noun}s make {matrix.shape[1]} columns, too many for {len(matrix)} "
                "subjects. Is one of them an identifier?"
            )
        centred = matrix - matrix.mean(axis=0)
        unit = centred / np.linalg.norm(centred, axis=0)
        # Without pivoting, R's diagonal is what each column adds to those before it.
        for column in np.flatnonzero(np.abs(np.diag(np.linalg.qr(unit, mode="r"))) < 1e-6):
            parts = np.linalg.lstsq(unit[:, :column], unit[:, column])[0]
            others = ", ".join(repr(self.names[j]) for j in np.flatnonzero(np.abs(parts) > 1e-4))
            raise InputError(
                f"The {self.noun} {self.names[column]!r} is collinear with {others}; leave one out."
            )

    def _encode(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        """Return one covariate's checked columns: its values, or a dummy for each later level."""
        covariate = f"The {self.noun} {name!r}"
        levels = self.levels[name]
        if name not in frame:
            raise InputError(f"{covariate} is not among those given.")
        column = frame[name]
        if column.isna().any():
            raise InputError(f"{covariate} is missing (NaN) in {name_rows(column.isna())}.")
        if levels is None:
            values = pd.to_numeric(column, errors="coerce").to_numpy(float)
            if not np.isfinite(values).all():
                rows = name_rows(~np.isfinite(values))
                raise InputError(f"{covariate} is not a finite number in {rows}.")
            return values[:, None]
        text = column.astype(str).to_numpy(object)
        if unseen := sorted(set(text) - set(levels)):
            raise InputError(
                f"{covariate} has the level {unseen[0]!r}, which the fit has not seen; "
                f"it knows {', '.join(map(repr, levels))}."
            )
        return (text[:, None] == np.array(levels[1:], object)).astype(float)


def _as_frame(covariates: Covariates) -> pd.DataFrame:
    """Return `covariates` as a DataFrame whose columns have distinct strings for names."""
    try:
        frame = pd.DataFrame(covariates).infer_objects()
    except ValueError as error:
        raise InputError(f"covariates must be a table with a row per subject: {error}") from None
    frame.columns = [name if isinstance(name, str) else f"x{name}" for name in frame.columns]
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"Two covariates are called {repeated[0]!r}.")
    return frame
