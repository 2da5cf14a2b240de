"""Independent Gamma priors, which are conjugate for EM."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jcrep_jax.arrays import Elementwise, Numeric
from jcrep_jax.errors import InputError
from jcrep_jax.model.params import GainCost, ParamDict, Structure

Gammas = dict[str, tuple[Numeric, Numeric, Numeric]]
"""For each block of parameters: the shape, the rate and the log of the normalising constant.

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


def prior_gain_cost(gammas: Gammas, blocks: ParamDict, xp: ModuleType = jnp) -> GainCost:
    """The log density of the blocks, and the two sides of its gradient."""
    value, gain, cost = 0.0, {}, {}
    for name, block in blocks.items():
        shape, rate, constant = gammas[name]
        safe = xp.where(shape > 1, block, 1)
        value += xp.size(block) * constant + _sum(shape - 1, xp.log(safe)) - _sum(rate, block)
        gain[name], cost[name] = (shape - 1) / safe, rate
    return GainCost(value, gain, cost)


def _sum(weights: Numeric, values: Elementwise, axis: int | None = None) -> Elementwise:
    return (weights * values).sum(axis) if np.ndim(weights) else weights * values.sum(axis)


def best_scales(gammas: Gammas, structure: Structure, blocks: ParamDict) -> ParamDict:
    """Factors that rescale each column of u, then of v, against w, to the prior's best.

    λ stays as it is, so only the prior changes, by A log c − B c − C / c for a factor c.
    """
    scales = {name: jnp.ones_like(block) for name, block in blocks.items()}
    if structure.undirected or "w" not in blocks:
        return scales
    w_shape, w_rate, _ = gammas["w"]
    for name, column_of_entry in zip("uv", structure.w_entries[-2:], strict=True):
        if name not in blocks:
            continue
        block, (shape, rate, _) = blocks[name], gammas[name]
        belongs = np.equal.outer(np.arange(structure.k), column_of_entry)
        added = jnp.sum(shape - 1, axis=0) if jnp.ndim(shape) else (shape - 1) * len(block)
        a, b = added - (w_shape - 1) * int(belongs[0].sum()), _sum(rate, block, axis=0)
        c = w_rate * jnp.where(belongs, (blocks["w"] * scales["w"])[None, :], 0).sum(axis=1)
        alive = (b > 0) & (c > 0)
        b, c = jnp.where(alive, b, 1), jnp.where(alive, c, 1)
        # Each form of the quadratic's root avoids cancellation for one sign of A.
        large = jnp.abs(a) + jnp.sqrt(a * a + 4 * b * c)
        factor = jnp.where(alive, jnp.where(a >= 0, large / (2 * b), 2 * c / large), 1)
        scales[name] = scales[name] * factor[None, :]
        scales["w"] = scales["w"] / factor[column_of_entry]
    return scales
