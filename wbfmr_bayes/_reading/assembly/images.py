"""Read images and masks from .npy and NIfTI files, and write NIfTI images."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from penalized._errors import InputError
from penalized._memory import require_memory
from penalized._wording import quoted
from wbfmr_bayes._reading.formats.files import GIB, MAX_IMAGE_BYTES, first_bytes, optional, reading
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Geometry, Source

if TYPE_CHECKING:
    from nibabel import Nifti1Pair

_SMALLER = "Crop or downsample the images, or select fewer subjects with --where."
# Resampling a mask leaves values of up to this share of its largest, where 0 is meant.
_MASK_NOISE = 1e-4
_MILLIMETRES = {"meter": 1000.0, "mm": 1.0, "micron": 0.001}


@dataclass(frozen=True)
class Images:
    """Images of shape (n, *shape), with any column of paths and NIfTI geometry that they had."""

    values: np.ndarray
    column: str | None = None
    nifti: Geometry | None = None


def is_stack(images: str) -> bool:
    """Return whether a value of --images or --mask names a .npy file."""
    return images.lower().endswith(".npy")


def read_images(images: str, table: Table, folder: Path) -> Images:
    """Return an image for each of the table's rows, from the file or column that --images names.

    `folder` holds the table's file.
    """
    if is_stack(images):
        return Images(_read_stack(_locate(images, folder), table))
    if images.lower().endswith((".nii", ".nii.gz")):
        return _read_series(_locate(images, folder), table)
    if images.lower().endswith(".npz"):
        raise InputError(
            f"--images takes a .npy stack, a 4-D NIfTI file or the name of a column of NIfTI "
            f"paths, and {quoted(images)} is none of those."
        )
    return _read_column(table, table.require(images, "--images"), folder)


def read_mask(name: str, folder: Path, images: Images, notes: list[str]) -> np.ndarray:
    """Return a boolean array of the voxels to use: those where the mask is neither zero nor NaN."""
    path = _locate(name, folder)
    stored = _open_npy(path) if is_stack(name) else _open_nifti(path)
    shape = images.values.shape[1:]
    if _squeezed(stored.shape) != _squeezed(shape):
        raise InputError(
            f"The mask {path.name} is {_size(stored.shape)}, but the images are {_size(shape)}."
        )
    if not isinstance(stored, np.ndarray):
        _check_space(f"The mask {path.name}", _geometry(stored), images.nifti, "the images")
        stored = _voxels(stored, path)
    values = np.nan_to_num(np.array(stored, dtype=float)).reshape(shape)
    mask = np.abs(values) > _MASK_NOISE * np.abs(values).max()
    if not mask.any():
        raise InputError(f"The mask {path.name} is zero everywhere, so it leaves nothing to use.")
    if count := np.count_nonzero(values[~mask]):
        notes.append(f"In the mask {path.name}, {count:,} voxels are all but 0, and were left out.")
    if np.ptp(values[mask]) > _MASK_NOISE * np.abs(values).max():
        notes.append(
            f"The mask {path.name} is not binary. All its non-zero voxels were used, which are "
            f"{mask.mean():.0%} of the image. If you meant fewer, threshold it first."
        )
    return mask


def check_like_training(images: Images, source: Source) -> None:
    """Refuse new images whose voxels do not correspond to those of the fit."""
    shape = images.values.shape[1:]
    expected = tuple(source.image_shape or ())
    if shape != expected:
        raise InputError(
            f"The images are {_size(shape)}, but the model was fitted to {_size(expected)}."
        )
    _check_space("Each new image", images.nifti, source.nifti, "the training images")


def write_nifti(volume: np.ndarray, source: Source, path: Path) -> None:
    """Write one image, shaped like the training images, in their space."""
    if source.nifti is None:
        raise InputError("The model was not fitted to NIfTI images, so it has no affine.")
    if list(volume.shape) != source.image_shape:
        raise InputError(
            f"The volume is {_size(volume.shape)}, but the training images are "
            f"{_size(tuple(source.image_shape or ()))}."
        )
    nibabel = optional("nibabel", "nifti", "NIfTI images")
    geometry = source.nifti
    affine = np.array(geometry["affine"])
    # NIfTI has no booleans, and many viewers have no 64-bit integers.
    dtype = {"b": np.uint8, "i": np.int32, "u": np.int32}.get(volume.dtype.kind, np.float64)
    image = nibabel.Nifti1Image(volume.astype(dtype).reshape(geometry["shape"]), affine)
    if geometry["sform_code"] or geometry["qform_code"]:
        image.set_qform(np.array(geometry.get("qform", affine)), code=geometry["qform_code"])
        image.set_sform(affine, code=geometry["sform_code"])
    image.header.set_xyzt_units(xyz=geometry["unit"])
    nibabel.save(image, path)


def affine_in_mm(geometry: Geometry) -> np.ndarray | None:
    """Return the affine that takes a volume's indices to millimetres, or None for a flat image.

    An unknown unit is taken to be the millimetre, as viewers take it.
    """
    if len(_squeezed(tuple(geometry["shape"]))) < 3:
        return None
    affine = np.array(geometry["affine"])
    affine[:3] *= _MILLIMETRES.get(geometry["unit"], 1.0)
    return affine


def _locate(name: str, folder: Path) -> Path:
    """Return the path as given, or relative to the table's `folder` if it exists only there."""
    path = Path(name)
    return folder / path if not path.exists() and (folder / path).exists() else path


