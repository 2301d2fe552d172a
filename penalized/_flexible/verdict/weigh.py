"""The steps from the EM's fit to the verdict on hidden groups, and the verdict's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import entr

from penalized._data import Sample, likely_codes
from penalized._flexible import rules
from penalized._flexible.fitting.claims import supported
from penalized._flexible.fitting.describe import describe, features_of_weights
from penalized._flexible.fitting.differences import Differences, differing
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.features import OF_EFFECTS, Feature
from penalized._flexible.model.parts import INDEX
from penalized._flexible.search.results import needed_lead
from penalized._flexible.verdict.comparison import (
    GroupComparison,
    compare_groups,
    ensure_bic_search,
    numbered,
)
from penalized._flexible.verdict.evidence import (
    CONTINUUM,
    NOT_SUPPORTED,
    SUPPORTED,
    UNDECIDED,
    Evidence,
)
from penalized._flexible.verdict.resampling import no_curves_p_value, one_group_p_value
from penalized._flexible.verdict.variation import Variation
from penalized._paper.fitting import WaveletFit
from penalized._parallel import start_stage


class Judgement(NamedTuple):
    """The verdict before any resampling test. Its fields are those of `Evidence`."""

    verdict: str
    margin: float
    needed: float
    n_copies: int
    codes: tuple[float, ...]


def judge(comparison: GroupComparison) -> Judgement:
    """Return the verdict that the BICs of the compared fits give."""
    best = comparison.mixture
    sample = comparison.found.sample
    margin = min(rival.bic for rival in comparison.rivals.values()) - best.bic if best else -np.inf
    verdict = NOT_SUPPORTED
    needed = comparison.needed_over_one(best) if best else rules.CLEAR_LEAD
    least = needed - rules.UNDECIDED_SHORTFALL
    if best and margin > 0 and comparison.one_group.bic - best.bic > least:
        verdict = SUPPORTED if comparison.is_clear(best) else UNDECIDED
    n_copies = len(sample) - len(np.unique(sample.fingerprints(), axis=0))
    if sample.subjects.repeated or n_copies < rules.MANY_COPIES * len(sample):
        n_copies = 0
    codes = likely_codes(sample.as_recorded(sample.y))
    if verdict == SUPPORTED and (n_copies or codes):
        verdict = UNDECIDED
    return Judgement(verdict, float(margin), needed, n_copies, codes)


def weigh_groups(
    mixture: WaveletFit, sample: Sample, n_resamples: int, n_jobs: int | None, seed: int
) -> tuple[Evidence, GroupComparison]:
    """Return the verdict on hidden groups, and the comparison of flexible fits behind it.

    `mixture` is the EM's fit to `sample`. If `n_resamples` is above 0, both resampling tests are
    run. They can withhold support for groups, but never grant it.
    """
    advance = start_stage("Verdict", 1)
    fit = ensure_bic_search(mixture, sample, n_jobs, seed)
    comparison = compare_groups(fit, sample, n_jobs, seed, start=fit)
    advance(1)
    best = comparison.mixture
    verdict, margin, needed, n_copies, codes = judge(comparison)

    p_value = curves_p_value = None
    if n_resamples:
        p_value = one_group_p_value(comparison, n_resamples, n_jobs, seed)
        curves_p_value = no_curves_p_value(comparison, n_resamples, n_jobs, seed)
        # With few resamples even the least possible p-value exceeds rules.LEVEL, so it passes.
        level = max(rules.LEVEL, 1 / (1 + n_resamples))
        if verdict == SUPPORTED and max(p_value, curves_p_value) > level:
            verdict = UNDECIDED

    n, C = mixture.responsibilities.shape
    entropy = float(1 - entr(mixture.responsibilities).sum() / (n * np.log(C))) if C > 1 else None
    winner = best if verdict == SUPPORTED else None
    compared = {comparison.one_group, comparison.no_curves, *comparison.steps}
    claimed = {fit: supported(fit, fit.groups, comparison.found) for fit in compared}
    noun = mixture.layout.noun
    words = {fit: describe(fit, claimed[fit], fit.groups, noun).whole for fit in compared}
    variation = comparison.variation
    chosen = winner or comparison.one_group
    differences = Differences()
    if winner:
        groups = numbered(winner, winner.groups, mixture)
        differences = Differences.of(winner, claimed[winner], groups)
    evidence = Evidence(
        verdict,
        margin,
        _table(comparison, words),
        p_value,
        curves_p_value,
        n_resamples,
        entropy,
        _fitted(comparison, mixture, sample.origin),
        winner.n_groups if winner else 1,
        needed,
        _steps(comparison, words),
        differences.words,
        n_copies,
        bool(best and Feature.GATE_BY_CURVES in features_of_weights(best, best.groups)),
        _effect_varies(variation, claimed[chosen], chosen.groups),
        variation.p_value,
        mixture.layout.unpack(variation.correlations),
        codes,
    )
    return evidence, comparison


def _effect_varies(variation: Variation, claimed: Candidate, groups: np.ndarray) -> bool | None:
    """Return whether the test finds that the effect varies, or the `claimed` fit clearly has that.

    The result is None if neither shows it, and the data allow no test.
    """
    features = claimed.features.shared & {Feature.SUBJECT_SLOPE_BY_CURVES}
    if groups.any():
        features |= differing(claimed, groups) & OF_EFFECTS
    if features or variation.is_found:
        return True
    return None if variation.p_value is None else False


def _table(comparison: GroupComparison, words: Mapping[Candidate, str]) -> pd.DataFrame:
    """Return `Evidence.table`, with a row for the mixture and for each of its rivals."""
    mixture = comparison.mixture
    models = {"mixture": mixture, **comparison.rivals}
    return pd.DataFrame(
        {
            "model": model,
            "description": _smooth_words(fit) if model == CONTINUUM else words[fit],
            "n_components": fit.n_groups,
            "scale": fit.data.response.link_scale.name,
            "n_parameters": fit.n_parameters,
            "log_likelihood": fit.log_likelihood,
            "bic": fit.bic,
            "margin": fit.bic - mixture.bic if mixture else np.nan,
        }
        for model, fit in models.items()
        if fit
    )


def _smooth_words(continuum: Candidate) -> str:
    """Return the description of a continuum, whose other features are its mixture's."""
    if continuum.n_groups == 1:
        return "one group whose relation varies smoothly between subjects"
    return f"a mixture of {continuum.n_groups} groups, one with a relation that varies smoothly"


