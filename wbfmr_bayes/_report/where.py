"""Sentences and warnings on where on the curve the effect lies."""

import numpy as np

from penalized._inference import difference_label
from penalized._wording import listed
from wbfmr_bayes._result.places import (
    describe_exclusion,
    describe_places,
    describe_regions,
    ends_of,
)
from wbfmr_bayes._result.result import Result

# Bands missed narrow peaks in simulations where a component's subjects, times the ratio of signal
# to noise, came to about 120; and held them at about 450.
_WEAK_SIGNAL = 225
# At most this many of a function's regions are named.
_MOST_NAMED = 6
# The first screen names at most this many, and fewer with more than two functions. With more
# functions than this, it names no region.
_MOST_IN_BRIEF = 4


def where_answer(result: Result) -> str:
    """Return the first screen's answer: where the functions have a clear sign, and differ."""
    if not result.answering.region_draws:
        return f"Not established: {_why_no_regions(result)}."
    said = [_effects(result), *_reversal_sentences(result), *_whole_sentences(result)]
    return " ".join(said + _differences(result))


def where_sentences(result: Result) -> list[str]:
    """Return the full answer, from the regions if they can be computed, and else from the bands."""
    return _by_regions(result) if result.answering.region_draws else _by_bands(result)


def _region_noun(result: Result) -> str:
    """Return what a region is called: a "stretch" of a curve, or a "region" of an image."""
    return "region" if result.layout.has_images else "stretch"


def _whole_sentences(result: Result) -> list[str]:
    """Return a sentence for each function whose mean has a likely sign only over the whole grid."""
    model = result.answering
    layout = result.layout
    said = []
    for predictor, r, sign, share in model.whole_signs:
        is_shown = predictor in result.shown_predictors
        if is_shown and model.monotone[r] and not (model.shares_function and r):
            whose = "the" if model.n_functions == 1 else f"{model.noun} {r}’s"
            whole = f"all of {predictor}" if layout.named else f"the whole {layout.noun[:-1]}"
            doubt = "" if share >= result.prob else f", where {result.percent} would be clear"
            said.append(
                f"Over {whole}, {whose} mean effect is {'positive' if sign > 0 else 'negative'} "
                f"with probability {min(int(100 * share), 99)}%{doubt}."
            )
    return said


def _reversal_sentences(result: Result) -> list[str]:
    """Return a sentence for each group with regions whose signs are reversed for some rows.

    The share is the point fit's. It has no interval, and can be noise where a relation levels off.
    """
    model = result.answering
    rows = result.layout.rows_noun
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
    noun = result.layout.rows_noun
    if n < len(result.sample):
        noun += " outside the pile of zeros"
    if not model.method.draws or result.signal * n / model.n_functions >= _WEAK_SIGNAL:
        return []
    finding = f"explain about {result.signal / (1 + result.signal):.0%} of the variance"
    if model.count > 1:
        finding += f" within {model.noun}s"
    if result.sample.levels:
        finding += " that the shared level leaves"
    if not result.signal:
        finding = "explain too little to be kept in the fit"
    return [
        f"The signal is weak for {n:,} {noun}: the {result.layout.noun} {finding}. The bands can "
        "then miss narrow peaks, so they do not show that a function is smooth."
    ]


def _by_regions(result: Result) -> list[str]:
    """Return sentences that give the regions of each function and of each difference of two."""
    model = result.answering
    sentences = []
    table = result.in_space(model.regions)
    groups = range(model.n_functions)
    for predictor in result.shown_predictors:
        domain = result.layout.domains[predictor]
        whose: dict[int | str, str] = {r: _function_name(result, predictor, r) for r in groups}
        for r, s in model.pairs:
            whose[difference_label(r, s)] = f"{whose[r]} minus {model.noun} {s}’s"
        for component, name in whose.items():
            own = table[(table.predictor == predictor) & (table.component == component)]
            subject = f"{name}, on average," if len(own) else name
            sentences.append(f"{subject} {describe_regions(domain, own, _MOST_NAMED)}.")
    if model.shares_function:
        sentences.append(f"That is as estimated in {model.noun} 0, whose band the figure shows.")
    unit = _region_noun(result)
    sentences += _reversal_sentences(result) + _whole_sentences(result)
    if len(table):
        sentences.append(
            f"Each claim is about the mean effect over that {unit}, not about every point in it. "
            f"All of one function’s claims hold at once with probability {result.percent}."
        )
    return [*sentences, f"Where no {unit} is named there may still be an effect."]


