"""The normal linear model that is a surrogate for the likelihood while one block's atoms move.

A block is one sum of atoms, and its value for a row is what it adds to that row's part. The moves
of the atoms need a normal likelihood, so each row's log-likelihood is replaced by a quadratic.

That quadratic is best made near the row's current value. But if it depended on that value, the
moves would not be reversible. So noise is added to the values, and the quadratic is made near this
noisy copy. Counting the copy as further data keeps the sampler exact. It also keeps a row's value
from moving far where the quadratic is poor.
"""

import math

import numpy as np

from penalized._compiled import assign, fill, kernel
from penalized._flexible.model import Evaluation, TermArrays, evaluate
from wbfmr_bayes._samplers.dictionary.active import Work
from wbfmr_bayes._samplers.flexible.hamiltonian import code_row
from wbfmr_bayes._samplers.flexible.problem import Fisher, Scratch, Surrogate, Tuning

# A row's weight is at least these shares of its own expected information, and of the mean one.
_OWN_FLOOR = 0.1
_MEAN_FLOOR = 0.002


@kernel()
def draw_noisy_copy(
    rng: np.random.Generator,
    terms: TermArrays,
    fisher: Fisher,
    tuning: Tuning,
    workspace: Scratch,
    surrogate: Surrogate,
    members: np.ndarray,
    b: int,
    aux_precision: float,
) -> int:
    """Draw the noisy copy of block b, and set the ranges over which to expand the likelihood.

    `aux_precision` scales the copy's precision in every row. Fill `members` with the rows that the
    block acts on, and return their number.
    """
    values = terms.columns[b]
    expert = terms.roles[b, 0]
    labels = workspace.labels
    typical = 1e-12
    m = 0
    common = 0.0
    for i in range(values.size):
        typical += fisher.given_expert[b, labels[i], i] / values.size
    for i in range(values.size):
        surrogate.centres[i] = tuning.reference[b, i]
        surrogate.widths[i] = tuning.reach[b, i]
        if expert >= 0 and expert != labels[i]:
            continue
        members[m] = i
        m += 1
        variance = fisher.shared[b, labels[i]]
        strength = aux_precision * tuning.misfit[b, i]
        if workspace.given_labels.first[i] and variance > 0:
            common = math.sqrt(variance) * rng.standard_normal()
        expected = fisher.given_expert[b, labels[i], i] + _MEAN_FLOOR * typical
        noise = rng.standard_normal() / math.sqrt(expected) + (common if variance > 0 else 0.0)
        copy = values[i] + noise / math.sqrt(strength)
        surrogate.expected[i] = expected
        surrogate.strengths[i] = strength
        surrogate.copies[i] = copy
        precision = strength / (1 / expected + variance)
        surrogate.widths[i] = 1 / math.sqrt(precision + 1 / tuning.reach[b, i] ** 2)
        surrogate.centres[i] += precision * surrogate.widths[i] ** 2 * (copy - surrogate.centres[i])
    return m


@kernel()
def expand(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    workspace: Scratch,
    surrogate: Surrogate,
    members: np.ndarray,
    b: int,
    m: int,
) -> None:
    """Set the slopes and weights of block b's surrogate, for the first m `members`.

    The log-likelihood's derivative is taken at each row's centre ± its width. The slope is the mean
    of the two, and the weight, or curvature, is (left − right) / (2 × width). `at` is overwritten.
    """
    slopes = surrogate.slopes
    weights = surrogate.weights
    values = terms.columns[b]
    assign(workspace.spare, values)
    fill(slopes, 0.0)
    fill(weights, 0.0)
    for sign in (-1.0, 1.0):
        for i in range(values.size):
            values[i] = surrogate.centres[i] + sign * surrogate.widths[i]
        evaluate(terms, theta, workspace.given_labels, at)
        for i in range(values.size):
            slope = theta[b] * at.slopes[workspace.labels[i], terms.roles[b, 1], i]
            slopes[i] += slope / 2
            weights[i] -= sign * slope / (2 * surrogate.widths[i])
    assign(values, workspace.spare)
    for i in members[:m]:
        if not abs(slopes[i]) + abs(weights[i]) < 1e100:
            slopes[i] = 0.0
            weights[i] = surrogate.expected[i]
        # With visits, a row's curvature cannot be measured apart from its subject's other rows.
        if workspace.given_labels.starts.size:
            weights[i] = surrogate.expected[i]
        weights[i] = max(weights[i], _OWN_FLOOR * surrogate.expected[i])


