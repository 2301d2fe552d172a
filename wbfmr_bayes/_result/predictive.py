"""How well the posteriors predict: PSIS-LOO, and posterior predictive checks."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import skew

from wbfmr_bayes._posterior.diagnostics import quiet_arviz

# With fewer draws than this, the importance weights have too short a tail to fit.
_FEWEST_DRAWS_FOR_LOO = 100
_LOO_COLUMNS = [
    *("rank", "elpd", "se", "p_loo", "elpd_diff", "dse"),
    *("max_pareto_k", "high_pareto_k", "pareto_k_limit"),
]
_STATISTICS: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.mean,
    "standard deviation": np.std,
    "skewness": skew,
    "minimum": np.min,
    "maximum": np.max,
}


class PointwiseLoo(Protocol):
    """The attributes of ArviZ's pointwise PSIS-LOO result that this package uses."""

    elpd: float
    se: float
    p: float
    good_k: float
    elpd_i: xr.DataArray
    pareto_k: xr.DataArray


def unshifted(idata: xr.DataTree) -> xr.DataTree:
    """Return the chains that were sampled under the unshifted basis.

    Each shift has its own posterior, so chains pooled over shifts do not sample any one posterior.
    """
    chains = int((idata["sample_stats"].dataset["shift"].values[:, 0] == 0).sum())
    return idata.isel(chain=slice(chains), missing_dims="ignore")


def leave_one_out(idata: xr.DataTree) -> PointwiseLoo | None:
    """Return ArviZ's pointwise PSIS-LOO, or None if there are too few draws."""
    idata = unshifted(idata)
    pointwise = np.moveaxis(idata["log_likelihood"].dataset["y"].values, -1, 0)
    if pointwise[0].size < _FEWEST_DRAWS_FOR_LOO or pointwise.shape[2] < 4:
        return None
    with quiet_arviz() as arviz:
        likelihood = np.exp(pointwise - pointwise.max(axis=(1, 2), keepdims=True))
        efficiency = (
            np.mean(arviz.base.array_stats.ess(likelihood[:500], method="mean")) / pointwise[0].size
        )
        return arviz.loo(idata, pointwise=True, reff=float(efficiency))


def loo_table(results: dict[str, PointwiseLoo], unranked: str | None) -> pd.DataFrame:
    """Return the priors ranked by PSIS-LOO, as in `Comparison.loo`.

    The prior named `unranked`, if any, gets a last row of missing values.
    """
    order, rows = list(results), {}
    if len(results) > 1:
        with quiet_arviz() as arviz:
            order = list(arviz.compare(results).sort_values("rank").index)
    # ArviZ's versions differ in the sign and rounding of the differences, so they are taken here.
    for rank, name in enumerate(order):
        loo = results[name]
        gaps = loo.elpd_i.values - results[order[0]].elpd_i.values
        rows[name] = {
            "rank": rank,
            "elpd": float(loo.elpd),
            "se": float(loo.se),
            "p_loo": float(loo.p),
            "elpd_diff": gaps.sum(),
            "dse": np.sqrt(len(gaps)) * gaps.std(),
            "max_pareto_k": float(loo.pareto_k.max()),
            "high_pareto_k": int((loo.pareto_k > loo.good_k).sum()),
            "pareto_k_limit": float(loo.good_k),
        }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_LOO_COLUMNS)
    return table.reindex([*order, unranked] if unranked else order).rename_axis("prior")


def predictive_table(trees: dict[str, xr.DataTree], is_binary: bool) -> pd.DataFrame:
    """Return the posterior predictive checks, as in `Comparison.predictive_check`."""
    rows = []
    for prior, idata in trees.items():
        y = idata["observed_data"].dataset["y"].values
        replicates = idata["posterior_predictive"].dataset["y"].values.reshape(-1, len(y))
        for name, statistic in list(_STATISTICS.items())[: 1 if is_binary else None]:
            values, observed = statistic(replicates, axis=1), statistic(y)
            # Ties count half: at a limit, every replicate's extreme is the observed one.
            share = np.mean(values > observed) + np.mean(values == observed) / 2
            rows.append((prior, name, observed, np.median(values), share))
    return pd.DataFrame(rows, columns=["prior", "statistic", "observed", "replicated", "p_value"])
