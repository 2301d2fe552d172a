"""What was promised, and the truth of the manual."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import penalized
import wbfmr_bayes
from wbfmr_bayes._storage.netcdf import FORMAT_VERSION

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def offered(script):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("wbfmr_bayes._cli.analysis.cache_compilations", lambda: None)
        return script("tests/reference/released/record.py").offered()


@pytest.mark.parametrize(
    "release",
    sorted((ROOT / "tests/reference/released").glob("*.json")),
    ids=lambda path: path.stem,
)
def test_all_that_was_released_is_still_offered(offered, release):
    released = json.loads(release.read_text())
    lost = {key: set(names) - set(offered.get(key, ())) for key, names in released.items()}
    assert len(released) > 50
    assert not {key: names for key, names in lost.items() if names}
    for key in (key for key in released if key.endswith("()")):
        added = set(offered[key]) - set(released[key])
        assert all(" = " in argument for argument in added), f"{key} has a new required argument"


@pytest.mark.slow
def test_what_each_entry_point_loads(python, reference, tmp_path):
    program = f"""
import sys
from wbfmr_bayes._cli.commands import app

def loaded(*roots):
    return [root for root in roots if root in sys.modules]

app(["fit", "--help"], standalone_mode=False)
assert not loaded("numpy", "pandas", "numba")
from penalized import WaveletMixtureRegression, bootstrap, simulate
data = simulate(n_points=16, random_state=0)
bootstrap(WaveletMixtureRegression().fit(data.X, data.y), data.X, data.y, n_resamples=5).band()
assert not loaded("jax", "matplotlib", "arviz_stats")
file = {str(reference / "format_1" / "data.csv")!r}
app(["fit", file, "--response", "y", "--out", "out"], standalone_mode=False)
assert not loaded("jax", "numpyro")
"""
    assert "Report" in python("-c", program, cwd=tmp_path)


@pytest.mark.parametrize("package", [penalized, wbfmr_bayes], ids=lambda p: p.__name__)
def test_every_public_name_is_documented(package):
    page, api = ((ROOT / "docs" / f"{name}.md").read_text() for name in ("reference", "api"))
    for name in package.__all__:
        assert getattr(package, name).__doc__, name
        assert f"`{name}" in page, name
        assert f"::: {package.__name__}.{name}\n" in api, name


def test_there_is_one_version_number():
    version = wbfmr_bayes.__version__
    assert version == penalized.__version__
    # A release records its names. A version in development has none to record yet.
    assert (ROOT / f"tests/reference/released/{version}.json").exists() != (".dev" in version)
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert (
        f"Release {version} writes format version **{FORMAT_VERSION}**"
        in (ROOT / "docs/saved-format.md").read_text()
    )


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_without_refits(page):
    """Run a page's Python, and return its names. Refits would change nothing that is checked."""
    code = "\n".join(blocks(page, "python"))
    for call in ("FlexibleMixtureRegression(", "compare(X, y, "):
        code = code.replace(call, f"{call}n_refits=0, ")
    exec(code, names := {})
    return names


def test_the_scikit_learn_recipes_work():
    pytest.importorskip("chemotools")
    rng = np.random.default_rng(0)
    grid = np.linspace(900, 1000, 64)
    peak = np.exp(-(((grid - 930) / 8) ** 2))
    fat = rng.random(64)
    U = rng.normal(size=64)
    X = (np.sin(grid / 20) + np.outer(fat, peak) / 5) * rng.uniform(0.3, 3, (64, 1))
    X += rng.normal(0, 0.002, X.shape)
    y = fat + U + rng.normal(0, 0.02, 64)
    names = {"X": X, "X2": np.outer(U, grid[:8]) + rng.normal(size=(64, 8)), "y": y}
    names |= {"U": U, "grid": grid}
    exec("\n".join(blocks("docs/prediction.md", "python")), names)
    search = names["search"]
    assert names["r2"].min() > 0.9
    assert names["auc"].min() > 0.9
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert names["scores"].min() > -1
    np.testing.assert_array_equal(search.best_estimator_.grid_, grid)
    raw = penalized.WaveletMixtureRegression(1).fit(X, y, covariates=U)
    assert names["score"] > raw.score(X, y, U) + 0.5

    with pytest.warns(UserWarning) as caught:
        search.fit(X, y, covariates=U)
    assert any("enable_metadata_routing" in str(one.message) for one in caught)
    with pytest.raises(ValueError, match=re.escape('grid={"X": grid}')):
        search.fit(X, y, grid=grid)


@pytest.mark.slow
def test_the_examples_of_responses_say_what_happens():
    names = run_without_refits("docs/responses.md")
    assert names["counts"].description_ == "one group with Poisson counts"
    held = (names["earliest"] < names["times"]) & (names["times"] < names["latest"])
    assert held.mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("page, count", [("model", 1), ("saved-format", 2), ("cluster", 1)])
def test_a_pages_opening_example_runs(page, count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(f"docs/{page}.md", "python")[:count]), names)
    assert names["em"].n_components_ == 2


def test_the_example_of_sites_says_what_happens():
    model = run_without_refits("docs/dependence.md")["model"]
    assert f"# {model.description_}\n" in blocks("docs/dependence.md", "python")[0]


def test_the_example_of_groups_says_what_happens():
    names = run_without_refits("docs/groups.md")
    assert names["model"].description_.endswith("the same relation, 1.2 higher in group 1")


