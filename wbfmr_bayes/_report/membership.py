"""What is said of who is in which component, before a response is seen."""

import numpy as np

from penalized._internal import SUPPORTED, listed
from wbfmr_bayes._report.tables import odds_ratio
from wbfmr_bayes._result.methods import METHOD_NAMES, Method
from wbfmr_bayes._result.result import Result

AGREEMENT = 0.85


def grouping(result: Result) -> Method:
    """Whose memberships the first screen gives: the EM's, unless the reported method's differ."""
    em, reported = result.methods[0], result.reported
    return em if np.mean(em.labels == reported.labels) >= AGREEMENT else reported


def membership_answer(result: Result) -> str:
    """For the first screen."""
    mixture, gate, C = result.mixture, result.mixture.design.gate, result.mixture.n_components
    method = grouping(result)
    if C == 1:
        return f"The fit has one component, of all {len(mixture.labels):,} subjects."
    counts = np.bincount(method.labels, minlength=C)
    sizes = (
        listed(f"{size:,}" for size in counts)
        if C <= 4
        else f"{counts.min():,} to {counts.max():,}"
    )
    sure = percent(np.mean(method.fit.responsibilities.max(axis=1) >= 0.8))
    first = f"The components hold {sizes} subjects; {sure} are placed with probability 0.8 or more."
    if result.evidence.verdict != SUPPORTED and not result.evidence.without_curves:
        first = f"The fit’s components, of {sizes} subjects, should not be reported as groups."
    elif result.evidence.verdict == SUPPORTED and not result.are_groups(method.labels):
        groups = listed(f"{size:,}" for size in np.bincount(result.group_labels))
        first = (
            f"The groups hold {groups} subjects. The fit’s components, of {sizes}, divide them "
            "otherwise: take the groups from FlexibleMixtureRegression."
        )
    names = list(mixture.layout.gate_coding.levels)
    if gate:
        if len(" ".join(names).split()) > 3:
            names = ["the gate’s covariates"]
        sources = listed(names + [f"the {mixture.layout.noun}"] * gate.uses_curves)
        return f"{first} Membership is predicted from {sources}."
    if names or mixture.settings.gate_curves:
        return f"{first} The search dropped the gate, so nothing here says why."
    return f"{first} No predictor of membership was tried."


def membership_sentences(result: Result) -> list[str]:
    mixture, noun = result.mixture, result.mixture.layout.noun
    gate, names = mixture.design.gate, list(mixture.layout.gate_coding.levels)
    if mixture.n_components == 1:
        return []
    if not gate:
        sentence = "The weights are constant, so only its response shows a subject’s component."
        if names or mixture.settings.gate_curves:
            dropped = "The search dropped the gate"
            if "weights that depend" in result.evidence.headline:
                dropped += ", though the verdict’s refit without a penalty gains from one"
            return [f"{dropped}.", sentence]
        flags = "--gate or --gate-curves" if result.command else "gate= or gate_curves=True"
        return [sentence, f"To ask what predicts it, use {flags}."]

    sentences = [f"The gate takes {listed(names + [f'the {noun}'] * gate.uses_curves)}."]
    if mixture.settings.gate_curves and not gate.uses_curves:
        sentences.append(f"The {noun} did not earn a place in the gate.")
    if names:
        sentences.append(_odds(result))
        if len(mixture.layout.gate_coding.names) > 1 or gate.uses_curves:
            sentences.append("Its covariates are kept together, so not each of them need matter.")
    if gate.uses_curves:
        sentences.append(
            f"A gate on the {noun} finds regimes, which may only trace a bend in one relation, and "
            "need not be kinds of subject."
        )
    return sentences


def grouping_warnings(result: Result) -> list[str]:
    em, method = result.methods[0], grouping(result)
    if method is em:
        return []
    return [
        f"The EM puts {percent(np.mean(em.labels != method.labels))} of the subjects in another "
        "component than the sparse posterior does, whose counts the first screen gives. The EM’s "
        f"penalty can distort its weights; go by the memberships’ {method.key} columns."
    ]


def separation_warnings(result: Result) -> list[str]:
    mixture = result.mixture
    if not mixture.design.gate or not len(result.odds_ratios):
        return []
    weights = mixture.design.model.weights(mixture.parameters, mixture.design.rows(result.sample))
    if (weights.argmax(axis=1) != mixture.labels).any() or weights.max(axis=1).mean() < 0.9:
        return []
    return [
        "The gate separates the components perfectly. The data then set no bound on its odds "
        "ratios: their sizes come from the penalty, and only their direction should be reported."
    ]


def _odds(result: Result) -> str:
    method = result.recommended or "em"
    rows = result.odds_ratios[result.odds_ratios.method == method]
    facts = [
        f"{odds_ratio(result, row)} for {row.covariate}"
        + f" in component {row.component}" * (result.mixture.n_components > 2)
        for _, row in rows.iterrows()
    ]
    whose = "Component 1’s odds ratios" if result.mixture.n_components == 2 else "Odds ratios"
    source = "bootstrap" if method == "em" else METHOD_NAMES[method].replace("S", "s")
    how = (
        f" ({100 * result.prob:g}% {source} intervals)"
        if rows.lower.notna().all()
        else ", with no interval from this run"
    )
    return f"{whose} against component 0, per unit{how}: {listed(facts, 6)}."


def percent(share: float) -> str:
    """Rounded down, so that 'at least' and '100%' are always true."""
    return f"{int(100 * share + 1e-9)}%"
