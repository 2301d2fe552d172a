"""Hamiltonian Monte Carlo on the terms' values and the atoms' heights together.

On spectra, a change in the relation's bend can be all but undone by the heights, so neither could
move far alone. The mass matrix is the Fisher information at the best fit, for the atoms now in use.
The heights are normal given their local variances, which are drawn first. Experts are summed out.
"""

import math

import numpy as np

from penalized._compiled import assign, dot, fill, inlined, kernel
from penalized._flexible.model import (
    Evaluation,
    Observations,
    Prior,
    TermArrays,
    evaluate,
    fill_gradient,
    log_prior,
)
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._samplers.dictionary.active import draw_spread
from wbfmr_bayes._samplers.dictionary.problem import AtomState
from wbfmr_bayes._samplers.flexible.problem import Fisher, Scratch, Tuning

# A trajectory takes enough leapfrog steps to go about this far, in posterior standard deviations.
_DISTANCE = 1.4
_FEWEST_STEPS = 3
_MOST_STEPS = 16
# A large mass matrix is costly to factorise. So for each so many of its rows, a trajectory goes
# that distance again, which also carries it along any ridge that the matrix does not foresee.
_SIZE_PER_DISTANCE = 40


@inlined
def acceptance_probability(gain: float) -> float:
    """Return min(1, exp(`gain`)) for a log Metropolis ratio `gain`, or 0 if that is NaN."""
    return 1.0 if gain >= 0 else math.exp(gain) if gain < 0 else 0.0


@inlined
def plan_trajectories(log_step: float, size: int) -> tuple[int, int]:
    """Return the number of trajectories for `size` parameters, and the leapfrog steps in each."""
    n_steps = min(max(int(_DISTANCE / math.exp(log_step)), _FEWEST_STEPS), _MOST_STEPS)
    distances = 1 + size // _SIZE_PER_DISTANCE
    return min(distances, 2), distances * n_steps


@inlined
def code_row(terms: TermArrays, b: int) -> int:
    """Return the row of `terms.columns` that holds block b's codes."""
    return len(terms.roles) + b


@kernel()
def add_atoms(columns: np.ndarray, state: AtomState, b: int, terms: TermArrays) -> None:
    """Set block b's column in `terms` to its codes times its atoms' columns times their heights."""
    values = terms.columns[b]
    fill(values, 0.0)
    for j in range(state.n_active[b]):
        height = state.heights[b, j]
        atom = state.atoms[b, j]
        for i in range(values.size):
            values[i] += height * columns[atom, i]
    codes = terms.columns[code_row(terms, b)]
    for i in range(values.size):
        values[i] *= codes[i]


