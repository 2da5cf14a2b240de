"""Shorthand for NumPyro sites. Point fits import the terms too, so NumPyro is imported late."""

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError
from jcrep_jax.model.declared import declared


def site(
    name: str, family: str, *parameters: Elementwise, shape: tuple[int, ...] = ()
) -> jax.Array:
    import numpyro

    prior = getattr(numpyro.distributions, family)(*parameters)
    prior = prior.expand(shape) if shape else prior
    declared().ours.add(name)
    try:
        return jnp.asarray(numpyro.sample(name, prior.to_event()))
    except AssertionError as error:  # NumPyro's way of saying that it has no key.
        raise InputError(
            f"Drawing the site {name!r} needs a key. Run the model by jc.sample_posterior or by "
            "NumPyro's MCMC, SVI or Predictive, or wrap it in numpyro.handlers.seed."
        ) from error


def normals(name: str, *shape: int) -> jax.Array:
    return site(name, "Normal", shape=shape)


def half_normal(name: str, size: Elementwise) -> jax.Array:
    return site(name, "HalfNormal", size)


def keep(name: str, value: Elementwise) -> Elementwise:
    """For the Posterior."""
    import numpyro

    declared().ours.add(name)
    return numpyro.deterministic(name, value)
