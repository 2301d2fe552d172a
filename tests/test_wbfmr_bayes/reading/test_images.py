import json

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from penalized._errors import InputError
from wbfmr_bayes._reading import (
    Request,
    read_dataset,
    read_new_subjects,
    write_nifti,
)
from wbfmr_bayes._reading.assembly import images as reader
from wbfmr_bayes._storage.source import decode_source, encode_source

STACK = np.arange(72, dtype=np.float32).reshape(3, 2, 3, 4)
AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])


def save_nifti(path, values, affine=AFFINE):
    image = nibabel.Nifti1Image(values, affine)
    image.set_sform(affine, code="mni")
    nibabel.save(image, path)


@pytest.fixture
def table(tmp_path):
    np.save(tmp_path / "stack.npy", STACK)
    for name, values in zip("abc", STACK, strict=True):
        save_nifti(tmp_path / f"{name}.nii.gz", values)
    path = tmp_path / "data.csv"
    path.write_text("y,site,scan,t_1,t_2\n1,p,a.nii.gz,1,2\n2,q,b.nii.gz,3,4\n3,p,c.nii.gz,5,6\n")
    return path


@pytest.mark.parametrize("images", ["stack.npy", "scan"])
def test_images_follow_the_selected_rows(table, images):
    data = read_dataset(table, Request("y", images=images, where=("site=p",)))
    assert data.X.dtype == STACK.dtype
    assert_array_equal(data.X, STACK[[0, 2]])
    assert (data.grid, data.mask, bool(data.source.nifti)) == (None, None, images == "scan")
    assert_array_equal(read_new_subjects(table, data.source, Request(images=images)).X, STACK)


def test_a_table_of_responses_alone(table):
    table.write_text("my y\n1,5\n2,5\n3,5\n")
    assert_array_equal(read_dataset(table, Request("my y", images="stack.npy")).y, [1.5, 2.5, 3.5])


def test_images_beside_a_curve_with_a_mask(table):
    mask = STACK[0] % 2 == 0
    save_nifti(table.parent / "mask.nii", mask.astype(np.uint8))
    data = read_dataset(table, Request("y", ("t_*",), images="scan", mask="mask.nii"))
    assert data.source.predictors == ("t", "image")
    assert (data.mask["t"], data.grid["image"]) == (None, None)
    assert_array_equal(data.mask["image"], mask)


def test_background_is_not_a_gap(table):
    stack = STACK.copy()
    stack[:, 0, 0, 0] = stack[1, 1, 1, 1] = np.nan
    np.save(table.parent / "stack.npy", stack)
    assert_array_equal(read_dataset(table, Request("y", images="stack.npy")).X, stack)
    assert read_dataset(table, Request("y", images="stack.npy", missing="drop")).ids == ["1", "3"]


def test_nifti_out_has_the_space_of_nifti_in(table):
    stored = json.dumps(encode_source(read_dataset(table, Request("y", images="scan")).source))
    source = decode_source(json.loads(stored))
    path = table.parent / "out.nii.gz"
    for volume in (STACK[0] / 7, STACK[0] > 5):
        write_nifti(volume, source, path)
        image = nibabel.load(path)
        assert_array_equal(image.get_fdata(), volume)
        assert_array_equal(image.affine, AFFINE)
        assert image.header["sform_code"] == 4


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (STACK[:2], "2 images, but data.csv has 3 rows"),
        (STACK.T, "subjects on the first axis"),
        (STACK[:, 0, 0], r"shape \(3, 4\)"),
        (STACK.astype(complex), "not real numbers"),
        (STACK.astype(object), "cannot be read as a .npy array of numbers"),
        (np.where(STACK == 25, np.inf, STACK), r"row 3 is infinite at the voxel \(0, 0, 1\)"),
    ],
)
def test_bad_stacks(table, stack, message):
    np.save(table.parent / "stack.npy", stack)
    with pytest.raises(InputError, match=message):
        read_dataset(table, Request("y", images="stack.npy"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "row 3, column 'scan'.*does not exist"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "cannot be read as a NIfTI"),
        (lambda path: save_nifti(path, STACK[0, :, :2]), "is 2 × 2 × 4, but a.nii.gz is 2 × 3 × 4"),
        (lambda path: save_nifti(path, STACK[0], np.eye(4)), "another affine than a.nii.gz"),
        (lambda path: save_nifti(path, STACK), "not a single 2-D or 3-D image"),
    ],
)
def test_bad_nifti_files(table, spoil, message):
    spoil(table.parent / "b.nii.gz")
    with pytest.raises(InputError, match=message):
        read_dataset(table, Request("y", images="scan"))


@pytest.mark.parametrize(
    ("mask", "message"), [(np.ones((2, 3)), "is 2 × 3, but"), (0 * STACK[0], "zero everywhere")]
)
def test_bad_masks(table, mask, message):
    np.save(table.parent / "mask.npy", mask)
    with pytest.raises(InputError, match=message):
        read_dataset(table, Request("y", images="scan", mask="mask.npy"))


def test_new_images_must_match(table):
    source = read_dataset(table, Request("y", images="stack.npy")).source
    with pytest.raises(InputError, match="Give the new ones with --images"):
        read_new_subjects(table, source, Request())
    np.save(table.parent / "stack.npy", STACK[:, 0])
    with pytest.raises(InputError, match="3 × 4, but the model was fitted to 2 × 3 × 4"):
        read_new_subjects(table, source, Request(images="stack.npy"))


def test_the_limit_on_images(table, monkeypatch):
    monkeypatch.setattr(reader, "MAX_IMAGE_BYTES", 100)
    with pytest.raises(InputError, match="Crop or downsample"):
        read_dataset(table, Request("y", images="stack.npy"))
