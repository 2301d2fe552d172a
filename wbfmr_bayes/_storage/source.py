"""The stored form of an input file's layout."""

from wbfmr_bayes._reading import Source
from wbfmr_bayes._storage.values import Metadata, from_record, to_record

_SOURCE = (
    *("file", "response", "predictors", "id", "position", "value", "columns", "grids"),
    *("image_column", "nifti", "gate", "gate_only", "labels", "split", "parts", "grid"),
    *("account", "censored", "exposure", "visit", "transposed", "encoding", "decimal", "ignore"),
    *("turned", "clusters", "time", "by", "missing_values", "status", "range", "own_span"),
    *("days_before", "event_date", "selection", "axes"),
)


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
