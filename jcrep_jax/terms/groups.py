"""A level of λ and an η for each group, drawn around common values that follow the group's size."""

from dataclasses import replace
from types import ModuleType
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.model.model_data import Groups, ModelData, facts_of
from jcrep_jax.model.params import Params
from jcrep_jax.model.sites import half_normal, normals
from jcrep_jax.model.term import Term, term_kind
from jcrep_jax.network import Network
from jcrep_jax.terms.node_reciprocity import NodeReciprocity


def groups(data: ModelData | Network) -> list[Term]:
    """Each group's own level of λ, and its own η. Without groups there is no term.

    If nodes have as many ties in any group, λ falls as 1 / size, and η must rise with size for the
    same share of ties to be returned. For the same reason a group of higher η has a lower level.
    Held independent, the two would pull the groups' η too close together.
    """
    if (known := facts_of(data).groups) is None:
        return []
    level = _trend("level", known, -1.0) + own_shifts("level", known)
    if facts_of(data).undirected:
        return [GroupLevel(values=known.codes, log_level=level)]
    own = own_shifts("eta", known, 1.0)
    level += (-0.25 + 0.25 * normals("group_level_by_eta")) * own
    shift = _trend("eta", known, 0.5) + own
    return [
        GroupLevel(values=known.codes, log_level=level),
        GroupEta(values=known.codes, shift=shift, on="eta"),
    ]


def own_shifts(name: str, groups: Groups, size: float = 0.5) -> jax.Array:
    spread = half_normal(f"group_{name}_spread", size)
    return spread * normals(f"_group_{name}", len(groups.log_size))


def _trend(name: str, groups: Groups, usual_slope: float) -> jax.Array:
    return (usual_slope + 0.5 * normals(f"group_{name}_trend")) * groups.log_size


@term_kind("group_level")
class GroupLevel(Term):
    log_level: Elementwise

    @property
    def varies_by_pair(self) -> bool:
        return False

    def applied_to(self, params: Params) -> Params:
        level = jnp.exp(self.log_level / 2)[self.values][:, None]
        return params._replace(u=params.u * level, v=params.v * level)


@term_kind("group_eta")
class GroupEta(NodeReciprocity):
    """Each node brings half of its group's `shift` of log η."""

    shift: Elementwise

    sites: ClassVar[dict[str, str | None]] = {"values": None}

    def by_node(self, xp: ModuleType) -> Tree:
        return xp.exp(self.shift[self.values] / 2)

    def without_nodes(self) -> Self:
        return replace(self, values=None, shift=None)

    def coordinates(self) -> list[NDArray]:
        return []

    def derived(self, params: Params) -> dict[str, Elementwise]:
        return {"group_eta": params.eta * jnp.exp(self.shift)}

    @classmethod
    def restored(cls, net: Network, **saved: Any) -> Self:
        return cls(values=net.group_codes, **saved)
