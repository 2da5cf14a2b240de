"""The prior of the amounts, as NumPyro sites."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from jcrep_jax.model.amounts import AmountData, AmountTerms
from jcrep_jax.model.group_sites import own_shifts
from jcrep_jax.model.groups import Groups
from jcrep_jax.model.sites import half_normal, normals

_MOST_RHO = 0.999


def amount_terms(
    data: AmountData, n_nodes: int, groups: Groups | None, slopes: jax.Array | None
) -> tuple[jax.Array, AmountTerms]:
    """The mean log amount over all ties, and the terms, which are yet to be shifted to it."""
    giving, taking = normals("_giving", n_nodes), normals("_taking", n_nodes)
    sending = half_normal("giving_spread", 0.7) * giving
    # Those who give much may get much, from anyone. That is no matching within pairs.
    receiving = half_normal("taking_spread", 0.7) * taking + 0.5 * normals("giving_gets") * giving
    if groups is not None:
        sending += own_shifts("amount", groups)[groups.codes]
    terms = AmountTerms(
        data.spread * sending,
        data.spread * receiving,
        0.5 * data.spread * normals("amount_by_rate"),
        slopes,
        0.5 * data.spread * normals("amount_if_returned"),
        data.spread * jnp.exp(normals("amount_noise") - 0.5),
        jnp.asarray(numpyro.sample("rho", dist.Uniform(-_MOST_RHO, _MOST_RHO))),
    )
    return data.centre + data.spread * normals("amount_level"), terms
