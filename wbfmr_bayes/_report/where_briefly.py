"""The first screen's short answer on where the effect lies."""

from penalized._inference import difference_label
from penalized._wording import listed
from wbfmr_bayes._report.where import region_noun, reversal_sentences, whole_sentences
from wbfmr_bayes._result.places import describe_places, describe_regions, ends_of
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
    model = result.answering
    layout = result.mixture.layout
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
    most = _MOST_NAMED if len(groups) <= 2 else 2
    clauses = []
    for r in groups:
        whose = "the" if len(groups) == 1 else f"{model.noun} {r}’s"
        what = "" if r else " mean effect" if model.monotone[r] else " effect"
        places = describe_regions(domain, own[own.component == r], most, model.monotone[r])
        clauses.append(f"{whose}{what} {places}")
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _differences(result: Result) -> list[str]:
    """Return a sentence on where the groups' functions differ, if there are any to compare."""
    model = result.answering
    domains = list(result.mixture.layout.domains.values())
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
    return f"these draws give no regions at {100 * result.prob:g}%"
