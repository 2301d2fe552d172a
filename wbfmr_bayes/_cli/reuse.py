"""The work of the commands `predict`, `power` and `report`, which start from a saved fit."""

import sys
from pathlib import Path

from penalized._checks import check_choice, check_count, check_number
from penalized._errors import InputError
from penalized._flexible.verdict import PowerSettings
from penalized._inference import BEST
from penalized._progress import progress_bars
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._cli.cluster import cluster
from wbfmr_bayes._cli.inputs import make_request, print_reading_notes
from wbfmr_bayes._cli.options import PowerOptions, RowOptions, RunOptions, numbers_in
from wbfmr_bayes._cli.terminal import say
from wbfmr_bayes._reading import read_new_subjects
from wbfmr_bayes._report.best import is_binary, response_of
from wbfmr_bayes._report.canvas import Picture
from wbfmr_bayes._report.known import gap_note
from wbfmr_bayes._report.page import draw, render
from wbfmr_bayes._report.power import plot_power, power_text
from wbfmr_bayes._result.new_rows import prediction_table
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._result.scores import YesOrNo, describe_scores
from wbfmr_bayes._storage.figures import write_figures
from wbfmr_bayes._storage.folder import as_csv
from wbfmr_bayes._storage.netcdf import read


def write_predictions(
    saved: Path,
    file: Path,
    rows: RowOptions,
    method: str | None,
    new_subjects: bool,
    prob: float,
    out: Path | None,
    force: bool,
) -> None:
    """Predict the rows of `file` from the `saved` fit, and write CSV to `out` or standard output.

    `method` defaults to the best model, or to the EM if the file has none. With `new_subjects`, ids
    that the fit knows are treated as new. `prob` is the probability of the prediction intervals.
    """
    result = _load(saved)
    prob = check_number("--prob", prob, 0, 1, closed=False)
    methods = [BEST, "em", *result.posteriors] if result.best else ["em", *result.posteriors]
    check_choice("--method", method := method or methods[0], methods)
    if result.source is None:
        raise InputError(
            f"{saved} was fitted to arrays, so it has no column names to find in {file}. Predict "
            "from Python, with load(...).best.predict(X)."
        )
    data = read_new_subjects(file, result.source, make_request(rows))
    print_reading_notes(data)
    table, notes = prediction_table(result, data, method, prob, new_subjects)
    for note in notes:
        say(f"Warning: {note}")
    pair = None
    if result.layout.is_binary:
        values = result.layout.scale.labels
        pair = YesOrNo(1.0 if data.source.labels else float(values[1]), 0.0, 1.0)
    elif is_binary(result) and method == BEST:
        low, high = result.answering.response.limits
        pair = YesOrNo(high, low, high)
    if pair and (pair.never, pair.surely) == (0, 1):
        say(f"Each prediction is {response_of(result, of_binary='the probability')}.")
    elif pair:
        say("Each prediction is a mean response. For a probability, fit with --family binary.")
    if result.known:
        say(gap_note(result))
    if scores := describe_scores(table, data, pair, prob):
        say(scores)
    text = as_csv(table)
    if out is None:
        sys.stdout.buffer.write(text.encode())
    else:
        _write(out, text, force, inputs=[saved, file])


def write_power(
    saved: Path, planted: PowerOptions, running: RunOptions, folder: Path, force: bool
) -> None:
    """Print the power of the `saved` study, and write its table and figure to `folder`."""
    paths = [folder / "power.csv", folder / "power.svg"]
    if not force and (earlier := next(filter(Path.exists, paths), None)):
        raise InputError(f"{earlier} exists. Choose another --out, or pass --force to replace it.")
    settings = PowerSettings(
        None if planted.subjects is None else numbers_in("--subjects", planted.subjects, int),
        [kind.strip() for kind in planted.kinds.split(",")],
        numbers_in("--differences", planted.differences, float),
        planted.share,
        check_count("--studies", planted.studies),
    )
    result = _load(saved)
    folder.mkdir(parents=True, exist_ok=True)
    with cluster(running.scheduler), progress_bars():
        table = result.power(settings, running.jobs, check_count("--seed", running.seed, 0))
    print(power_text(table, planted.share))
    write_whole(paths[0], as_csv(table).encode())
    write_whole(paths[1], Picture("power", plot_power(table), "").svg)
    print(f"Figure: {paths[1]}")


def rebuild_report(saved: Path, out: Path | None, force: bool) -> None:
    """Write the report of the `saved` fit to `out`, or by default to report.html beside it."""
    out = out or saved.with_name("report.html")
    result = _load(saved)
    _write(out, render(result, draw(result)), force, inputs=[saved])
    print(f"Report: {out}")


def rebuild_figures(saved: Path, folder: Path, format: str, force: bool) -> None:
    """Write the figures of the `saved` fit to `folder`, and print how many there are."""
    paths = write_figures(_load(saved), folder, format, force)
    print(f"{len(paths)} figures: {folder}")


def _load(saved: Path) -> Result:
    """Return the saved comparison. A file that holds only an estimator is refused."""
    result = read(saved)
    if not isinstance(result, Result):
        raise InputError(
            f"{saved} holds an estimator without its data. Open it with Python's load."
        )
    return result


def _write(path: Path, text: str, force: bool, inputs: list[Path]) -> None:
    """Write `text` to `path`, unless it is one of the `inputs`.

    A file with other contents is replaced only if `force` is true.
    """
    if path.exists() and any(path.samefile(one) for one in inputs):
        raise InputError(f"{path} is an input of this command. Choose another --out.")
    if not force and path.is_file() and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists and differs. Choose another --out, or pass --force.")
    write_whole(path, text.encode())
