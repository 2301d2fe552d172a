"""The Markov kernel of the flexible model.

An iteration moves the terms' values and the heights by Hamiltonian Monte Carlo, draws each
subject's piece, and then moves each block's atoms.

The dictionary's moves need a normal linear model, so the likelihood lends them one: a quadratic
stand-in round a fixed reference. The moves are reversible under it, so a Metropolis step on the
exact likelihood over the stand-in makes the result exact. Where the stand-in is poor, a tether
shortens the step: a noisy copy of the block's present values, taken as further data.
"""

import math

import numpy as np

from penalized._internal import (
    INDEX,
    Evaluation,
    Observations,
    Prior,
    TermArrays,
    assign,
    evaluate,
    fill,
    kernel,
)
from wbfmr_bayes._best.hamiltonian import add_atoms, chance_of, leap
from wbfmr_bayes._best.problem import Fisher, Room, Tuning
from wbfmr_bayes._dictionary.active import Work, update_component
from wbfmr_bayes._dictionary.problem import AtomData, Moves, Regression, State
from wbfmr_bayes._dictionary.sweep import draw_scale, set_variances

# The moves of a block's atoms that one stand-in serves.
TRIES = 2
# A row's weight is at least these shares of its own expected information, and of the mean one.
_OWN_FLOOR, _MEAN_FLOOR = 0.1, 0.002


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
            m = _expand(terms, theta, at, fisher, tuning, room, work.members, b)
            excess = _excess(terms, theta, at, fisher, tuning, room, work.members, b, m)
            for _ in range(TRIES):
                log_tether = tuning.log_steps[b] + rng.standard_normal()
                tether = 0.0 if settling else math.expm1(max(log_tether, 0.0))
                _set_regression(rng, terms.columns[b], fisher, tuning, room, work, b, m, tether)
                count_before = _remember(terms.columns[b], state, work, room, b)
                update_component(rng, atoms, moves, model, state, work, b, m)
                add_atoms(atoms.columns, state, b, terms.columns[b])
                offered = _excess(terms, theta, at, fisher, tuning, room, work.members, b, m)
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
def _expand(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    fisher: Fisher,
    tuning: Tuning,
    room: Room,
    members: np.ndarray,
    b: int,
) -> int:
    """Set block b's stand-in and its `members`, and return their number.

    Its slopes and weights are secants across the range in which the block's values stray. Nothing
    here may depend on those values.
    """
    slopes, weights, kept = room.rows[0], room.rows[1], room.rows[2]
    values, piece, m = terms.columns[b], terms.roles[b, 0], 0
    assign(kept, values)
    fill(slopes, 0.0)
    fill(weights, 0.0)
    for sign in (-1.0, 1.0):
        for i in range(values.size):
            values[i] = tuning.reference[b, i] + sign * tuning.reach[b, i]
        evaluate(terms, theta, room.given_labels, at)
        for i in range(values.size):
            slope = theta[b] * at.slopes[room.labels[i], INDEX, i]
            slopes[i] += slope / 2
            weights[i] -= sign * slope / (2 * tuning.reach[b, i])
    assign(values, kept)
    typical = 1e-12
    for i in range(values.size):
        typical += fisher.given_piece[b, room.labels[i], i] / values.size
    for i in range(values.size):
        if piece < 0 or piece == room.labels[i]:
            members[m], m = i, m + 1
            own = fisher.given_piece[b, room.labels[i], i]
            if not abs(slopes[i]) + abs(weights[i]) < 1e100:
                slopes[i], weights[i] = 0.0, own
            if room.given_labels.starts.size:  # Rows that share an intercept have no own secant.
                weights[i] = own
            weights[i] = max(weights[i], _OWN_FLOOR * own + _MEAN_FLOOR * typical)
    return m


@kernel()
def _excess(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    fisher: Fisher,
    tuning: Tuning,
    room: Room,
    members: np.ndarray,
    b: int,
    m: int,
) -> float:
    """Return the log-likelihood less block b's stand-in, but for a constant."""
    value, first = evaluate(terms, theta, room.given_labels, at), room.given_labels.first
    total = pull = 0.0
    for k in range(m):
        i = members[k]
        gap, weight = terms.columns[b, i] - tuning.reference[b, i], room.rows[1, i]
        value -= (room.rows[0, i] - weight * gap / 2) * gap
        total, pull = total + weight, pull + weight * gap
        if k + 1 == m or first[members[k + 1]]:
            variance = fisher.shared[b, room.labels[i]]
            value -= variance * pull * pull / (2 * (1 + variance * total))
            total = pull = 0.0
    return value


@kernel()
def _set_regression(
    rng: np.random.Generator,
    values: np.ndarray,
    fisher: Fisher,
    tuning: Tuning,
    room: Room,
    work: Work,
    b: int,
    m: int,
    tether: float,
) -> None:
    """Set `work` to the stand-in, joined with a copy of `values` of `tether` times its weight."""
    slopes, weights, first, start = room.rows[0], room.rows[1], room.given_labels.first, 0
    total = pull = 0.0
    for k in range(m):
        i = work.members[k]
        total, pull = total + weights[i], pull + slopes[i]
        if k + 1 < m and not first[work.members[k + 1]]:
            continue
        variance = fisher.shared[b, room.labels[i]]
        common = math.sqrt(variance) * rng.standard_normal() if variance > 0 else 0.0
        share = (1 - 1 / math.sqrt(1 + variance * total)) / total
        for j in work.members[start : k + 1]:
            root = math.sqrt(weights[j])
            response = tuning.reference[b, j] + slopes[j] / weights[j] + variance * pull
            copy = tether * values[j] + math.sqrt(tether) * (rng.standard_normal() / root + common)
            work.y[0, j] = (response + copy) / (1 + tether)
            work.metric[j, 0] = root * math.sqrt(1 + tether)
            work.metric[j, 1], work.metric[j, 2] = share * weights[j], j == i
        start, total, pull = k + 1, 0.0, 0.0


@kernel()
def _remember(values: np.ndarray, state: State, work: Work, room: Room, b: int) -> int:
    """Copy block b into `room`, and return its number of atoms."""
    assign(room.rows[3], values)
    assign(room.atoms, state.atoms[b])
    assign(room.heights, state.heights[b])
    assign(room.used, work.used)
    return state.n_active[b]


@kernel()
def _restore(values: np.ndarray, state: State, work: Work, room: Room, b: int, count: int) -> None:
    assign(values, room.rows[3])
    assign(state.atoms[b], room.atoms)
    assign(state.heights[b], room.heights)
    assign(work.used, room.used)
    state.n_active[b] = count
