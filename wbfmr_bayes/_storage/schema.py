"""The saved format: values to JSON metadata and groups of arrays, and back.

Saved files must open in every later release. Every stored name is written out, here and in the
modules that this one uses. To change what is stored, raise the version and add a step to
upgrade.py. docs/saved-format.md describes the layout.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from penalized._data import Folds, Layout, Sample, Subjects
from penalized._flexible.verdict import BestFit
from penalized._inference import error_table
from penalized._paper.fitting import WaveletFit
from wbfmr_bayes._result.earlier import EarlierResult
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._storage.best_posterior import decode_best_posterior, encode_best_posterior
from wbfmr_bayes._storage.bootstrap import decode_bootstrap, encode_bootstrap
from wbfmr_bayes._storage.flexible import decode_best, decode_evidence, encode_best, encode_evidence
from wbfmr_bayes._storage.mixture import decode_mixture, encode_mixture
from wbfmr_bayes._storage.outside import decode_outside, encode_outside
from wbfmr_bayes._storage.posterior import decode_posterior, encode_posterior
from wbfmr_bayes._storage.source import decode_source, encode_source
from wbfmr_bayes._storage.values import (
    Groups,
    Metadata,
    decode_notes,
    encode_notes,
    from_group,
    to_group,
)

Stored = Result | Posterior | WaveletFit | BestFit
_DETAILS = ("censored", "exposure")
_HELD_OUT = (
    *("model", "rmse", "log_score", "coverage", "rmse_gain", "rmse_gain_se"),
    *("gain_on_best", "gain_on_best_se", "n_scored", "tuned_outside", "concordance"),
)


def encode(value: Stored) -> tuple[Metadata, Groups]:
    """Return the JSON metadata and the groups of arrays that store `value`."""
    groups: Groups = {}
    if isinstance(value, Result):
        return {"kind": "comparison", **_encode_result(value, groups)}, groups
    if isinstance(value, WaveletFit):
        return {"kind": "em", "em": encode_mixture(value, groups)}, groups
    em = encode_mixture(value.mixture, groups)
    if isinstance(value, BestFit):
        best = encode_best(value, groups)
        evidence = encode_evidence(value.evidence, groups)
        return {"kind": "flexible", "em": em, "best": best, "evidence": evidence}, groups
    posterior = encode_posterior(value, groups, None)
    return {"kind": "posterior", "em": em, "posteriors": [posterior]}, groups


def decode(metadata: Metadata, groups: Groups) -> Stored:
    """Return the value that `encode` was given."""
    mixture = decode_mixture(metadata["em"], groups)
    evidence = decode_evidence(metadata["evidence"], groups) if "evidence" in metadata else None
    best = None
    if evidence and metadata.get("best"):  # A comparison of format 1 or 2 has none.
        best = decode_best(metadata["best"], groups, mixture, evidence)
        if metadata["kind"] == "flexible":
            return best
    sample = _decode_sample(mixture.layout, groups) if metadata["kind"] == "comparison" else None
    if sample and best and best.fit.level:
        sample = replace(sample, levels=best.fit.level.levels)
    records = metadata.get("posteriors", ())
    posteriors = [decode_posterior(one, groups, mixture, sample) for one in records]
    if sample is None:
        return posteriors[0] if posteriors else mixture
    draws = None
    if "bootstrap" in groups:
        draws = decode_bootstrap(groups["bootstrap"], mixture, metadata["n_failed"])
    held_out = None
    if "held_out" in groups:
        stored = [name for name in _HELD_OUT if name in groups["held_out"]]  # Format 2 had fewer.
        held_out = from_group(groups["held_out"], stored).set_index("model")
    parts = {
        "mixture": mixture,
        "sample": sample,
        "ids": tuple(metadata["ids"]),
        "prob": metadata["prob"],
        "validated": held_out,
        "bootstrap": draws,
        "posteriors": {posterior.prior: posterior for posterior in posteriors},
        "source": metadata["source"] and decode_source(metadata["source"]),
        "notes": decode_notes(metadata),
        "failures": tuple(metadata["failures"]),
        "command": tuple(metadata.get("command", ())),
        "call": metadata.get("call", ""),
        "truth": groups["truth"]["coef_function"].values if "truth" in groups else None,
    }
    if not best:
        return EarlierResult(**parts, assessed=evidence)
    record = metadata["best_posterior"]
    own = record and decode_best_posterior(record, groups, mixture)
    if held_out is None:  # There were no folds.
        parts["validated"] = error_table({}, {}, sample, Folds(np.zeros(len(sample), int), ()))
    outside = decode_outside(metadata["outside"], groups) if metadata.get("outside") else None
    return Result(**parts, best=best, flexible_posterior=own, outside=outside)


def _decode_sample(layout: Layout, groups: Groups) -> Sample:
    """Return the training data that were saved with a comparison."""
    data = groups["data"]
    y = data["y"].values
    predictors = {name: data[f"predictor{k}"].values for k, name in enumerate(layout.domains)}
    covariates = data["covariates"].values if "covariates" in data else np.empty((len(y), 0))
    gate = data["gate"].values if "gate" in data else np.empty(0)
    censored, exposure = (data[k].values if k in data else np.empty(0) for k in _DETAILS)
    sample = Sample(predictors, covariates, y, gate=gate, censored=censored, exposure=exposure)
    sample = replace(sample, n_contrasts=layout.n_contrasts)
    if visits := groups.get("visits"):
        subjects = Subjects(visits["n_rows"].values)
        return replace(sample, subjects=subjects, origin=visits["averaged_into"].values)
    return sample


def _encode_result(result: Result, groups: Groups) -> Metadata:
    """Add a comparison's arrays, including its data, to `groups`, and return its JSON metadata."""
    sample = result.sample
    draws = result.bootstrap
    own = result.flexible_posterior
    data = groups["data"] = xr.Dataset({"y": ("subject", sample.y)})
    for k, X in enumerate(sample.predictors.values()):
        axes = [f"predictor{k}_axis{a}" for a in range(X.ndim - 1)]
        data[f"predictor{k}"] = (["subject", *axes], X)
    if sample.covariates.size:
        data["covariates"] = (("subject", "covariate"), sample.covariates)
    if sample.gate.size:
        data["gate"] = (("subject", "gate_covariate"), sample.gate)
    for name, values in zip(_DETAILS, (sample.censored, sample.exposure), strict=True):
        if values.any():
            data[name] = ("subject", values)
    if len(sample.subjects) < len(sample.origin):
        groups["visits"] = xr.Dataset(
            {"n_rows": ("subject", sample.subjects.sizes), "averaged_into": ("row", sample.origin)}
        )
    if draws:
        groups["bootstrap"] = encode_bootstrap(draws, result.mixture)
    if len(result.held_out):
        table = result.held_out.reset_index()
        groups["held_out"] = to_group(table, [name for name in _HELD_OUT if name in table])
    if result.truth is not None:
        groups["truth"] = xr.Dataset({"coef_function": (("component", "grid"), result.truth)})
    return {
        "em": encode_mixture(result.mixture, groups),
        "posteriors": [encode_posterior(one, groups, sample) for one in result.posteriors.values()],
        "n_failed": draws.n_failed if draws else 0,
        "prob": result.prob,
        "ids": result.ids,
        "source": result.source and encode_source(result.source),
        **encode_notes(result.notes),
        "failures": result.failures,
        "evidence": encode_evidence((result.best or result).evidence, groups),
        "command": result.command,
        "call": result.call,
        "outside": None if result.outside is None else encode_outside(result.outside, groups),
        "best": result.best and encode_best(result.best, groups),
        "best_posterior": own and encode_best_posterior(own, groups),
    }
