"""A partition of the nodes into blocks, and the moves of single nodes that improve it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.blocks.evidence import Priors, Tally
from jcrep_jax.blocks.modularity import one_hot
from jcrep_jax.blocks.ties import Ties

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

    def settled(self, rng: np.random.Generator, sweeps: int, fewest: int = 1) -> "Partition":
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
