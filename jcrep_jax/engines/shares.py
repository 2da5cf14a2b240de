"""One sweep of a large network, shared among a CPU's threads.

XLA runs a compiled loop over edges or tiles on one core, so here each share is a call of its own.
The shares depend on the network alone, and are added up in order, so the number of threads changes
no bit of the result.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcrep_jax import workers
from jcrep_jax.arrays import Tree, is_traced
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.engines.data import LayerData, NetworkData
from jcrep_jax.engines.engine import Engine, packed
from jcrep_jax.engines.likelihood import Rates, cost_sums, gain_sums
from jcrep_jax.engines.sums import Share, Sums
from jcrep_jax.model.params import Params

_MOST_SHARES = 64
# Every share has sums of its own for all the nodes, so it needs some work for each of them.
_EDGES_PER_NODE, _PAIRS_PER_NODE, _FEWEST_EDGES = 5, 25, 100_000


Packed = dict[tuple[int, str], Array]
"""By layer and side, a or b in the engine's slabs."""


def sweep_sums(
    data: NetworkData, rates: list[Rates], fields: tuple[str, ...], favour: str, known: Packed
) -> list[tuple[list[Sums], Sums]]:
    """For each layer, the shares of its `gain_sums`, and its `cost_sums`: only those `fields`.

    Inside a compiled program there is one share. `known` gains the sides that the sweep packs, and
    loses those that it serves to update.
    """
    if is_traced(rates):
        return [
            ([gain_sums(layer, data.mesh, own)], cost_sums(layer, data.mesh, own, favour))
            for layer, own in zip(data.layers, rates, strict=True)
        ]
    lists = []
    for number, (layer, own) in enumerate(zip(data.layers, rates, strict=True)):
        assert isinstance(layer.engine, Engine)
        new = [(number, side) for side in "ab" if (number, side) not in known]
        packing = (partial(_packed, layer.engine, getattr(own, side)) for _, side in new)
        known |= zip(new, _finished(packing), strict=True)
        slabs = [(known.pop if side in fields else known.get)((number, side)) for side in "ab"]
        near = layer._replace(engine=layer.engine._replace(far_field=None))
        costs = [
            partial(_cost, fields, favour, near if share.number else layer, own, share, slabs)
            for share in _shares_of_tiles(layer.engine, data.n_nodes)
        ]
        shares = _shares_of_edges(layer, data.n_nodes)
        lists += [costs, [partial(_gain, fields, layer, own, share) for share in shares]]
    found = iter(_finished(task for tasks in lists for task in tasks))
    sums = [[next(found) for _ in tasks] for tasks in lists]
    # The tiles' shares vary with the plan, which must not select another program for the update.
    return [
        (gains, _compiled_total(costs) if costs[1:] else costs[0])
        for costs, gains in zip(sums[::2], sums[1::2], strict=True)
    ]


def joined(sums: list[tuple[list[Sums], Sums]], params: Params) -> list[tuple[Sums, Sums]]:
    """With the shares added up, and 0 in the fields that were left out."""
    number, factor = (jnp.zeros(shape, params.u.dtype) for shape in ((), params.u.shape))

    def filled(part: Sums) -> Sums:
        blank = number, factor, factor, number
        return Sums._make(zero if x is None else x for x, zero in zip(part, blank, strict=True))

    return [(filled(_total(gains)), filled(cost)) for gains, cost in sums]


def _total(parts: list[Sums]) -> Sums:
    return reduce(Sums.plus, parts)


def _finished(tasks: Iterable[Callable[[], Tree]]) -> list[Tree]:
    def finish(task: Callable[[], Tree]) -> Tree:
        return jax.block_until_ready(task())

    return workers.in_parallel(partial(finish, task) for task in tasks)


def _shares_of_edges(layer: LayerData, n_nodes: int) -> list[Share]:
    # By the list's room, which folds have in common.
    capacity = 0 if layer.edges is None else layer.edges[0].size // 2
    return _shares(capacity / max(_EDGES_PER_NODE * n_nodes, _FEWEST_EDGES))


def _shares_of_tiles(engine: Engine, n_nodes: int) -> list[Share]:
    pairs = np.asarray(engine.tiles.in_use).item() * engine.slab_nodes.shape[1] ** 2
    return _shares(math.sqrt(pairs / (_PAIRS_PER_NODE * n_nodes)))


def _shares(affordable: float) -> list[Share]:
    """A power of 2 of them, as cores mostly are."""
    parts = 2 ** int(math.log2(min(max(affordable, 1), _MOST_SHARES)))
    return [Share(np.int32(number), np.int32(parts)) for number in range(parts)]


@tuned_jit(static_argnums=(0,))
def _gain(fields: tuple[str, ...], layer: LayerData, rates: Rates, share: Share) -> Sums:
    return _only(fields, gain_sums(layer, None, rates, share))


@tuned_jit(static_argnums=(0, 1))
def _cost(
    fields: tuple[str, ...],
    favour: str,
    layer: LayerData,
    rates: Rates,
    share: Share,
    slabs: list[Array],
) -> Sums:
    return _only(fields, cost_sums(layer, None, rates, favour, share, slabs))


_packed, _compiled_total = tuned_jit()(packed), jax.jit(_total)


def _only(fields: tuple[str, ...], sums: Sums) -> Sums:
    """With None for the rest, so that XLA does not work them out."""
    return Sums._make(getattr(sums, name) if name in fields else None for name in Sums._fields)
