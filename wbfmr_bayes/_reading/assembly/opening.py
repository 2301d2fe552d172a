"""Open a file as a table, transposed and joined as the flags ask."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.assembly.events import with_days_before
from wbfmr_bayes._reading.assembly.joining import join
from wbfmr_bayes._reading.assembly.summaries import without_labelled
from wbfmr_bayes._reading.formats.choice import read_table
from wbfmr_bayes._reading.table import Table, transpose
from wbfmr_bayes._reading.types import Request


def open_table(path: Path, request: Request, known: Sequence[str | None] = ()) -> Table:
    """Return a file's table, transposed and joined as asked, without rows labelled as summaries.

    The `known` column names, like those in the flags, help to find the header.
    """
    if request.missing not in ("interpolate", "mixed", "drop"):
        raise InputError(
            f"--missing must be mixed, interpolate or drop, not {quoted(request.missing)}."
        )
    if request.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {quoted(request.decimal)}.")
    if request.days_before is not None and not request.join:
        raise InputError("--days-before needs --join, with the file of the daily series.")
    if request.join and request.join_by == "id" and not (request.id or request.days_before):
        raise InputError("--join needs --id; or --join-by position, if the rows agree one for one.")
    expected = [*request.names, *filter(None, known)]
    table = read_table(path, request, [] if request.transposed else expected)
    if request.transposed and not table.turned:
        table = transpose(table, request.id)
    kept = without_labelled(table, request.id)
    skipped = table.skipped + len(table) - len(kept)
    table = replace(kept, ordinals=np.arange(len(kept)), skipped=skipped, n_opened=len(kept))
    if not request.join:
        return table
    combine = join if request.days_before is None else with_days_before
    return combine(table, open_second(path, request, expected), request)


def open_second(path: Path, request: Request, expected: Sequence[str]) -> Table:
    """Return the table of --join, whose path may also be relative to the folder of `path`."""
    assert request.join is not None
    beside = Path(request.join) if Path(request.join).exists() else path.parent / request.join
    table = read_table(beside, replace(request, sheet=None, transposed=False), expected)
    return without_labelled(table, request.join_id or request.id)
