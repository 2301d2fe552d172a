"""What the flexible model's posterior is given, and what its kernel tunes and works in."""

from typing import NamedTuple

import numpy as np

from penalized._internal import Observations, Prior, TermArrays
from wbfmr_bayes._dictionary.problem import AtomData


class FlexibleModelData(NamedTuple):
    """The one argument of `flexible_model`. The response is standardised.

    A block is one sum of atoms. It adds to the index of one expert, or of all.

    Attributes
    ----------
    terms : T terms, of which the first B are the blocks
        `roles` gives each term's expert (−1 for all), part, function of the index and row of
        `columns`; `knots` are a bend's. Block b's row is b, and is filled from its atoms.
    units : (B,) what a unit of each block adds to the index
    prior : the normal prior of the other terms' values, by its `centre` and `precision`
    observations : the `family`, the `cells` (2, n) in which the responses lie, which of them are
        in any pile of `zeros`, and any `starts` of subjects that have several rows
    atoms : the dictionary and its prior, as in `dictionary_model`
    y : (n,) a value in each cell; None to draw the responses
    """

    terms: TermArrays
    units: np.ndarray
    prior: Prior
    observations: Observations
    atoms: AtomData
    y: np.ndarray | None

    @property
    def n_experts(self) -> int:
        return max(int(self.terms.roles[:, 0].max()), 0) + 1


class Fisher(NamedTuple):
    """The information at the best fit. It changes how fast a chain mixes, and nothing else."""

    of_terms: np.ndarray  # (T − B, T − B) with their prior's precision
    between: np.ndarray  # (B, T − B, n) of a block's value for a row, and a term
    of_blocks: np.ndarray  # (B, B, n) of two blocks' values for a row
    given_expert: np.ndarray  # (B, experts, n) of one block's, if the row's expert is known
    shared: np.ndarray  # (B, experts) the variance of any random intercept, in a block's units


class Tuning(NamedTuple):
    """What warm-up learns, which likewise changes only how fast a chain mixes."""

    reference: np.ndarray  # (B, n) the values of each block round which the likelihood is expanded
    reach: np.ndarray  # (B, n) about how far they stray from those
    misfit: np.ndarray  # (B, n) how poor the stand-in is for each row, which scales its tether
    seen: np.ndarray  # (2, B, n) how often that was measured since the last tuning, and its sum
    log_steps: np.ndarray  # (B + 1,) each block's log tether, and then the log length of a leap
    accepted: np.ndarray  # (B + 1,) the sum of those moves' acceptance probabilities


class StandIn(NamedTuple):
    """A quadratic in each row's value of one block, and that value's noisy copy. All are (n,)."""

    centres: np.ndarray  # where the likelihood is expanded
    widths: np.ndarray  # how far to either side
    slopes: np.ndarray  # of the log-likelihood there
    weights: np.ndarray  # its curvature there, negated
    expected: np.ndarray  # what that weight is on average
    copies: np.ndarray
    strengths: np.ndarray  # a copy's weight over the expected one


class Room(NamedTuple):
    """What an iteration works in."""

    given_labels: Observations  # whose shares are 1 for each row's present expert
    labels: np.ndarray  # (n,) each row's expert
    spare: np.ndarray  # (n,)
    scores: np.ndarray  # (T, n)
    gradient: np.ndarray  # (T,)
    values: np.ndarray  # (n,) of the block that is being moved, as they were
    atoms: np.ndarray  # (slots,)
    heights: np.ndarray  # (slots,)
    used: np.ndarray  # (G,)
