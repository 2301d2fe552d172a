"""The flexible model in NumPyro. Importing this loads JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logsumexp, ndtr
from jax.scipy.stats import norm

from penalized._flexible import LEAST_RANGE
from penalized._flexible.model import (
    BEND,
    BINARY,
    COUNT,
    INDEX,
    LIGHTEST,
    LINEAR,
    MEAN,
    RANGE_PRIOR,
    SCALE,
    SD_PRIOR,
    SKEW,
    SLOPE,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
    ZERO,
    Nodes,
)
from wbfmr_bayes._models.paper import sample_heights
from wbfmr_bayes._models.structure import FlexibleModelData


def flexible_model(data: FlexibleModelData) -> None:
    """Define the best model in NumPyro, with each index a sum of a few atoms.

        heights ~ as in `dictionary_model`, for each block
        terms ~ Normal
        index of expert r = Σ over its blocks of unit × heights · atoms
        part of expert r = Σ over its terms of value × column × (1, the index, or a bend of it)
        mean += for each contrast between known groups, its code × heights · atoms
        level = a normal value for each of the row's clusters + an AR(1) series at its time
        y = mean + any level + any subject's intercept and slopes + scale × error, from an expert
            drawn by its weight; or a count with that log mean; or first, with a probability of its
            own, 0

    This defines the prior, and gives draws from it. `compare` samples the posterior with a compiled
    kernel of its own, which is calibrated against this. Experts are summed out.

    Parameters
    ----------
    data : FlexibleModelData
        The model's terms, priors and responses, as `Comparison.best_model_data` returns them.
    """
    blocks = sample_heights(data.atoms, len(data.units)) @ data.atoms.columns
    root = np.linalg.cholesky(np.linalg.inv(data.prior.precision))
    values = numpyro.sample("terms", dist.MultivariateNormal(data.prior.centre, scale_tril=root))
    parts = _add_up(data, blocks * data.units[:, None] * data.codes, values)
    means = parts[:, MEAN] + (_shared_level(data.nodes) if data.nodes else 0.0)
    log_scales = parts[:, SCALE]
    of_row = np.cumsum(data.observations.first) - 1
    if data.observations.starts.size:
        shape = [1 + parts.shape[1] - SLOPE, int(of_row[-1]) + 1]
        prior = dist.Normal().expand(shape).to_event(2)
        effects = numpyro.sample("subject_effect", prior)[:, of_row]
        shaped = _from_normal(effects[0], parts[:, SPREAD_TAIL], parts[:, SPREAD_SKEW])
        intercepts = jnp.exp(parts[:, SPREAD]) * shaped
        means += intercepts + (effects[1:] * parts[:, SLOPE:]).sum(axis=1)
        log_scales += parts[:, SPREAD_FAN] * intercepts
    parts = parts.at[:, MEAN].set(means).at[:, SCALE].set(log_scales)
    numpyro.sample("y", _FlexibleResponses(data, parts, of_row), obs=data.y)


def _shared_level(nodes: Nodes) -> jax.Array:
    """Draw the level (n,) that each row has from its clusters and its time."""
    sds = numpyro.sample("level_sd", dist.HalfNormal(SD_PRIOR).expand([len(nodes.labels)]))
    links = jnp.zeros(len(nodes.gaps))
    if nodes.levels.time is not None:
        prior = dist.TruncatedNormal(nodes.typical_log_range, RANGE_PRIOR, low=np.log(LEAST_RANGE))
        rate = jnp.exp(-numpyro.sample("level_log_range", prior))
        follows = np.isfinite(nodes.gaps)
        links = follows * jnp.exp(-rate * np.where(follows, nodes.gaps, 0))
    innovations = numpyro.sample("level_innovation", dist.Normal().expand([len(links)]))
    steps = sds[nodes.source] * jnp.sqrt(1 - links**2) * innovations

    def next_node(before: jax.Array, node: jax.Array) -> tuple[jax.Array, jax.Array]:
        value = node[0] * before + node[1]
        return value, value

    values = jax.lax.scan(next_node, jnp.zeros(()), jnp.column_stack([links, steps]))[1]
    return values[nodes.of_row].sum(axis=0)


def _add_up(data: FlexibleModelData, blocks: jax.Array, values: jax.Array) -> jax.Array:
    """Return each expert's parts (experts, parts, n), by summing the terms.

    `blocks` (B, n) are what the blocks add, and `values` are the other terms' values.
    """
    roles, knots, columns, log_exposures, _ = data.terms
    parts = jnp.zeros((data.n_experts, max(SPREAD_FAN, roles[:, 1].max()) + 1, columns.shape[1]))
    if log_exposures.size:
        parts = parts.at[:, SCALE].set(-log_exposures)
    for j, (expert, part, form, row) in enumerate(roles.tolist()):
        own = slice(None) if expert < 0 else slice(expert, expert + 1)
        added = blocks[j] if j < len(blocks) else values[j - len(blocks)] * columns[row]
        if form == LINEAR:
            added = added * parts[own, INDEX]
        elif form == BEND:
            added = added * _bend(parts[own, INDEX], *knots[j, :3])
        parts = parts.at[own, part].add(added)
    return parts


def _bend(s: jax.Array, low: float, middle: float, high: float) -> jax.Array:
    """Return at `s` a natural cubic spline that is 0 up to `low`, and has slope 1 from `high`."""

    def cubic(knot: float) -> jax.Array:
        return (jnp.maximum(s - knot, 0) ** 3 - jnp.maximum(s - high, 0) ** 3) / (high - knot)

    return (cubic(low) - cubic(middle)) / (3 * (middle - low))


def _stretch(x: jax.Array, t: jax.Array) -> jax.Array:
    """Return sinh(√t x) / √t if t is positive, and otherwise that function's inverse for −t."""
    root = jnp.sqrt(jnp.maximum(jnp.abs(t), 1e-16))
    return jnp.where(t > 0, jnp.sinh(jnp.clip(root * x, -300, 300)), jnp.arcsinh(root * x)) / root


