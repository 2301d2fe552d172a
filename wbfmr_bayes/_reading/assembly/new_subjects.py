"""Read a file of new subjects in the way that the training file was read."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from penalized._errors import InputError
from wbfmr_bayes._reading.assembly.dataset import read_rows
from wbfmr_bayes._reading.assembly.opening import open_table
from wbfmr_bayes._reading.formats.files import is_utf8
from wbfmr_bayes._reading.types import Dataset, Request, Source


def read_new_subjects(path: Path, source: Source, request: Request) -> Dataset:
    """Read subjects to predict for, as the training file was read.

    The response is optional: `y` is None without its column, and NaN in rows that lack it. A file
    that the training file's flags do not suit is read without them.
    """
    path = Path(path)
    failure = None
    request = replace(
        request,
        missing_values=tuple(dict.fromkeys(source.missing_values + request.missing_values)),
        days_before=request.days_before or (source.days_before if request.join else None),
        event_date=request.event_date or source.event_date,
    )
    unapplied = _unapplied(path, source, request)
    for one, flags in _requests_to_try(path, source, request):
        try:
            data = read_rows(path, one, source)
        except InputError as error:
            said = f" It was read with {flags}, as the training file was." if flags else ""
            failure = failure or InputError(" ".join([f"{error}{said}", *unapplied]))
            continue
        if flags:
            data.notes.insert(0, f"Read {path.name} with {flags}, as the training file was.")
        data.notes.extend(unapplied)
        return data
    assert failure is not None
    raise failure


def _unapplied(path: Path, source: Source, request: Request) -> list[str]:
    """Return a sentence on the training file's flags that choose rows, unless they are given again.

    They are not applied unasked, since --where half=training would give the training rows again.
    """
    if not (lacking := [v for k, v in source.selection.items() if k not in request.selection]):
        return []
    return [
        f"The fit was made with {' '.join(lacking)}, and {path.name} was read without that. Give "
        "it again if it applies here too."
    ]


def _requests_to_try(path: Path, source: Source, request: Request) -> list[tuple[Request, str]]:
    """Return the requests to try in turn, each with the text of the flags taken from `source`."""
    like = request
    flags = []
    may_turn = source.transposed and not request.transposed
    if may_turn and not _has_training_columns(path, source, request):
        like = replace(like, transposed=True)
        flags.append("--transposed")
    if source.encoding and not request.encoding and not is_utf8(path):
        like = replace(like, encoding=source.encoding)
        flags.append(f"--encoding {source.encoding}")
    if source.decimal and not request.decimal:
        like = replace(like, decimal=source.decimal)
        flags.append(f"--decimal {source.decimal}")
    tries = [(like, " ".join(flags)), (request, "")] if flags else [(request, "")]
    # Columns to ignore matter only where the curve must be found anew, and may be absent.
    ignored = [request.ignore] if request.ignore or not source.ignore else [source.ignore, ()]
    return [(replace(one, ignore=ignore), said) for one, said in tries for ignore in ignored]


def _has_training_columns(path: Path, source: Source, request: Request) -> bool:
    """Return whether the file has the training file's columns without being transposed.

    It must have either the response, or the id and the first column of each curve.
    """
    with suppress(InputError):
        table = open_table(path, replace(request, join=None))
        names = [source.id, *(columns[0] for columns in source.columns.values())]
        has_curve = all(name and table.find(name) is not None for name in names)
        return has_curve or table.find(source.response) is not None
    return False
