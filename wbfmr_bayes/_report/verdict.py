"""Sentences on hidden groups: the verdict, what it means for this fit, and what to run next."""

import math
import shlex
from pathlib import Path

from penalized._flexible.model import BINARY
from penalized._flexible.verdict import FAILED, NOT_SUPPORTED, SUPPORTED, UNDECIDED, rounded_down
from penalized._wording import counted
from wbfmr_bayes._report.variation import variation_answer, variation_sentences
from wbfmr_bayes._result.earlier import EarlierResult
from wbfmr_bayes._result.result import Result

_RESAMPLES = 199
_ARGUMENTS = {"--test": "n_test_resamples", "--components": "n_components"}


def verdict_sentences(result: Result) -> list[str]:
    """Return the verdict in full, and say if the answers come from a model other than its own."""
    evidence = result.evidence
    said = [
        str(evidence.summary()),
        *variation_sentences(result),
        *_stability(result),
        *_departures(result),
    ]
    if evidence.verdict != NOT_SUPPORTED and evidence.may_be_regimes:
        noun = result.layout.noun
        said.append(f"With weights that depend on the {noun}, these groups may be only regimes.")
    return said


def _departures(result: Result) -> list[str]:
    """Return a sentence if the answers come from another model than the verdict's."""
    model = result.answering
    still = f"The answers below still take {counted(model.count, model.noun)}"
    if isinstance(result, EarlierResult):
        return [] if model.matches_verdict else [f"{still}."]
    if not model.matches_verdict:
        return [f"{still}, because that was asked for."]
    table = result.evidence.table
    is_rival = result.best.fit.bic == table.bic[table.model != "mixture"].min()
    if model.count == 1 and not is_rival:
        return [f"The answers take the subjects as {result.best.fit.description}."]
    return []


def verdict_answer(result: Result) -> str:
    """Return the first screen's answer: the verdict in brief."""
    evidence = result.evidence
    noun = result.layout.noun
    model = result.answering
    head = evidence.verdict.capitalize()
    if evidence.without_curves:
        said = f"{head}: the response itself looks grouped, but the {noun} add too little to that."
    elif evidence.margin == -math.inf:
        said = f"{head}: no mixture found had distinct groups. That does not rule groups out."
    elif evidence.verdict == NOT_SUPPORTED:
        rival = "one group" if evidence.rival_n_groups == 1 else evidence.rival
        if math.isclose(evidence.margin, evidence.lead_over_continuum):
            rival = evidence.rival
        said = f"{head}: {rival} fits {evidence.how_well}. That does not rule groups out."
    else:
        said = (
            f"{head}: {evidence.table.n_components.iloc[0]} groups lead the best rival by "
            f"{rounded_down(evidence.margin)} in BIC{_qualifications(result)}."
        )
        if evidence.difference and model.matches_verdict and model.estimates:
            said += f" They have {evidence.difference}."
    if not model.matches_verdict:
        said += f" The fit still has {counted(model.count, model.noun)}."
    return " ".join([said, *variation_answer(result), *_stability(result)])


def _stability(result: Result) -> list[str]:
    """Return a sentence on how often the refits found the groups, if there were any refits."""
    found = result.stability.n_groups[result.stability.verdict != FAILED]
    if not len(found):
        return []
    refits = f"{counted(len(found), 'refit')} on part of the data"
    count = result.evidence.n_groups
    if count == 1:
        return [f"Groups were supported in {(found > 1).sum()} of {refits}."]
    said = f"There were {count} groups again in {(found == count).sum()} of {refits}"
    if others := ((found > 1) & (found != count)).sum():
        said += f", and another number of groups in {others}"
    return [f"{said}."]


def next_step(result: Result, folder: Path = Path()) -> tuple[str, str] | None:
    """Return what to do next and the command for it, or None if there is nothing to suggest.

    `folder` is where a run from the command line has its results.
    """
    if isinstance(result, EarlierResult):
        return "Run again, for the best model’s answers", _rerun_command(result, {})
    if not result.answering.matches_verdict:
        what = "Let the verdict choose the number of groups"
        return what, _rerun_command(result, {"--components": None})
    can_show_groups = result.best.fit.response.family != BINARY or result.layout.repeated
    if can_show_groups and result.evidence.verdict != SUPPORTED:
        command = shlex.join(["wbfmr", "power", str(folder / "fit.nc")])
        what = "See which groups this study could have found"
        return what, command if result.command else "result.power()"
    if result.evidence.n_resamples:
        return None
    what = f"Test the groups, and whether the {result.layout.noun} matter, by resampling"
    if not can_show_groups:
        what = f"Test whether the {result.layout.noun} matter, by resampling"
    return what, _rerun_command(result, {"--test": _RESAMPLES})


def _qualifications(result: Result) -> str:
    """Return the words that follow the margin: any doubt or p-value, and any further caveats."""
    evidence = result.evidence
    more = ""
    if evidence.verdict == UNDECIDED:
        more = f", {evidence.doubt}"
    elif evidence.p_value is not None:
        more = f" (p = {evidence.p_value:.2g})"
    if evidence.is_lower_bound:
        more += f". There are at least {evidence.n_groups}; how many is not clear"
    return f"{more}. They may be only regimes" if evidence.may_be_regimes else more


def _rerun_command(result: Result, changes: dict[str, int | None]) -> str:
    """Return the shell command or Python call that repeats the run with `changes` to its flags.

    It is a command if the run came from the command line. A value of None restores a flag's
    default. An earlier `--test` is dropped, and the output goes to a folder named after the
    changes.
    """
    if not result.command:
        arguments = [f"{_ARGUMENTS[flag]}={value or (1, 2, 3)}" for flag, value in changes.items()]
        return f"compare({', '.join(['X', 'y', '...', *arguments])})"
    words = list(result.command)
    name: list[str] = []
    for replaced in {*changes, "--test"}.intersection(words):
        del words[(at := words.index(replaced)) : at + 2]
    for flag, value in changes.items():
        words += [] if value is None else [flag, str(value)]
        name += ["any", flag[2:]] if value is None else [flag[2:], str(value)]
    return shlex.join([*words, "--out", "-".join(name) or "again"])
