"""The sentences, table and figures on known groups, such as the arms of a trial."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from penalized._data import independent_units
from penalized._flexible.verdict import FITTED_RULE
from penalized._inference import colour, draw_image, strongest_slice
from penalized._wording import listed
from wbfmr_bayes._report.best import is_binary, response_of, shown_response
from wbfmr_bayes._report.canvas import Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.functions import axis_name, draw_curve, suffix
from wbfmr_bayes._report.tables import TextTable, interval, number, p_value
from wbfmr_bayes._result.known import KnownAnswers, LevelFunction
from wbfmr_bayes._result.places import describe_regions
from wbfmr_bayes._result.result import MOST_PREDICTORS, Result

_MOST_IN_BRIEF = 2
_MOST_NAMED = 6


def known_answer(result: Result, known: KnownAnswers) -> str:
    """Return the first screen's answer: the test, where it differs, and the worth of any rule."""
    p = p_value(known.groups.p_value)
    if not known.differs:
        said = [f"Not clearly ({p}), which does not show that it is the same."]
    else:
        said = [f"Yes ({p})."]
        if len(known.contrasts) == 1 and known.has_regions:
            said.append(_place_sentence(result, known, known.contrasts[0].label, _MOST_IN_BRIEF))
    return " ".join(said + _rule_sentences(result, known))


def known_sentences(result: Result) -> list[str]:
    """Return the findings on any known groups in full."""
    if not (known := result.known):
        return []
    groups = known.groups
    sizes = listed(f"{k} ({n:,} subjects)" for k, n in zip(known.labels, groups.sizes, strict=True))
    finding = "differs" if known.differs else "does not clearly differ"
    said = [
        f"The levels of {groups.name} are {sizes}.",
        f"The {result.layout.noun}’ effect on {response_of(result)} {finding} between them "
        f"({p_value(groups.p_value)}). On another scale, that answer could change.",
        *_mean_gaps(result, known),
    ]
    labels = [one.label for one in known.contrasts] if known.has_regions else []
    labels += [label for label in known.regions.component if label not in known.labels]
    said += [_place_sentence(result, known, one, _MOST_NAMED) for one in dict.fromkeys(labels)]
    said += _rule_sentences(result, known)
    if groups.better:
        said.append(
            "These are effects of treatment only if the levels were assigned at random, with the "
            "same chances for every subject."
        )
    else:
        flag = "--better" if result.command else "better="
        said.append(
            "These differences need not be causal. If the levels are treatments that were assigned "
            f"at random, say with {flag} which way the response is better."
        )
    return said


def gap_note(result: Result) -> str:
    """Return a sentence that says what the column `benefit` of the predictions holds."""
    assert result.known
    reference, *others = result.known.labels
    column, other = ("benefit", others[0]) if len(others) == 1 else ("benefit_LEVEL", "that level")
    ends = (reference, other) if result.known.groups.better == "lower" else (other, reference)
    said = f"The column {column} is the prediction for {ends[0]} minus that for {ends[1]}."
    if result.known.groups.better:
        return said
    return f"{said} The fit had no --better, so that is only a difference."


def _mean_gaps(result: Result, known: KnownAnswers) -> list[str]:
    """Return a sentence on each level's mean against the reference's, if there is one group."""
    if result.answering.count > 1:
        return []
    table = result.group_scalars.set_index("parameter")
    names = result.layout.coding.names[-result.layout.n_contrasts :]
    gaps = zip(names, known.labels[1:], strict=True)
    facts = listed(f"{interval(table.loc[name])} for {label}" for name, label in gaps)
    return [
        f"On average, at the same {result.layout.noun} and covariates, {response_of(result)} "
        f"differs from that for {known.labels[0]} by {facts}."
    ]


def _place_sentence(result: Result, known: KnownAnswers, label: str, most: int) -> str:
    """Return a sentence on the regions of the difference of two levels that has this `label`."""
    own = result.in_space(known.regions[known.regions.component == label])
    if not len(own):
        return f"The function for {label} has no clear sign in any one place."
    parts = [
        describe_regions(result.layout.domains[str(name)], regions, most)
        + (f" in {name}" if result.layout.named else "")
        for name, regions in own.groupby("predictor", sort=False)
    ]
    return f"The function for {label} {listed(parts)}."


