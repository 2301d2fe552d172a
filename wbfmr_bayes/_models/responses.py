"""The distribution of all the responses, under any model but the paper's."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr, logsumexp

from wbfmr_bayes._models.priors import ModelData

Sites: TypeAlias = dict[str, jax.Array]


class Components(NamedTuple):
    """What a row's response depends on, in each component."""

    means: jax.Array  # (n, C) over σ, without the random intercept
    sigma: jax.Array  # (C,)
    ratio: jax.Array  # (C,) the random intercept's sd, over σ
    df: jax.Array | None

    @classmethod
    def of(cls, data: ModelData, z: Mapping[str, jax.Array], phi: jax.Array) -> "Components":
        """Return the components that the sites `z` and the coefficients `phi` (C, p) define."""
        ones = jnp.ones(len(phi))
        df = 1 + z["excess_df"] if "excess_df" in z else None
        means = data.U @ z["fixed"].T + data.Z @ phi.T
        return cls(means, jnp.sqrt(z.get("variance", ones)), z.get("subject_ratio", 0 * ones), df)


def by_subject(data: ModelData, values: jax.Array) -> jax.Array:
    """Return the sums of `values` (n, ...) over each subject's rows, as (S, ...)."""
    if data.subjects is None:
        return values
    return jax.ops.segment_sum(values, data.subjects.of_row, data.n_subjects, True)


def by_row(data: ModelData, values: jax.Array) -> jax.Array:
    """Return `values` (S, ...) repeated for each of a subject's rows, as (n, ...)."""
    return values if data.subjects is None else values[data.subjects.of_row]


def cuts(data: ModelData, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return each response as a value and a side: 0 if exact, 1 if at least that, −1 if at most."""
    if data.threshold is not None:
        return jnp.zeros(y.shape), 2.0 * y - 1
    if data.limits is None:
        return y, jnp.zeros(y.shape)
    return y, 1.0 * (y >= data.limits[1]) - (y <= data.limits[0])


def row_densities(data: ModelData, y: jax.Array, now: Components, effects: jax.Array) -> jax.Array:
    """Return each row's log density in each component (n, C), or log probability if censored.

    `effects` are the standardised random intercepts, (S, C) or (S, 1).
    """
    value, side = (column[:, None] for column in cuts(data, y))
    x = value / now.sigma - now.means - now.ratio * by_row(data, effects)
    if data.threshold is not None:
        return jax.nn.log_sigmoid(-side * x)
    exact = (dist.Normal() if now.df is None else dist.StudentT(now.df)).log_prob(x)
    exact -= jnp.log(now.sigma)
    return exact if data.limits is None else jnp.where(side == 0, exact, log_ndtr(-side * x))


class PaperResponses(dist.Distribution):
    """Every row's response, with each subject's label summed out."""

    support = dist.constraints.real_vector

    def __init__(
        self, data: ModelData, weight: jax.Array, components: Components, effects: jax.Array
    ) -> None:
        """Take `weight` of shape (C,) or (S, C), and standardised intercepts `effects` (S,)."""
        self.data = data
        self.weight = weight
        self.components = components
        self.effects = effects[:, None]
        super().__init__(event_shape=(len(data.U),))

    def log_prob(self, value: jax.Array) -> jax.Array:
        rows = row_densities(self.data, value, self.components, self.effects)
        return logsumexp(jnp.log(self.weight) + by_subject(self.data, rows), axis=1).sum()

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        data = self.data
        now = self.components
        label_key, error_key = jax.random.split(key)
        shape = (*sample_shape, data.n_subjects)
        labels = jax.random.categorical(label_key, jnp.log(self.weight), shape=shape)
        own = by_row(data, labels.T).T
        law = dist.Normal() if now.df is None else dist.StudentT(now.df)
        errors = (law if data.threshold is None else dist.Logistic()).sample(error_key, own.shape)
        means = now.means + now.ratio * by_row(data, self.effects)
        values = now.sigma[own] * (means[jnp.arange(len(means)), own] + errors)
        if data.threshold is not None:
            return 1.0 * (values > data.threshold)
        return values if data.limits is None else jnp.clip(values, *data.limits)
