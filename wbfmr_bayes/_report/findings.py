"""The findings in full, as plain sentences, each computed from the results."""

import numpy as np

from penalized._paper.fitting import describe_model
from penalized._wording import counted, listed
from wbfmr_bayes._report.best import model_sentences
from wbfmr_bayes._report.cautions import warning_lines
from wbfmr_bayes._report.gate_sentences import AGREEMENT, gate_sentences
from wbfmr_bayes._report.known import known_sentences
from wbfmr_bayes._report.level import level_sentences
from wbfmr_bayes._report.margins import CRITERION_NAMES, weigh_components
from wbfmr_bayes._report.membership import membership_sentences, percent
from wbfmr_bayes._report.prediction import prediction_sentences
from wbfmr_bayes._report.verdict import next_step, verdict_sentences
from wbfmr_bayes._report.where import where_sentences
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.diagnostics import rounded_up
from wbfmr_bayes._samplers.common.posterior import Posterior

# The posteriors' names, as they are written in the middle of a sentence.
_IN_TEXT = {"laplace": "Laplace twin", "sparse_laplace": "sparse Laplace", "best": "best-model"}


def findings(result: Result) -> dict[str, str]:
    """Return a paragraph for each topic on which there is something to say."""
    step = next_step(result)
    topics = {
        "Known groups": known_sentences(result),
        "Hidden groups": verdict_sentences(result),
        "Next": [": ".join(step)] if step else [],
        "Model": model_sentences(result),
        "Shared level": level_sentences(result),
        "Coefficient functions": where_sentences(result),
        "Who is in which": membership_sentences(result),
        "Prediction": prediction_sentences(result),
        "Chains": _chains(result),
        "Leave-one-out": _leave_one_out(result),
        "Components": _components(result),
        "Response": describe_model(result.mixture, result.response_name),
        "Gate": gate_sentences(result),
        "Which bands to report": _bands(result),
        "Agreement": _agreement(result),
    }
    return {topic: " ".join(sentences) for topic, sentences in topics.items() if sentences}


def summarise(result: Result, warnings: bool) -> str:
    """Return the findings as lines of text, followed by the warnings if `warnings` is true."""
    lines = [f"{topic}. {text}" for topic, text in findings(result).items()]
    if warnings:
        lines += warning_lines(result)
    return "\n".join(lines)


def describe_checks(posterior: Posterior) -> str:
    """Return a phrase with the worst R-hat and ESS of a posterior's chains."""
    checks = posterior.diagnostics
    r_hat = rounded_up(checks.r_hat)
    return f"R-hat at most {r_hat}, effective sample size at least {int(checks.ess):,}"


def _components(result: Result) -> list[str]:
    """Return sentences on the EM's components, and on how their number was chosen."""
    mixture = result.mixture
    C = mixture.n_components
    how = "as was asked"
    if mixture.selection.n_components.nunique() > 1:
        how = f"chosen by {CRITERION_NAMES[mixture.settings.criterion]}"
    n = len(mixture.labels)
    sentences = [f"The {n:,} subjects are described by the EM as one component, {how}."]
    if C > 1:
        sizes = listed(f"{size:,}" for size in np.bincount(mixture.labels, minlength=C))
        sure = np.mean(mixture.responsibilities.max(axis=1) >= 0.8)
        sentences = [
            f"The EM describes the {n:,} subjects by {C} components, {how}, with "
            f"{sizes} subjects; {percent(sure)} belong to theirs with probability 0.8 or more "
            f"(relative entropy {result.evidence.entropy:.2f})."
        ]
    if not result.answers_describe_components:
        sentences.append("That is the paper’s model, and not the one that gives the answers above.")
    if result.known:
        sentences.append(f"The paper’s model takes {result.known.groups.name} only as a covariate.")
    if result.sample.levels:
        sentences.append(
            "The paper’s model has no shared level, and takes clusters and times only in its folds "
            "and resamples. Its functions may credit the predictors with what the rows share, "
            "and its posteriors’ bands are too narrow."
        )
    return sentences + weigh_components(mixture).sentences


