"""The model's parameters, and their priors in a point fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Numeric, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.network import Network

# The model's parameters, and which of their entries a fit may move.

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
        u, v, w = (np.asarray(array, dtype=np.float64) for array in self[:3])
        return Params(u, v, w, None if self.eta is None else float(np.asarray(self.eta).item()))

    def check_values(self) -> None:
        for name, array in zip(NAMES, self, strict=True):
            if array is not None and not np.all(np.isfinite(array) & (np.asarray(array) >= 0)):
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
        arrays = params._asdict() | {"w": params.w[self.w_entries]}
        return {name: arrays[name] for name in self.names}

    def assemble(self, arrays: ParamDict) -> Params:
        """The inverse of `split`. It is linear, and keeps NumPy arrays in NumPy."""
        *layer, row, column = self.w_entries
        place = np.full((self.n_layers,) * len(layer) + (self.k, self.k), -1)
        place[(*layer, row, column)] = np.arange(len(row))
        if self.undirected:
            place[(*layer, column, row)] = np.arange(len(row))
        xp = np if isinstance(arrays["w"], np.ndarray) else jnp
        w = xp.where(place >= 0, arrays["w"][np.maximum(place, 0)], 0)
        return Params(arrays["u"], arrays["v" if "v" in arrays else "u"], w, arrays.get("eta"))


# Independent Gamma priors, which are conjugate for EM.

Gammas = dict[str, tuple[Numeric, Numeric, Numeric]]
"""For each array of parameters: the shape, the rate and the log of the normalising constant.

For u and v the first two may vary by entry. The constant is then the mean of the entries'.
"""


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class Prior:
    """Gamma(shape, rate) priors on each entry of u and v (`membership`), of w, and on η.

    In EM, `shape − 1` acts as a number of extra edges on the entry, so a shape above 1 keeps it off
    zero, and the rate keeps it from running away.
    """

    membership_shape: float = 1.25
    membership_rate: float = 1.0
    affinity_shape: float = 1.2
    affinity_rate: float = 0.1
    eta_shape: float = 1.1
    eta_rate: float = 1e-7

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            is_shape = name.endswith("shape")
            if isinstance(value, jax.core.Tracer):
                raise InputError("A Prior is static, so its numbers cannot be traced.")
            finite = isinstance(value, Real) and math.isfinite(value)
            if not (finite and (value >= 1 if is_shape else value > 0)):
                wanted = "at least 1, or the prior has no mode" if is_shape else "above 0"
                raise InputError(f"The prior's {name} must be a number {wanted}. It is {value!r}.")
            object.__setattr__(self, name, float(value))

    def gammas(self) -> Gammas:
        membership = (self.membership_shape, self.membership_rate)
        pairs = {
            "u": membership,
            "v": membership,
            "w": (self.affinity_shape, self.affinity_rate),
            "eta": (self.eta_shape, self.eta_rate),
        }
        return {
            name: (shape, rate, shape * math.log(rate) - math.lgamma(shape))
            for name, (shape, rate) in pairs.items()
        }


def prior_gain_cost(gammas: Gammas, arrays: ParamDict, xp: ModuleType = jnp) -> GainCost:
    """The log density of the arrays, and the two sides of its gradient."""
    value, gain, cost = 0.0, {}, {}
    for name, array in arrays.items():
        shape, rate, constant = gammas[name]
        safe = xp.where(shape > 1, array, 1)
        value += xp.size(array) * constant + _sum(shape - 1, xp.log(safe)) - _sum(rate, array)
        gain[name], cost[name] = (shape - 1) / safe, rate
    return GainCost(value, gain, cost)


def _sum(weights: Numeric, values: Elementwise, axis: int | None = None) -> Elementwise:
    return (weights * values).sum(axis) if np.ndim(weights) else weights * values.sum(axis)


def best_scales(gammas: Gammas, structure: Structure, arrays: ParamDict) -> ParamDict:
    """Factors that rescale each column of u, then of v, against w, to the prior's best.

    λ stays as it is, so only the prior changes, by A log c − B c − C / c for a factor c.
    """
    scales = {name: jnp.ones_like(array) for name, array in arrays.items()}
    if structure.undirected or "w" not in arrays:
        return scales
    w_shape, w_rate, _ = gammas["w"]
    for name, column_of_entry in zip("uv", structure.w_entries[-2:], strict=True):
        if name not in arrays:
            continue
        array, (shape, rate, _) = arrays[name], gammas[name]
        belongs = np.equal.outer(np.arange(structure.k), column_of_entry)
        added = jnp.sum(shape - 1, axis=0) if jnp.ndim(shape) else (shape - 1) * len(array)
        a, b = added - (w_shape - 1) * int(belongs[0].sum()), _sum(rate, array, axis=0)
        c = w_rate * jnp.where(belongs, (arrays["w"] * scales["w"])[None, :], 0).sum(axis=1)
        alive = (b > 0) & (c > 0)
        b, c = jnp.where(alive, b, 1), jnp.where(alive, c, 1)
        # Each form of the quadratic's root avoids cancellation for one sign of A.
        large = jnp.abs(a) + jnp.sqrt(a * a + 4 * b * c)
        factor = jnp.where(alive, jnp.where(a >= 0, large / (2 * b), 2 * c / large), 1)
        scales[name] = scales[name] * factor[None, :]
        scales["w"] = scales["w"] / factor[column_of_entry]
    return scales
