"""The search: from a first partition, move nodes, merge blocks and split them while that pays."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from jcrep_jax import workers
from jcrep_jax.blocks.belief_propagation import Beliefs, at_a_glance, propagated
from jcrep_jax.blocks.merging import merged
from jcrep_jax.blocks.modularity import louvain, one_hot
from jcrep_jax.blocks.partition import Partition
from jcrep_jax.blocks.splitting import (
    SENSES,
    by_inner_ties,
    by_profile,
    by_shared_neighbours,
    halved,
)
from jcrep_jax.blocks.subdivisions import communities_of
from jcrep_jax.blocks.ties import Ties
from jcrep_jax.progress import Progress

MOST_BLOCKS = 256
"""Unless K is given. Each block costs every node a column of u and of v."""
_WORTH_A_ROUND = 2e-3  # of the evidence
_FAINT_BELOW = 0.5  # nats of evidence to a node; or that share of what a label tells, if less
_MOST_BY_DOUBLING = 8
# Where there is nothing to find, beliefs fade slowly, and on the way overstate their evidence.
_LEAST_INFORMATION = 0.1  # nats to a node
_MOST_MESSAGES = 8e6  # numbers, which belief propagation goes through in each sweep


@dataclass(frozen=True)
class Search:
    """For between `fewest` and `most` blocks."""

    ties: Ties
    fewest: int
    most: int
    rng: np.random.Generator
    bar: Progress

    def run(self, restarts: int) -> Beliefs:
        single = Beliefs(np.ones((self.ties.n_nodes, 1), np.float32), 0.0)
        if self.most == 1:
            return single
        firsts = [self._first() for _ in range(restarts)]
        best = max(map(self._climbed, firsts), key=self._merit)
        found = [at_a_glance(best)]
        if self._can_propagate(best):
            sweeps = int(np.clip(2.5 * _MOST_MESSAGES / (best.k * self.ties.pairs.nnz), 10, 30))
            found.append(propagated(best, sweeps, self.fewest))
        if best.evidence <= _FAINT_BELOW * self.ties.n_nodes * min(found[0].information, 1):
            # Merging may have gone too far, since it pays in full for labels that are in doubt.
            fine = merged(firsts[0], self.most, self.most)
            if fine.k >= self.fewest and self._can_propagate(fine):
                found.append(self._from_rough(fine, 150, self.fewest))
            if (coarse := self._doubled(single)).k >= self.fewest:
                found.append(coarse)
        found += [single] * (self.fewest == 1)
        return self._refined(max(found, key=lambda beliefs: beliefs.evidence))

    def _first(self) -> Partition:
        labels = louvain(self.ties.pairs, self.rng)
        rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
        return Partition.of(self.ties, np.minimum(rank, max(self.most, MOST_BLOCKS) - 1)[labels])

    def _climbed(self, first: Partition) -> Partition:
        """Until a split in each sense has brought next to nothing."""
        best, idle, senses = self._tidied(first, 6), 0, cycle(SENSES)
        while idle < len(SENSES) or best.k < self.fewest:
            if workers.should_stop():
                raise KeyboardInterrupt
            self.bar.update(idle / len(SENSES), f"{best.k} communities so far")
            found = self._tidied(halved(best, next(senses), self.rng), 4)
            has_paid = found.evidence - best.evidence > _WORTH_A_ROUND * abs(best.evidence) + 0.1
            idle = 0 if has_paid or best.k < self.fewest else idle + 1
            best = max(best, found, key=self._merit)
        return best

    def _doubled(self, best: Beliefs) -> Beliefs:
        """Halve the blocks while that pays. Modularity would cut a few faint ones to shreds."""
        while 2 * best.k <= min(self.most, _MOST_BY_DOUBLING):
            whole = Partition.of(self.ties, best.labels)
            halves = [
                halved(whole, x, self.rng, 100) for x in (by_inner_ties, by_shared_neighbours)
            ]
            found = [self._from_rough(x, 80, 1) for x in halves if self._can_propagate(x)]
            found = [x for x in found if x.information > best.information + _LEAST_INFORMATION]
            if not (found := [x for x in found if x.evidence > best.evidence]):
                break
            best = max(found, key=lambda beliefs: beliefs.evidence)
        return best

    def _refined(self, found: Beliefs) -> Beliefs:
        """A tie to a member who keeps to its community says more than one to a member who does not.

        So where subdivisions pay, a node's chances of a block are the sum of those of its halves.
        """
        whole = Partition.of(self.ties, found.labels)
        if found.k == 1 or whole.k < found.k or not self._can_propagate(whole):
            return found
        halves = halved(whole, by_profile, self.rng)
        if (finer := propagated(halves, 6, halves.k)).evidence <= found.evidence:
            return found
        block = np.zeros(halves.k, int)
        block[halves.labels] = whole.labels
        return Beliefs(finer.probabilities @ one_hot(block, found.k), found.evidence)

    def _tidied(self, partition: Partition, sweeps: int) -> Partition:
        partition = merged(partition.settled(self.rng, sweeps, self.fewest), self.most, self.fewest)
        return self._joined(partition.settled(self.rng, 8, self.fewest))

    def _joined(self, partition: Partition) -> Partition:
        """Unless K is given, the subdivisions of a community become one block."""
        while self.fewest == 1 and (into := communities_of(partition.tally)).max() + 1 < len(into):
            partition = Partition(self.ties, into[partition.labels]).settled(self.rng, 8)
        return partition

    def _from_rough(self, start: Partition, sweeps: int, fewest: int) -> Beliefs:
        found = propagated(start, sweeps, fewest, joining=self.fewest == 1)
        joined = self._joined(reached := Partition.of(self.ties, found.labels))
        return found if joined is reached else propagated(joined, 30)

    def _merit(self, partition: Partition) -> tuple[int, float]:
        return min(partition.k, self.fewest), partition.evidence

    def _can_propagate(self, partition: Partition) -> bool:
        return partition.k * self.ties.pairs.nnz <= _MOST_MESSAGES
