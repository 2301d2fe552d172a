"""The report's tables, as rows of text."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penalized._inference import BEST, CHOSEN, COVARIATES, GATE_EFFECT, MEAN_ONLY, PLS, SINGLE
from penalized._wording import counted
from wbfmr_bayes._report.margins import CRITERION_NAMES
from wbfmr_bayes._result.methods import METHOD_NAMES
from wbfmr_bayes._result.places import describe_peak, position
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.diagnostics import Diagnostics

_MODELS = {
    BEST: "best model",
    CHOSEN: "the EM’s choice",
    SINGLE: "one component",
    PLS: "PLS",
    COVARIATES: "covariates alone",
    MEAN_ONLY: "mean",
}
_MOST_REFITS = 10


@dataclass(frozen=True)
class TextTable:
    head: list[str]
    rows: list[list[str]]


def number(value: float, digits: int = 3) -> str:
    """Format a number to `digits` significant figures, with an exponent only at extreme sizes."""
    if pd.isna(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}".replace("-", "−")
    decimals = max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))
    return f"{value:,.{decimals}f}".replace("-", "−")


def p_value(p: float) -> str:
    """Format a p-value as "p = 0.03" or "p < 0.001"."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _fixed(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form).replace("-", "−")


def interval(row: pd.Series) -> str:
    """Format a row as "estimate (lower to upper)", or as its estimate if it has no interval."""
    if pd.isna(row.lower) or row.lower == row.upper:
        return number(row.estimate)
    # A narrow interval needs more figures, or its ends would look equal.
    size = max(abs(row.lower), abs(row.upper)) / (row.upper - row.lower)
    digits = max(3, 2 + int(np.log10(size)))
    estimate, lower, upper = (number(v, digits) for v in (row.estimate, row.lower, row.upper))
    return f"{estimate} ({lower} to {upper})"


def explanations(result: Result) -> TextTable:
    """Return the table of the models that the verdict compared, with their BICs."""
    rows = [
        [row.description, str(row.n_parameters), _fixed(row.bic, ".1f")]
        for row in result.evidence.table.drop_duplicates("description").itertuples()
    ]
    return TextTable(["Explanation", "Parameters", "BIC"], rows)


def stability(result: Result) -> TextTable:
    """Return the table of what each refit found, or of the first few if there are many."""
    table = result.stability.head(_MOST_REFITS)
    overlaps = table.filter(like="jaccard") if result.answering.count > 1 else table[[]]
    rows = []
    for k, row in enumerate(table.itertuples()):
        margin = _fixed(row.margin, ".1f").replace("inf", "∞")
        uses_curves = "yes" if row.uses_curves else "no"
        rows.append([row.verdict, margin, str(row.n_groups or "–"), uses_curves])
        if overlaps.shape[1]:
            rows[-1].append(", ".join(_fixed(value, ".2f") for value in overlaps.iloc[k]))
    head = ["Refit’s verdict", "Margin", "Groups", f"Uses the {result.layout.noun}"]
    return TextTable([*head, "Jaccard, by group"] if overlaps.shape[1] else head, rows)


def regions(result: Result, found: pd.DataFrame) -> TextTable:
    """Return the table of the regions that were `found`, with the mean effect over each."""
    model = result.answering
    rows = []
    has_patches = "peak" in found
    for _, row in result.in_space(found).rename(columns={"effect": "estimate"}).iterrows():
        domain = result.layout.domains[row.predictor]
        whose = str(row.component)
        if result.layout.named:
            whose = f"{row.predictor}, {whose}"
        place = [position(domain, row.start), position(domain, row.stop)]
        effect = interval(row)
        if row.predictor in result.layout.tiled:
            voxel = np.prod([abs(axis[1] - axis[0]) for axis in domain.axes if axis.size > 1])
            total = row[["estimate", "lower", "upper"]] * row.n_voxels * voxel
            effect += f"; in total {interval(total)}"
            volume = f", {row.volume_mm3:,.0f} mm³" if "volume_mm3" in row else ""
            place = [describe_peak(domain, row), counted(int(row.n_voxels), "voxel") + volume]
        elif has_patches:
            place = [" to ".join(place), ""]
        rows.append([whose, *place, effect])
    heads = ["Peak", "Size"] if has_patches else ["From", "To"]
    return TextTable([model.noun.capitalize(), *heads, "Mean effect"], rows)


