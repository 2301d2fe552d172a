"""The gate's move in the Gibbs kernel: Hamiltonian Monte Carlo, with the labels summed out."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp

from wbfmr_bayes._models.gate_data import GateData
from wbfmr_bayes._samplers.common.steps import LEAPFROG_STEPS, STEP_SIZES
from wbfmr_bayes._samplers.gibbs.noise import Noise

# A sweep is slow beside a move, and is the unit in which chains are kept, so it makes several.
_MOVES = 4


def count_uniforms(coefficients: jax.Array) -> int:
    """Return the number of uniforms that `draw_gate` uses for `coefficients` (C, g)."""
    C, g = coefficients.shape
    return g + _MOVES * (C * g + 2)


def draw_gate(noise: Noise, gate: GateData, theta: jax.Array, densities: jax.Array) -> jax.Array:
    """Return the gate's updated coefficients (C, g), given the subjects' log densities (n, C)."""

    @jax.value_and_grad
    def log_density(theta: jax.Array) -> jax.Array:
        joint = jax.nn.log_softmax(gate.columns @ theta.T) + densities
        return logsumexp(joint, axis=1).sum() - jnp.sum((theta / gate.scale) ** 2) / 2

    def move(theta: jax.Array, drawn: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        momentum, quantile, uniform = drawn
        length = STEP_SIZES[0] * (STEP_SIZES[1] / STEP_SIZES[0]) ** quantile

        def leapfrog(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            trial, momentum, _density, force = state
            momentum += length / 2 * force @ gate.step
            trial += length * momentum @ gate.step.T
            density, force = log_density(trial)
            return trial, momentum + length / 2 * force @ gate.step, density, force

        start = (theta, momentum, *log_density(theta))
        trial, last, density, _ = lax.fori_loop(0, LEAPFROG_STEPS, leapfrog, start)
        gain = density - start[2] - jnp.sum(last**2 - momentum**2) / 2
        return jnp.where(jnp.log(uniform) < gain, trial, theta), None

    C, g = theta.shape
    # The data see only differences between components, so their mean has its prior.
    theta += gate.scale * noise.normal(g) / jnp.sqrt(C) - theta.mean(axis=0)
    drawn = (noise.normal(_MOVES, C, g), noise.uniform(_MOVES), noise.uniform(_MOVES))
    return lax.scan(move, theta, drawn)[0]
