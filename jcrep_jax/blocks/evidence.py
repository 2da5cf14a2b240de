"""How far a partition into blocks explains the ties better than degrees alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, hstack
from scipy.special import gammaln

from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, has_ties, layers_of

# The null model: the ties that degrees alone would give, which blocks must improve on. In one
# layer, the odds of a pair's being in channel c are activity[c, i] · activity[REVERSE[c], j]. That
# is JointCRep with one community, and a node's mutual ties left free. For most pairs the odds are
# as good as the probability, and sums over them have a closed form. The rest are listed.

OUT, IN, MUTUAL = range(3)
"""The channels of a layer. A tied pair is in one of them, as seen from either of its nodes."""
REVERSE = [IN, OUT, MUTUAL]
_CROWDED = (
    0.2  # the odds from which a pair is listed. Left out, hubs would seem to shun each other.
)
_MOST_CROWDED = 4  # to a tied pair
_ROUNDS, _STEPS = 3, 10


class Strata(NamedTuple):
    """A large network's fold hides too many pairs to list. Those seen are `visible` by `codes`."""

    codes: NDArray
    visible: NDArray

    def reach(self, values: NDArray) -> NDArray:
        """For each node, the sum of the values of those that it can be seen with."""
        return (self.visible @ np.bincount(self.codes, values, len(self.visible)))[self.codes]


def chance_of(
    degrees: NDArray, unseen: csr_array, strata: Strata
) -> tuple[NDArray, list[csr_array]]:
    """The activities that give these degrees, and by channel how far listed pairs fall short.

    `unseen` marks the ties that are unobserved or impossible.
    """
    n = len(strata.codes)
    activity = degrees / np.sqrt(degrees.sum(axis=1, keepdims=True) + 1e-9)
    for _ in range(_ROUNDS):  # Hubs' activity grows once they are listed, which lists more.
        crowded = _crowded(np.linalg.norm(activity, axis=0), _MOST_CROWDED * degrees.sum() + n)
        # Bits: i→j is unseen, j→i is unseen, and the pair is crowded or a node with itself.
        listed = (unseen + 2 * unseen.T + 4 * crowded).tocoo()
        is_visible = strata.visible[strata.codes[listed.row], strata.codes[listed.col]] > 0
        i, j, bits = listed.row[is_visible], listed.col[is_visible], listed.data[is_visible]
        seen = (bits.astype(np.uint8) & np.array([[1], [2], [3]], np.uint8) == 0) & (i != j)

        for _ in range(_STEPS):
            shortfall = _shortfall(activity, i, j, seen)
            lost = np.array([np.bincount(i, x, n) for x in shortfall])
            expected = activity * np.array([strata.reach(x) for x in activity[REVERSE]]) - lost
            activity = activity * np.clip(degrees / np.maximum(expected, 1e-9), 0, 10) ** 0.7
    return activity, [
        csr_array((x, (i, j)), (n, n), np.float32) for x in _shortfall(activity, i, j, seen)
    ]


def _shortfall(activity: NDArray, i: NDArray, j: NDArray, seen: NDArray) -> NDArray:
    odds = activity.take(i, axis=1) * activity[REVERSE].take(j, axis=1)
    return odds - seen * odds / (1 + (seen * odds).sum(axis=0))


def _crowded(sizes: NDArray, most: float) -> csr_array:
    """Each node with itself, and the pairs whose sizes multiply to high odds, up to `most`."""
    n, order = len(sizes), np.argsort(-sizes, kind="stable")
    ordered, least = sizes[order] + 1e-12, _CROWDED
    while (counts := np.searchsorted(-ordered, -least / ordered)).sum() > most:
        least *= 1.5
    i = np.repeat(np.arange(n), counts)
    j = np.arange(len(i)) - np.repeat(np.cumsum(counts) - counts, counts)
    i, j = order[i[i != j]], order[j[i != j]]
    ends = np.r_[i, :n].astype(np.int32), np.r_[j, :n].astype(np.int32)
    return coo_array((np.ones(len(ends[0]), np.float32), ends), (n, n)).tocsr()


# A network as the search reads it: each node's tied pairs, and how many chance would give it.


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


# A partition's log evidence under a degree-corrected stochastic block model, against K = 1.
#
# Between blocks r and s, tied pairs are Poisson at ω_rs times what the nodes' degrees alone would
# give. A mutual pair is one such pair. Each ω has a Gamma prior, and the share of one-way ties that
# run from r to s a Beta prior. Both are integrated out.

