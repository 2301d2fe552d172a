"""The command line's options, in groups that commands share."""

import inspect
from collections.abc import Callable
from dataclasses import Field, dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import typer

from penalized._errors import InputError
from wbfmr_bayes._cli.terminal import say


def _option(panel: str) -> Callable[..., object]:
    """Return a function that declares a Typer option in the given `panel` of the help."""

    def option(text: str, metavar: str | None = None, *names: str) -> object:
        return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)

    return option


_first, _columns, _reading, _model, _bands, _running = map(
    _option, ("Start here", "More columns", "Reading the file", "Model", "Bands", "Running")
)
_groups = _option("Planted groups")

Texts = list[str] | None
Number = TypeVar("Number", int, float)


@dataclass(frozen=True)
class RowOptions:
    """The options that say how to read any file, whether for training or for prediction."""

    curve: Annotated[
        Texts, _first("A curve's columns; by default those named by numbers.", "PATTERN")
    ] = None
    id: Annotated[str | None, _first("The subjects' ids.", "COL")] = None
    where: Annotated[
        Texts, _reading("Keep only these rows; repeat it for more values.", "COL=VALUE")
    ] = None
    missing: Annotated[
        Literal["interpolate", "mixed", "drop"], _reading("What to do with gaps.")
    ] = "interpolate"
    missing_value: Annotated[
        Texts, _reading("A number that means missing, such as -99 or rating=9.", "CODE")
    ] = None
    images: Annotated[
        str | None, _first("A .npy stack, a 4-D NIfTI, or a column of NIfTI paths.", "FILE|COL")
    ] = None
    encoding: Annotated[str | None, _reading("Of a text file, such as cp1250.", "NAME")] = None
    decimal: Annotated[str | None, _reading("The decimal mark, if it is ambiguous.", ".|,")] = None
    sheet: Annotated[str | None, _reading("The sheet, or the R object.", "NAME")] = None
    join: Annotated[str | None, _reading("A second table, joined by --id.", "FILE")] = None
    join_id: Annotated[
        str | None, _reading("Its column of ids, if that has another name.", "COL")
    ] = None
    visit: Annotated[str | None, _reading("What tells the visits of one id apart.", "COL")] = None
    join_by: Annotated[Literal["id", "position"], _reading("What pairs its rows.")] = "id"
    days_before: Annotated[
        int | None, _reading("Take so many days of a daily --join as each curve.", "N")
    ] = None
    event_date: Annotated[str | None, _reading("The date that ends them.", "COL")] = None
    transposed: Annotated[bool, _reading("Each subject is a column.", None, "--transposed")] = False
    grid: Annotated[
        str | None,
        _reading("Positions, where names are unclear: order, sorted or START:STOP.", "HOW"),
    ] = None
    ignore: Annotated[Texts, _reading("Columns that are no part of a curve.", "PATTERN")] = None


@dataclass(frozen=True)
class ColumnOptions:
    """The options that say what the columns of a training file hold."""

    response: Annotated[str, _first("The number to explain.", "COL")]
    covariate: Annotated[Texts, _first("A scalar covariate.", "COL")] = None
    categorical: Annotated[Texts, _columns("A covariate whose numbers are categories.", "COL")] = (
        None
    )
    gate: Annotated[Texts, _columns("A column on which the weights depend.", "COL")] = None
    cluster: Annotated[
        Texts, _first("A site, scanner or batch: its rows share a level.", "COL")
    ] = None
    time: Annotated[str | None, _first("Numbers or dates: nearby rows share a level.", "COL")] = (
        None
    )
    by: Annotated[str | None, _first("Known groups, each with its own function.", "COL")] = None
    reference: Annotated[str | None, _columns("The level to set the others against.", "LABEL")] = (
        None
    )
    better: Annotated[
        Literal["higher", "lower"] | None, _columns("For treatments: which response is better.")
    ] = None
    describe: Annotated[Texts, _columns("Columns by which to describe the groups.", "PATTERN")] = (
        None
    )
    event: Annotated[
        str | None, _columns("Of a binary response, the value that is 1.", "LABEL")
    ] = None
    censored: Annotated[
        str | None, _columns("1 for 'this or more', -1 for 'this or less', 0 for exact.", "COL")
    ] = None
    status: Annotated[
        str | None, _columns("For times: 1 if the event was seen, and 0 if not.", "COL")
    ] = None
    exposure: Annotated[str | None, _columns("The time or area behind each count.", "COL")] = None
    rows: Annotated[Literal["subjects", "independent"], _reading("What repeated ids mean.")] = (
        "subjects"
    )
    mask: Annotated[str | None, _first("The voxels to use: .npy or NIfTI.", "FILE")] = None
    position: Annotated[str | None, _reading("A long table's grid positions.", "COL")] = None
    value: Annotated[Texts, _reading("A long table's curve values.", "COL")] = None
    split: Annotated[
        str | None, _reading("In a long table, a predictor for each value.", "COL")
    ] = None
    own_span: Annotated[
        bool, _reading("Stretch each curve of a long table to run from 0 to 1.", None, "--own-span")
    ] = False
    range: Annotated[str | None, _reading("Use only this part of the curves.", "A:B")] = None
    preprocess: Annotated[
        str | None, _reading("Any of snv, smooth, d1 and d2, as in snv,d2:15.", "STEPS")
    ] = None


