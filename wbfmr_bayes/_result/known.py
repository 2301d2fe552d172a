"""The functions of known groups and their contrasts, as the tables and figures take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from penalized._data import Layout
from penalized._flexible.verdict import KnownGroups
from penalized._inference import REGION_COLUMNS, difference_label
from wbfmr_bayes._result.methods import Ends, Function, function_columns


class LevelFunction(NamedTuple):
    """One level's function of one predictor, or one contrast."""

    predictor: str
    label: str
    level: int  # counted from the reference
    function: Function
    region_sign: np.ndarray | None


@dataclass(frozen=True, eq=False)
class KnownAnswers:
    """What a result says of the `groups` of `by`, with bands and regions at `prob`."""

    groups: KnownGroups
    layout: Layout
    prob: float
    has_regions: bool

    @property
    def labels(self) -> list[str]:
        assert self.layout.known
        return self.layout.known.labels

    @property
    def differs(self) -> bool:
        """Whether the test finds, at the level 1 − `prob`, that the curves' effect differs."""
        return self.groups.p_value <= 1 - self.prob + 1e-12

    @cached_property
    def regions(self) -> pd.DataFrame:
        if not self.has_regions:
            return pd.DataFrame(columns=REGION_COLUMNS)
        return self.groups.regions(self.prob)

    @cached_property
    def levels(self) -> list[LevelFunction]:
        """Each level's functions."""
        return self._shown(is_contrast=False)

    @cached_property
    def contrasts(self) -> list[LevelFunction]:
        """Each later level's functions minus the reference's."""
        return self._shown(is_contrast=True)

    @property
    def table(self) -> pd.DataFrame:
        """All those functions and their bands, with a row for each grid point."""
        frames = []
        for predictor, label, _, function, _ in (*self.levels, *self.contrasts):
            columns = function_columns(self.layout.domains[predictor], function)
            frames.append(pd.DataFrame({"predictor": predictor, "group": label, **columns}))
        return pd.concat(frames, ignore_index=True)

    def _shown(self, is_contrast: bool) -> list[LevelFunction]:
        groups = self.groups
        by_name = self.layout.by_name
        band = groups.contrast_band if is_contrast else groups.band
        bands = [band(self.prob, kind) for kind in ("pointwise", "simultaneous") if groups.draws]
        estimates = by_name(groups.contrasts if is_contrast else groups.coef_functions)
        shown = []
        for row, level in enumerate(range(is_contrast, len(self.labels))):
            label = self.labels[level]
            signs = {}
            if groups.draws and self.has_regions:
                maps = groups.draws.region_map(self.prob, (level, 0) if is_contrast else None)
                signs = {k: v[0 if is_contrast else level] for k, v in by_name(maps).items()}
            if is_contrast:
                label = difference_label(label, self.labels[0])
            for name, values in estimates.items():
                function = Function(values[row], None, None, None)
                if bands:
                    pointwise, whole = (
                        Ends(by_name(one.lower)[name][row], by_name(one.upper)[name][row])
                        for one in bands
                    )
                    function = Function(values[row], pointwise, whole, whole.sign)
                shown.append(LevelFunction(name, label, level, function, signs.get(name)))
        return shown
