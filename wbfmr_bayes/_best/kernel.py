"""The Markov kernel of the flexible model.

An iteration moves the terms' values and the heights by Hamiltonian Monte Carlo, draws each
subject's expert, and then moves each block's atoms.

The dictionary's moves need a normal linear model, so the likelihood lends them one: a quadratic
stand-in. The moves are reversible under it, so a Metropolis step on the exact likelihood over the
stand-in makes the result exact.
"""

import math

import numpy as np

from penalized._internal import (
    Evaluation,
    Observations,
    Prior,
    TermArrays,
    assign,
    evaluate,
    kernel,
)
from wbfmr_bayes._best.hamiltonian import add_atoms, chance_of, leap
from wbfmr_bayes._best.problem import Fisher, Room, StandIn, Tuning
from wbfmr_bayes._best.stand_in import draw_copy, excess_of, expand, record_misfit, set_regression
from wbfmr_bayes._dictionary.active import Work, update_component
from wbfmr_bayes._dictionary.problem import AtomData, Moves, Regression, State
from wbfmr_bayes._dictionary.sweep import draw_scale, set_variances

# The moves of a block's atoms that one stand-in serves.
TRIES = 2
# The strength of a tether that holds nothing back.
_SLACK = 1e-9


@kernel(entry=True, allocates=True)
def iterate(
    rng: np.random.Generator,
    terms: TermArrays,
    theta: np.ndarray,
    data: Observations,
    prior: Prior,
    at: Evaluation,
    atoms: AtomData,
    moves: Moves,
    model: Regression,
    state: State,
    work: Work,
    fisher: Fisher,
    tuning: Tuning,
    room: Room,
    stand_in: StandIn,
    count: int,
    settling: bool,
) -> None:
    """Move `theta`, `state` and the blocks' rows of `terms` on, and leave `at` at the result.

    While `settling`, only the atoms move, and under the stand-in alone. That gives a start.
    """
    value = evaluate(terms, theta, data, at)
    for _ in range(count):
        set_variances(atoms, state, work)
        if not settling:
            leap(
                rng,
                terms,
                theta,
                data,
                prior,
                at,
                atoms,
                state,
                work.variance,
                fisher,
                tuning,
                room,
                value,
            )
            _draw_labels(rng, data.first, at.responsibilities, room)
        for b in range(state.sigmas.size):
            tether = math.exp(tuning.log_steps[b] + rng.standard_normal())
            tether, members = _SLACK if settling else tether, work.members
            m = draw_copy(rng, terms, fisher, tuning, room, stand_in, members, b, tether)
            expand(terms, theta, at, room, stand_in, members, b, m)
            set_regression(fisher, room, stand_in, work, b, m)
            excess = excess_of(terms, theta, at, fisher, room, stand_in, members, b, m)
            record_misfit(terms, theta, at, tuning, room, stand_in, members, b, m)
            for _ in range(TRIES):
                count_before = _remember(terms.columns[b], state, work, room, b)
                update_component(rng, atoms, moves, model, state, work, b, m)
                add_atoms(atoms.columns, state, b, terms.columns[b])
                offered = excess_of(terms, theta, at, fisher, room, stand_in, members, b, m)
                chance = chance_of(offered - excess)
                tuning.accepted[b] += chance / TRIES
                if settling or rng.random() < chance:
                    excess = offered
                else:
                    _restore(terms.columns[b], state, work, room, b, count_before)
        for p in range(state.decay.size):
            draw_scale(rng, atoms, state, p)
        value = evaluate(terms, theta, data, at)


@kernel()
def _draw_labels(
    rng: np.random.Generator, first: np.ndarray, responsibilities: np.ndarray, room: Room
) -> None:
    label, C = 0, len(responsibilities)
    for i in range(first.size * (C > 1)):
        if first[i]:
            label, left = 0, rng.random() - responsibilities[0, i]
            while left > 0 and label < C - 1:
                label += 1
                left -= responsibilities[label, i]
        room.labels[i] = label
        for r in range(C):
            room.given_labels.shares[r, i] = r == label


@kernel()
def _remember(values: np.ndarray, state: State, work: Work, room: Room, b: int) -> int:
    """Copy block b into `room`, and return its number of atoms."""
    assign(room.values, values)
    assign(room.atoms, state.atoms[b])
    assign(room.heights, state.heights[b])
    assign(room.used, work.used)
    return state.n_active[b]


@kernel()
def _restore(values: np.ndarray, state: State, work: Work, room: Room, b: int, count: int) -> None:
    assign(values, room.values)
    assign(state.atoms[b], room.atoms)
    assign(state.heights[b], room.heights)
    assign(work.used, room.used)
    state.n_active[b] = count
