"""Sentences that describe the model that gives the answers."""

from penalized._flexible.model import BINARY
from penalized._paper.fitting import modelled
from wbfmr_bayes._report.tables import interval
from wbfmr_bayes._result.result import Result


def response_of(result: Result) -> str:
    """Return what the answering model's functions act on, such as 'the log of fat'."""
    name, scale = result.response_name, result.mixture.layout.scale
    if result.best and not scale.labels:
        response = result.best.fit.response
        if response.family == BINARY:
            return f"the log odds that {name} is {response.limits[1]:g}"
        name = shown_response(result) + " outside the pile of zeros" * response.has_zeros
        if words := response.kind.link_words:
            return words.format(name)
        scale = response.scale
    return modelled(scale, name)


def shown_response(result: Result) -> str:
    """Return the response's name for display, with "per unit of exposure" if that applies."""
    return result.response_name + " per unit of exposure" * bool(result.sample.exposure.size)


def is_binary(result: Result) -> bool:
    """Return whether the answering model is logistic.

    The best model is logistic for any response with two values.
    """
    if result.best:
        return result.best.fit.response.family == BINARY
    return result.mixture.layout.is_binary


def description(result: Result) -> str:
    """Return the best model in words, without how its groups differ."""
    assert result.best is not None
    return result.best.fit.description.partition(": ")[0]


def model_note(result: Result) -> str:
    """Return the first screen's note on which model gives the answers, and on what scale."""
    if result.best:
        said = f"The {'best ' * result.answering.matches_verdict}model is {description(result)}."
    else:
        said = "This result was saved by an earlier release, and describes the EM’s components."
    what = response_of(result)
    # Without a direction, a function is in the units of its index, and not of the response.
    how = "Its effects are on" if result.answering.monotone.any() else "It describes"
    return said + f" {how} {what}." * (what != result.response_name)


def model_sentences(result: Result) -> list[str]:
    """Return `model_note`, followed by what else is needed to interpret the model's functions."""
    said, best, model = [model_note(result)], result.best, result.answering
    if not best:
        return said
    if best.is_papers_model:
        said.append("That is the paper’s model, so its groups are the EM’s components.")
        if "slopes" in best.fit.traits and result.best_posterior:
            said.append("For the bands, each group’s function has a shape of its own.")
    if {"bend", "own bend"}.intersection(best.fit.traits) and model.monotone.any():
        said.append("Where a relation bends, its function is scaled by the mean slope.")
    if not model.monotone.all():
        said.append(
            "Where a relation both rises and falls, its index is scaled to variance 1, and the "
            "function’s sign is not the direction of an effect."
        )
    if best.fit.response.has_zeros:
        row = result.group_scalars.set_index("parameter").loc[["zero_share"]].iloc[0]
        said.append(
            f"A share of {interval(row)} of the responses is in the pile of zeros. That pile is no "
            "hidden group, since the responses show who is in it, and the regions are not of it."
        )
    if "adjustment" in best.fit.traits:
        said.append("The covariates keep every bend and product that they have without the curves.")
    if posterior := result.flexible_posterior:
        if not best.fit.traits & {"index", "part"}:
            said.append(f"For the bands, the {result.mixture.layout.noun} are added to that model.")
        if simplified := posterior.idata.attrs["simplified"]:
            said.append(f"Its posterior has {simplified}.")
        said.append("The bands take the model’s terms and its number of groups as known.")
    return said
