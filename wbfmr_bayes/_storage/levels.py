"""The stored form of the rows' clusters and times, and of a fit's shared level."""

import xarray as xr

from penalized._data import SharedLevels
from penalized._flexible.model import Level, Nodes
from wbfmr_bayes._storage.values import Groups, Metadata

_GROUP = "levels"


def encode_levels(levels: SharedLevels, groups: Groups) -> Metadata:
    """Add the clusters and times to `groups`, and return their JSON metadata."""
    columns = {f"cluster{k}": labels for k, labels in enumerate(levels.clusters.values())}
    if levels.time is not None:
        columns["time"] = levels.time
    groups[_GROUP] = xr.Dataset({name: ("row", values) for name, values in columns.items()})
    return {"clusters": [*levels.clusters], "time": levels.time_name, "is_dated": levels.is_dated}


def decode_levels(record: Metadata | None, groups: Groups) -> SharedLevels:
    """Return what `encode_levels` was given, or no levels if there is no `record`."""
    if not record:
        return SharedLevels()
    group = groups[_GROUP]
    names = enumerate(record["clusters"])
    clusters = {name: group[f"cluster{k}"].values.astype(str) for k, name in names}
    time = group["time"].values if "time" in group else None
    return SharedLevels(clusters, time, record["time"], record["is_dated"])


def level_arrays(level: Level) -> dict[str, tuple]:
    """Return the arrays that store a fit's `level`, with their dimensions."""
    return {
        "level_parameters": ("level_parameter", level.prior.parameters),
        "level_weight": ("row", level.precision.weights),
        "level_pull": ("row", level.pulls),
    }


def level_from(arrays: xr.Dataset, levels: SharedLevels) -> Level:
    """Return the level of `levels` whose `level_arrays` are among the `arrays`."""
    own = (arrays[name].values for name in ("level_parameters", "level_weight", "level_pull"))
    return Level.of(Nodes(levels), *own)
