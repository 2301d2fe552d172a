"""A gate's prior, and the conversion of its sampled coefficients to the EM's columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penalized._paper.model import GATE_SCALE, Design, MixtureParameters, Rows

# The prior sd of the first principal component, if the EM left it out. Wider priors on so many
# columns would inflate the covariates' log odds.
_OTHER_MODES = 1.0


class GateData(NamedTuple):
    """A multinomial-logit gate, in any of the models.

    Attributes
    ----------
    columns : (n, g) ones, then covariates and integrals of the curves, each with variance 1
    scale : (g,) the sd of each component's normal prior
    step : (g, g) a guess at the root of the posterior covariance, which only affects mixing
    places : (g,) where the columns stand among the EM's
    """

    columns: np.ndarray
    scale: np.ndarray
    step: np.ndarray
    places: np.ndarray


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
    places = np.flatnonzero(scale)
    weights = design.model.weights(parameters, rows)
    G = np.array(rows.G[:, places], order="C")
    scale = scale[places]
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