def _open_npy(path: Path) -> np.ndarray:
    """Return the array in a .npy file as a memory map, and refuse any but real numbers."""
    if not first_bytes(path).startswith(b"\x93NUMPY"):
        raise InputError(f"{path.name} is not a .npy file. Save the array with numpy.save.")
    with reading(path.name, "a .npy array of numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path.name} holds {array.dtype} values, not real numbers.")
    return array


def _read_stack(path: Path, table: Table) -> np.ndarray:
    """Return the images of the table's rows, from a .npy file that must hold `n_opened` images."""
    stack = _open_npy(path)
    if stack.ndim not in (3, 4) or not stack.size:
        raise InputError(
            f"{path.name} has the shape {stack.shape}. --images needs (subjects, height, width) "
            "or (subjects, x, y, z)."
        )
    if len(stack) != table.n_opened:
        advice = "It needs one image for each row, before --where. Blank rows do not count."
        if stack.shape[-1] == table.n_opened:
            advice = "Put the subjects on the first axis, with numpy.moveaxis(stack, -1, 0)."
        raise InputError(
            f"{path.name} holds {len(stack)} images, but {table.file} has {table.n_opened} rows. "
            + advice
        )
    values = _allocate(len(table), stack.shape[1:], stack.dtype)
    for index, ordinal in enumerate(table.ordinals):
        values[index] = stack[ordinal]
    return values


def _read_series(path: Path, table: Table) -> Images:
    """Return the images of the table's rows, from a 4-D NIfTI file of `n_opened` volumes."""
    image = _open_nifti(path, is_series=True)
    if image.shape[3] != table.n_opened:
        raise InputError(
            f"{path.name} holds {image.shape[3]} volumes, but {table.file} has {table.n_opened} "
            "rows. It needs one for each row, before --where."
        )
    _allocate(table.n_opened, image.shape[:3], _type_of(image))  # The whole file must fit too.
    volumes = np.moveaxis(_voxels(image, path), 3, 0)[table.ordinals]
    return Images(volumes.reshape(-1, *_squeezed(image.shape[:3])), None, _geometry(image))


def _read_column(table: Table, column: int, folder: Path) -> Images:
    """Return the images that a column of NIfTI paths names. They must share shape and affine."""
    opened: list[tuple[Path, Nifti1Pair]] = []
    # All the headers come first, so that a wrong file is found before any long read.
    for row, name in enumerate(table.texts(column)):
        if not name:
            raise table.error(row, column, " has no image path.")
        path = folder / name.replace("\\", "/")
        try:
            image = _open_nifti(path)
            first_path, first = opened[0] if opened else (path, image)
            if _squeezed(image.shape) != _squeezed(first.shape):
                raise InputError(
                    f"{path.name} is {_size(image.shape)}, but {first_path.name} is "
                    f"{_size(first.shape)}. All images need the same shape."
                )
            _check_space(path.name, _geometry(image), _geometry(first), first_path.name)
        except InputError as error:
            raise table.error(row, column, f": {error}") from error
        opened.append((path, image))
    dtype = np.result_type(*{_type_of(image) for _, image in opened})
    values = _allocate(len(opened), _squeezed(first.shape), dtype)
    for index, (path, image) in enumerate(opened):
        values[index] = _voxels(image, path).reshape(values.shape[1:])
    return Images(values, table.names[column], _geometry(first))


