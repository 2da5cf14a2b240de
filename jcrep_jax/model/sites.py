"""Shorthand for NumPyro sites."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist


def normals(name: str, *shape: int) -> jax.Array:
    return jnp.asarray(numpyro.sample(name, dist.Normal().expand(shape).to_event()))


def half_normal(name: str, size: float) -> jax.Array:
    return jnp.asarray(numpyro.sample(name, dist.HalfNormal(size)))