def _bands(result: Result) -> list[str]:
    """Return sentences on which bands to report, and on what those take as known."""
    if not result.answers_describe_components:
        if not result.answering.method.draws:
            return ["The best model has no bands here, and the paper’s model’s cannot stand in."]
        return ["Report the best model’s bands, above. Those here are of the paper’s model."]
    if result.recommended is None:
        return []
    if result.recommended == "sparse_laplace":
        sentences = [
            "Report the sparse Laplace bands: in this package’s simulations they cover more "
            "reliably than the bootstrap’s, and are usually far narrower than the twin’s."
        ]
    else:
        state = "did not converge" if "sparse_laplace" in result.posteriors else "was not sampled"
        sentences = [
            f"The sparse Laplace posterior {state}, which leaves the bootstrap bands. They share "
            "the lasso’s shrinkage, and in this package’s simulations they often miss peaks and "
            "jumps, and hold the whole function less often than they claim."
        ]
    twin = result.posteriors.get("laplace")
    widths = result.table.groupby(["method", "predictor"]).band_width.mean()
    if twin and twin.converged and (widths[result.recommended] > 0).all():
        ratio = (widths["laplace"] / widths[result.recommended]).mean()
        sentences.append(f"The Laplace twin’s bands are {ratio:.1f} times as wide here.")
    known = f"All bands take C = {result.mixture.n_components}"
    j0 = result.mixture.j0
    if any(post.basis == "dictionary" for post in result.posteriors.values()):
        return [*sentences, f"{known} as known; all but the sparse ones also j0 = {j0}."]
    return [*sentences, f"{known} and j0 = {j0} as known."]


def _leave_one_out(result: Result) -> list[str]:
    """Return a sentence on the two posteriors that predict best, if both passed their checks."""
    loo = result.distinct_loo.head(2)
    if len(loo) < 2 or not loo.converged.all():
        return []
    gap = -loo.elpd_diff.iloc[1]
    error = loo.dse.iloc[1]
    lead = "a clear lead" if gap > max(4, 2 * error) else "no clear lead"
    if loo.high_pareto_k.any():
        lead += ", though high Pareto k values make that figure unreliable"
    first, second = (_IN_TEXT[name] for name in loo.index)
    if result.sample.levels:
        lead += ", with the rest of its cluster or period known"
    return [
        f"The {first} posterior predicts a subject left out better than the {second} one, by "
        f"{gap:.1f} (standard error {error:.1f}), {lead}. That judges predictions, not bands."
    ]


def _agreement(result: Result) -> list[str]:
    """Return sentences on whether each posterior of the paper's model agrees with the EM."""
    sentences = []
    for method in result.methods[1:]:
        name = _IN_TEXT[method.key]
        if not method.converged:
            sentences.append(f"The {name} posterior cannot be compared until its chains converge.")
            continue
        rows = result.table[result.table.method == method.key]
        same = float(rows.membership_agreement.iloc[0])
        inside = float(rows.em_inside_band.min())
        verdict = "agree within its bands" if min(same, inside) >= AGREEMENT else "differ"
        grouping = [f"{percent(same)} of the subjects are in the same component"]
        share = f"at least {percent(inside)}" if inside < 1 else percent(inside)
        facts = [
            *(grouping if result.mixture.n_components > 1 else []),
            f"the functions are up to {rows.distance.max():.0%} of their size apart",
            f"the pointwise band holds the EM’s on {share} of the grid",
        ]
        sentences.append(f"The EM and the {name} posterior {verdict}: {listed(facts)}.")
    return sentences


def _chains(result: Result) -> list[str]:
    """Return sentences on whether each posterior's chains pass their checks."""
    sentences = []
    for prior, posterior in result.all_posteriors.items():
        if posterior.diagnostics.problems:
            sentences.append(f"{posterior.describe_problems()} They cannot be trusted as they are.")
        else:
            chains = counted(posterior.n_chains, f"{_IN_TEXT[prior]} chain")
            sentences.append(f"The {chains} pass their checks ({describe_checks(posterior)}).")
    converged = (one for one in result.all_posteriors.values() if one.converged)
    if any(len(one.scalars["weight"]) > 1 for one in converged):
        sentences.append(
            "Chains start round a point estimate, so they may not find a distant mode."
        )
    return sentences
