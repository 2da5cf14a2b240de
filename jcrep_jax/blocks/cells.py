"""Cells of like nodes, so that a sum over all pairs of nodes becomes one over pairs of cells."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.blocks.modularity import one_hot
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes

_MOST_PAIRS = 400_000


class Cells:
    """Each node alone, if the network is small. Otherwise nodes of one block and like degrees.

    Values by pair are flat arrays, which hold each group's square of cells in turn.
    """

    def __init__(self, net: Network, blocks: NDArray) -> None:
        groups, hidden = group_codes(net), net.hidden_blocks
        self.of_node = _cell_of_each(net, blocks)
        self.sizes = np.bincount(self.of_node)
        member = np.empty(len(self.sizes), np.intp)
        member[self.of_node] = np.arange(net.n_nodes)
        group, widths = groups[member], np.bincount(groups[member])
        starts = np.r_[0, np.cumsum(widths)]
        self._spans = [slice(*ends) for ends in pairwise(starts)]
        self._cuts = np.cumsum(widths**2)[:-1]
        self._row_place = np.cumsum(widths[group]) - widths[group] - starts[group]
        self.first = np.repeat(np.arange(len(member)), widths[group])
        self.second = np.arange(len(self.first)) - self._row_place[self.first]
        self.swapped = self._row_place[self.second] + self.first
        # The share of the two cells' pairs that count, since no node pairs with itself.
        self.counted = 1 - (self.first == self.second) / self.sizes[self.first]
        if hidden:
            self.counted *= ~hidden.covers(member[self.first], member[self.second])

    def place(self, sources: NDArray, targets: NDArray) -> NDArray:
        """Where the pair of each two nodes' cells is."""
        return self._row_place[self.of_node[sources]] + self.of_node[targets]

    def totals(self, by_node: NDArray) -> NDArray:
        return np.bincount(self.of_node, by_node)

    def means(self, rows: NDArray) -> NDArray:
        return (one_hot(self.of_node, len(self.sizes)).T @ rows) / self.sizes[:, None]

    def across(self, by_pair: NDArray, by_node: NDArray) -> NDArray:
        """For each node i, Σ_j by_pair[i, j] · by_node[j]."""
        totals = self.totals(by_node)
        return np.concatenate([own @ totals[x] for x, own in self._squares(by_pair)])[self.of_node]

    def outer(self, first: NDArray, second: NDArray) -> NDArray:
        """first[a] · second[b], by pair."""
        return np.concatenate([np.outer(first[x], second[x]).ravel() for x in self._spans])

    def products(self, left: NDArray, right: NDArray) -> NDArray:
        """left[a] · right[b], by pair."""
        return np.concatenate([(left[span] @ right[span].T).ravel() for span in self._spans])

    def between(self, left: NDArray, by_pair: NDArray, right: NDArray) -> NDArray:
        """Σ_ab left[a, r] · by_pair[a, b] · right[b, s]."""
        return np.sum([left[x].T @ own @ right[x] for x, own in self._squares(by_pair)], axis=0)

    def _squares(self, by_pair: NDArray) -> Iterator[tuple[slice, NDArray]]:
        for span, own in zip(self._spans, np.split(by_pair, self._cuts), strict=True):
            yield span, own.reshape(span.stop - span.start, -1)


def _cell_of_each(net: Network, blocks: NDArray) -> NDArray:
    """Numbered group by group."""
    groups, hidden = group_codes(net).astype(np.int64), net.hidden_blocks
    kind = pd.factorize(groups * (blocks.max() + 1) + blocks)[0]
    if hidden:
        kind = kind * len(hidden.hidden) + hidden.groups
    logs = np.log([net.out_degrees + 2, net.in_degrees + 2])
    keys, width = np.arange(net.n_nodes), 0.3
    while True:
        cells = pd.factorize(keys)[0]
        group = np.empty(cells.max() + 1, np.intp)
        group[cells] = groups
        if (np.bincount(group) ** 2).sum() <= _MOST_PAIRS or width > 1.4 * logs.max():
            return np.argsort(np.argsort(group, kind="stable"))[cells]
        sent, received = (logs // width).astype(np.int64)
        keys, width = (kind * 100 + sent) * 100 + received, 1.3 * width
