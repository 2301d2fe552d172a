"""The spec, which says what a flexible model has, and the responses that it gives."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from penalized._data import Sample, Wavelets
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.parts import MEAN
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Features, Term, parts_of
from penalized._paper.model import Design


@dataclass(frozen=True, eq=False)
class Spec:
    """A flexible model, which `fit` can fit to any sample that has the same columns.

    `response` is its family and scale, and `features` says what else it has. The `terms` are those
    features in detail, with their columns and knots. Their values are where a fit starts.
    """

    design: Design  # the EM's, whose blocks standardise the predictors
    wavelets: Wavelets  # from which a fit may choose each index anew
    response: Response
    terms: tuple[Term, ...]
    groups: np.ndarray  # (experts,) the group that each expert belongs to
    level: Level | None = field(default=None, kw_only=True)  # any shared level, of its own rows

    @cached_property
    def features(self) -> Features:
        return Features.of(self.terms)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Return `values` (experts, n) summed over each group's experts, as (n, groups)."""
        return values.T @ np.eye(self.n_groups)[self.groups]

    def data(self, sample: Sample) -> Data:
        """Return `sample`, which must have responses, in the form to which the terms are fitted."""
        inputs = Inputs(self.design.blocks, sample)
        return Data(inputs, self.response, Feature.SUBJECT_SPREAD in self.features)

    def evaluate(self, sample: Sample) -> Candidate:
        """Return the terms evaluated on `sample`, whose rows must be those of any level."""
        return Candidate.of(self.data(sample), self.terms, self.level)


def simulate(fit: Spec, sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """Return a new response for each row of `sample`, drawn at the values of the terms of `fit`.

    Any shared level is drawn anew. No response is censored: `censor_like` does that.
    """
    return distribution_of(fit, sample, rng).simulate(sample.subjects, rng)


def distribution_of(fit: Spec, sample: Sample, rng: np.random.Generator) -> ExpertMixture:
    """Return the distribution of the responses of `sample`, given a new draw of any level."""
    if fit.level:
        sample = fit.level.matched(sample)
    parts = parts_of(fit.terms, Inputs(fit.design.blocks, sample))
    if fit.level:
        parts[:, MEAN] += fit.level.draw_new(sample.levels, rng)
    return ExpertMixture(fit.response, parts)
