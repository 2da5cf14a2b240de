"""From blocks to JointCRep's parameters."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from jcrep_jax.blocks.evidence import Gamma
from jcrep_jax.blocks.partition import one_hot
from jcrep_jax.engines.data import pairs_and_states
from jcrep_jax.model.factors import reach
from jcrep_jax.model.one_way import OneWayTies, empty_rates
from jcrep_jax.model.pair import joint, probability
from jcrep_jax.model.params import Params
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.views import group_codes, layers_of

# Cells of like nodes, so that a sum over all pairs of nodes becomes one over pairs of cells.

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


# JointCRep's parameters, given each node's shares: two activities to a node, w and η.
#
# The steps are EM's, with Gamma priors fitted as they go. They run over cells of nodes in NumPy,
# which takes less time than compiling an engine would. Beside covariates they run over listed ties.

TOLERANCE, MOST_STEPS = 1e-3, 200
"""The steps end once one moves under this share of the expected ties."""


class Shares(NamedTuple):
    """Nodes × communities, with rows that add up to 1."""

    sending: NDArray
    receiving: NDArray


class Estimate(NamedTuple):
    params: Params
    steps: int


class ListedTies(NamedTuple):
    """Some of a layer's ties and then their reverses, which by `weight` stand for all.

    `factor` is what covariates multiply λ by, and `state` is as in `Network.tie_states`.
    """

    i: NDArray
    j: NDArray
    weight: NDArray
    factor: NDArray
    state: NDArray


class _Counts(NamedTuple):
    """One layer's edges: by sender, by receiver and by pair of cells; and its mutual pairs."""

    sent: NDArray
    received: NDArray
    by_pair: NDArray
    mutual: float


def estimate(
    net: Network,
    shares: Shares,
    undirected: bool,
    holds_eta: bool,
    listed: Sequence[ListedTies] = (),
) -> Estimate:
    """With `holds_eta`, the rest is fitted again with η held where the one-way ties put it."""
    state = _State(net, shares, undirected)
    if holds_eta and not (undirected or listed):
        state.converge(state.step, 30 * TOLERANCE)  # That estimate refits the activities.
        state.hold_eta(OneWayTies(net).eta(state.roughly(shares)))
    steps = state.converge(partial(state.step_over, listed) if listed else state.step, TOLERANCE)
    w = state.w if net.layers else state.w[0]
    return Estimate(_with_shares(state, shares, w, net.group_codes), steps)


