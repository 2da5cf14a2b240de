"""The model that `sample_posterior` fits: the hierarchical prior, and the terms asked for."""

from dataclasses import dataclass, fields

import jax
import jax.numpy as jnp
import numpyro

from jcrep_jax.arrays import Values, matmul
from jcrep_jax.model.effects import Covariates, PairEffects
from jcrep_jax.model.hierarchical import Dimensions, half_normal, hierarchical_params, normals
from jcrep_jax.model.params import Params


@dataclass(frozen=True)
class DefaultModel:
    """`hierarchical_params`, with the data's covariates. Equal instances share a compilation."""

    assortative: bool = False
    node_reciprocity: bool = False

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def draw(
        self, data: Dimensions, covariates: Covariates, k: int
    ) -> tuple[Params, PairEffects | None]:
        u, v, w, eta = hierarchical_params(data, k, assortative=self.assortative)
        slopes = {
            kind: _slopes(kind, stack)
            for kind, stack in covariates._asdict().items()
            if stack is not None
        }
        if slopes:
            numpyro.deterministic("effects", jnp.concatenate(list(slopes.values())))
        if "sender" in slopes:
            u = u * jnp.exp(matmul(slopes["sender"], covariates.sender))[:, None]
        if "receiver" in slopes:
            v = v * jnp.exp(matmul(slopes["receiver"], covariates.receiver))[:, None]
        r = None
        if self.node_reciprocity:
            r = half_normal("reciprocity_spread", 1.0) * normals("_reciprocity", data.n_nodes)
        effects = PairEffects(
            covariates.pair, slopes.get("pair"), covariates.eta, slopes.get("eta"), r
        )
        by_pair = bool(jax.tree.leaves(effects))
        return Params(u, u if data.undirected else v, w, eta), effects if by_pair else None


def _slopes(kind: str, stack: Values) -> jax.Array:
    """Normal priors under which one standard deviation of a covariate moves log-odds by about 1."""
    return normals(f"_{kind}", len(stack)) / stack.reshape(len(stack), -1).std(axis=1)
