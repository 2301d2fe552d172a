"""The command line's folder of results."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from penalized._inference import BEST
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._reading import write_nifti
from wbfmr_bayes._report.cautions import cautions
from wbfmr_bayes._report.page import Pictures, render
from wbfmr_bayes._result.methods import Function, function_table
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._storage.replacing import draft_in, named_like_results, replace_results


def write_folder(result: Result, saved_fit: bytes, folder: Path, pictures: Pictures) -> None:
    """Write the saved fit, the report with its `pictures`, the tables and the summary to `folder`.

    The files are written to a draft folder first, and moved in only when all are complete.
    """
    with draft_in(folder) as draft:
        write_whole(draft / "fit.nc", saved_fit)
        write_whole(draft / "report.html", render(result, pictures).encode())
        for picture in (picture for some in pictures.values() for picture in some):
            (draft / "figures").mkdir(exist_ok=True)
            (draft / "figures" / f"{picture.name}.svg").write_bytes(picture.svg)
        tables = {"coefficients": result.coefficients, "regions": result.regions}
        if result.mixture.gate_functions:
            tables["gate_functions"] = function_table(result.methods, of_gate=True)
        if result.known:
            tables["known_groups"] = result.known.table
        for stem, table in tables.items():
            write_whole(
                draft / f"{stem}.csv", as_csv(_with_predictor_names(result, table)).encode()
            )
        write_whole(draft / "memberships.csv", as_csv(result.memberships).encode())
        if result.description is not None:
            write_whole(draft / "description.csv", as_csv(result.description).encode())
        _write_images(result, draft)
        files = sorted([*named_like_results(draft), "summary.json"])
        text = json.dumps(_summarise(result) | {"files": files}, indent=2, allow_nan=False)
        write_whole(draft / "summary.json", f"{text}\n".encode())
        replace_results(folder, draft)


def as_csv(table: pd.DataFrame) -> str:
    """Return `table` as CSV in which a spreadsheet would run no text as a formula."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    inert = table.assign(**{name: table[name].map(str).map(_escape_formula) for name in texts})
    # With this line end, the writer also quotes text that holds a lone carriage return.
    return str(inert.to_csv(index=False, lineterminator="\r\n"))


def _escape_formula(text: str) -> str:
    """Return `text`, with an apostrophe in front if a spreadsheet could take it for a formula."""
    risky = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return f"'{text}" if risky and not re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else text