class _State:
    """λ_ij = out_i · in_j · (the two cells' mean shares, through w)."""

    def __init__(self, net: Network, shares: Shares, undirected: bool) -> None:
        k, layers = shares.sending.shape[1], layers_of(net)
        self._cells = Cells(
            net, shares.sending.argmax(axis=1) * k + shares.receiving.argmax(axis=1)
        )
        self._groups = group_codes(net)
        self._sending, self._receiving = map(self._cells.means, shares)
        self._seen = [self._counts(x.sources, x.targets, None, x.n_mutual) for x in layers]
        self._listed = [pairs_and_states(layer, with_edges=False) for layer in layers]
        root = np.sqrt(np.bincount(self._groups, net.out_degrees + 1))[self._groups]
        self.out, self.into = ((x + 1) / root for x in (net.out_degrees, net.in_degrees))
        self.w = np.ones((len(layers), k, k))
        self.eta = None if undirected else 1.0
        self._tied, self._is_held = np.zeros(1), False

    def converge(self, step: Callable[[], float], tolerance: float) -> int:
        steps = 1
        while step() > tolerance and steps < MOST_STEPS:
            steps += 1
        return steps

    def roughly(self, shares: Shares) -> Params:
        """In float32, since with hundreds of blocks these are the search's largest arrays."""
        u, v = (
            np.multiply(activity[:, None], own, dtype=np.float32)
            for activity, own in zip((self.out, self.into), shares, strict=True)
        )
        return Params(u, v, self.w, self.eta)

    def hold_eta(self, eta: float) -> None:
        self.eta, self._tied, self._is_held = eta, np.zeros(1), True

    def step(self) -> float:
        """Returns the share of the expected ties that the step before moved."""
        cells, eta = self._cells, self.eta or 0.0
        affinities = np.array([cells.products(self._sending @ w, self._receiving) for w in self.w])
        counts = list(map(self._completed, self._seen, self._listed, affinities))
        # With 1 / Z held, the expected counts are linear in each parameter, as in the paper.
        dampings = np.array([cells.counted / (1 + self._mean_odds(x)) for x in affinities])
        n_pairs = cells.outer(cells.sizes, cells.sizes)
        before, self._tied = self._tied, n_pairs * (cells.counted - dampings)
        one_way = (dampings * affinities).sum(axis=0)
        mutual = (dampings * affinities * affinities[:, cells.swapped]).sum(axis=0)

        def cost(by_pair: NDArray, other: NDArray) -> NDArray:
            both = eta * other * cells.across(mutual, self.out * self.into)
            return cells.across(by_pair, other) + both

        self.out = self._shrunk(np.sum([x.sent for x in counts], axis=0), cost(one_way, self.into))
        if self.eta is None:
            self.out = self.into = np.sqrt(self.out * self.into)
        else:
            received = np.sum([x.received for x in counts], axis=0)
            self.into = self._shrunk(received, cost(one_way[cells.swapped], self.out))

        out, into, both = map(cells.totals, (self.out, self.into, self.out * self.into))
        singly, doubly = cells.outer(out, into), cells.outer(both, both)
        n_edges, n_mutual = sum(x.sent.sum() for x in counts), sum(x.mutual for x in counts)
        level, returned = 1.0, 0.0 if self.eta is None else min(2 * n_mutual / n_edges, 1)
        if self.eta is not None and not self._is_held:
            # Moving the level with η takes at once the ridge that they would creep along.
            level = (max(n_edges - 2 * n_mutual, 0) + 0.1) / (np.vdot(one_way, singly) + 0.1)
            eta = (2 * n_mutual + 0.1) / (level**2 * np.vdot(mutual, doubly) + 0.1 / self.eta)
            self.eta = float(eta)
        self.w *= level
        for w, own, damping, x in zip(self.w, counts, dampings, affinities, strict=True):
            found = w / level * self._between(own.by_pair / x)
            expected = self._between(damping * (singly + eta * level * x[cells.swapped] * doubly))
            # A mutual pair's odds hold w twice, so a full step would overshoot.
            w *= (_pooled(found, expected) / w) ** (1 / (1 + returned))
        return float(np.abs(self._tied - before).sum() / self._tied.sum())

    def step_over(self, listed: Sequence[ListedTies]) -> float:
        """As `step`, where no cell's pairs are alike. η is always the one-way ties' estimate."""
        n_mutual, n_edges = np.sum([(x.mutual, x.sent.sum()) for x in self._seen], axis=0)
        power = 1 / (1 + 2 * n_mutual / n_edges)  # A mutual pair's odds hold each twice.

        def expected() -> list[_Counts]:
            odds = self._listed_odds(listed)
            ties = (joint(x, _reversed(x), self.eta).marginal for x in odds)
            return [
                self._counts(x.i, x.j, x.weight * (x.state >= 0) * own, 0)
                for x, own in zip(listed, ties, strict=True)
            ]

        def moved(activity: NDArray, side: str) -> NDArray:
            both = self._seen, expected()
            found, chance = (np.sum([getattr(x, side) for x in y], axis=0) for y in both)
            return activity * (self._shrunk(found, chance / activity) / activity) ** power

        self.out = moved(self.out, "sent")
        self.into = self.out if self.eta is None else moved(self.into, "received")
        counts, before = expected(), self._tied
        for w, seen, chance in zip(self.w, self._seen, counts, strict=True):
            affinity = self._cells.products(self._sending @ w, self._receiving)
            found, cost = (self._between(x.by_pair / affinity) for x in (seen, chance))
            w *= (_pooled(w * found, cost) / w) ** power
        if self.eta is not None:
            self.eta = np.sqrt(self.eta * _one_way_eta(listed, self._listed_odds(listed)))
        self._tied = np.concatenate([x.by_pair for x in counts])
        return float(np.abs(self._tied - before).sum() / self._tied.sum())

    def _listed_odds(self, listed: Sequence[ListedTies]) -> list[NDArray]:
        cells, out, into = self._cells, self.out, self.into
        affinities = (cells.products(self._sending @ w, self._receiving) for w in self.w)
        return [
            out[x.i] * affinity[cells.place(x.i, x.j)] * into[x.j] * x.factor
            for x, affinity in zip(listed, affinities, strict=True)
        ]

    def _between(self, by_pair: NDArray) -> NDArray:
        return self._cells.between(self._sending, by_pair, self._receiving)

    def _mean_odds(self, affinity: NDArray) -> NDArray:
        cells = self._cells
        out, into, both = (
            cells.totals(x) / cells.sizes for x in (self.out, self.into, self.out * self.into)
        )
        forward = cells.outer(out, into) * affinity
        if self.eta is None:
            return forward
        mutual = cells.outer(self.eta * both, both) * affinity * affinity[cells.swapped]
        return forward + forward[cells.swapped] + mutual

    def _counts(self, i: NDArray, j: NDArray, weights: NDArray | None, mutual: float) -> _Counts:
        n, places = len(self._groups), self._cells.place(i, j)
        by_pair = np.bincount(places, weights, len(self._cells.first))
        return _Counts(np.bincount(i, weights, n), np.bincount(j, weights, n), by_pair, mutual)

    def _completed(self, seen: _Counts, listed: NDArray, affinity: NDArray) -> _Counts:
        """With the edges expected on unobserved ties, and those that impossible ones forgo."""
        if not listed.size:
            return seen
        i, j, there, back = np.hstack([listed, listed[[1, 0, 3, 2]]])
        forward = self.out[i] * affinity[self._cells.place(i, j)] * self.into[j]
        odds = forward, _reversed(forward), self.eta
        added = self._counts(i, j, *_unseen_edges(odds, there, back))
        return _Counts._make(map(operator.add, seen, added))

    def _shrunk(self, found: NDArray, cost: NDArray) -> NDArray:
        """Activities under a Gamma prior, with each group's own mean and a shape by moments."""
        groups, cost = self._groups, np.maximum(cost, 0)

        def level(costs: NDArray) -> NDArray:
            return ((np.bincount(groups, found) + 0.1) / (np.bincount(groups, costs) + 0.1))[groups]

        expected = level(cost) * cost
        excess = ((found - expected) ** 2 - found).sum() / (expected @ expected + 1e-9)
        shape = 1 / np.clip(excess, 0.02, 2)
        relative = (shape + found) / (shape + expected)
        return relative * level(relative * cost)


