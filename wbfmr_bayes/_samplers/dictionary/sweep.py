"""The dictionary prior's Markov kernel.

An iteration draws any gate, the labels, any latent variables, each component's atoms, σ and
coefficients, the weights, and then the heights' scale b and decay a.
The groups' shares are integrated out throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled import assign, kernel
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._samplers.dictionary.active import Work, new_work, update_component
from wbfmr_bayes._samplers.dictionary.gate_sweep import draw_gate
from wbfmr_bayes._samplers.dictionary.latent import (
    augment,
    densities_given_effects,
    draw_effects,
    label_log_densities,
)
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Latent, Regression

_SCALE_STEPS = 2


class _Workspace(NamedTuple):
    """The scratch arrays of an iteration."""

    resid: np.ndarray  # (C, n)
    odds: np.ndarray  # (C, S)
    effects: np.ndarray  # (C, S)
    labels: np.ndarray  # (S,)


def advance(
    rng: np.random.Generator,
    data: AtomData,
    moves: AtomMoves,
    model: Regression,
    latent: Latent | None,
    state: AtomState,
    count: int,
    sweeps: int,
) -> AtomState:
    """Advance `state` in place, and return `count` draws that are `sweeps` apart.

    In the draws, an empty slot holds the atom −1.
    """
    C = len(state.sigmas)
    S = len(state.effects)
    recorded = state._replace(effects=np.empty(0))
    draws = AtomState(*(np.empty((count, *values.shape), values.dtype) for values in recorded))
    has_visits = latent is not None and latent.responses.repeated
    work = new_work(model.y, data, state, latent is not None, has_visits)
    resid = np.empty((C, len(model.y)))
    workspace = _Workspace(resid, np.empty((C, S)), np.zeros((C, S)), np.zeros(S, np.int64))
    _sample(rng, data, moves, model, latent, state, work, workspace, sweeps, draws)
    atoms, heights = draws.atoms_in_use()
    # The kernel divides by multiplying with a reciprocal, which can leave a sole weight off 1.
    weights = draws.weights / draws.weights.sum(axis=1, keepdims=True)
    return draws._replace(atoms=atoms, heights=heights, weights=weights)


@kernel(entry=True, allocates=True)
def _sample(
    rng: np.random.Generator,
    data: AtomData,
    moves: AtomMoves,
    model: Regression,
    latent: Latent | None,
    state: AtomState,
    work: Work,
    workspace: _Workspace,
    sweeps: int,
    draws: AtomState,
) -> None:
    """Run the chain, and copy its state into `draws` after every `sweeps` sweeps."""
    for d in range(len(draws.sigmas)):
        for _ in range(sweeps * moves.iterations):
            _iterate(rng, data, moves, model, latent, state, work, workspace)
        assign(draws.n_active[d], state.n_active)
        assign(draws.sigmas[d], state.sigmas)
        assign(draws.weights[d], state.weights)
        assign(draws.log_scale[d], state.log_scale)
        assign(draws.decay[d], state.decay)
        assign(draws.shapes[d], state.shapes)
        for r in range(state.sigmas.size):
            assign(draws.atoms[d, r], state.atoms[r])
            assign(draws.heights[d, r], state.heights[r])
            assign(draws.fixed[d, r], state.fixed[r])
            assign(draws.gate[d, r], state.gate[r])


@kernel()
def _iterate(
    rng: np.random.Generator,
    data: AtomData,
    moves: AtomMoves,
    model: Regression,
    latent: Latent | None,
    state: AtomState,
    work: Work,
    workspace: _Workspace,
) -> None:
    """Run one iteration, in the order that the module's docstring gives."""
    resid, odds, effects, labels = workspace
    C, S = workspace.odds.shape
    if latent is not None:
        _set_residuals(data, model, state, model.y, resid)
        if latent.responses.repeated and C > 1:
            densities_given_effects(latent, state, resid, odds)
            _draw_labels(rng, model, state, odds, labels)
        label_log_densities(rng, latent, state, resid, labels, odds, effects)
        if C > 1:
            _draw_labels(rng, model, state, odds, labels)
        augment(rng, latent, model.y, state, resid, labels, effects, work)
    elif C > 1:
        _set_residuals(data, model, state, model.y, odds)
        for r in range(C):
            log_sigma = math.log(state.sigmas[r])
            for i in range(S):
                odds[r, i] = -log_sigma - odds[r, i] * odds[r, i] / 2
        _draw_labels(rng, model, state, odds, labels)
    set_variances(data, state, work)
    total = 0.0
    for r in range(C):
        m = count = 0
        for s in range(S):
            if latent is None:
                work.members[m] = s
                m = count = m + (labels[s] == r)
            elif labels[s] == r:
                for j in range(latent.responses.starts[s], latent.responses.starts[s + 1]):
                    work.members[m] = j
                    m += 1
                count += 1
        update_component(rng, data, moves, model, state, work, r, m)
        state.weights[r] = rng.standard_gamma(model.weight_concentration + count)
        total += state.weights[r]
    for r in range(C):
        state.weights[r] /= total
    for p in range(state.decay.size):
        draw_scale(rng, data, state, p)
    if latent is not None and latent.responses.repeated:
        _set_residuals(data, model, state, work.y[0], resid)
        draw_effects(rng, latent, state, resid, labels, work.metric)


