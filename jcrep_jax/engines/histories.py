"""A panel's pairs with their histories, in lists of like pairs.

For the exact engine every possible pair is listed. The sampled engine estimates log L as if no pair
ever had a tie or a shared partner, and its lists add the difference: all of it for tied pairs, and
for the others that of a few chunks, which are drawn anew each step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Scalar, Values, matmul, rounded_up
from jcrep_jax.checks import require_memory
from jcrep_jax.engines.sums import deal, row_dots
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes, pair_odds
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.model.waves import History, Waves
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import contains, pair_keys, sorted_distinct, unordered_keys
from jcrep_jax.network.waves import noted_keys, pairs_with_partners

_LONGEST_CHUNK, _CHUNK_WITH_GAPS = 2048, 256
_MOST_WITH_PARTNERS = 4_000_000
_MOST_AVERAGED = 512  # pairs, for the responses


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HistoryList:
    """A step sums `in_use` chunks on each shard, out of `count`."""

    chunks: Values  # shards × chunks × (i, j, then a History's rows) × length
    weights: Values  # shards × chunks × length, and 0 for padding
    count: Values
    in_use: Values
    has_gaps: bool = field(metadata={"static": True})


class TiedPairs(NamedTuple):
    """Some of those that ever had a tie, with weights that sum to 1."""

    i: Values
    j: Values
    history: History
    weights: Values


class Histories(NamedTuple):
    lists: tuple[HistoryList, ...]
    tied: TiedPairs


def of_histories(
    work: HistoryList, key: Array | None, index: Array
) -> tuple[Array, Array, Callable[..., Scalar]]:
    """One shard's `index`-th chunk: its nodes, and its sum. `key` is the sampled engine's."""
    if key is not None:
        count = jnp.maximum(work.count, 1)
        index = (index + jax.random.randint(jax.random.fold_in(key, 2), (), 0, count)) % count
    chunk, weights = jnp.asarray(work.chunks)[index], jnp.asarray(work.weights)[index]
    history = History(*chunk[2:].reshape(len(History._fields), -1, len(weights)))

    def total(forward: Array, backward: Array, eta: Elementwise, waves: Waves) -> Scalar:
        logs = waves.log_likelihood((forward, backward, eta), history, work.has_gaps, jnp)
        value = matmul(weights.astype(logs.dtype), logs)
        if key is None:
            return value
        value -= of_no_history(len(history.there), weights, forward, backward, eta, waves)
        return value * work.count / jnp.maximum(work.in_use, 1)

    return chunk[0], chunk[1], total


def of_no_history(
    n_waves: int, weights: Array, forward: Array, backward: Array, eta: Elementwise, waves: Waves
) -> Scalar:
    logs = waves.log_likelihood((forward, backward, eta), History.empty(n_waves), False, jnp)
    return matmul(weights.astype(logs.dtype), logs)


def mean_responses(tied: TiedPairs, params: Params, terms: Sequence[Term]) -> Values:
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    pairs = ListedPairs(jnp.asarray(tied.i), jnp.asarray(tied.j), row_dots)
    between = Between(nodes.take(pairs.i), nodes.take(pairs.j), terms, pairs, jnp)
    weights = jnp.asarray(tied.weights, params.u.dtype)
    return between.over_time()[0].responses(
        pair_odds(between, params.eta), tied.history, weights, jnp
    )


def histories(
    panel: Network, whole: Network, every_pair: tuple[NDArray, NDArray] | None, n_shards: int
) -> Histories:
    """`every_pair` is given for the exact engine. Lists have room for the `whole` panel's."""
    parts = _sorted_out(panel, every_pair)
    of_whole = parts if whole is panel else _sorted_out(whole, every_pair)
    n_tied, lists = panel.n_edges - panel.n_mutual, []
    for kind, (rows, weights) in parts.items():
        if capacity := max(len(weights), len(of_whole[kind][1])):
            at_most = len(weights) if kind.is_whole else n_tied // (4 if kind.has_gaps else 1)
            lists.append(_listed(rows, weights, kind.has_gaps, capacity, at_most, n_shards))
    return Histories(tuple(lists), _tied_pairs(panel, whole))


