"""A blocked Gibbs kernel for both models.

A Laplace variable is a normal one with an exponential variance τ. Given labels and τ, each
component is then a conjugate regression. One sweep draws:

1. the sparse prior's rates and shares;
2. τ;
3. any gate; the labels given the coefficients; any latent variables; the labels again, with the
   coefficients integrated out;
4. inclusion, with the coefficients and σ integrated out;
5. σ and the coefficients together, the weights, and any random intercepts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import random
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln, logit
from numpyro.infer.mcmc import MCMCKernel

from penalized._errors import InputError
from wbfmr_bayes._models import paper
from wbfmr_bayes._models.priors import Array, ModelData
from wbfmr_bayes._models.responses import Components, Sites, by_row
from wbfmr_bayes._samplers.gibbs.collapsed import Regressions, scan_inclusion, scan_labels
from wbfmr_bayes._samplers.gibbs.gate_move import count_uniforms, draw_gate
from wbfmr_bayes._samplers.gibbs.latent import (
    Augmented,
    augment,
    count_latent_uniforms,
    draw_effects,
    label_log_densities,
    whiten,
)
from wbfmr_bayes._samplers.gibbs.matrix import RegressionMatrix
from wbfmr_bayes._samplers.gibbs.noise import UNIFORMS_PER_GAMMA, Noise

Arguments = tuple[ModelData, ...]
Keywords = Mapping[str, ModelData]

# The collapsed label scan costs n³, and matters less the more subjects there are.
_MOST_SUBJECTS_TO_COLLAPSE = 400
_PROPOSALS = 8


class GibbsState(NamedTuple):
    """The value of every latent site, and the key for the next sweep."""

    z: Sites
    rng_key: jax.Array


@dataclass(frozen=True)
class BlockedGibbs(MCMCKernel):
    """A blocked Gibbs kernel for `numpyro.infer.MCMC`.

    Run it in float64, as `MCMC(BlockedGibbs(model), ...).run(key, data)` with a `ModelData`.
    `init_params` gives every latent site on its own (constrained) scale; without it, chains start
    from the prior. Chains may be sequential or parallel, but not vectorized.

    Parameters
    ----------
    model : callable
        Either `laplace_model` or `sparse_laplace_model`.
    """

    model: Callable[[ModelData], None]

    def __post_init__(self) -> None:
        if self.model not in (paper.laplace_model, paper.sparse_laplace_model):
            raise InputError("BlockedGibbs samples laplace_model and sparse_laplace_model only.")

    @property
    def sample_field(self) -> str:
        """The name of the state's field that holds the draws."""
        return "z"

    def init(
        self,
        rng_key: jax.Array,
        num_warmup: int,
        init_params: Mapping[str, Array] | None,
        model_args: Arguments,
        model_kwargs: Keywords,
    ) -> GibbsState:
        """Return a chain's first state, from `init_params` or else from the prior."""
        if jnp.result_type(float) != jnp.float64:
            raise InputError("BlockedGibbs needs float64: run it inside jax.enable_x64(True).")
        if init_params is None:
            seeded = numpyro.handlers.seed(self.model, random.fold_in(rng_key, 0))
            trace = numpyro.handlers.trace(seeded).get_trace(*model_args, **model_kwargs)
            latent = (name for name, site in trace.items() if site["type"] == "sample")
            init_params = {name: trace[name]["value"] for name in latent if name != "y"}
        z = {k: jnp.array(v, bool if k == "included" else float) for k, v in init_params.items()}
        return GibbsState(z, rng_key)

    def sample(
        self, state: GibbsState, model_args: Arguments, model_kwargs: Keywords
    ) -> GibbsState:
        """Return the state after one sweep."""
        return sweeper(model_args[0] if model_args else model_kwargs["data"])(state)


def sweeper(data: ModelData) -> Callable[[GibbsState], GibbsState]:
    """Return a function that makes one sweep, so that a loop lays the data out only once."""
    data = jax.tree.map(jnp.asarray, data)
    columns = RegressionMatrix.of(jnp.hstack([data.Z, data.U]))

    def step(state: GibbsState) -> GibbsState:
        key, next_key = random.split(state.rng_key)
        return GibbsState(_sweep(key, state.z, data, columns), next_key)

    return step


