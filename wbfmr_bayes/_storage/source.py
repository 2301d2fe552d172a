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
    return to_record(source, _SOURCE) | {
        # Pairs, because the covariates' order matters and JSON objects do not promise one.
        "covariates": list(source.covariates.items()),
        "image_shape": source.image_shape,
    }


def decode_source(record: Metadata) -> Source:
    return Source(
        **from_record(record, _SOURCE),
        covariates=dict(record["covariates"]),
        image_shape=record["image_shape"],
    )
