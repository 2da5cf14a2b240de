"""Finding the likeliest missing ties without visiting, or holding, all N² pairs."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.engines.boxes import Boxes, Cells
from jcrep_jax.engines.sparse import split_into_groups
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes

Pairs = tuple[NDArray, NDArray]

CHUNK = 250_000
_BLOCK = 256


class Leaders:
    """The n pairs of highest score among those offered. Ties go to the earlier nodes."""

    def __init__(self, n: int) -> None:
        self._n = n
        self.sources = self.targets = np.empty(0, np.int64)
        self.scores: NDArray = np.empty(0)

    @property
    def threshold(self) -> float:
        return float(self.scores[-1]) if len(self.scores) == self._n else -np.inf

    def offer(self, sources: NDArray, targets: NDArray, scores: NDArray) -> None:
        good = scores >= self.threshold
        sources = np.concatenate([self.sources, sources[good]])
        targets = np.concatenate([self.targets, targets[good]])
        scores = np.concatenate([self.scores, scores[good]])
        best = np.lexsort((targets, sources, -scores))[: self._n]
        self.sources, self.targets, self.scores = sources[best], targets[best], scores[best]


def best_missing(
    net: Network, candidates: Iterator[Pairs], score: Callable[[NDArray, NDArray], NDArray], n: int
) -> Pairs:
    leaders = Leaders(n)
    for sources, targets in candidates:
        for start in range(0, len(sources), CHUNK):
            i, j = sources[start : start + CHUNK], targets[start : start + CHUNK]
            missing = (i != j) & _is_missing(net, i, j)
            leaders.offer(i[missing], j[missing], score(i[missing], j[missing]))
    return leaders.sources, leaders.targets


def _is_missing(net: Network, sources: NDArray, targets: NDArray) -> NDArray:
    states = net.tie_states(sources, targets)
    return (states == 0) | (states == UNOBSERVED)


def pairs_within_groups(net: Network) -> Iterator[Pairs]:
    for members in members_by_group(group_codes(net)):
        for i, j in all_pairs(len(members)):
            yield members[i], members[j]


def all_pairs(n_nodes: int) -> Iterator[Pairs]:
    for start in range(0, n_nodes**2, CHUNK):
        yield np.divmod(np.arange(start, min(start + CHUNK, n_nodes**2)), n_nodes)


def shortlist(net: Network, model: PairModel, n: int) -> Iterator[Pairs]:
    """Every pair whose reverse is an edge or unobserved, and the n best of the rest by λ.

    Where the reverse is absent the conditional rises with λ_ij alone, so nothing is missed.
    """
    yield net.targets, net.sources
    yield net.unobserved_targets, net.unobserved_sources
    is_low_rank = not model.terms and not net.group_names
    yield (_highest_rates if is_low_rank else _highest_by_pair)(net, model, n)


def _is_other(net: Network, i: NDArray, j: NDArray) -> NDArray:
    """Whether a tie is missing, and `shortlist` has not listed it for its reverse."""
    reverse = net.tie_states(j, i)
    is_unlisted = reverse != 1 if net.hidden_blocks else (reverse != 1) & (reverse != UNOBSERVED)
    return (i != j) & is_unlisted & _is_missing(net, i, j)


def _highest_by_pair(net: Network, model: PairModel, n: int) -> Pairs:
    """Branch and bound over boxes of like nodes."""
    boxes, leaders = Boxes(model, group_codes(net)), Leaders(n)

    def may_lead(cells: Cells) -> NDArray:
        return np.maximum(cells.forward, cells.backward) > leaders.threshold

    for found in boxes.descend(may_lead):
        cells = found.take(may_lead(found))
        cell = np.repeat(np.arange(len(cells.n_pairs)), cells.n_pairs)
        first, second = cells.places(cell, np.arange(len(cell)) - np.searchsorted(cell, cell))
        i, j = boxes.order[first[first < second]], boxes.order[second[first < second]]
        rates = np.concatenate(model.odds(i, j)[:2])
        high = rates > leaders.threshold
        i, j = np.concatenate([i, j])[high], np.concatenate([j, i])[high]
        wanted = _is_other(net, i, j)
        leaders.offer(i[wanted], j[wanted], rates[high][wanted])
    return leaders.sources, leaders.targets


def _highest_rates(net: Network, model: PairModel, n: int) -> Pairs:
    """Branch and bound over blocks of similar senders and of similar receivers."""
    a, b = np.asarray(model.nodes.a), np.asarray(model.nodes.b)
    everyone = [np.arange(net.n_nodes)]
    senders = split_into_groups(a * b.max(axis=0), everyone, _BLOCK, 1024)
    receivers = split_into_groups(b * a.max(axis=0), everyone, _BLOCK, 1024)
    highest_a = np.stack([a[group].max(axis=0) for group in senders])
    highest_b = np.stack([b[group].max(axis=0) for group in receivers])
    bounds = highest_a @ highest_b.T
    leaders = Leaders(n)
    for place in np.argsort(-bounds, axis=None):
        g, h = divmod(int(place), len(receivers))
        if bounds[g, h] <= leaders.threshold:
            break
        rows = senders[g][a[senders[g]] @ highest_b[h] > leaders.threshold]
        columns = receivers[h][b[receivers[h]] @ highest_a[g] > leaders.threshold]
        step = max(1, CHUNK // max(len(columns), 1))
        for start in range(0, len(rows), step):
            if bounds[g, h] <= leaders.threshold:
                break
            rates = a[rows[start : start + step]] @ b[columns].T
            row, column = np.nonzero(rates > leaders.threshold)
            i, j = rows[start + row], columns[column]
            wanted = _is_other(net, i, j)
            leaders.offer(i[wanted], j[wanted], rates[row, column][wanted])
    return leaders.sources, leaders.targets
