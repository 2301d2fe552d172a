"""The report's HTML page, made by drawing the figures and filling in a template."""

import shlex
from collections import defaultdict
from functools import cache

import jinja2

from penalized._flexible.verdict import SUPPORTED
from penalized._paper.fitting import modelled
from wbfmr_bayes._reading import describe_account
from wbfmr_bayes._report import tables
from wbfmr_bayes._report.answers import answers
from wbfmr_bayes._report.best import is_binary, model_note, response_of
from wbfmr_bayes._report.canvas import Picture, report_style
from wbfmr_bayes._report.cautions import cautions, gravest_warnings, method_warnings
from wbfmr_bayes._report.description import description_rows
from wbfmr_bayes._report.findings import findings
from wbfmr_bayes._report.functions import function_pictures, gate_pictures
from wbfmr_bayes._report.known import known_pictures, rule_rows
from wbfmr_bayes._report.level import level_pictures
from wbfmr_bayes._report.main_figure import further_picture, main_picture
from wbfmr_bayes._report.overview import MOST_CURVES, data_pictures, selection_pictures
from wbfmr_bayes._report.relation import explanation_pictures
from wbfmr_bayes._report.sampler_plots import sampler_pictures
from wbfmr_bayes._report.slices import has_slices, region_pictures
from wbfmr_bayes._report.variation import variation_pictures
from wbfmr_bayes._report.verdict import next_step
from wbfmr_bayes._report.write_up import methods_paragraph
from wbfmr_bayes._result.methods import METHOD_NAMES
from wbfmr_bayes._result.result import MOST_PREDICTORS, Result
from wbfmr_bayes._samplers.common.diagnostics import MOST_POINTS

# A key is the place on the page, and the predictor or prior ("" if the place has only one entry).
Pictures = dict[tuple[str, str], list[Picture]]


def draw(result: Result) -> Pictures:
    """Return all the report's pictures, keyed by their place on the page."""
    with report_style():
        pictures = {
            ("main", ""): [main_picture(result)],
            ("verdict", ""): explanation_pictures(result),
            ("variation", ""): variation_pictures(result),
            ("known", ""): known_pictures(result),
            ("data", ""): data_pictures(result),
            ("level", ""): level_pictures(result),
            ("search", ""): selection_pictures(result),
        }
        for name in result.shown_predictors:
            pictures["regions", name] = region_pictures(result, name)
            pictures["gate", name] = gate_pictures(result, name)
            if result.bootstrap or result.posteriors or not result.answers_describe_components:
                pictures["methods", name] = function_pictures(result, name)
        for name in result.shown_predictors[MOST_PREDICTORS:]:
            pictures["further", name] = [further_picture(result, name)]
        for prior, post in result.all_posteriors.items():
            pictures["sampler", prior] = sampler_pictures(post, result.ranking.pointwise.get(prior))
    return pictures


def render(result: Result, pictures: Pictures) -> str:
    """Return the report as HTML.

    It depends only on `result` and its pictures, so that a saved fit rebuilds the page exactly.
    """
    domains = result.layout.domains
    source = result.source
    known = result.known
    predictors = [
        {
            "key": name,
            "name": result.predictor_name(name),
            "axes": len(domain.shape),
            "shape": " × ".join(map(str, domain.shape)),
        }
        for name, domain in domains.items()
    ]
    shown = [one for name in result.shown_predictors for one in predictors if one["key"] == name]
    return _template("report.html").render(
        result=result,
        mixture=result.mixture,
        layout=result.layout,
        predictors=predictors,
        shown=shown,
        has_slices=len(shown) == 1 and has_slices(result, result.shown_predictors[0]),
        pictures=defaultdict(list, pictures),
        modelled=modelled(result.layout.scale, result.response_name),
        answering=result.answering,
        acts_on=response_of(result),
        is_binary=is_binary(result),
        names=METHOD_NAMES,
        method_warnings=method_warnings(result),
        read=describe_account(source.account) if source and source.account else [],
        answers={answer.key: answer for answer in answers(result)},
        rule=rule_rows(known) if known and known.groups.better else None,
        description=None if result.description is None else description_rows(result),
        supported=result.evidence.verdict == SUPPORTED,
        gravest_warnings=gravest_warnings(result),
        step=next_step(result),
        model_note=model_note(result),
        findings=findings(result),
        warnings=cautions(result),
        methods=methods_paragraph(result),
        repeat=shlex.join([*result.command, "--out", "repeat"]) if result.command else result.call,
        has_bands=any(method.draws for method in result.methods),
        tables=tables,
        most_curves=MOST_CURVES,
        most_points=MOST_POINTS,
        most_predictors=MOST_PREDICTORS,
        sampled_points=any((domain.weights > 0).sum() > MOST_POINTS for domain in domains.values()),
    )


def render_for_notebook(result: Result) -> str:
    """Return the first screen's answers and main figure, as a fragment of HTML."""
    with report_style():
        picture = main_picture(result)
    return _template("notebook.html").render(
        answers=answers(result),
        model_note=model_note(result),
        gravest_warnings=gravest_warnings(result),
        picture=picture,
    )


@cache
def _template(name: str) -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("wbfmr_bayes._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template(name)
