"""Where the effect lies, in the few words of the first screen."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from penalized._internal import Domain, listed
from wbfmr_bayes._report.where import whole_sentences
from wbfmr_bayes._result.methods import position
from wbfmr_bayes._result.result import Result

# So many of a function's regions are named, and fewer if there are more than two functions.
_MOST_NAMED = 4


def where_answer(result: Result) -> str:
    """Return the answer for the first screen."""
    model, layout = result.answering, result.mixture.layout
    if not model.located:
        return f"Not established: {_why_no_regions(result)}."
    unit = "stretch" if layout.noun == "curves" else "region"
    is_own = model.regions.component.isin(range(model.count))
    own, gaps = model.regions[is_own], model.regions[~is_own]
    groups = range(1 if model.shares_function else model.count)
    own = own[own.component.isin(groups)]

    def count(rows: pd.DataFrame) -> str:
        plural = "stretches" if unit == "stretch" else "regions"
        return f"1 {unit}" if len(rows) == 1 else f"{len(rows)} {plural}"

    if not len(own):
        is_clear = any(share >= result.prob for *_, share in model.whole_signs)
        doubt = "" if is_clear else ", which does not show that there is no effect"
        said = [f"No {unit} has a clear sign{doubt}."]
    elif len(layout.domains) > 1 or len(groups) > _MOST_NAMED:
        each = (
            f"{count(rows)} of {result.predictor_name(str(name))}"
            for name, rows in own.groupby("predictor", sort=False)
        )
        said = [f"There is a clear effect in {listed(each)}."]
    else:
        (domain,) = layout.domains.values()
        clauses = (
            ("the" if len(groups) == 1 else f"{model.noun} {r}’s")
            + (" " if r else " mean effect " if model.monotone[r] else " effect ")
            + _in_brief(
                domain,
                own[own.component == r],
                _MOST_NAMED if len(groups) <= 2 else 2,
                model.monotone[r],
            )
            for r in groups
        )
        text = "; ".join(clauses)
        said = [f"{text[0].upper()}{text[1:]}."]
    said += whole_sentences(result)
    if model.shares_function:
        said.append(f"The {model.noun}s share one function.")
    elif model.pairs and not len(gaps):
        said.append(f"No {unit} shows a clear difference.")
    elif model.count == 2 and 0 < len(gaps) <= 3 and len(layout.domains) == 1 and unit == "stretch":
        (domain,) = layout.domains.values()
        said.append(f"They differ {_places(domain, gaps)}.")
    elif model.pairs:
        distinct = gaps.drop_duplicates(["predictor", "start", "stop"])
        said.append(f"The {model.noun}s clearly differ in {count(distinct)}.")
    return " ".join(said)


def _in_brief(domain: Domain, regions: pd.DataFrame, most: int, directed: bool = True) -> str:
    """Name the `most` regions that hold the largest effects, and count the rest.

    Their signs are given if the effect is `directed`, as it is where the relation is monotone.
    """
    if not len(regions):
        return "has no clear sign"
    steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) or 1 for axis in domain.axes])
    sizes = [np.prod(np.subtract(r.stop, r.start) + steps) for r in regions.itertuples()]
    regions = regions.assign(mass=regions.effect.abs() * sizes)
    if len(steps) > 1:
        regions = _patches(regions, steps)
    largest = regions.nlargest(most, "mass")
    parts = [
        f"{word} {_places(domain, largest[largest.sign == sign])}"
        for sign, word in ((1, "positive"), (-1, "negative"))
        if (largest.sign == sign).any()
    ]
    more = f" ({len(regions) - most} more in the figure)" if len(regions) > most else ""
    if len(domain.shape) == 3:
        more = more.replace("in the figure", "below")
    if not directed:
        return f"lies {_places(domain, largest)}{more}, and has no one direction"
    return f"is {', '.join(parts)}{more}"


def _patches(boxes: pd.DataFrame, steps: np.ndarray) -> pd.DataFrame:
    """Boxes of one sign that touch are one patch, which stands at the centre of their effect."""
    start, stop, sign = np.stack(boxes.start), np.stack(boxes.stop), boxes.sign.to_numpy()
    reaches = (start[:, None] - stop < 1.5 * steps).all(axis=-1)
    count, patch = connected_components(reaches & reaches.T & (sign[:, None] == sign))
    rows = []
    for own in patch == np.arange(count)[:, None]:
        mass = boxes.mass.to_numpy()[own]
        centre = tuple(np.average((start + stop)[own] / 2, axis=0, weights=mass))
        rows.append({"start": centre, "stop": centre, "sign": sign[own][0], "mass": mass.sum()})
    return pd.DataFrame(rows)


def _places(domain: Domain, regions: pd.DataFrame) -> str:
    ends = sorted(zip(regions.start, regions.stop, strict=True))
    if len(domain.shape) > 1:
        return f"round {listed(position(domain, tuple(np.mean(box, axis=0))) for box in ends)}"
    join = " to " if domain.axes[0].min() < 0 else "–"
    words = (dict.fromkeys(position(domain, end) for end in pair) for pair in ends)
    return f"over {listed(map(join.join, words))}"


def _why_no_regions(result: Result) -> str:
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
