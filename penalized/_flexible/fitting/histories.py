"""The posterior of each training subject's expert and random effects, to predict new visits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.parts import MEAN, SCALE, SLOPE, SPREAD, SPREAD_FAN, WEIGHT
from penalized._flexible.model.random_effects import fill_subjects


class Histories(NamedTuple):
    """The experts' probabilities, and the random effects' moments, given a subject's responses.

    There are S subjects, and effect 0 is the intercept.
    """

    shares: np.ndarray  # (experts, S) the expert's probability
    means: np.ndarray  # (experts, S, effects)
    covariances: np.ndarray  # (experts, S, effects, effects)

    @classmethod
    def of(cls, fit: Candidate) -> Histories:
        """Return the histories of the subjects that `fit` was fitted to, who have visits."""
        size = fit.at.parts.shape[1] - SLOPE + 2
        moments = np.zeros((len(fit.at.parts), len(fit.data.subjects), size, size))
        for own, filled in zip(fit.at.parts, moments, strict=True):
            logs = np.empty(own.shape[1])
            fill_subjects(fit.data.observations, own, logs, np.zeros(own.shape), filled)
        means = moments[..., 0, 1:]
        covariances = moments[..., 1:, 1:] - means[..., None] * means[..., None, :]
        return cls(fit.subject_responsibilities, means, covariances)

    def given(self, parts: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """Return new rows' `parts` (experts, parts, n), updated by their subjects' histories.

        `subjects` (n,) gives each row's place among the training subjects. The remaining
        uncertainty in a subject's effects is treated as one normal intercept.
        """
        means = self.means[:, subjects]
        covariances = self.covariances[:, subjects]
        loadings = np.concatenate([np.ones_like(parts[:, :1]), parts[:, SLOPE:]], axis=1)
        variances = np.einsum("rji,rijk,rki->ri", loadings, covariances, loadings)
        given = parts.copy()
        given[:, MEAN] += np.einsum("rji,rij->ri", loadings, means)
        given[:, SCALE] += parts[:, SPREAD_FAN] * means[..., 0]
        given[:, WEIGHT] = np.log(np.maximum(self.shares[:, subjects], 1e-300))
        given[:, SPREAD:] = 0.0
        given[:, SPREAD] = np.log(np.maximum(variances, 1e-30)) / 2
        return given