def _from_normal(u: jax.Array, tail: jax.Array, skew: jax.Array) -> jax.Array:
    """Transform standard normal values `u` into errors with the given tails and skew."""
    return _stretch(jnp.sinh(jnp.arcsinh(u) + jnp.tanh(skew)), LIGHTEST * jnp.expm1(tail))


def _to_normal(x: jax.Array, tail: jax.Array, skew: jax.Array) -> jax.Array:
    """Transform errors `x` into standard normal values, which inverts `_from_normal`."""
    return jnp.sinh(jnp.arcsinh(_stretch(x, -LIGHTEST * jnp.expm1(tail))) - jnp.tanh(skew))


class _FlexibleResponses(dist.Distribution):
    """The joint distribution of all rows' standardised responses, with the experts summed out.

    Draws are neither rounded nor censored. An observed response counts as its cell, which is the
    interval in which it is known to lie.

    A draw that falls in a pile of zeros is NaN, since 0 may have no standardised value.
    """

    support = dist.constraints.real_vector

    def __init__(self, data: FlexibleModelData, parts: jax.Array, of_row: np.ndarray) -> None:
        self.data = data
        self.parts = parts
        self.of_row = of_row
        self.log_weights = jax.nn.log_softmax(parts[:, WEIGHT, data.observations.first], axis=0)
        super().__init__((), (len(of_row),))

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        assert key is not None
        assert not sample_shape
        for_experts, for_errors, for_zeros = jax.random.split(key, 3)
        experts = jax.random.categorical(for_experts, self.log_weights, axis=0)[self.of_row]
        own = self.parts[experts, :, jnp.arange(len(experts))].T
        if self.data.observations.family == BINARY:
            y = own[MEAN] + jax.random.logistic(for_errors, self.event_shape)
        elif self.data.observations.family == COUNT:
            y = self._counts(own).sample(for_errors) * jnp.exp(own[SCALE])
        else:
            normals = jax.random.normal(for_errors, self.event_shape)
            y = own[MEAN] + jnp.exp(own[SCALE]) * _from_normal(normals, own[TAIL], own[SKEW])
        if not self.data.observations.zeros.size:
            return y
        return jnp.where(jax.random.bernoulli(for_zeros, jax.nn.sigmoid(own[ZERO])), jnp.nan, y)

    def log_prob(self, value: jax.Array, intermediates: object = None) -> jax.Array:
        observations = self.data.observations
        odds = self.parts[:, ZERO]
        if is_count := observations.family == COUNT:
            counts = jnp.round(value * jnp.exp(-self.parts[:, SCALE]))
            logs = self._counts(self.parts.swapaxes(0, 1)).log_prob(counts)
        else:
            logs = self._in_cells(value)
        if observations.zeros.size:
            of_zeros = jnp.logaddexp(odds, logs) if is_count else odds
            logs = jnp.where(observations.zeros, of_zeros, logs) + jax.nn.log_sigmoid(-odds)
        totals = jax.ops.segment_sum(logs.T, self.of_row, self.log_weights.shape[1]).T
        return logsumexp(self.log_weights + totals, axis=0).sum()

    def _counts(self, parts: jax.Array) -> dist.Distribution:
        """Return the distribution of counts under `parts` (parts, ..., n)."""
        means = jnp.exp(jnp.minimum(parts[MEAN] - parts[SCALE], 40))
        if TAIL not in self.data.terms.roles[:, 1]:
            return dist.Poisson(means)
        return dist.NegativeBinomial2(means, 1 / jnp.maximum(parts[TAIL] ** 2, 1e-8))

    def _in_cells(self, value: jax.Array) -> jax.Array:
        """Return each row's log density in each expert, or the log probability of its cell."""
        parts = self.parts
        low, high = self.data.observations.cells
        is_binary = self.data.observations.family == BINARY

        def to_normal(y: jax.Array) -> jax.Array:
            errors = (y - parts[:, MEAN]) * jnp.exp(-parts[:, SCALE])
            return errors if is_binary else _to_normal(errors, parts[:, TAIL], parts[:, SKEW])

        def end(y: np.ndarray) -> jax.Array:
            is_finite = np.isfinite(y)
            return jnp.where(is_finite, to_normal(jnp.asarray(np.where(is_finite, y, 0.0))), y)

        u, slopes = jax.jvp(to_normal, (jnp.asarray(value),), (jnp.ones(len(low)),))
        cdf = jax.nn.sigmoid if is_binary else ndtr
        below = end(low)
        above = end(high)
        # A cell's probability is taken from the tail in which it does not cancel.
        masses = jnp.where(below > 0, cdf(-below) - cdf(-above), cdf(above) - cdf(below))
        masses = jnp.where(low == high, 1.0, masses)
        return jnp.where(low == high, norm.logpdf(u) + jnp.log(slopes), jnp.log(masses))
