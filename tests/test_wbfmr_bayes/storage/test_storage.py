import json
import pickle
import re
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from penalized import FlexibleMixtureRegression, InputError, bootstrap
from penalized._errors import FatalNote
from penalized._estimators.wavelet import WaveletMixtureRegression
from wbfmr_bayes import compare, load, save
from wbfmr_bayes._report.write_up import _chains
from wbfmr_bayes._samplers.common.diagnostics import diagnose
from wbfmr_bayes._storage.upgrade import upgrade
from wbfmr_bayes._storage.values import decode_notes


@pytest.fixture
def saved(em, tmp_path):
    save(em, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_comparison_is_the_saved_one(result, smooth, tmp_path):
    save(result, tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.table, result.table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.em.selection_, result.em.selection_)
    pd.testing.assert_frame_equal(loaded.evidence.table, result.evidence.table)
    pd.testing.assert_frame_equal(loaded.regions, result.regions)
    assert loaded.em.get_params() == result.em.get_params()
    for prior, post in result.posteriors.items():
        xr.testing.assert_identical(loaded.posteriors[prior].idata_, post.idata_)
        assert loaded.posteriors[prior].get_params() == post.get_params()
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["format_version"] == 4
        np.testing.assert_array_equal(
            tree["em/estimates"]["coef_function"], result.em.coef_functions_
        )


def test_what_can_be_rebuilt_is_not_stored(result, tmp_path):
    save(result, tmp_path / "fit.nc")
    trees = [post.idata_ for post in result.posteriors.values()]
    assert (tmp_path / "fit.nc").stat().st_size < 0.25 * sum(tree.nbytes for tree in trees)
    with xr.open_datatree(tmp_path / "fit.nc") as file:
        own = file["posteriors/laplace"]
        assert "log_likelihood" not in own
        assert "coef" not in own["standardised"]
        xr.testing.assert_equal(own["posterior"].to_dataset(), trees[0]["posterior"].to_dataset())


@pytest.mark.slow
@pytest.mark.parametrize("group, name", [("log_likelihood", "y"), ("standardised", "coef")])
def test_draws_that_a_user_changed_are_stored(result, tmp_path, group, name):
    save(result, tmp_path / "fit.nc")
    own = load(tmp_path / "fit.nc")
    own.posteriors["laplace"].idata_[group][name].values[1, 7] += 1
    save(own, tmp_path / "fit.nc")
    trees = (one.posteriors["laplace"].idata_ for one in (own, load(tmp_path / "fit.nc")))
    xr.testing.assert_identical(*trees)


@pytest.fixture(scope="module")
def of_images():
    """A comparison of masked images, with the bounds on what is stored lowered to suit it."""
    rng = np.random.default_rng(0)
    mask = np.arange(42).reshape(6, 7) > 2
    X = rng.normal(size=(80, 6, 7))
    age = rng.normal(size=80)
    y = X[:, 2:4, 2:5].sum(axis=(1, 2)) + np.resize([6, -6], 80) + age + rng.normal(0, 0.3, 80)
    settings = {"n_components": 2, "j0": 1, "n_resamples": 40, "num_warmup": 50, "num_samples": 100}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setattr("wbfmr_bayes._samplers.common.thinned._MOST_VALUES", 100)
        patch.setattr("wbfmr_bayes._samplers.common.thinned._FEWEST_DRAWS", 200)
        return compare(X, y, covariates=age, mask=mask, **settings), X, age


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_a_large_result_is_stored_as_atoms_and_fewer_draws(of_images, tmp_path, monkeypatch):
    result, X, age = of_images
    for module in ("posterior", "bootstrap"):
        monkeypatch.setattr(f"wbfmr_bayes._storage.{module}.MANY_VALUES", 100)
    save(result, tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as file:
        sparse = file["posteriors/sparse_laplace"]
        assert "coef_function" not in sparse["posterior"]
        assert "coef" not in sparse["standardised"]
        assert "coef_function" not in file["bootstrap"]
        assert file["posteriors/laplace/posterior"].sizes["draw"] == 50

    loaded = load(tmp_path / "fit.nc")
    for table in ("coefficients", "table", "loo"):
        pd.testing.assert_frame_equal(
            *(getattr(r, table) for r in (loaded, result)), check_exact=True
        )
    regions = [r.posteriors["sparse_laplace"].draws_.regions() for r in (loaded, result)]
    assert len(regions[0])
    assert regions[0].equals(regions[1])
    assert loaded.to_html() == result.to_html()
    xr.testing.assert_identical(*(r.posteriors["sparse_laplace"].idata_ for r in (loaded, result)))
    twin, again = (r.posteriors["laplace"] for r in (result, loaded))
    np.testing.assert_array_equal(again.predict(X, age), twin.predict(X, age))
    assert "100 draws, of which 50 were used" in _chains(again._posterior)
    # The checks are of every draw, which the live fit still offers.
    assert twin.idata_["posterior"].sizes["draw"] == 100
    whole = diagnose(twin.idata_, twin._posterior.mixture.layout)
    pd.testing.assert_frame_equal(again.diagnostics_.table, whole.table)


def test_estimators_alone(result, em, smooth, saved):
    draws = [
        bootstrap(fit, smooth.X, smooth.y, n_resamples=5).coef_functions
        for fit in (em, load(saved))
    ]
    np.testing.assert_array_equal(*draws)
    save(result.posteriors["laplace"], saved)
    np.testing.assert_array_equal(
        load(saved).predict(smooth.X), result.posteriors["laplace"].predict(smooth.X)
    )


def test_a_loaded_flexible_fit_is_the_saved_one(script, saved):
    X, y = script("benchmarks/group_kinds.py").draw("ratio, saturating", 0, 200, points=16)
    age = np.linspace(20, 70, 200)
    y = np.round(4 * y)
    data = {"covariates": age, "gate": age[::-1] ** 2}
    model = FlexibleMixtureRegression().fit(X, y, **data)
    save(model, saved)
    loaded = load(saved)
    assert loaded.summary() == model.summary()
    assert loaded.get_params() == model.get_params()
    pd.testing.assert_frame_equal(loaded.evidence_.steps, model.evidence_.steps)
    np.testing.assert_array_equal(loaded.coef_functions_, model.coef_functions_)
    for name, responses in (("predict", ()), ("predict_interval", ()), ("membership", (y,))):
        found = (getattr(fit, name)(X, *responses, **data) for fit in (loaded, model))
        np.testing.assert_array_equal(*found)


def test_format_1_still_opens(reference, wbfmr):
    folder = reference / "format_1"
    expected = json.loads((folder / "expected.json").read_text())
    result = load(folder / "fit.nc")
    for method, predictions in expected["predictions"].items():
        wbfmr(
            "predict",
            folder / "fit.nc",
            folder / "data.csv",
            "--method",
            method,
            "--out",
            "p.csv",
            "--force",
        )
        np.testing.assert_allclose(pd.read_csv("p.csv").prediction, predictions, rtol=1e-9)
    np.testing.assert_allclose(result.coefficients.estimate, expected["estimates"], atol=1e-9)
    np.testing.assert_allclose(result.coefficients.upper, expected["upper"], atol=1e-9)
    assert "Sparse Laplace" in result.to_html()
    assert result.evidence.headline in result.summary()
    sparse = result.posteriors["sparse_laplace"]
    assert sparse.basis == sparse.basis_ == "fixed"


@pytest.mark.parametrize("name", ["dict_with_image", "adaptive_with_shifts", "lone_posterior"])
def test_other_kinds_of_format_1_still_open(reference, name):
    folder = reference / "format_1"
    expected = json.loads((folder / "others.json").read_text())[name]
    data = np.load(folder / "others.npz")
    fit = load(folder / f"{name}.nc")
    X = data["curves"]
    draws = getattr(fit, "draws_", None)
    if name == "dict_with_image":
        assert "scans (3 × 4 voxels)" in fit.to_html()
        fit, draws, X = fit.em, fit.bootstrap, {"curves": X, "scans": data["scans"]}
    for setting, recorded in expected["settings"].items():  # Priors have since gained fields.
        assert re.match(re.escape(recorded.rstrip(")")) + r"(\)|, |$)", repr(getattr(fit, setting)))
    found = {
        "components": fit.predict_components(X),
        "functions": fit.coef_functions_,
        "responsibilities": fit.responsibilities_,
    } | ({"upper": draws.band().upper} if expected["upper"] else {})
    for key, values in found.items():
        for part in values if isinstance(values, dict) else [slice(None)]:
            np.testing.assert_allclose(values[part], expected[key][part], atol=1e-9)


@pytest.mark.parametrize("name", ["gate_t_log", "visits_ceiling", "binary"])
def test_format_2_still_opens(reference, name):
    folder = reference / "format_2"
    expected = np.load(folder / "expected.npz")
    result = load(folder / f"{name}.nc")
    X = expected["X"]
    age = expected["age"]
    gate = {"gate": pd.DataFrame(age, columns=["age"])}
    extra = {"gate_t_log": gate, "visits_ceiling": {"covariates": age}, "binary": {}}[name]
    found = {"upper": result.coefficients.upper, "em": result.em.predict_interval(X, **extra)}
    for prior in ("laplace", "sparse_laplace"):
        post = result.posteriors[prior]
        found[prior] = post.predict(X, **extra)
        found[f"{prior} likelihood"] = post.idata_["log_likelihood"]["y"].sum("subject")
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[f"{name} {key}"], rtol=1e-7, atol=1e-9)
    assert "For 60 subjects (120" in result.to_html() or name != "visits_ceiling"


def test_format_3_still_opens(reference):
    folder = reference / "format_3"
    expected = np.load(folder / "expected.npz")
    model = load(folder / "flexible.nc")
    X, y, age = (expected[name] for name in ("X", "y", "age"))
    found = {
        "interval": model.predict_interval(X, age, gate=age),
        "membership": model.membership(X, y, age, gate=age),
        "upper": load(folder / "compact.nc").coefficients.upper,
    }
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-5, atol=1e-7)
    assert "posteriors/sparse_laplace/posterior/coef_function" not in {
        name.lstrip("/") for name in stored_names(folder / "compact.nc")
    }