def _function_name(result: Result, predictor: str, r: int) -> str:
    """Return the subject of a sentence about a function, such as "Group 0's function"."""
    model = result.answering
    whose = "The shared function" if model.shares_function else "The function"
    if model.n_functions > 1:
        whose = f"{model.noun.capitalize()} {r}’s function"
    return f"{whose} of {predictor}" if result.layout.named else whose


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
        assert function.simultaneous
        assert function.pointwise
        domain = result.layout.domains[predictor]
        if not (verdict := describe_exclusion(domain, function.simultaneous.sign)):
            verdict = "nowhere clearly different from zero"
            if hint := describe_exclusion(domain, function.pointwise.sign):
                verdict += f" (point by point, a weaker standard, it is {hint})"
        if method.key == "em" and not function.estimate.any():
            verdict += "; the EM estimates it as exactly zero"
        sentences.append(f"{_function_name(result, predictor, r)} is {verdict}.")
    return [
        f"By the {source} {result.percent} simultaneous band:",
        *sentences,
        "A band that holds zero does not show that there is no effect.",
        "Regions are given only from a converged posterior with the dictionary.",
    ]


def _effects(result: Result) -> str:
    """Return a sentence that names each function's largest regions.

    With several predictors or many functions, it names only the predictors that have regions.
    """
    model = result.answering
    layout = result.layout
    groups = range(model.n_functions)
    own = result.in_space(model.regions[model.regions.component.isin(groups)])
    if not len(own):
        is_clear = any(share >= result.prob for *_, share in model.whole_signs)
        doubt = "" if is_clear else ", which does not show that there is no effect"
        return f"No {_region_noun(result)} has a clear sign{doubt}."
    if len(layout.domains) > 1 or len(groups) > _MOST_IN_BRIEF:
        ranked = [name for name in result.shown_predictors if name in set(own.predictor)]
        names = [result.predictor_name(name) for name in ranked]
        return f"There is a clear effect in parts of {listed(names)}, which are listed below."
    (domain,) = layout.domains.values()
    most = _MOST_IN_BRIEF if len(groups) <= 2 else 2
    clauses = []
    for r in groups:
        whose = "the" if len(groups) == 1 else f"{model.noun} {r}’s"
        what = " mean effect" if model.monotone[r] else " effect"
        places = describe_regions(domain, own[own.component == r], most, model.monotone[r])
        clauses.append(f"{whose} {places}" if r else f"{whose}{what} {places}")
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _differences(result: Result) -> list[str]:
    """Return a sentence on where the groups' functions differ, if there are any to compare."""
    model = result.answering
    domains = list(result.mixture.layout.domains.values())
    if model.shares_function:
        return [f"The search found no difference between the {model.noun}s’ functions."]
    if not model.pairs:
        return []
    gaps = model.regions[~model.regions.component.isin(range(model.count))]
    if model.shares_shape:
        how = "differ only by a factor" if len(gaps) else "do not clearly differ"
        return [f"In this model the functions have one shape, and {how}."]
    if not len(gaps):
        return [f"No {_region_noun(result)} shows a clear difference."]
    if model.count == 2 and len(gaps) <= 3 and [len(one.shape) for one in domains] == [1]:
        return [f"They differ {describe_places(domains[0], ends_of(gaps))}."]
    labels = {difference_label(r, s): f"{r} and {s}" for r, s in model.pairs}
    first, *others = (labels[label] for label in gaps.component.unique())
    also = f"; so do those of {', of '.join(others)}" if others else ""
    return [f"The functions of {model.noun}s {first} clearly differ{also}."]


def _why_no_regions(result: Result) -> str:
    """Return a clause that says why regions could not be computed."""
    sparse = result.flexible_posterior
    if result.answers_describe_components:
        sparse = result.posteriors.get("sparse_laplace")
    if sparse is None:
        if result.failures:
            return "the run ended without the posterior, which locates it"
        name = "wbfmr compare" if result.command else "compare"
        return f"that takes a posterior with the sparse prior, which {name} samples by default"
    if not sparse.converged:
        return "the posterior, which locates it, did not converge"
    if sparse.basis == "fixed":
        return "regions from a fixed basis are unsound; use the dictionary"
    return f"these draws give no regions at {result.percent}"