def _reversed(by_tie: NDArray) -> NDArray:
    return np.roll(by_tie, len(by_tie) // 2)


def _one_way_eta(listed: Sequence[ListedTies], odds: Sequence[NDArray]) -> float:
    """That of `OneWayTies`, with one factor for each side of a node."""
    i, j, weight, _, there = map(np.concatenate, zip(*listed, strict=True))
    back, rate = np.concatenate([_reversed(x.state) for x in listed]), np.concatenate(odds)
    is_alone, is_answer = (there == 1) & (back == 0), (there == 0) & (back == 1)
    at_risk = weight * rate * ((there == 0) & (back == 0))
    shortfall = 1.0
    for ends in (i, j):
        count, failures = np.bincount(ends, is_alone), np.bincount(ends, at_risk)
        one_more = np.bincount(ends, rate * is_alone) / np.maximum(count, 1)
        factor = ((count + 0.02) / (failures + one_more + 0.02))[ends]
        rate, at_risk = rate * factor, at_risk * factor
        shortfall *= np.divide(*empty_rates(count + 0.02, failures, one_more) + 1e-30)
    level = (is_alone.sum() + 1) / (shortfall * at_risk.sum() + 1)
    return float((np.sum(there + back == 2) + 1) / (level * (rate @ is_answer) + 1e-3))


def _unseen_edges(
    odds: tuple[NDArray, NDArray, float | None], there: NDArray, back: NDArray
) -> tuple[NDArray, float]:
    """For ties listed both ways round. Also the number of mutual pairs among them."""
    states, observed = joint(*odds), probability(*odds, there, back, np)
    is_open = (there == UNOBSERVED) & ((back < 0) | (odds[2] is not None))
    edges = is_open * probability(*odds, np.ones_like(there), back, np) / observed
    is_cut = np.minimum(there, back) == IMPOSSIBLE
    edges += is_cut * (states.marginal - (there != IMPOSSIBLE) * odds[0] / (1 + odds[0]))
    may_be_mutual = (there != 0) & (back != 0)
    mutual = states.p11 * np.where(is_cut, 1, may_be_mutual / observed)
    return edges, mutual.sum() / 2


def _pooled(found: NDArray, expected: NDArray) -> NDArray:
    """The posterior mean of w, under one fitted prior for its diagonal and one for the rest."""
    mean, is_within = np.empty_like(found), np.eye(len(found), dtype=bool)
    for cells in (is_within, ~is_within):
        counts = found[None, None, cells], expected[None, None, cells]
        mean[cells] = Gamma.fitted(*counts).mean(*counts)[0, 0]
    return mean * (found.sum() + 0.1) / (np.vdot(mean, expected) + 0.1)


def _with_shares(state: _State, shares: Shares, w: NDArray, groups: NDArray | None) -> Params:
    """A share is the part of a node's λ that passes through a community, so u and v allow for how
    much each community reaches."""

    def side(activity: NDArray, own: NDArray, reaches: NDArray) -> NDArray:
        reaches = np.broadcast_to(np.maximum(reaches, 1e-100), own.shape)
        found = own / reaches
        found *= (activity * np.einsum("nk,nk->n", own, reaches))[:, None]
        return found

    pooled = w.sum(axis=0) if w.ndim == 3 else w
    v = state.into[:, None] * shares.receiving
    u = side(state.out, shares.sending, reach(v, groups) @ pooled.T)
    if state.eta is None:
        return Params(u, u, (w + w.mT) / 2, None)
    del v
    return Params(u, side(state.into, shares.receiving, reach(u, groups) @ pooled), w, state.eta)


# Shares for the nodes that belong to two communities, or send in one and receive in another.
#
# Each side of a node is wholly in its own block, wholly in the next likeliest, or half in each.
# How common these are is learned by EM, so that where blocks do not overlap, little changes.

_IN_SECOND = np.array([0, 0.5, 1], np.float32)
_ROUNDS, _STEPS = 3, 12


def overlapping(net: Network, probabilities: NDArray, undirected: bool) -> Shares:
    k, groups = probabilities.shape[1], group_codes(net)
    edges = [x.to_scipy().astype(np.float32) for x in layers_of(net)]
    is_in_group = (one_hot(groups, groups.max() + 1).T @ probabilities > 0)[groups]

    def side(ties: list[csr_array], others: NDArray) -> NDArray:
        ends = one_hot(others.argmax(axis=1), k)
        return _shares(hstack([x @ ends for x in ties], "csr"), probabilities, is_in_group)

    sending = receiving = probabilities
    for _ in range(_ROUNDS * (k > 1)):
        sending = side(edges, receiving)
        receiving = sending if undirected else side([x.T for x in edges], sending)
    return Shares(sending, receiving)


def _shares(counts: csr_array, probabilities: NDArray, is_in_group: NDArray) -> NDArray:
    """`counts` has each node's ties, by layer and by the block at their other end."""
    (n, k), width = probabilities.shape, counts.shape[1]
    node, column = np.repeat(np.arange(n), np.diff(counts.indptr)), counts.indices
    own = probabilities.argmax(axis=1)

    def profiles(weights: NDArray) -> NDArray:
        totals = np.bincount(own[node] * width + column, weights[node] * counts.data, k * width)
        rows = totals.reshape(k, width) + 0.5
        return (rows / rows.sum(axis=1, keepdims=True)).astype(np.float32)

    fits = counts @ np.log(profiles(np.ones(n))).T
    fits[~is_in_group] = -1e30
    fits[np.arange(n), own] = -1e29
    second = fits.argmax(axis=1)
    states = np.tile([0.8, 0.1, 0.1], (n, 1))
    for _ in range(_STEPS):
        pure = profiles(states[:, 0])
        first, other = pure[own[node], column], pure[second[node], column]
        logs = [counts.data * np.log(first + x * (other - first)) for x in _IN_SECOND]
        scores = np.transpose([np.bincount(node, x, n) for x in logs])
        scores[:, 1:] -= np.log(k - 1)  # The second was picked as the best of so many.
        states = (states.mean(axis=0) + 1e-9) * np.exp(scores - scores.max(axis=1, keepdims=True))
        states /= states.sum(axis=1, keepdims=True)
    moved = (states @ _IN_SECOND).astype(np.float32)
    shares = probabilities * (1 - moved[:, None])
    shares[np.arange(n), second] += moved
    return shares
