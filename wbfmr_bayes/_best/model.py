"""The flexible model in NumPyro. Importing this loads JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logsumexp, ndtr
from jax.scipy.stats import norm

from penalized._internal import (
    BEND,
    BINARY,
    INDEX,
    LIGHTEST,
    LINEAR,
    MEAN,
    SCALE,
    SKEW,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
)
from wbfmr_bayes._best.problem import FlexibleModelData
from wbfmr_bayes._posterior.models import sample_heights


def flexible_model(data: FlexibleModelData) -> None:
    """The model that won the verdict, with each index a sum of a few atoms of Laplace heights.

        heights ~ as in `dictionary_model`, for each block
        terms ~ Normal
        index of piece r = Σ over its blocks of unit × heights · atoms
        part of piece r = Σ over its terms of value × column × (1, the index, or a bend of it)
        y = mean + any subject's intercept + scale × error, from a piece drawn by its weight

    This defines the prior, and gives draws from it. `compare` samples the posterior with a compiled
    kernel of its own, which is calibrated against this. Pieces are summed out.
    """
    blocks = sample_heights(data.atoms, len(data.units)) @ data.atoms.columns
    root = np.linalg.cholesky(np.linalg.inv(data.prior.precision))
    values = numpyro.sample("terms", dist.MultivariateNormal(data.prior.centre, scale_tril=root))
    parts = _add_up(data, blocks * data.units[:, None], values)
    means, log_scales = parts[:, MEAN], parts[:, SCALE]
    of_row = np.cumsum(data.observations.first) - 1
    if data.observations.starts.size:
        normal = dist.Normal().expand([int(of_row[-1]) + 1]).to_event(1)
        effects = numpyro.sample("subject_effect", normal)[of_row]
        shaped = _from_normal(effects, parts[:, SPREAD_TAIL], parts[:, SPREAD_SKEW])
        intercepts = jnp.exp(parts[:, SPREAD]) * shaped
        means, log_scales = means + intercepts, log_scales + parts[:, SPREAD_FAN] * intercepts
    parts = parts.at[:, MEAN].set(means).at[:, SCALE].set(log_scales)
    numpyro.sample("y", _Responses(data, parts, of_row), obs=data.y)


def _add_up(data: FlexibleModelData, blocks: jax.Array, values: jax.Array) -> jax.Array:
    """Return each piece's parts, (pieces, parts, n)."""
    roles, knots, columns = data.terms
    parts = jnp.zeros((data.n_pieces, SPREAD_FAN + 1, columns.shape[1]))
    for j, (piece, part, form, row) in enumerate(roles.tolist()):
        own = slice(None) if piece < 0 else slice(piece, piece + 1)
        added = blocks[j] if part == INDEX else values[j - len(blocks)] * columns[row]
        if form == LINEAR:
            added = added * parts[own, INDEX]
        elif form == BEND:
            added = added * _bend(parts[own, INDEX], *knots[j, :3])
        parts = parts.at[own, part].add(added)
    return parts


def _bend(s: jax.Array, low: float, middle: float, high: float) -> jax.Array:
    """A natural cubic spline that is 0 up to `low`, and has slope 1 from `high`."""

    def cubic(knot: float) -> jax.Array:
        return (jnp.maximum(s - knot, 0) ** 3 - jnp.maximum(s - high, 0) ** 3) / (high - knot)

    return (cubic(low) - cubic(middle)) / (3 * (middle - low))


def _stretch(x: jax.Array, t: jax.Array) -> jax.Array:
    """sinh(√t x) / √t for a positive t, and its inverse for −t."""
    root = jnp.sqrt(jnp.maximum(jnp.abs(t), 1e-16))
    return jnp.where(t > 0, jnp.sinh(jnp.clip(root * x, -300, 300)), jnp.arcsinh(root * x)) / root


def _from_normal(u: jax.Array, tail: jax.Array, skew: jax.Array) -> jax.Array:
    return _stretch(jnp.sinh(jnp.arcsinh(u) + jnp.tanh(skew)), LIGHTEST * jnp.expm1(tail))


def _to_normal(x: jax.Array, tail: jax.Array, skew: jax.Array) -> jax.Array:
    return jnp.sinh(jnp.arcsinh(_stretch(x, -LIGHTEST * jnp.expm1(tail))) - jnp.tanh(skew))


class _Responses(dist.Distribution):
    """All rows' standardised responses. A draw is exact; an observed one stands for its cell."""

    support = dist.constraints.real_vector

    def __init__(self, data: FlexibleModelData, parts: jax.Array, of_row: np.ndarray) -> None:
        self.data, self.parts, self.of_row = data, parts, of_row
        self.log_weights = jax.nn.log_softmax(parts[:, WEIGHT, data.observations.first], axis=0)
        super().__init__((), (len(of_row),))

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        assert key is not None and not sample_shape
        for_pieces, for_errors = jax.random.split(key)
        pieces = jax.random.categorical(for_pieces, self.log_weights, axis=0)[self.of_row]
        own = self.parts[pieces, :, jnp.arange(len(pieces))].T
        if self.data.observations.family == BINARY:
            return own[MEAN] + jax.random.logistic(for_errors, self.event_shape)
        errors = _from_normal(jax.random.normal(for_errors, self.event_shape), own[TAIL], own[SKEW])
        return own[MEAN] + jnp.exp(own[SCALE]) * errors

    def log_prob(self, value: jax.Array, intermediates: object = None) -> jax.Array:
        parts, (low, high) = self.parts, self.data.observations.cells
        is_binary = self.data.observations.family == BINARY

        def to_normal(y: jax.Array) -> jax.Array:
            errors = (y - parts[:, MEAN]) * jnp.exp(-parts[:, SCALE])
            return errors if is_binary else _to_normal(errors, parts[:, TAIL], parts[:, SKEW])

        def end(y: np.ndarray) -> jax.Array:
            is_finite = np.isfinite(y)
            return jnp.where(is_finite, to_normal(jnp.asarray(np.where(is_finite, y, 0.0))), y)

        u, slopes = jax.jvp(to_normal, (jnp.asarray(value),), (jnp.ones(len(low)),))
        cdf, below, above = jax.nn.sigmoid if is_binary else ndtr, end(low), end(high)
        # A cell's probability is taken from the tail in which it does not cancel.
        masses = jnp.where(below > 0, cdf(-below) - cdf(-above), cdf(above) - cdf(below))
        masses = jnp.where(low == high, 1.0, masses)
        logs = jnp.where(low == high, norm.logpdf(u) + jnp.log(slopes), jnp.log(masses))
        totals = jax.ops.segment_sum(logs.T, self.of_row, self.log_weights.shape[1]).T
        return logsumexp(self.log_weights + totals, axis=0).sum()
