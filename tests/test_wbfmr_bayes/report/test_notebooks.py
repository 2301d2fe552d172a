"""What a notebook shows of a result and of an estimator."""

import base64
import html
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from sklearn import config_context

from penalized import FlexibleMixtureRegression


def test_a_comparison_shows_its_answers_warnings_and_main_figure(result):
    shown = replace(result, _origin=replace(result._origin, notes=("<b> is odd.",)))._repr_html_()
    answers = re.findall(r"<dt.*?>(.*?)</dt>\s*<dd.*?>(.*?)</dd>", shown)
    assert [html.unescape(" ".join(pair)) for pair in answers] == (
        result.summary(brief=True).splitlines()[:4]
    )
    assert "<li>&lt;b&gt; is odd.</li>" in shown
    assert re.search(r'<img src="(.*?)"', shown)[1] in result.to_html()


def test_a_fitted_estimator_shows_its_summary_and_plot(result):
    for model in (result.em, result.best, result.best_posterior):
        figures = plt.get_fignums()
        shown = model._repr_mimebundle_()["text/html"]
        assert model.summary() in html.unescape(shown)
        assert plt.get_fignums() == figures
        assert base64.b64decode(re.search(r'base64,(.*?)"', shown)[1]).startswith(b"\x89PNG")
    with config_context(display="text"):
        assert list(result.best._repr_mimebundle_()) == ["text/plain"]


def test_an_unfitted_estimator_shows_scikit_learns_diagram():
    shown = FlexibleMixtureRegression()._repr_mimebundle_()["text/html"]
    assert "sk-top-container" in shown
    assert "FlexibleMixtureRegression" in shown


@pytest.mark.slow
def test_the_example_notebook_runs(monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(Path(__file__).parents[3] / "examples" / "hidden_groups.ipynb", 4)
    nbclient.execute(notebook)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    answers, best, agreement, coverage = (output["data"] for output in outputs)
    assert "Supported: 2 groups" in answers["text/html"]
    assert "<img" in best["text/html"]
    assert float(agreement["text/plain"]) > 0.9
    assert float(coverage["text/plain"]) > 0.8
