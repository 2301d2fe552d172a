"""The report's tables, as rows of text."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penalized._inference import BEST, CHOSEN, COVARIATES, GATE_EFFECT, MEAN_ONLY, PLS, SINGLE
from wbfmr_bayes._report.margins import CRITERION_NAMES
from wbfmr_bayes._result.methods import METHOD_NAMES
from wbfmr_bayes._result.places import position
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


def regions(result: Result) -> TextTable:
    """Return the table of the answering model's regions, with the mean effect over each."""
    model = result.answering
    rows = []
    for _, row in model.regions.rename(columns={"effect": "estimate"}).iterrows():
        if model.shares_function and row.component != 0:
            continue
        domain = result.mixture.layout.domains[row.predictor]
        whose = "all" if model.shares_function else str(row.component)
        if result.mixture.layout.named:
            whose = f"{row.predictor}, {whose}"
        rows.append([whose, position(domain, row.start), position(domain, row.stop), interval(row)])
    return TextTable([model.noun.capitalize(), "From", "To", "Mean effect"], rows)


def groups(result: Result) -> TextTable:
    """Return the table of the answering model's sizes and scalar parameters, by group."""
    model = result.answering
    rows = [["subjects", *(f"{size:,}" for size in model.sizes)]]
    for name, own in result.group_scalars.groupby("parameter", sort=False):
        rows.append([str(name), *(interval(row) for _, row in own.iterrows())])
    return TextTable(["", *(f"{model.noun.capitalize()} {r}" for r in range(model.count))], rows)


def scalars(result: Result) -> TextTable:
    """Return the table of the scalar parameters of the paper's model, by component and method."""
    gate = ["gate intercept", *map(GATE_EFFECT.format, result.mixture.layout.gate_coding.names)]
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
    return (
        f"exp of {interval(logs.loc[GATE_EFFECT.format(row.covariate), row.component, row.method])}"
    )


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
    table = result.held_out
    gain = result.answering.gain_column
    rows = [
        [
            _MODELS[name],
            number(row.rmse),
            f"{number(row[gain], 2)} ± {number(row[f'{gain}_se'], 2)}"
            if row[f"{gain}_se"] > 0
            else "–",
            _fixed(row.log_score, ".2f"),
            _fixed(row.coverage, ".0%"),
            row.tuned_outside,
        ]
        for name, row in ((name, table.loc[name]) for name in _MODELS if name in table.index)
    ]
    head = [
        "Model",
        "RMSE",
        "Gain on the first",
        "Log score",
        "Coverage",
        "Tuned outside the folds",
    ]
    return TextTable(head, rows)


def agreement(result: Result) -> TextTable:
    """Return the table that compares each method's bands with the EM's estimate and bands."""
    named = result.mixture.layout.named
    names = {method.key: method.name for method in result.methods}
    rows = [
        [
            f"{row.predictor}, " * named + f"{row.component}: {names[row.method]}",
            number(row.band_width),
            *(
                "–" if row.method == "em" else _fixed(value, form)
                for value, form in (
                    (row.distance, ".2f"),
                    (row.band_overlap, ".0%"),
                    (row.em_inside_band, ".0%"),
                )
            ),
            (row.excludes_zero or "nowhere") if row.converged else "no claim",
        ]
        for row in result.table.sort_values(["predictor", "component"], kind="stable").itertuples()
        if not pd.isna(getattr(row, "band_width", None))
    ]
    head = [
        "Component: method",
        "Band width",
        "Distance",
        "Overlap",
        "EM inside",
        "Excludes zero",
    ]
    return TextTable(head, rows)


def search(result: Result) -> TextTable:
    """Return the table of the EM's best fit by stage and number of components, with baselines."""
    mixture = result.mixture
    rows = []
    for (adaptive, gated, C), table in mixture.selection.groupby(
        ["adaptive", "gated", "n_components"]
    ):
        admissible = table[table.rejected == ""]
        label = (
            f"C = {C}"
            + ", gated" * bool(gated)
            + ", adaptive" * bool(adaptive)
            + " (selected)" * bool(table.selected.any())
        )
        cells = ["–"] * 4
        if len(admissible):
            best = admissible.loc[admissible.criterion.idxmin()]
            cells = [
                _fixed(best.criterion, ".1f"),
                str(best.j0),
                number(best.lam),
                str(best.n_parameters),
            ]
        rows.append([label, *cells, f"{len(admissible):,} of {len(table):,}"])
    for row in mixture.baselines.itertuples():
        if row.model == "no curves" or 1 not in mixture.selection.n_components.values:
            label = f"C = {row.n_components}" + ", no curves" * (row.model == "no curves")
            rows.append([label, _fixed(row.criterion, ".1f"), *["–"] * 4])
    name = CRITERION_NAMES[mixture.settings.criterion]
    return TextTable(["Model", f"Best {name}", "j0", "λ", "Parameters", "Admissible"], rows)


def rejections(result: Result) -> list[str]:
    """Return phrases that count the candidates that were rejected or did not converge."""
    table = result.mixture.selection
    counts = table.rejected[table.rejected != ""].value_counts()
    lines = [f"{count:,} rejected because {reason}" for reason, count in counts.items()]
    unfinished = int((~table.converged & (table.rejected == "")).sum())
    return lines + [f"{unfinished:,} admissible, but stopped at the iteration limit"] * bool(
        unfinished
    )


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
