"""A partition of the nodes into blocks, and its moves: of single nodes, merges and splits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack
from scipy.special import gammaln

from jcrep_jax import workers
from jcrep_jax.blocks.evidence import Priors, Tally, Ties, count_prior

# A partition of high modularity, from which the search starts.

_SWEEPS = 12
_MOVING_BY_MODULARITY = 0.6
_FEW_MOVES = 0.02  # of the nodes


def louvain(pairs: csr_array, rng: np.random.Generator) -> NDArray:
    """Labels by the method of Blondel et al. (2008), with many nodes moving at once."""
    labels = np.arange(pairs.shape[0], dtype=np.int32)
    while (level := _local_moves(pairs, rng)).max() + 1 < len(level):
        members = one_hot(level, level.max() + 1)
        labels, pairs = level[labels], members.T.tocsr() @ (pairs @ members)
    return labels


def _local_moves(pairs: csr_array, rng: np.random.Generator) -> NDArray:
    n, degrees = pairs.shape[0], pairs.sum(axis=1)
    pull = degrees * np.float32(1 / max(degrees.sum(dtype=float), 1))
    others = pairs.copy()
    # A trifle in place of each loop lets a node weigh staying where it is.
    others.data *= others.indices != np.repeat(np.arange(n, dtype=np.int32), np.diff(others.indptr))
    others = others + 1e-4 * one_hot(np.arange(n), n)
    labels = np.arange(n, dtype=np.int32)
    for _ in range(_SWEEPS):
        rows = np.flatnonzero(rng.random(n) < _MOVING_BY_MODULARITY)
        gains = others[rows] @ one_hot(labels, n)
        node = np.repeat(rows, np.diff(gains.indptr))
        crowd = np.bincount(labels, degrees, n).astype(np.float32)[gains.indices]
        gains.data -= pull[node] * (crowd - degrees[node] * (gains.indices == labels[node]))
        chosen = _row_argmax(gains)
        n_moves, labels[rows] = (chosen != labels[rows]).sum(), chosen
        if n_moves < _FEW_MOVES * n and n > 200:
            break
    return np.unique(labels, return_inverse=True)[1]


def one_hot(labels: NDArray, k: int) -> csr_array:
    n = len(labels)
    parts = np.ones(n, np.float32), labels.astype(np.int32), np.arange(n + 1, dtype=np.int32)
    return csr_array(parts, (n, k))


def _row_argmax(matrix: csr_array) -> NDArray:
    """The column of each row's largest stored value. SciPy's own would count the zeros too."""
    starts = matrix.indptr[:-1]
    largest = np.repeat(np.maximum.reduceat(matrix.data, starts), np.diff(matrix.indptr))
    places = np.flatnonzero(matrix.data == largest)
    return matrix.indices[places[np.searchsorted(places, starts)]]


# A partition of the nodes into blocks, and the moves of single nodes that improve it.

_SCORES_AT_ONCE = 400_000
_MOVING = 0.85  # If all nodes moved at once, neighbours could swap places for ever.
_SURE, _ALL_EVERY = (
    3,
    4,
)  # A node whose block leads by so many nats is asked only in so many sweeps.
_WORTH_A_SWEEP = 3e-4  # of the evidence


@dataclass(frozen=True)
class Partition:
    """`labels` uses every number below K. `sums` are their `Ties.sums`, if those are known."""

    ties: Ties
    labels: NDArray
    given_priors: Priors | None = None
    given_sums: NDArray | None = None

    @classmethod
    def of(
        cls, ties: Ties, labels: NDArray, priors: Priors | None = None, sums: NDArray | None = None
    ) -> "Partition":
        """From labels that may skip numbers."""
        is_used = np.bincount(labels, minlength=0 if sums is None else sums.shape[-1]) > 0
        sums = sums if sums is None or is_used.all() else sums[:, is_used][:, :, is_used]
        return cls(ties, (np.cumsum(is_used, dtype=np.int32) - 1)[labels], priors, sums)

    @cached_property
    def k(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def priors(self) -> Priors:
        return self.given_priors or Priors.fitted(self.tally)

    @cached_property
    def evidence(self) -> float:
        return self.priors.evidence(self.tally)

    @cached_property
    def tally(self) -> Tally:
        found, short = np.split(self._sums, 2)
        return Tally.of(found, self.ties.odds(self._totals) - short, np.bincount(self.labels))

    @cached_property
    def _sums(self) -> NDArray:
        if self.given_sums is not None:
            return self.given_sums
        return self.ties.entries.sums(self.labels, self.labels, self.k)

    @cached_property
    def _totals(self) -> NDArray:
        return self.ties.totals(one_hot(self.labels, self.k))

    def pooled(self, into: NDArray) -> "Partition":
        """With block r put into block `into[r]`."""
        joins = np.eye(into.max() + 1)[into]
        return Partition(self.ties, into[self.labels], None, joins.T @ self._sums @ joins)

    def moved(self, labels: NDArray) -> "Partition":
        """Under the same priors. Only the ties of the nodes that move are counted again."""
        ties, has_moved = self.ties, labels != self.labels
        own = ties.entries.of(nodes := np.flatnonzero(has_moved))
        own = own._replace(weight=own.weight / (1 + has_moved[own.other]))
        change = np.subtract(*(own.sums(x[nodes], x, self.k) for x in (labels, self.labels)))
        mirrored = change[np.r_[ties.reverse, len(ties.reverse) + ties.reverse]].mT
        return Partition.of(ties, labels, self.priors, self._sums + change + mirrored)

    def scored(self, use: Callable[[NDArray], NDArray], nodes: NDArray | None = None) -> NDArray:
        """`use` of nodes × blocks: the log chance of each place, if all other nodes keep theirs.

        It gets a few nodes at a time, so that the whole array need never be held.
        """
        ties, rates = self.ties, self.priors.rates(self.tally)
        by_neighbour = np.vstack([*np.log(rates).mT, *rates.mT], dtype=np.float32).copy("C")
        cost = ties.cost(self._totals, rates)
        prior = np.log(self.tally.sizes, dtype=np.float32)

        def score(rows: slice) -> NDArray:
            own = rows if nodes is None else nodes[rows]
            scores = ties.entries.of(own).by_block(self.labels, self.k) @ by_neighbour
            scores -= ties.by_stratum[own] @ cost
            scores += prior
            return use(scores)

        step, count = _SCORES_AT_ONCE // self.k, len(self.labels if nodes is None else nodes)
        tasks = [partial(score, slice(at, at + step)) for at in range(0, count, step)]
        return np.concatenate(workers.in_parallel(tasks)) if tasks[1:] else tasks[0]()

    def refined(self, rng: np.random.Generator, sweeps: int, fewest: int = 1) -> "Partition":
        """After up to so many sweeps of moves, which leave at least `fewest` blocks."""
        best, nodes = self, None
        for sweep in range(sweeps):
            if best.k == 1:
                break
            wanted, lead = best.scored(_best_and_lead, nodes).T
            asked = np.arange(len(wanted)) if nodes is None else nodes
            labels, is_moving = best.labels.copy(), rng.random(len(wanted)) < _MOVING
            is_open = (lead < _SURE) | (wanted != labels[asked])
            labels[asked[is_moving]] = wanted[is_moving]
            while best.k <= fewest and not (is_used := np.bincount(labels, minlength=best.k)).all():
                labels = np.where(is_used[best.labels], labels, best.labels)
            moved = best.moved(labels)
            gain = moved.evidence - best.evidence if moved.k >= min(fewest, best.k) else -1
            best = moved if gain > 0 else best
            if gain <= _WORTH_A_SWEEP * abs(best.evidence):
                break
            nodes = asked[is_open] if is_open.any() and (sweep + 1) % _ALL_EVERY else None
        return best


def _best_and_lead(scores: NDArray) -> NDArray:
    """Each row's best column, and its lead over the next."""
    rows, best = np.arange(len(scores)), scores.argmax(axis=1)
    highest = scores[rows, best]
    scores[rows, best] = -np.inf
    return np.c_[best, highest - scores[rows, scores.argmax(axis=1)]]


