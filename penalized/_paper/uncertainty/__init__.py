"""The bootstrap, predictions and held-out forecasts of the paper's model."""

from penalized._paper.uncertainty.bootstrap import BOOTSTRAP_CAVEAT, describe_failures, resample_fit
from penalized._paper.uncertainty.prediction import Predictive
from penalized._paper.uncertainty.validation import cross_validate
