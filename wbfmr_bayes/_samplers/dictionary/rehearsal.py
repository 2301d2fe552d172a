"""Calls on a few made-up numbers, which compile the sampler before a job needs it."""

import numpy as np

from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._models.gate_data import NO_GATE
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, Regression
from wbfmr_bayes._samplers.dictionary.setup import empty_state
from wbfmr_bayes._samplers.dictionary.sweep import advance


def rehearse_sampler() -> None:
    """Compile the sampler of the paper's model, by a few draws of two components."""
    one = np.ones(1)
    index = np.zeros(1, np.int64)
    matrix = np.ones((1, 1))
    pair = np.ones(2)
    data = AtomData(np.eye(2), index.repeat(2), index, one, index + 2, one, one, one, 1.0, pair)
    moves = AtomMoves(index, np.array([[1, 1, 2]]), index + 1, index + 1, matrix, 4, 4, False)
    model = Regression(np.ones((1, 2)), pair, 1.0, 1.0, 1.0, 1.0, NO_GATE)
    state = empty_state(data, 2)._replace(fixed=np.zeros((2, 1)), effects=np.zeros(2))
    advance(np.random.default_rng(0), data, moves, model, None, state, 1, 5)