def _steps(comparison: GroupComparison, words: Mapping[Candidate, str]) -> pd.DataFrame:
    """Return `Evidence.steps`, with a row for each number of groups."""
    return pd.DataFrame(
        {
            "n_groups": fit.n_groups,
            "description": words[fit],
            "bic": fit.bic,
            "margin": comparison.lead(fit) if fit.n_groups > 1 else np.nan,
            "needed": needed_lead(fit) if fit.n_groups > 1 else np.nan,
        }
        for fit in (comparison.one_group, *comparison.steps)
    )


def _fitted(comparison: GroupComparison, mixture: WaveletFit, origin: np.ndarray) -> pd.DataFrame:
    """Return `Evidence.fitted`, whose rows `origin` puts in the user's order."""
    models = {"one group": comparison.one_group, "mixture": comparison.mixture}
    frames = [
        _by_row(fit, numbered(fit, fit.groups, mixture)).iloc[origin].assign(model=model)
        for model, fit in models.items()
        if fit
    ]
    return pd.concat(frames, ignore_index=True)


def _by_row(fit: Candidate, group_of: np.ndarray) -> pd.DataFrame:
    """Return each row's likeliest group, and its index and range of responses in that group.

    `group_of` gives the group of each expert. The index is that of the group's largest expert,
    scaled to a standard deviation of 1.
    """
    member = np.eye(fit.n_groups)[group_of]
    groups = (fit.at.responsibilities.T @ member).argmax(axis=1)
    inside = member[:, groups] > 0
    index = fit.at.parts[:, INDEX]
    spread = index.std(axis=1, keepdims=True)
    index = np.divide(index, spread, out=np.zeros_like(index), where=spread > 0)
    # An expert with no function is flat along any index, so it borrows another's.
    index = np.where(spread > 0, index, index[spread.argmax()])
    main = np.argmax(inside * fit.sizes[:, None], axis=0)
    columns = {"component": groups, "index": np.choose(main, index)}
    forecast = fit.mixture.within(inside)
    for name, share in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        columns[name] = forecast.quantile(share)
    return pd.DataFrame(columns)
