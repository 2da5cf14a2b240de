"""Circles: small sets of nodes, within which every tie has extra odds.

    λ_ij += sending_i · receiving_j, where i and j are in one circle

Who is in which is discrete, so `inference/circles.py` samples it, and no NumPyro model has it.
"""

from dataclasses import field
from types import ModuleType
from typing import ClassVar

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.model.term import STATIC, Pairing, Term, term_kind

MOST_MEMBERS = 12


@term_kind("circles")
class Circles(Term):
    """`values` are each node's circle. `sending` includes how tight that circle is."""

    sending: Elementwise
    receiving: Elementwise
    on: str = field(default="added", metadata=STATIC)

    is_logarithm = False
    sites: ClassVar[dict[str, str | None]] = {
        "values": "circles.labels",
        "sending": "circles.sending",
        "receiving": "circles.receiving",
    }

    def by_node(self, xp: ModuleType) -> Tree:
        return self.values, self.sending, self.receiving

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        labels, sending, receiving = map(pairs.sides, mine, yours)
        together = xp.equal(*labels)
        return together * sending[0] * receiving[1], together * sending[1] * receiving[0]
