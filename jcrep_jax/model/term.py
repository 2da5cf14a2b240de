"""What a term of the model is. The terms themselves are in `jcrep_jax.terms`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from types import ModuleType
from typing import Any, ClassVar, Protocol, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import Elementwise, Tree, Values
from jcrep_jax.errors import InputError
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network

STATIC = {"static": True}
"""The `metadata` of a field that is no array. It must be hashable, and fit into JSON."""
KINDS: dict[str, type["Term"]] = {}

Ends: TypeAlias = Sequence[Tree]
"""A term's `by_node` values at the first ends of some pairs, and at the second."""
Terms: TypeAlias = "Term | Iterable[Terms]"
T = TypeVar("T", bound="Term")


class Pairing(Protocol):
    """Some first nodes against some second ones: in step, as a list, or all against all."""

    @property
    def i(self) -> Values: ...
    @property
    def j(self) -> Values: ...
    @property
    def dots(self) -> Callable[[Values, Values], Values]: ...

    def sides(self, first: Values, second: Values) -> tuple[Values, Values]:
        """One value for each node, shaped to broadcast over the pairs."""

    def squared_distances(self, first: Values, second: Values) -> Values: ...

    def entries(self, matrix: Values) -> tuple[Values, Values]:
        """At (i, j) and at (j, i)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """One factor of λ or of η, or one part of the log amount. Its fields are what is saved.

    Attributes:
        values: a row for each node, if it has any.
        on: "lambda", "eta" or "amount"; "waves", for what carries one into the next; "wave",
            for λ wave by wave; "added"; or "missed", for what a record lacks.
        reported: for each of its `slopes`, a name in `Posterior.effects`, or the number of one of
            the call's covariates.
    """

    values: Elementwise = None
    on: str = field(default="lambda", metadata=STATIC)
    reported: tuple[str | int, ...] = field(default=(), metadata=STATIC)

    kind: ClassVar[str]
    is_logarithm: ClassVar[bool] = True
    """Whether `between` and `bound` give the factor's log. All those share one exponential."""
    sites: ClassVar[dict[str, str | None]] = {}
    """Where a field is kept, if not as `kind.field`. None leaves it to `restored`."""

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        """For i→j and for j→i, in NumPy or in JAX. Swapping the nodes must swap the two."""
        raise NotImplementedError

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        """The most that `between` gives, either way, while each node's values lie in a box."""
        raise NotImplementedError

    def coordinates(self) -> list[NDArray]:
        """Values along which the log of the factor changes by about 1 a unit, to box nodes by.

        Without them draws are still exact, but slower on a large network.
        """
        return []

    def by_node(self, xp: ModuleType) -> Tree:
        return self.values

    def without_nodes(self) -> Self:
        """With only what `between` reads of the term itself."""
        return replace(self, values=None)

    @property
    def varies_by_pair(self) -> bool:
        return True

    @property
    def has_bound(self) -> bool:
        """Without one, draws and rankings visit every pair."""
        return True

    @property
    def is_symmetric(self) -> bool:
        return True

    @property
    def slopes(self) -> Elementwise:
        return np.zeros(0)

    def applied_to(self, params: Params) -> Params:
        """Whatever keeps λ's low rank goes into u and v."""
        return params

    def derived(self, params: Params) -> dict[str, Elementwise]:
        """Further sites for the Posterior."""
        return {}

    def check(self, n_nodes: int, undirected: bool) -> None:
        if self.kind != "changing":
            checks.one_of("on", self.on, ("lambda", "eta", "amount"))
        if self.on == "eta" and undirected:
            raise InputError("The undirected model has no η for effects to act on.")
        if (self.on == "eta" or undirected) and not self.is_symmetric:
            raise InputError(
                f"The term {self.kind!r} differs between i→j and j→i. A term of η, or of an "
                "undirected network, must be symmetric."
            )
        if self.values is not None and np.shape(self.values)[:1] != (n_nodes,):
            raise InputError(
                f"The term {self.kind!r} needs a value for each of {n_nodes:,} nodes, but got the "
                f"shape {np.shape(self.values)}."
            )

    def own_fields(self, static: bool) -> dict[str, Any]:
        chosen = (x.name for x in fields(self) if x.metadata.get("static", False) == static)
        return {name: value for name in chosen if (value := getattr(self, name)) is not None}

    @classmethod
    def restored(cls, net: Network, **saved: Any) -> Self:
        return cls(**saved)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def term_kind(kind: str) -> Callable[[type[T]], type[T]]:
    """Makes a Term a frozen dataclass and a pytree. Saved files know it by `kind` for good."""

    def register(cls: type[T]) -> type[T]:
        cls.kind, KINDS[kind] = kind, cls
        return jax.tree_util.register_dataclass(dataclass(frozen=True, kw_only=True, eq=False)(cls))

    return register


def flattened(terms: Terms) -> list[Term]:
    if isinstance(terms, Term):
        return [terms]
    if not isinstance(terms, list | tuple):
        raise InputError(f"Make terms with the functions of jc.terms, not {terms!r}.")
    return [term for part in terms for term in flattened(part)]


def gap(low: Ends, high: Ends) -> NDArray:
    """The least distance between two boxes, along each axis."""
    return np.maximum(np.maximum(low[0] - high[1], low[1] - high[0]), 0)


def farthest(low: Ends, high: Ends) -> NDArray:
    """The greatest distance between two boxes, along each axis."""
    return np.maximum(high[0] - low[1], high[1] - low[0])
