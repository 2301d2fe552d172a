"""Running a simulation study: in parallel, and resumable."""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from penalized._parallel import reporting_to, run_tasks

Row = dict[str, object]
Rows = list[Row]


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every study takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: every core)")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    return parser


def study_folder(options: argparse.Namespace, name: str) -> Path:
    folder: Path = options.out / (f"{name}-quick" if options.quick else name)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def run_study(
    run: Callable[..., Rows], cases: Sequence[Row], folder: Path, n_jobs: int
) -> pd.DataFrame:
    """The rows of `run(**case)` for every case, each with its case's keys.

    A finished case is a file under `folder`, and is not run again; delete them to start afresh.
    """
    (folder / "runs").mkdir(exist_ok=True)
    files = [folder / "runs" / ("_".join(map(str, case.values())) + ".json") for case in cases]
    pending = [pair for pair in zip(cases, files, strict=True) if not pair[1].exists()]
    with reporting_to(_count_on_stderr):
        tasks = [partial(_run_case, run, *pair) for pair in pending]
        run_tasks(tasks, n_jobs, folder.name, prefer="processes")
    return pd.DataFrame([row for file in files for row in json.loads(file.read_text())])


def publish(table: pd.DataFrame, path: Path) -> None:
    """Print a table as Markdown, and keep it at `path`."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    path.write_text(text, encoding="utf-8")
    print(text)


def with_error(values: pd.Series, digits: int = 2) -> str:
    """The mean, with its Monte Carlo standard error."""
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}" if values.count() else "–"


def _run_case(run: Callable[..., Rows], case: Row, file: Path) -> None:
    with warnings.catch_warnings(), reporting_to(None):
        warnings.simplefilter("ignore")  # A study records what matters to it in its rows.
        rows = [case | row for row in run(**case)]
    partial_file = file.with_suffix(".part")
    partial_file.write_text(json.dumps(rows, default=lambda value: np.asarray(value).tolist()))
    partial_file.replace(file)


def _count_on_stderr(name: str, total: int) -> Callable[[int], None]:
    done = 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps
        print(f"\r{name}: {done} of {total}", end="\n" if done == total else "", file=sys.stderr)

    return advance
