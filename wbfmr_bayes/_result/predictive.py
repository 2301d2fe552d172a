"""Posterior predictive checks of a few statistics of the response."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import skew

_STATISTICS: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.mean,
    "standard deviation": np.std,
    "skewness": skew,
    "minimum": np.min,
    "maximum": np.max,
}


def predictive_table(trees: dict[str, xr.DataTree], is_binary: bool) -> pd.DataFrame:
    """Return the posterior predictive checks, as in `Comparison.predictive_check`."""
    rows = []
    for prior, idata in trees.items():
        y = idata["observed_data"].dataset["y"].values
        replicates = idata["posterior_predictive"].dataset["y"].values.reshape(-1, len(y))
        for name, statistic in list(_STATISTICS.items())[: 1 if is_binary else None]:
            values = statistic(replicates, axis=1)
            observed = statistic(y)
            # Ties count half: at a limit, every replicate's extreme is the observed one.
            share = np.mean(values > observed) + np.mean(values == observed) / 2
            rows.append((prior, name, observed, np.median(values), share))
    return pd.DataFrame(rows, columns=["prior", "statistic", "observed", "replicated", "p_value"])
