"""Large volumes from NIfTI files to regions in millimetres, and many predictors."""

import io
import re
from ast import literal_eval
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from penalized import DataWarning, FlexibleMixtureRegression, InputError
from penalized._data import Wavelets, read_training
from penalized._paper.model import Design
from wbfmr_bayes import compare, load
from wbfmr_bayes._models.atoms import Dictionary
from wbfmr_bayes._reading import Request, read_dataset

SHAPE = (40, 36, 30)
AFFINE = np.array([[-2.0, 0, 0, 40], [0, 2, 0, -50], [0, 0, 3, -30], [0, 0, 0, 1]])
PLACES = np.moveaxis(np.indices(SHAPE), 0, -1)
MASK = np.linalg.norm((PLACES - np.divide(SHAPE, 2)) / SHAPE, axis=-1) < 0.47
BALL = np.linalg.norm(PLACES - (13, 22, 17), axis=-1) < 5


@pytest.fixture
def volumes(monkeypatch):
    monkeypatch.setattr("penalized._data.tiles.MOST_TILES", 500)
    rng = np.random.default_rng(0)
    X = gaussian_filter(rng.normal(size=(120, *SHAPE)), (0, 3, 3, 3)).astype(np.float32)
    load = X[:, BALL].mean(axis=1)
    return X, load / load.std() + rng.normal(0, 0.4, len(X))


def test_atoms_on_tiles_integrate_as_their_functions_do(volumes):
    X, y = (values[:6] for values in volumes)
    layout, sample = read_training(X, y, None, None, MASK, tiles=True)
    design = Design.learn(layout, sample, Wavelets("sym8", 0, "periodic"))
    dictionary = Dictionary.build(design, "sym8", 6)
    atoms = np.random.default_rng(0).integers(dictionary.offsets[-1], size=(30, 2))
    atoms[:, 1] = dictionary.offsets[1:-1].repeat(30)[:: len(dictionary.groups) - 1] - 200
    atoms[:5, 0] = -1
    heights = np.tile([2.0, -1.0], (30, 1))
    working = dictionary.functions(atoms, heights)["X"]
    functions = design.flat_functions(working)["X"]
    by_voxel = np.tensordot(functions, X - X.mean(axis=0), [(1, 2, 3)] * 2) / MASK.size
    columns = np.einsum("ms,msn->mn", heights * (atoms >= 0), dictionary.columns(sample)[atoms])
    assert np.count_nonzero(columns.any(axis=1)) > 15
    assert_allclose(columns, by_voxel, atol=1e-5)


@pytest.mark.slow
def test_a_volume_goes_from_files_to_a_region_in_millimetres(wbfmr, volumes, monkeypatch):
    X, y = volumes
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(X, 0, -1), AFFINE), "all.nii")
    nibabel.save(nibabel.Nifti1Image(MASK.astype(np.uint8), AFFINE), "mask.nii")
    pd.DataFrame({"y": y}).to_csv("table.csv", index=False)
    reading = ("table.csv", "--images", "all.nii")
    quick = ("--prior", "sparse_laplace", "--resamples", 20, "--refits", 0, "--out", "out")
    printed = wbfmr("compare", *reading, "--response", "y", "--mask", "mask.nii", *quick).out

    (region,) = pd.read_csv("out/regions.csv").itertuples()
    peak = literal_eval(region.peak_mm)
    assert f"positive round ({', '.join(f'{x:g}' for x in peak)}) mm" in printed
    assert BALL[tuple(np.linalg.solve(AFFINE, [*peak, 1])[:3].round().astype(int))]
    image = nibabel.load("out/best_group0_regions.nii.gz")
    found = image.get_fdata() == 1
    assert_array_equal(image.affine, AFFINE)
    assert found[BALL].mean() > 0.5
    assert found.sum() == region.n_voxels < 5 * BALL.sum()
    assert region.volume_mm3 == pytest.approx(12 * found.sum())

    result = load("out/fit.nc")
    page = Path("out/report.html").read_text()
    assert result.to_html() == page
    assert "the bootstrap and the twin too" in page
    total = result.best_posterior.coef_functions_[0][found].sum() / found.size
    assert float(re.search(r"in total ([\d.]+)", page)[1]) == pytest.approx(total, rel=0.01)
    assert "z = " in Path("out/figures/main.svg").read_text()
    assert result.best_posterior.band().lower.shape == (1, *SHAPE)
    draws = result.best_posterior.idata_["posterior"]["coef_function"]
    assert draws.dims[3:] == ("axis0", "axis1", "axis2")
    assert_allclose(
        draws[..., 17].mean(("chain", "draw")),
        result.best_posterior.coef_functions_[..., 17],
        atol=0.1,
    )
    monkeypatch.setattr("wbfmr_bayes._api.for_arviz._MOST_VOXELS", 1000)
    assert "tile" in result.to_arviz().posterior.dims
    written = pd.read_csv(io.StringIO(wbfmr("predict", "out/fit.nc", *reading).out))
    assert_allclose(written.prediction, result.best.predict(X))
    assert np.corrcoef(written.prediction, y)[0, 1] > 0.85


@pytest.fixture
def tracts():
    rng = np.random.default_rng(1)
    names = [f"the left superior longitudinal fasciculus {k}" for k in range(8)]
    X = {name: gaussian_filter1d(rng.normal(size=(150, 16)), 1.5) for name in names}
    y = 3 * X[names[6]][:, 2:6].mean(axis=1) - 2 * X[names[4]][:, 9:13].mean(axis=1)
    return names, X, y + rng.normal(0, 0.5, 150)


def test_the_predictors_that_matter_come_first_and_are_drawn(tracts, tmp_path):
    names, X, y = tracts
    result = compare(X, y, prior=[], n_resamples=0, n_refits=0, n_components=1)
    table = result.predictors
    assert list(table.index[:2]) == list(table.index[table.matters]) == [names[6], names[4]]
    assert table.effect_sd.iloc[0] == pytest.approx(
        3 * X[names[6]][:, 2:6].mean(axis=1).std(), 0.15
    )
    result.save_figures(tmp_path, "svg")
    titles = " ".join(re.findall("<!-- (.*?) -->", (tmp_path / "main.svg").read_text()))
    assert [name for name in names if name in titles] == [names[4], names[6]]
    assert len(list(tmp_path.glob("data_*"))) == 2


def test_a_subject_who_lacks_one_tract_of_many_is_kept(tracts, tmp_path):
    names, X, y = tracts
    X[names[0]][3] = X[names[1]][3, 2:] = np.nan
    with pytest.warns(DataWarning, match="median curve stands in for it: the left .* 0 in 1 row"):
        model = FlexibleMixtureRegression(1, n_refits=0).fit(X, y)
    filled = {
        k: np.where(np.isnan(v).any(axis=1)[:, None], np.nanmedian(v, 0), v) for k, v in X.items()
    }
    with pytest.warns(DataWarning, match="median curve"):
        assert_allclose(model.predict(X), model.predict(filled), atol=0.01)

    X[names[2]][3] = X[names[2]][4] = np.nan
    with pytest.raises(InputError, match=r"More than half of the curve is missing .* row 3"):
        model.predict(X)
    frames = (pd.DataFrame(v).add_prefix(f"t{k}_") for k, v in enumerate(X.values()))
    pd.concat(frames, axis=1).assign(y=y).to_csv(tmp_path / "tracts.csv", index=False)
    request = Request("y", curves=tuple(f"t{k}_*" for k in range(8)))
    assert_allclose(read_dataset(tmp_path / "tracts.csv", request).y, np.delete(y, 3))
