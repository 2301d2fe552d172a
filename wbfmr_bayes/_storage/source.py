"""The stored form of an input file's layout."""

from wbfmr_bayes._reading import Source
from wbfmr_bayes._storage.values import Metadata, from_record, to_record

_SOURCE = {
    "file": "file",
    "response": "response",
    "predictors": "predictors",
    "id": "id",
    "position": "position",
    "value": "value",
    "columns": "columns",
    "grids": "grids",
    "image_column": "image_column",
    "nifti": "nifti",
    "gate": "gate",
    "gate_only": "gate_only",
    "labels": "labels",
    "split": "split",
    "parts": "parts",
    "grid": "grid",
    "account": "account",
    "censored": "censored",
    "exposure": "exposure",
    "visit": "visit",
    "transposed": "transposed",
    "encoding": "encoding",
    "decimal": "decimal",
    "ignore": "ignore",
    "turned": "turned",
}


def encode_source(source: Source) -> Metadata:
    """Return the JSON record of how the input file was read."""
    return to_record(source, _SOURCE) | {
        # These are stored as pairs, because their order matters and a JSON object promises none.
        "covariates": list(source.covariates.items()),
        "image_shape": source.image_shape,
    }


def decode_source(record: Metadata) -> Source:
    """Return the `Source` that `encode_source` was given."""
    return Source(
        **from_record(record, _SOURCE),
        covariates=dict(record["covariates"]),
        image_shape=record["image_shape"],
    )
