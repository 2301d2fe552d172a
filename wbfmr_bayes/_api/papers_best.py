"""The best posterior, where the best model is the paper's."""

from dataclasses import replace
from typing import Self

import pandas as pd

from penalized._errors import InputError
from penalized._estimators import WaveletMixtureRegression
from wbfmr_bayes._api.estimator import BayesianWaveletMixture
from wbfmr_bayes._api.flexible import FlexiblePosterior
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.flexible.chains import sample_best


class PapersBestPosterior(BayesianWaveletMixture):
    """The sparse posterior, with the two further methods of a `FlexiblePosterior`.

    The paper's relations are straight, so a band from this posterior would assume what `link` is
    meant to show. The first call of either method therefore samples the flexible model. For that,
    it keeps the comparison's data, unlike its base class.
    """

    _result: Result | None = None
    _sampled: FlexiblePosterior | None = None

    def _set_result(self, result: Result, em: WaveletMixtureRegression) -> Self:
        self._result = result
        return self._set_fitted(result.posteriors["sparse_laplace"], em)

    def link(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each group's relation with its band, as `FlexiblePosterior.link` does."""
        return self._flexible().link(prob)

    def differences(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the gaps between the groups, as `FlexiblePosterior.differences` does."""
        return self._flexible().differences(prob)

    def _flexible(self) -> FlexiblePosterior:
        """Return the flexible model's posterior, which is sampled once."""
        result = self._result
        if not result or result.best_posterior is not self._posterior:
            raise InputError("This posterior was fitted anew, and so has no best model.")
        if not self._sampled:
            plan = replace(self._posterior.settings.plan(), basis="dictionary")
            self._sampled = FlexiblePosterior(sample_best(result.best, result.sample, plan))
        return self._sampled


def papers_best_for(result: Result, em: WaveletMixtureRegression) -> PapersBestPosterior:
    """Return the best posterior of `result`, whose chains started from `em`."""
    settings = result.posteriors["sparse_laplace"].settings
    return PapersBestPosterior(**vars(settings))._set_result(result, em)
