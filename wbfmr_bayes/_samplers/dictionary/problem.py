"""What the dictionary's kernel is given, and the state that it moves."""

from typing import NamedTuple

import numpy as np

from penalized._paper.model import Responses
from wbfmr_bayes._models.gate_data import GateData


class AtomMoves(NamedTuple):
    """The settings of the proposals for atoms. They affect only how fast the chains mix."""

    offset: np.ndarray  # (G,) a group's first atom
    counts: np.ndarray  # (G, 3) its centres along each axis
    stride: np.ndarray  # (G,)
    width: np.ndarray  # (G,)
    jump: np.ndarray  # (G, G) the probability of proposing one group from another
    visits: int  # the number of visits to a component's atoms in one iteration
    iterations: int  # the number of iterations in one sweep
    # Whether a visit makes one kind of move, at random, and not each in turn. The visits are then
    # reversible, as they must be to serve as a proposal.
    reversible: bool


class Regression(NamedTuple):
    """The data and priors of the mixture of regressions, apart from those of the atoms."""

    fixed: np.ndarray  # (1 + q, n) ones, then the covariates
    y: np.ndarray
    fixed_precision: float
    a0: float  # σ² is inverse gamma (a0, b0)
    b0: float
    weight_concentration: float
    gate: GateData  # with no columns for constant weights


class Latent(NamedTuple):
    """The further data and priors for t errors, limits, binary responses and visits.

    With these, `Regression.y` holds the values to which `Responses.side` refers.
    """

    responses: Responses
    df_prior: np.ndarray  # as in `ModelData`
    ratio_sd: float


class AtomState(NamedTuple):
    """A chain's state, which the kernel changes in place; or with a first axis, its draws."""

    n_active: np.ndarray  # (C,)
    atoms: np.ndarray  # (C, slots)
    heights: np.ndarray  # (C, slots) over σ
    fixed: np.ndarray  # (C, 1 + q) over σ
    sigmas: np.ndarray  # (C,)
    weights: np.ndarray  # (C,) not used with a gate
    log_scale: np.ndarray  # (P,) log b
    decay: np.ndarray  # (P,) a
    gate: np.ndarray  # (C, g)
    shapes: np.ndarray  # (C,) as in `MixtureParameters`
    effects: np.ndarray  # (S,) the random intercepts, over their sd; none in draws

    def in_use(self) -> np.ndarray:
        """Return whether each slot holds an atom."""
        return np.arange(self.atoms.shape[-1]) < self.n_active[..., None]

    def atoms_in_use(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms and their heights, with −1 and 0 in the empty slots."""
        in_use = self.in_use()
        return np.where(in_use, self.atoms, -1), np.where(in_use, self.heights, 0)
