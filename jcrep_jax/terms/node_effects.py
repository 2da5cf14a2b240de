"""How a node's own values scale the ties that it sends, or receives."""

from dataclasses import field

import jax
import jax.numpy as jnp
import numpy as np

from jcrep_jax.arrays import Elementwise, matmul
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import STATIC, Term, term_kind
from jcrep_jax.terms.linear import node_values, reported_as


def sender(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_i) on λ_ij. It goes into u, so it suits every engine."""
    return _of_one_side("u", values, slope, reported_as(name, "sender", slope))


def receiver(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_j) on λ_ij. It goes into v."""
    return _of_one_side("v", values, slope, reported_as(name, "receiver", slope))


def _of_one_side(side: str, values: object, slope: Elementwise, reported: tuple[str, ...]) -> Term:
    column, xp = node_values(values)[:, None], jnp if isinstance(slope, jax.Array) else np
    return NodeEffects(values=column, by=xp.reshape(slope, 1), side=side, reported=reported)


@term_kind("node_effects")
class NodeEffects(Term):
    """`values` has a column for each slope in `by`."""

    by: Elementwise
    side: str = field(metadata=STATIC)

    @property
    def varies_by_pair(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        return False

    @property
    def slopes(self) -> Elementwise:
        return self.by

    def applied_to(self, params: Params) -> Params:
        factor = jnp.exp(matmul(self.by, self.values.T))[:, None]
        return params._replace(**{self.side: getattr(params, self.side) * factor})
