"""What follows from a posterior's functions and scalars, so that a saved file need not hold it."""

import numpy as np

from penalized._data import Sample
from penalized._paper.model import Design, MixtureParameters
from penalized._types import Arrays
from wbfmr_bayes._models.atoms import Dictionary

# The bits that a draw keeps after its first: six digits, which is far finer than Monte Carlo error
# even where a function's terms cancel. The zeros that follow take no room in a file.
_BITS = 20
# Draws are worked through this many at a time, which bounds the memory that they take.
BATCH = 250


def from_atoms(
    dictionary: Dictionary, atoms: np.ndarray, heights: np.ndarray, dtype: type
) -> tuple[np.ndarray, Arrays]:
    """Return the predictors' columns (draws, C, p) and the functions that sums of atoms make.

    `atoms` and `heights` are (draws, C, slots), on the design's scale.
    """
    design = dictionary.design
    count, C, slots = atoms.shape
    flat = (np.array(v, order="C").reshape(count * C, slots) for v in (atoms, heights))
    working = dictionary.functions(*flat)
    # The EM's basis is complete, so in its columns every function is exact.
    coef = np.hstack([block.basis.forward(working[k]) for k, block in design.blocks.items()])
    # Straight from the atoms, so that zeros stay zero.
    functions: Arrays = {k: design.from_working(k, v).astype(dtype) for k, v in working.items()}
    shaped = {k: values.reshape(count, C, *values.shape[1:]) for k, values in functions.items()}
    return coef.reshape(count, C, -1), shaped


def settle(design: Design, coef: np.ndarray, functions: Arrays) -> tuple[np.ndarray, Arrays]:
    """Return draws of the coefficients (chain, draw, C, p) and functions, as a file restores them.

    The functions are rounded. If they determine the coefficients, those are recomputed from them,
    so that a file need not hold both. Otherwise the coefficients are rounded too.
    """
    functions = {name: _rounded(values) for name, values in functions.items()}
    first = design.coefficients({name: values[0, 0] for name, values in functions.items()})
    known = coef[0, 0, :, : first.shape[-1]]
    if known.all() and np.allclose(first, known, 0, 1e-5 * np.abs(known).max()):
        return coefficients(design, functions, coef[..., design.covariate_span]), functions
    return _rounded(coef), functions


def coefficients(design: Design, functions: Arrays, covariates: np.ndarray) -> np.ndarray:
    """Return the coefficients (chain, draw, C, p) that draws of the `functions` imply.

    `covariates` (chain, draw, C, q) holds the covariates' coefficients, which are appended.
    """
    flat = {name: values.reshape(-1, *values.shape[3:]) for name, values in functions.items()}
    coef = design.coefficients(flat).reshape(*covariates.shape[:3], -1)
    return np.concatenate([coef, covariates], axis=-1) if covariates.size else coef


def in_batches(draws: MixtureParameters) -> list[MixtureParameters]:
    """Return each chain's `draws` in turn, `BATCH` at a time."""
    n_chains, n_draws = draws.weights.shape[:2]
    return [draws[c][at : at + BATCH] for c in range(n_chains) for at in range(0, n_draws, BATCH)]


def log_likelihood(design: Design, draws: MixtureParameters, sample: Sample) -> np.ndarray:
    """Return the log-likelihood (chain, draw, subject), in the response's units."""
    rows = design.rows(sample)
    logs = np.concatenate([design.model.log_likelihood(batch, rows) for batch in in_batches(draws)])
    jacobian = sample.subjects.total(design.log_jacobian(sample))
    return logs.reshape(*draws.weights.shape[:2], -1) + jacobian


def replicates(design: Design, draws: MixtureParameters, sample: Sample, seed: int) -> np.ndarray:
    """Return posterior predictive responses (chain, draw, row), in the response's units."""
    rng = np.random.default_rng(seed)
    rows = design.rows(sample)
    rows = rows._replace(Z=rows.Z.astype(draws.coef.dtype, copy=False))
    chains = [design.model.simulate(draws[c], rows, rng) for c in range(len(draws.weights))]
    return design.in_units(np.stack(chains))


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return `values` rounded to `_BITS` bits of mantissa."""
    dropped = np.finfo(values.dtype).nmant - _BITS
    bits = np.ascontiguousarray(values).view(f"u{values.itemsize}") + (1 << (dropped - 1))
    bits >>= dropped
    bits <<= dropped
    return bits.view(values.dtype)