@kernel()
def log_likelihood_ratio(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    fisher: Fisher,
    workspace: Scratch,
    surrogate: Surrogate,
    members: np.ndarray,
    b: int,
    m: int,
) -> float:
    """Return the log-likelihood minus block b's surrogate for it, up to a constant.

    Both are conditional on the current labels, and `at` is filled with that evaluation.
    """
    value = evaluate(terms, theta, workspace.given_labels, at)
    first = workspace.given_labels.first
    total = pull = 0.0
    for k in range(m):
        i = members[k]
        gap = terms.columns[b, i] - surrogate.centres[i]
        weight = surrogate.weights[i]
        value -= (surrogate.slopes[i] - weight * gap / 2) * gap
        total += weight
        pull += weight * gap
        if k + 1 == m or first[members[k + 1]]:
            variance = fisher.shared[b, workspace.labels[i]]
            value -= variance * pull * pull / (2 * (1 + variance * total))
            total = pull = 0.0
    return value


@kernel()
def record_misfit(
    terms: TermArrays,
    theta: np.ndarray,
    at: Evaluation,
    tuning: Tuning,
    workspace: Scratch,
    surrogate: Surrogate,
    members: np.ndarray,
    b: int,
    m: int,
) -> None:
    """Add to `tuning.seen` how far each row's true slope in `at` is from the surrogate's."""
    for i in members[:m]:
        gap = terms.columns[b, i] - surrogate.centres[i]
        error = (
            theta[b] * at.slopes[workspace.labels[i], terms.roles[b, 1], i] - surrogate.slopes[i]
        )
        error = (error + surrogate.weights[i] * gap) / (surrogate.widths[i] * surrogate.expected[i])
        if abs(error) < 1e100:
            tuning.seen[0, b, i] += 1
            tuning.seen[1, b, i] += abs(error)


@kernel()
def set_regression(
    terms: TermArrays,
    fisher: Fisher,
    workspace: Scratch,
    surrogate: Surrogate,
    work: Work,
    b: int,
    m: int,
) -> None:
    """Write block b's surrogate and noisy copy into `work`, as one weighted normal regression.

    The regression is on the atoms themselves, so each row is divided by its code.
    """
    codes = terms.columns[code_row(terms, b)]
    slopes = surrogate.slopes
    weights = surrogate.weights
    first = workspace.given_labels.first
    start = 0
    total = pull = 0.0
    for k in range(m):
        i = work.members[k]
        total += weights[i]
        pull += slopes[i]
        if k + 1 < m and not first[work.members[k + 1]]:
            continue
        variance = fisher.shared[b, workspace.labels[i]]
        share = (1 - 1 / math.sqrt(1 + variance * total)) / total
        for j in work.members[start : k + 1]:
            response = surrogate.centres[j] + slopes[j] / weights[j] + variance * pull
            of_copy = surrogate.strengths[j] * surrogate.expected[j]
            joint = weights[j] + of_copy
            work.y[0, j] = (weights[j] * response + of_copy * surrogate.copies[j]) / joint
            work.y[0, j] /= codes[j]
            work.metric[j, 0] = math.sqrt(joint) * abs(codes[j])
            if workspace.given_labels.starts.size:
                work.metric[j, 1] = share * weights[j]
                work.metric[j, 2] = j == i
        start = k + 1
        total = pull = 0.0
