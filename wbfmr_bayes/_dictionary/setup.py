"""The prior's numbers, the kernel's moves and a chain's start, from a dictionary and an EM fit."""

import numpy as np

from penalized._internal import Arrays, Design, MixtureParameters
from wbfmr_bayes._dictionary.atoms import Dictionary
from wbfmr_bayes._dictionary.problem import AtomData, GateData, Moves, State

# A component's prior mean number of atoms of one predictor is `_FEW`, by the number of axes, if its
# function cancels little. It rises to `_MANY` if the function cancels far more than `_CANCELLING`.
_FEW, _MANY, _CANCELLING = {1: 4.5, 2: 12.0, 3: 18.0}, 76.0, 100.0
_GAMMA_RATE = 0.5
# Wavelets start less likely than other shapes, since few functions oscillate; the data can undo it.
_WAVELET_FAVOUR = 0.25
# The level at which the heights have scale b, whatever their decay.
_PIVOT = 2
_LOG_SCALE_SD, _DECAY = 1.5, (-0.5, 1.0)
# A proposal keeps an atom's group, takes one at most a level away, or takes any of its predictor's,
# with these probabilities.
_JUMPS = (0.4, 0.45, 0.15)
_ITERATIONS = 4


def expected_atoms(design: Design, functions: Arrays, signals: Arrays) -> np.ndarray:
    """Return the prior mean number of atoms in a function, for each predictor, as (P,).

    It is small, unless `functions` work by cancelling the curves' main modes, as on spectra.

    Cancelling ten modes takes ten free heights. A handful of atoms can do it only in rare, exact
    combinations, each a separate mode of the posterior; many can do it in any. `functions` and the
    standardised `signals` are rows, by predictor and in one orthonormal basis.
    """
    counts = []
    for name, block in design.blocks.items():
        coef, Z = (rows[name].reshape(len(rows[name]), -1) for rows in (functions, signals))
        few = _FEW[len(block.domain.shape)]
        # The columns' variances sum to 1, so this is 1 for a function along a sole mode.
        squared = np.sum(coef**2) / (np.var(Z @ coef.T, axis=0).sum() + 1e-300)
        counts.append(few + (_MANY - few) * squared**2 / (squared**2 + _CANCELLING**4))
    return np.array(counts)


def atom_data(
    dictionary: Dictionary, columns: np.ndarray, sigma: float, expected: np.ndarray
) -> AtomData:
    """Return the dictionary's columns together with the numbers of its prior.

    `sigma` is the EM's smallest σ, on the standardised scale, and `expected` (P,) is each
    predictor's prior mean number of atoms.
    """
    groups, offsets = dictionary.groups, dictionary.offsets
    predictor, size = np.array([(group.predictor, group.size) for group in groups]).T.copy()
    level = np.array([group.level - _PIVOT for group in groups], float)
    favour = np.array([_WAVELET_FAVOUR if "wavelet" in group.shapes else 1 for group in groups])
    log_scale = []
    for p in range(predictor[-1] + 1):
        # b is centred on the height at which a box of the pivot's level explains half of y's sd.
        g = min(np.flatnonzero(predictor == p), key=lambda g: abs(level[g]))
        spread = np.sqrt(np.mean(columns[offsets[g] : offsets[g + 1]] ** 2))
        log_scale.append(np.log(0.5 / (spread * sigma)))
    return AtomData(
        columns=columns,
        group=np.repeat(np.arange(len(groups)), size),
        predictor=predictor,
        level=level,
        size=size,
        concentration=favour * (expected * _GAMMA_RATE / np.bincount(predictor, favour))[predictor],
        emptiness=_GAMMA_RATE * size,
        log_scale=np.array(log_scale),
        log_scale_sd=_LOG_SCALE_SD,
        decay=np.array(_DECAY),
    )


