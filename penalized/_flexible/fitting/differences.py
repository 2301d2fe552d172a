"""How the groups of a flexible fit differ, in numbers and in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penalized._flexible.fitting.summaries import Summaries
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, WEIGHT
from penalized._flexible.model.terms import largest_experts
from penalized._inference import tails
from penalized._wording import listed

_OF_FUNCTIONS = {Feature.FUNCTION, Feature.FUNCTION_PART}
_OF_COVARIATES = {Feature.COVARIATE, Feature.DIRECT, Feature.INTERACTION, Feature.BEND_IN_COVARIATE}
# Sizes whose ratio is nearer to 1 than this are not said to differ.
_ALIKE = 1.15
# Levels that are closer than this share of the errors' scale are not said to differ.
NOTABLE_GAP = 0.5
# A slope under this share of another's size is too uncertain to be given a ratio or a sign.
_NEGLIGIBLE_SLOPE = 0.1
# Functions differ only in part if their indexes have at least this correlation.
_MOSTLY_SHARED = 0.85


class Gap(NamedTuple):
    """How one group differs from group 0. A number is None where no difference is claimed.

    Levels are compared in the response's units, by the groups' medians for the same subjects. The
    slope and the spread are ratios, on the scale of the fit.
    """

    level: float | None = None  # the mean difference
    is_even: bool = False  # whether that difference is nearly the same for all subjects
    level_ratio: float | None = None  # if instead the ratio is nearly the same for all
    slope: float | None = None
    spread: float | None = None


@dataclass(frozen=True)
class Differences:
    """How a fit's groups differ. With one group, every field is empty."""

    relations: str = ""  # a phrase for how their relations compare
    gaps: tuple[Gap, ...] = ()  # of each group after the first
    scale: str = ""  # the name of the fit's scale, unless that is the response's own

    @classmethod
    def of(cls, whole: Candidate, fit: Candidate, groups: np.ndarray) -> Differences:
        """Return the differences of the `groups` of `fit`, the `supported` part of `whole`."""
        base, *others = largest_experts(fit.sizes, groups)
        if not others:
            return cls()
        features = differing(fit, groups)
        has_slopes = Feature.SLOPE in features and not features & _OF_FUNCTIONS
        has_slopes &= bool(Summaries(fit, groups).monotone.all())
        gaps = tuple(_gap(fit, base, other, has_slopes) for other in others)
        response = fit.data.response
        scale = "" if response.link_power == 1 else response.link_scale.name
        doubtful = differing(whole, groups) - features
        return cls(_compare_relations(fit, features, doubtful, 1 + len(others)), gaps, scale)

    def given(
        self, levels: np.ndarray, slopes: np.ndarray, spreads: np.ndarray, prob: float
    ) -> Differences:
        """Return the differences with a posterior's numbers, from its draws (draws, groups).

        A difference is no longer claimed if its `prob` interval holds zero.
        """

        def is_clear(values: np.ndarray, r: int) -> bool:
            lower, upper = np.quantile(values[:, r] - values[:, 0], tails(prob))
            return bool(lower > 0 or upper < 0)

        def ratio(claimed: float | None, values: np.ndarray, r: int) -> float | None:
            if claimed is None or not is_clear(values, r):
                return None
            return float(values[:, r].mean() / values[:, 0].mean())

        gaps = []
        for r, gap in enumerate(self.gaps, 1):
            level = None
            if gap.level is not None and is_clear(levels, r):
                level = float(np.mean(levels[:, r] - levels[:, 0]))
            ratios = ratio(gap.slope, slopes, r), ratio(gap.spread, spreads, r)
            gaps.append(Gap(level, gap.is_even, ratio(gap.level_ratio, levels, r), *ratios))
        return replace(self, gaps=tuple(gaps))

    @property
    def words(self) -> str:
        """A phrase to follow "they have", which is empty if there is one group."""
        said = []
        for group, gap in enumerate(self.gaps, 1):
            if phrases := self._phrases(gap):
                said.append(f"{listed(phrases)} in group {group}")
        if said and len(self.gaps) > 1:
            said.append("each against group 0")
        return ", ".join([self.relations, *said])

    def _phrases(self, gap: Gap) -> list[str]:
        """Return a phrase for each difference that `gap` claims."""
        levels = [] if gap.level is None else [_level_words(gap, gap.level)]
        remarks = []
        ratios = []
        if gap.slope is not None:
            if abs(gap.slope) > 1 / _NEGLIGIBLE_SLOPE:
                remarks.append("a far steeper slope")
            elif abs(gap.slope) <= _NEGLIGIBLE_SLOPE:
                remarks.append("a slope near zero")
            else:
                opening = "an opposite effect, with " if gap.slope < 0 else ""
                ratios.append(f"{opening}{_round(gap.slope)} times the slope")
        if gap.spread is not None:
            ratios.append(f"{_round(gap.spread)} times the spread")
        if ratios and self.scale:
            levels = [f"{level} in the response’s units" for level in levels]
            ratios = [f"{ratio} (on the {self.scale} scale)" for ratio in ratios]
        return levels + remarks + ratios


