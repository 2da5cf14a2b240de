"""How a node's own values scale the ties that it sends, or receives."""

from dataclasses import field

import jax.numpy as jnp
import numpy as np

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import STATIC, Term, term_kind
from jcrep_jax.terms.linear import node_values, reported_as


def sender(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_i) on λ_ij. It goes into u, so it suits every engine."""
    reported = reported_as(name, "sender", slope)
    return NodeEffect(values=node_values(values), slope=slope, side="u", reported=reported)


def receiver(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_j) on λ_ij. It goes into v."""
    reported = reported_as(name, "receiver", slope)
    return NodeEffect(values=node_values(values), slope=slope, side="v", reported=reported)


@term_kind("node_effects")
class NodeEffect(Term):
    slope: Elementwise
    side: str = field(metadata=STATIC)

    @property
    def varies_by_pair(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        return False

    @property
    def slopes(self) -> Elementwise:
        return self.slope

    def check(self, n_nodes: int, undirected: bool) -> None:
        super().check(n_nodes, undirected)
        if np.size(self.slope) != 1 or np.ndim(self.values) != 1:
            raise InputError("A sender or receiver term takes one slope, and a number to a node.")

    def applied_to(self, params: Params) -> Params:
        factor = jnp.exp(self.slope * self.values)[:, None]
        return params._replace(**{self.side: getattr(params, self.side) * factor})
