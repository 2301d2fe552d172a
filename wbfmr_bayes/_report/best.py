"""Sentences that describe the model that gives the answers."""

from penalized._data import Scale
from penalized._flexible.model import BINARY, INDEX, Feature
from penalized._paper.fitting import modelled
from wbfmr_bayes._report.level import level_note
from wbfmr_bayes._report.tables import interval
from wbfmr_bayes._result.earlier import EarlierResult
from wbfmr_bayes._result.result import Result


def response_of(result: Result, of_binary: str = "the log odds") -> str:
    """Return what the answering model's functions act on, such as 'the log of fat'."""
    response = result.answering.response
    if is_binary(result):
        labels = result.layout.scale.labels or response.limits
        return modelled(Scale(labels=labels), result.response_name, of_binary)
    name = shown_response(result)
    if response.has_zeros:
        name += " outside the pile of zeros"
    if response.kind.has_log_link:
        return f"the log of the mean of {name}"
    return modelled(response.scale, name)


def shown_response(result: Result) -> str:
    """Return the response's name for display, with "per unit of exposure" if that applies."""
    name = result.response_name
    return f"{name} per unit of exposure" if result.sample.exposure.size else name


def is_binary(result: Result) -> bool:
    """Return whether the answering model is logistic, as it is for a response with two values."""
    return result.answering.response.family == BINARY


def model_note(result: Result) -> str:
    """Return the first screen's note on the model that gives the answers, and any shared level."""
    return " ".join(filter(None, [_which_model(result), _processing(result), level_note(result)]))


def _processing(result: Result) -> str:
    """Return a sentence on any steps that the curves went through, or an empty string."""
    if not result.layout.steps:
        return ""
    steps = ", then ".join(step.words for step in result.layout.steps)
    return f"Its functions are of the processed curves: {steps}."


def _which_model(result: Result) -> str:
    """Return sentences on which model gives the answers, and on what scale."""
    if isinstance(result, EarlierResult):
        said = "This result was saved by an earlier release, and describes the EM’s components."
    else:
        which = "best model" if result.answering.matches_verdict else "model"
        said = f"The {which} is {result.best.fit.words.brief}."
    if (what := response_of(result)) == result.response_name:
        return said
    # Without a direction, a function is in the units of its index, and not of the response.
    how = "Its effects are on" if result.answering.monotone.any() else "It describes"
    return f"{said} {how} {what}."


def model_sentences(result: Result) -> list[str]:
    """Return sentences that name the model, and say what is needed to interpret its functions."""
    said = [_which_model(result)]
    model = result.answering
    if result.is_papers_model:
        said.append("That is the paper’s model, so its groups are the EM’s components.")
        if model.count > 1 and Feature.FUNCTION in model.features.shared and result.best_posterior:
            said.append("For the bands, each group’s function has a shape of its own.")
    if Feature.BEND in model.features and model.monotone.any():
        said.append("Where a relation bends, its function is scaled by the mean slope.")
    if not model.monotone.all():
        said.append(
            "Where a relation both rises and falls, its index is scaled to variance 1, and the "
            "function’s sign is not the direction of an effect."
        )
    if model.response.has_zeros:
        row = result.group_scalars.set_index("parameter").loc[["zero_share"]].iloc[0]
        said.append(
            f"A share of {interval(row)} of the responses is in the pile of zeros. That pile is no "
            "hidden group, since the responses show who is in it, and the regions are not of it."
        )
    if Feature.ADJUSTMENT in model.features:
        said.append("The covariates keep every bend and product that they have without the curves.")
    if posterior := result.flexible_posterior:
        if not any(feature.part == INDEX for feature in model.features.all):
            said.append(f"For the bands, the {result.layout.noun} are added to that model.")
        if simplified := posterior.idata.attrs["simplified"]:
            said.append(f"Its posterior has {simplified}.")
        if posterior.idata.attrs.get("n_departures"):
            said.append(
                "The bands allow for slight bends and differences that the search left out, but "
                "take the number of groups as known."
            )
        else:
            said.append("The bands take the model’s terms and its number of groups as known.")
    return said