def count_visits(data: AtomData, n_wavelets: int) -> int:
    """Return the number of visits to a component's atoms in one iteration.

    That is about half the atoms that a function is likely to have, judging by the prior and by the
    `n_wavelets` that a lasso gave it.
    """
    likely = max(_prior_mean(data), n_wavelets)
    return int(max(4, min(likely, _MANY) / 2))


def moves_for(dictionary: Dictionary, visits: int) -> Moves:
    """Return the proposals' settings for `dictionary`, with `visits` visits in an iteration."""
    groups = dictionary.groups
    predictor, level, stride, width = np.array(
        [(group.predictor, group.level, group.stride, group.width) for group in groups]
    ).T.copy()
    together = predictor[:, None] == predictor
    options = (np.eye(len(groups)), together & (np.abs(level[:, None] - level) <= 1), together)
    jump = sum(
        share * o / o.sum(axis=1, keepdims=True) for share, o in zip(_JUMPS, options, strict=True)
    )
    counts = np.array([(1,) * (3 - len(group.counts)) + group.counts for group in groups])
    return Moves(
        dictionary.offsets[:-1], counts, stride, width, np.asarray(jump), visits, _ITERATIONS, False
    )


def empty_state(data: AtomData, C: int) -> State:
    """Return a state of C components with no atoms, no fixed coefficients and a σ of 1."""
    slots = 128 + 2 * int(_prior_mean(data))
    return State(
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


def state_at(
    parameters: MixtureParameters,
    Z: np.ndarray,
    data: AtomData,
    gate: GateData,
    effects: np.ndarray,
) -> State:
    """Return a state whose atoms give about the same fitted values as `parameters`.

    `Z` (n, p) holds the wavelet coefficients without the covariates, and `effects` (S,) the
    standardised random intercepts.
    """
    (C, _), p = parameters.coef.shape, Z.shape[1]
    scaled = parameters.coef / parameters.sigmas[:, None]
    state = empty_state(data, C)._replace(
        fixed=np.column_stack([parameters.intercepts / parameters.sigmas, scaled[:, p:]]),
        sigmas=parameters.sigmas.copy(),
        weights=parameters.weights.copy(),
        gate=np.array(parameters.gate[:, gate.places], order="C"),
        shapes=parameters.shapes.copy(),
        effects=effects.copy(),
    )
    slots = state.atoms.shape[1]
    for r, coef in enumerate(scaled[:, :p]):
        atoms, heights = _matching_pursuit(
            data.columns, Z @ coef, min(2 * int(np.count_nonzero(coef)), slots // 2)
        )
        state.n_active[r] = len(atoms)
        state.atoms[r, : len(atoms)], state.heights[r, : len(atoms)] = atoms, heights
    return state


def _prior_mean(data: AtomData) -> float:
    """Return a component's approximate prior mean number of atoms, over all predictors."""
    return float(data.concentration.sum() / _GAMMA_RATE)


def _matching_pursuit(
    columns: np.ndarray, target: np.ndarray, most: int
) -> tuple[list[int], np.ndarray]:
    """Return up to `most` atoms that approximate `target` (n,), and their least-squares heights.

    Each step adds the atom that most reduces the residual, until that is well within the noise.
    """
    squares = np.einsum("ki,ki->k", columns, columns)
    floor, left, products = 1e-10 * squares + 1e-16 * squares.max(), target, columns @ target
    atoms: list[int] = []
    basis = np.empty((0, len(target)))
    while len(atoms) < most and np.mean(left**2) > 0.05 and (squares > floor).any():
        atoms.append(int(np.argmax((squares > floor) * products**2 / np.maximum(squares, floor))))
        new = columns[atoms[-1]] - (basis @ columns[atoms[-1]]) @ basis
        new /= np.linalg.norm(new)
        basis, along, taken = np.vstack([basis, new]), columns @ new, new @ left
        left, squares, products = left - taken * new, squares - along**2, products - taken * along
    return atoms, np.linalg.lstsq(columns[atoms].T, target)[0]
