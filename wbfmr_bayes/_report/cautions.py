"""The report's warnings, and the choice of those that appear on the first screen."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from penalized._errors import FatalNote, MinorNote
from penalized._flexible.verdict import SUPPORTED
from penalized._inference import BEST
from penalized._paper.fitting import OUTLYING
from penalized._paper.uncertainty import describe_failures
from penalized._wording import counted, listed
from wbfmr_bayes._report.gate_sentences import (
    confounding_warnings,
    grouping_warnings,
    separation_warnings,
)
from wbfmr_bayes._report.margins import weigh_components
from wbfmr_bayes._report.prediction import collapse_warnings, prediction_warnings
from wbfmr_bayes._report.where import weak_signal_warnings
from wbfmr_bayes._result.earlier import EarlierResult
from wbfmr_bayes._result.result import Result

# A posterior predictive p-value this close to 0 or 1 gives a warning.
_EXTREME_P_VALUE = 0.005
# The first screen shows this many warnings, and links to the rest.
_MOST_ON_FIRST_SCREEN = 4
# A sentence that lists a user's names can be of any length, and is cut after so many characters.
_LONGEST_SENTENCE = 240


class Rank(IntEnum):
    """How grave a warning is. Only FATAL and DOUBT can appear on the first screen."""

    FATAL = 0  # the results are missing, or are not what they seem
    DOUBT = 1  # the answers are less sure than they look
    MINOR = 2  # the answers are unaffected, or already say it
    OTHER_METHOD = 3  # it concerns a method that did not give the answers


_RANKS: dict[type[str], Rank] = {str: Rank.DOUBT, FatalNote: Rank.FATAL, MinorNote: Rank.MINOR}


def cautions(result: Result) -> list[str]:
    """Return every warning: the notes from each stage, and the findings that call for care."""
    return [note for _, note in _ranked_warnings(result)]


def method_warnings(result: Result) -> list[str]:
    """Return the warnings that concern only the methods compared, and not the answers."""
    return [note for rank, note in _ranked_warnings(result) if rank == Rank.OTHER_METHOD]


def warning_lines(result: Result, n_told: int = 0) -> list[str]:
    """Return lines for the terminal, less the first `n_told` warnings.

    Only what a user should act on is called a warning. One line counts the notes on other methods.
    """
    ranked = _ranked_warnings(result)[n_told:]
    lines = [f"Note: {note}" for rank, note in ranked if rank == Rank.MINOR]
    lines += [f"Warning: {note}" for rank, note in ranked if rank < Rank.MINOR]
    if count := sum(rank == Rank.OTHER_METHOD for rank, _ in ranked):
        lines.append(
            f"The report has {counted(count, 'note')} on the methods compared, which the answers "
            "do not rest on."
        )
    return lines


def gravest_warnings(result: Result) -> list[str]:
    """Return the first sentences of the gravest warnings, for the first screen."""
    ranked = sorted(_ranked_warnings(result), key=lambda pair: pair[0])
    grave = [note for rank, note in ranked if rank < Rank.MINOR][:_MOST_ON_FIRST_SCREEN]
    firsts = (re.split(r"(?<=\.) (?=[A-Z])", note)[0] for note in grave)
    return [
        first if len(first) <= _LONGEST_SENTENCE else first[:_LONGEST_SENTENCE] + "…"
        for first in firsts
    ]


def _ranked_warnings(result: Result) -> list[tuple[Rank, str]]:
    """Return every warning with its rank, in the order in which the report lists them."""
    mixture = result.mixture
    notes = [(_RANKS[type(note)], note) for note in result.notes]

    def add(rank: Rank, more: Sequence[str], matters: bool = True) -> None:
        notes.extend((rank if matters else Rank.OTHER_METHOD, note) for note in more)

    of_components = result.answers_describe_components
    for note in dict.fromkeys([*mixture.notes, *result.fit_notes]):
        add(_RANKS[type(note)], [note], of_components or note in result.fit_notes)
    add(Rank.FATAL, result.failures)
    add(Rank.DOUBT, result.description_notes(result.outside))
    if outliers := result.outliers:
        note = (
            f"Over {OUTLYING} robust standard deviations from every component, and so given little "
            f"weight: {counted(len(outliers), 'outlying subject')} ({listed(outliers, 30)})."
        )
        add(Rank.DOUBT, [note])
    if result.evidence.verdict != SUPPORTED:
        add(Rank.DOUBT, weigh_components(mixture).doubts, of_components)
    add(Rank.DOUBT, weak_signal_warnings(result) + prediction_warnings(result))
    add(Rank.DOUBT, separation_warnings(result) + collapse_warnings(result), of_components)
    add(Rank.OTHER_METHOD, confounding_warnings(result))
    add(Rank.DOUBT, grouping_warnings(result), isinstance(result, EarlierResult))
    rests_on_bootstrap = of_components and result.recommended in ("em", None)
    add(Rank.DOUBT, _bootstrap_warnings(result), rests_on_bootstrap)
    if result.circular_prior:
        note = (
            "The twin of an adaptive fit takes its prior from that fit, and so uses the responses "
            "twice: its bands are too narrow, and leave-one-out prediction cannot rank it."
        )
        add(Rank.OTHER_METHOD, [note])
    for prior, post in result.all_posteriors.items():
        matters = prior == BEST or (of_components and prior != "laplace")
        add(Rank.FATAL, [] if post.converged else [post.describe_problems()], matters)
    priors = list(result.posteriors)
    add(Rank.DOUBT, _predictive_check_warnings(result, [BEST], "The best model"))
    add(Rank.DOUBT, _predictive_check_warnings(result, priors, "The paper’s model"), of_components)
    return notes


def _bootstrap_warnings(result: Result) -> list[str]:
    """Return warnings of failed resamples, of too few resamples, and of a band with no width."""
    notes = []
    draws = result.bootstrap
    if draws and draws.n_failed:
        notes.append(describe_failures(draws.n_failed, len(draws) + draws.n_failed))
    if draws and not result.bootstrap_suffices:
        notes.append(f"{len(draws)} bootstrap draws are too few for {result.percent} bands.")
    if result.recommended == "em" and (result.table.band_width == 0).any():
        notes.append(
            "A bootstrap band has no width, because the penalty kept its function at zero in "
            "nearly every resample. That does not show that the function is zero."
        )
    return notes


def _predictive_check_warnings(result: Result, priors: list[str], whose: str) -> list[str]:
    """Return a warning if a posterior named in `priors` fails a posterior predictive check.

    `whose` is the model's name, with which the warning begins.
    """
    check = result.predictive_check[result.predictive_check.prior.isin(priors)]
    surprises = check[np.minimum(check.p_value, 1 - check.p_value) < _EXTREME_P_VALUE]
    if not len(surprises):
        return []
    note = (
        f"{whose} does not reproduce the response's {listed(surprises.statistic.unique())} "
        f"(a posterior predictive p-value within {_EXTREME_P_VALUE} of 0 or 1): its errors may "
        "not suit it."
    )
    if not any(result.all_posteriors[prior].converged for prior in surprises.prior):
        note += " This comes from chains that have not converged, and is itself unsure."
    return [note]
