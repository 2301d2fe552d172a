"""Sentences and warnings on the gate of the paper's model, and on its memberships."""

import numpy as np

from penalized._wording import listed
from wbfmr_bayes._report.membership import percent
from wbfmr_bayes._report.tables import odds_ratio
from wbfmr_bayes._result.result import Result

# Two methods agree if they match on at least this share of the subjects and of the grid.
AGREEMENT = 0.85


def gate_sentences(result: Result) -> list[str]:
    """Return sentences on what the EM's gate depends on, or on the search having dropped it."""
    mixture = result.mixture
    noun = result.layout.noun
    gate = mixture.design.gate
    if not gate:
        was_asked = result.layout.gate_coding.levels or mixture.settings.gate_curves
        if was_asked and mixture.n_components > 1:
            return ["The EM’s search dropped the gate, so its weights are constant."]
        return []

    sentences = [f"The EM’s gate takes {listed(gate_sources(result))}."]
    if mixture.settings.gate_curves and not gate.uses_curves:
        sentences.append(f"The {noun} did not earn a place in the gate.")
    if result.layout.gate_coding.levels:
        sentences += [_odds_sentence(result), *confounding_warnings(result)]
        if len(mixture.layout.gate_coding.names) > 1 or gate.uses_curves:
            sentences.append("Its covariates are kept together, so not each of them need matter.")
    return sentences


def gate_sources(result: Result) -> list[str]:
    """Return the words for what the EM's gate depends on: its covariates, and any curves."""
    names = list(result.layout.gate_coding.levels)
    gate = result.mixture.design.gate
    return [*names, f"the {result.layout.noun}"] if gate and gate.uses_curves else names


def grouping_warnings(result: Result) -> list[str]:
    """Return a warning if the EM and the sparse posterior assign many subjects differently."""
    em = result.methods[0]
    method = result.recommended_method
    if (apart := np.mean(em.labels != method.labels)) <= 1 - AGREEMENT:
        return []
    return [
        f"The EM puts {percent(apart)} of the subjects in another component than the sparse "
        "posterior does. The EM’s penalty can distort its weights; of the memberships’ columns for "
        f"components, go by those of {method.key}."
    ]


def separation_warnings(result: Result) -> list[str]:
    """Return a warning if a gate with covariates separates the components perfectly."""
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


def confounding_warnings(result: Result) -> list[str]:
    """Return a warning if the odds ratios of the paper's model may be a covariate's own effect."""
    if not (result.gate_is_confounded and len(result.odds_ratios)):
        return []
    return [
        "A covariate of the gate also acts on the response itself, and the paper’s model can take "
        "that for an effect on membership. Do not report its odds ratios or log odds. Go by the "
        "best model’s, or give that column as a covariate too."
    ]


def _odds_sentence(result: Result) -> str:
    """Return a sentence that lists the gate's odds ratios, by the recommended method or the EM."""
    method = result.recommended or "em"
    rows = result.odds_ratios[result.odds_ratios.method == method]
    C = result.mixture.n_components
    facts = []
    for _, row in rows.iterrows():
        which = f" in component {row.component}" if C > 2 else ""
        facts.append(f"{odds_ratio(result, row)} for {row.covariate}{which}")
    whose = "Component 1’s odds ratios" if C == 2 else "Odds ratios"
    source = "bootstrap" if method == "em" else "sparse Laplace"
    how = ", with no interval from this run"
    if rows.lower.notna().all():
        how = f" ({result.percent} {source} intervals)"
    return f"{whose} against component 0, per unit{how}: {listed(facts, 6)}."