@dataclass(frozen=True)
class InspectOptions(ColumnOptions):
    """The options of `ColumnOptions` with the response optional, as `inspect` takes them."""

    response: Annotated[str, _first("The number to explain; by default a guess.", "COL")] = ""


@dataclass(frozen=True)
class ModelOptions:
    """The EM's settings."""

    family: Annotated[
        Literal["normal", "student_t", "binary", "count"],
        _model("Of the response. With normal, the best model may still choose another."),
    ] = "normal"
    floor: Annotated[float | None, _model("Responses at this floor are censored.", "X")] = None
    ceiling: Annotated[float | None, _model("Likewise, at this ceiling.", "X")] = None
    transform: Annotated[
        Literal["log", "sqrt", "auto"] | None,
        _model("Of the response. By default, the best model chooses."),
    ] = None
    components: Annotated[str, _model("Numbers of components to try.", "LIST")] = "1,2,3"
    j0: Annotated[str | None, _model("Coarsest levels to try; by default all.", "LIST")] = None
    lam: Annotated[str | None, _model("Penalties to try; by default a path.", "LIST")] = None
    criterion: Annotated[Literal["bic", "icl", "cv"], _model("What chooses among them.")] = "bic"
    folds: Annotated[int, _model("For --criterion cv; rows with one id stay together.", "N")] = 5
    adaptive: Annotated[bool, _model("Use the adaptive penalty.", None, "--adaptive")] = False
    gamma: Annotated[float, _model("The power of the weights in the penalty.", "X")] = 1.0
    wavelet: Annotated[str, _model("By default sym8, or Haar for large images.", "NAME")] = "auto"
    boundary: Annotated[Literal["periodic", "symmetric"], _model("At the ends.")] = "periodic"
    shifts: Annotated[int, _model("Average over this many shifts of the basis.", "N")] = 1
    solver: Annotated[Literal["fast", "paper"], _model("The EM's algorithm.")] = "fast"
    gate_curves: Annotated[
        bool, _model("Let the weights depend on the curves.", None, "--gate-curves")
    ] = False
    test: Annotated[int, _model("Resamples for the tests of groups and curves; slow.", "N")] = 0
    refits: Annotated[
        int,
        _model("Repeats of the search, for held-out errors and stability: 0, or at least 5.", "N"),
    ] = 5


@dataclass(frozen=True)
class BandOptions:
    """The settings of the bootstrap and the posteriors."""

    prior: Annotated[Texts, _bands("laplace, sparse_laplace or none; by default both.", "NAME")] = (
        None
    )
    basis: Annotated[Literal["auto", "dictionary", "fixed"], _bands("Of sparse_laplace.")] = "auto"
    sampler: Annotated[Literal["auto", "gibbs", "nuts"], _bands("NUTS is for laplace.")] = "auto"
    chains: Annotated[int, _bands("For each prior.", "N")] = 4
    warmup: Annotated[int | None, _bands("Sweeps discarded; by default up to 1000.", "N")] = None
    draws: Annotated[int | None, _bands("Kept from each chain; by default 1000.", "N")] = None
    thinning: Annotated[int | None, _bands("Sweeps per draw; by default as needed.", "N")] = None
    resamples: Annotated[int, _bands("Of the bootstrap; 0 skips it.", "N")] = 1000
    prob: Annotated[float, _bands("The probability of bands and intervals.", "P")] = 0.95


