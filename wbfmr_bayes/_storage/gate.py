"""The stored form of a gate's columns."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from penalized._paper.model import GateDesign
from wbfmr_bayes._storage.values import Groups, Metadata, to_record

_ARRAYS = ("mean", "scale", "spreads")


def encode_gate(gate: GateDesign, groups: Groups) -> Metadata:
    """Add the gate's directions to `groups`, and return its JSON metadata."""
    for k, directions in enumerate(gate.directions.values()):
        dims = ["direction", *(f"axis{a}" for a in range(directions.ndim - 1))]
        groups[f"em/gate{k}"] = xr.Dataset({"directions": (dims, directions)})
    return to_record(gate, _ARRAYS) | {
        "index_size": gate.index_size,
        "ridge_scale": gate.ridge_scale,
        "used": gate.used.tolist(),
    }


def decode_gate(record: Metadata, groups: Groups, predictors: Iterable[str]) -> GateDesign:
    """Return the gate that `encode_gate` was given. `predictors` holds their names, in order."""
    stored = ((name, groups.get(f"em/gate{k}")) for k, name in enumerate(predictors))
    return GateDesign(
        **{name: np.array(record[name], float) for name in _ARRAYS},
        directions={name: group["directions"].values for name, group in stored if group},
        index_size=record["index_size"],
        ridge_scale=record["ridge_scale"],
        used=np.array(record["used"], bool),
    )
