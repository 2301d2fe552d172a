"""A flexible fit in plain words."""

import numpy as np

from penalized._flexible import rules
from penalized._flexible.fitting.summaries import Summaries
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import GATES, SWITCHES, Feature
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, WEIGHT
from penalized._flexible.model.terms import largest_experts
from penalized._wording import counted, listed

# What each notable feature is called, with {} for the predictors' noun.
_PHRASES = {
    Feature.GATE_BY_CURVES: "weights that depend on the {}",
    Feature.GATE_BY_COVARIATE: "weights that depend on covariates",
    Feature.SWITCH_BY_COVARIATE: "a relation that changes with the covariates",
    Feature.SWITCH_BY_CURVES: "a relation that changes with the {}",
    Feature.BLEND: "a function that changes with the covariates",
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
_OF_FUNCTIONS = {Feature.FUNCTION, Feature.FUNCTION_PART}
_OF_COVARIATES = {Feature.COVARIATE, Feature.DIRECT, Feature.INTERACTION, Feature.BEND_IN_COVARIATE}
_OF_NOISE = {Feature.SHARE, Feature.SPREAD, Feature.SUBJECT_SPREAD}
# A floor or a ceiling is named only if it holds at least this share and number of the responses.
_NOTABLE = 0.05
_FEWEST = 4
# Experts that hold up to this share of the rows, and are no group, are called outliers.
_MOST_OUTLIERS = 0.25
# Sizes whose ratio is nearer to 1 than this are not said to differ.
_ALIKE = 1.15
# Levels that are closer than this share of the errors' scale are not said to differ.
_NOTABLE_GAP = 0.5
# A slope under this share of another's size is too uncertain to be given a ratio or a sign.
_NEGLIGIBLE_SLOPE = 0.1
# Functions differ only in part if their indexes have at least this correlation.
_MOSTLY_SHARED = 0.85


def describe(fit: Candidate, groups: np.ndarray, noun: str) -> str:
    """Return a phrase such as 'one group with right-skewed errors'. `noun` names the predictors."""
    response = fit.data.response
    count = int(groups.max()) + 1
    words = "one group" if count == 1 else f"a mixture of {count} groups"
    if not fit.uses_curves:
        words += f" that ignores the {noun}"
        if Feature.PILE_BY_CURVES in fit.features:
            words += " but for its zeros"
    elif count > 1 and _differing(fit, groups) == {Feature.LEVEL}:
        words += " that differ only in level"
    elif count > 1 and _differing(fit, groups) == {Feature.SLOPE}:
        words += " that differ only in slope"
    if phrases := _phrases(fit, groups, noun):
        words += f"{' ' if fit.uses_curves else ', '}with {listed(dict.fromkeys(phrases), 20)}"
    if response.power == 1:
        return words
    if response.has_zeros or fit.data.inputs.sample.censored.any():
        return f"{words} (on the {response.scale.name} scale)"
    return f"{words} on the {response.scale.name} scale"


def _phrases(fit: Candidate, groups: np.ndarray, noun: str) -> list[str]:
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
        if not phrases and groups.max() == 0:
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


def describe_differences(fit: Candidate, groups: np.ndarray) -> str:
    """Return words for how each group differs from group 0, or "" if there is one group."""
    base, *others = largest_experts(fit.sizes, groups)
    if not others:
        return ""
    differing = _differing(fit, groups)
    has_slopes = Feature.SLOPE in differing and not differing & _OF_FUNCTIONS
    has_slopes &= bool(Summaries(fit, groups).monotone.all())
    said = []
    for group, expert in enumerate(others, 1):
        if gaps := _compare_experts(fit, base, expert, has_slopes):
            said.append(f"{listed(gaps)} in group {group}")
    if said and len(others) > 1:
        said.append("each against group 0")
    return ", ".join([_compare_relations(fit, differing, 1 + len(others)), *said])


def _compare_relations(fit: Candidate, differing: set[Feature], count: int) -> str:
    """Return words for how the relations of `count` groups differ."""
    if Feature.FUNCTION in differing:
        words = "different functions" if count == 2 else "functions that are not all alike"
    elif Feature.FUNCTION_PART in differing:
        words = "functions that differ in part"
    elif Feature.BEND in differing:
        words = "functions of the same shape in relations that bend differently"
    elif Feature.SLOPE in differing:
        words = "slopes of their own on a shared index"
    elif not fit.uses_curves:
        words = "no effect of the predictors"
    else:
        words = "the same function" if differing & _OF_COVARIATES else "the same relation"
    if differing & _OF_COVARIATES:
        words += ", but different effects of the covariates"
    return words


def _compare_experts(fit: Candidate, base: int, other: int, has_slopes: bool) -> list[str]:
    """Return phrases for how the level, slope and spread of expert `other` differ from `base`'s.

    Levels are compared in the response's units, by the experts' medians for the same subjects,
    averaged over the subjects. Ratios are on the scale of the fit.
    """
    response = fit.data.response
    parts = fit.at.parts[[base, other]]
    both = response.distribution(parts)
    noise = 1.0 if response.family == BINARY else np.exp(both.log_noise[1].mean())
    levels = []
    if abs(np.mean(parts[1, MEAN] - parts[0, MEAN])) > _NOTABLE_GAP * noise:
        levels.append(_compare_levels(*both.typical(response.in_units)))
    remarks, ratios = _compare_slopes(fit, base, other) if has_slopes else ([], [])
    if _differs(spread := np.exp(np.mean(parts[1, SCALE] - parts[0, SCALE]))):
        ratios.append(f"{_round(spread)} times the spread")
    if ratios and response.link_power != 1:
        levels = [f"{level} in the response’s units" for level in levels]
        ratios = [f"{ratio} (on the {response.link_scale.name} scale)" for ratio in ratios]
    return levels + remarks + ratios


def _differing(fit: Candidate, groups: np.ndarray) -> set[Feature]:
    """Return the features, but for weights, in which the groups' largest experts differ."""
    leaders = largest_experts(fit.sizes, groups)
    own = {term.feature for term in fit.terms if term.expert in leaders and term.part != WEIGHT}
    if own & _OF_FUNCTIONS:
        indexes = fit.at.parts[leaders, INDEX]
        alike = indexes.any(axis=1).all() and np.corrcoef(indexes).min() > _MOSTLY_SHARED
        own = own - _OF_FUNCTIONS | {Feature.FUNCTION_PART if alike else Feature.FUNCTION}
    return own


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
    return bool(gap > _NOTABLE_GAP * noise.mean()) or _differs(noise.max() / noise.min())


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
    if share <= _MOST_OUTLIERS and own <= _OF_NOISE | {Feature.LEVEL}:
        return ["a few outliers"]
    return ["a relation that varies between subjects without dividing them"]


def _compare_levels(base: np.ndarray, other: np.ndarray) -> str:
    """Return words for how far the typical responses `other` lie above or below `base`."""
    gaps = other - base
    words = f"{_round(abs(gaps.mean()))} {'higher' if gaps.mean() > 0 else 'lower'}"
    if gaps.std() < 0.05 * abs(gaps.mean()):
        return words
    ratios = other / np.where(base > 0, base, np.nan)
    if ratios.std() < 0.05 * abs(ratios.mean() - 1):
        return f"{_round(ratios.mean())} times as high ({words} on average)"
    return f"{words} on average"


def _compare_slopes(fit: Candidate, base: int, other: int) -> tuple[list[str], list[str]]:
    """Return any remark on expert `other`'s mean slope against `base`'s, and any ratio of them."""
    first, second = (fit.link_slopes(r).mean() for r in (base, other))
    if abs(first) < _NEGLIGIBLE_SLOPE * abs(second):
        return ["a far steeper slope"], []
    if abs(second) <= _NEGLIGIBLE_SLOPE * abs(first):
        return ["a slope near zero"] if first else [], []
    words = f"{_round(second / first)} times the slope"
    if second / first < 0:
        return [], [f"an opposite effect, with {words}"]
    return [], [words] if _differs(second / first) else []


def _differs(ratio: float) -> bool:
    return not 1 / _ALIKE < ratio < _ALIKE


def _round(value: float) -> str:
    """Return two significant digits, without an exponent where that reads well."""
    rounded = float(f"{value:.2g}")
    return (f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e9 else f"{rounded:g}").replace("-", "−")
