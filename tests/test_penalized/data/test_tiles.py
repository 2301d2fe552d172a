"""Large images in tiles, against the Haar transform of every voxel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from penalized import DataWarning, InputError, WaveletMixtureRegression
from penalized._data import TiledDomain, Wavelets, read_training, tiles
from penalized._data.domain import make_domain
from penalized._estimators import estimator_for, settings_of
from penalized._inference import Draws
from penalized._paper.fitting import fit_wavelets


def blobs(n, shape, seed, smoothness=3.0):
    """Smooth images that vary most in one corner, and the mask of a ball."""
    rng = np.random.default_rng(seed)
    X = gaussian_filter(rng.normal(size=(n, *shape)), (0, *[smoothness] * len(shape)))
    places = np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    return X * np.exp(-3 * places.sum(axis=0)), np.square(places - 0.45).sum(axis=0) < 0.2


@pytest.fixture
def few_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_TILES", 120)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([(40, 23), (20, 9, 17), (33, 4, 30)]), st.integers(0, 99))
def test_the_tiles_keep_every_haar_wavelet_that_varies_much(shape, seed):
    X, mask = blobs(12, shape, seed, smoothness=1.5)
    image = make_domain("X", shape, None, mask)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "MOST_TILES", 120)
        domain = TiledDomain.learn(image, X)
    assert 60 < len(domain.weights) <= 120
    assert domain.weights.sum() == mask.sum()
    choice = Wavelets("haar", seed % domain.n_levels, "periodic")
    every = choice.build(image, X).forward(image.weigh(X))
    kept = choice.build(domain, X).forward(domain.weigh(domain.pack(X)))
    # Signs and order are free, so each column is matched with the nearest of the other's.
    gaps = np.abs(np.abs(every)[:, :, None] - np.abs(kept)[:, None]).max(axis=0)
    assert gaps.min(axis=0).max() < 1e-12
    left_out = every[:, gaps.min(axis=1) > 1e-12]
    assert left_out.std(axis=0).max() == pytest.approx(domain.unseen_sd)


def test_the_em_on_tiles_is_the_em_on_every_voxel():
    X, mask = blobs(70, (36, 30, 28), 0)
    y = X[:, 8:14, 8:14, 6:12].mean(axis=(1, 2, 3))
    y = y / y.std() + np.random.default_rng(1).normal(0, 0.4, len(y))
    whole = WaveletMixtureRegression(1, wavelet="haar", j0=3, lam=0.03).fit(X, y, mask=mask)
    # λ is for images of total variance 1, and the tiles hold a little less of it.
    layout, sample = read_training(X, y, None, None, mask, tiles=True)
    domain = layout.domains["X"]
    share = domain.weigh(sample.predictors["X"]).var(axis=0).sum() / X[:, mask].var(axis=0).sum()
    given = settings_of(WaveletMixtureRegression(1, wavelet="auto", j0=3, lam=0.03 / share**0.5))
    tiled = estimator_for(fit_wavelets(given, given.task(layout, sample, None, None)))
    assert len(domain.weights) < mask.sum() / 4
    assert tiled.notes_ == []
    assert len(np.unique(whole.coef_functions_)) > 3
    size = np.abs(whole.coef_functions_).max()
    np.testing.assert_allclose(tiled.coef_functions_, whole.coef_functions_, atol=1e-6 * size)
    new = blobs(5, (36, 30, 28), 2)[0]
    np.testing.assert_allclose(tiled.predict(new), whole.predict(new), atol=1e-6)


def test_a_note_says_when_finer_detail_could_have_entered(few_tiles):
    X = np.random.default_rng(0).normal(size=(40, 40, 20, 20))
    with pytest.warns(DataWarning, match="finer detail might have changed"):
        WaveletMixtureRegression(1, wavelet="auto").fit(X, X[:, :8, :8, :8].mean(axis=(1, 2, 3)))


def test_only_a_large_image_is_tiled_and_only_on_request():
    y = np.arange(6.0)
    small, large = (blobs(6, shape, 0)[0] for shape in ((128, 128), (129, 70)))
    assert not read_training(small, y, None, None, None, tiles=True)[0].tiled
    assert not read_training(large, y, None, None, None)[0].tiled
    large[:, 100:] = 0
    domain = read_training(large, y, None, None, None, tiles=True)[0].tiled["X"]
    assert domain.inside.sum() == 100 * 70


def test_bad_voxels_of_a_large_image_are_refused_or_filled():
    X, mask = blobs(8, (170, 170), 0)
    layout, sample = read_training(X, np.arange(8.0), None, None, mask, tiles=True)
    X[2, 80, 80] = np.nan
    X[:, 169, 169] = np.inf
    again = layout.read(X)
    assert again.notes == ("Filled 1 missing voxel in 1 image with the nearest value.",)
    np.testing.assert_allclose(again.predictors["X"], sample.predictors["X"], atol=1e-3)
    X[3, 80, 81] = np.inf
    with pytest.raises(InputError, match="infinite values, in row 3"):
        read_training(X, np.arange(8.0), None, None, mask, tiles=True)


def test_a_region_follows_the_shape_of_the_effect():
    shape = (140, 140)
    X = np.random.default_rng(0).normal(size=(6, *shape))
    X = gaussian_filter(X, (0, 2, 2))
    layout = read_training(X, np.arange(6.0), [np.arange(140.0)] * 2, None, None, tiles=True)[0]
    domain = layout.domains["X"]
    radius = np.hypot(*(np.indices(shape) - 70))
    ring = (radius > 30) & (radius < 50)
    mean = domain.pack(1.0 * ring)
    functions = mean + np.random.default_rng(1).normal(0, 0.3, (400, 1, len(mean)))
    scalars = {"weight": np.ones((400, 1)), "sigma": np.ones((400, 1)), "covariate_coef": None}
    draws = Draws(layout, {"X": functions}, scalars, domain.unpack(mean[None]))
    found = draws.region_map()[0] == 1
    assert (found & ring).sum() > 0.85 * (found | ring).sum()
    table = draws.regions()
    row = table.loc[table.n_voxels.idxmax()]
    assert table.n_voxels.sum() == np.count_nonzero(draws.region_map())
    assert ring[tuple(map(int, row.peak))]
    assert row.effect == pytest.approx(domain.unpack(mean)[found].mean(), abs=0.03)
    box = draws.effect((10, 20), (45, 77)).iloc[0]
    assert box.effect == pytest.approx(draws.coef_functions[:, 0, 10:46, 20:78].mean())
    np.testing.assert_allclose(draws.band().upper, np.quantile(draws.coef_functions, 0.975, axis=0))
