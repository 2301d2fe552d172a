"""The ranking of several predictors by what each adds to the best fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penalized._data import Sample
from penalized._flexible.fitting import FlexibleFit
from penalized._flexible.model import INDEX, Candidate, fit_terms
from wbfmr_bayes._result.answering import Answering


def predictor_table(model: Answering, regions: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `Comparison.predictors`. `regions` holds all that the result has."""
    sample = model.estimates.sample
    fit = model.estimates.best.fit
    layout = model.method.layout
    whole = _refitted(fit, sample)
    functions = layout.pack(model.method.fit.functions)
    rows = []
    for name, block in fit.design.blocks.items():
        X = sample.predictors[name]
        flat = {**sample.predictors, name: np.broadcast_to(block.mean, X.shape)}
        without = _refitted(fit, replace(sample, predictors=flat))
        working = block.domain.to_working(functions[name]).reshape(model.count, -1)
        parts = block.domain.cell * block.domain.weigh(X).reshape(len(X), -1) @ working.T
        rows.append(
            {
                "predictor": name,
                "deviance": max(2 * (whole.log_likelihood - without.log_likelihood), 0.0),
                "n_wavelets": len(whole.terms) - len(without.terms),
                "effect_sd": np.sqrt(parts.var(axis=0) @ model.responsibilities.mean(axis=0)),
                "n_regions": int(np.sum(regions.predictor == name)),
            }
        )
    table = pd.DataFrame(rows).round({"deviance": 3})
    table = table.sort_values(["deviance", "effect_sd"], ascending=False, kind="stable")
    # The BIC's price of a wavelet, and that of having chosen its predictor among so many.
    price = table.n_wavelets.clip(1) * np.log(len(sample)) + 2 * np.log(len(table))
    matters = (table.deviance > price) | (table.n_regions > 0)
    return table.assign(matters=matters).set_index("predictor")


def _refitted(fit: FlexibleFit, sample: Sample) -> Candidate:
    """Return `fit` by maximum likelihood on `sample`, less any wavelets that are flat there."""
    data = fit.data(sample)
    terms = [t for t in fit.terms if t.part != INDEX or np.ptp(data.inputs[t.column]) > 0]
    return fit_terms(data, terms, level=fit.level)
