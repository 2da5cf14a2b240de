"""Missing values of node covariates, as sites that the ties inform."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import matmul
from jcrep_jax.model.design import Covariates, MissingValues
from jcrep_jax.model.sites import keep, normals, site

# Samplers need gradients, so a missing level is a mixture of levels, the purer the lower this is.
_TEMPERATURE = 0.4


def with_imputed(covariates: Covariates, gaps: tuple[MissingValues, ...]) -> Covariates:
    for number, gap in enumerate(gaps):
        imputed = keep(f"imputed.{number}", _draw(f"_gap_{number}", gap))
        for use in gap.uses:
            values, stack = (
                matmul(imputed, use.weights) + use.offset,
                getattr(covariates, use.place),
            )
            if use.place in ("sender", "receiver"):
                stack = jnp.asarray(stack).at[use.number, gap.rows].set(values)
            else:
                old = stack[use.number]
                new = replace(old, values=jnp.asarray(old.values).at[gap.rows].set(values))
                stack = (*stack[: use.number], new, *stack[use.number + 1 :])
            covariates = covariates._replace(**{use.place: stack})
    return covariates


def _draw(name: str, gap: MissingValues) -> jax.Array:
    if not gap.has_levels:
        return gap.prior[0] + gap.prior[1] * normals(name, len(gap.rows), 1)
    noise = site(name, "Gumbel", shape=(len(gap.rows), len(gap.prior)))
    return jax.nn.softmax((gap.prior[None] + noise) / _TEMPERATURE, axis=1)
