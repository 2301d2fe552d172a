"""The command line's folder of results."""

import json
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penalized._errors import InputError
from wbfmr_bayes._comparison.result import Comparison
from wbfmr_bayes._reading import write_nifti
from wbfmr_bayes._storage.netcdf import save

_OURS = re.compile(
    r"report\.html|fit\.nc|coefficients\.csv|memberships\.csv|summary\.json"
    r"|(em|laplace|sparse_laplace)_component\d+_(estimate|lower|upper|excludes_zero)\.(npy|nii\.gz)"
)


def check_folder(folder: Path, force: bool) -> None:
    """Before any work: refuse a folder that cannot be written, or that holds an earlier result."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write results to {folder}: {nearest} is a file.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
    if not force and (earlier := _results_in(folder)):
        raise InputError(
            f"{folder} already holds a result ({earlier[0].name}). Choose another --out, or pass "
            "--force to replace it."
        )


def write_folder(result: Comparison, folder: Path) -> None:
    """Write every file aside, and move them in only when all are complete."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".part-") as name:
        draft = Path(name)
        save(result, draft / "fit.nc")
        result.to_html(draft / "report.html")
        coefficients = result.coefficients
        named = coefficients.assign(predictor=coefficients.predictor.map(result._predictor_name))
        for stem, table in (("coefficients", named), ("memberships", result.memberships)):
            (draft / f"{stem}.csv").write_text(as_csv(table), encoding="utf-8", newline="")
        text = json.dumps(_summarise(result), indent=2, allow_nan=False)
        (draft / "summary.json").write_text(text + "\n", encoding="utf-8")
        _write_images(result, draft)
        with _uninterrupted():
            for stale in _results_in(folder):
                if not (draft / stale.name).exists():
                    stale.unlink()
            for file in list(draft.iterdir()):
                file.replace(folder / file.name)


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text would be run as a formula by a spreadsheet."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    inert = table.assign(**{name: table[name].map(_inert) for name in texts})
    # With this line end, the writer also quotes text that holds a lone carriage return.
    return str(inert.to_csv(index=False, lineterminator="\r\n"))


def _inert(text: str) -> str:
    risky = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return f"'{text}" if risky and not re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else text


def _results_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*") if _OURS.fullmatch(file.name))


def _summarise(result: Comparison) -> dict[str, Any]:
    em = result.em

    def records(table: pd.DataFrame) -> Any:
        return (
            table.astype(object)
            .where(table.notna() & ~table.isin([np.inf]), None)
            .to_dict("records")
        )

    def finite(value: float | None) -> float | None:
        return value if value is not None and np.isfinite(value) else None

    return {
        "n_samples": len(em.labels_),
        "n_components": em.n_components_,
        "group_sizes": np.bincount(em.labels_, minlength=em.n_components_).tolist(),
        "weights": em.weights_.tolist(),
        "sigmas": em.sigmas_.tolist(),
        "intercepts": em.intercepts_.tolist(),
        "bic": em.bic_,
        "j0": em.j0_,
        "lam": em.lam_,
        "converged": em.converged_,
        "baselines": records(em.baselines_),
        "scalars": records(result.scalars),
        "prob": result.prob,
        "recommended_bands": result.recommended,
        "posteriors": {
            prior: {
                "sampler": post.sampler_,
                "r_hat": finite(post.diagnostics_.r_hat),
                "ess": finite(post.diagnostics_.ess),
                "converged": post.converged_,
            }
            for prior, post in result.posteriors.items()
        },
        "loo": records(result.loo.reset_index()),
        "warnings": result.warnings,
    }


def _write_images(result: Comparison, folder: Path) -> None:
    """Coefficient images, in the format in which the images came."""
    source = result._source
    for method in result._methods:
        for _, r, function in method.functions():
            images = {"estimate": function.estimate}
            if band := function.simultaneous:
                images |= {"lower": band.lower, "upper": band.upper, "excludes_zero": band.sign}
            for kind, image in images.items() if function.estimate.ndim > 1 else ():
                stem = f"{method.key}_component{r}_{kind}"
                if source and source.is_nifti:
                    write_nifti(image, source, folder / f"{stem}.nii.gz")
                else:
                    np.save(folder / f"{stem}.npy", image)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, so that it cannot leave old and new files mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        raise KeyboardInterrupt
