"""The plain sentences that open the report, each computed from the results."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from penalized._bootstrap import describe_failures
from penalized._wording import counted, listed
from wbfmr_bayes._comparison.evidence import CRITERION_NAMES, weigh_components
from wbfmr_bayes._comparison.methods import METHOD_NAMES

if TYPE_CHECKING:
    from wbfmr_bayes._comparison.result import Comparison

_AGREEMENT = 0.85
_SURPRISE = 0.005


def findings(result: Comparison) -> list[tuple[str, str]]:
    """Pairs of topic and text."""
    topics = [
        ("Components", _components(result)),
        ("Coefficient functions", _functions(result)),
        ("Which bands to report", _bands(result)),
        ("Agreement", _agreement(result)),
        ("Chains", _chains(result)),
    ]
    return [(topic, " ".join(sentences)) for topic, sentences in topics if sentences]


def cautions(result: Comparison) -> list[str]:
    """Notes from every stage, and the findings that should stop a reader."""
    notes = [*result._notes, *result.em.notes_, *result._failures]
    notes += weigh_components(result.em).doubts
    if (draws := result.bootstrap) and draws.n_failed:
        notes.append(describe_failures(draws.n_failed, len(draws) + draws.n_failed))
    notes += [
        post._describe_problems() for post in result.posteriors.values() if not post.converged_
    ]
    check = result.predictive_check
    surprises = check[np.minimum(check.p_value, 1 - check.p_value) < _SURPRISE]
    if len(surprises):
        notes.append(
            f"The model does not reproduce the response's {listed(surprises.statistic.unique())} "
            f"(a posterior predictive p-value within {_SURPRISE} of 0 or 1): normal errors may "
            "not suit it."
        )
    return notes


def _components(result: Comparison) -> list[str]:
    em = result.em
    C, criterion = em.n_components_, CRITERION_NAMES[em.criterion]
    how = f"chosen by {criterion}" if em.selection_.n_components.nunique() > 1 else "as was asked"
    sentences = [f"The {len(em.labels_):,} subjects are described by one component, {how}."]
    if C > 1:
        sizes = listed(f"{size:,}" for size in np.bincount(em.labels_, minlength=C))
        sure = np.mean(em.responsibilities_.max(axis=1) >= 0.8)
        sentences = [
            f"The {len(em.labels_):,} subjects are described by {C} components, {how}, with {sizes} "
            f"subjects; {sure:.0%} of the subjects have a responsibility of at least 0.8 for theirs."
        ]
    return sentences + weigh_components(em).sentences


def _functions(result: Comparison) -> list[str]:
    em, method, table = result.em, result.recommended, result.table
    sentences = []
    if method:
        source = "bootstrap" if method == "em" else "sparse Laplace"
        sentences.append(
            f"These statements use the {source} {100 * result.prob:g}% simultaneous band."
        )
    for row in table[table.method == (method or "em")].itertuples():
        whose = "The function" if em.n_components_ == 1 else f"Component {row.component}’s function"
        whose += f" of {row.predictor}" * em._layout.named
        zero = not result._methods[0].function(row.predictor, row.component).estimate.any()
        if not method:
            sentences.append(f"{whose} is estimated as {'zero' if zero else 'not zero'}.")
            continue
        verdict = row.excludes_zero or "nowhere clearly different from zero"
        sentences.append(f"{whose} is {verdict}{' (the EM estimates it as exactly zero)' * zero}.")
    if not method:
        return [*sentences, "There are no bands to report, so nothing here says how sure that is."]
    if (table[table.method == method].excludes_zero == "").any():
        sentences.append("A band that holds zero does not show that there is no effect.")
    return sentences


def _bands(result: Comparison) -> list[str]:
    if result.recommended is None:
        return []
    if result.recommended == "sparse_laplace":
        sentences = [
            "Report the sparse Laplace bands: in this package’s simulations they keep closer to "
            "their stated coverage than the bootstrap’s, and are far narrower than the twin’s."
        ]
    else:
        state = "did not converge" if "sparse_laplace" in result.posteriors else "was not sampled"
        sentences = [
            f"The sparse Laplace posterior {state}, which leaves the bootstrap bands. They share "
            "the lasso’s shrinkage, and in this package’s simulations often miss peaks and jumps."
        ]
    widths = result.table.groupby("method").band_width.mean()
    if "laplace" in widths and widths[result.recommended] > 0:
        ratio = widths["laplace"] / widths[result.recommended]
        sentences.append(f"Here the twin’s are {ratio:.1f} times as wide.")
    if len(loo := result.loo) > 1:
        gap, error = -loo.elpd_diff.iloc[1], loo.dse.iloc[1]
        clear = gap > max(4, 2 * error)
        sentences.append(
            f"Leave-one-out prediction ranks the {METHOD_NAMES[loo.index[0]]} prior first, by "
            f"{gap:.1f} (standard error {error:.1f}), {'a clear' if clear else 'no clear'} lead"
            + ", though high Pareto k values make that figure unreliable"
            * bool(loo.high_pareto_k.any())
            + "; it judges predictions, not bands."
        )
    em = result.em
    return [*sentences, f"All bands take C = {em.n_components_} and j0 = {em.j0_} as known."]


def _agreement(result: Comparison) -> list[str]:
    sentences = []
    for method in result._methods[1:]:
        rows = result.table[result.table.method == method.key]
        same, inside = rows.membership_agreement.iloc[0], rows.em_inside_band.min()
        verdict = "agree" if min(same, inside) >= _AGREEMENT else "differ"
        grouping = f"{_percent(same)} of the subjects are in the same component, and "
        sentences.append(
            f"The EM and the {method.name} posterior {verdict}: "
            f"{grouping * (result.em.n_components_ > 1)}the pointwise band holds the EM’s estimate "
            f"on {'at least ' * bool(inside < 1)}{_percent(inside)} of the grid."
        )
    return sentences


def _chains(result: Comparison) -> list[str]:
    sentences = []
    for method in result._methods[1:]:
        checks = method.fit.diagnostics_
        if checks.problems:
            problems = "; ".join(checks.problems)
            sentences.append(
                f"The {method.name} chains cannot be trusted: {problems}. {checks.advice}"
            )
        else:
            chains = counted(method.fit.idata_["posterior"].sizes["chain"], f"{method.name} chain")
            sentences.append(
                f"The {chains} pass their checks (R-hat at most {_ceil(checks.r_hat)}, effective "
                f"sample size at least {int(checks.ess):,})."
            )
    if any(post.converged_ for post in result.posteriors.values()) and result.em.n_components_ > 1:
        sentences.append("Chains start round the EM’s fit, so they may not find a distant mode.")
    return sentences


def _percent(share: float) -> str:
    """Rounded down, so that 'at least' and '100%' are always true."""
    return f"{int(100 * share + 1e-9)}%"


def _ceil(r_hat: float) -> str:
    return f"{np.ceil(1000 * r_hat) / 1000:.3f}"
