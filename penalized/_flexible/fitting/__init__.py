"""`fit`: from a spec to a frozen fit, and what that fit says and predicts."""

from penalized._flexible.fitting.contrasts import contrast_function
from penalized._flexible.fitting.describe import Description
from penalized._flexible.fitting.differences import Differences, Gap
from penalized._flexible.fitting.fitted import FlexibleFit, fit
from penalized._flexible.fitting.histories import Histories
from penalized._flexible.fitting.linearised import information_of
from penalized._flexible.fitting.predictor import Blend, Predictor
from penalized._flexible.fitting.summaries import Summaries