def _open_nifti(path: Path, is_series: bool = False) -> Nifti1Pair:
    """Open a NIfTI file without reading its voxels, and check its number of axes.

    It must hold one 2-D or 3-D image, or with `is_series`, a 4-D series of them.
    """
    first_bytes(path)
    nibabel = optional("nibabel", "nifti", "NIfTI images")
    with reading(path.name, "a NIfTI image"):
        image = nibabel.load(path)
    if not isinstance(image, nibabel.Nifti1Pair) or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path.name} is not a NIfTI image of real numbers.")
    if is_series:
        if len(image.shape) != 4 or len(_squeezed(image.shape[:3])) < 2:
            raise InputError(f"{path.name} is {_size(image.shape)}, not a 4-D series of images.")
    elif len(_squeezed(image.shape)) not in (2, 3) or math.prod(image.shape[3:]) != 1:
        raise InputError(f"{path.name} is {_size(image.shape)}, not a single 2-D or 3-D image.")
    return image


def _voxels(image: Nifti1Pair, path: Path) -> np.ndarray:
    with reading(path.name, "a NIfTI image"):
        return np.array(image.dataobj, _type_of(image))


def _type_of(image: Nifti1Pair) -> np.dtype:
    """Return the type that holds an image's values exactly: its own, unless they are scaled."""
    is_scaled = (getattr(image.dataobj, "slope", 1), getattr(image.dataobj, "inter", 0)) != (1, 0)
    return np.dtype(float) if is_scaled else image.get_data_dtype().newbyteorder("=")


def _geometry(image: Nifti1Pair) -> Geometry:
    """Return the parts of a NIfTI header that place the image in space."""
    # nibabel's own reading of the units fails on a code for time that it does not know.
    unit = {1: "meter", 2: "mm", 3: "micron"}.get(int(image.header["xyzt_units"]) % 8, "unknown")
    return {
        "qform": (image.get_qform() if image.header["qform_code"] else image.affine).tolist(),
        "affine": image.affine.tolist(),
        "shape": [int(length) for length in image.shape[:3]],
        "sform_code": int(image.header["sform_code"]),
        "qform_code": int(image.header["qform_code"]),
        "unit": unit,
    }


def _check_space(
    name: str, geometry: Geometry | None, reference: Geometry | None, other: str
) -> None:
    """Refuse an image whose affine differs from the reference's, once units are allowed for.

    `name` and `other` name the two in the message. Nothing is checked if either has no geometry.
    """
    if not (geometry and reference):
        return
    units = geometry["unit"], reference["unit"]
    own, wanted = (
        np.array(one["affine"])[:3] * (1.0 if "unknown" in units else _MILLIMETRES[one["unit"]])
        for one in (geometry, reference)
    )
    # Headers hold single precision, and tools round them differently.
    if not np.allclose(own, wanted, atol=1e-3 * np.abs(wanted[:, :3]).max()):
        why = ""
        if units[0] != units[1] and "unknown" not in units:
            why = f" (its unit is the {units[0]}, and not the {units[1]})"
        raise InputError(
            f"{name} has another affine than {other}{why}, so their voxels are not in the same "
            "places. Register or resample them to one space first."
        )


def _allocate(n_images: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised array for the images, or refuse them if they need too much memory."""
    n_bytes = dtype.itemsize * n_images * math.prod(shape)
    what = f"Reading {n_images:,} images of {_size(shape)}"
    if n_bytes > MAX_IMAGE_BYTES:
        raise InputError(
            f"{what} takes {n_bytes / GIB:,.0f} GiB, and the limit is "
            f"{MAX_IMAGE_BYTES / GIB:g} GiB. {_SMALLER}"
        )
    # Finding gaps, and leaving out subjects who have them, takes up to as much again.
    require_memory(2 * n_bytes, what, _SMALLER)
    return np.empty((n_images, *shape), dtype)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(length) for length in shape if length != 1)


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "a single number"
