"""The prior of a sum of atoms, with its numbers set from a dictionary and a fit."""

from typing import NamedTuple

import numpy as np

from penalized._paper.model import Design
from penalized._types import Arrays
from wbfmr_bayes._models.atoms import Dictionary

# A component's prior mean number of atoms of one predictor is `_FEW`, by the number of axes, if its
# function cancels little. It rises to `MANY_ATOMS` if the function cancels far more than
# `_CANCELLING`; `expected_atoms` says why.
_FEW = {1: 4.5, 2: 12.0, 3: 18.0}
MANY_ATOMS = 76.0
_CANCELLING = 100.0
_GAMMA_RATE = 0.5
# Wavelets start less likely than other shapes, since few functions oscillate; the data can undo it.
_WAVELET_FAVOUR = 0.25
# The level at which the heights have scale b, whatever their decay.
_PIVOT = 2
_LOG_SCALE_SD = 1.5
_DECAY = (-0.5, 1.0)


class AtomData(NamedTuple):
    """What `dictionary_model` needs beside the rest of `ModelData`: K atoms in G groups.

    Attributes
    ----------
    columns : (K, n) each atom's integral against each subject
    group : (K,) an atom's group; a group is one shape at one level of one predictor
    predictor : (G,) which of P predictors a group belongs to
    level : (G,) counted from the level of `log_scale`
    size : (G,) the number of atoms
    concentration, emptiness : (G,) the Beta prior of a group's share of atoms that are used
    log_scale : (P,) the prior mean of log b
    log_scale_sd : its standard deviation
    decay : (low, high) the range of a
    """

    columns: np.ndarray
    group: np.ndarray
    predictor: np.ndarray
    level: np.ndarray
    size: np.ndarray
    concentration: np.ndarray
    emptiness: np.ndarray
    log_scale: np.ndarray
    log_scale_sd: float
    decay: np.ndarray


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
        counts.append(few + (MANY_ATOMS - few) * squared**2 / (squared**2 + _CANCELLING**4))
    return np.array(counts)


def atom_data(
    dictionary: Dictionary, columns: np.ndarray, sigma: float, expected: np.ndarray
) -> AtomData:
    """Return the dictionary's columns together with the numbers of its prior.

    `sigma` is the EM's smallest σ, on the standardised scale, and `expected` (P,) is each
    predictor's prior mean number of atoms.
    """
    groups = dictionary.groups
    offsets = dictionary.offsets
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


def prior_mean_atoms(data: AtomData) -> float:
    """Return a component's approximate prior mean number of atoms, over all predictors."""
    return float(data.concentration.sum() / _GAMMA_RATE)
