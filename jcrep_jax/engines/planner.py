"""Keeping a network's arrays on the devices, and the sparse engine's plan within its error."""

import threading
from copy import copy
from functools import partial
from typing import Self

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import platform
from jcrep_jax.engines.data import NetworkData, network_data, place
from jcrep_jax.engines.sampled import FOR_ALL_CORES, FOR_ONE_CORE, plan_sampled
from jcrep_jax.engines.sparse import SparsePlan, likelihood_scale, plan_sparse
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import Params
from jcrep_jax.network import HiddenBlocks, Network
from jcrep_jax.network.views import layers_of

# The gap is an estimate, so a plan is given up a little before it reaches the target.
_MARGIN = 0.9
_MOST_MASKED = 1_500  # nodes


class Planner:
    """Gives the data for an engine. `error=None` is the exact engine, which never needs a plan."""

    def __init__(
        self,
        net: Network,
        error: float | None,
        *,
        undirected: bool = False,
        mesh: Mesh | None = None,
        shapes_of: Network | None = None,
        by_pair: bool = False,
        over_time: bool = False,
    ) -> None:
        self.error, self.mesh = error, mesh
        self._net = net
        self._lay_out = partial(
            network_data,
            net,
            undirected=undirected,
            mesh=mesh,
            shapes_of=shapes_of,
            by_pair=by_pair,
            over_time=over_time,
        )
        self._plans: list[SparsePlan] = []
        self._laid_out: list[NetworkData] = []  # Once, for all forks.
        self._lock = threading.Lock()

    def fork(self) -> Self:
        """A planner for another run, with plans of its own and the same lists of pairs."""
        return copy(self)

    def data_for(self, params: Params) -> NetworkData:
        """The data, planned for these parameters. Every plan has the same shapes."""
        if self.error is not None:
            n_shards = 1 if self.mesh is None else self.mesh.size
            self._plans = [plan_sparse(*part, self.error, n_shards) for part in self._parts(params)]
        engines = [plan.engine for plan in self._plans]
        with self._lock:
            if not self._laid_out:
                self._laid_out.append(place(self._lay_out(engines=engines), self.mesh))
        return self._laid_out[0].with_engines(engines) if engines else self._laid_out[0]

    def review(self, params: Params) -> tuple[float, bool]:
        """The current plan's estimated gap at these parameters, and whether it is too wide."""
        if self.error is None:
            return 0.0, False
        parts = self._parts(params)
        gap = sum(plan.gap(*part) for plan, part in zip(self._plans, parts, strict=True))
        scale = sum(likelihood_scale(*part) for part in parts)
        return gap, bool(gap > max(_MARGIN * self.error, np.finfo(float).eps) * scale)

    def _parts(self, params: Params) -> list[tuple[Network, Factors]]:
        factors = map(Factors.of, layer_params(params.to_numpy()))
        return list(zip(layers_of(self._net), factors, strict=True))


class SamplePlanner:
    """Gives the data for the sampled engine, whose plan follows the positions, if there are any."""

    def __init__(
        self,
        net: Network,
        whole: Network,
        undirected: bool,
        mesh: Mesh | None,
        on_all_cores: bool = False,
    ) -> None:
        self._chunk = FOR_ALL_CORES if on_all_cores or platform() != "cpu" else FOR_ONE_CORE
        masked = _with_mask(whole)
        net, whole = masked if net is whole else _with_mask(net), masked
        layers = zip(layers_of(net), layers_of(whole), strict=True)
        self._parts = [(net, whole)] if net.is_panel else list(layers)
        self._lay_out = partial(
            network_data,
            net,
            undirected=undirected,
            mesh=mesh,
            shapes_of=whole,
            by_pair=True,
            over_time=net.is_panel,
        )
        self._mesh = mesh
        self._data: NetworkData | None = None

    def data_for(self, positions: NDArray | None) -> NetworkData:
        if self._data is None or positions is not None:
            engines = [plan_sampled(*part, positions, self._chunk) for part in self._parts]
            if self._data is None:
                self._data = place(self._lay_out(engines=engines), self._mesh)
            else:
                self._data = self._data.with_engines(engines)
        return self._data


def _with_mask(net: Network) -> Network:
    """Its hidden pairs in a matrix. A sample then skips them, and a fold needs no longer lists."""
    if net.hidden_blocks or net.n_nodes > _MOST_MASKED:
        return net
    unobserved = np.zeros((len(layers_of(net)), net.n_nodes, net.n_nodes), bool)
    for matrix, layer in zip(unobserved, layers_of(net), strict=True):
        matrix[layer.unobserved_sources, layer.unobserved_targets] = True
    hidden = np.asarray(unobserved.all(axis=0))
    return net.hide_blocks(HiddenBlocks(np.arange(net.n_nodes), hidden & hidden.T))
