"""The kernel's moves and a chain's start, from a dictionary and an EM fit."""

import numpy as np

from penalized._paper.model import MixtureParameters
from wbfmr_bayes._models.atom_prior import MANY_ATOMS, AtomData, prior_mean_atoms
from wbfmr_bayes._models.atoms import Dictionary, three_axes
from wbfmr_bayes._models.gate_data import NO_GATE
from wbfmr_bayes._models.priors import ModelData, inside_prior, likely_effects
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState

# A proposal keeps an atom's group, takes one at most a level away, or takes any of its predictor's,
# with these probabilities.
_JUMPS = (0.4, 0.45, 0.15)
_ITERATIONS = 4


def count_visits(data: AtomData, n_wavelets: int) -> int:
    """Return the number of visits to a component's atoms in one iteration.

    That is about half the atoms that a function is likely to have, judging by the prior and by the
    `n_wavelets` that a lasso gave it.
    """
    likely = max(prior_mean_atoms(data), n_wavelets)
    return int(max(4, min(likely, MANY_ATOMS) / 2))


def moves_for(dictionary: Dictionary, visits: int) -> AtomMoves:
    """Return the proposals' settings for `dictionary`, with `visits` visits in an iteration."""
    groups = dictionary.groups
    fields = [(group.predictor, group.level, group.stride, group.width) for group in groups]
    predictor, level, stride, width = np.array(fields).T.copy()
    together = predictor[:, None] == predictor
    options = (np.eye(len(groups)), together & (np.abs(level[:, None] - level) <= 1), together)
    jump = sum(
        share * o / o.sum(axis=1, keepdims=True) for share, o in zip(_JUMPS, options, strict=True)
    )
    counts = np.array([three_axes(group.counts) for group in groups])
    return AtomMoves(
        dictionary.offsets[:-1], counts, stride, width, np.asarray(jump), visits, _ITERATIONS, False
    )


def empty_state(data: AtomData, C: int) -> AtomState:
    """Return a state of C components with no atoms, no fixed coefficients and a σ of 1."""
    slots = 128 + 2 * int(prior_mean_atoms(data))
    return AtomState(
        np.zeros(C, np.int64),
        np.zeros((C, slots), np.int64),
        np.zeros((C, slots)),
        np.empty((C, 0)),
        np.ones(C),
        np.full(C, 1 / C),
        data.log_scale.copy(),
        np.full(len(data.log_scale), data.decay.mean()),
        np.empty((C, 0)),
        np.zeros(C),
        np.empty(0),
    )


def state_at(parameters: MixtureParameters, data: ModelData) -> AtomState:
    """Return a state whose atoms give about the same fitted values as `parameters`."""
    assert data.atoms is not None
    parameters = inside_prior(parameters, data)
    C, p = data.twin_rate.shape
    scaled = parameters.coef / parameters.sigmas[:, None]
    state = empty_state(data.atoms, C)._replace(
        fixed=np.column_stack([parameters.intercepts / parameters.sigmas, scaled[:, p:]]),
        sigmas=parameters.sigmas.copy(),
        weights=parameters.weights.copy(),
        gate=np.array(parameters.gate[:, (data.gate or NO_GATE).places], order="C"),
        shapes=parameters.shapes.copy(),
        effects=likely_effects(parameters, data),
    )
    slots = state.atoms.shape[1]
    for r, coef in enumerate(scaled[:, :p]):
        most = min(2 * int(np.count_nonzero(coef)), slots // 2)
        atoms, heights = _matching_pursuit(data.atoms.columns, np.asarray(data.Z) @ coef, most)
        state.n_active[r] = len(atoms)
        state.atoms[r, : len(atoms)] = atoms
        state.heights[r, : len(atoms)] = heights
    return state


def _matching_pursuit(
    columns: np.ndarray, target: np.ndarray, most: int
) -> tuple[list[int], np.ndarray]:
    """Return up to `most` atoms that approximate `target` (n,), and their least-squares heights.

    Each step adds the atom that most reduces the residual, until that is well within the noise.
    """
    squares = np.einsum("ki,ki->k", columns, columns)
    floor = 1e-10 * squares + 1e-16 * squares.max()
    left = target
    products = columns @ target
    atoms: list[int] = []
    basis = np.empty((0, len(target)))
    while len(atoms) < most and np.mean(left**2) > 0.05 and (squares > floor).any():
        atoms.append(int(np.argmax((squares > floor) * products**2 / np.maximum(squares, floor))))
        new = columns[atoms[-1]] - (basis @ columns[atoms[-1]]) @ basis
        new /= np.linalg.norm(new)
        basis = np.vstack([basis, new])
        along = columns @ new
        taken = new @ left
        left = left - taken * new
        squares = squares - along**2
        products = products - taken * along
    return atoms, np.linalg.lstsq(columns[atoms].T, target)[0]
