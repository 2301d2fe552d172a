"""The gate: each subject's mixing weights, and their update in the M-step."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from penalized._compiled.arrays import assign, total
from penalized._compiled.kernels import kernel
from penalized._paper.model.parameters import MixtureParameters


@dataclass(frozen=True)
class ConstantGate:
    """The same weights for every subject. `solve_weights` and `step_weights` update them."""

    @property
    def ridge(self) -> np.ndarray:
        return np.empty(0)

    def log_weights(self, parameters: MixtureParameters, G: np.ndarray) -> np.ndarray:
        """Return the log weights of subjects with gate columns `G`, to broadcast to (..., n, C)."""
        return np.log(parameters.weights[..., None, :])

    def n_parameters(self, C: int) -> int:
        return C - 1


@dataclass(frozen=True, eq=False)
class LogitGate:
    """A multinomial logit on g columns, of which the first is ones. `solve_gate` updates it.

    Every component has coefficients, under one ridge, so that no label is special. Only their
    differences matter to the data.
    """

    scales: np.ndarray  # (g,) the ridge, as the sd of a normal prior; 0 leaves a column out
    n_learned: int = 0  # parameters that were fitted to the response in making the columns

    @property
    def ridge(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.scales**-2.0

    def log_weights(self, parameters: MixtureParameters, G: np.ndarray) -> np.ndarray:
        return log_softmax(G @ np.swapaxes(parameters.gate, -1, -2), axis=-1)

    def n_parameters(self, C: int) -> int:
        return (C - 1) * int(np.count_nonzero(self.scales)) + self.n_learned


@kernel()
def weighted_penalty(pi: np.ndarray, norms: np.ndarray, gamma: float) -> float:
    """Return Σᵣ πᵣ^γ × normᵣ."""
    penalty = 0.0
    for r in range(pi.size):
        penalty += (pi[r] if gamma == 1.0 else pi[r] ** gamma) * norms[r]
    return penalty


@kernel(allocates=True)
def solve_weights(
    pi: np.ndarray, resp: np.ndarray, norms: np.ndarray, lam: float, gamma: float
) -> None:
    """Update `pi` in place to minimise −Σ shareᵣ log πᵣ + λ Σ πᵣ^γ normᵣ on the simplex.

    The shares are the means of the responsibilities `resp` (C, n).

    For γ = 0 or 1 the penalty is linear in π, with slopes c, and πᵣ = shareᵣ / (μ + cᵣ). In
    between it is concave, and its tangent at the current π bounds it from above.
    """
    C, n = resp.shape
    shares = np.empty(C)
    slopes = np.empty(C)
    mu = -np.inf
    for r in range(C):
        shares[r] = total(resp[r]) / n
        slopes[r] = lam * gamma * norms[r] * (1.0 if gamma == 1 else pi[r] ** (gamma - 1))
        mu = max(mu, shares[r] - slopes[r])
    # Σ π is convex and falling in μ, and at least 1 here, so Newton's method cannot overshoot.
    for _ in range(100):
        mass = slope = 0.0
        for r in range(C):
            pi[r] = shares[r] / (mu + slopes[r])
            mass += pi[r]
            slope += pi[r] / (mu + slopes[r])
        if mass - 1 < 1e-13:
            break
        mu += (mass - 1) / slope
    for r in range(C):
        pi[r] /= mass


@kernel(allocates=True)
def step_weights(
    pi: np.ndarray, resp: np.ndarray, norms: np.ndarray, lam: float, gamma: float
) -> None:
    """Move `pi` in place towards the mean responsibilities.

    The step is the first of 1, 0.1, 0.01, … that does not raise the objective of `solve_weights`.
    """
    C, n = resp.shape
    shares = np.empty(C)
    trial = np.empty(C)
    current = lam * weighted_penalty(pi, norms, gamma)
    for r in range(C):
        shares[r] = total(resp[r]) / n
        current -= shares[r] * np.log(pi[r])
    step = 1.0
    while step > 1e-16:
        value = 0.0
        for r in range(C):
            trial[r] = (1 - step) * pi[r] + step * shares[r]
            value -= shares[r] * np.log(trial[r])
        if value + lam * weighted_penalty(trial, norms, gamma) <= current:
            assign(pi, trial)
            return
        step *= 0.1