def _rule_sentences(result: Result, known: KnownAnswers) -> list[str]:
    """Return a sentence that sets the fitted rule against the best single treatment."""
    rule = known.groups.rule
    if not (known.groups.better and len(rule)):
        return []
    levels = rule.iloc[1:].set_axis(known.labels)
    if (best := levels.loc[levels.gain.idxmin()]).share == 1:
        return [f"The fitted rule gives {best.name} to every held-out subject."]
    rival, is_clear = closest_rival(levels, max(independent_units(result.sample).max(), 1))
    mean = f"mean {shown_response(result)}"
    if is_binary(result):
        mean = response_of(result, "probability")
    return [
        f"If the levels were assigned at random, choosing by predicted benefit gives a held-out "
        f"{mean} of {number(rule.value.iloc[0])}. That is "
        f"{'better' if is_clear else 'not clearly better'} than {number(rival.value)} for giving "
        f"everyone {rival.name} (a gain of {number(rival.gain, 2)}, with a standard error of "
        f"{number(rival.gain_se, 2)})."
    ]


def closest_rival(levels: pd.DataFrame, freedom: int) -> tuple[pd.Series, bool]:
    """Return the row of `levels` to set beside the rule, and whether the rule clearly beats all.

    It is the best of the levels that are not clearly beaten, if there are any.
    """
    is_beaten = levels.gain > stats.t.ppf(0.975, freedom) * levels.gain_se
    rivals = levels if is_beaten.all() else levels[~is_beaten]
    return rivals.iloc[rivals.gain.argmin()], bool(is_beaten.all())


def rule_rows(known: KnownAnswers) -> TextTable:
    """Return the table of the held-out mean response under the rule, and under each level."""

    def with_error(value: float, error: float) -> str:
        return "–" if pd.isna(value) else f"{number(value)} ± {number(error, 2)}"

    names = [FITTED_RULE, *(f"everyone gets {label}" for label in known.labels)]
    rows = [
        [
            name,
            with_error(row.value, row.value_se),
            with_error(row.gain, row.gain_se),
            "–" if pd.isna(row.share) else f"{row.share:.0%}",
        ]
        for name, row in zip(names, known.groups.rule.itertuples(), strict=False)
    ]
    return TextTable(
        ["Rule", "Mean response", "The fitted rule’s gain", "Given it by the rule"], rows
    )


def known_pictures(result: Result) -> list[Picture]:
    """Return for each of the first predictors a picture of the levels and one of the contrasts."""
    pictures = []
    for name in result.shown_predictors[:MOST_PREDICTORS] if result.known else ():
        assert result.known
        for kind, every in (("levels", result.known.levels), ("contrasts", result.known.contrasts)):
            shown = [one for one in every if one.predictor == name]
            figure, axes = new_figure(5.2, 0.2 + 2.4 * len(shown), len(shown))
            _draw(result, shown, list(axes[:, 0]))
            stem = FigureName.KNOWN.format(kind=kind, predictor=suffix(result, name))
            pictures.append(Picture(stem, figure, f"The functions of the known groups’ {kind}"))
    return pictures


def _draw(result: Result, shown: list[LevelFunction], axes: list[Axes]) -> None:
    """Draw these functions of one predictor on one scale, each with any band and regions."""
    name = shown[0].predictor
    domain = result.layout.domains[name]
    limit = max(np.abs(one.function.estimate).max() for one in shown)
    for ax, (_, label, level, function, sign) in zip(axes, shown, strict=True):
        where = ""
        if len(domain.shape) == 1:
            draw_curve(
                ax, domain.axes[0], replace(function, simultaneous=None), sign, colour(level)
            )
            ax.sharey(axes[0])
            ax.set_xlabel(axis_name(result, name))
        else:
            depth = strongest_slice(function.estimate) if len(domain.shape) == 3 else None
            where = draw_image(ax, domain, function.estimate, sign, limit, depth, on_grid=True)
        ax.set_title(literal(label) + where)
    if len(domain.shape) == 1:
        axes[0].autoscale(axis="y")
