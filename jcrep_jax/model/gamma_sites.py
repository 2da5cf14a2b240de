"""The Gamma priors as NumPyro sites."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from jcrep_jax.model.params import ParamDict, Params, Structure
from jcrep_jax.model.prior import Gammas


def gamma_params(
    n_nodes: int, structure: Structure, gammas: Gammas | None, held: ParamDict | None = None
) -> Params:
    """Sample sites u, v, w and eta with Gamma priors, or with flat ones for `gammas=None`."""
    blocks = dict(held or {})
    for name in (name for name in structure.names if name not in blocks):
        shape = site_shape(name, n_nodes, structure)
        if gammas is None:
            prior = dist.ImproperUniform(dist.constraints.nonnegative, (), shape)
        else:
            prior = dist.Gamma(*gammas[name][:2]).expand(shape).to_event()
        value = jnp.asarray(numpyro.sample(name, prior))
        blocks[name] = value.ravel() if name == "w" else value
    return structure.assemble(blocks)


def site_shape(name: str, n_nodes: int, structure: Structure) -> tuple[int, ...]:
    """w is a matrix where all its entries are free, and otherwise a vector of the free ones."""
    k = structure.k
    if name != "w":
        return () if name == "eta" else (n_nodes, k)
    if structure.assortative or structure.undirected:
        return (len(structure.w_entries[0]),)
    return (structure.n_layers, k, k) if structure.n_layers else (k, k)
