"""The Gibbs sampler and NUTS, in JAX, for the paper's model on the EM's own basis."""