class _Kind(NamedTuple):
    has_gaps: bool
    is_whole: bool  # whether each step sums all of them


def _sorted_out(
    panel: Network, every_pair: tuple[NDArray, NDArray] | None
) -> dict[_Kind, tuple[NDArray, NDArray]]:
    waves = list(panel.layers.values())
    i, j, weights = (*every_pair, np.ones(len(every_pair[0]))) if every_pair else _noted(waves)
    require_memory(100.0 * len(waves) * len(i), "Listing the pairs' histories", 'Use method="svi".')
    history = History.of(waves, i, j)
    states = np.vstack(history[:2])
    if every_pair:
        is_wanted, is_whole = states.max(axis=0) >= 0, np.ones(len(i), bool)
    else:
        is_wanted, is_whole = np.ones(len(i), bool), states.max(axis=0) == 1
        if panel.hidden_blocks:
            is_wanted = ~panel.hidden_blocks.covers(i, j)
    rows, has_gap = np.vstack([i, j, *history]).astype(np.int32), history.has_gap
    kinds = (_Kind(has_gaps, whole) for whole in (True, False) for has_gaps in (False, True))
    chosen = {x: is_wanted & (has_gap == x.has_gaps) & (is_whole == x.is_whole) for x in kinds}
    return {kind: (rows[:, which], weights[which]) for kind, which in chosen.items()}


def _noted(waves: list[Network]) -> tuple[NDArray, NDArray, NDArray]:
    """Pairs that are not simply empty, shuffled. Among hubs, a sample stands for those that only
    share a partner."""
    n, keys, rng = waves[0].n_nodes, noted_keys(waves), np.random.default_rng(0)
    paths = sum(np.sum((x.in_degrees + x.out_degrees) ** 2.0) / 2 for x in waves[:-1])
    share, others = min(_MOST_WITH_PARTNERS / max(paths, 1), 1.0), [keys[:0]]
    for i, j in pairs_with_partners(waves[:-1]):
        found = pair_keys(i, j, n)[rng.random(len(i)) < share]
        others.append(found[~contains(keys, found)])
    every = np.concatenate([keys, *others])
    order = rng.permutation(len(every))
    i, j = np.divmod(every[order], n)
    return i, j, np.where(order < len(keys), 1, 1 / share)


def _listed(
    rows: NDArray, weights: NDArray, has_gaps: bool, capacity: int, at_most: int, n_shards: int
) -> HistoryList:
    is_few_with_gaps = has_gaps and capacity < 8 * _LONGEST_CHUNK
    longest = _CHUNK_WITH_GAPS if is_few_with_gaps else _LONGEST_CHUNK
    length = rounded_up(-(-capacity // -(-capacity // longest)), 4)
    spare = -len(weights) % length
    rows = np.pad(rows, ((0, 0), (0, spare))).reshape(len(rows), -1, length).swapaxes(0, 1)
    weights = np.pad(weights, (0, spare)).reshape(-1, length).astype(np.float32)
    n_chunks = rounded_up(-(-capacity // length), 3)
    (chunks, count), (weights, _) = (deal(x, n_shards, n_chunks) for x in (rows, weights))
    in_use = np.minimum(count, max(-(-at_most // length), 1)).astype(np.int32)
    return HistoryList(chunks, weights, count, in_use, has_gaps)


def _tied_pairs(panel: Network, whole: Network) -> TiedPairs:
    keys = sorted_distinct(unordered_keys(panel.sources, panel.targets, panel.n_nodes))
    i, j = np.divmod(np.random.default_rng(0).permutation(keys), panel.n_nodes)
    length = min(rounded_up(whole.n_edges - whole.n_mutual, 1), _MOST_AVERAGED)
    is_real = np.arange(length) < len(i)
    i, j = (np.resize(x, length).astype(np.int32) for x in (i, j))
    history = History.of(list(panel.layers.values()), i, j)
    # Where a tie is impossible it has no odds, so the mean takes it as merely unobserved.
    there, back = (np.maximum(x, IMPOSSIBLE + 1) for x in history[:2])
    weights = (is_real / is_real.sum()).astype(np.float32)
    return TiedPairs(i, j, history._replace(there=there, back=back), weights)
