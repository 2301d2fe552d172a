"""A result from a file of format 1 or 2, which has no best model.

The EM's components take the place of that model's groups. Other code asks for this class only to
tell the user that there is no best model, or to leave out what would be said of one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penalized._data import Folds, Sample
from penalized._errors import InputError
from penalized._flexible.model import BINARY, CONTINUOUS, Features, Response
from penalized._flexible.verdict import Evidence, PowerSettings, stability_table, weigh_groups
from penalized._inference import CHOSEN
from penalized._paper.fitting import WaveletFit
from penalized._paper.uncertainty import Predictive, cross_validate
from penalized._types import Arrays
from wbfmr_bayes._result.answering import Answering
from wbfmr_bayes._result.result import Result


@dataclass(frozen=True, eq=False)
class ComponentsAnswering(Answering):
    """The paper's model, as the one that gives the answers."""

    estimates: None  # type: ignore[assignment]
    mixture: WaveletFit
    y: np.ndarray

    noun = "component"
    row = CHOSEN
    gain_column = "rmse_gain"
    features = Features.of(())
    blend_weight = 1.0

    @cached_property
    def response(self) -> Response:
        """The family and the scale, which are all that the report reads of it."""
        layout = self.mixture.layout
        family = BINARY if layout.is_binary else CONTINUOUS
        return replace(Response.learn(self.y), family=family, power=layout.scale.power)

    @property
    def responsibilities(self) -> np.ndarray:
        return self.method.fit.responsibilities

    @property
    def point_functions(self) -> Arrays:
        return self.method.fit.functions

    @property
    def monotone(self) -> np.ndarray:
        return np.ones(self.count, bool)

    @property
    def reversed_shares(self) -> np.ndarray:
        return np.zeros(self.count)

    @property
    def gate_predictors(self) -> tuple[list[str], bool]:
        if not (gate := self.mixture.design.gate):
            return [], False
        return list(self.mixture.layout.gate_coding.levels), gate.uses_curves

    def group_means(self, sample: Sample) -> np.ndarray:
        return Predictive.of(self.mixture).component_means(sample)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EarlierResult(Result):
    """A result without a best model. Format 1 also lacks the verdict and the held-out errors."""

    best: None = None  # type: ignore[assignment]
    assessed: Evidence | None

    best_method = None
    is_papers_model = False
    gate_is_confounded = False
    answers_describe_components = True

    @cached_property
    def evidence(self) -> Evidence:
        return self.assessed or weigh_groups(self.mixture, self.sample, 0, None, 0)[0]

    @cached_property
    def held_out(self) -> pd.DataFrame:
        if self.validated is None:
            folds = Folds.of(self.sample, self.ids, 0)
            return cross_validate(self.mixture, self.sample, folds, None, 0)
        return self.validated

    @property
    def stability(self) -> pd.DataFrame:
        return stability_table([], np.zeros(0, int), 0)

    @property
    def predictors(self) -> pd.DataFrame:
        raise InputError("Predictors are ranked in the best model, and this file has none.")

    def power(self, settings: PowerSettings, n_jobs: int | None, seed: int) -> pd.DataFrame:
        raise InputError("Groups are planted in the best model, and this file has none. Run again.")

    @cached_property
    def answering(self) -> Answering:
        method = self.recommended_method
        return ComponentsAnswering(
            method, None, self.evidence.n_groups, self.mixture, self.sample.y
        )

    @property
    def group_memberships(self) -> dict[str, np.ndarray]:
        return {}

    @property
    def fit_notes(self) -> tuple[str, ...]:
        return ()