def model(result: Result) -> TextTable:
    """Return the table of what the best model has."""
    fit = result.best.fit
    rows = [["Groups", fit.words.groups], ["Scale of the response", fit.response.link_scale.name]]
    rows += [["" if k else "Features", words] for k, words in enumerate(fit.words.features)]
    return TextTable(["The best model", ""], rows)


def predictors(result: Result) -> TextTable:
    """Return the table of several predictors, the most important first."""
    rows = [
        [str(row.Index), f"{row.deviance:.1f}", f"{row.effect_sd:.2g}", str(row.n_regions)]
        for row in result.predictors.itertuples()
    ]
    return TextTable(["Predictor", "Adds", "SD of its effect", "Regions"], rows)


def groups(result: Result) -> TextTable:
    """Return the table of the answering model's sizes and scalar parameters, by group."""
    model = result.answering
    rows = [["subjects", *(f"{size:,}" for size in model.sizes)]]
    if model.count > 1:
        for r, shares in model.classification.items():
            label = f"their mean probability of {model.noun} {r}"
            rows.append([label, *(_fixed(share, ".2f") for share in shares)])
    for name, own in result.group_scalars.groupby("parameter", sort=False):
        rows.append([str(name), *(interval(row) for _, row in own.iterrows())])
    return TextTable(["", *(f"{model.noun.capitalize()} {r}" for r in range(model.count))], rows)


def scalars(result: Result) -> TextTable:
    """Return the table of the scalar parameters of the paper's model, by component and method."""
    gate = ["gate intercept", *map(GATE_EFFECT.format, result.layout.gate_coding.names)]
    rows = [
        [str(r), "subjects", *(str(np.sum(m.labels == r)) for m in result.methods)]
        for r in range(result.mixture.n_components)
    ]
    for (r, name), group in result.scalars.groupby(["component", "parameter"], sort=False):
        if r == 0 and name in gate:
            continue
        rows.append([str(r), name, *(interval(row) for _, row in group.iterrows())])
    rows.sort(key=lambda row: int(row[0]))
    return TextTable(["Component", "Parameter", *(m.name for m in result.methods)], rows)


def odds_ratio(result: Result, row: pd.Series) -> str:
    """Format a row of `Result.odds_ratios`.

    An extreme ratio is written as "exp of" its log. That happens when one unit of the covariate is
    far more than its range.
    """
    if not np.abs(np.log10(row[["estimate", "lower", "upper"]].astype(float) + 1e-300)).max() > 99:
        return interval(row)
    logs = result.scalars.set_index(["parameter", "component", "method"]).sort_index()
    log_row = logs.loc[GATE_EFFECT.format(row.covariate), row.component, row.method]
    return f"exp of {interval(log_row)}"


def odds_ratios(result: Result) -> TextTable:
    """Return the table of the gate's odds ratios in the paper's model, by method."""
    groups = result.odds_ratios.groupby(["component", "covariate"], sort=False)
    rows = [
        [f"{r} against 0", name, *(odds_ratio(result, row) for _, row in group.iterrows())]
        for (r, name), group in groups
    ]
    return TextTable(["Component", "Per unit of", *(m.name for m in result.methods)], sorted(rows))


def held_out(result: Result) -> TextTable:
    """Return the table of held-out errors, with the answering model first."""
    gain = result.answering.gain_column
    rows = []
    for name, label in _MODELS.items():
        if name in result.held_out.index:
            row = result.held_out.loc[name]
            error = row[f"{gain}_se"]
            lead = f"{number(row[gain], 2)} ± {number(error, 2)}" if error > 0 else "–"
            scores = [_fixed(row.log_score, ".2f"), _fixed(row.coverage, ".0%")]
            rows.append([label, number(row.rmse), lead, *scores, row.tuned_outside])
    head = ["Model", "RMSE", "Gain on the first", "Log score", "Coverage"]
    return TextTable([*head, "Tuned outside the folds"], rows)


