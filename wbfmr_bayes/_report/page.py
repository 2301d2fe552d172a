"""Filling the report's template."""

from typing import Any

import jinja2

from penalized._version import __version__
from wbfmr_bayes._comparison.findings import findings
from wbfmr_bayes._comparison.methods import Method
from wbfmr_bayes._comparison.result import Comparison
from wbfmr_bayes._posterior.diagnostics import MOST_POINTS
from wbfmr_bayes._report import tables
from wbfmr_bayes._report.canvas import report_style
from wbfmr_bayes._report.functions import function_pictures
from wbfmr_bayes._report.overview import MOST_CURVES, data_pictures, selection_pictures


def render(result: Comparison) -> str:
    """The page. It depends on `result` alone, so that a saved fit rebuilds it exactly."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wbfmr_bayes._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    em, domains = result.em, result.em._layout.domains
    with report_style():
        predictors = [
            {
                "name": result._predictor_name(name),
                "axes": len(domain.shape),
                "shape": " × ".join(map(str, domain.shape)),
                "pictures": function_pictures(result, name),
            }
            for name, domain in domains.items()
        ]
        content = {
            "data_pictures": data_pictures(result),
            "selection_pictures": selection_pictures(result),
            "posteriors": [_posterior(result, method) for method in result._methods[1:]],
        }
    return environment.get_template("report.html").render(
        content,
        result=result,
        em=em,
        predictors=predictors,
        response=result._response_name,
        file=result._source.file if result._source else None,
        findings=findings(result),
        percent=f"{100 * result.prob:g}%",
        has_bands=any(method.draws for method in result._methods),
        tables=tables,
        most_curves=MOST_CURVES,
        most_points=MOST_POINTS,
        sampled_points=any(domain.inside.sum() > MOST_POINTS for domain in domains.values()),
        version=__version__,
    )


def _posterior(result: Comparison, method: Method) -> dict[str, Any]:
    from wbfmr_bayes._report.sampler_plots import sampler_pictures  # Slow to import.

    post = method.fit
    return {
        "key": method.key,
        "name": method.name,
        "post": post,
        "sizes": post.idata_["posterior"].sizes,
        "checks": post.diagnostics_,
        "pictures": sampler_pictures(post, result._loo.get(method.key)),
    }
