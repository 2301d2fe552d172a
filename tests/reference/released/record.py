"""Lists what the installed version offers to programs: `python record.py > VERSION.json`."""

import dataclasses
import inspect
import io
import json
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from functools import cached_property
from pathlib import Path

import pandas as pd
import typer

import penalized
import wbfmr_bayes
from wbfmr_bayes._cli.commands import app

DATA = Path(__file__).parents[1] / "format_1" / "data.csv"
TABLES = ("table", "scalars", "coefficients", "memberships", "loo", "predictive_check")


def arguments(function):
    """Each argument's place, if it may be given by position, and its default."""
    found = []
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if not p.name.startswith("_"):
            how = place if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.description
            found.append(f"{p.name}: {how}" + ("" if p.default is p.empty else f" = {p.default!r}"))
    return found


def public(thing):
    names = set(dir(thing))
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    return sorted(name for name in names if not name.startswith("_"))


def attributes(fitted):
    """What a fitted object holds, or computes on first use."""
    lazy = [k for k, v in inspect.getmembers(type(fitted)) if isinstance(v, cached_property)]
    return sorted({k for k in (*vars(fitted), *lazy) if k[0] != "_" and hasattr(fitted, k)})


def python_names():
    offered = {}
    for package in (penalized, wbfmr_bayes):
        offered[package.__name__] = sorted(package.__all__)
        for name in package.__all__:
            thing = getattr(package, name)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                offered[f"{name} is a"] = [base.__name__ for base in thing.__mro__]
                continue
            offered[f"{name}()"] = arguments(thing)
            for member in public(thing) if inspect.isclass(thing) else ():
                method = getattr(thing, member, None)
                if member.endswith("_request") or member in ("get_metadata_routing", "_fields"):
                    continue
                own = getattr(method, "__module__", "") or ""
                if inspect.isfunction(method) and not own.startswith(("penalized", "wbfmr")):
                    continue  # Inherited from another library, which makes its own promises.
                offered.setdefault(f"{name}.", []).append(member)
                if inspect.isfunction(method):
                    offered[f"{name}.{member}()"] = arguments(method)
    return offered


def flags():
    return {
        f"wbfmr {name}": [flag for parameter in command.params for flag in parameter.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for k, v in value.items() for key in {path + k, *keys(v, f"{path}{k}.")}}
    return set()


def outputs(out):
    options = "--response y --covariate site --components 2 --j0 1 --resamples 20 --chains 2"
    options += " --warmup 20 --draws 50"
    with redirect_stdout(io.StringIO()):
        app(["compare", str(DATA), *options.split(), "--out", str(out)], standalone_mode=False)
    predict = ["predict", str(out / "fit.nc"), str(DATA), "--out", str(out / "predictions.csv")]
    app(predict, standalone_mode=False)
    result = wbfmr_bayes.load(out / "fit.nc")
    post, frame = result.posteriors["sparse_laplace"], pd.read_csv(DATA)
    tables = {name: getattr(result, name) for name in TABLES} | {
        "selection_": result.em.selection_,
        "baselines_": result.em.baselines_,
        "diagnostics_.table": post.diagnostics_.table,
        "intervals()": result.bootstrap.intervals(),
    }
    tables |= {name: getattr(result, name) for name in ("regions", "held_out", "odds_ratios")}
    tables["evidence.table"] = result.evidence.table
    tables |= {file.name: pd.read_csv(file) for file in out.glob("*.csv")}
    X = frame.iloc[:, :12]
    fitted = {
        "wavelet": penalized.WaveletMixtureRegression(1).fit(X, frame.y),
        "FPC": penalized.FPCMixtureRegression(1).fit(X, frame.y),
        "posterior": post,
        "draws": result.bootstrap,
    }
    return (
        {f"columns of {name}": list(table.columns) for name, table in tables.items()}
        | {f"attributes of {k}": attributes(v) for k, v in fitted.items()}
        | {
            f"idata_ of {prior}": [f"{g}/{v}" for g in fit.idata_ for v in fit.idata_[g].data_vars]
            for prior, fit in result.posteriors.items()
        }
        | {
            "files": [file.name for file in out.iterdir()],
            "summary.json": sorted(keys(json.loads((out / "summary.json").read_text()))),
        }
    )


def offered():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return python_names() | flags() | outputs(Path(folder))


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(offered().items()))
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