def _sweep(key: jax.Array, z: Sites, data: ModelData, columns: RegressionMatrix) -> Sites:
    """Return the sites `z` after one sweep, in the order that the module's docstring gives."""
    X = columns.X
    C, p = data.twin_rate.shape
    n, m = X.shape
    sparse = "included" in z
    K = len(data.rate_mean)
    G = len(data.group_size)
    gammas = 2 * C + sparse * (K + 2 * C * G)
    others = (3 + sparse) * C * m + (2 * C + 1) * n + sparse * 2 * (_PROPOSALS + 1) * (K + 1)
    others += count_uniforms(z["gate"]) if data.gate is not None else 0
    noise = Noise(key, UNIFORMS_PER_GAMMA * gammas + others + count_latent_uniforms(data, C))

    if sparse:
        z, rate = _draw_sparsity(noise, z, data)
        phi = z["slab"] * z["included"]
        included = z["included"]
    else:
        phi = z["phi"]
        included = jnp.ones((C, p), bool)
        rate = jnp.asarray(data.twin_rate)
    tau = _draw_local_variances(noise, phi, included, rate)
    fixed = jnp.full((C, m - p), data.fixed_scale**2)
    a0, b0 = map(jnp.asarray, data.variance_prior)
    z, labels, latent = _draw_labels(noise, z, data, phi)
    D = jnp.hstack([tau * included, fixed])
    now = Regressions(columns, jnp.asarray(data.y), by_row(data, labels), D, a0, b0)
    if latent is not None:
        white = whiten(data, latent, jnp.column_stack([X, latent.y]))
        now = now._replace(columns=RegressionMatrix.of(white[:, :-1]), y=white[:, -1])

    many_subjects = n > 1.5 * C * (m + 1)
    if C > 1 and n <= _MOST_SUBJECTS_TO_COLLAPSE and not many_subjects and data.subjects is None:
        log_odds = None if data.gate is None else z["gate"] @ data.gate.columns.T
        now = now.with_products()
        labels = scan_labels(noise, now, data.weight_concentration, log_odds)
        now = now._replace(labels=labels)
    sizes = now.members.sum(axis=1)
    counts = jnp.bincount(labels, length=C)
    if many_subjects:
        now = _condense(now)

    L = now.factorise()[1]
    M = None
    if sparse:
        log_odds = logit(z["share"])[:, data.group]
        included, M = scan_inclusion(noise, now, L, tau, included, log_odds, sizes)
        now = now._replace(D=jnp.hstack([tau * included, fixed]), products=None)
    precision, weight = noise.gamma(jnp.stack([a0 + sizes / 2, data.weight_concentration + counts]))
    variance, scaled = _draw_regressions(noise, now, L, M, jnp.hstack([tau, fixed]), precision)

    z = z | {"fixed": scaled[:, p:]} | ({"variance": variance} if "variance" in z else {})
    if latent is not None and data.subjects is not None:
        own = by_row(data, labels)
        used = scaled * (now.D > 0)
        resid = latent.y / jnp.sqrt(variance)[own] - (X * used[own]).sum(axis=1)
        z["subject_effect"] = draw_effects(noise, data, latent, resid)
    if "weight" in z:
        z["weight"] = weight / weight.sum()
    return z | ({"slab": scaled[:, :p], "included": included} if sparse else {"phi": scaled[:, :p]})


def _draw_labels(
    noise: Noise, z: Sites, data: ModelData, phi: jax.Array
) -> tuple[Sites, jax.Array, Augmented | None]:
    """Draw any gate, the labels and any latent variables, given the coefficients `phi`.

    Return the updated sites, the labels (S,), and the latent variables or None.
    """

    def prior() -> jax.Array:
        if data.gate is not None:
            return z["gate"] @ data.gate.columns.T
        return jnp.log(z.get("weight", jnp.ones(1)))[:, None]

    components = Components.of(data, z, phi)
    labels = jnp.zeros(data.n_subjects, int)
    densities, effects = label_log_densities(noise, data, z, components, prior())
    if data.gate is not None:
        z = z | {"gate": draw_gate(noise, data.gate, z["gate"], densities)}
    if len(phi) > 1:
        labels = noise.choose(densities.T + prior())
    if data.is_plain:
        return z, labels, None
    z, latent = augment(noise, data, z, components, labels, effects)
    return z, labels, latent


def _condense(now: Regressions) -> Regressions:
    """Replace each component's members by m + 1 rows with the same cross-products."""
    rows = jnp.column_stack([now.X, now.y])
    stacked = jnp.vstack([jnp.linalg.qr(own[:, None] * rows, mode="r") for own in now.members])
    labels = jnp.repeat(jnp.arange(len(now.D)), rows.shape[1])
    return now._replace(columns=RegressionMatrix(stacked[:, :-1]), y=stacked[:, -1], labels=labels)


