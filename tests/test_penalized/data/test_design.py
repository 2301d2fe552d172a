import numpy as np
import pandas as pd
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from penalized import InputError, simulate
from penalized._data.domain import make_domain
from penalized._data.training import read_training
from penalized._data.wavelets import Wavelets, orthogonal_wavelet
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters


def basis_of(shape, choice, mask=None):
    return choice.build(make_domain("X", shape, None, mask), None)


@pytest.mark.parametrize("N", [64, 128])
@pytest.mark.parametrize("j0", [0, 3])
@pytest.mark.parametrize("ours, theirs", [("sym8", "la8"), ("db4", "ep4"), ("haar", "haar")])
def test_transform_matches_wavethresh(reference, N, j0, ours, theirs):
    table = pd.read_csv(reference / "wavethresh" / f"wd_N{N}.csv")
    coef = basis_of((N,), Wavelets(ours, j0, "periodic")).forward(table.x.to_numpy()[None])
    np.testing.assert_allclose(coef[0], table[f"{theirs}_j0_{j0}"], rtol=0, atol=1e-9)


@given(
    shape=st.lists(st.integers(2, 11), min_size=1, max_size=3).map(tuple),
    wavelet=st.sampled_from(["haar", "db3", "sym8", "coif2"]),
    j0=st.integers(0, 3),
    boundary=st.sampled_from(["periodic", "symmetric"]),
    shift=st.integers(0, 5),
)
def test_transform_keeps_inner_products(shape, wavelet, j0, boundary, shift):
    rng = np.random.default_rng(0)
    mask = np.indices(shape).sum(axis=0) % 3 < 2 if len(shape) > 1 else None
    basis = basis_of(shape, Wavelets(wavelet, j0, boundary, shift), mask)
    signals = basis.domain.to_working(rng.normal(size=(3, *shape)))
    coef = basis.forward(signals)
    flat = signals.reshape(3, -1)
    assert coef.shape[1] == len(basis.levels)
    np.testing.assert_allclose(coef @ coef.T, flat @ flat.T, atol=1e-8)
    other = rng.normal(size=coef.shape)
    np.testing.assert_allclose(
        basis.inverse(other).reshape(3, -1) @ flat.T, other @ coef.T, atol=1e-8
    )


@pytest.mark.parametrize("shape, cell", [((16,), 1 / 15), ((5, 7), 1 / 35), ((4, 3, 6), 1 / 72)])
@pytest.mark.parametrize("boundary", ["periodic", "symmetric"])
def test_functions_and_scalars_reproduce_the_linear_predictor(shape, cell, boundary):
    rng = np.random.default_rng(0)
    X = rng.normal(3, 2, (20, *shape))
    y = rng.normal(5, 4, 20)
    U = rng.normal(9, 3, (20, 2))
    layout, sample = read_training(X, y, None, U, None)
    design = Design.learn(layout, sample, Wavelets("sym8", 1, boundary))
    fit = MixtureParameters(
        np.ones(1), np.ones(1), rng.normal(size=(1, design.n_columns)), np.ones(1)
    )
    scalars = design.scalars(fit)
    function = design.functions(fit.coef)["X"][0]
    integral = np.trapezoid(X * function) if X.ndim == 2 else X.reshape(20, -1) @ function.ravel()
    by_hand = scalars["intercept"] + cell * integral
    expected = design.y_mean + design.y_scale * fit.means(design.matrix(sample))[:, 0]
    np.testing.assert_allclose(by_hand + U @ scalars["covariate_coef"][0], expected, atol=1e-8)


@pytest.mark.parametrize(
    "grid", [np.linspace(2, 9, 93), np.linspace(1, 3, 40) ** 2, -np.arange(20.0)]
)
def test_curves_are_interpolated_linearly(grid):
    domain = make_domain("X", grid.shape, grid, None)
    (size,) = domain.working_shape
    order = np.argsort(grid)
    assert size >= len(grid)
    assert size & (size - 1) == 0
    even = np.linspace(grid.min(), grid.max(), size)
    expected = np.interp(even, grid[order], np.sin(grid)[order])
    np.testing.assert_allclose(domain.to_working(np.sin(grid)[None])[0], expected, atol=1e-12)
    back = domain.from_working(np.cos(even)[None])[0]
    expected = np.interp(grid, even, np.cos(even))
    for j in range(len(grid)):  # Beside a wide step, the value is a mean over the neighbourhood.
        if np.abs(np.diff(grid[max(j - 1, 0) : j + 2])).max() > 2 * domain.cell:
            share = np.interp(even, grid[order], order == j)
            expected[j] = np.trapezoid(share * np.cos(even)) / np.trapezoid(share)
    np.testing.assert_allclose(back, expected, atol=1e-12)


def test_only_orthogonal_wavelets_are_taken():
    for family in ("haar", "db", "sym", "coif"):
        assert all(orthogonal_wavelet(name).name == name for name in pywt.wavelist(family))
    for name in ("bior2.2", "rbio3.1", "dmey", "morl", "nonsense"):
        with pytest.raises(InputError, match="orthogonal"):
            orthogonal_wavelet(name)


@pytest.mark.parametrize("j0, distinct", [(0, 8), (3, 8), (5, 4), (6, 2)])
def test_shifts_are_different_bases(j0, distinct):
    shifts = Wavelets("sym8", j0, "periodic").shifts(8, 7)
    signal = np.random.default_rng(0).normal(size=(1, 128))
    norms = {np.abs(basis_of((128,), shift).forward(signal)).sum().round(6) for shift in shifts}
    assert len(shifts) == len(norms) == distinct


@pytest.mark.parametrize("setting", ["smooth", "bumpy"])
def test_simulated_data_have_the_papers_moments(setting):
    data = simulate(setting, n_samples=40_000, n_points=64, r2=0.7, random_state=0)
    t = data.grid
    np.testing.assert_allclose(np.cov(data.X.T), np.minimum.outer(t, t) - np.outer(t, t), atol=0.01)
    signal = np.trapezoid(data.X * data.coef_functions[data.labels], t)
    assert np.std(data.y - signal) == pytest.approx(data.sigma, rel=0.02)
    assert signal.var() / data.y.var() == pytest.approx(0.7, abs=0.01)
    assert data.labels.mean() == 0.5
