"""JointCRep's parameters, given each node's shares: two activities to a node, w and η.

The steps are EM's, with Gamma priors fitted as they go. They run over cells of nodes in NumPy,
which takes less time than compiling an engine would. Beside covariates they run over listed ties.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.blocks.cells import Cells
from jcrep_jax.blocks.evidence import Gamma
from jcrep_jax.engines.data import pairs_and_states
from jcrep_jax.model.factors import reach
from jcrep_jax.model.one_way import OneWayTies, empty_rates
from jcrep_jax.model.pair import joint, probability
from jcrep_jax.model.params import Params
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.views import group_codes, layers_of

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