_STRENGTHS = np.array([0.03, 0.1, 0.25, 0.5, 1, 2, 4, 8, 20, 60, 300, 1e4])
_TINY = 1e-9


class Tally(NamedTuple):
    """Layers × channels × K × K of ties, found and expected by chance; and the blocks' sizes.

    A pair within one block is counted from both its nodes.
    """

    found: NDArray
    expected: NDArray
    sizes: NDArray

    @classmethod
    def of(cls, found: NDArray, expected: NDArray, sizes: NDArray) -> "Tally":
        """From arrays with one axis for layers and channels."""
        shape = -1, 3, len(sizes), len(sizes)
        return cls(found.reshape(shape), np.maximum(expected, 0).reshape(shape), sizes)

    def pooled(self, into: NDArray) -> "Tally":
        """With block r put into block `into[r]`."""
        joins = np.eye(into.max() + 1)[into]
        return Tally(
            joins.T @ self.found @ joins, joins.T @ self.expected @ joins, self.sizes @ joins
        )


class Gamma(NamedTuple):
    """One for each layer, along the first of three axes."""

    shape: NDArray
    rate: NDArray

    @classmethod
    def fitted(cls, found: NDArray, expected: NDArray) -> "Gamma":
        """To counts of layers × 1 × cells."""
        shape = np.tile(_STRENGTHS[:, None], (len(found), 1, 1))
        # Between the mean by cells and that by ties, as is right for a weak prior and a firm one.
        weights = 1 / (1 + expected / shape)
        total, chance = ((x * weights).sum(axis=2, keepdims=True) for x in (found, expected))
        slight = 0.1 * np.minimum(shape, 1)
        tried = cls(shape, shape * (chance + slight) / (total + slight))
        best = tried.evidence(found, expected).sum(axis=2, keepdims=True).argmax(1, keepdims=True)
        return cls(*(np.take_along_axis(x, best, axis=1) for x in tried))

    def evidence(self, found: NDArray, expected: NDArray) -> NDArray:
        shape, rate = self
        gain = gammaln(shape + found) - gammaln(shape) + shape * np.log(rate)
        return gain - (shape + found) * np.log(rate + expected) + expected

    def mean(self, found: NDArray, expected: NDArray) -> NDArray:
        return (self.shape + found) / (self.rate + expected)


class Rates(NamedTuple):
    """Of the cells on the diagonal, or off it. `tilt` is layers × channels × 1 × 1: how far each
    channel's ties outrun the others' there."""

    prior: Gamma
    tilt: NDArray

    @classmethod
    def fitted(cls, found: NDArray, expected: NDArray, tilt: NDArray) -> "Rates":
        return cls(Gamma.fitted(found.sum(axis=1), (tilt * expected).sum(axis=1)), tilt)

    def evidence(self, found: NDArray, expected: NDArray) -> NDArray:
        """Of each cell, over all layers."""
        tilted = (self.tilt * expected).sum(axis=1)
        by_channel = (found * np.log(self.tilt) + expected).sum(axis=1) - tilted
        return (self.prior.evidence(found.sum(axis=1), tilted) + by_channel).sum(axis=0)

    def mean(self, found: NDArray, expected: NDArray) -> NDArray:
        pooled = self.prior.mean(found.sum(axis=1), (self.tilt * expected).sum(axis=1))
        return self.tilt * pooled[:, None]


