"""The samplers of the posteriors. JAX loads only when the Gibbs sampler or NUTS starts."""
