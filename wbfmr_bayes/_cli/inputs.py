"""The conversion of input options for the file readers, and the work of the command `inspect`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from penalized._errors import InputError, MinorNote
from wbfmr_bayes._cli.options import ColumnOptions, RowOptions, as_flags
from wbfmr_bayes._cli.terminal import printable, say
from wbfmr_bayes._reading import Dataset, Request, describe_account, likely_reading

_FEWEST_SUBJECTS = 4


def make_request(*groups: RowOptions | ColumnOptions) -> Request:
    """Return the input options as the `Request` that the file readers take."""
    plural = {"curve": "curves", "covariate": "covariates", "cluster": "clusters"}
    plural["missing_value"] = "missing_values"
    given = ((k, v) for group in groups for k, v in vars(group).items() if v is not None)
    values: dict[str, Any] = {
        plural.get(k, k): tuple(v) if isinstance(v, list) else v for k, v in given
    }
    of_the_fit = ("reference", "better", "preprocess")
    return Request(**{k: v for k, v in values.items() if k not in of_the_fit})


def print_reading_notes(data: Dataset) -> None:
    """Say what was read, and what was left out or assumed."""
    if data.account:
        say(" ".join(describe_account(data.account)))
    for note in data.notes:
        say(f"{'Note' if isinstance(note, MinorNote) else 'Warning'}: {note}")


def inspect_file(file: Path, columns: ColumnOptions, rows: RowOptions) -> None:
    """Print what a file holds, and the flags that it likely needs.

    Flags are called likely only if the file was read successfully with them.
    """
    given = replace(make_request(columns, rows), binary=columns.event is not None)
    request, others, outcome = likely_reading(file, given)
    flags = as_flags(
        replace(
            columns,
            response=request.response or "",
            position=request.position,
            value=list(request.values) or None,
            split=request.split,
            cluster=list(request.clusters) or None,
            time=request.time,
        ),
        replace(
            rows,
            id=request.id,
            curve=list(request.curves) or None,
            where=list(request.where) or None,
            join_id=request.join_id,
            visit=request.visit,
            transposed=request.transposed,
            images=request.images,
            days_before=request.days_before,
        ),
    )
    words = shlex.join([*flags, "--family", "binary"] if request.binary else flags)
    if isinstance(outcome, InputError):
        tried = [f"These flags were tried: {words}"] if words else []
        print(printable("\n".join([*others, *tried])))
        raise outcome
    said = describe_account(outcome.account) if outcome.account else []
    said += [*(f"Note: {note}" for note in outcome.notes), *others]
    if not request.response or len(set(outcome.ids)) < _FEWEST_SUBJECTS:
        said.append(
            "These subjects can be predicted, but are too few for a fit."
            if request.response
            else "No column could be the response. Name it, or bring it with --join."
        )
        if words:
            said.append(f"The curves were read with: {words}")
    else:
        said.append(f"Likely flags: {words}")
        if not columns.response:
            said.append("The response is a guess: check it.")
    print(printable("\n".join(said)))
