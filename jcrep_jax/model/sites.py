"""Shorthand for NumPyro sites. Point fits import the terms too, so NumPyro is imported late."""

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise


def site(
    name: str, family: str, *parameters: Elementwise, shape: tuple[int, ...] = ()
) -> jax.Array:
    import numpyro

    prior = getattr(numpyro.distributions, family)(*parameters)
    prior = prior.expand(shape) if shape else prior
    return jnp.asarray(numpyro.sample(name, prior.to_event()))


def normals(name: str, *shape: int) -> jax.Array:
    return site(name, "Normal", shape=shape)


def half_normal(name: str, size: Elementwise) -> jax.Array:
    return site(name, "HalfNormal", size)


def keep(name: str, value: Elementwise) -> Elementwise:
    """For the Posterior."""
    import numpyro

    return numpyro.deterministic(name, value)
