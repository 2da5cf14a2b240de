"""Pure JAX: the loop, the steps that it repeats, starts, NUTS and SVI."""
