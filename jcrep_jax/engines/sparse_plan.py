"""Planning the sparse engine: which nodes form groups, and which tiles are summed exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.engines.engine import Engine, blocks_by_group, build_engine, fold_groups, tile_side
from jcrep_jax.engines.far_field import FarField
from jcrep_jax.engines.grouping import split_into_groups
from jcrep_jax.engines.jensen_gap import estimate_jensen_gaps
from jcrep_jax.model.factors import Factors
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import members_by_group

_MOST_GROUPS = 256
_MOST_TILES = 500_000
# Aiming under the target leaves room for the parameters to move before the next plan.
_AIM = 0.6


class SparsePlan(NamedTuple):
    engine: Engine
    groups: list[NDArray]
    far_pairs: NDArray
    group_gaps: NDArray  # as estimated when the plan was made

    def gap(self, net: Network, factors: Factors) -> float:
        """An estimate of the exact log L less the bound, from a sample that the plan never saw."""
        loads = factors.loads(net.group_codes)
        return float(
            estimate_jensen_gaps(
                factors, loads, self.groups, self.far_pairs, 1, self.group_gaps
            ).sum()
        )


def likelihood_scale(net: Network, factors: Factors) -> float:
    """Roughly |log L|: each tie costs its log-odds against, and about 1 more for Z."""
    every = max(1, net.n_edges // 50_000)
    rates = factors.rates(net.sources[::every], net.targets[::every])
    edges = net.n_edges * np.log(np.maximum(rates, 1e-30)).mean() if net.n_edges else 0.0
    edges = edges + net.n_mutual * np.log(factors.eta) if factors.eta > 0 else edges / 2
    return float(max(-edges, 0) + net.n_edges - net.n_mutual + 1)


def plan_sparse(net: Network, factors: Factors, error: float, n_shards: int) -> SparsePlan:
    """The cheapest plan found whose gap at these parameters is under `error` × |log L|."""
    side = tile_side("sparse")
    runs, codes = fold_groups(net)[0], net.group_codes
    if codes is not None:
        runs = [run[places] for run in runs for places in members_by_group(codes[run])]
    loads = factors.loads(codes)
    groups = split_into_groups(np.sqrt(loads, dtype=np.float32), runs, side, _MOST_GROUPS)
    block_nodes, group_of_block = blocks_by_group(groups, side)

    sizes = np.array([len(group) for group in groups])
    n_blocks = -(-sizes // side)
    n_pairs = (np.outer(sizes, sizes) - np.diag(sizes)).astype(np.float64)
    members = np.array([group[0] for group in groups])
    if codes is not None:
        n_pairs[codes[members[:, None]] != codes[members[None, :]]] = 0
    if net.hidden_blocks:
        n_pairs[net.hidden_blocks.covers(members[:, None], members[None, :])] = 0

    first, second = np.triu_indices(len(groups))
    group_gaps = estimate_jensen_gaps(factors, loads, groups, n_pairs, seed=0)
    gaps = group_gaps[first, second]
    n_tiles = n_blocks[first] * (n_blocks[second] + (first == second)) // (1 + (first == second))
    order = np.argsort(-gaps / n_tiles, kind="stable")
    left_before = np.cumsum(gaps[order][::-1])[::-1]
    needed = left_before > _AIM * error * likelihood_scale(net, factors)
    exact = order[needed & (np.cumsum(n_tiles[order]) <= _MOST_TILES)]
    n_pairs[first[exact], second[exact]] = n_pairs[second[exact], first[exact]] = 0

    blocks_of = np.split(np.arange(len(group_of_block)), np.cumsum(n_blocks)[:-1])
    tiles = [
        (row, column)
        for g, h in sorted(zip(first[exact], second[exact], strict=True))
        for row in blocks_of[g]
        for column in blocks_of[h]
        if row <= column
    ]
    rows, columns = np.array(tiles, np.int32).reshape(-1, 2).T
    capacity = min(_MOST_TILES, len(block_nodes) * (len(block_nodes) + 1) // 2)
    far_field = FarField(group_of_block, n_pairs)
    engine = build_engine(block_nodes, (rows, columns), capacity, n_shards, far_field=far_field)
    return SparsePlan(engine, groups, n_pairs, group_gaps)
