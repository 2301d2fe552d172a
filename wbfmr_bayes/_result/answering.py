"""The model from which a result answers the report's four questions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np
import pandas as pd

from penalized._data import Sample
from penalized._flexible.fitting import Differences, Summaries
from penalized._flexible.model import INDEX, Feature, Features, Response, values_of
from penalized._flexible.verdict import BestFit
from penalized._inference import BEST, REGION_COLUMNS, Draws, joined_regions, packed_functions
from penalized._types import Arrays
from wbfmr_bayes._result.group_draws import level_draws, slope_draws
from wbfmr_bayes._result.methods import Method


@dataclass(frozen=True, eq=False)
class BestEstimates:
    """The best model's point estimates, in the form that a `Method` takes."""

    best: BestFit
    sample: Sample

    @cached_property
    def summaries(self) -> Summaries:
        return Summaries(self.best.fit.evaluate(self.sample), self.best.fit.groups)

    @property
    def functions(self) -> Arrays:
        return self.best.fit.functions

    @property
    def gate_functions(self) -> Arrays:
        return {}

    @cached_property
    def scalars(self) -> Arrays:
        level = self.best.fit.level
        of_level = level.prior.parameters if level else np.empty(0)
        draws = self.summaries.scalars(*self._as_one_draw, of_level[None])
        return {name: values[0] for name, values in draws.items()}

    @cached_property
    def links(self) -> np.ndarray:
        """Each group's median response along its index, with shape (groups, places)."""
        return self.summaries.links(*self._as_one_draw)[0]

    @property
    def responsibilities(self) -> np.ndarray:
        return self.best.fit.responsibilities

    @property
    def _as_one_draw(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted parameters as a single draw, since `Summaries` takes arrays of draws."""
        return values_of(self.summaries.fit.terms)[None], self.summaries.fit.at.parts[None]


@dataclass(frozen=True, eq=False)
class Answering:
    """The best model, with its groups and regions: all that the report's answers are made of."""

    method: Method  # its functions, with any bands that can be trusted
    estimates: BestEstimates
    n_supported: int  # the verdict's number of groups

    noun: ClassVar[str] = "group"
    # Its row in the table of held-out errors, and the column with the others' gains over it.
    row: ClassVar[str] = BEST
    gain_column: ClassVar[str] = "gain_on_best"

    @property
    def response(self) -> Response:
        return self.estimates.best.fit.response

    @property
    def features(self) -> Features:
        return self.estimates.best.fit.features

    @property
    def blend_weight(self) -> float:
        """The model's weight in a prediction, of which a linear lasso has the rest."""
        return self.estimates.best.predictor.blend.weight

    @property
    def responsibilities(self) -> np.ndarray:
        """The memberships (subjects, groups): the posterior's, or without one the point fit's."""
        return (self.method.posterior or self.estimates).responsibilities

    @cached_property
    def classification(self) -> pd.DataFrame:
        """The mean probability of each group, among the subjects who are assigned to each."""
        groups = pd.RangeIndex(self.count, name="group")
        table = pd.DataFrame(self.responsibilities, columns=groups).groupby(self.labels).mean()
        return table.reindex(groups.rename("assigned"))

    @cached_property
    def differences(self) -> Differences:
        """How the groups differ, with the numbers of the posterior if there is one."""
        claimed = self.estimates.best.fit.differences
        if not (claimed.gaps and (posterior := self.method.posterior)):
            return claimed
        levels = level_draws(posterior, self.estimates.sample)
        slopes = slope_draws(posterior, self.estimates.sample)
        return claimed.given(levels, slopes, posterior.draws.sigmas, self.method.prob)

    @property
    def reversed_shares(self) -> np.ndarray:
        """The share of each group's rows in which the effect runs against its usual direction."""
        return self.estimates.summaries.reversed_shares

    @property
    def gate_predictors(self) -> tuple[list[str], bool]:
        """The names of the covariates that the weights depend on, and whether the curves too."""
        every = self.method.layout.gate_coding.names
        used = np.any(self.estimates.scalars.get("gate_coef", np.empty((1, 0))), axis=0)
        names = [name for name, is_used in zip(every, used, strict=True) if is_used]
        by_covariate = {Feature.GATE_BY_COVARIATE, Feature.SWITCH_BY_COVARIATE}
        if not names and self.features.own & by_covariate:
            names = ["the covariates"]
        return names, bool(self.features.own & {Feature.GATE_BY_CURVES, Feature.SWITCH_BY_CURVES})

    def group_means(self, sample: Sample) -> np.ndarray:
        return self.estimates.best.fit.group_means(sample)

    @property
    def labels(self) -> np.ndarray:
        return self.responsibilities.argmax(axis=1)

    @property
    def count(self) -> int:
        return int(self.responsibilities.shape[1])

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.count)

    @property
    def matches_verdict(self) -> bool:
        """Whether this model has the number of groups that the verdict gives."""
        return self.count == self.n_supported

    @property
    def monotone(self) -> np.ndarray:
        """For each group, whether the relation is monotone.

        Only then is the sign of the group's function the direction of an effect.
        """
        return self.estimates.best.fit.monotone

    @property
    def point_functions(self) -> Arrays:
        """The functions of the point fit, which are equal where the search found no difference."""
        return self.estimates.functions

    @cached_property
    def shares_function(self) -> bool:
        """Whether there are several groups, and the search found one function for them all."""
        return self.count > 1 and all(self._are_equal(0, r) for r in range(1, self.count))

    @property
    def n_functions(self) -> int:
        """The number of functions to report for each predictor."""
        return 1 if self.shares_function else self.count

    @property
    def shares_shape(self) -> bool:
        """Whether the groups have one index, so that their functions can differ only in size."""
        has_own = any(feature.part == INDEX for feature in self.features.own)
        is_shared = Feature.FUNCTION in self.features.shared and not has_own
        return is_shared and not self.estimates.best.is_papers_model

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of groups whose functions differ and can be compared.

        Both relations must be monotone, or the functions are not in the same units.
        """
        pairs = combinations(np.flatnonzero(self.monotone).tolist(), 2)
        return [pair for pair in pairs if not self._are_equal(*pair)]

    @property
    def region_draws(self) -> Draws | None:
        return self.method.region_draws

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The table of regions, for each group's function and for each difference in `pairs`."""
        if self.region_draws is None:
            return pd.DataFrame(columns=REGION_COLUMNS)
        found = (self.region_draws.regions(self.method.prob, pair) for pair in (None, *self.pairs))
        return joined_regions(found)

    @cached_property
    def whole_signs(self) -> list[tuple[str, int, int, float]]:
        """For each function that has no region, the likely sign of its mean over the whole grid.

        Each entry has the predictor, the group, the sign and its probability. A function that may
        well be zero has no entry, since neither sign is then more likely than not.
        """
        found = []
        layout = self.method.layout
        named = set(zip(self.regions.predictor, self.regions.component, strict=True))
        functions = packed_functions(self.region_draws) if self.region_draws else {}
        for name, draws in functions.items():
            weights = layout.domains[name].weights
            for r, means in enumerate(np.tensordot(draws, weights, weights.ndim).T):
                if (name, r) in named:
                    continue
                for sign in (1, -1):
                    if (share := float(np.mean(sign * means > 0))) > 0.5:
                        found.append((name, r, sign, share))
        return found

    def _are_equal(self, r: int, s: int) -> bool:
        """Return whether groups `r` and `s` have the same functions, and these are not all zero."""
        each = [values[[r, s]] for values in self.point_functions.values()]
        size = max(np.abs(pair).max() for pair in each)
        return size > 0 and all(np.abs(pair[0] - pair[1]).max() <= 1e-5 * size for pair in each)
