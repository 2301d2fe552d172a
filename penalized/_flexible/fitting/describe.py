"""A flexible fit in plain words."""

import numpy as np

from penalized._data.response import Scale
from penalized._flexible.fitting.summaries import Summaries
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.likelihood import SHARED
from penalized._flexible.model.modes import LEAST_WEIGHT
from penalized._flexible.model.parts import INDEX, MEAN, SCALE
from penalized._flexible.model.terms import largest_experts, slopes_of
from penalized._wording import counted, listed

_PHRASES = {
    "gate by curves": "weights that depend on the {}",
    "gate by covariate": "weights that depend on covariates",
    "switch by covariate": "a relation that changes with the covariates",
    "switch by curves": "a relation that changes with the {}",
    "blend": "a function that changes with the covariates",
    "direct": "a direct effect of the gate’s covariates",
    "interaction": "covariates that interact",
    "subject slopes by covariate": "a covariate’s slope that varies by subject",
    "subject slopes by curves": "an effect of the {} whose size varies by subject",
    "subject fan": "noise that varies with a subject’s level",
    "subject skew": "subjects’ levels that are not normal",
    "subject tails": "subjects’ levels that are not normal",
    "bend": "a bent relation",
    "bend in curves": "a bent relation",
    "bend in covariate": "a covariate’s effect that bends",
    "fan": "a spread that fans out",
    "spread by curves": "a spread that varies with the {}",
    "spread by covariate": "a spread that varies with a covariate",
    "slope by curves": "a slope that varies with the {}",
    "slope by covariate": "a slope that varies with a covariate",
}
# The traits of terms on which the experts' weights depend start with these words.
_WEIGHING = ("gate", "switch")
_OF_COVARIATES = {"own effect", "own direct", "own interaction", "own bend in covariate"}
# A floor or a ceiling is named only if it holds at least this share and number of the responses.
_NOTABLE, _FEWEST = 0.05, 4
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
    response, y, count = fit.data.response, fit.data.inputs.sample.y, int(groups.max()) + 1
    words = "one group" if count == 1 else f"a mixture of {count} groups"
    if not fit.uses_curves:
        is_partly = "zeros by curves" in fit.traits
        words += f" that ignores the {noun}" + " but for its zeros" * is_partly
    elif count > 1 and (differing := _differing(fit, groups)) in ({"levels"}, {"slopes"}):
        words += f" that differ only in {differing.pop().removesuffix('s')}"

    features = response.distribution(fit.at.parts[fit.sizes.argmax(), :, :1]).describe()
    features *= response.family != BINARY or count == 1
    features += _spare_experts(fit, groups)
    traits = {trait.removeprefix("own ") for trait in fit.traits if not trait.startswith(_WEIGHING)}
    traits |= _traits_of_weights(fit, groups)
    features += [text.format(noun) for trait, text in _PHRASES.items() if trait in traits]
    if response.kind.has_scale:
        features = features or ["normal errors"] * (count == 1)
        for name, limit in zip(("floor", "ceiling"), response.limits, strict=True):
            if np.sum((y == limit) & fit.data.outside_pile) >= max(_NOTABLE * len(y), _FEWEST):
                features.append(f"a {name} at {limit:g}")
    if censored := int(np.count_nonzero(fit.data.inputs.sample.censored)):
        features.append(counted(censored, "censored response"))
    if response.has_zeros:
        sources = {"zeros by curves": f"the {noun}", "zeros by covariate": "covariates"}
        follows = listed(name for trait, name in sources.items() if trait in traits)
        features.append("a pile of zeros apart" + f" that depends on {follows}" * bool(follows))
    if features:
        words += f"{' ' if fit.uses_curves else ', '}with {listed(dict.fromkeys(features), 20)}"
    where = f"on the {response.scale.name} scale"
    where = f"({where})" if response.has_zeros or censored else where
    return words if response.power == 1 else f"{words} {where}"


