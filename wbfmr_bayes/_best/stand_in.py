"""The normal linear model that stands in for the likelihood while one block's atoms move.

The stand-in may not depend on the block's present values, or the moves would not be reversible. It
may depend on a noisy copy of them, if that copy is then taken as further data. This "tether" does
two things for a row whose likelihood is far from quadratic: it shows where to expand the
likelihood, and it keeps the row near there.
"""

import math

import numpy as np

from penalized._internal import INDEX, Evaluation, TermArrays, assign, evaluate, fill, kernel
from wbfmr_bayes._best.problem import Fisher, Room, StandIn, Tuning
from wbfmr_bayes._dictionary.active import Work

# A row's weight is at least these shares of its own expected information, and of the mean one.
_OWN_FLOOR, _MEAN_FLOOR = 0.1, 0.002


@kernel()
def draw_copy(
    rng: np.random.Generator,
    terms: TermArrays,
    fisher: Fisher,
    tuning: Tuning,
    room: Room,
    stand_in: StandIn,
    members: np.ndarray,
    b: int,
    tether: float,
) -> int:
    """Draw the copy of block b, and set the range over which to expand the likelihood.

    Fill `members` with the rows that the block acts on, and return their number.
    """
    values, expert, labels = terms.columns[b], terms.roles[b, 0], room.labels
    typical, m, common = 1e-12, 0, 0.0
    for i in range(values.size):
        typical += fisher.given_expert[b, labels[i], i] / values.size
    for i in range(values.size):
        stand_in.centres[i], stand_in.widths[i] = tuning.reference[b, i], tuning.reach[b, i]
        if expert >= 0 and expert != labels[i]:
            continue
        members[m], m = i, m + 1
        variance, strength = fisher.shared[b, labels[i]], tether * tuning.misfit[b, i]
        if room.given_labels.first[i] and variance > 0:
            common = math.sqrt(variance) * rng.standard_normal()
        expected = fisher.given_expert[b, labels[i], i] + _MEAN_FLOOR * typical
        noise = rng.standard_normal() / math.sqrt(expected) + (common if variance > 0 else 0.0)
        copy = values[i] + noise / math.sqrt(strength)
        stand_in.expected[i], stand_in.strengths[i], stand_in.copies[i] = expected, strength, copy
        precision = strength / (1 / expected + variance)
        stand_in.widths[i] = 1 / math.sqrt(precision + 1 / tuning.reach[b, i] ** 2)
        stand_in.centres[i] += precision * stand_in.widths[i] ** 2 * (copy - stand_in.centres[i])
    return m


@kernel()
def expand(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    room: Room,
    stand_in: StandIn,
    members: np.ndarray,
    b: int,
    m: int,
) -> None:
    """Set the slopes and weights of block b's stand-in, as secants across each row's range."""
    slopes, weights, values = stand_in.slopes, stand_in.weights, terms.columns[b]
    assign(room.spare, values)
    fill(slopes, 0.0)
    fill(weights, 0.0)
    for sign in (-1.0, 1.0):
        for i in range(values.size):
            values[i] = stand_in.centres[i] + sign * stand_in.widths[i]
        evaluate(terms, theta, room.given_labels, at)
        for i in range(values.size):
            slope = theta[b] * at.slopes[room.labels[i], INDEX, i]
            slopes[i] += slope / 2
            weights[i] -= sign * slope / (2 * stand_in.widths[i])
    assign(values, room.spare)
    for i in members[:m]:
        if not abs(slopes[i]) + abs(weights[i]) < 1e100:
            slopes[i], weights[i] = 0.0, stand_in.expected[i]
        if room.given_labels.starts.size:  # Rows that share an intercept have no own secant.
            weights[i] = stand_in.expected[i]
        weights[i] = max(weights[i], _OWN_FLOOR * stand_in.expected[i])


@kernel()
def excess_of(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    fisher: Fisher,
    room: Room,
    stand_in: StandIn,
    members: np.ndarray,
    b: int,
    m: int,
) -> float:
    """Return the log-likelihood less block b's stand-in, but for a constant. `at` is filled."""
    value, first = evaluate(terms, theta, room.given_labels, at), room.given_labels.first
    total = pull = 0.0
    for k in range(m):
        i = members[k]
        gap, weight = terms.columns[b, i] - stand_in.centres[i], stand_in.weights[i]
        value -= (stand_in.slopes[i] - weight * gap / 2) * gap
        total, pull = total + weight, pull + weight * gap
        if k + 1 == m or first[members[k + 1]]:
            variance = fisher.shared[b, room.labels[i]]
            value -= variance * pull * pull / (2 * (1 + variance * total))
            total = pull = 0.0
    return value


@kernel()
def record_misfit(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    tuning: Tuning,
    room: Room,
    stand_in: StandIn,
    members: np.ndarray,
    b: int,
    m: int,
) -> None:
    """Add to `tuning.seen` how far each row's true slope in `at` is from the stand-in's."""
    for i in members[:m]:
        gap = terms.columns[b, i] - stand_in.centres[i]
        error = theta[b] * at.slopes[room.labels[i], INDEX, i] - stand_in.slopes[i]
        error = (error + stand_in.weights[i] * gap) / (stand_in.widths[i] * stand_in.expected[i])
        if abs(error) < 1e100:
            tuning.seen[0, b, i] += 1
            tuning.seen[1, b, i] += abs(error)


@kernel()
def set_regression(
    fisher: Fisher, room: Room, stand_in: StandIn, work: Work, b: int, m: int
) -> None:
    """Set `work` to block b's stand-in, joined with the copy."""
    slopes, weights, first, start = stand_in.slopes, stand_in.weights, room.given_labels.first, 0
    total = pull = 0.0
    for k in range(m):
        i = work.members[k]
        total, pull = total + weights[i], pull + slopes[i]
        if k + 1 < m and not first[work.members[k + 1]]:
            continue
        variance = fisher.shared[b, room.labels[i]]
        share = (1 - 1 / math.sqrt(1 + variance * total)) / total
        for j in work.members[start : k + 1]:
            response = stand_in.centres[j] + slopes[j] / weights[j] + variance * pull
            of_copy = stand_in.strengths[j] * stand_in.expected[j]
            joint = weights[j] + of_copy
            work.y[0, j] = (weights[j] * response + of_copy * stand_in.copies[j]) / joint
            work.metric[j, 0] = math.sqrt(joint)
            if room.given_labels.starts.size:
                work.metric[j, 1], work.metric[j, 2] = share * weights[j], j == i
        start, total, pull = k + 1, 0.0, 0.0