def _with_predictor_names(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Return `table` with each predictor under the name that it had in the input file."""
    return table.assign(predictor=table.predictor.map(result.predictor_name))


def _summarise(result: Result) -> dict[str, object]:
    """Return the contents of summary.json, apart from its list of files."""
    mixture = result.mixture
    evidence = result.evidence
    scale = result.layout.scale
    best = result.best
    model = result.answering
    known = result.known.groups if result.known else None

    def records(table: pd.DataFrame) -> list[dict[str, object]]:
        """Return a dict for each row, with None for the NaNs and infinities that JSON lacks."""
        is_known = table.notna() & ~table.isin([np.inf, -np.inf])
        return table.astype(object).where(is_known, None).to_dict("records")

    def chains(post: Posterior) -> dict[str, object]:
        return {
            "sampler": post.sampler,
            "basis": post.basis,
            "r_hat": finite(post.diagnostics.r_hat),
            "ess": finite(post.diagnostics.ess),
            "converged": post.converged,
        }

    def finite(value: float | None) -> float | None:
        return value if value is not None and np.isfinite(value) else None

    return {
        "evidence": {
            "verdict": evidence.verdict,
            "margin": finite(evidence.margin),
            "needed": evidence.needed,
            "rival": evidence.rival,
            "n_groups": evidence.n_groups,
            "is_lower_bound": evidence.is_lower_bound,
            "difference": evidence.difference,
            "effect_varies": evidence.effect_varies,
            "varies_p_value": evidence.varies_p_value,
            "steps": records(evidence.steps),
            "p_value": evidence.p_value,
            "curves_p_value": evidence.curves_p_value,
            "n_resamples": evidence.n_resamples,
            "entropy": evidence.entropy,
            "table": records(evidence.table),
        },
        "best": best
        and {
            "n_groups": best.fit.n_groups,
            "description": ": ".join(filter(None, [best.fit.description, model.differences.words])),
            "group_sizes": model.sizes.tolist(),
            "classification": records(model.classification.rename(columns=str)),
            "family": best.fit.response.kind.name,
            "power": best.fit.response.link_power,
            "has_zeros": best.fit.response.has_zeros,
            "monotone": best.fit.monotone.tolist(),
            "scalars": records(result.group_scalars),
            "posterior": result.best_posterior and chains(result.best_posterior),
        },
        "known_groups": known
        and {
            "name": known.name,
            "levels": known.levels,
            "sizes": known.sizes.tolist(),
            "p_value": known.p_value,
            "better": known.better,
            "rule": records(known.rule.reset_index()) if known.better else None,
        },
        "description": None if result.description is None else records(result.description),
        "n_samples": len(result.ids),
        "read": result.source and result.source.account,
        "n_subjects": len(mixture.labels),
        "response": {
            "family": mixture.settings.family,
            "floor": finite(scale.limits[0]),
            "ceiling": finite(scale.limits[1]),
            "power": scale.power,
            "labels": list(scale.labels),
            "outliers": result.outliers,
        },
        "n_components": mixture.n_components,
        "group_sizes": np.bincount(mixture.labels, minlength=mixture.n_components).tolist(),
        "weights": mixture.scalars["weight"].tolist(),
        "sigmas": mixture.scalars["sigma"].tolist(),
        "intercepts": mixture.scalars["intercept"].tolist(),
        "bic": mixture.bic,
        "j0": mixture.j0,
        "lam": mixture.lam,
        "converged": mixture.converged,
        "baselines": records(mixture.baselines),
        "scalars": records(result.scalars),
        "regions": records(_with_predictor_names(result, result.regions)),
        "predictors": records(_with_predictor_names(result, result.predictors.reset_index()))
        if best
        else None,
        "gated": mixture.design.gate is not None,
        "odds_ratios": records(result.odds_ratios),
        "stability": records(result.stability.reset_index()),
        "held_out": records(result.held_out.reset_index()),
        "prob": result.prob,
        "recommended_bands": result.recommended,
        "posteriors": {prior: chains(post) for prior, post in result.posteriors.items()},
        "loo": records(result.loo.reset_index()),
        "warnings": cautions(result),
    }


def _write_images(result: Result, folder: Path) -> None:
    """Write each method's coefficient images, with their bands and regions, to `folder`.

    They are NIfTI files if the input was, and otherwise .npy files. Nothing is written for curves.
    """
    if not result.layout.has_images:
        return
    for method in (*result.methods, *filter(None, [result.best_method])):
        noun = "group" if method.key == BEST else "component"
        for predictor, r, function in method.functions():
            stem = folder / f"{method.key}_{noun}{r}"
            _write_function(result, function, method.region_sign(predictor, r), stem)
    if known := result.known:
        for noun, functions in (("level", known.levels), ("contrast", known.contrasts)):
            for one in functions:
                stem = folder / f"best_{noun}{one.level}"
                _write_function(result, one.function, one.region_sign, stem)


def _write_function(
    result: Result, function: Function, regions: np.ndarray | None, stem: Path
) -> None:
    """Write the images of one function, whose paths start with `stem`, unless it is of a curve."""
    images = {"estimate": function.estimate, "excludes_zero": function.sign, "regions": regions}
    if band := function.simultaneous:
        images |= {"lower": band.lower, "upper": band.upper}
    for kind, image in images.items():
        if image is None or image.ndim == 1:
            continue
        if result.source and result.source.nifti:
            write_nifti(image, result.source, Path(f"{stem}_{kind}.nii.gz"))
        else:
            np.save(f"{stem}_{kind}.npy", image)