@pytest.mark.parametrize(
    "name", ["covariates", "part", "gate", "switch", "counts", "times", "visits"]
)
def test_flexible_fits_of_release_3_still_open(reference, name, tmp_path):
    folder = reference / "format_3_released"
    expected = np.load(folder / "expected.npz")
    texts = (folder / "expected.json").read_text()
    X = expected["X"]
    y = expected[f"{name} y"]
    given = {key.split()[-1]: expected[key] for key in expected if key.startswith(f"{name} given")}
    known = {key: value for key, value in given.items() if key != "censored"}
    save(load(folder / f"{name}.nc"), tmp_path / "again.nc")
    for model in (load(folder / f"{name}.nc"), load(tmp_path / "again.nc")):
        assert model.summary() == json.loads(texts)[name]
        found = {
            "mean": model.predict(X, **known),
            "interval": model.predict_interval(X, **known),
            "membership": model.membership(X, y, **given),
        }
        for key, values in found.items():
            np.testing.assert_allclose(values, expected[f"{name} {key}"], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["sites", "days", "trial", "tiles"])
def test_flexible_fits_of_release_4_still_open(reference, name):
    expected = np.load(reference / "format_4" / "expected.npz")
    X = expected[f"{name} X"]
    given = {key.split()[-1]: expected[key] for key in expected if key.startswith(f"{name} given")}
    model = load(reference / "format_4" / f"{name}.nc")
    found = {
        "mean": model.predict(X, **given),
        "interval": model.predict_interval(X, **given),
        "membership": model.membership(X, expected[f"{name} y"], **given),
    }
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[f"{name} {key}"], rtol=1e-5, atol=1e-7)
    texts = json.loads((reference / "format_4" / "expected.json").read_text())
    assert model.summary() == texts[name]


