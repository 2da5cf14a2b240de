"""The size of each tie that exists, and how far a pair's two sizes match."""

import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError
from jcrep_jax.model.amounts import AmountData, AmountTerms, kind_of_amounts, log_moments
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.model.sites import half_normal, normals, site
from jcrep_jax.model.term import Term, term_kind
from jcrep_jax.network import Network
from jcrep_jax.terms.groups import own_shifts

_MOST_RHO = 0.999


@term_kind("amounts")
class Amounts(Term):
    """`level` is the mean log amount over all ties, to which the `parts` are yet to be shifted."""

    level: Elementwise
    parts: AmountTerms

    @property
    def varies_by_pair(self) -> bool:
        return False


def amounts(data: ModelData | Network) -> Term:
    """The likelihood of the weights, with ρ. Data that is no Network needs `amounts=True`."""
    sizes, (n_nodes, groups) = facts_of(data).amounts, (data.n_nodes, facts_of(data).groups)
    if isinstance(data, Network):
        sizes = AmountData(
            None, None, *log_moments(data, kind_of_amounts(data, True)[0] == "counts")
        )
    if sizes is None:
        raise InputError("jc.terms.amounts needs the weights. Sample with amounts=True.")
    giving, taking = normals("_giving", n_nodes), normals("_taking", n_nodes)
    sending = half_normal("giving_spread", 0.7) * giving
    # Those who give much may get much, from anyone. That is no matching within pairs.
    receiving = half_normal("taking_spread", 0.7) * taking + 0.5 * normals("giving_gets") * giving
    if groups is not None:
        sending += own_shifts("amount", groups)[groups.codes]
    parts = AmountTerms(
        sizes.spread * sending,
        sizes.spread * receiving,
        0.5 * sizes.spread * normals("amount_by_rate"),
        0.5 * sizes.spread * normals("amount_if_returned"),
        sizes.spread * jnp.exp(normals("amount_noise") - 0.5),
        site("rho", "Uniform", -_MOST_RHO, _MOST_RHO),
    )
    return Amounts(level=sizes.centre + sizes.spread * normals("amount_level"), parts=parts)
