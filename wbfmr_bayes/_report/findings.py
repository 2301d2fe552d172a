"""The findings in full, as plain sentences, each computed from the results."""

from typing import NamedTuple

import numpy as np

from penalized._paper.fitting import describe_model
from penalized._wording import counted, listed
from wbfmr_bayes._report.best import model_sentences
from wbfmr_bayes._report.cautions import warning_lines
from wbfmr_bayes._report.gate_sentences import AGREEMENT, gate_sentences
from wbfmr_bayes._report.margins import CRITERION_NAMES, weigh_components
from wbfmr_bayes._report.membership import membership_sentences, percent
from wbfmr_bayes._report.prediction import prediction_sentences
from wbfmr_bayes._report.verdict import next_step, verdict_sentences
from wbfmr_bayes._report.where import where_sentences
from wbfmr_bayes._result.methods import METHOD_NAMES
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.diagnostics import rounded_up


class Finding(NamedTuple):
    """One paragraph of the full findings."""

    topic: str
    text: str
    command: str = ""  # a command to show after the text


def findings(result: Result) -> list[Finding]:
    """Return a paragraph for each topic on which there is something to say."""
    topics = [
        ("Hidden groups", verdict_sentences(result)),
        ("Model", model_sentences(result)),
        ("Coefficient functions", where_sentences(result)),
        ("Who is in which", membership_sentences(result)),
        ("Prediction", prediction_sentences(result)),
        ("Chains", _chains(result)),
        ("Leave-one-out", _leave_one_out(result)),
        ("Components", _components(result)),
        ("Response", describe_model(result.mixture, result.response_name)),
        ("Gate", gate_sentences(result)),
        ("Which bands to report", _bands(result)),
        ("Agreement", _agreement(result)),
    ]
    found = [Finding(topic, " ".join(sentences)) for topic, sentences in topics if sentences]
    if step := next_step(result):
        found.insert(1, Finding("Next", f"{step[0]}:", step[1]))
    return found


def summarise(result: Result, warnings: bool) -> str:
    """Return the findings as lines of text, followed by the warnings if `warnings` is true."""
    lines = [f"{topic}. {text} {command}".strip() for topic, text, command in findings(result)]
    if warnings:
        lines += warning_lines(result)
    return "\n".join(lines)


def _components(result: Result) -> list[str]:
    """Return sentences on the EM's components, and on how their number was chosen."""
    mixture = result.mixture
    C = mixture.n_components
    criterion = CRITERION_NAMES[mixture.settings.criterion]
    how = (
        f"chosen by {criterion}" if mixture.selection.n_components.nunique() > 1 else "as was asked"
    )
    sentences = [
        f"The {len(mixture.labels):,} subjects are described by the EM as one component, {how}."
    ]
    if C > 1:
        sizes = listed(f"{size:,}" for size in np.bincount(mixture.labels, minlength=C))
        sure = np.mean(mixture.responsibilities.max(axis=1) >= 0.8)
        sentences = [
            f"The EM describes the {len(mixture.labels):,} subjects by {C} components, {how}, with "
            f"{sizes} subjects; {percent(sure)} belong to theirs with probability 0.8 or more "
            f"(relative entropy {result.evidence.entropy:.2f})."
        ]
    if not result.answers_describe_components:
        sentences.append("That is the paper’s model, and not the one that gives the answers above.")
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
    if any(post.basis == "dictionary" for post in result.posteriors.values()):
        return [
            *sentences,
            f"{known} as known; all but the sparse ones also j0 = {result.mixture.j0}.",
        ]
    return [*sentences, f"{known} and j0 = {result.mixture.j0} as known."]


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
    first, second = map(_in_text, loo.index)
    return [
        f"The {first} posterior predicts a subject left out better than the {second} one, by "
        f"{gap:.1f} (standard error {error:.1f}), {lead}. That judges predictions, not bands."
    ]


def _agreement(result: Result) -> list[str]:
    """Return sentences on whether each posterior of the paper's model agrees with the EM."""
    sentences = []
    for method in result.methods[1:]:
        if not result.posteriors[method.key].converged:
            name = _in_text(method.key)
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
        sentences.append(
            f"The EM and the {_in_text(method.key)} posterior {verdict}: {listed(facts)}."
        )
    return sentences


def _chains(result: Result) -> list[str]:
    """Return sentences on whether each posterior's chains pass their checks."""
    sentences = []
    for prior, posterior in result.all_posteriors.items():
        checks = posterior.diagnostics
        if checks.problems:
            sentences.append(f"{posterior.describe_problems()} They cannot be trusted as they are.")
        else:
            chains = counted(posterior.n_chains, f"{_in_text(prior)} chain")
            sentences.append(
                f"The {chains} pass their checks (R-hat at most {rounded_up(checks.r_hat)}, "
                f"effective sample size at least {int(checks.ess):,})."
            )
    if any(
        one.converged and len(one.scalars["weight"]) > 1 for one in result.all_posteriors.values()
    ):
        sentences.append(
            "Chains start round a point estimate, so they may not find a distant mode."
        )
    return sentences


def _in_text(method: str) -> str:
    """Return a method's name as it is written in the middle of a sentence."""
    return METHOD_NAMES[method].replace("Sparse", "sparse").replace("Best model", "best-model")