def differing(fit: Candidate, groups: np.ndarray) -> set[Feature]:
    """Return the features, but for weights, in which the groups' largest experts differ."""
    leaders = largest_experts(fit.sizes, groups)
    own = {term.feature for term in fit.terms if term.expert in leaders and term.part != WEIGHT}
    if own & _OF_FUNCTIONS:
        indexes = fit.at.parts[leaders, INDEX]
        alike = indexes.any(axis=1).all() and np.corrcoef(indexes).min() > _MOSTLY_SHARED
        own = own - _OF_FUNCTIONS | {Feature.FUNCTION_PART if alike else Feature.FUNCTION}
    return own


def is_notable(ratio: float) -> bool:
    """Return whether two sizes with this `ratio` differ by enough to be worth a mention."""
    return not 1 / _ALIKE < ratio < _ALIKE


def _compare_relations(
    fit: Candidate, features: set[Feature], doubtful: set[Feature], count: int
) -> str:
    """Return words for how the relations of `count` groups differ, given the `features` that do.

    The relations are not called the same if they may differ in `doubtful` features.
    """
    if Feature.FUNCTION in features:
        words = "different functions" if count == 2 else "functions that are not all alike"
    elif Feature.FUNCTION_PART in features:
        words = "functions that differ in part"
    elif Feature.BEND in features:
        shapes = "similar functions" if doubtful & _OF_FUNCTIONS else "functions of the same shape"
        words = f"{shapes} in relations that bend differently"
    elif Feature.SLOPE in features:
        index = "similar indexes" if doubtful & _OF_FUNCTIONS else "a shared index"
        words = f"slopes of their own on {index}"
    elif not fit.uses_curves:
        words = "no effect of the predictors"
    elif doubtful & {*_OF_FUNCTIONS, *_OF_COVARIATES, Feature.BEND, Feature.SLOPE}:
        words = "similar relations"
    else:
        words = "the same function" if features & _OF_COVARIATES else "the same relation"
    if features & _OF_COVARIATES:
        words += ", but different effects of the covariates"
    return words


def _gap(fit: Candidate, base: int, other: int, has_slopes: bool) -> Gap:
    """Return how the level, slope and spread of expert `other` differ notably from `base`'s."""
    response = fit.data.response
    parts = fit.at.parts[[base, other]]
    both = response.distribution(parts)
    noise = 1.0 if response.family == BINARY else np.exp(both.log_noise[1].mean())
    gap = Gap()
    if abs(np.mean(parts[1, MEAN] - parts[0, MEAN])) > NOTABLE_GAP * noise:
        gap = _level_gap(*both.typical(response.in_units))
    first, second = (float(fit.link_slopes(r).mean()) for r in (base, other))
    if has_slopes and first != second and is_notable(slope := second / (first or 1e-300)):
        gap = gap._replace(slope=slope)
    if is_notable(spread := float(np.exp(np.mean(parts[1, SCALE] - parts[0, SCALE])))):
        gap = gap._replace(spread=spread)
    return gap


def _level_gap(base: np.ndarray, other: np.ndarray) -> Gap:
    """Return how far the typical responses `other` (n,) lie above or below `base`."""
    gaps = other - base
    if gaps.std() < 0.05 * abs(gaps.mean()):
        return Gap(float(gaps.mean()), is_even=True)
    ratios = other / np.where(base > 0, base, np.nan)
    if ratios.std() < 0.05 * abs(ratios.mean() - 1):
        return Gap(float(gaps.mean()), level_ratio=float(ratios.mean()))
    return Gap(float(gaps.mean()))


def _level_words(gap: Gap, level: float) -> str:
    words = f"{_round(abs(level))} {'higher' if level > 0 else 'lower'}"
    if gap.is_even:
        return words
    if gap.level_ratio is None:
        return f"{words} on average"
    return f"{_round(gap.level_ratio)} times as high ({words} on average)"


def _round(value: float) -> str:
    """Return two significant digits, without an exponent where that reads well."""
    rounded = float(f"{value:.2g}")
    return (f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e9 else f"{rounded:g}").replace("-", "−")
