"""The model's parameters, and which of their entries a fit may move."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.network import Network

# So that whoever has parameters can pass a Network to `jit`. Its own module must not import JAX.
jax.tree_util.register_static(Network)

NAMES = ("u", "v", "w", "eta")

ParamDict = dict[str, Any]
"""Parameters by name, with `w` as a flat vector of its distinct entries: see `Structure`."""


class Params(NamedTuple):
    """λ_ij = u_i · w · v_j, and the pair interaction η. A JAX pytree.

    `w` has a leading axis where the network has layers. `eta=None` is the undirected model, which
    has v = u, a symmetric w, and one tie of odds λ_ij for each pair.
    """

    u: Float[Array | NDArray, "nodes k"]
    v: Float[Array | NDArray, "nodes k"]
    w: Float[Array | NDArray, "*layers k k"]
    eta: Any

    def to_numpy(self) -> Params:
        """The same values as NumPy float64, with `eta` a float."""
        u, v, w = (np.asarray(block, dtype=np.float64) for block in self[:3])
        return Params(u, v, w, None if self.eta is None else float(np.asarray(self.eta).item()))

    def check_values(self) -> None:
        for name, block in zip(NAMES, self, strict=True):
            if block is not None and not np.all(np.isfinite(block) & (np.asarray(block) >= 0)):
                raise InputError(f"{name} must be finite and not negative.")

    def check_shapes(self, n_nodes: int, n_layers: int = 0) -> None:
        u, v, w = map(np.shape, self[:3])
        k = u[-1] if u else 0
        w_shape = (n_layers, k, k) if n_layers else (k, k)
        if (u, v, w) != ((n_nodes, k), (n_nodes, k), w_shape) or np.ndim(self.eta):
            raise InputError(
                f"For this network u and v must have shape {(n_nodes, k)}, w {w_shape}, and eta "
                f"must be one number. They have shapes {u}, {v}, {w} and {np.shape(self.eta)}."
            )


def checked(params: object) -> Params:
    if not isinstance(params, Params):
        raise InputError("params must be a jc.Params, such as `fit.params`.")
    return Params._make(np.asarray(x, float) if isinstance(x, list) else x for x in params)


class GainCost(NamedTuple):
    """A value whose gradient is `gain − cost`, both at least 0. EM multiplies by their ratio."""

    value: Elementwise
    gain: Tree
    cost: Tree


@dataclass(frozen=True)
class Structure:
    """The shape of a model: which entries of the parameters exist, and which are tied together."""

    k: int
    assortative: bool = False
    undirected: bool = False
    n_layers: int = 0

    @property
    def names(self) -> tuple[str, ...]:
        return ("u", "w") if self.undirected else NAMES

    @property
    def w_entries(self) -> tuple[NDArray, ...]:
        """Where each distinct entry of w sits: (layer,) row, column."""
        present = np.eye(self.k) if self.assortative else np.ones((self.k, self.k))
        present = np.triu(present) if self.undirected else present
        return np.nonzero(np.stack([present] * self.n_layers) if self.n_layers else present)

    def split(self, params: Params) -> ParamDict:
        blocks = params._asdict() | {"w": params.w[self.w_entries]}
        return {name: blocks[name] for name in self.names}

    def assemble(self, blocks: ParamDict) -> Params:
        """The inverse of `split`. It is linear, and keeps NumPy arrays in NumPy."""
        *layer, row, column = self.w_entries
        place = np.full((self.n_layers,) * len(layer) + (self.k, self.k), -1)
        place[(*layer, row, column)] = np.arange(len(row))
        if self.undirected:
            place[(*layer, column, row)] = np.arange(len(row))
        xp = np if isinstance(blocks["w"], np.ndarray) else jnp
        w = xp.where(place >= 0, blocks["w"][np.maximum(place, 0)], 0)
        return Params(blocks["u"], blocks["v" if "v" in blocks else "u"], w, blocks.get("eta"))