def _draw_local_variances(
    noise: Noise, phi: jax.Array, included: jax.Array, rate: jax.Array
) -> jax.Array:
    """Draw the local variances τ (C, p) given φ, or from their prior for excluded columns.

    Given φ, 1 / τ is inverse Gaussian. It is drawn by Michael, Schucany and Haas's method, in a
    form that is stable at φ = 0.
    """
    square = noise.normal(*phi.shape) ** 2
    uniform = noise.uniform(*phi.shape)
    w = jnp.abs(phi) / rate
    root = w + (square + jnp.sqrt(square * (square + 4 * rate**2 * w))) / (2 * rate**2)
    posterior = jnp.where(uniform * (root + w) <= root, root, w**2 / root)
    return jnp.where(included, posterior, -2 * jnp.log(uniform) / rate**2)


def _draw_regressions(
    noise: Noise,
    now: Regressions,
    L: jax.Array,
    M: jax.Array | None,
    variances: jax.Array,
    gammas: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Draw and return σ² (C,), and then the coefficients over σ (C, m).

    The coefficients are drawn by the method of Bhattacharya, Chakraborty and Mallick (2016). M L⁻¹
    whitens K, and `gammas` (C,) are gamma draws with the shapes of σ²'s posterior.

    Excluded columns get a draw from their prior, N(0, `variances`).
    """
    from_prior = jnp.sqrt(variances) * noise.normal(*variances.shape)
    fitted = (now.X @ (from_prior * (now.D > 0)).T).T
    fake_y = (now.members * fitted).sum(axis=0) + noise.normal(len(now.y))
    white = solve_triangular(L, jnp.column_stack([now.y, fake_y]), lower=True)
    white = white if M is None else M @ white
    variance = (now.b0 + now.members @ white[:, 0] ** 2 / 2) / gammas
    gap = white[:, 0] / jnp.sqrt(variance)[now.labels] - white[:, 1]
    solved = solve_triangular(L, gap if M is None else gap @ M, lower=True, trans=1)
    return variance, from_prior + now.D * ((now.members * solved) @ now.X)


def _draw_sparsity(noise: Noise, z: Sites, data: ModelData) -> tuple[Sites, jax.Array]:
    """Draw a, b, g and the shares, with the excluded slabs integrated out; also return the rates.

    a and g are drawn with b and the shares integrated out, by resampling among their current value
    and fresh draws from their priors, which leaves their conditional distributions exact.
    """
    K = len(data.rate_mean)
    G = len(data.group_size)
    owner = jax.nn.one_hot(data.predictor, K)
    in_group = jax.nn.one_hot(data.group, G)
    current = jnp.append(z["decay_quantile"], z["growth_quantile"])
    proposals = jnp.vstack([current, noise.uniform(_PROPOSALS, K + 1)])

    used = z["included"].sum(axis=0)
    magnitude = (jnp.abs(z["slab"]) * z["included"]).sum(axis=0)
    factors = paper.level_factor(data, proposals[:, data.predictor])
    shape = 1 + used @ owner
    totals = 1 / data.rate_mean + (factors * magnitude) @ owner
    decay_score = (jnp.log(factors) * used) @ owner - shape * jnp.log(totals)

    ones = z["included"] @ in_group
    zeros = ~z["included"] @ in_group
    emptiness = paper.share_concentration(data, proposals[:, K:])[:, None, :]
    beta_binomial = gammaln(emptiness + zeros) - gammaln(emptiness + zeros + ones + 1)
    growth_score = (beta_binomial + jnp.log(emptiness)).sum(axis=(1, 2))

    choice = noise.choose(jnp.column_stack([decay_score, growth_score]))
    decay = proposals[choice[:K], jnp.arange(K)]
    growth = proposals[choice[K], K]
    shapes = [shape, (1 + ones).ravel(), (emptiness[choice[K]] + zeros).ravel()]
    gammas = noise.gamma(jnp.concatenate(shapes))
    base_rate = gammas[:K] / totals[choice[:K], jnp.arange(K)]
    yes, no = gammas[K:].reshape(2, *ones.shape)
    drawn = {
        "base_rate": base_rate,
        "decay_quantile": decay,
        "growth_quantile": growth,
        "share": yes / (yes + no),
    }
    return z | drawn, base_rate[data.predictor] * paper.level_factor(data, decay[data.predictor])
