"""A regression's matrix, laid out for the product X D X', which on images is most of a sweep.

Single precision is over twice as fast. It serves for all but the first, coarsest columns, as long
as its error is negligible beside the identity that the product is added to.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

# This many columns stay in double precision. So do all, if the product takes few operations.
_COARSE = 128
_FEWEST_OPERATIONS = 2e7
# While the product's diagonal is below this, single precision errs by under 1e-4 in any entry.
_SINGLE_LIMIT = 200.0


class RegressionMatrix(NamedTuple):
    """A regression's matrix, with a single-precision copy of its fine columns if it is large."""

    X: jax.Array  # (n, m)
    fine: tuple[jax.Array, jax.Array] | None = None  # two sets of rows, in single precision

    @classmethod
    def of(cls, X: jax.Array) -> "RegressionMatrix":
        """Return the layout of `X` (n, m)."""
        n, m = X.shape
        if m < 4 * _COARSE or n * n * m < _FEWEST_OPERATIONS:
            return cls(X)
        fine = X[:, _COARSE:].astype(jnp.float32)
        return cls(X, (fine[: n // 2], fine[n // 2 :]))

    def cross_products(self, D: jax.Array) -> jax.Array:
        """Return (X * D) X', as (n, n), for prior variances `D` of shape (1, m) or (n, m).

        If each row has its own variances, only the entries between rows with equal variances are
        valid.
        """
        X = self.X
        if self.fine is None:
            return (X * D) @ X.T
        upper, lower = self.fine
        variances = D[:, _COARSE:].astype(jnp.float32)
        above, below = (variances,) * 2 if len(D) == 1 else jnp.split(variances, [len(upper)])
        corner = (lower * below) @ upper.T
        rough = jnp.block(
            [[(upper * above) @ upper.T, corner.T], [corner, (lower * below) @ lower.T]]
        )
        coarse = X[:, :_COARSE]
        return lax.cond(
            jnp.diagonal(rough).max() < _SINGLE_LIMIT,
            lambda: (coarse * D[:, :_COARSE]) @ coarse.T + rough,
            lambda: (X * D) @ X.T,
        )
