"""Planning the sparse engine: which nodes form groups, and which tiles are summed exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import members_by_group
from jcrep_jax.engines.engine import Engine, build_engine, fold_groups, seat, tile_side
from jcrep_jax.engines.far_field import FarField
from jcrep_jax.engines.grouping import split_into_groups
from jcrep_jax.model.factors import Factors
from jcrep_jax.network import Network

_MOST_GROUPS = 256
_MOST_TILES = 500_000
_SAMPLED_NODES = 5_000
# Aiming under the target leaves room for the parameters to move before the next plan.
_AIM = 0.6


class SparsePlan(NamedTuple):
    engine: Engine
    groups: list[NDArray]
    far_pairs: NDArray

    def gap(self, factors: Factors) -> float:
        """An estimate of the exact log L less the bound, from a sample that the plan never saw."""
        return float(_gaps(factors, self.groups, self.far_pairs, seed=1).sum())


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
    groups = split_into_groups(np.sqrt(factors.loads(codes)), runs, side, _MOST_GROUPS)
    seats, group_of_block = seat(groups, side)

    sizes = np.array([len(group) for group in groups])
    n_blocks = -(-sizes // side)
    n_pairs = (np.outer(sizes, sizes) - np.diag(sizes)).astype(np.float64)
    members = np.array([group[0] for group in groups])
    if codes is not None:
        n_pairs[codes[members[:, None]] != codes[members[None, :]]] = 0
    if net.hidden_blocks:
        n_pairs[net.hidden_blocks.covers(members[:, None], members[None, :])] = 0

    first, second = np.triu_indices(len(groups))
    gaps = _gaps(factors, groups, n_pairs, seed=0)[first, second]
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
    capacity = min(_MOST_TILES, len(seats) * (len(seats) + 1) // 2)
    far_field = FarField(group_of_block, n_pairs)
    engine = build_engine(seats, (rows, columns), capacity, n_shards, far_field=far_field)
    return SparsePlan(engine, groups, n_pairs)


def _gaps(factors: Factors, groups: list[NDArray], n_pairs: NDArray, seed: int) -> NDArray:
    """Jensen's slack between each two groups, from a sample of each; upper triangle only."""
    rng = np.random.default_rng(seed)
    size = min(128, _SAMPLED_NODES // len(groups))
    rows, columns = (
        np.stack([rng.choice(group, size, replace=len(group) < size) for group in groups])
        for _ in range(2)
    )
    gaps = np.zeros(n_pairs.shape)
    for g in range(len(groups)):
        others = g + np.flatnonzero(n_pairs[g, g:])
        odds = factors.odds_between(columns[others].ravel(), rows[g])
        real = (columns[others].reshape(-1, 1) != rows[g][None]).reshape(len(others), size**2)
        odds, count = odds.reshape(real.shape) * real, np.maximum(real.sum(axis=1), 1)
        slack = np.log1p(odds.sum(axis=1) / count) - np.log1p(odds).sum(axis=1) / count
        # A sample's own mean hides 1 / size of the spread.
        gaps[g, others] = np.maximum(slack, 0) * n_pairs[g, others] * size / (size - 1)
        gaps[g, g] /= 2
    return gaps
