"""Sentences on how the EM's search chose the number of components.

Whether the components are groups is a separate question, which the verdict answers.
"""

from typing import NamedTuple

from penalized._paper.fitting import WaveletFit
from penalized._wording import counted

CRITERION_NAMES = {
    "bic": "BIC",
    "icl": "ICL",
    "cv": "cross-validated loss",
    "validation": "validation loss",
}
# A smaller lead over a fit without the curves gives a warning. One threshold serves all four
# criteria, since all are on the scale of −2 log-likelihood.
_WEAK_LEAD = 6


class Margins(NamedTuple):
    """Sentences for the summary, and doubts for the list of warnings."""

    sentences: list[str]
    doubts: list[str]


def weigh_components(mixture: WaveletFit) -> Margins:
    """Compare the EM's fit with other numbers of components, and with fits without the curves."""
    C = mixture.n_components
    name = CRITERION_NAMES[mixture.settings.criterion]
    # C is chosen before any adaptive stage.
    table = mixture.selection[~mixture.selection.adaptive]
    best = table[table.rejected == ""].groupby("n_components").criterion.min().to_dict()
    baselines = mixture.baselines
    for value in baselines[baselines.model == "one component"].criterion:
        best.setdefault(1, value)

    fixed = "errors as normal" if mixture.layout.is_plain else "its family as given"
    said = [f"The search takes {fixed}, so its margins do not show groups."]
    if mixture.settings.adaptive:
        said.append("The margins that follow are from before the adaptive stage.")
    if mixture.settings.lam is not None:
        said.append("The margins hold only at the given λ, which may not suit every model.")

    for other in sorted(set(best) - {C}):
        gap = best[other] - best[C]
        rival = "one component" if other == 1 else f"{other} components"
        said.append(f"Against {rival}, {_describe_lead(name, gap)}.")
    for other in sorted(set(table.n_components) - set(best)):
        reason = table[table.n_components == other].rejected.mode()[0]
        said.append(
            f"Every fit with {counted(other, 'component')} was rejected (most often, {reason}), so "
            "that number could not be weighed."
        )

    flat = baselines[baselines.model == "no curves"]
    if not len(flat):
        return Margins(said, [])
    rival_row = flat.loc[flat.criterion.idxmin()]
    gap = rival_row.criterion - best[C]
    count = int(rival_row.n_components)
    model = "one normal distribution" if count == 1 else f"a mixture of {count} normals"
    if not (mixture.layout.is_plain and mixture.layout.scale.is_plain):
        model = "one component" if count == 1 else f"a mixture of {count} components"
    if mixture.layout.coding.names:
        model = "one regression" if count == 1 else f"a mixture of {count} regressions"
        model += " on the covariates"
    what = mixture.layout.noun
    said.append(f"Against {model} that ignores the {what}, {_describe_lead(name, gap)}.")
    if C not in flat.n_components.to_numpy():
        said.append(f"With {C} components and no {what}, every fit was degenerate.")
    doubts = []
    if gap < _WEAK_LEAD:
        doubts.append(
            f"The {what} add little: {model} that ignores them has {name} "
            f"{rival_row.criterion:.1f}, against {best[C]:.1f}."
        )
        if C > 1:
            doubts[0] += " The components may only describe the response’s shape, such as its skew."
    return Margins(said, doubts)


def _describe_lead(name: str, gap: float) -> str:
    """Return a clause that says by how much the criterion `name` is better or worse."""
    if abs(gap) < 0.05:
        return f"the {name} is the same"
    if gap < 0:
        return f"the {name} is worse by {-gap:.1f}"
    return f"the {name} is better by {gap:.1f}"
