"""The first screen, the figures and the methods paragraph."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from penalized import WaveletMixtureRegression, simulate
from penalized._data.domain import make_domain
from wbfmr_bayes import compare, load
from wbfmr_bayes._report.cautions import method_warnings
from wbfmr_bayes._report.main_figure import main_picture
from wbfmr_bayes._report.where import _differences
from wbfmr_bayes._report.write_up import methods_paragraph
from wbfmr_bayes._result.places import describe_regions


def changed(result, **fields):
    return replace(result, _origin=replace(result._origin, **fields))


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=quiet)


@pytest.mark.slow
def test_the_report_in_a_browser(browser, result, tmp_path):
    nasty = "<script>document.title='x'</script>" + "w" * 200
    path = tmp_path / "report.html"
    html = replace(result, _origin=replace(result._origin, notes=(nasty,))).to_html(path)
    assert "Smallest BFMI" not in html
    assert "Divergences:" not in html
    for width in (400, 1280):
        page = browser.new_page(viewport={"width": width, "height": 900})
        requested = []
        page.on("request", lambda request, seen=requested: seen.append(request.url))
        page.goto(path.as_uri())
        assert [url for url in requested if not url.startswith("data:")] == [path.as_uri()]
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 13
        assert min(widths) > 100
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= e.clientWidth)"
        )
        assert nasty in page.inner_text("#warnings")
        assert page.locator("script").count() == 0


def test_the_first_screen_holds_the_answers_the_stops_and_the_figure(browser, result, tmp_path):
    notes = tuple(f"Note {k} {'is long ' * 12}and ends. It goes on." for k in range(9))
    changed(result, notes=notes, failures=("A stage failed.",)).to_html(tmp_path / "report.html")
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto((tmp_path / "report.html").as_uri())
    box = page.locator("#first-screen").bounding_box()
    assert box["y"] + box["height"] <= 900
    assert page.locator("#first-screen img").count() == 1
    answers = page.inner_text("#summary").split()
    assert answers == result.summary(brief=True).split()[: len(answers)]
    assert 80 < len(answers) < 130
    stops = page.locator("#stops li").all_inner_texts()
    assert stops[0] == "A stage failed."
    assert stops[1].endswith("and ends.")
    assert "10 warnings" in page.inner_text("#stops")
    assert page.locator("#warnings li").count() == 10
    links = page.evaluate("[...document.querySelectorAll('a')].map(a => a.hash)")
    assert len(links) > 8
    assert all(page.locator(link).count() == 1 for link in links)


def test_the_answers_are_true_of_the_numbers(result):
    groups, where, who, prediction, *_ = result.summary(brief=True).splitlines()
    stated = float(re.search(r"Supported: 2 groups lead .* by ([\d.]+) in BIC", groups)[1])
    assert 0 <= result.evidence.margin - stated < 0.1
    clauses = dict(zip([0, 1, "0 minus 1"], re.split(r"; |They differ", where), strict=True))
    for row in result.regions.itertuples():
        before, found, _ = clauses[row.component].partition(f"{row.start:.2f}–{row.stop:.2f}")
        signs = re.findall("positive|negative", before)
        assert found
        assert signs[-1:] in ([], ["positive" if row.sign > 0 else "negative"])
    assert "hold {} and {} subjects".format(*np.bincount(result.best_posterior.labels_)) in who
    errors = [float(value) for value in re.findall(r"0\.\d+", prediction)]
    np.testing.assert_allclose(
        errors, result.held_out.rmse[["best", "one component", "PLS", "mean"]], rtol=0.005
    )


def test_where_the_em_places_subjects_otherwise_than_the_posterior_it_is_said(result):
    mixture = result._result.mixture
    sparse = result.posteriors["sparse_laplace"]
    resp = mixture.responsibilities.copy()
    resp[:60] = [0.9, 0.1]
    moved = replace(result._result, mixture=replace(mixture, responsibilities=resp))
    share = np.mean(resp.argmax(axis=1) != sparse.labels_)
    assert f"The EM puts {share:.0%} of" in " ".join(method_warnings(moved))
    assert "The EM puts" not in result.summary()


def test_a_few_wild_predictions_stop_the_reader(result):
    table = result.held_out.copy()
    table.loc["best", "rmse"] = 4 * table.rmse["PLS"]
    table["gain_on_best"] = table["gain_on_best_se"] = table.rmse["best"] - table.rmse
    said = changed(result, validated=table).summary(brief=True)
    assert "far worse, for a few subjects," in said
    assert "owing to a few subjects" in said


def test_of_many_regions_the_largest_are_named(result):
    crowded = changed(result)
    grid = result.em.grid_
    rows = [
        ("X", r, grid[k], grid[k + 1], (-1) ** k, k + 1.0) for r in (0, 1) for k in range(0, 30, 3)
    ]
    vars(crowded._result.answering)["regions"] = pd.DataFrame(
        rows, columns=result.regions.columns[:6]
    )
    where = crowded.summary(brief=True).splitlines()[1]
    assert where.count("(6 more not named)") == where.count(f"{grid[27]:.2f}–") == 2


def test_of_three_groups_the_pairs_that_differ_are_named(result):
    shown = changed(result)
    grid = result.em.grid_
    rows = [
        ("X", pair, grid[2], grid[k], 1, 1.0) for pair, k in (("0 minus 1", 8), ("1 minus 2", 9))
    ]
    model = SimpleNamespace(
        regions=pd.DataFrame(rows, columns=result.regions.columns[:6]),
        pairs=[(0, 1), (0, 2), (1, 2)],
        count=3,
        shares_function=False,
        shares_shape=False,
        noun="group",
    )
    assert _differences(SimpleNamespace(answering=model, mixture=shown._result.mixture)) == [
        "The functions of groups 0 and 1 clearly differ; so do those of 1 and 2."
    ]


def test_bands_that_are_missing_are_not_recommended():
    X = simulate("smooth", 100, 16, random_state=0).X
    y = np.tanh(2 * X[:, 4] / X[:, 4].std()) + np.random.default_rng(0).normal(0, 0.05, 100)
    said = compare(X, y, prior=(), n_resamples=0).summary()
    assert "The best model has no bands here" in said
    assert "Report the best model’s" not in said


def test_without_regions_the_sign_of_a_whole_function_is_given(result):
    bare = changed(result)
    vars(bare._result.answering)["regions"] = result.regions.iloc[:0]
    means = np.trapezoid(result.best_posterior.coef_functions_, result.em.grid_)
    said = f"whole curve, group {means.argmax()}’s mean effect is positive with probability 99%"
    assert said in bare.summary(brief=True)
    assert "whole curve" not in result.summary()
    vars(bare._result.answering)["whole_signs"] = [("X", 0, -1, 0.8)]
    said = bare.summary(brief=True)
    assert "negative with probability 80%, where 95% would be clear" in said
    assert "does not show that there is no effect" in said


def test_boxes_that_touch_are_named_as_one_place():
    domain = make_domain("X", (10, 10), (np.arange(10.0), np.arange(10.0)), None)
    boxes = [((0, 0), (1, 2), 1), ((2, 0), (3, 2), 3), ((4, 0), (5, 2), -1), ((8, 8), (8, 8), 1)]
    table = pd.DataFrame(boxes, columns=["start", "stop", "effect"])
    table["sign"] = np.sign(table.effect)
    # The first two are centred on rows 0.5 and 2.5, and weigh 1 to 3.
    assert describe_regions(domain, table, 1) == "is positive round (2, 1) (2 more not named)"
    assert "(2, 1) and (8, 8), negative round" in describe_regions(domain, table, 4)


def test_without_a_sound_posterior_no_place_is_claimed(em, smooth):
    result = compare(smooth.X, smooth.y, em=em, prior=(), n_resamples=0)
    assert "effect? Not established" in result.summary(brief=True)
    assert not any(ax.collections for ax in main_picture(result._result).figure.axes[:-1])
    assert "band" not in methods_paragraph(result._result)


def test_the_main_figure_is_scaled_to_the_pointwise_bands(result, smooth):
    order = [1, 0] if np.mean(result.em.labels_ == smooth.labels) < 0.5 else [0, 1]
    figure = main_picture(changed(result, truth=smooth.coef_functions)._result).figure
    band = result.posteriors["sparse_laplace"].band()
    for r, ax in enumerate(figure.axes[:2]):
        low, high = ax.get_ylim()
        assert low < band.lower.min()
        assert high > band.upper.max()
        assert high - low < 1.5 * (band.upper.max() - band.lower.min())
        (truth,) = (line for line in ax.lines if line.get_linestyle() == ":")
        np.testing.assert_array_equal(truth.get_ydata(), smooth.coef_functions[order[r]])
    signs = result.posteriors["sparse_laplace"].draws_.region_map()
    np.testing.assert_array_equal(result._result.answering.method.region_maps["X"], signs)


def test_images_are_drawn_on_their_grid():
    rng = np.random.default_rng(0)
    grid = (np.arange(8) * 2.0 + 10, np.arange(4) * 3.0)
    X = rng.normal(size=(80, 8, 4))
    y = X[:, 4:, :2].sum(axis=(1, 2)) + rng.normal(0, 0.1, 80)
    result = compare(X, y, grid, prior=(), n_resamples=100, n_components=1, wavelet="haar")
    (image,), *ends = (ax.images for ax in main_picture(result._result).figure.axes[:3])
    assert image.get_extent() == [-1.5, 10.5, 25, 9]
    x, y = image.axes.transData.transform((1.5, 21))
    assert image.get_cursor_data(SimpleNamespace(x=x, y=y)) == pytest.approx(1 / 6, rel=0.05)
    np.testing.assert_array_equal(ends[1][0].get_array(), result.bootstrap.band().upper[0])


def test_the_methods_say_what_was_chosen_and_what_was_fixed(result):
    text = methods_paragraph(result._result)
    checks = result.posteriors["sparse_laplace"].diagnostics_
    assert "We fixed the number of components (2) and the coarsest level (0)" in text
    assert f"The BIC chose the penalty (λ = {result.em.lam_:.3g}" in text
    assert "4 Markov chains of 500 draws" in text
    assert f"at least {int(checks.ess):,}" in text


@pytest.mark.slow
def test_the_call_that_the_report_gives_repeats_the_run():
    data = simulate("smooth", 60, 16, random_state=0)
    names = {"X": data.X, "y": data.y, "grid": data.grid, "compare": compare}
    names["WaveletMixtureRegression"] = WaveletMixtureRegression
    for model in ({"j0": np.arange(2)}, {"em": WaveletMixtureRegression(2, adaptive=True)}):
        first = compare(
            data.X,
            data.y,
            data.grid,
            prior=(),
            n_resamples=9,
            n_refits=0,
            random_state=None,
            **model,
        )
        again = eval(first._result.call, names)
        np.testing.assert_array_equal(
            again.bootstrap.coef_functions, first.bootstrap.coef_functions
        )


@pytest.mark.slow
def test_the_command_repeats_the_run_and_figures_are_files(wbfmr):
    Path("out/figures").mkdir(parents=True)
    Path("out/figures/mine.svg").write_text("mine")
    quick = ("--prior", "none", "--resamples", "100", "--j0", "0", "--seed", "3", "--prob", "0.9")
    quick += ("--refits", "0")
    printed = wbfmr("demo", *quick, "--out", "out").out
    saved = load("out/fit.nc")
    page = Path("out/report.html").read_text()
    assert printed.startswith(saved.summary(warnings=False, brief=True))
    assert "Truth" in Path("out/figures/main.svg").read_text()
    wbfmr(*shlex.split(re.search(r'id="repeat">wbfmr (.*?)</code>', page)[1]))
    first, second = (json.loads(Path(one, "summary.json").read_text()) for one in ("out", "repeat"))
    assert first == second

    stems = {file.stem for file in Path("out/figures").iterdir()} - {"mine"}
    assert len(stems) == page.count("<img") == 7 + saved.em.n_components_
    wbfmr("report", "out/fit.nc", "--figures", "print")
    assert {file.stem for file in Path("print").glob("*.pdf")} == stems
    assert Path("print/main.pdf").read_bytes().startswith(b"%PDF")
    assert "--force" in wbfmr("report", "out/fit.nc", "--figures", "print", expect=2).err
    assert (
        "format must be"
        in wbfmr("report", "out/fit.nc", "--figures", "x", "--format", "doc", expect=2).err
    )
    assert saved.save_figures("print", "tiff")[0].read_bytes().startswith(b"II*")

    wbfmr("demo", *quick, "--components", "1", "--out", "out")
    left = {file.stem for file in Path("out/figures").iterdir()}
    assert "mine" in left
    assert "methods_component1" not in left
