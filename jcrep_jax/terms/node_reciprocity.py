"""Reciprocity by node: η_ij = η exp(r_i + r_j)."""

from types import ModuleType
from typing import ClassVar

from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.model.model_data import ModelData
from jcrep_jax.model.sites import half_normal, normals
from jcrep_jax.model.term import Ends, Pairing, Term, term_kind
from jcrep_jax.network import Network
from jcrep_jax.terms.linear import node_values


def node_reciprocity(data: ModelData | Network, *, values: object = None) -> Term:
    """exp(r_i + r_j) on η. Unless `values` gives them, the r are normal, with a learned spread."""
    if values is None:
        values = half_normal("reciprocity_spread", 1.0) * normals("_reciprocity", data.n_nodes)
    return NodeReciprocity(values=node_values(values), on="eta")


@term_kind("node_reciprocity")
class NodeReciprocity(Term):
    is_logarithm = False
    sites: ClassVar[dict[str, str | None]] = {"values": "effects.r"}

    def by_node(self, xp: ModuleType) -> Tree:
        return xp.exp(self.values)

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        factor = xp.multiply(*pairs.sides(mine, yours))
        return factor, factor

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        return high[0] * high[1]

    def coordinates(self) -> list[NDArray]:
        return [self.values]
