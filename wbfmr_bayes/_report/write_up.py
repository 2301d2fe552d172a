"""The methods of one run, as a paragraph for a paper."""

import math

import numpy as np

from penalized._flexible import CONTINUUM_LEAD, CURVES_LEAD, VARIATION_LEVEL
from penalized._flexible.model import Feature
from penalized._inference import COVARIATES
from penalized._paper.fitting import modelled
from penalized._version import __version__
from penalized._wording import counted, listed
from wbfmr_bayes._report.best import shown_response
from wbfmr_bayes._report.findings import describe_checks
from wbfmr_bayes._report.gate_sentences import gate_sources
from wbfmr_bayes._report.level import held_out_unit, sources
from wbfmr_bayes._report.margins import CRITERION_NAMES
from wbfmr_bayes._report.tables import number
from wbfmr_bayes._result.earlier import EarlierResult
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.posterior import Posterior


def methods_paragraph(result: Result) -> str:
    """Return a paragraph that describes the run, for the methods section of a paper."""
    said = [*_model(result), *_search(result), *_verdict(result), *_best(result), *_bands(result)]
    said += _other_columns(result)
    if len(table := result.held_out):
        rivals = ["one component", "partial least squares", "the mean"]
        if COVARIATES in table.index:
            rivals.insert(2, "the covariates alone")
        how = "with the model’s tuning taken from the full data"
        if len(result.stability):
            how = "with the best model’s whole search repeated in each fold"
        said.append(
            f"Prediction was assessed by {_folds(result)}, {how}, against {listed(rivals)}."
        )
    tools = ", with NumPyro and ArviZ" if "laplace" in result.posteriors else ", with ArviZ"
    said.append(f"The analysis used wbfmr-bayes {__version__}{tools if result.posteriors else ''}.")
    return " ".join(said)


def _other_columns(result: Result) -> list[str]:
    """Return the sentences on any known groups, and on any columns that describe the groups."""
    said = []
    if known := result.known:
        said.append(
            f"Each level of {known.groups.name} had its own function, as a shared one plus a "
            "contrast. Their equality was tested by a score test with random flips of sign."
        )
        if known.groups.better and len(known.groups.rule):
            said.append(
                "The rule that assigns the level with the best prediction was valued on held-out "
                "subjects, by augmented inverse probability weighting."
            )
    if result.outside is not None and result.answering.count > 1:
        said.append(
            f"The groups were compared in {listed(result.outside, 50)} with the weights of Bolck, "
            "Croon and Hagenaars (2004), sandwich variances and Holm’s adjustment."
        )
    return said


def _folds(result: Result) -> str:
    """Return a phrase for the cross-validation."""
    if result.sample.levels:
        return f"cross-validation for {held_out_unit(result.sample)}"
    return "five-fold cross-validation over subjects"


def _best(result: Result) -> list[str]:
    """Return the sentences on the best model and on how it predicts."""
    if isinstance(result, EarlierResult):
        return []
    why = "We report the model that this comparison chose, which is"
    if not result.answering.matches_verdict:
        why = "We fixed the number of groups against this comparison, and report"
    said = [f"{why} {result.best.fit.description}."]
    said.append("That description leaves out any terms of the model that were not clearly needed.")
    if levels := result.sample.levels:
        series = (
            "" if levels.time is None else ", as an AR(1) series round a straight trend in time"
        )
        said.append(
            f"In every model compared, all groups shared a normal level {sources(levels)}{series}."
        )
    weight = result.answering.blend_weight
    if Feature.FUNCTION in result.answering.features:
        said.append("Its index was refitted by a lasso under its own likelihood.")
    source = " from cross-validation" if len(result.held_out) else ""
    said.append(
        f"Its predictions were averaged with a linear lasso’s, with weights of {weight:.2f} and "
        f"{1 - weight:.2f}{source}."
    )
    if count := len(result.stability):
        said.append(f"Stability was assessed by {count} refits of the search on subsamples.")
    return said


def _model(result: Result) -> list[str]:
    """Return the sentences on the data and on the paper's model."""
    mixture = result.mixture
    layout = mixture.layout
    n = counted(len(mixture.labels), "subject")
    if layout.repeated:
        n += f" ({len(result.sample):,} observations)"
    predictors = listed(
        f"{'' if len(layout.domains) == 1 else name + ', '}"
        f"{'a curve' if len(d.shape) == 1 else 'an image'} of {' × '.join(map(str, d.shape))} "
        f"{'points' if len(d.shape) == 1 else 'voxels'}"
        for name, d in layout.domains.items()
    )
    if layout.steps:
        predictors += f", processed by {', then '.join(step.words for step in layout.steps)}"
    if layout.coding.levels:
        predictors += f", adjusted for {listed(layout.coding.levels, 50)}"
    verb = "modelled" if result.answers_describe_components else "first modelled"
    response = modelled(layout.scale, shown_response(result))
    opening = (
        f"For {n}, we {verb} {response} as a finite mixture of scalar-on-function regressions "
        f"(Ciarleglio and Ogden, arXiv:1312.0652) on {predictors}."
    )
    parts = ["Regressions were logistic" if layout.is_binary else "Errors were normal"]
    if layout.is_student:
        df = mixture.scalars["df"][0]
        parts = [f"Errors were Student’s t ({df:.3g} estimated degrees of freedom)"]
    if limits := [f"{end:g}" for end in layout.scale.limits if np.isfinite(end)]:
        parts.append(f"responses were censored at {listed(limits)}")
    if result.sample.censored.any():
        parts.append("at this stage, censored responses were taken as exact")
    if layout.repeated:
        parts.append("a subject’s observations shared a component and a random intercept")
    if mixture.design.gate:
        follows = listed(gate_sources(result), 50)
        parts.append(f"the mixing weights followed a multinomial logit on {follows}")
    elif mixture.n_components > 1:
        parts.append("the mixing weights were constant")
    return [opening, "; ".join(parts) + "."]


