"""Calls on a few made-up numbers, which compile the sampler before a job needs it."""

import numpy as np

from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._models.gate_data import GateData
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Regression
from wbfmr_bayes._samplers.dictionary.sweep import advance


def rehearse_sampler() -> None:
    """Compile the sampler of the paper's model, by a few draws of two components."""
    one = np.ones(1)
    index = np.zeros(1, np.int64)
    matrix = np.ones((1, 1))
    pair = np.ones(2)
    empty = np.empty((0, 0))
    data = AtomData(np.eye(2), index.repeat(2), index, one, index + 2, one, one, one, 1.0, pair)
    moves = AtomMoves(index, np.array([[1, 1, 2]]), index + 1, index + 1, matrix, 4, 4, False)
    gate = GateData(empty, one[:0], empty, index[:0])
    model = Regression(np.ones((1, 2)), pair, 1.0, 1.0, 1.0, 1.0, gate)
    state = AtomState(
        n_active=np.zeros(2, np.int64),
        atoms=np.zeros((2, 2), np.int64),
        heights=np.zeros((2, 2)),
        fixed=np.zeros((2, 1)),
        sigmas=np.ones(2),
        weights=np.full(2, 0.5),
        log_scale=np.zeros(1),
        decay=np.ones(1),
        gate=np.empty((2, 0)),
        shapes=np.zeros(2),
        effects=np.zeros(2),
    )
    advance(np.random.default_rng(0), data, moves, model, None, state, 1, 5)