def test_a_comparison_of_release_4_still_opens(reference):
    expected = np.load(reference / "format_4" / "expected.npz")
    result = load(reference / "format_4" / "groups.nc")
    found = {
        "upper": result.coefficients.upper,
        "rule": result.known_groups.rule.value,
        "age": result.describe_groups().estimate,
        "stability": result.stability.select_dtypes("number"),
    }
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[f"groups {key}"], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["bent", "regimes"])
def test_comparisons_of_release_3_still_open(reference, name):
    folder = reference / "format_3_released"
    result = load(folder / f"{name}.nc")
    texts = (folder / "expected.json").read_text()
    assert result.summary(brief=True).startswith(json.loads(texts)[name])
    if name == "bent":
        expected = np.load(folder / "expected.npz")
        np.testing.assert_allclose(result.coefficients.upper, expected["bent upper"], 1e-5, 1e-7)
        np.testing.assert_allclose(result.best_posterior.link().estimate, expected["bent link"])
        assert set(result.loo.index) == {"best", "laplace", "sparse_laplace"}


@pytest.mark.parametrize(
    "name, shared, own",
    [
        ("covariates", {"LEVEL", "COVARIATE", "SPREAD"}, set()),
        ("part", set(), {"FUNCTION", "SLOPE", "LEVEL", "COVARIATE", "SHARE"}),
        ("gate", {"FUNCTION"}, {"FUNCTION_PART", "GATE_BY_COVARIATE"}),
        ("switch", set(), {"SWITCH_BY_COVARIATE"}),
        ("counts", {"PILE", "PILE_BY_CURVES", "OVERDISPERSION"}, set()),
        ("visits", {"SUBJECT_SPREAD", "SUBJECT_SLOPE_BY_COVARIATE"}, set()),
    ],
)
def test_the_phrases_of_release_3_become_features(reference, name, shared, own):
    fit = load(reference / "format_3_released" / f"{name}.nc")._best.fit
    assert shared <= {feature.name for feature in fit.features.shared}
    assert own <= {feature.name for feature in fit.features.own}
    assert all(term.part >= term.feature.part for term in fit.terms)


