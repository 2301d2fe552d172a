"""The bootstrap, predictions and held-out forecasts of the paper's model."""

from penalized._paper.uncertainty.baselines import COVERAGE
from penalized._paper.uncertainty.bootstrap import BOOTSTRAP_CAVEAT, describe_failures, resample_fit
from penalized._paper.uncertainty.held_out import (
    BEST,
    CHOSEN,
    COVARIATES,
    MEAN_ONLY,
    PLS,
    SINGLE,
    cross_validate,
)
from penalized._paper.uncertainty.prediction import Predictive
