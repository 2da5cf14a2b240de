"""A network as the search reads it: each node's tied pairs, and how many chance would give it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from jcrep_jax.blocks.null_model import REVERSE, Strata, chance_of
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes, has_ties, layers_of


class Entries(NamedTuple):
    """Row by row, every entry of the parts: the matrices `present`, and then `shortfall`."""

    starts: NDArray
    part: NDArray
    other: NDArray
    weight: NDArray
    n_parts: int

    def of(self, rows: NDArray | slice) -> "Entries":
        """Those of some rows."""
        first, last = self.starts[:-1][rows], self.starts[1:][rows]
        starts = np.r_[np.int32(0), np.cumsum(last - first, dtype=np.int32)]
        places: NDArray | slice
        if isinstance(rows, slice):
            places = slice(first[0], last[-1])
        else:
            places = np.repeat(first - starts[:-1], last - first) + np.arange(starts[-1])
        return Entries(
            starts, self.part[places], self.other[places], self.weight[places], self.n_parts
        )

    def by_block(self, labels: NDArray, k: int) -> csr_array:
        """Rows × (part, the other node's block)."""
        columns = self.part * k + labels.take(self.other)
        return csr_array(
            (self.weight, columns, self.starts), (len(self.starts) - 1, self.n_parts * k)
        )

    def sums(self, own: NDArray, labels: NDArray, k: int) -> NDArray:
        """Parts × the rows' `own` blocks × the other nodes'."""
        cells = np.repeat(own.astype(np.intp) * (self.n_parts * k), np.diff(self.starts))
        cells += self.part * k + labels.take(self.other)
        return (
            np.bincount(cells, self.weight, self.n_parts * k * k).reshape(k, -1, k).swapaxes(0, 1)
        )


@dataclass(frozen=True)
class Ties:
    """Each list, and the first axis of `activity`, runs over layers and their channels."""

    present: list[csr_array]
    activity: NDArray
    shortfall: list[csr_array]
    strata: Strata
    is_sampled: bool = False  # whether what chance gives rests on a sample of the pairs

    @classmethod
    def of(cls, edges: list[csr_array], unseen: list[csr_array], strata: Strata) -> "Ties":
        """From each layer's edges, and its ties that are unobserved or impossible."""
        present, activity, shortfall = [], [], []
        for channels, lost in zip(map(_channels, edges), unseen, strict=True):
            found = chance_of(np.array([np.diff(x.indptr) for x in channels], float), lost, strata)
            present += channels
            activity += list(found[0])
            shortfall += found[1]
        return cls(present, np.array(activity), shortfall, strata)

    @classmethod
    def against(cls, edges: list[csr_array], expected: list[csr_array]) -> "Ties":
        """Where a null model lists all that it expects, and so leaves nothing to the activities.

        A tie of which it expects nothing is left out.
        """
        channels, n = (x for own in edges for x in _channels(own)), edges[0].shape[0]
        present = [
            (x * (own > 0)).sorted_indices() for x, own in zip(channels, expected, strict=True)
        ]
        one_stratum = Strata(np.zeros(n, int), np.ones((1, 1)))
        return cls(
            present,
            np.zeros((len(present), n)),
            [-x for x in expected],
            one_stratum,
            expected[0].nnz < n * (n - 1),
        )

    @property
    def n_nodes(self) -> int:
        return self.activity.shape[1]

    @cached_property
    def reverse(self) -> NDArray:
        """Each channel, as the other node sees it."""
        return np.add.outer(np.arange(0, len(self.present), 3), REVERSE).ravel()

    @cached_property
    def pairs(self) -> csr_array:
        """Symmetric: the number of layers in which a pair has any tie."""
        return sum(self.present[1:], self.present[0])

    @cached_property
    def entries(self) -> Entries:
        whole = hstack([*self.present, *self.shortfall], "csr", np.float32)
        whole.eliminate_zeros()
        part, other = np.divmod(whole.indices.astype(np.int32), self.n_nodes)
        return Entries(
            whole.indptr.astype(np.int32), part, other, whole.data, 2 * len(self.present)
        )

    @cached_property
    def by_stratum(self) -> NDArray:
        """Nodes × (channel, stratum), of activity."""
        in_stratum = np.eye(len(self.strata.visible), dtype=np.float32)[self.strata.codes]
        return np.hstack([own[:, None] * in_stratum for own in self.activity], dtype=np.float32)

    def totals(self, members: NDArray | csr_array) -> NDArray:
        """Channels × strata × blocks, of activity, from nodes × blocks."""
        totals = (members.T @ self.by_stratum).T
        return totals.reshape(len(self.present), len(self.strata.visible), -1).astype(float)

    def odds(self, totals: NDArray) -> NDArray:
        """Channels × K × K: the ties that chance would give, but for the shortfall."""
        return totals.mT @ self.strata.visible @ totals[self.reverse]

    def cost(self, totals: NDArray, rates: NDArray) -> NDArray:
        """(Channel, stratum) × K: the ties expected of a unit of activity in each block."""
        cost = self.strata.visible @ totals[self.reverse] @ rates.mT
        return cost.reshape(-1, rates.shape[-1]).astype(np.float32)


def _channels(edges: csr_array) -> list[csr_array]:
    edges.sort_indices()
    mutual = edges * edges.T.tocsr()
    return [edges - mutual, (edges - mutual).T.tocsr(), mutual]


def ties_by_group(
    net: Network, expected: list[csr_array] | None = None
) -> Iterator[tuple[NDArray, Ties]]:
    """For each group with ties: the nodes that have any, and their `Ties`.

    `expected` has each layer's channels under a null model other than the degrees'.
    """
    n, blocks = net.n_nodes, net.hidden_blocks
    edges, unseen = [], []
    for layer in layers_of(net):
        i = np.r_[layer.unobserved_sources, layer.impossible_sources]
        j = np.r_[layer.unobserved_targets, layer.impossible_targets]
        edges.append(layer.to_scipy().astype(np.float32))
        unseen.append(csr_array((np.ones(len(i), np.float32), (i, j)), (n, n)))
    codes, visible = (blocks.groups, ~blocks.hidden) if blocks else (np.zeros(n, int), [[True]])
    is_tied = has_ties(net)
    for members in members_by_group(group_codes(net)):
        if len(members := members[is_tied[members]]):
            own, other = ([x[members][:, members] for x in y] for y in (edges, expected or unseen))
            strata = Strata(codes[members], np.array(visible, float))
            yield members, Ties.against(own, other) if expected else Ties.of(own, other, strata)
