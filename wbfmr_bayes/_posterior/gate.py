"""A gate's prior, and the conversion of its sampled coefficients to the EM's columns."""

from dataclasses import replace

import numpy as np

from penalized._internal import GATE_SCALE, Design, MixtureParameters, Rows
from wbfmr_bayes._dictionary.problem import GateData

# The prior sd of the first principal component, if the EM left it out. Wider priors on so many
# columns would inflate the covariates' log odds.
_OTHER_MODES = 1.0
NO_GATE = GateData(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), np.empty(0, np.int64))


def gate_data(design: Design, parameters: MixtureParameters, rows: Rows) -> GateData | None:
    """Return the gate's columns and their prior, or None if the weights are constant.

    The columns that the EM chose have its ridge as their prior. If any of them came from the
    curves, every other principal component is added, with a prior sd in proportion to its spread,
    as white noise in the gate's function would give. A band from the EM's few columns alone would
    be far too narrow.
    """
    if not (gate := design.gate):
        return None
    scale = replace(gate, ridge_scale=GATE_SCALE).logit.scales
    if gate.uses_curves:
        modes = scale[gate.index + 1 :]
        modes[:] = np.maximum(modes, _OTHER_MODES * gate.spreads[1:] / gate.spreads[1])
    places, weights = np.flatnonzero(scale), design.model.weights(parameters, rows)
    G, scale = np.array(rows.G[:, places], order="C"), scale[places]
    information = G.T * (2 * weights * (1 - weights)).mean(axis=1) @ G + np.diag(scale**-2)
    return GateData(G, scale, np.linalg.cholesky(np.linalg.inv(information)), places)


def with_gate(
    draws: MixtureParameters, sampled: np.ndarray, gate: GateData, design: Design, rows: Rows
) -> MixtureParameters:
    """Return `draws` with the `sampled` gate in the EM's columns, and the mean weights it gives."""
    full = np.zeros((*sampled.shape[:-1], rows.G.shape[1]))
    full[..., gate.places] = sampled
    draws = replace(draws, gate=full)
    return replace(draws, weights=design.model.weights(draws, rows).mean(axis=-2))
