"""The Gibbs kernel's latent variables; `dictionary/latent.py` explains them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import ndtr, ndtri

from wbfmr_bayes._models.priors import ModelData
from wbfmr_bayes._models.responses import Components, Sites, by_row, by_subject, cuts, row_densities
from wbfmr_bayes._samplers.common.steps import GAMMA_TERMS, SHAPE_STEPS
from wbfmr_bayes._samplers.gibbs.noise import UNIFORMS_PER_GAMMA, Noise

_MOVES = 6


class Augmented(NamedTuple):
    """The latent variables given which each row's response is normal."""

    y: jax.Array  # (n,)
    precision: jax.Array  # (n,)
    ratio: jax.Array  # (S,) that of each subject's component


def count_latent_uniforms(data: ModelData, C: int) -> int:
    """Return a bound on the number of uniforms that this module uses in a sweep."""
    if data.is_plain:
        return 0
    each = UNIFORMS_PER_GAMMA if data.df_prior is not None else GAMMA_TERMS
    return len(data.U) * each + (2 * C + 1) * data.n_subjects + 3 * C * _MOVES


def label_log_densities(
    noise: Noise, data: ModelData, z: Sites, now: Components, prior: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return log densities (S, C) from which labels may be drawn, and random intercepts (S, C).

    With visits, the labels are first drawn given the current intercepts and the log weights
    `prior`. In every other component, a subject's intercept comes from a pseudo-prior.
    """
    y = jnp.asarray(data.y)
    S = data.n_subjects
    C = len(now.sigma)
    if data.subjects is None:
        return row_densities(data, y, now, jnp.zeros((S, C))), jnp.zeros((S, C))
    own = z["subject_effect"][:, None]
    labels = noise.choose(by_subject(data, row_densities(data, y, now, own)).T + prior)
    exact = 1.0 * (cuts(data, y)[1] == 0)[:, None]
    left = 1 / (1 + now.ratio**2 * by_subject(data, exact))
    mean = now.ratio * left * by_subject(data, exact * (y[:, None] / now.sigma - now.means))
    proposed = mean + jnp.sqrt(left) * noise.normal(S, C)
    effects = jnp.where(labels[:, None] == jnp.arange(C), own, proposed)
    odds = dist.Normal().log_prob(effects) - dist.Normal(mean, jnp.sqrt(left)).log_prob(effects)
    return by_subject(data, row_densities(data, y, now, effects)) + odds, effects


def augment(
    noise: Noise, data: ModelData, z: Sites, now: Components, labels: jax.Array, effects: jax.Array
) -> tuple[Sites, Augmented]:
    """Draw ν, the rows' precisions and latent values, and the random intercepts' sds.

    Return the updated sites and the latent variables.
    """
    y, side = cuts(data, jnp.asarray(data.y))
    own = by_row(data, labels)
    n = len(data.U)
    resid = y / now.sigma[own] - now.means[jnp.arange(n), own]
    x = resid - by_row(data, (now.ratio * effects)[jnp.arange(len(labels)), labels])
    precision = jnp.ones(n)
    moved = jnp.zeros(n)
    ratio = now.ratio
    if (df_prior := data.df_prior) is not None:

        def log_tails(excess: jax.Array) -> jax.Array:
            prior = df_prior[0] * jnp.log(excess) - df_prior[1] * excess
            return prior + dist.StudentT(1 + excess).log_prob(x).sum()

        z = z | {"excess_df": _random_walk_metropolis(noise, log_tails, z["excess_df"])}
        df = 1 + z["excess_df"]
        precision = 2 * noise.gamma(jnp.full(n, (df + 1) / 2)) / (df + x**2)
    elif data.threshold is not None:
        size = jnp.maximum(jnp.abs(x), 1e-6)
        terms = jnp.arange(GAMMA_TERMS)[:, None] + 0.5
        spread = -jnp.log(noise.uniform(GAMMA_TERMS, n)) - 1
        precision = (spread / (2 * (jnp.pi * terms) ** 2 + size**2 / 2)).sum(axis=0)
        precision += jnp.tanh(size / 2) / (2 * size)
        moved = side / 2 / precision
    elif data.limits is not None:
        low = side * x
        uniform = noise.uniform(n)
        error = jnp.where(low < 30, -ndtri(uniform * ndtr(-low)), low - jnp.log(uniform) / low)
        moved = jnp.where(side == 0, 0, side * error - x)
    if (subjects := data.subjects) is not None:
        total = by_subject(data, precision)
        pull = by_subject(data, precision * (resid + moved))

        def log_ratio(ratio: jax.Array) -> jax.Array:
            v = ratio[labels] ** 2
            each = v * pull**2 / (1 + v * total) - jnp.log1p(v * total)
            prior = (jnp.log(ratio) / subjects.ratio_sd) ** 2
            return (each @ jax.nn.one_hot(labels, len(ratio)) - prior) / 2

        z = z | {"subject_ratio": (ratio := _random_walk_metropolis(noise, log_ratio, ratio))}
    return z, Augmented(y + now.sigma[own] * moved, precision, ratio[labels])


def whiten(data: ModelData, latent: Augmented, columns: jax.Array) -> jax.Array:
    """Return `columns` (n, k), transformed so that the errors are independent with variance σ²."""
    precision = latent.precision[:, None]
    if data.subjects is not None:
        total = by_subject(data, precision)
        pull = (1 - 1 / jnp.sqrt(1 + latent.ratio[:, None] ** 2 * total)) / total
        columns -= by_row(data, pull * by_subject(data, precision * columns))
    return jnp.sqrt(precision) * columns


def draw_effects(noise: Noise, data: ModelData, latent: Augmented, resid: jax.Array) -> jax.Array:
    """Draw the standardised random intercepts (S,), given residuals (n,) of the latent values."""
    left = 1 / (1 + latent.ratio**2 * by_subject(data, latent.precision))
    mean = latent.ratio * left * by_subject(data, latent.precision * resid)
    return mean + jnp.sqrt(left) * noise.normal(len(left))


def _random_walk_metropolis(
    noise: Noise, log_density: Callable[[jax.Array], jax.Array], value: jax.Array
) -> jax.Array:
    """Return each positive `value` after Metropolis steps on the log scale.

    `log_density` takes the values themselves, and returns the log density of their logs.
    """
    shape = (_MOVES, *value.shape)
    sizes = SHAPE_STEPS[0] * (SHAPE_STEPS[1] / SHAPE_STEPS[0]) ** noise.uniform(*shape)

    def move(value: jax.Array, drawn: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        trial = value * jnp.exp(drawn[0])
        return jnp.where(drawn[1] < log_density(trial) - log_density(value), trial, value), None

    drawn = sizes * noise.normal(*shape), jnp.log(noise.uniform(*shape))
    return jax.lax.scan(move, value, drawn)[0]
