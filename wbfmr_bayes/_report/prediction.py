"""Sentences and warnings on how well a new subject is predicted."""

import numpy as np
import pandas as pd

from penalized._inference import CHOSEN, COVARIATES, COVERAGE, MEAN_ONLY, NOTHING_TUNED, PLS, SINGLE
from penalized._wording import listed
from wbfmr_bayes._report.level import held_out_unit
from wbfmr_bayes._report.tables import number
from wbfmr_bayes._result.result import Result

_NAMES = {
    SINGLE: "one component",
    PLS: "PLS",
    COVARIATES: "the covariates alone",
    MEAN_ONLY: "the mean",
}
# A simpler model is said to be better only if its gain exceeds this share of its RMSE.
_NOTABLE_GAIN = 0.01
# A gain this large gives a warning even if it is not significant, since a few wild predictions
# inflate its standard error.
_GRAVE_GAIN = 0.5


def prediction_answer(result: Result) -> str:
    """Return the first screen's answer: the held-out error, beside those of simpler models."""
    table = result.held_out
    is_binary = result.layout.is_binary
    if not len(table) and result.best and not result.best.settings.n_refits:
        return "Not measured, since the refits were switched off."
    if not len(table):
        return "There are too few subjects to cross-validate."
    if not (own := _answering_row(result)).n_scored:
        return "The fit collapsed in every fold of the cross-validation, so its error is unknown."
    sample = result.sample
    opening = f"For {held_out_unit(sample)}, held-out" if sample.levels else "Held-out"
    if "concordance" in table:
        rivals = _rivals(result).concordance.dropna()
        others = listed(f"{value:.2f} for {_NAMES[name]}" for name, value in rivals.items())
        return (
            f"{opening} predictions put {own.concordance:.2f} of the comparable pairs in the right "
            f"order, against {others}, and 0.50 by chance. With censored responses, the coverage "
            "of intervals is not known."
        )
    errors, measure = (-table.log_score, "log loss") if is_binary else (table.rmse, "RMSE")
    if result.sample.exposure.size:
        measure += ", per unit of exposure,"
    others = listed(f"{number(errors[name])} for {_NAMES[name]}" for name in _rivals(result).index)
    first = f"{opening} {measure} is {number(errors[own.name])}, against {others}."
    if is_binary:
        return first
    if (better := _better_rival(result)) is not None and _is_grave(better):
        how = "clearly worse" if _is_clear(better) else "far worse, for a few subjects,"
        return f"{first} The fit predicts {how} than {_NAMES[str(better.name)]}."
    return f"{first} Its {COVERAGE:.0%} intervals held {own.coverage:.0%}."


def prediction_sentences(result: Result) -> list[str]:
    """Return `prediction_answer`, followed by what is needed to interpret it."""
    said = [prediction_answer(result)]
    if not (len(result.held_out) and (own := _answering_row(result)).n_scored):
        return said
    if result.layout.repeated:
        said.append("That is for a row of a new subject, none of whose responses is known.")
    if result.sample.levels:
        said.append("A cluster that was in the fit, or a nearby time, is predicted with its level.")
    if (weight := result.answering.blend_weight) < 1:
        said.append(
            f"A prediction is an average of the best model’s, with a weight of "
            f"{weight:.0%}, and a linear lasso’s."
        )
    if own.tuned_outside == NOTHING_TUNED:
        said.append("Each fold repeated the whole search, without the rows that it predicted.")
    else:
        said.append(
            f"The error may be a little optimistic, since {own.tuned_outside} were chosen on all "
            "subjects, and not within each fold."
        )
    if (better := _better_rival(result)) is not None:
        said.append(_worse_sentences(result, better))
        if better.name == MEAN_ONLY and _is_grave(better):
            said.append("Do not use it to predict.")
    return said


def prediction_warnings(result: Result) -> list[str]:
    """Return warnings if the intervals cover too rarely, or a simpler model is gravely ahead."""
    if not len(result.held_out):
        return []
    notes = []
    own = _answering_row(result)
    error = np.sqrt(COVERAGE * (1 - COVERAGE) / max(own.n_scored, 1))
    if own.coverage < COVERAGE - max(0.05, 3 * error):
        notes.append(
            f"The {COVERAGE:.0%} prediction intervals are too narrow: they held {own.coverage:.0%} "
            "of the held-out responses."
        )
    if (better := _better_rival(result)) is not None and _is_grave(better):
        notes.append(_worse_sentences(result, better))
    return notes


def collapse_warnings(result: Result) -> list[str]:
    """Return a note if the EM could not be refitted in some fold."""
    exact = np.sum(result.sample.censored == 0)
    if not len(result.held_out) or (scored := result.held_out.n_scored[CHOSEN]) == exact:
        return []
    return [
        "The EM’s fit collapsed in a fold of the cross-validation, so it is unstable. Its held-out "
        f"errors cover {scored:,} of the {exact:,} rows, and may flatter it."
    ]


def _answering_row(result: Result) -> pd.Series:
    """Return the answering model's row of the held-out errors."""
    return result.held_out.loc[result.answering.row]


def _rivals(result: Result) -> pd.DataFrame:
    """Return the simpler models' rows of the held-out errors.

    Two columns are added: the `gain` in RMSE over the answering model, and its standard `error`.
    """
    column = result.answering.gain_column
    rivals = result.held_out.reindex(list(_NAMES)).dropna(subset="rmse")
    rivals = rivals.assign(gain=rivals[column], error=rivals[f"{column}_se"])
    return rivals[rivals.error != 0]  # A model with the very same errors is that model itself.


def _better_rival(result: Result) -> pd.Series | None:
    """Return the row of the best simpler model whose RMSE is notably below the fit's, or None.

    With censored responses it is always None, since an RMSE that leaves them out favours models
    that ignore the censoring.
    """
    if result.sample.censored.any():
        return None
    rivals = _rivals(result)
    ahead = rivals[rivals.gain > _NOTABLE_GAIN * rivals.rmse]
    return ahead.loc[ahead.rmse.idxmin()] if len(ahead) else None


def _is_clear(better: pd.Series) -> bool:
    """Return whether the simpler model's gain is over twice its standard error."""
    return bool(better.gain > 2 * better.error)


def _is_grave(better: pd.Series) -> bool:
    """Return whether the simpler model's gain is clear enough, or large enough, for a warning."""
    return _is_clear(better) or bool(better.gain > _GRAVE_GAIN * better.rmse)


def _worse_sentences(result: Result, better: pd.Series) -> str:
    """Return how much worse the fit predicts than the simpler model, and any known reason."""
    doubt = ", owing to a few subjects" if _is_grave(better) else ", which could be chance"
    if _is_clear(better):
        doubt = ""
    said = (
        f"The fit predicts worse than {_NAMES[str(better.name)]}: its RMSE is "
        f"{better.gain / better.rmse:.0%} higher{doubt}."
    )
    if result.sample.levels and better.name in (SINGLE, PLS):
        said += (
            f" That model has no shared level, and guesses it from the {result.layout.noun}. This "
            "can help to predict, but is no sign of an effect, so keep the clusters or the time "
            "for the functions and regions."
        )
    return said
