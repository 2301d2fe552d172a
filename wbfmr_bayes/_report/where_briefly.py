"""The first screen's short answer on where the effect lies."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from penalized._data import Domain
from penalized._wording import listed
from wbfmr_bayes._report.where import region_noun, reversal_sentences, whole_sentences
from wbfmr_bayes._result.methods import position
from wbfmr_bayes._result.result import Result

# At most this many of a function's regions are named, and fewer with more than two functions.
# With more functions than this, no region is named.
_MOST_NAMED = 4


def where_answer(result: Result) -> str:
    """Return where the functions have a clear sign and where they differ, in a few sentences."""
    if not result.answering.region_draws:
        return f"Not established: {_why_no_regions(result)}."
    said = [_effects(result), *reversal_sentences(result), *whole_sentences(result)]
    return " ".join(said + _differences(result))


def _effects(result: Result) -> str:
    """Return a sentence that names each function's largest regions.

    With several predictors or many functions, it names only the predictors that have regions.
    """
    model, layout = result.answering, result.mixture.layout
    groups = range(1 if model.shares_function else model.count)
    own = model.regions[model.regions.component.isin(groups)]
    if not len(own):
        is_clear = any(share >= result.prob for *_, share in model.whole_signs)
        doubt = "" if is_clear else ", which does not show that there is no effect"
        return f"No {region_noun(result)} has a clear sign{doubt}."
    if len(layout.domains) > 1 or len(groups) > _MOST_NAMED:
        names = [result.predictor_name(str(name)) for name in own.predictor.unique()]
        return f"There is a clear effect in parts of {listed(names)}, which are listed below."
    (domain,) = layout.domains.values()
    most, clauses = _MOST_NAMED if len(groups) <= 2 else 2, []
    for r in groups:
        whose = "the" if len(groups) == 1 else f"{model.noun} {r}’s"
        what = "" if r else " mean effect" if model.monotone[r] else " effect"
        places = _in_brief(domain, own[own.component == r], most, model.monotone[r])
        clauses.append(f"{whose}{what} {places}")
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _differences(result: Result) -> list[str]:
    """Return a sentence on where the groups' functions differ, if there are any to compare."""
    model, domains = result.answering, list(result.mixture.layout.domains.values())
    if model.shares_function:
        return [f"The {model.noun}s share one function."]
    if not model.pairs:
        return []
    gaps = model.regions[~model.regions.component.isin(range(model.count))]
    if model.shares_shape:
        how = "differ only by a factor" if len(gaps) else "do not clearly differ"
        return [f"In this model the functions have one shape, and {how}."]
    if not len(gaps):
        return [f"No {region_noun(result)} shows a clear difference."]
    if model.count == 2 and len(gaps) <= 3 and [len(one.shape) for one in domains] == [1]:
        return [f"They differ {_describe_places(domains[0], gaps)}."]
    first, *others = (pair.replace("minus", "and") for pair in gaps.component.unique())
    also = f"; so do those of {', of '.join(others)}" * bool(others)
    return [f"The functions of {model.noun}s {first} clearly differ{also}."]


def _in_brief(domain: Domain, regions: pd.DataFrame, most: int, directed: bool = True) -> str:
    """Return a phrase that names up to `most` regions, and counts the rest.

    It names those with the largest absolute effect times size. Their signs are given if `directed`
    is true, as it is when the relation is monotone.
    """
    if not len(regions):
        return "has no clear sign in any one place"
    steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) or 1 for axis in domain.axes])
    sizes = [np.prod(np.subtract(r.stop, r.start) + steps) for r in regions.itertuples()]
    regions = regions.assign(mass=regions.effect.abs() * sizes)
    if len(steps) > 1:
        regions = _merge_touching_boxes(regions, steps)
    largest = regions.nlargest(most, "mass")
    parts = [
        f"{word} {_describe_places(domain, largest[largest.sign == sign])}"
        for sign, word in ((1, "positive"), (-1, "negative"))
        if (largest.sign == sign).any()
    ]
    more = f" ({len(regions) - most} more in the figure)" if len(regions) > most else ""
    if len(domain.shape) == 3:
        more = more.replace("in the figure", "below")
    if not directed:
        return f"lies {_describe_places(domain, largest)}{more}, and has no one direction"
    return f"is {', '.join(parts)}{more}"


def _merge_touching_boxes(boxes: pd.DataFrame, steps: np.ndarray) -> pd.DataFrame:
    """Merge boxes of the same sign that touch, and return a row for each merged region.

    Its `start` and `stop` are both the mean of the boxes' centres, weighted by their `mass`.
    """
    start, stop, sign = np.stack(boxes.start), np.stack(boxes.stop), boxes.sign.to_numpy()
    reaches = (start[:, None] - stop < 1.5 * steps).all(axis=-1)
    count, patch = connected_components(reaches & reaches.T & (sign[:, None] == sign))
    rows = []
    for own in patch == np.arange(count)[:, None]:
        mass = boxes.mass.to_numpy()[own]
        centre = tuple(np.average((start + stop)[own] / 2, axis=0, weights=mass))
        rows.append({"start": centre, "stop": centre, "sign": sign[own][0], "mass": mass.sum()})
    return pd.DataFrame(rows)


def _describe_places(domain: Domain, regions: pd.DataFrame) -> str:
    """Return a phrase that locates regions: by their ends on a curve, or centres in an image."""
    ends = sorted(zip(regions.start, regions.stop, strict=True))
    if len(domain.shape) > 1:
        return f"round {listed(position(domain, tuple(np.mean(box, axis=0))) for box in ends)}"
    join = " to " if domain.axes[0].min() < 0 else "–"
    words = (dict.fromkeys(position(domain, end) for end in pair) for pair in ends)
    return f"over {listed(map(join.join, words))}"


def _why_no_regions(result: Result) -> str:
    """Return a clause that says why regions could not be computed."""
    if (
        sparse := result.best_posterior if result.best else result.posteriors.get("sparse_laplace")
    ) is None:
        if result.failures:
            return "the run ended without the posterior, which locates it"
        name = "wbfmr compare" if result.command else "compare"
        return f"that takes a posterior with the sparse prior, which {name} samples by default"
    if not sparse.converged:
        return "the posterior, which locates it, did not converge"
    if sparse.basis == "fixed":
        return "regions from a fixed basis are unsound; use the dictionary"
    return f"these draws give no regions at {100 * result.prob:g}%"
