"""Sentences on who is in which group, and on what predicts that before a response is seen."""

import numpy as np

from penalized._inference import GATE_EFFECT
from penalized._wording import listed
from wbfmr_bayes._report.description import description_sentences
from wbfmr_bayes._report.tables import interval
from wbfmr_bayes._result.result import Result


def membership_answer(result: Result) -> str:
    """Return the first screen's answer: the groups' sizes, and what predicts membership."""
    model = result.answering
    if model.count == 1:
        return f"All {len(model.labels):,} subjects are taken as one group."
    sizes = f"{model.sizes.min():,} to {model.sizes.max():,}"
    if model.count <= 4:
        sizes = listed(f"{size:,}" for size in model.sizes)
    sure = percent(np.mean(model.responsibilities.max(axis=1) >= 0.8))
    first = (
        f"Numbered from 0, the {model.noun}s hold {sizes} subjects; {sure} are placed with "
        "probability 0.8 or more."
    )
    if not model.sizes.all():
        return f"Not all {model.count} {model.noun}s are distinct: their sizes are {sizes}."
    sources, uses_curves = model.gate_predictors
    if uses_curves:
        sources.append(f"the {result.layout.noun}")
    why = description_sentences(result)
    if sources:
        why.append(f"Membership is predicted from {listed(sources, 3)}.")
    elif _gate_was_requested(result):
        why.append("Nothing in the gate clearly predicts membership.")
    return " ".join([first, *(why or ["No predictor of membership was tried."])])


def membership_sentences(result: Result) -> list[str]:
    """Return `membership_answer`, followed by the gate's effects or by how to ask for a gate."""
    said = [membership_answer(result)]
    model = result.answering
    if model.count == 1:
        return said
    if not _gate_was_requested(result):
        flags = "--gate or --gate-curves" if result.command else "gate= or gate_curves=True"
        said.append(f"To ask what predicts it, use {flags}.")
        if result.outside is None:
            flag = "--describe" if result.command else "describe_groups"
            said.append(f"To compare the groups in other columns, use {flag}.")
        return said
    names = {GATE_EFFECT.format(name): name for name in result.layout.gate_coding.names}
    table = result.group_scalars
    facts = []
    for _, row in table[table.parameter.isin(names) & (table.group > 0)].dropna().iterrows():
        which = f" in {model.noun} {row.group}" if model.count > 2 else ""
        facts.append(f"{interval(row)} for {names[row.parameter]}{which}")
    if facts:
        said.append(
            f"Per unit, with {result.percent} intervals, the log odds against "
            f"{model.noun} 0 change by {listed(facts, 6)}."
        )
    if model.gate_predictors[1]:
        said.append(
            f"A gate on the {result.layout.noun} finds regimes, which may only trace a bend in one "
            "relation, and need not be kinds of subject."
        )
    return said


def percent(share: float) -> str:
    """Format a share as a percentage, rounded down so that "at least" and "100%" stay true."""
    return f"{int(100 * share + 1e-9)}%"


def _gate_was_requested(result: Result) -> bool:
    return bool(result.layout.gate_coding.names or result.mixture.settings.gate_curves)
