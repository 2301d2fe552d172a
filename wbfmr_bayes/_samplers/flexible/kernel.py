"""The Markov kernel of the flexible model.

An iteration moves the terms' values and the heights by Hamiltonian Monte Carlo, draws each
subject's expert, and then moves each block's atoms.

The dictionary's moves need a normal linear model, so they run on a quadratic surrogate for the
log-likelihood. They are reversible with respect to the surrogate's posterior, and so serve as a
Metropolis–Hastings proposal. Accepting it by the ratio of the exact likelihood to the surrogate
leaves the exact posterior invariant.
"""

import math

import numpy as np

from penalized._compiled import assign, kernel
from penalized._flexible.model import Evaluation, Observations, Prior, TermArrays, evaluate
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._samplers.dictionary.active import Work, update_component
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Regression
from wbfmr_bayes._samplers.dictionary.sweep import draw_scale, set_variances
from wbfmr_bayes._samplers.flexible.hamiltonian import (
    acceptance_probability,
    add_atoms,
    hamiltonian_move,
)
from wbfmr_bayes._samplers.flexible.problem import Fisher, Scratch, Surrogate, Tuning
from wbfmr_bayes._samplers.flexible.surrogate import (
    draw_noisy_copy,
    expand,
    log_likelihood_ratio,
    record_misfit,
    set_regression,
)

# The number of proposals for a block's atoms that are made from one surrogate.
TRIES = 2
# An update of the heights' scale and decay is a short random walk, and costs far less than the rest
# of an iteration. This many make a nearly independent draw. With one, the two mix very slowly.
_SCALE_UPDATES = 12
# An auxiliary precision so small that the noisy copy does not restrain the block.
_NEGLIGIBLE_PRECISION = 1e-9


@kernel(entry=True, allocates=True)
def iterate(
    rng: np.random.Generator,
    terms: TermArrays,
    theta: np.ndarray,
    data: Observations,
    prior: Prior,
    at: Evaluation,
    atoms: AtomData,
    moves: AtomMoves,
    model: Regression,
    state: AtomState,
    work: Work,
    fisher: Fisher,
    tuning: Tuning,
    workspace: Scratch,
    surrogate: Surrogate,
    count: int,
    initialising: bool,
) -> None:
    """Run `count` iterations, which update `theta`, `state` and the blocks' columns in `terms`.

    On return, `at` holds the evaluation at the new state. If `initialising`, only the atoms, their
    heights and their prior's scale and decay move, and every proposal under the surrogate is
    accepted. That gives a chain its start. Each block then sees the others at their fitted values,
    since blocks that add to one index would otherwise make up for each other's missing atoms.
    """
    value = evaluate(terms, theta, data, at)
    set_variances(atoms, state, work)
    for _ in range(count):
        if not initialising:
            hamiltonian_move(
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
                workspace,
                value,
            )
            _draw_scales(rng, atoms, state, work)
            _draw_labels(rng, data.first, at.responsibilities, workspace)
        for b in range(state.sigmas.size):
            aux_precision = math.exp(tuning.log_steps[b] + rng.standard_normal())
            members = work.members
            if initialising:
                aux_precision = _NEGLIGIBLE_PRECISION
                for other in range(state.sigmas.size):
                    assign(terms.columns[other], tuning.reference[other])
                add_atoms(atoms.columns, state, b, terms)
            m = draw_noisy_copy(
                rng, terms, fisher, tuning, workspace, surrogate, members, b, aux_precision
            )
            expand(terms, theta, at, workspace, surrogate, members, b, m)
            set_regression(terms, fisher, workspace, surrogate, work, b, m)
            current = log_likelihood_ratio(
                terms, theta, at, fisher, workspace, surrogate, members, b, m
            )
            record_misfit(terms, theta, at, tuning, workspace, surrogate, members, b, m)
            for _ in range(TRIES):
                count_before = _save_block(terms.columns[b], state, work, workspace, b)
                update_component(rng, atoms, moves, model, state, work, b, m)
                add_atoms(atoms.columns, state, b, terms)
                proposed = log_likelihood_ratio(
                    terms, theta, at, fisher, workspace, surrogate, members, b, m
                )
                chance = acceptance_probability(proposed - current)
                tuning.accepted[b] += chance / TRIES
                if initialising or rng.random() < chance:
                    current = proposed
                else:
                    _restore_block(terms.columns[b], state, work, workspace, b, count_before)
        _draw_scales(rng, atoms, state, work)
        value = evaluate(terms, theta, data, at)


@kernel()
def _draw_scales(rng: np.random.Generator, atoms: AtomData, state: AtomState, work: Work) -> None:
    """Draw the scale and decay of the heights' prior, and set `work.variance` to match."""
    for p in range(state.decay.size):
        for _ in range(_SCALE_UPDATES):
            draw_scale(rng, atoms, state, p)
    set_variances(atoms, state, work)


@kernel()
def _draw_labels(
    rng: np.random.Generator, first: np.ndarray, responsibilities: np.ndarray, workspace: Scratch
) -> None:
    """Draw each subject's expert from `responsibilities` (experts, n) into the workspace.

    `first` (n,) marks each subject's first row.
    """
    label = 0
    C = len(responsibilities)
    for i in range(first.size * (C > 1)):
        if first[i]:
            label = 0
            left = rng.random() - responsibilities[0, i]
            while left > 0 and label < C - 1:
                label += 1
                left -= responsibilities[label, i]
        workspace.labels[i] = label
        for r in range(C):
            workspace.given_labels.shares[r, i] = r == label


@kernel()
def _save_block(
    values: np.ndarray, state: AtomState, work: Work, workspace: Scratch, b: int
) -> int:
    """Copy block b into `workspace`, and return its number of atoms."""
    assign(workspace.values, values)
    assign(workspace.atoms, state.atoms[b])
    assign(workspace.heights, state.heights[b])
    assign(workspace.used, work.used)
    return state.n_active[b]


@kernel()
def _restore_block(
    values: np.ndarray, state: AtomState, work: Work, workspace: Scratch, b: int, count: int
) -> None:
    """Undo a rejected proposal: restore the `count` atoms that `_save_block` saved."""
    assign(values, workspace.values)
    assign(state.atoms[b], workspace.atoms)
    assign(state.heights[b], workspace.heights)
    assign(work.used, workspace.used)
    state.n_active[b] = count