@dataclass(frozen=True)
class PowerOptions:
    """The groups that `power` plants, and the studies that it simulates."""

    subjects: Annotated[
        str | None, _groups("Numbers of subjects; by default the study's own.", "LIST")
    ] = None
    kinds: Annotated[str, _groups("How the two groups differ.", "LIST")] = "level,slope,function"
    differences: Annotated[str, _groups("By how many SDs of the errors.", "LIST")] = "2,3,5"
    share: Annotated[float, _groups("Of the subjects in the second group.", "P")] = 0.5
    studies: Annotated[int, _groups("The most that are simulated for a row.", "N")] = 50


@dataclass(frozen=True)
class RunOptions:
    """The options that say how the job runs."""

    seed: Annotated[int, _running("The same seed gives the same result.", "N")] = 0
    jobs: Annotated[int, _running("Workers; -1 is every core.", "N")] = -1
    scheduler: Annotated[str | None, _running("A Dask scheduler to run on.", "ADDRESS")] = None


Out = Annotated[Path, _first("The folder for the results.", "DIR")]
OutFile = Annotated[Path | None, _running("The file to write.", "FILE")]
Coverage = Annotated[float, typer.Option(help="Of the prediction intervals.", metavar="P")]
Force = Annotated[bool, _running("Replace an earlier result.", None, "--force")]
TableFile = Annotated[
    Path, typer.Argument(help="Text, a workbook, Parquet, R, MATLAB, SPSS, Stata or SAS.")
]
Saved = Annotated[Path, typer.Argument(help="A fit.nc from fit, compare or demo.")]


def _flag(field: Field[Any]) -> str:
    return f"--{field.name.replace('_', '-')}"


def as_flags(
    *groups: RowOptions | ColumnOptions | ModelOptions | BandOptions | RunOptions,
) -> list[str]:
    """Return the command-line words that set those of these options that are not the defaults."""
    words = []
    for group in groups:
        for field in fields(group):
            flag = _flag(field)
            if (value := getattr(group, field.name)) is True:
                words.append(flag)
            elif value != field.default and value != "":
                for item in value if isinstance(value, list) else [value]:
                    words += [flag, f"{item:.15g}" if isinstance(item, float) else str(item)]
    return words


def numbers_in(flag: str, text: str, kind: Callable[[str], Number]) -> tuple[Number, ...]:
    """Parse the comma-separated `text` of `flag` into numbers of the type `kind`."""
    try:
        return tuple(kind(part) for part in text.split(","))
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {what} separated by commas, not {text!r}.") from None


def refuse_repeats(words: list[str]) -> None:
    """Check the command-line `words` for a flag that takes one value but is given different ones.

    For a flag that says what a file holds, this raises an `InputError`, since one value would be
    lost. Scripts override other settings by repeating them, so there the last wins, with a warning.
    """
    reading = {_flag(field) for one in (RowOptions, ColumnOptions) for field in fields(one)}
    groups = (RowOptions, ColumnOptions, ModelOptions, BandOptions, RunOptions)
    every = {_flag(field): field for one in groups for field in fields(one)}
    seen: dict[str, str] = {}
    while words and words[0] != "--":
        flag, equals, value = words[0].partition("=")
        words = words[1:]
        field = every.get(flag)
        if flag in ("--out", "--method") or (field and field.default is not False):
            if not equals and words:
                value, *words = words
            is_list = field and get_args(field.type)[0] == Texts
            if not is_list and seen.setdefault(flag, value) != value:
                problem = f"{flag} takes one value, but got {seen[flag]!r} and {value!r}."
                if flag in reading:
                    raise InputError(problem)
                say(f"Warning: {problem} The last holds.")


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command` so that Typer sees each field of its dataclass parameters as an option."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)
    }
    flat = [
        inner.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, outer in declared.items()
        for inner in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [outer]
        )
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