def agreement(result: Result) -> TextTable:
    """Return the table that compares each method's bands with the EM's estimate and bands."""
    names = {method.key: method.name for method in result.methods}
    rows = []
    for row in result.table.sort_values(["predictor", "component"], kind="stable").itertuples():
        if pd.isna(getattr(row, "band_width", None)):
            continue
        whose = f"{row.predictor}, {row.component}" if result.layout.named else row.component
        against_em = ["–"] * 3
        if row.method != "em":
            shares = (_fixed(share, ".0%") for share in (row.band_overlap, row.em_inside_band))
            against_em = [_fixed(row.distance, ".2f"), *shares]
        claim = row.excludes_zero or "nowhere"
        cells = [number(row.band_width), *against_em, claim if row.converged else "no claim"]
        rows.append([f"{whose}: {names[row.method]}", *cells])
    head = ["Component: method", "Band width", "Distance", "Overlap", "EM inside", "Excludes zero"]
    return TextTable(head, rows)


def search(result: Result) -> TextTable:
    """Return the table of the EM's best fit by stage and number of components, with baselines."""
    mixture = result.mixture
    rows = []
    stages = mixture.selection.groupby(["adaptive", "gated", "n_components"])
    for (adaptive, gated, C), table in stages:
        admissible = table[table.rejected == ""]
        marks = {", gated": gated, ", adaptive": adaptive, " (selected)": table.selected.any()}
        label = f"C = {C}" + "".join(mark for mark, applies in marks.items() if applies)
        cells = ["–"] * 4
        if len(admissible):
            best = admissible.loc[admissible.criterion.idxmin()]
            score = _fixed(best.criterion, ".1f")
            cells = [score, str(best.j0), number(best.lam), str(best.n_parameters)]
        rows.append([label, *cells, f"{len(admissible):,} of {len(table):,}"])
    for row in mixture.baselines.itertuples():
        if row.model == "no curves" or 1 not in mixture.selection.n_components.values:
            label = f"C = {row.n_components}" + (", no curves" if row.model == "no curves" else "")
            rows.append([label, _fixed(row.criterion, ".1f"), *["–"] * 4])
    name = CRITERION_NAMES[mixture.settings.criterion]
    return TextTable(["Model", f"Best {name}", "j0", "λ", "Parameters", "Admissible"], rows)


def rejections(result: Result) -> list[str]:
    """Return phrases that count the candidates that were rejected or did not converge."""
    table = result.mixture.selection
    counts = table.rejected[table.rejected != ""].value_counts()
    lines = [f"{count:,} rejected because {reason}" for reason, count in counts.items()]
    if unfinished := int((~table.converged & (table.rejected == "")).sum()):
        lines.append(f"{unfinished:,} admissible, but stopped at the iteration limit")
    return lines


def convergence(checks: Diagnostics, noun: str) -> TextTable:
    """Return the table of R-hat, ESS and MCSE. `noun` heads the column of groups or components."""
    rows = [
        [
            name.replace("coef_function", "function").replace("gate_function", "gate function"),
            str(r),
            _fixed(row.r_hat, ".3f"),
            *(_fixed(value, ",.0f") for value in (row.ess_bulk, row.ess_tail)),
            number(row.mcse, 2),
        ]
        for (name, r), row in checks.table.dropna(how="all").iterrows()
    ]
    return TextTable(["Parameter", noun, "R-hat", "Bulk ESS", "Tail ESS", "MCSE"], rows)


def loo(result: Result) -> TextTable:
    """Return the table that ranks the distinct posteriors by PSIS-LOO."""
    rows = [
        [
            METHOD_NAMES[str(row.Index)] + ("" if row.converged else ", not converged"),
            f"{_fixed(row.elpd, '.1f')} ± {row.se:.1f}",
            f"{_fixed(row.elpd_diff, '.1f')} ± {row.dse:.1f}" if row.rank else "–",
            _fixed(row.p_loo, ".1f"),
            f"{row.high_pareto_k:.0f} above {row.pareto_k_limit:.2f}",
        ]
        for row in result.distinct_loo.itertuples()
    ]
    return TextTable(["Posterior", "elpd", "Difference", "Effective parameters", "Pareto k"], rows)


def predictive_check(result: Result, prior: str) -> TextTable:
    """Return the table of one posterior's predictive checks."""
    check = result.predictive_check
    rows = [
        [row.statistic, number(row.observed), number(row.replicated), f"{row.p_value:.3f}"]
        for row in check[check.prior == prior].itertuples()
    ]
    return TextTable(["Statistic", "Observed", "Replicated (median)", "p-value"], rows)
