"""A partition of the nodes into blocks, and the moves of single nodes that improve it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax import workers
from jcrep_jax.blocks.evidence import Priors, Tally
from jcrep_jax.blocks.modularity import one_hot
from jcrep_jax.blocks.ties import Ties

_SCORES_AT_ONCE = 400_000
_MOVING = 0.85  # If all nodes moved at once, neighbours could swap places for ever.
_WORTH_A_SWEEP = 3e-4  # of the evidence


@dataclass(frozen=True)
class Partition:
    """`labels` uses every number below K."""

    ties: Ties
    labels: NDArray
    given_priors: Priors | None = None

    @classmethod
    def of(cls, ties: Ties, labels: NDArray, priors: Priors | None = None) -> "Partition":
        """From labels that may skip numbers."""
        return cls(ties, (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels], priors)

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
        k, entries = self.k, self.ties.entries
        width = 2 * len(self.ties.present) * k
        rows = np.repeat(self.labels.astype(np.intp) * width, np.diff(entries.starts))
        by_block = np.bincount(rows + self._columns, entries.weight, k * width)
        found, short = by_block.reshape(k, 2, -1, k).transpose(1, 2, 0, 3)
        return Tally.of(found, self.ties.odds(self._totals) - short, np.bincount(self.labels))

    @cached_property
    def _columns(self) -> NDArray:
        """For each of the ties' entries: its part, and the other node's block."""
        return self.ties.entries.part * self.k + self.labels[self.ties.entries.other]

    @cached_property
    def _totals(self) -> NDArray:
        return self.ties.totals(one_hot(self.labels, self.k))

    def scored(self, use: Callable[[NDArray], NDArray]) -> NDArray:
        """`use` of nodes × blocks: the log chance of each place, if all other nodes keep theirs.

        It gets a few nodes at a time, so that the whole array need never be held.
        """
        ties, rates = self.ties, self.priors.rates(self.tally)
        by_neighbour = np.vstack([*np.log(rates).mT, *rates.mT], dtype=np.float32).copy("C")
        cost = ties.cost(self._totals, rates)
        prior = np.log(self.tally.sizes, dtype=np.float32)
        columns, (starts, *_, weight) = self._columns, ties.entries

        def score(rows: slice) -> NDArray:
            own = starts[rows.start : rows.stop + 1]
            span, shape = slice(own[0], own[-1]), (len(own) - 1, len(by_neighbour))
            scores = csr_array((weight[span], columns[span], own - own[0]), shape) @ by_neighbour
            scores -= ties.by_stratum[rows] @ cost
            scores += prior
            return use(scores)

        step = _SCORES_AT_ONCE // self.k
        tasks = [partial(score, slice(at, at + step)) for at in range(0, ties.n_nodes, step)]
        return np.concatenate(workers.with_help(tasks))

    def settled(self, rng: np.random.Generator, sweeps: int, fewest: int = 1) -> "Partition":
        """After up to so many sweeps of moves, which leave at least `fewest` blocks."""
        best = self
        for _ in range(sweeps):
            if best.k == 1:
                break
            wanted = best.scored(lambda scores: scores.argmax(axis=1))
            labels = np.where(rng.random(len(wanted)) < _MOVING, wanted, best.labels)
            while best.k <= fewest and not (is_used := np.bincount(labels, minlength=best.k)).all():
                labels = np.where(is_used[best.labels], labels, best.labels)
            moved = Partition.of(self.ties, labels, best.priors)
            gain = moved.evidence - best.evidence if moved.k >= min(fewest, best.k) else -1
            best = moved if gain > 0 else best
            if gain <= _WORTH_A_SWEEP * abs(best.evidence):
                break
        return best
