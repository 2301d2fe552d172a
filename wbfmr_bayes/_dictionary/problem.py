"""What the dictionary's kernel is given, and the state that it moves."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from penalized._internal import Responses

# Either kernel moves a gate by this many leapfrog steps, of a random length in this range.
LEAPFROG_STEPS, STEP_SIZES = 4, (0.1, 0.9)
# A Pólya–gamma variable is an infinite sum of exponential ones. Either kernel draws this many, and
# takes the rest at their mean, which leaves out a variance of under 1e-6.
GAMMA_TERMS = 12
# ν and the random intercept's sd move on the log scale, by steps of a random size in this range.
SHAPE_STEPS = (0.03, 1.5)


class AtomData(NamedTuple):
    """What `dictionary_model` needs beside the rest of `ModelData`: K atoms in G groups.

    Attributes
    ----------
    columns : (K, n) each atom's integral against each subject
    group : (K,) an atom's group; a group is one shape at one level of one predictor
    predictor : (G,) which of P predictors a group belongs to
    level : (G,) counted from the level of `log_scale`
    size : (G,) the number of atoms
    concentration, emptiness : (G,) the Beta prior of a group's share of atoms that are used
    log_scale : (P,) the prior mean of log b
    log_scale_sd : its standard deviation
    decay : (low, high) the range of a
    """

    columns: np.ndarray
    group: np.ndarray
    predictor: np.ndarray
    level: np.ndarray
    size: np.ndarray
    concentration: np.ndarray
    emptiness: np.ndarray
    log_scale: np.ndarray
    log_scale_sd: float
    decay: np.ndarray


class Moves(NamedTuple):
    """The settings of the proposals for atoms. They affect only how fast the chains mix."""

    offset: np.ndarray  # (G,) a group's first atom
    counts: np.ndarray  # (G, 3) its centres along each axis
    stride: np.ndarray  # (G,)
    width: np.ndarray  # (G,)
    jump: np.ndarray  # (G, G) the probability of proposing one group from another
    visits: int  # the number of visits to a component's atoms in one iteration
    iterations: int  # the number of iterations in one sweep
    # Whether a visit makes one kind of move, at random, and not each in turn. The visits are then
    # reversible, as they must be to serve as a proposal.
    reversible: bool


class GateData(NamedTuple):
    """A multinomial-logit gate, in any of the models.

    Attributes
    ----------
    columns : (n, g) ones, then covariates and integrals of the curves, each with variance 1
    scale : (g,) the sd of each component's normal prior
    step : (g, g) a guess at the root of the posterior covariance, which only affects mixing
    places : (g,) where the columns stand among the EM's
    """

    columns: np.ndarray
    scale: np.ndarray
    step: np.ndarray
    places: np.ndarray


class Regression(NamedTuple):
    """The data and priors of the mixture of regressions, apart from those of the atoms."""

    fixed: np.ndarray  # (1 + q, n) ones, then the covariates
    y: np.ndarray
    fixed_precision: float
    a0: float  # σ² is inverse gamma (a0, b0)
    b0: float
    weight_concentration: float
    gate: GateData  # with no columns for constant weights


class Latent(NamedTuple):
    """The further data and priors for t errors, limits, binary responses and visits.

    With these, `Regression.y` holds the values to which `Responses.side` refers.
    """

    responses: "Responses"
    df_prior: np.ndarray  # as in `ModelData`
    ratio_sd: float


class State(NamedTuple):
    """A chain's state, which the kernel changes in place; or with a first axis, its draws."""

    n_active: np.ndarray  # (C,)
    atoms: np.ndarray  # (C, slots)
    heights: np.ndarray  # (C, slots) over σ
    fixed: np.ndarray  # (C, 1 + q) over σ
    sigmas: np.ndarray  # (C,)
    weights: np.ndarray  # (C,) not used with a gate
    log_scale: np.ndarray  # (P,) log b
    decay: np.ndarray  # (P,) a
    gate: np.ndarray  # (C, g)
    shapes: np.ndarray  # (C,) as in `MixtureParameters`
    effects: np.ndarray  # (S,) the random intercepts, over their sd; none in draws
