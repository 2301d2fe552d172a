"""Sentences and warnings on where on the curve the effect lies."""

import numpy as np

from penalized._inference import difference_label
from wbfmr_bayes._result.places import describe_exclusion, describe_regions
from wbfmr_bayes._result.result import Result

# Bands missed narrow peaks in simulations where a component's subjects, times the ratio of signal
# to noise, came to about 120; and held them at about 450.
_WEAK_SIGNAL = 225
# At most this many of a function's regions are named.
_MOST_NAMED = 6


def where_sentences(result: Result) -> list[str]:
    """Return the full answer, from the regions if they can be computed, and else from the bands."""
    return _by_regions(result) if result.answering.region_draws else _by_bands(result)


def region_noun(result: Result) -> str:
    """Return what a region is called: a "stretch" of a curve, or a "region" of an image."""
    return "region" if result.mixture.layout.has_images else "stretch"


def whole_sentences(result: Result) -> list[str]:
    """Return a sentence for each function whose mean has a likely sign only over the whole grid."""
    model = result.answering
    layout = result.mixture.layout
    said = []
    for predictor, r, sign, share in model.whole_signs:
        if model.monotone[r] and not (model.shares_function and r):
            whose = "the" if model.count == 1 or model.shares_function else f"{model.noun} {r}’s"
            whole = f"all of {predictor}" if layout.named else f"the whole {layout.noun[:-1]}"
            said.append(
                f"Over {whole}, {whose} mean effect is {'positive' if sign > 0 else 'negative'} "
                f"with probability {min(int(100 * share), 99)}%"
                + (
                    "."
                    if share >= result.prob
                    else f", where {100 * result.prob:g}% would be clear."
                )
            )
    return said


def reversal_sentences(result: Result) -> list[str]:
    """Return a sentence for each group with regions whose signs are reversed for some rows."""
    model = result.answering
    rows = result.mixture.layout.rows_noun
    return [
        f"In the fit, the effect runs the other way for about {share:.0%} of "
        + (f"group {r}’s {rows}." if model.count > 1 else f"the {rows}.")
        for r, share in enumerate(model.reversed_shares)
        if share >= 0.01 and (model.regions.component == r).any()
    ]


def weak_signal_warnings(result: Result) -> list[str]:
    """Return a warning if the signal is so weak that the bands may miss narrow peaks."""
    model = result.answering
    n = int(np.sum(~model.response.zeros(result.sample)))
    noun = result.mixture.layout.rows_noun
    if n < len(result.sample):
        noun += " outside the pile of zeros"
    functions = 1 if model.shares_function else model.count
    if not model.method.draws or result.signal * n / functions >= _WEAK_SIGNAL:
        return []
    within = f" within {model.noun}s" if model.count > 1 else ""
    return [
        f"The signal is weak for {n:,} {noun}: the {result.mixture.layout.noun} explain about "
        f"{result.signal / (1 + result.signal):.0%} of the variance{within}. The bands can then "
        "miss narrow peaks, so they do not show that a function is smooth."
    ]


def _by_regions(result: Result) -> list[str]:
    """Return sentences that give the regions of each function and of each difference of two."""
    layout = result.mixture.layout
    model = result.answering
    sentences = []
    table = model.regions
    groups = range(1 if model.shares_function else model.count)
    for predictor, domain in layout.domains.items():
        whose: dict[int | str, str] = {r: _function_name(result, predictor, r) for r in groups}
        for r, s in model.pairs:
            whose[difference_label(r, s)] = f"{whose[r]} minus {model.noun} {s}’s"
        for component, name in whose.items():
            own = table[(table.predictor == predictor) & (table.component == component)]
            subject = f"{name}, on average," if len(own) else name
            sentences.append(f"{subject} {describe_regions(domain, own, _MOST_NAMED)}.")
    unit = region_noun(result)
    sentences += reversal_sentences(result) + whole_sentences(result)
    if len(table):
        sentences.append(
            f"Each claim is about the mean effect over that {unit}, not about every point in it. "
            f"All of one function’s claims hold at once with probability {100 * result.prob:g}%."
        )
    return [*sentences, f"Where no {unit} is named there may still be an effect."]


def _function_name(result: Result, predictor: str, r: int) -> str:
    """Return the subject of a sentence about a function, such as "Group 0's function"."""
    whose = "The function"
    if result.answering.count > 1:
        whose = (
            "The shared function"
            if result.answering.shares_function
            else f"{result.answering.noun.capitalize()} {r}’s function"
        )
    return f"{whose} of {predictor}" if result.mixture.layout.named else whose


def _by_bands(result: Result) -> list[str]:
    """Return sentences that say where each function's simultaneous band excludes zero."""
    method = result.answering.method
    sentences = []
    if not method.draws:
        return [
            "There is no band that can be trusted, so nothing here says how sure the functions are."
        ]
    source = "bootstrap" if method.key == "em" else "posterior’s"
    for predictor, r, function in method.functions():
        assert function.simultaneous and function.pointwise
        domain = result.mixture.layout.domains[predictor]
        if not (verdict := describe_exclusion(domain, function.simultaneous.sign)):
            verdict = "nowhere clearly different from zero"
            if hint := describe_exclusion(domain, function.pointwise.sign):
                verdict += f" (point by point, a weaker standard, it is {hint})"
        if method.key == "em" and not function.estimate.any():
            verdict += "; the EM estimates it as exactly zero"
        sentences.append(f"{_function_name(result, predictor, r)} is {verdict}.")
    return [
        f"By the {source} {100 * result.prob:g}% simultaneous band:",
        *sentences,
        "A band that holds zero does not show that there is no effect.",
        "Regions are given only from a converged posterior with the dictionary.",
    ]