# Merging blocks of like profile.

_CANDIDATES = 3  # for each block


def merged(partition: Partition, most: int, fewest: int) -> Partition:
    """For as long as that pays or there are over `most` blocks, but to no fewer than `fewest`."""
    tally, labels, priors = partition.tally, np.arange(partition.k), partition.priors
    fitted_at = partition.k
    while (k := len(tally.sizes)) > fewest:
        if k < 0.75 * fitted_at:
            priors, fitted_at = Priors.fitted(tally), k
        r, s = _candidates(tally, priors)
        gains = merge_gains(tally, priors, r, s)
        chosen = _best_for_both(r, s, gains)
        forced = min(k - most, 1 + len(chosen) // 2)
        chosen = chosen[: min(max(int((gains[chosen] > 0).sum()), forced), k - fewest)]
        if not len(chosen):
            break
        into = np.arange(k)
        into[s[chosen]] = r[chosen]
        into = np.unique(into, return_inverse=True)[1]
        tally, labels = tally.pooled(into), into[labels]
    return partition if k == partition.k else partition.pooled(labels)


def _candidates(tally: Tally, priors: Priors) -> tuple[NDArray, NDArray]:
    """Pairs r < s in which one block's rates fit the other's ties best."""
    k, rates = len(tally.sizes), priors.rates(tally)
    found, expected = (x.reshape(-1, k, k) for x in tally[:2])
    fits = (found @ np.log(rates).mT - expected @ rates.mT).sum(axis=0)
    np.fill_diagonal(fits, -np.inf)
    others = np.argsort(-fits, axis=1)[:, : min(_CANDIDATES, k - 1)]
    own = np.arange(k)[:, None]
    return np.divmod(np.unique(np.minimum(own, others) * k + np.maximum(own, others)), k)


def merge_gains(tally: Tally, priors: Priors, r: NDArray, s: NDArray) -> NDArray:
    """The change in evidence if r and s were one block, for each such pair."""
    found, expected, sizes = tally
    k, pair = len(sizes), np.arange(len(r))
    apart = priors.between_blocks(found, expected)
    np.fill_diagonal(apart, 0)
    joined = priors.between_blocks(*(x[:, :, r] + x[:, :, s] for x in (found, expected)))
    joined[pair, r] = joined[pair, s] = 0
    own = priors.within_blocks(*(np.einsum("lckk->lck", x)[:, :, None] for x in tally[:2]))[0]
    own += apart.sum(axis=1) + gammaln(sizes + 1)
    corners = (x[..., r, r] + x[..., r, s] + x[..., s, r] + x[..., s, s] for x in tally[:2])
    together = priors.within_blocks(*(x[:, :, None] for x in corners))[0]
    together += joined.sum(axis=1) + gammaln(sizes[r] + sizes[s] + 1)
    fewer = count_prior(k - 1, sizes.sum()) - count_prior(k, sizes.sum())
    return together - own[r] - own[s] + apart[r, s] + fewer


def _best_for_both(r: NDArray, s: NDArray, gains: NDArray) -> NDArray:
    """The pairs that neither block would leave for another, the greatest gain first."""
    order = np.argsort(-gains, kind="stable")
    ends = np.stack([r[order], s[order]], axis=1)
    is_first = np.zeros(ends.size, bool)
    is_first[np.unique(ends, return_index=True)[1]] = True
    return order[is_first.reshape(-1, 2).all(axis=1)]


# Cutting every block in two at once, along its leading eigenvector in one of three senses.

Step = tuple[Callable[[NDArray], NDArray], NDArray]
"""A symmetric operator that keeps within blocks, and the sums of its rows."""
Sense = Callable[[Partition], Step]


def by_inner_ties(partition: Partition) -> Step:
    """Halves that keep together."""
    inner = _inner(partition.ties.pairs, partition.labels)
    weights = inner.sum(axis=1)
    return lambda x: inner @ x + 0.5 * weights * x, 1.5 * weights


def by_shared_neighbours(partition: Partition) -> Step:
    """Halves whose ties go to the same nodes, as with two sides."""
    labels, k, by_own_block = partition.labels, partition.k, []
    for matrix in partition.ties.present:
        keys = matrix.indices.astype(np.int64) * k + np.repeat(labels, np.diff(matrix.indptr))
        columns, distinct = pd.factorize(keys)
        shape = len(labels), len(distinct) + 1
        by_own_block.append(csr_array((matrix.data, columns, matrix.indptr), shape))
    return _through_columns(by_own_block)


def by_profile(partition: Partition) -> Step:
    """Halves whose ties go to different blocks."""
    labels, k, profiles = partition.labels, partition.k, []
    for matrix in partition.ties.present:
        cells = np.repeat(labels * k, np.diff(matrix.indptr)) + labels[matrix.indices]
        profiles.append(csr_array((matrix.data, cells, matrix.indptr), (len(labels), k * k)))
    return _through_columns(profiles)


SENSES = (by_inner_ties, by_profile, by_shared_neighbours)


def halved(
    partition: Partition,
    sense: Sense,
    rng: np.random.Generator,
    power_steps: int = 25,
) -> Partition:
    labels, k, (step, degrees) = partition.labels, partition.k, sense(partition)

    def block_mean(values: NDArray) -> NDArray:
        return np.bincount(labels, degrees * values, k) / (np.bincount(labels, degrees, k) + 1e-30)

    # Without this, a dangling piece would take the leading vector.
    weights = degrees + 0.5 * degrees.mean() + 1e-9
    vector = rng.normal(size=len(labels))
    for count in range(1, power_steps + 1):
        vector = step((vector - block_mean(vector)[labels]).astype(np.float32)) / weights
        if count % 5 == 0:  # Each block's part grows or dwindles at a rate of its own.
            vector /= np.bincount(labels, np.abs(vector), k)[labels] + 1e-300
    # The noise parts nodes that nothing else does.
    vector += 1e-12 * rng.normal(size=len(labels))
    return Partition.of(partition.ties, 2 * labels + (vector > block_mean(vector)[labels]))


def _inner(matrix: csr_array, labels: NDArray) -> csr_array:
    inner = matrix.copy()
    inner.data *= np.repeat(labels, np.diff(matrix.indptr)) == labels[matrix.indices]
    inner.eliminate_zeros()
    return inner


def _through_columns(matrices: list[csr_array]) -> Step:
    """From a node to a column, and back to a node that shares it."""
    joined = hstack(matrices, "csr")
    back, totals = joined.T, joined.sum(axis=0)
    shares = 1 / (totals + 2)
    return lambda x: joined @ (shares * (back @ x)), joined @ (shares * totals)
