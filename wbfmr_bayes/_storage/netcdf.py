"""Reading and writing the netCDF file, with its format version and its checksum."""

import hashlib
import io
import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from penalized._errors import InputError
from penalized._memory import require_memory
from penalized._version import __version__
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._storage.schema import Stored, decode, encode
from wbfmr_bayes._storage.upgrade import upgrade
from wbfmr_bayes._storage.values import Groups

FORMAT_VERSION = 4
_MIN_COMPRESSED_BYTES = 2**14  # Smaller arrays are stored uncompressed.


def write(value: Stored, path: Path) -> None:
    """Save `value` to `path`. Any earlier file is replaced only once the new one is complete."""
    write_whole(path, as_bytes(value))


def as_bytes(value: Stored) -> bytes:
    """Return the contents of the file that stores `value`."""
    metadata, groups = encode(value)
    text = json.dumps(metadata)
    attributes = {
        "format_version": FORMAT_VERSION,
        "created_by": f"wbfmr-bayes {__version__}",
        "metadata": text,
        "sha256": _checksum(text, groups),
    }
    # HDF5 crashes the process if a write to the disk fails, so it writes to memory. `to_netcdf`
    # cannot do that in older versions of xarray, nor beside a Dask client.
    contents = io.BytesIO()
    with h5netcdf.File(contents, "w") as file:
        file.attrs.update(attributes)
        for path, group in groups.items():
            store = xr.backends.H5NetCDFStore(file, group=path, mode="w")
            group.dump_to_store(store, encoding=_compression(group))
    return contents.getvalue()


def _compression(group: xr.Dataset) -> dict[Hashable, dict[str, int]]:
    """Return the netCDF encoding that compresses each large numeric array without loss.

    Small arrays are left uncompressed, since they would gain nothing.
    """
    return {
        name: {"zlib": True, "complevel": 1, "shuffle": True}
        for name, array in group.data_vars.items()
        if array.dtype.kind in "fiub" and array.nbytes >= _MIN_COMPRESSED_BYTES
    }


def is_saved_fit(path: Path) -> bool:
    """Return whether `path` is a file that `write` made, in any release."""
    with suppress(Exception), xr.open_dataset(path, engine="h5netcdf") as root:
        return str(root.attrs.get("created_by")).startswith("wbfmr-bayes")
    return False


def read(path: Path) -> Stored:
    """Return the value saved at `path`, after checking its format version and its checksum.

    A file that is missing, damaged or too new raises an `InputError`.
    """
    if not path.is_file():
        hint = f" Did you mean {path / 'fit.nc'}?" if (path / "fit.nc").is_file() else ""
        raise InputError(f"There is no file {path}.{hint}")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            version = _checked_version(path, tree.attrs)
            require_memory(tree.nbytes, f"Loading {path}", "Use a machine with more memory.")
            nodes = (node for node in tree.subtree if node.has_data)
            groups = {node.path.lstrip("/"): node.to_dataset().load() for node in nodes}
            text = tree.attrs["metadata"]
            checksum = tree.attrs["sha256"]
        if _checksum(text, groups) != checksum:
            raise InputError(f"{path} is damaged: its contents do not match their checksum.")
        metadata = json.loads(text)
        upgrade(metadata, groups, version)
        return decode(metadata, groups)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # HDF5 reports damage through many exception types.
        raise InputError(f"{path} is damaged, or is not a saved fit ({error}).") from error


def _checked_version(path: Path, attributes: Mapping[Hashable, int]) -> int:
    """Return the file's format version, or raise an `InputError` if this release cannot read it."""
    if "format_version" not in attributes:
        raise InputError(f"{path} is not a fit saved by wbfmr-bayes: it has no format_version.")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            f"release ({__version__}) reads. Upgrade wbfmr-bayes."
        )
    if version < 1:
        raise InputError(f"{path} is damaged: there is no format version {version}.")
    return version


def _checksum(metadata: str, groups: Groups) -> str:
    """Return the SHA-256 digest of the metadata and of every array's name, shape and values."""
    digest = hashlib.sha256(metadata.encode())
    for path in sorted(groups):
        for name in sorted(map(str, groups[path].variables)):
            values = groups[path][name].values
            digest.update(f"{path}/{name}{values.shape}".encode())
            if values.dtype.kind in "OUST":
                digest.update(json.dumps([str(value) for value in values.ravel()]).encode())
            elif values.size:
                little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
                # Many bit patterns mean NaN, so all are replaced by the same one.
                if values.dtype.kind == "f" and np.isnan(values).any():
                    little_endian = np.where(np.isnan(values), np.nan, little_endian).ravel()
                digest.update(little_endian.data)
    return digest.hexdigest()
