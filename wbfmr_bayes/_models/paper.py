"""The NumPyro models. Labels are summed out, and coefficients are in units of σ: φ = β / σ."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import plate, sample

from penalized._errors import InputError
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._models.priors import ModelData, within
from wbfmr_bayes._models.responses import Components, PaperResponses


def laplace_model(data: ModelData) -> None:
    """Define the twin in NumPyro: φᵣⱼ ~ Laplace with rate n λ π̂ᵣ^γ, as in the EM's penalty.

    λ and π̂ stay at the EM's values. With π free in the rate, the prior's normalising constant
    would pull the weights towards equality.

    Parameters
    ----------
    data : ModelData
        The data and priors, as `BayesianWaveletMixture.model_data` returns them.
    """
    phi = sample("phi", dist.Laplace(0.0, 1 / data.twin_rate).to_event(2))
    _mixture(data, phi)


def sparse_laplace_model(data: ModelData) -> None:
    """Define the sparse model on the fixed basis in NumPyro: each φᵣⱼ is zero or Laplace.

    The sparsity and the decay from level to level are learned from the data.

        b ~ Exponential,  a ~ Uniform,  g ~ Uniform
        share of a level of k coefficients ~ Beta(1, max(k^g, k / 16)), for each component
        included ~ Bernoulli(share),  slab ~ Laplace with rate b 2^(a level),  φ = included × slab

    Components share a, b and g, so that one with a zero function does not leave them loose.

    Parameters
    ----------
    data : ModelData
        The data and priors, as `BayesianWaveletMixture.model_data` returns them.
    """
    C = data.twin_rate.shape[0]
    K = data.rate_mean.shape[0]
    base_rate = sample("base_rate", dist.Exponential(1 / data.rate_mean).to_event(1))
    decay = sample("decay_quantile", dist.Uniform().expand([K]).to_event(1))
    growth = sample("growth_quantile", dist.Uniform())
    emptiness = jnp.tile(share_concentration(data, growth), (C, 1))
    share = sample("share", dist.Beta(1.0, emptiness).to_event(2))
    included = sample("included", dist.Bernoulli(share[:, data.group]).to_event(2))
    rate = base_rate[data.predictor] * level_factor(data, decay[data.predictor])
    slab = sample("slab", dist.Laplace(0.0, jnp.tile(1 / rate, (C, 1))).to_event(2))
    _mixture(data, included * slab)


def dictionary_model(data: ModelData) -> None:
    """Define the sparse model on the dictionary in NumPyro: each function is a sum of a few atoms.

    An atom is a shape of height 1, at any level and position.

        log b ~ Normal,  a ~ Uniform,  for each predictor
        share of a group's atoms that are used ~ Beta, the same for all components
        included ~ Bernoulli(share),  slab ~ Laplace with scale b 2^(−a level),  φ = included × slab

    This defines the prior, and gives draws from it. `BayesianWaveletMixture` samples the posterior
    with a compiled kernel of its own, which visits only the atoms in use.

    Parameters
    ----------
    data : ModelData
        The data and priors, as `BayesianWaveletMixture.model_data` returns them. The fit must
        have used the dictionary, so that `data.atoms` is set.
    """
    if (atoms := data.atoms) is None:
        raise InputError("dictionary_model needs the model_data of a fit with basis='dictionary'.")
    _mixture(data._replace(Z=atoms.columns.T), sample_heights(atoms, data.twin_rate.shape[0]))


def sample_heights(atoms: AtomData, C: int) -> jax.Array:
    """Return C rows of the atoms' heights from the dictionary's prior. Most are zero."""
    P = atoms.log_scale.shape[0]
    log_scale = sample("log_scale", dist.Normal(atoms.log_scale, atoms.log_scale_sd).to_event(1))
    decay = sample("decay", dist.Uniform(atoms.decay[0], atoms.decay[1]).expand([P]).to_event(1))
    share = sample("share", dist.Beta(atoms.concentration, atoms.emptiness).to_event(1))
    included = sample("included", dist.Bernoulli(jnp.tile(share[atoms.group], (C, 1))).to_event(2))
    scale = jnp.exp(log_scale[atoms.predictor]) * jnp.exp2(-decay[atoms.predictor] * atoms.level)
    slab = sample("slab", dist.Laplace(0.0, jnp.tile(scale[atoms.group], (C, 1))).to_event(2))
    return jnp.asarray(included * slab)


def level_factor(data: ModelData, decay_quantile: jax.Array) -> jax.Array:
    """Return 2^(a level) for each column, with a at the given quantile of its range."""
    return jnp.exp2(within(data.decay, decay_quantile) * data.level)


def share_concentration(data: ModelData, growth_quantile: jax.Array) -> jax.Array:
    """Return max(k^g, k / 16) for each level of k coefficients, with g at the given quantile.

    The floor keeps the expected count of a level under 16. Data cannot tell thousands of small
    coefficients from none, and the sampler would spend its time on them.
    """
    k = data.group_size
    return jnp.maximum(k ** within(data.sparsity_growth, growth_quantile), k / 16)


def _mixture(data: ModelData, phi: jax.Array) -> None:
    """Declare the sites that all the models share, and the responses, given `phi` (C, p)."""
    C = phi.shape[0]
    weight = jnp.ones(1)
    if data.gate is not None:
        prior = dist.Normal(0.0, jnp.tile(data.gate.scale, (C, 1))).to_event(2)
        weight = jax.nn.softmax(data.gate.columns @ sample("gate", prior).T)
    elif C > 1:
        weight = sample("weight", dist.Dirichlet(jnp.full(C, data.weight_concentration)))
    z = {}
    if data.threshold is None:
        variance_prior = dist.InverseGamma(*data.variance_prior)
        z["variance"] = sample("variance", variance_prior.expand([C]).to_event(1))
    fixed_prior = dist.Normal(0.0, data.fixed_scale)
    z["fixed"] = sample("fixed", fixed_prior.expand([C, data.U.shape[1]]).to_event(2))
    if data.is_plain:
        sigma = jnp.sqrt(z["variance"])
        means = sigma * (data.U @ z["fixed"].T + data.Z @ phi.T)
        mixture = dist.MixtureSameFamily(dist.Categorical(weight), dist.Normal(means, sigma))
        with plate("subject", data.Z.shape[0]):
            sample("y", mixture, obs=data.y)
        return

    effects = jnp.zeros(data.n_subjects)
    if data.df_prior is not None:
        z["excess_df"] = sample("excess_df", dist.Gamma(*data.df_prior))
    if data.subjects is not None:
        ratio_prior = dist.LogNormal(0.0, data.subjects.ratio_sd).expand([C]).to_event(1)
        z["subject_ratio"] = sample("subject_ratio", ratio_prior)
        effects = sample("subject_effect", dist.Normal(effects, 1.0).to_event(1))
    sample("y", PaperResponses(data, weight, Components.of(data, z, phi), effects), obs=data.y)
