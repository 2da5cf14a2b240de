"""Planning the sparse engine: bins of like nodes, and exact tiles where their bound is loose."""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.engines.engine import (
    Engine,
    FarField,
    build_engine,
    fold_groups,
    slabs_by_group,
    tile_side,
)
from jcrep_jax.model.factors import Factors
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group

# Sorting nodes into groups of similar ones, by repeated splits along the widest direction.

_MOST_LOOKED_AT = 20_000


def split_into_groups(
    features: NDArray, runs: list[NDArray], side: int, n_groups: int
) -> list[NDArray]:
    """Split the runs of nodes until there are `n_groups` or none is longer than `side`.

    Cuts fall on multiples of `side`, so the groups fill no more slabs than the runs did.
    """
    features = np.divide(
        features, features.max(initial=0) or 1, out=np.empty(features.shape, np.float32)
    )
    finished: list[NDArray] = []
    waiting: list[tuple[float, int, NDArray, NDArray]] = []

    def add(nodes: NDArray) -> None:
        if len(nodes) <= side:
            finished.append(nodes)
            return
        sample = features.take(nodes[:: max(1, len(nodes) // _MOST_LOOKED_AT)], axis=0)
        sample -= np.ones(len(sample), np.float32) @ sample / len(sample)
        covariance = sample.T @ sample / len(sample)
        spread = len(nodes) * float(np.trace(covariance))
        heapq.heappush(waiting, (-spread, int(nodes[0]), nodes, covariance))

    for run in filter(len, runs):
        add(run)
    while waiting and len(finished) + len(waiting) < n_groups:
        *_, nodes, covariance = heapq.heappop(waiting)
        widest = np.linalg.eigh(covariance)[1][:, -1]
        in_head = _head(
            features.take(nodes, axis=0) @ (widest if widest.sum() < 0 else -widest), side
        )
        add(nodes.compress(in_head))
        add(nodes.compress(~in_head))
    return finished + [entry[2] for entry in waiting]


def _head(position: NDArray, side: int) -> NDArray:
    """Which of the points lie before the cut that leaves the least spread."""
    ordered, n = np.sort(position), len(position)
    sums = np.cumsum(np.add.reduceat(ordered, np.arange(0, n, side), dtype=float))
    cuts = np.arange(side, n, side)
    gains = (sums[:-1] - sums[-1] * cuts / n) ** 2 / (cuts * (n - cuts.astype(float)))
    # Identical nodes are halved, or each split would shave off a single slab.
    cut = cuts[np.argmax(gains) if ordered[0] < ordered[-1] else len(cuts) // 2]
    in_head = position < ordered[cut]
    in_head[np.flatnonzero(position == ordered[cut])[: cut - np.count_nonzero(in_head)]] = True
    return in_head


# Jensen's gap: how far the far field's bound lies above Σ log Z, between each two groups of nodes.
#
# With m the mean of s over two groups' pairs, which their moments give exactly, a pair adds
# r − log(1 + r) to the gap, where r = (s − m) / (1 + m). That is never negative, and a few hubs
# hold most of it. So nodes are sampled by how much they can add, and weighted back.

_SAMPLED_NODES = 1_500
_FEWEST_OF_A_GROUP = 4


def estimate_jensen_gaps(
    factors: Factors,
    loads: NDArray,
    groups: list[NDArray],
    n_pairs: NDArray,
    seed: int,
    earlier: NDArray | None = None,
) -> NDArray:
    """Without bias, for the groups whose `n_pairs` is not 0. Upper triangle only.

    An `earlier` estimate tells which groups deserve the larger samples.
    """
    means = _summed_odds(factors, groups) / np.maximum(n_pairs, 1)
    importance = [_importance(loads.take(group, axis=0)) for group in groups]
    if earlier is None:
        shares = np.sqrt([part.sum() for part in importance])
    else:
        shares = ((earlier + earlier.T) * (n_pairs > 0)).sum(axis=1) ** (2 / 3)
    counts = _FEWEST_OF_A_GROUP + (_SAMPLED_NODES * shares / (shares.sum() or 1)).astype(int)
    rng = np.random.default_rng(seed)
    rows, columns = (
        [_sample(*part, rng) for part in zip(groups, importance, counts, strict=True)]
        for _ in range(2)
    )
    nodes, weights = map(np.concatenate, zip(*columns, strict=True))
    group_of = np.repeat(np.arange(len(groups)), [len(drawn) for drawn, _ in columns])
    gaps = np.zeros(n_pairs.shape)
    for g, (own, own_weights) in enumerate(rows):
        far = np.flatnonzero((group_of >= g) & (n_pairs[g] > 0)[group_of])
        mean = np.maximum(means[g, group_of[far]], 0)
        excess = (factors.odds_between(own, nodes[far]) - mean) / (1 + mean)
        excess[own[:, None] == nodes[far]] = 0
        by_column = own_weights @ (excess - np.log1p(excess)) * weights[far]
        gaps[g] = np.bincount(group_of[far], by_column, len(groups))
        gaps[g, g] /= 2
    return np.maximum(gaps, 0)


def _summed_odds(factors: Factors, groups: list[NDArray]) -> NDArray:
    """Σ s over the ordered pairs between each two groups."""

    def moments(group: NDArray) -> tuple[NDArray, NDArray, NDArray, float]:
        a = factors.a.take(group, axis=0)
        b = factors.b.take(group, axis=0)
        ones = np.ones(len(group))
        loops = np.einsum("ik,ik->i", a, b)
        return ones @ a, ones @ b, a.T @ b, float(loops @ (2 + factors.eta * loops))

    sum_a, sum_b, cross, diagonal = map(np.array, zip(*map(moments, groups), strict=True))
    both_ways = cross.reshape(len(groups), -1) @ cross.transpose(0, 2, 1).reshape(len(groups), -1).T
    return sum_a @ sum_b.T + sum_b @ sum_a.T + factors.eta * both_ways - np.diag(diagonal)


def _importance(loads: NDArray) -> NDArray:
    """A node adds by being unlike its group, and by being busy where its partners' groups vary.

    The gap grows as the square of either at first, and in proportion once s is large.
    """
    unlike = loads - np.ones(len(loads)) @ loads / len(loads)
    squares = np.einsum("ik,ik->i", unlike, unlike) + 0.05 * np.einsum("ik,ik->i", loads, loads)
    return (squares + 1e-30) ** 0.75


def _sample(
    group: NDArray, importance: NDArray, count: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Nodes and their weights, by evenly spaced draws, which take every large hub for certain."""
    if count >= len(group):
        return group, np.ones(len(group))
    reach = np.cumsum(importance)
    marks = (rng.random() + np.arange(count)) * (reach[-1] / count)
    places, times = np.unique(np.searchsorted(reach[:-1], marks), return_counts=True)
    return group[places], times * reach[-1] / (count * importance[places])


# Planning the sparse engine: which nodes form groups, and which tiles are summed exactly.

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
    slab_nodes, group_of_slab = slabs_by_group(groups, side)

    sizes = np.array([len(group) for group in groups])
    n_slabs = -(-sizes // side)
    n_pairs = (np.outer(sizes, sizes) - np.diag(sizes)).astype(np.float64)
    members = np.array([group[0] for group in groups])
    if codes is not None:
        n_pairs[codes[members[:, None]] != codes[members[None, :]]] = 0
    if net.hidden_blocks:
        n_pairs[net.hidden_blocks.covers(members[:, None], members[None, :])] = 0

    first, second = np.triu_indices(len(groups))
    group_gaps = estimate_jensen_gaps(factors, loads, groups, n_pairs, seed=0)
    gaps = group_gaps[first, second]
    n_tiles = n_slabs[first] * (n_slabs[second] + (first == second)) // (1 + (first == second))
    order = np.argsort(-gaps / n_tiles, kind="stable")
    left_before = np.cumsum(gaps[order][::-1])[::-1]
    needed = left_before > _AIM * error * likelihood_scale(net, factors)
    exact = order[needed & (np.cumsum(n_tiles[order]) <= _MOST_TILES)]
    n_pairs[first[exact], second[exact]] = n_pairs[second[exact], first[exact]] = 0

    slabs_of = np.split(np.arange(len(group_of_slab)), np.cumsum(n_slabs)[:-1])
    tiles = [
        (row, column)
        for g, h in sorted(zip(first[exact], second[exact], strict=True))
        for row in slabs_of[g]
        for column in slabs_of[h]
        if row <= column
    ]
    rows, columns = np.array(tiles, np.int32).reshape(-1, 2).T
    capacity = min(_MOST_TILES, len(slab_nodes) * (len(slab_nodes) + 1) // 2)
    far_field = FarField(group_of_slab, n_pairs)
    engine = build_engine(slab_nodes, (rows, columns), capacity, n_shards, far_field=far_field)
    return SparsePlan(engine, groups, n_pairs, group_gaps)
