"""Names for the shapes in which users pass data and get results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# Curves or images, or a dict of them by name. Grids and masks follow X.
Predictors: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, ArrayLike | pd.DataFrame]
Grids: TypeAlias = ArrayLike | Mapping[str, ArrayLike | None] | None
Masks: TypeAlias = ArrayLike | Mapping[str, ArrayLike | None] | None
Covariates: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, ArrayLike] | None
HeldOut: TypeAlias = (
    tuple[Predictors, ArrayLike]
    | tuple[Predictors, ArrayLike, Covariates]
    | tuple[Predictors, ArrayLike, Covariates, Covariates]
    | tuple[Predictors, ArrayLike, Covariates, Covariates, ArrayLike]
)
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# One value fixes a setting, and several are searched.
Counts: TypeAlias = int | Iterable[int]
Numbers: TypeAlias = float | Iterable[float]

Arrays: TypeAlias = dict[str, np.ndarray]
# An array for each predictor: a dict by name only if X was one.
ByPredictor: TypeAlias = np.ndarray | Arrays
Fold: TypeAlias = tuple[np.ndarray, np.ndarray]

# Matplotlib's, which this package does not import. A canvas is one axes or an array of them.
Axes: TypeAlias = Any
Canvas: TypeAlias = Axes | np.ndarray


class Splitter(Protocol):
    """One of scikit-learn's cross-validation splitters."""

    def split(self, X: np.ndarray, y: np.ndarray, groups: ArrayLike | None) -> Iterator[Fold]: ...


CrossValidation: TypeAlias = int | Splitter | Sequence[Fold]