@kernel(allocates=True)
def hamiltonian_move(
    rng: np.random.Generator,
    terms: TermArrays,
    theta: np.ndarray,
    data: Observations,
    prior: Prior,
    at: Evaluation,
    atoms: AtomData,
    state: AtomState,
    variance: np.ndarray,
    fisher: Fisher,
    tuning: Tuning,
    workspace: Scratch,
    value: float,
) -> None:
    """Update `theta`, the heights and the blocks' columns by Hamiltonian Monte Carlo.

    `at` must hold the evaluation at the current state, and `value` its log-likelihood. On return,
    `at` holds the evaluation at the new state. `variance` (G,) is the prior mean of the local
    variances in each group of atoms.

    The position vector holds the values of the terms after the blocks, and then each block's
    heights.
    """
    B = state.n_active.size
    T = len(fisher.of_terms)
    size = T
    for b in range(B):
        size += state.n_active[b]
    start = np.empty(size)
    position = np.empty(size)
    momentum = np.empty(size)
    force = np.empty(size)
    precisions = np.empty(size)
    mass = np.empty((size, size))
    block = np.empty(size, np.int64)
    atom = np.empty(size, np.int64)
    k = T
    for j in range(T):
        start[j] = theta[B + j]
        precisions[j] = 0.0
    for b in range(B):
        for j in range(state.n_active[b]):
            block[k] = b
            atom[k] = state.atoms[b, j]
            start[k] = state.heights[b, j]
            mean = variance[atoms.group[atom[k]]]
            precisions[k] = 1 / (mean * draw_spread(rng, abs(start[k]) / math.sqrt(mean / 2)))
            k += 1
    _factor_mass(fisher, atoms.columns, block, atom, precisions, workspace.spare, mass)

    assign(position, start)
    count, n_steps = plan_trajectories(tuning.log_steps[B], size)
    for _ in range(count):
        before = value + log_prior(prior, theta)
        for k in range(size):
            start[k] = position[k]
            momentum[k] = rng.standard_normal()
            before -= (momentum[k] ** 2 + precisions[k] * start[k] ** 2) / 2
        length = math.exp(tuning.log_steps[B] + 0.4 * rng.standard_normal())
        for step in range(n_steps + 1):
            if step:
                _set_position(position, terms, theta, atoms.columns, state)
                value = evaluate(terms, theta, data, at)
            fill_gradient(terms, theta, prior, at, workspace.scores, workspace.gradient)
            for k in range(size):
                if k >= T and (k == T or block[k] != block[k - 1]):
                    fill_block_slopes(terms, theta, at, block[k], workspace.spare)
                if k < T:
                    slope = workspace.gradient[B + k]
                else:
                    slope = dot(workspace.spare, atoms.columns[atom[k]])
                force[k] = (
                    slope - precisions[k] * position[k] - dot(mass[k, :k], force[:k])
                ) / mass[k, k]
                momentum[k] += force[k] * (length / 2 if step in (0, n_steps) else length)
            assign(force, momentum)
            for k in range(size - 1, -1 if step < n_steps else size, -1):
                force[k] /= mass[k, k]
                position[k] += length * force[k]
                for j in range(k):
                    force[j] -= mass[k, j] * force[k]
        after = value + log_prior(prior, theta)
        for k in range(size):
            after -= (momentum[k] ** 2 + precisions[k] * position[k] ** 2) / 2
        chance = acceptance_probability(after - before)
        tuning.accepted[B] += chance / count
        if not rng.random() < chance:
            assign(position, start)
            _set_position(start, terms, theta, atoms.columns, state)
            value = evaluate(terms, theta, data, at)


@kernel()
def fill_block_slopes(
    terms: TermArrays, theta: np.ndarray, at: Evaluation, b: int, slopes: np.ndarray
) -> None:
    """Set `slopes` (n,) to the log-likelihood's derivative by each row's sum of b's atoms."""
    fill(slopes, 0.0)
    part = terms.roles[b, 1]
    codes = terms.columns[code_row(terms, b)]
    for r in range(len(at.slopes)):
        if terms.roles[b, 0] < 0 or terms.roles[b, 0] == r:
            for i in range(slopes.size):
                slopes[i] += theta[b] * codes[i] * at.slopes[r, part, i]


@kernel()
def _set_position(
    position: np.ndarray,
    terms: TermArrays,
    theta: np.ndarray,
    columns: np.ndarray,
    state: AtomState,
) -> None:
    """Copy `position` into `theta` and the heights, and recompute the blocks' columns."""
    B = state.n_active.size
    k = theta.size - B
    for j in range(k):
        theta[B + j] = position[j]
    for b in range(B):
        for j in range(state.n_active[b]):
            state.heights[b, j] = position[k]
            k += 1
        add_atoms(columns, state, b, terms)


@kernel()
def _factor_mass(
    fisher: Fisher,
    columns: np.ndarray,
    block: np.ndarray,
    atom: np.ndarray,
    precisions: np.ndarray,
    weighted: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Set the lower triangle of `mass` to the Cholesky factor of the mass matrix.

    That matrix is the Fisher information plus the prior's precision. Entry k of `block`, `atom` and
    `precisions` describes the height at entry k of the position. `weighted` (n,) is scratch space.
    """
    T = len(fisher.of_terms)
    for k in range(len(mass)):
        for j in range(k + 1):
            if k < T:
                entry = fisher.of_terms[k, j]
            elif j < T:
                entry = dot(fisher.between[block[k], j], columns[atom[k]])
            else:
                if j == T or block[j] != block[j - 1]:
                    for i in range(weighted.size):
                        weighted[i] = fisher.of_blocks[block[k], block[j], i] * columns[atom[k], i]
                entry = dot(weighted, columns[atom[j]])
            left = entry - dot(mass[k, :j], mass[j, :j])
            if j < k:
                mass[k, j] = left / mass[j, j]
            else:
                mass[k, k] = math.sqrt(max(left, 1e-12 * entry) + precisions[k])