class Priors(NamedTuple):
    """`balance` is how firmly one-way ties run as the degrees say."""

    within: Rates
    between: Rates
    balance: NDArray

    @classmethod
    def fitted(cls, tally: Tally) -> "Priors":
        within, between = _within(tally), _between(tally)
        tilts = _tilts(within, between)
        fits = _directions(_STRENGTHS[:, None, None], *between).sum(axis=(2, 3))
        return cls(
            Rates.fitted(*within, tilts[0]),
            Rates.fitted(*between, tilts[1]),
            _STRENGTHS[fits.argmax(axis=0), None, None],
        )

    def between_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """The evidence in each cell off the diagonal, over all layers."""
        directions = _directions(self.balance[:, 0], found, expected).sum(axis=0)
        return self.between.evidence(found, expected) + directions

    def within_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """Likewise on the diagonal, from layers × channels × 1 × cells."""
        return self.within.evidence(found / 2, expected / 2)

    def evidence(self, tally: Tally) -> float:
        if len(tally.sizes) == 1:
            return 0.0
        ties = (
            self.within.evidence(*_within(tally)).sum()
            + self.between_blocks(*_between(tally)).sum()
        )
        # Fitting the priors to these same ties has its price, as in Schwarz's criterion.
        is_tilted = (self.within.tilt != 1).any(axis=(1, 2, 3))
        fitting = np.log1p(tally.found.sum(axis=(1, 2, 3))) @ (1 + is_tilted) / 2
        labels = gammaln(tally.sizes + 1).sum() + count_prior(len(tally.sizes), tally.sizes.sum())
        return float(ties + labels - fitting)

    def rates(self, tally: Tally) -> NDArray:
        """Channels × K × K: the posterior mean of how far ties outrun chance."""
        found, expected, sizes = tally
        rates = np.where(
            np.eye(len(sizes), dtype=bool),
            self.within.mean(found / 2, expected / 2),
            self.between.mean(found, expected),
        )
        usual, there, back = _usual_share(expected), found[:, OUT], found[:, IN]
        rates[:, OUT] *= (self.balance + there / usual) / (self.balance + there + back)
        rates[:, IN] = rates[:, OUT].mT
        return rates.reshape(-1, len(sizes), len(sizes))


def _tilts(*sides: tuple[NDArray, NDArray]) -> NDArray:
    """Mutual ties may keep to their blocks more than one-way ties do. Where that pays, in a layer,
    the tilts within and between are those of greatest likelihood. Otherwise they are 1."""
    found, expected = np.array([[x.sum(axis=(2, 3)) for x in side] for side in sides]).swapaxes(
        0, 1
    )
    found, expected = (x @ [[1, 1, 0], [1, 1, 0], [0, 0, 1]] for x in (found, expected))
    found, expected = found[..., 1:], expected[..., 1:]
    even = expected * (found.sum(2, keepdims=True) + 1) / (expected.sum(2, keepdims=True) + 1)
    tilts = (found + 1) / (even + 1)
    gain = (found * np.log(tilts) + even * (1 - tilts)).sum(axis=(0, 2))
    pays = gain > np.log1p(2 * found.sum(axis=(0, 2))) / 2
    return np.where(pays[:, None], tilts, 1)[:, :, [0, 0, 1], None, None]


def count_prior(k: int, n: float) -> float:
    """With Σ log size!, the log prior of a partition: any K, any sizes, and then any members."""
    sizes = gammaln(n) - gammaln(k) - gammaln(max(n - k, 0) + 1)
    return float(gammaln(k + 1) - gammaln(n + 1) - sizes - np.log(k))


def _within(tally: Tally) -> tuple[NDArray, NDArray]:
    found, expected = (np.einsum("lckk->lck", x)[:, :, None] / 2 for x in tally[:2])
    return found, expected


def _between(tally: Tally) -> tuple[NDArray, NDArray]:
    r, s = np.triu_indices(len(tally.sizes), 1)
    return tally.found[:, :, None, r, s], tally.expected[:, :, None, r, s]


def _usual_share(expected: NDArray) -> NDArray:
    return (expected[:, OUT] + _TINY) / (expected[:, OUT] + expected[:, IN] + 2 * _TINY)


def _directions(balance: NDArray, found: NDArray, expected: NDArray) -> NDArray:
    """A beta-binomial, against the binomial that the degrees would give.

    `balance` ends in layers × 1, and the result has its axes and then the cells'.
    """
    usual, there, back = (
        x.reshape(len(x), -1) for x in (_usual_share(expected), found[:, OUT], found[:, IN])
    )
    terms = np.zeros(np.broadcast_shapes(balance.shape, usual.shape))
    for share, count, sign in ((usual, there, 1), (1 - usual, back, 1), (None, there + back, -1)):
        # Most cells of a fine partition have one tie or none, and then this term is 0.
        busy = np.flatnonzero(((count != 0) & (count != 1)).any(axis=0))
        prior, count = balance if share is None else balance * share[:, busy], count[:, busy]
        terms[..., busy] += sign * (gammaln(prior + count) - gammaln(prior) - count * np.log(prior))
    return terms.reshape(*terms.shape[:-1], *found.shape[2:])
