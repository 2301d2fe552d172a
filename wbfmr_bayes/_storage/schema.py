"""Format version 1: results to JSON metadata and groups of arrays, and back.

Saved files must open in every later release. Add keys with defaults, or raise the version and
migrate; never change what a key means. docs/saved-format.md describes the layout.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from penalized._bands import Draws
from penalized._design.covariates import CovariateCoding
from penalized._design.design import Block, Design
from penalized._design.domain import CurveDomain, ImageDomain
from penalized._design.sample import Layout, Sample
from penalized._design.wavelets import Wavelets
from penalized._errors import InputError
from penalized._estimator import FEATURES
from penalized._shifts import Recipe, ShiftFit
from penalized._wavelet_mixture import WaveletMixtureRegression
from wbfmr_bayes._comparison.result import Comparison
from wbfmr_bayes._posterior.estimator import BayesianWaveletMixture
from wbfmr_bayes._posterior.inference_data import (
    from_user_scale,
    parameters_dataset,
    parameters_in,
    user_scale,
)
from wbfmr_bayes._posterior.priors import PriorSettings
from wbfmr_bayes._reading import Source

Groups = dict[str, xr.Dataset]
Metadata = dict[str, Any]

_BY_SUBJECT = ("subject", "component")


def encode(result: Any) -> tuple[Metadata, Groups]:
    groups: Groups = {}
    if isinstance(result, Comparison):
        return {"kind": "comparison", **_encode_comparison(result, groups)}, groups
    if isinstance(result, WaveletMixtureRegression):
        return {"kind": "em", "em": _encode_em(result, groups)}, groups
    if isinstance(result, BayesianWaveletMixture):
        posteriors = [_encode_posterior(result, groups)]
        em = _encode_em(result.em_, groups)
        return {"kind": "posterior", "em": em, "posteriors": posteriors}, groups
    raise InputError(
        "save takes a Comparison, a WaveletMixtureRegression or a BayesianWaveletMixture, not a "
        f"{type(result).__name__}."
    )


def decode(metadata: Metadata, groups: Groups) -> Any:
    em = _decode_em(metadata["em"], groups)
    posteriors = [_decode_posterior(one, groups, em) for one in metadata.get("posteriors", ())]
    if metadata["kind"] != "comparison":
        return posteriors[0] if posteriors else em
    layout, data, draws = em._layout, groups["data"], None
    if "bootstrap" in groups:
        functions, scalars = from_user_scale(layout, groups["bootstrap"])
        draws = Draws(layout, functions, scalars, em.coef_functions_, metadata["n_failed"])
    y = data["y"].values
    predictors = {name: data[f"predictor{k}"].values for k, name in enumerate(layout.domains)}
    covariates = data["covariates"].values if "covariates" in data else np.empty((len(y), 0))
    return Comparison(
        em,
        draws,
        {posterior.prior: posterior for posterior in posteriors},
        metadata["prob"],
        tuple(metadata["ids"]),
        Sample(predictors, covariates, y),
        metadata["source"] and Source.from_dict(metadata["source"]),
        tuple(metadata["notes"]),
        tuple(metadata["failures"]),
    )


def _encode_comparison(result: Comparison, groups: Groups) -> Metadata:
    sample, draws = result._sample, result.bootstrap
    data = groups["data"] = xr.Dataset({"y": ("subject", sample.y)})
    for k, X in enumerate(sample.predictors.values()):
        data[f"predictor{k}"] = (
            ["subject", *(f"predictor{k}_axis{a}" for a in range(X.ndim - 1))],
            X,
        )
    if sample.covariates.size:
        data["covariates"] = (("subject", "covariate"), sample.covariates)
    if draws:
        groups["bootstrap"] = user_scale(draws._layout, draws._functions, draws._scalars, ("draw",))
    return {
        "em": _encode_em(result.em, groups),
        "posteriors": [_encode_posterior(one, groups) for one in result.posteriors.values()],
        "n_failed": draws.n_failed if draws else 0,
        "prob": result.prob,
        "ids": result.ids,
        "source": result._source and result._source.to_dict(),
        "notes": result._notes,
        "failures": result._failures,
    }


def _encode_em(em: WaveletMixtureRegression, groups: Groups) -> Metadata:
    check_is_fitted(em)
    layout, design = em._layout, em._design
    functions = layout.by_name(em.coef_functions_)
    groups["em/estimates"] = user_scale(layout, functions, design.scalars(em._parameters), ())
    groups["em/estimates"]["responsibility"] = (_BY_SUBJECT, em.responsibilities_)
    groups["em/standardised"] = parameters_dataset(em._parameters)
    for name, table in (("selection", em.selection_), ("baselines", em.baselines_)):
        groups[f"em/{name}"] = xr.Dataset({key: ("row", np.asarray(table[key])) for key in table})
    for k, block in enumerate(design.blocks.values()):
        dims = [f"axis{a}" for a in range(block.mean.ndim)]
        group = xr.Dataset(
            {"mean": (dims, block.mean)}, dict(zip(dims, block.domain.axes, strict=True))
        )
        mask = block.domain.mask
        groups[f"em/predictor{k}"] = group if mask is None else group.assign(mask=(dims, mask))
    for k, fit in enumerate(em._shift_fits):
        groups[f"em/shift{k}"] = parameters_dataset(fit.parameters)
        if fit.pilot:
            groups[f"em/pilot{k}"] = parameters_dataset(fit.pilot)
    return {
        "settings": _plain(em.get_params(deep=False)),
        "named": layout.named,
        "predictors": [[name, block.scale] for name, block in design.blocks.items()],
        "covariates": list(layout.coding.levels.items()),
        "covariate_mean": design.covariate_mean.tolist(),
        "covariate_scale": design.covariate_scale.tolist(),
        "y_mean": design.y_mean,
        "y_scale": design.y_scale,
        "shifts": [[asdict(fit.choice), asdict(fit.recipe)] for fit in em._shift_fits],
        "features": _plain({name: getattr(em, name) for name in FEATURES if hasattr(em, name)}),
        "notes": em.notes_,
    }


def _decode_em(metadata: Metadata, groups: Groups) -> WaveletMixtureRegression:
    em = WaveletMixtureRegression(**_with_tuples(metadata["settings"]))
    em._shift_fits = [
        ShiftFit(
            Wavelets(**choice),
            Recipe(**recipe),
            parameters_in(groups[f"em/shift{k}"]),
            parameters_in(groups[f"em/pilot{k}"]) if f"em/pilot{k}" in groups else None,
        )
        for k, (choice, recipe) in enumerate(metadata["shifts"])
    ]
    blocks = {}
    for k, (name, scale) in enumerate(metadata["predictors"]):
        group = groups[f"em/predictor{k}"]
        mean, mask = group["mean"].values, group["mask"].values if "mask" in group else None
        axes = tuple(group[dim].values for dim in group["mean"].dims)
        domain = (CurveDomain if len(axes) == 1 else ImageDomain)(axes, mask)
        blocks[name] = Block(
            domain, em._shift_fits[0].choice.build(domain, mean[None]), mean, scale
        )
    domains = {name: block.domain for name, block in blocks.items()}
    em._layout = Layout(domains, CovariateCoding(dict(metadata["covariates"])), metadata["named"])
    centre, spread = (
        np.array(metadata[key], float) for key in ("covariate_mean", "covariate_scale")
    )
    em._design = Design(blocks, centre, spread, metadata["y_mean"], metadata["y_scale"])
    em._parameters = parameters_in(groups["em/standardised"])
    em.selection_, em.baselines_ = (
        pd.DataFrame({key: values.values for key, values in groups[name].items()})
        for name in ("em/selection", "em/baselines")
    )
    em.responsibilities_, em.notes_ = (
        groups["em/estimates"]["responsibility"].values,
        metadata["notes"],
    )
    for name in FEATURES:
        if (value := metadata["features"].get(name)) is not None:
            setattr(em, name, np.array(value, object) if isinstance(value, list) else value)
    em._publish(None)
    return em


def _encode_posterior(posterior: BayesianWaveletMixture, groups: Groups) -> Metadata:
    check_is_fitted(posterior)
    prior = posterior.idata_.attrs["prior"]
    for name, node in posterior.idata_.children.items():
        groups[f"posteriors/{prior}/{name}"] = node.to_dataset()
    groups[f"memberships/{prior}"] = xr.Dataset(
        {"responsibility": (_BY_SUBJECT, posterior.responsibilities_)}
    )
    settings = posterior.get_params(deep=False) | {
        "priors": posterior.priors and asdict(posterior.priors)
    }
    return {"settings": _plain(settings), "attributes": _plain(posterior.idata_.attrs)}


def _decode_posterior(
    metadata: Metadata, groups: Groups, em: WaveletMixtureRegression
) -> BayesianWaveletMixture:
    settings, prior = metadata["settings"], metadata["attributes"]["prior"]
    priors = settings["priors"] and PriorSettings(**_with_tuples(settings["priors"]))
    posterior = BayesianWaveletMixture(**settings | {"priors": priors})
    prefix = f"posteriors/{prior}/"
    own = {
        path.removeprefix(prefix): group
        for path, group in groups.items()
        if path.startswith(prefix)
    }
    idata = xr.DataTree.from_dict(own)
    idata.attrs = metadata["attributes"]
    posterior.responsibilities_ = groups[f"memberships/{prior}"]["responsibility"].values
    posterior._publish(em, idata, None)
    return posterior


def _plain(value: Any) -> Any:
    """JSON types. An object, such as a splitter or a generator, is recorded by its repr."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def _with_tuples(settings: Metadata) -> Metadata:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()}