@kernel()
def set_variances(data: AtomData, state: AtomState, work: Work) -> None:
    """Set each group's prior mean of the local variances, from the state's b and a."""
    for g in range(data.size.size):
        p = data.predictor[g]
        log_scale = state.log_scale[p] - math.log(2) * state.decay[p] * data.level[g]
        work.variance[g] = 2 * math.exp(2 * log_scale)


@kernel()
def _set_residuals(
    data: AtomData, model: Regression, state: AtomState, y: np.ndarray, resid: np.ndarray
) -> None:
    """Set `resid` (C, n) to the residuals of `y` in each component, in units of its σ."""
    C, n = resid.shape
    for r in range(C):
        for i in range(n):
            resid[r, i] = y[i] / state.sigmas[r]
        for j in range(model.fixed.shape[0]):
            value = state.fixed[r, j]
            for i in range(n):
                resid[r, i] -= value * model.fixed[j, i]
        for j in range(state.n_active[r]):
            value = state.heights[r, j]
            atom = state.atoms[r, j]
            for i in range(n):
                resid[r, i] -= value * data.columns[atom, i]


@kernel()
def _draw_labels(
    rng: np.random.Generator,
    model: Regression,
    state: AtomState,
    odds: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Update any gate, and then draw `labels` (S,).

    `odds` (C, S) holds the subjects' log densities, and the log weights are added to it.
    """
    C, n = odds.shape
    if state.gate.size:
        draw_gate(rng, model.gate, state.gate, odds)
    else:
        for r in range(C):
            height = math.log(state.weights[r])
            for i in range(n):
                odds[r, i] += height
    for i in range(n):
        # Each component in turn takes the subject from those before it, by its share of their odds.
        label = 0
        so_far = odds[0, i]
        for r in range(1, C):
            ratio = math.exp(min(so_far - odds[r, i], 700.0))
            label = r if rng.random() * (1 + ratio) < 1 else label
            if r < C - 1:
                so_far = max(so_far, odds[r, i] + math.log1p(ratio))
        labels[i] = label


@kernel()
def draw_scale(rng: np.random.Generator, data: AtomData, state: AtomState, p: int) -> None:
    """Update predictor p's log b and a by Metropolis, with the local variances integrated out."""
    current, count = _log_density(data, state, p, state.log_scale[p], state.decay[p])
    step = 1.5 / math.sqrt(count + 1 / data.log_scale_sd**2)
    for _ in range(_SCALE_STEPS):
        log_scale = state.log_scale[p] + step * rng.standard_normal()
        decay = state.decay[p]
        if rng.random() < 0.7:
            decay += min(step, data.decay[1] - data.decay[0]) * 0.6 * rng.standard_normal()
        if data.decay[0] <= decay <= data.decay[1]:
            proposed = _log_density(data, state, p, log_scale, decay)[0]
            if rng.random() < math.exp(proposed - current):
                state.log_scale[p] = log_scale
                state.decay[p] = decay
                current = proposed


@kernel()
def _log_density(
    data: AtomData, state: AtomState, p: int, log_scale: float, decay: float
) -> tuple[float, int]:
    """Return the log conditional density of predictor p's log b and a, and its count of atoms.

    The density is known only up to a constant.
    """
    total = -0.5 * ((log_scale - data.log_scale[p]) / data.log_scale_sd) ** 2
    count = 0
    for r in range(state.sigmas.size):
        for j in range(state.n_active[r]):
            g = data.group[state.atoms[r, j]]
            if data.predictor[g] == p:
                own = log_scale - math.log(2) * decay * data.level[g]
                total -= own + abs(state.heights[r, j]) * math.exp(-own)
                count += 1
    return total, count
