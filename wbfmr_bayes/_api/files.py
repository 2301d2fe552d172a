"""The public functions `save` and `load`."""

from os import PathLike
from pathlib import Path
from typing import Any

from penalized._errors import InputError
from penalized._estimators import (
    FlexibleMixtureRegression,
    WaveletMixtureRegression,
    best_of,
    estimator_for,
    flexible_for,
    mixture_of,
)
from penalized._flexible.verdict import BestFit
from wbfmr_bayes._api.comparison import Comparison, comparison_for, result_of
from wbfmr_bayes._api.estimator import BayesianWaveletMixture, bayesian_for, posterior_of
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._storage.netcdf import read, write


def save(
    result: Comparison
    | FlexibleMixtureRegression
    | WaveletMixtureRegression
    | BayesianWaveletMixture,
    path: str | PathLike[str],
) -> None:
    """Write a `Comparison` or a fitted estimator to a file.

    The file is netCDF, holds no pickle, and replaces any earlier one only once it is complete. The
    file of a `Comparison` includes the subjects' data and ids.

    Parameters
    ----------
    result : Comparison or fitted estimator
        What to save. An estimator must be a `FlexibleMixtureRegression`, a
        `WaveletMixtureRegression` or a `BayesianWaveletMixture`.
    path : str or path-like
        The file to write.
    """
    if isinstance(result, Comparison):
        write(result_of(result), Path(path))
    elif isinstance(result, FlexibleMixtureRegression):
        write(best_of(result), Path(path))
    elif isinstance(result, WaveletMixtureRegression):
        write(mixture_of(result), Path(path))
    elif isinstance(result, BayesianWaveletMixture):
        write(posterior_of(result), Path(path))
    else:
        raise InputError(
            "save takes a Comparison, a FlexibleMixtureRegression, a WaveletMixtureRegression or "
            f"a BayesianWaveletMixture, not a {type(result).__name__}."
        )


def load(path: str | PathLike[str]) -> Any:
    """Read a file that `save` or the command line wrote.

    Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path-like
        The file to read, such as the `fit.nc` in a folder of results.

    Returns
    -------
    Comparison or fitted estimator
        An object of the class that was saved. The command line saves a `Comparison`.
    """
    stored = read(Path(path))
    if isinstance(stored, Result):
        return comparison_for(stored)
    if isinstance(stored, BestFit):
        return flexible_for(stored)
    if isinstance(stored, Posterior):
        return bayesian_for(stored, estimator_for(stored.mixture))
    return estimator_for(stored)
