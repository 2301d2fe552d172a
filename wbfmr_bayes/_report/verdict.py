"""What is said of hidden groups: the verdict, what it means for this fit, and what to run next."""

import math
import re

from penalized._internal import NOT_SUPPORTED, SUPPORTED, UNDECIDED, counted, listed, rounded_down
from wbfmr_bayes._report.again import again, with_gate_as_covariates
from wbfmr_bayes._report.membership import grouping
from wbfmr_bayes._report.options import describe_options, options_for
from wbfmr_bayes._result.result import Result

_RESAMPLES = 199
_LONGEST_RIVAL = 14  # words


def verdict_sentences(result: Result) -> list[str]:
    evidence, C = result.evidence, result.mixture.n_components
    best, said = evidence.table.iloc[0], [evidence.summary()]
    if evidence.verdict != SUPPORTED:
        if C > 1 and not evidence.without_curves:
            said.append(f"Do not report the {C} components below as groups on this evidence.")
    elif lacking := describe_options(options_for(result, best)):
        said.append(
            f"The fit below was not made with {listed(lacking)}, and may miss those groups."
        )
    elif best.n_components != C or not _shows_groups(result):
        said.append(f"The fit below has {counted(C, 'component')}, and does not show those groups.")
    if _is_renumbered(result):
        said.append("The groups are numbered otherwise than the components below.")
    if evidence.verdict != NOT_SUPPORTED and _are_regimes(result):
        noun = result.mixture.layout.noun
        said.append(f"With weights that depend on the {noun}, these groups may be only regimes.")
    return said


def verdict_answers(result: Result) -> list[str]:
    """The verdict in brief, and then more briefly."""
    evidence, noun = result.evidence, result.mixture.layout.noun
    if evidence.without_curves:
        return [
            f"{evidence.verdict.capitalize()}: the response itself looks grouped, but the {noun} "
            "add too little to those groups."
        ]
    rivals = [evidence.rival, _abridged(evidence.rival)]
    rivals = rivals[len(evidence.rival.split()) > _LONGEST_RIVAL :]
    if evidence.verdict == NOT_SUPPORTED:
        said = [f"{rival} fits {evidence.how_well}" for rival in rivals]
        if evidence.margin == -math.inf:
            said = ["no sound mixture had distinct groups"]
        return [f"Not supported: {text}. That does not rule groups out." for text in said]
    groups, lead = f"{evidence.table.n_components.iloc[0]} groups", rounded_down(evidence.margin)
    more = ""
    if evidence.verdict == UNDECIDED:
        more = f", {evidence.doubt}"
    elif evidence.p_value is not None:
        more = f" (p = {evidence.p_value:.2g})"
    if evidence.verdict == SUPPORTED and evidence.is_lower_bound:
        more += f". There are at least {evidence.n_groups}; how many is not clear"
    if _are_regimes(result):
        more += ". They may be only regimes"
    difference = evidence.difference + " (numbered otherwise than the components)" * _is_renumbered(
        result
    )
    head, full = f"{evidence.verdict.capitalize()}: {groups} lead", f"the best rival, {rivals[0]},"
    said = [
        f"{head} {rival} by {lead} in BIC{more}."
        for rival in (full, f"the best rival, {rivals[-1]},", "the best rival")
    ]
    return [f"{text} They have {difference}." if evidence.difference else text for text in said]


def _abridged(rival: str) -> str:
    """With only the first of its traits."""
    head = re.match(r".*? with (.*?errors|.*?)(?=, | and )", rival)
    return (
        f"{head[0]} and other traits"
        if head and len(rival.split()) > len(head[0].split()) + 3
        else rival
    )


def next_step(result: Result) -> tuple[str, str] | None:
    """What to do next, and the command for it."""
    evidence, C = result.evidence, result.mixture.n_components
    table, tested = evidence.table, evidence.n_resamples > 0
    best = table.loc[table.bic.idxmin()]
    if changes := options_for(result, best):
        return f"Fit again with {listed(describe_options(changes))}", again(result, changes)
    if evidence.verdict == SUPPORTED:
        if best.n_components != C:
            return f"Fit {best.n_components} components", again(
                result, {"--components": int(best.n_components)}
            )
    elif "direct effect" in evidence.rival:
        return "Give the gate’s covariates a direct effect", with_gate_as_covariates(result)
    elif C > 1 and not evidence.without_curves and (tested or evidence.verdict != UNDECIDED):
        return "Fit one component", again(result, {"--components": 1})
    if tested:
        return None
    what = f"Test the groups, and whether the {result.mixture.layout.noun} matter, by resampling"
    return what, again(result, {"--test": _RESAMPLES})


def verdict_warnings(result: Result) -> list[str]:
    """Any verdict but support; and support for other groups than the fit shows."""
    evidence, C = result.evidence, result.mixture.n_components
    if evidence.verdict != SUPPORTED:
        return [evidence.headline]
    best = evidence.table.iloc[0]
    if best.n_components == C and _shows_groups(result) and not options_for(result, best):
        return []
    return [f"The data support {best.description}, which is not the fit shown here."]


def _shows_groups(result: Result) -> bool:
    return result.are_groups(grouping(result).labels)


def _is_renumbered(result: Result) -> bool:
    """Whether the verdict names a group by a number that the matching component does not have."""
    if not (_shows_groups(result) and "in group" in result.evidence.difference):
        return False
    return bool((result.group_labels == grouping(result).labels).mean() < 0.5)


def _are_regimes(result: Result) -> bool:
    return f"weights that depend on the {result.mixture.layout.noun}" in str(
        result.evidence.table.description.iloc[0]
    )
