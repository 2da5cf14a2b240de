"""Pure JAX: parameters, the pair distribution, the pair sums, the likelihood and priors."""
