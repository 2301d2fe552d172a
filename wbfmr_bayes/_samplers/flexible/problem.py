"""The arrays that the flexible model's kernel tunes and works in."""

from typing import NamedTuple

import numpy as np

from penalized._flexible.model import Observations


class Fisher(NamedTuple):
    """The Fisher information at the best fit. It affects only how fast a chain mixes."""

    of_terms: np.ndarray  # (T − B, T − B) among the other terms, plus their prior's precision
    between: np.ndarray  # (B, T − B, n) between a row's sum of a block's atoms and a term
    of_blocks: np.ndarray  # (B, B, n) between a row's sums of two blocks
    given_expert: np.ndarray  # (B, experts, n) for a row's value of a block, given its expert
    shared: np.ndarray  # (B, experts) the variance of any random intercept, in a block's units


class Tuning(NamedTuple):
    """The settings that warm-up adapts. They affect only how fast a chain mixes."""

    reference: np.ndarray  # (B, n) the values of each block round which the likelihood is expanded
    reach: np.ndarray  # (B, n) roughly the sd of the block's values
    misfit: np.ndarray  # (B, n) the surrogate's error in a row, which scales its copy's precision
    seen: np.ndarray  # (2, B, n) the count and the sum of such errors since the last tuning
    log_steps: np.ndarray  # (B + 1,) the blocks' log auxiliary precisions, then HMC's log step size
    accepted: np.ndarray  # (B + 1,) the sum of those moves' acceptance probabilities


class Surrogate(NamedTuple):
    """A quadratic approximation to the log-likelihood in each row's value of one block.

    It also holds the noisy copy of those values that `surrogate.py` describes. Every array is (n,).
    """

    centres: np.ndarray  # where the likelihood is expanded
    widths: np.ndarray  # how far to either side
    slopes: np.ndarray  # the log-likelihood's derivative there
    weights: np.ndarray  # its curvature there, negated
    expected: np.ndarray  # what that weight is on average
    copies: np.ndarray  # the noisy copy of the block's values
    strengths: np.ndarray  # a copy's precision, divided by `expected`


class Scratch(NamedTuple):
    """The scratch arrays of an iteration."""

    given_labels: Observations  # the observations, with a share of 1 for each row's current expert
    labels: np.ndarray  # (n,) each row's expert
    spare: np.ndarray  # (n,)
    scores: np.ndarray  # (T, n)
    gradient: np.ndarray  # (T,)
    # The rest save the block that is being moved, in case its proposal is rejected.
    values: np.ndarray  # (n,)
    atoms: np.ndarray  # (slots,)
    heights: np.ndarray  # (slots,)
    used: np.ndarray  # (G,)
