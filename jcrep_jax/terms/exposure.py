"""How long a tie was watched, as a covariate: its log, relative to that of a typical tie."""

from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree, Values
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.model.sites import site
from jcrep_jax.model.term import Ends, Pairing, Term, term_kind
from jcrep_jax.network import Network
from jcrep_jax.terms.linear import Linear, Matrix

_RELATIVE: WeakKeyDictionary[Network, NDArray] = WeakKeyDictionary()


def exposure(data: ModelData | Network, *, power: Elementwise = None) -> list[Term]:
    """λ, and any amounts, in proportion to a power of the time watched. Without that, no term.

    Unless it is given, each `power` is about 1: odds can outrun the time watched, and the size of
    a tie once seen can lag it. A model without this term gets the power 1.
    """
    relative = relative_exposure(data) if isinstance(data, Network) else data.exposure
    if relative is None:
        return []
    sites = {"lambda": "exposure_power"}
    if facts_of(data).amounts is not None:
        sites["amount"] = "amount_exposure_power"
    return [
        exposure_term(relative, site(name, "Normal", 1.0, 0.3) if power is None else power, on)
        for on, name in sites.items()
    ]


def relative_exposure(net: Network) -> NDArray | None:
    """Half of each node's, or the log of each tie's. A tie that was never watched is typical."""
    if net.exposure is not None and net not in _RELATIVE:
        is_watched = net.exposure > 0
        relative = net.exposure / np.exp(np.log(net.exposure[is_watched]).mean())
        by_node = net.exposure.ndim == 1
        _RELATIVE[net] = relative / 2 if by_node else np.log(np.where(is_watched, relative, 1))
    return _RELATIVE.get(net)


def exposure_term(relative: Values, power: Elementwise, on: str = "lambda") -> Linear:
    if relative.ndim == 1:
        return NodeExposure(values=relative, slope=power, on=on)
    return TieExposure(cells=relative, slope=power, on=on)


@term_kind("tie_exposure")
class TieExposure(Matrix):
    sites: ClassVar[dict[str, str | None]] = {"cells": None}

    @property
    def is_symmetric(self) -> bool:
        return self.on != "eta"  # An undirected tie takes the mean of its two directions.

    @classmethod
    def restored(cls, net: Network, **saved: Any) -> Self:
        return cls(cells=relative_exposure(net), **saved)


@term_kind("node_exposure")
class NodeExposure(Linear):
    sites: ClassVar[dict[str, str | None]] = {"values": None}

    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        watched = _log_or_0(xp.add(*pairs.sides(mine, yours)), xp)
        return watched, watched

    def extremes(self, low: Ends, high: Ends) -> tuple[Elementwise, Elementwise]:
        least, greatest = (_log_or_0(first + second, np) for first, second in (low, high))
        is_watched = low[0] + low[1] > 0
        return (
            np.where(is_watched, least, self._least),
            np.where(is_watched, greatest, np.maximum(greatest, 0)),
        )

    @cached_property
    def _least(self) -> float:
        return min(np.log(self.values[self.values > 0].min()), 0)

    def coordinates(self) -> list[NDArray]:
        return [self.slope * np.log(self.values + 0.5)]

    @classmethod
    def restored(cls, net: Network, **saved: Any) -> Self:
        return cls(values=relative_exposure(net), **saved)


def _log_or_0(watched: Elementwise, xp: ModuleType) -> Elementwise:
    return xp.log(xp.where(watched > 0, watched, 1))
