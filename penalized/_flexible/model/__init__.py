"""What a flexible model is: its features, terms and spec, and their likelihood."""

from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.censoring import censor_like
from penalized._flexible.model.columns import ONES, Column, ColumnKind, Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.density import BINARY, CONTINUOUS, COUNT, Observations
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import CONTRASTS, Feature
from penalized._flexible.model.johnson import LIGHTEST
from penalized._flexible.model.level import Level
from penalized._flexible.model.level_fitting import fit_terms
from penalized._flexible.model.likelihood import (
    Evaluation,
    Prior,
    TermArrays,
    evaluate,
    fill_gradient,
    fill_scores,
    log_prior,
)
from penalized._flexible.model.nodes import RANGE_PRIOR, SD_PRIOR, LevelPrecision, LevelPrior, Nodes
from penalized._flexible.model.parts import (
    BEND,
    CONSTANT,
    INDEX,
    LINEAR,
    MEAN,
    SCALE,
    SHARED,
    SKEW,
    SLOPE,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
    ZERO,
    count_parts,
)
from penalized._flexible.model.prior import prior_for
from penalized._flexible.model.random_effects import count_nodes
from penalized._flexible.model.response import Intervals, Response
from penalized._flexible.model.spec import Spec, simulate
from penalized._flexible.model.terms import (
    Features,
    Term,
    index_function,
    largest_experts,
    parts_of,
    slopes_of,
    to_arrays,
    values_of,
)
