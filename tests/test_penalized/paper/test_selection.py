import numpy as np
import pandas as pd
import pytest
from scipy.special import entr
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold

from penalized import InputError, WaveletMixtureRegression, fit_mixture, simulate

REAL = {
    "tecator": "fat",
    "gasoline": "octane",
    "canadian_weather": "log10_annual_precip",
    "medfly25": "eggs_remaining",
}


def test_the_best_admissible_candidate_wins(smooth):
    fit = WaveletMixtureRegression().fit(smooth.X, smooth.y)
    table = fit.selection_
    admissible = table[table.rejected == ""]
    assert table.selected.sum() == 1
    assert fit.bic_ == pytest.approx(admissible.bic.min(), abs=1e-5)
    assert set(table.j0) == set(range(5))
    assert set(table.n_components) == {1, 2, 3}
    assert table.rejected.str.contains("more parameters").any()
    assert (admissible.smallest_size >= 4).all()
    assert (
        table.groupby(["n_components", "j0"]).first().query("n_components == 1").n_parameters == 2
    ).all()


def test_baselines_ignore_the_curves(em, smooth):
    one_normal = 100 * np.log(2 * np.pi * np.e * smooth.y.var()) + 2 * np.log(100)
    baselines = em.baselines_.set_index(["model", "n_components"]).bic
    assert baselines["no curves", 1] == pytest.approx(one_normal)
    single = WaveletMixtureRegression(1, j0=0).fit(smooth.X, smooth.y)
    assert baselines["one component", 1] == pytest.approx(single.bic_)


@pytest.mark.parametrize(
    "splitter, groups", [(KFold(4), None), (GroupKFold(3), np.arange(100) // 5)]
)
@pytest.mark.parametrize("adaptive", [False, True])
def test_cross_validation_learns_everything_inside_the_fold(smooth, splitter, groups, adaptive):
    model = WaveletMixtureRegression(1, j0=2, lam=0.02, adaptive=adaptive)
    # Folds differ in mean and scale.
    X = smooth.X + np.linspace(0, 3, 100)[:, None]
    y = smooth.y
    by_hand = sum(
        -2 * len(test) * clone(model).fit(X[train], y[train]).score(X[test], y[test])
        for train, test in splitter.split(X, y, groups)
    )
    fit = model.set_params(criterion="cv", cv=splitter).fit(X, y, groups=groups)
    assert fit.selection_.query("selected").criterion.item() == pytest.approx(by_hand, abs=1e-4)


def test_validation_loss_and_icl(smooth):
    other = simulate("smooth", 60, 32, 0.95, random_state=2)
    fit = WaveletMixtureRegression(criterion="validation")
    fit.fit(smooth.X, smooth.y, validation=(other.X, other.y))
    loss = fit.selection_.query("selected").criterion.item()
    assert loss == pytest.approx(-120 * fit.score(other.X, other.y))
    fit = WaveletMixtureRegression(2, j0=0, criterion="icl").fit(smooth.X, smooth.y)
    icl = fit.selection_.query("selected").criterion.item()
    assert icl == pytest.approx(fit.bic_ + 2 * entr(fit.responsibilities_).sum())


def test_adaptive_fit_uses_the_papers_weights(em, smooth):
    adaptive = clone(em).set_params(adaptive=True).fit(smooth.X, smooth.y)
    first = em._mixture.parameters
    sample = em._read(smooth.X, smooth.y, None)
    weights = 1 / (np.abs(first.coef / first.sigmas[:, None]) + 0.001)
    Z = em._mixture.design.matrix(sample)
    y = em._mixture.design.response(sample)
    direct = fit_mixture(
        Z, y, adaptive.lam_, em.responsibilities_, penalty_weights=weights, tol=1e-9
    )
    order = np.argsort(-direct.weights)
    np.testing.assert_allclose(adaptive._mixture.parameters.coef, direct.coef[order], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting, C, options",
    [
        ("bumpy", 2, {}),
        ("smooth", 1, {}),
        ("bumpy", 2, {"criterion": "cv", "cv": 2, "n_components": (1, 2)}),
        ("smooth", 2, {"family": "student_t", "n_components": (1, 2)}),
    ],
)
def test_a_large_search_ends_where_the_whole_one_does(setting, C, options, monkeypatch):
    data = simulate(setting, 500, 64, 0.85, random_state=5, n_components=C)
    quick = WaveletMixtureRegression(**options).fit(data.X, data.y)
    monkeypatch.setattr("penalized._paper.search.task._MANY_ROWS", 10**9)
    whole = WaveletMixtureRegression(**options).fit(data.X, data.y)
    ours, theirs = (fit.selection_.query("selected").criterion.item() for fit in (quick, whole))
    assert quick.n_components_ == whole.n_components_ == C
    assert quick.converged_
    assert ours < theirs + 1
    assert len(quick.selection_) < 0.7 * len(whole.selection_)
    assert not quick.selection_.duplicated(["n_components", "j0", "lam"]).any()


def test_too_few_subjects_are_named(smooth):
    with pytest.raises(InputError, match="10 subjects are too few for 3 components"):
        WaveletMixtureRegression(3).fit(smooth.X[:10], smooth.y[:10])
    table = WaveletMixtureRegression().fit(smooth.X[:10], smooth.y[:10]).selection_
    assert table.query("n_components == 3").rejected.str.contains("too few").all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
@pytest.mark.parametrize("name", REAL)
def test_paths_converge_and_turn_on_real_data(shared_data, name):
    table = pd.read_csv(shared_data / f"{name}.csv")
    fit = WaveletMixtureRegression().fit(table.filter(regex=r"^\d").to_numpy(), table[REAL[name]])
    candidates = fit.selection_
    assert fit.converged_
    assert candidates.query("rejected == ''").converged.mean() >= 0.99
    path = candidates.query("n_components == @fit.n_components_ and j0 == @fit.j0_")
    assert path.lam.min() < fit.lam_ / 1.5
    assert fit.lam_ < path.lam.max()


def test_dti_gives_the_papers_components(shared_data):
    table = pd.read_csv(shared_data / "dti_baseline.csv").dropna()
    X = table.filter(like="cca_").to_numpy()
    y = table.pasat.to_numpy(float)
    fit = WaveletMixtureRegression().fit(X, y)
    assert np.abs(np.bincount(fit.labels_) - [52, 47]).max() <= 2
    assert fit.coef_functions_[0].any()
    assert not fit.coef_functions_[1].any()
    assert fit.selection_.rejected.str.contains("tied").any()
