"""A posterior's draws of the quantities in which its groups can differ."""

import numpy as np

from penalized._data import Sample
from penalized._inference import packed_functions
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of


def level_draws(posterior: Posterior, sample: Sample) -> np.ndarray:
    """Return each group's median response, averaged over the rows, as (draws, groups)."""
    if posterior.draws.levels is not None:
        return posterior.draws.levels
    design = posterior.mixture.design
    matrix = design.matrix(sample)
    batches = predictive_of(design, posterior.idata).batches
    return np.vstack([design.in_units(batch.means(matrix)).mean(axis=1) for batch in batches])


def slope_draws(posterior: Posterior, sample: Sample) -> np.ndarray:
    """Return each group's slope (draws, groups) along one index, in units that only compare them.

    That index is the posterior mean of the group whose index varies most.
    """
    layout = posterior.mixture.layout
    weighted = {
        name: ((X - X.mean(axis=0)) * layout.domains[name].weights).reshape(len(X), -1)
        for name, X in sample.predictors.items()
    }
    means = layout.pack(posterior.functions)
    indexes = sum(means[name].reshape(len(means[name]), -1) @ X.T for name, X in weighted.items())
    index = np.asarray(indexes)[np.std(indexes, axis=1).argmax()]
    slopes = np.zeros(posterior.draws.weights.shape)
    for name, draws in packed_functions(posterior.draws).items():
        slopes += draws.reshape(*slopes.shape, -1) @ (index @ weighted[name])
    return slopes