def _search(result: Result) -> list[str]:
    """Return the sentences on the EM, and on which of its settings were chosen or fixed."""
    mixture = result.mixture
    settings = mixture.settings
    table = mixture.selection
    shifts = f", averaged over {len(mixture.shifts)} shifts" if len(mixture.shifts) > 1 else ""
    article = "an adaptive" if settings.adaptive else "a"
    is_all_tiles = len(mixture.layout.tiled) == len(mixture.layout.domains)
    wavelet = "Haar" if is_all_tiles else settings.named_wavelet
    said = [
        f"Coefficient functions were estimated by EM with {article} "
        f"lasso penalty (γ = {settings.gamma:g}) in the {wavelet} wavelet basis with a "
        f"{settings.boundary} boundary{shifts}."
    ]
    if tiled := mixture.layout.tiled:
        tiles = listed(f"{len(domain.weights):,}" for domain in tiled.values())
        said.append(
            f"For this and all later stages, images were averaged over {tiles} cubes, chosen "
            "without the responses to keep the Haar wavelets of greatest variance."
        )
    counts = sorted(set(table.n_components))
    among = f", of {listed(counts, last='or')}" if len(counts) > 1 else ""
    tuned = {
        f"the number of components ({mixture.n_components}{among})": len(counts) > 1,
        f"the coarsest level ({mixture.j0})": table.j0.nunique() > 1,
        f"the penalty (λ = {number(mixture.lam)})": table.lam.nunique() > 1,
    }
    if mixture.layout.tunes_power:
        tuned["the response’s power"] = True
    if chosen := [name for name, free in tuned.items() if free]:
        said.append(f"The {CRITERION_NAMES[settings.criterion]} chose {listed(chosen)}.")
    if fixed := [name for name, free in tuned.items() if not free]:
        said.append(f"We fixed {listed(fixed)}.")
    return said


def _verdict(result: Result) -> list[str]:
    """Return the sentences on how the evidence for groups was weighed."""
    evidence = result.evidence
    noun = result.layout.noun
    errors = "errors could be skewed, heavy-tailed or of unequal spread and whose "
    if result.layout.is_binary:
        errors = ""
    said = [
        "To weigh the evidence for groups, the best mixture was compared by a small-sample BIC, "
        f"after refitting without the penalty, with the best single group, whose {errors}relation "
        f"could bend, and with models that ignore the {noun}; support required a lead of "
        f"{evidence.needed:g} over the first, and of {CURVES_LEAD:g} over the others."
    ]
    if len(evidence.steps):  # A verdict from format 2 had neither of these.
        said.append(
            "The mixture’s groups had the same freedom as the single group. Its regressions "
            "counted as separate groups only if they gave the response two modes, or crossed."
        )
    if not math.isnan(evidence.lead_over_continuum):
        said.append(
            f"They also had to lead, by {CONTINUUM_LEAD:g}, a continuum in which the subjects lie "
            "between the groups’ relations with a normal, uniform or skewed distribution."
        )
    if evidence.varies_p_value is not None:
        said.append(
            "Whether the effect varies between subjects was tested at the "
            f"{100 * VARIATION_LEVEL:g}% level, by permuting the sizes of the single group’s "
            "residuals."
        )
    if evidence.n_resamples:
        how = "likewise" if result.sample.levels else "by permutation"
        said.append(
            "One group was also tested by a parametric bootstrap, and the relevance of the "
            f"{noun} {how}, with {counted(evidence.n_resamples, 'resample')} each."
        )
    return said


def _bands(result: Result) -> list[str]:
    """Return the sentences on how the reported bands and regions were computed."""
    said = []
    if post := result.answering.method.posterior:
        basis = "a dictionary of wavelets, scaling functions and boxes of many widths and places"
        basis = basis if post.basis == "dictionary" else "the EM’s basis"
        simplified = post.idata.attrs.get("simplified")
        held = f"held, {simplified}" if simplified else "held"
        said.append(
            f"Reported functions and {result.percent} credible bands are from a Bayesian version "
            f"of that model, with its terms and number of {result.answering.noun}s {held}, "
            f"and a sparse Laplace prior on {basis} ({_chains(post)})."
        )
    elif result.answering.method.draws and result.bootstrap:
        said.append(
            f"The {result.percent} bands are from {len(result.bootstrap):,} bootstrap resamples of "
            "subjects, with the number of components, the basis and the penalty held."
        )
    if result.answering.region_draws:
        said.append(
            "Regions were selected so that the signs of a function’s means over all of them hold "
            f"jointly with posterior probability {result.prob:g}."
        )
    return said


def _chains(post: Posterior) -> str:
    """Return a phrase with the number and length of the chains, and their worst R-hat and ESS."""
    sizes = post.idata["posterior"].sizes
    used = f", of which {sizes['draw']:,} were used" if sizes["draw"] < post.draws_sampled else ""
    chains = counted(sizes["chain"], "Markov chain")
    return f"{chains} of {post.draws_sampled:,} draws{used}; {describe_checks(post)}"
