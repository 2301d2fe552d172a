"""A sweep's random numbers, all made from one block of uniforms.

Each call of `jax.random` is compiled separately, and a sweep needs a dozen. So it makes one call
and transforms the result. One call of `jax.random.gamma` takes 1.03 s to compile, against 0.45 s
for `Noise.gamma` with its uniforms, as measured by benchmarks/own_code.py.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv

_GAMMA_ATTEMPTS = 10
UNIFORMS_PER_GAMMA = 2 * _GAMMA_ATTEMPTS + 1


class Noise:
    """A store of `count` uniforms, each used once. Asking for more fails when a sweep is traced."""

    def __init__(self, key: jax.Array, count: int) -> None:
        self._unused = jax.random.uniform(key, (count,), minval=1e-16)

    def uniform(self, *shape: int) -> jax.Array:
        count = math.prod(shape)
        values = self._unused[:count]
        self._unused = self._unused[count:]
        return values.reshape(shape)

    def normal(self, *shape: int) -> jax.Array:
        return math.sqrt(2) * erfinv(2 * self.uniform(*shape) - 1)

    def gumbel(self, *shape: int) -> jax.Array:
        return -jnp.log(-jnp.log(self.uniform(*shape)))

    def choose(self, scores: jax.Array) -> jax.Array:
        """Draw an index along the first axis, with probability proportional to exp(scores)."""
        return jnp.argmax(scores + self.gumbel(*scores.shape), axis=0)

    def gamma(self, shape: jax.Array) -> jax.Array:
        """Draw gamma variables with the shape parameters `shape` and rate 1.

        Each is a Gamma(shape + 1) variable, by Marsaglia and Tsang (2000), times U^(1 / shape).

        Each attempt succeeds with probability over 0.95, so all ten fail less than once in 1e13.
        """
        attempts = (_GAMMA_ATTEMPTS, *shape.shape)
        d = shape + 2 / 3
        x = self.normal(*attempts)
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        accepted = jnp.log(self.uniform(*attempts)) < x**2 / 2 + d - d * v + d * jnp.log(v)
        first = jnp.take_along_axis(v, jnp.argmax(accepted, axis=0)[None], axis=0)[0]
        return d * first * self.uniform(*shape.shape) ** (1 / shape)