@pytest.mark.slow
def test_the_example_of_the_best_model_runs():
    names = run_without_refits("docs/best.md")
    assert names["result"].best.n_groups_ == 2
    assert names["result"].best_posterior.converged_


@pytest.mark.slow
def test_the_example_of_ones_own_numpyro_run_works():
    names = {}
    exec("\n".join(blocks("docs/reference.md", "python")), names)
    replicates = np.asarray(names["replicates"])
    assert replicates.shape == (1000, 100)
    assert replicates.std() == pytest.approx(1, abs=0.15)  # The prior's would be far wider.


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_example_of_a_varying_effect_says_what_happens(capsys):
    run_without_refits("docs/weak.md")
    assert "The effect varies between subjects (p = " in capsys.readouterr().out


@pytest.mark.slow
def test_the_readmes_code_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("README.md", "python")), names)
    printed = capsys.readouterr().out
    assert "2 components" in printed
    assert "coef_function[laplace, 1, " in printed
    assert (tmp_path / "report.html").is_file()
    assert [post.converged_ for post in names["result"].posteriors.values()] == [True, True]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_tutorials_code_runs(wbfmr, shared_data, tmp_path):
    pytest.importorskip("rdata")
    (tmp_path / "DTI.RData").symlink_to(shared_data / "DTI.RData")
    commands = "".join(blocks("docs/tutorial.md", "sh")).replace("\\\n", "").splitlines()
    # Refits and simulated studies take most of the time, and change nothing that is checked here.
    quicker = dict.fromkeys(("fit", "compare"), ("--refits", 0))
    quicker["power"] = ("--studies", 1, "--differences", 3, "--jobs", 1)
    words = [shlex.split(command)[1:] for command in commands]
    printed, *_ = [wbfmr(*own, *quicker.get(own[0], ())) for own in words]
    assert "wbfmr power dti/fit.nc" in printed.out
    assert "No stretch has a clear sign" in printed.out
    found = json.loads((tmp_path / "dti" / "summary.json").read_text())
    assert found["best"]["posterior"]["r_hat"] <= 1.01
    assert found["best"]["posterior"]["ess"] >= 400
    assert found["posteriors"]["laplace"]["converged"]
    assert any("such as its skew" in note for note in found["warnings"])
    names = {}
    exec("\n".join(blocks("docs/tutorial.md", "python")), names)
    assert len(commands) >= 2
    assert names["result"].em.n_components_ == 2
    assert printed.err.count("Warning") <= 3
    visits = json.loads((tmp_path / "all_visits" / "summary.json").read_text())
    assert visits["evidence"]["verdict"] == "undecided"
    assert visits["n_subjects"] == 100
    assert visits["evidence"]["margin"] == pytest.approx(5, abs=1)
    np.testing.assert_allclose(visits["sigmas"], [6.8, 2.9], atol=0.1)


@pytest.mark.slow
def test_the_tutorial_on_bikes_says_what_happens(wbfmr):
    download, inspect, command = "".join(blocks("docs/bikes.md", "sh")).splitlines()
    if subprocess.run([sys.executable, "-m", *shlex.split(download)], check=False).returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("pip could not download")
    prepare, reveal = blocks("docs/bikes.md", "python")
    exec(prepare, names := {})
    assert "359 subjects" in wbfmr(*shlex.split(inspect)[1:]).out
    # `fit` gives the same verdict, and nearly the same groups, without the sampling or refits.
    printed = wbfmr("fit", *shlex.split(command)[2:], "--refits", 0).out
    assert "Supported: 2 groups" in printed
    assert "slopes of their own on a shared index" in printed
    assert "A level that is shared along day" in printed
    exec(reveal, names)
    page = (ROOT / "docs/bikes.md").read_text()
    table = names["table"]
    shown = np.array(re.findall(r"\| Group \d \| (\d+) \| (\d+) \|", page), int)
    np.testing.assert_allclose(table, shown, atol=4)  # The page has the posterior's groups.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Missing constructor")
def test_the_tutorial_on_spectra_says_what_happens(wbfmr, shared_data, tmp_path):
    pytest.importorskip("rdata")
    (tmp_path / "tecator.rda").symlink_to(shared_data / "tecator.rda")
    commands = "".join(blocks("docs/spectra.md", "sh")).splitlines()
    *raw, processed = (shlex.split(command)[1:] for command in commands)
    _, printed, _ = (wbfmr(*words).out for words in raw)
    assert "of the processed curves" in wbfmr(*processed, "--refits", 0).out
    result = wbfmr_bayes.load("fat/fit.nc")
    assert "Not supported" in printed
    assert "a bent relation" in printed
    errors = result.held_out.rmse
    assert errors["best"] < 0.6 * min(errors["one component"], errors["PLS"])
    assert result.em.n_components_ == 3
    names = run_without_refits("docs/spectra.md")
    assert names["errors"][0] < 0.7 * names["errors"][1]
    assert names["held"] >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "study, product",
    [
        ("simulation_1", "simulation_1_loss.png"),
        ("simulation_2", "table_1.md"),
        ("dti", "errors.md"),
    ],
)
def test_the_papers_studies_run(script, study, product, tmp_path, monkeypatch, request):
    extra = (
        [str(request.getfixturevalue("shared_data") / "dti_baseline.csv")] if study == "dti" else []
    )
    monkeypatch.setattr(
        "sys.argv", [study, *extra, "--quick", "--jobs", "1", "--out", str(tmp_path)]
    )
    script(f"examples/{study}.py").main()
    assert (tmp_path / f"{study}-quick" / product).stat().st_size > 200