@pytest.mark.filterwarnings("ignore")
def test_a_grave_note_stays_grave_in_a_file_of_any_format(smooth, tmp_path):
    save(WaveletMixtureRegression(2, j0=0, max_iter=2).fit(smooth.X, smooth.y), tmp_path / "fit.nc")
    notes = load(tmp_path / "fit.nc")._mixture.notes
    assert [note[:33] for note in notes if isinstance(note, FatalNote)] == [
        "The selected fit did not converge"
    ]
    earlier = {"em": {"notes": [*map(str, notes), "Filled 3 gaps."]}}
    upgrade(earlier, {}, 3)
    assert list(map(type, decode_notes(earlier["em"]))) == [*map(type, notes), str]


def stored_names(path):
    def keys(value, path):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, path)}
        if isinstance(value, dict):
            return {key for k, v in value.items() for key in keys(v, f"{path}.{k}")}
        return {path}

    with xr.open_datatree(path) as tree:
        arrays = {f"{node.path}/{name}" for node in tree.subtree for name in node.variables}
        return arrays | keys(json.loads(tree.attrs["metadata"]), "metadata")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["fit", "dict_with_image", "adaptive_with_shifts", "lone_posterior"]
)
def test_saving_again_keeps_every_stored_name(reference, tmp_path, name):
    old = reference / "format_1" / f"{name}.nc"
    save(load(old), tmp_path / "new.nc")
    assert stored_names(old) <= stored_names(tmp_path / "new.nc")


def test_a_newer_file_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(InputError, match=r"newer.*Upgrade"):
        load(saved)


def test_a_changed_number_is_noticed(em, saved):
    content = saved.read_bytes()
    number = em._mixture.parameters.sigmas[0].tobytes()
    saved.write_bytes(content.replace(number, np.float64(1.5).tobytes()))
    with pytest.raises(InputError, match="checksum"):
        load(saved)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("loading ran code",)


@pytest.mark.parametrize(
    "spoil", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: pickle.dumps(Bomb())]
)
def test_a_damaged_file_is_named(saved, spoil):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        load(saved)


def test_a_failed_save_leaves_the_old_file(em, saved):
    resource = pytest.importorskip("resource")
    before = saved.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*fit\.nc"):
            save(em, saved)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