def describe_differences(fit: Candidate, groups: np.ndarray) -> str:
    """Return words for how each group differs from group 0, or "" if there is one group.

    Levels are compared in the response's units, by the groups' medians for the same subjects,
    averaged over the subjects.
    """
    leaders, differing = largest_experts(fit.sizes, groups), _differing(fit, groups)
    if len(leaders) == 1:
        return ""
    relation = "the same relation" if fit.uses_curves else "no effect of the predictors"
    for trait, words in (
        ("slopes", "slopes of their own on a shared index"),
        ("own bend", "functions of the same shape in relations that bend differently"),
        ("part", "functions that differ in part"),
        (
            "index",
            "different functions" if len(leaders) == 2 else "functions that are not all alike",
        ),
    ):
        relation = words if trait in differing else relation
    if differing & _OF_COVARIATES:
        relation = (
            relation.replace("same relation", "same function")
            + ", but different effects of the covariates"
        )
    response, parts = fit.data.response, fit.at.parts
    medians = response.distribution(parts[leaders]).typical(response.in_units)
    scale = Scale(response.link_power)
    noise = response.distribution(parts).log_noise * (response.family != BINARY)
    has_slopes = "slopes" in differing and not {"index", "part"} & differing
    has_slopes &= bool(Summaries(fit, groups).monotone.all())
    said = []
    for group, r in enumerate(leaders[1:], 1):
        gaps, apart = [], np.abs(np.mean(parts[r, MEAN] - parts[leaders[0], MEAN]))
        if apart > _NOTABLE_GAP * np.exp(noise[r].mean()):
            gaps.append(_compare_levels(medians[0], medians[group]))
        ratios = _compare_slopes(fit, leaders[0], r) if has_slopes else []
        spread = np.exp(np.mean(parts[r, SCALE] - parts[leaders[0], SCALE]))
        ratios += [f"{_round(spread)} times the spread"] * _differs(spread)
        # Levels are in the response's own units, and ratios on the scale of the fit.
        where = f" (on the {scale.name} scale)" * (scale.power != 1)
        if where and any("times" in ratio for ratio in ratios):
            gaps = [f"{gap} in the response’s units" for gap in gaps]
        gaps += [ratio + where * ("times" in ratio) for ratio in ratios]
        said += [f"{listed(gaps)} in group {group}"] * bool(gaps)
    against = ["each against group 0"] * (len(leaders) > 2 and bool(said))
    return ", ".join([relation, *said, *against])


def says_weights_follow_curves(description: str, noun: str) -> bool:
    """Return whether a phrase from `describe` has weights that depend on the curves.

    This serves for the verdict's fits, of which a saved result keeps only the descriptions.
    """
    return _PHRASES["gate by curves"].format(noun) in description


def _differing(fit: Candidate, groups: np.ndarray) -> set[str]:
    """Return the traits of the terms that the groups' largest experts do not share."""
    leaders = largest_experts(fit.sizes, groups)
    own = {t.trait for t in fit.terms if t.expert != SHARED and t.expert in leaders}
    own = {"slopes" if trait == "slope" else trait for trait in own}
    if own & {"part", "index"}:
        indexes = fit.at.parts[leaders, INDEX]
        alike = indexes.any(axis=1).all() and np.corrcoef(indexes).min() > _MOSTLY_SHARED
        own = own - {"part", "index"} | {"part" if alike else "index"}
    return {trait for trait in own if trait and not trait.startswith(_WEIGHING)}


def _traits_of_weights(fit: Candidate, groups: np.ndarray) -> set[str]:
    """Return traits for what the terms in the experts' weights do, whoever asked for them.

    With one group they change its relation. With several they change who is in which, as a gate
    does, and a switch changes a relation too if its own group has unlike experts to switch between.
    """
    traits, several = set(), groups.max() > 0
    for term in (term for term in fit.terms if term.weighs_by):
        is_switch = term.trait.startswith("switch")
        if several:
            traits.add(f"gate by {term.weighs_by}")
        if not several or (is_switch and _are_unlike(fit, groups == groups[term.expert])):
            traits.add(f"switch by {term.weighs_by}")
    return traits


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
    if not spare or any(trait.startswith(_WEIGHING) for trait in fit.traits):
        return []
    share, own = (
        fit.sizes[spare].sum() / fit.sizes.sum(),
        {t.trait for t in fit.terms if t.expert in spare},
    )
    if fit.data.subjects.repeated and own <= {"", "spreads"}:
        return ["noise that differs between subjects"]
    if share < LEAST_WEIGHT and "levels" in own:
        return [f"a few outliers to one side ({share:.1%}, where a group needs {LEAST_WEIGHT:.0%})"]
    if share <= _MOST_OUTLIERS and own <= {"", "spreads", "levels"}:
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


def _compare_slopes(fit: Candidate, base: int, other: int) -> list[str]:
    """Return a phrase for expert `other`'s mean slope against `base`'s, or none if they agree."""
    inputs, parts = fit.data.inputs, fit.at.parts
    first, second = (slopes_of(fit.terms, inputs, parts, r).mean() for r in (base, other))
    if abs(first) < _NEGLIGIBLE_SLOPE * abs(second):
        return ["a far steeper slope"]
    if abs(second) <= _NEGLIGIBLE_SLOPE * abs(first):
        return ["a slope near zero"] * bool(first)
    words = f"{_round(second / first)} times the slope"
    return (
        [f"an opposite effect, with {words}"]
        if second / first < 0
        else [words] * _differs(second / first)
    )


def _differs(ratio: float) -> bool:
    return not 1 / _ALIKE < ratio < _ALIKE


def _round(value: float) -> str:
    """Return two significant digits, without an exponent where that reads well."""
    rounded = float(f"{value:.2g}")
    return (f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e9 else f"{rounded:g}").replace("-", "−")
