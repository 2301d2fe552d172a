"""The public estimators and functions, which check what users pass and hand it on."""

from penalized._estimators.base import settings_from
from penalized._estimators.flexible import FlexibleMixtureRegression, best_of, flexible_for
from penalized._estimators.notebook import summary_and_plot
from penalized._estimators.predictions import MixturePredictions
from penalized._estimators.wavelet import (
    WaveletMixtureRegression,
    estimator_for,
    mixture_of,
    read_again,
    settings_of,
)
