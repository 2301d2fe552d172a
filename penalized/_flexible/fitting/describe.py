"""A flexible fit in plain words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penalized._flexible import rules
from penalized._flexible.fitting.differences import NOTABLE_GAP, differing, is_notable
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import GATES, SWITCHES, Feature
from penalized._flexible.model.parts import MEAN
from penalized._flexible.model.terms import largest_experts
from penalized._wording import counted, listed

# What each notable feature is called, with {} for the predictors' noun.
_PHRASES = {
    Feature.GATE_BY_CURVES: "weights that depend on the {}",
    Feature.GATE_BY_COVARIATE: "weights that depend on covariates",
    Feature.SWITCH_BY_COVARIATE: "a relation that changes with the covariates",
    Feature.SWITCH_BY_CURVES: "a relation that changes with the {}",
    Feature.BLEND: "a function that changes with the covariates",
    Feature.CONTRAST: "a function that differs between the known groups",
    Feature.DIRECT: "a direct effect of the gate’s covariates",
    Feature.INTERACTION: "covariates that interact",
    Feature.SUBJECT_SLOPE_BY_COVARIATE: "a covariate’s slope that varies by subject",
    Feature.SUBJECT_SLOPE_BY_CURVES: "an effect of the {} whose size varies by subject",
    Feature.SUBJECT_FAN: "noise that varies with a subject’s level",
    Feature.SUBJECT_SKEW: "subjects’ levels that are not normal",
    Feature.SUBJECT_TAILS: "subjects’ levels that are not normal",
    Feature.BEND: "a bent relation",
    Feature.BEND_IN_CURVES: "a bent relation",
    Feature.BEND_IN_COVARIATE: "a covariate’s effect that bends",
    Feature.FAN: "a spread that fans out",
    Feature.SPREAD_BY_CURVES: "a spread that varies with the {}",
    Feature.SPREAD_BY_COVARIATE: "a spread that varies with a covariate",
    Feature.SLOPE_BY_CURVES: "a slope that varies with the {}",
    Feature.SLOPE_BY_COVARIATE: "a slope that varies with a covariate",
}
_OF_NOISE = {Feature.SHARE, Feature.SPREAD, Feature.SUBJECT_SPREAD}
# A floor or a ceiling is named only if it holds at least this share and number of the responses.
_NOTABLE = 0.05
_FEWEST = 4
# Experts that hold up to this share of the rows, and are no group, are called outliers.
_MOST_OUTLIERS = 0.25
_MOST_IN_BRIEF = 2


class Description(NamedTuple):
    """A fit in words: its groups, its notable features, and any scale of the response."""

    groups: str
    features: tuple[str, ...] = ()
    joint: str = " with "
    scale: str = ""

    @property
    def whole(self) -> str:
        """A phrase such as 'one group with right-skewed errors'."""
        return self._with(self.features)

    @property
    def brief(self) -> str:
        """That phrase, but with the features only counted if there are several."""
        if len(self.features) <= _MOST_IN_BRIEF:
            return self.whole
        return self._with([self.features[0], counted(len(self.features) - 1, "further feature")])

    def _with(self, phrases: Sequence[str]) -> str:
        return self.groups + (self.joint + listed(phrases, 20) if phrases else "") + self.scale


def describe(whole: Candidate, fit: Candidate, groups: np.ndarray, noun: str) -> Description:
    """Return a fit in words. `noun` names the predictors.

    It names the features of `fit`, which are the `supported` ones of `whole`. The words "only" and
    "normal" are used only if `whole` bears them out too.
    """
    response = fit.data.response
    count = int(groups.max()) + 1
    words = "one group" if count == 1 else f"a mixture of {count} groups"
    if not fit.uses_curves:
        words += f" that ignores the {noun}"
        if Feature.PILE_BY_CURVES in fit.features:
            words += " but for its zeros"
    elif count > 1 and (features := differing(fit, groups)) in ({Feature.LEVEL}, {Feature.SLOPE}):
        only = " only" if differing(whole, groups) <= features else ""
        words += f" that differ{only} in {'level' if Feature.LEVEL in features else 'slope'}"
    is_normal = not whole.features.all & {Feature.SKEW, Feature.TAILS}
    phrases = tuple(dict.fromkeys(_phrases(fit, groups, noun, is_normal)))
    scale = ""
    if response.power != 1:
        is_aside = response.has_zeros or fit.data.inputs.sample.censored.any()
        scale = (" (on the {} scale)" if is_aside else " on the {} scale").format(
            response.scale.name
        )
    return Description(words, phrases, " with " if fit.uses_curves else ", with ", scale)


def _phrases(fit: Candidate, groups: np.ndarray, noun: str, is_normal: bool) -> list[str]:
    """Return a phrase for each notable feature of `fit`, and of its response."""
    response = fit.data.response
    sample = fit.data.inputs.sample
    phrases = []
    if response.family != BINARY or groups.max() == 0:
        phrases += response.distribution(fit.at.parts[fit.sizes.argmax(), :, :1]).describe()
    phrases += _spare_experts(fit, groups)
    features = (fit.features.all - GATES - SWITCHES) | features_of_weights(fit, groups)
    phrases += [text.format(noun) for feature, text in _PHRASES.items() if feature in features]
    if response.kind.has_scale:
        if is_normal and not phrases and groups.max() == 0:
            phrases.append("normal errors")
        for name, limit in zip(("floor", "ceiling"), response.limits, strict=True):
            count = np.sum((sample.y == limit) & fit.data.outside_pile)
            if count >= max(_NOTABLE * len(sample), _FEWEST):
                phrases.append(f"a {name} at {limit:g}")
    if censored := int(np.count_nonzero(sample.censored)):
        phrases.append(counted(censored, "censored response"))
    if response.has_zeros:
        phrases.append("a pile of zeros apart")
        sources = {Feature.PILE_BY_CURVES: f"the {noun}", Feature.PILE_BY_COVARIATE: "covariates"}
        if follows := listed(name for feature, name in sources.items() if feature in features):
            phrases[-1] += f" that depends on {follows}"
    return phrases


def features_of_weights(fit: Candidate, groups: np.ndarray) -> set[Feature]:
    """Return features for what the terms in the experts' weights do, whoever asked for them.

    With one group they change its relation. With several they change who is in which, as a gate
    does, and a switch changes a relation too if its own group has unlike experts to switch between.
    """
    features = set()
    for term in fit.terms:
        if term.feature not in GATES | SWITCHES:
            continue
        by_curves = term.column.uses_curves
        if groups.any():
            features.add(Feature.GATE_BY_CURVES if by_curves else Feature.GATE_BY_COVARIATE)
        switches = term.feature in SWITCHES and _are_unlike(fit, groups == groups[term.expert])
        if switches or not groups.any():
            features.add(Feature.SWITCH_BY_CURVES if by_curves else Feature.SWITCH_BY_COVARIATE)
    return features


def _are_unlike(fit: Candidate, experts: np.ndarray) -> bool:
    """Return whether the `experts`, which a mask picks, differ notably in mean or in spread."""
    parts = fit.at.parts[experts]
    noise = np.exp(fit.data.response.distribution(parts).log_noise.mean(axis=1))
    gap = np.ptp(parts[:, MEAN], axis=0).mean()
    return bool(gap > NOTABLE_GAP * noise.mean()) or is_notable(noise.max() / noise.min())


def _spare_experts(fit: Candidate, groups: np.ndarray) -> list[str]:
    """Return a phrase for any experts that are not the largest in their group, as a list.

    It is empty if the fit has a gate or a switch, since the weights then explain those experts.
    """
    spare = [r for r in range(len(groups)) if r not in largest_experts(fit.sizes, groups)]
    if not spare or fit.features.own & (GATES | SWITCHES):
        return []
    share = fit.sizes[spare].sum() / fit.sizes.sum()
    own = {term.feature for term in fit.terms if term.expert in spare}
    if fit.data.subjects.repeated and own <= _OF_NOISE:
        return ["noise that differs between subjects"]
    if share < rules.LEAST_WEIGHT and Feature.LEVEL in own:
        needed = rules.LEAST_WEIGHT
        return [f"a few outliers to one side ({share:.1%}, where a group needs {needed:.0%})"]
    if own <= _OF_NOISE | {Feature.LEVEL}:  # The experts share their relation.
        return ["a few outliers" if share <= _MOST_OUTLIERS else "an irregular shape of the errors"]
    return ["a relation that varies between subjects"]
