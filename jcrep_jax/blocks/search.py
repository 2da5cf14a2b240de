"""The search for blocks, in one group and in a whole network."""

from dataclasses import dataclass
from itertools import cycle
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax import workers
from jcrep_jax.blocks.belief_propagation import Beliefs, at_a_glance, communities_of, propagated
from jcrep_jax.blocks.evidence import Ties, ties_by_group
from jcrep_jax.blocks.family import coarse_labels
from jcrep_jax.blocks.partition import (
    SENSES,
    Partition,
    by_inner_ties,
    by_profile,
    by_shared_neighbours,
    halved,
    louvain,
    merged,
    one_hot,
)
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes
from jcrep_jax.progress import Progress

# The search: from a first partition, move nodes, merge blocks and split them while that pays.

MOST_BLOCKS = 256
"""Unless K is given. Each block costs every node a column of u and of v."""
_WORTH_A_ROUND = 2e-3  # of the evidence
_FAINT_BELOW = 0.5  # nats of evidence to a node; or that share of what a label tells, if less
_MOST_BY_DOUBLING = 8
_GROWTH, _LEAST_GROWTH, _SHRINKING = 1.3, 6, 0.85  # of the number of faint blocks, at a step
_FAINTEST = 0.6  # the probability of a block's surest member
# Where there is nothing to find, beliefs fade slowly, and on the way overstate their evidence.
_LEAST_INFORMATION = 0.1  # nats to a node
_FLAT_WITHIN = 0.03  # nats of evidence to a node
_MOST_MESSAGES = 8e6  # numbers, which belief propagation goes through in each sweep
_EVIDENCE = attrgetter("evidence")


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
        if self.most == 1 or (self.fewest == 1 and not self.ties.pairs.nnz):
            return single
        firsts = [self._first() for _ in range(restarts)]
        best = max(map(self._climbed, firsts), key=self._merit)
        found = [at_a_glance(best)]
        if self._can_propagate(best):
            sweeps = int(np.clip(2.5 * _MOST_MESSAGES / (best.k * self.ties.pairs.nnz + 1), 10, 30))
            found.append(propagated(best, sweeps, self.fewest))
        if best.evidence <= _FAINT_BELOW * self.ties.n_nodes * min(found[0].information, 1):
            # Merging may have gone too far, since it pays in full for labels that are in doubt.
            faint = [self._doubled(single)]
            if self._can_propagate(fine := merged(firsts[0], self.most, self.most)):
                rough = self._from_rough(fine)
                start = max((x for x in (found[-1], rough) if x.k >= rough.k), key=_EVIDENCE)
                faint.append(self._walked(start))
            found += [x for x in faint if x.k >= self.fewest]
        if self.fewest == 1:
            found.append(single)
        return self._refined(max(found, key=_EVIDENCE))

    def _first(self) -> Partition:
        labels = louvain(self.ties.pairs, self.rng)
        rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
        return Partition.of(self.ties, np.minimum(rank, max(self.most, MOST_BLOCKS) - 1)[labels])

    def _climbed(self, first: Partition) -> Partition:
        """Until a split in each sense has brought next to nothing.

        A split that paid, and was undone for want of borders, may do better at another try.
        """
        best, idle, senses = self._joined(self._tidied(first, 6)), 0.0, cycle(SENSES)
        while idle < len(SENSES) or best.k < self.fewest:
            self._report(idle / len(SENSES), best.k)
            split = self._tidied(halved(best, next(senses), self.rng), 4)
            found = self._joined(split)
            enough = best.evidence + _WORTH_A_ROUND * abs(best.evidence) + 0.1
            idle += 0.5 if split.evidence > enough else 1
            idle *= found.evidence <= enough and best.k >= self.fewest
            best = max(best, found, key=self._merit)
        return best

    def _doubled(self, best: Beliefs) -> Beliefs:
        """Halve the blocks while that pays. Modularity would cut a few faint ones to shreds."""
        while 2 * best.k <= min(self.most, _MOST_BY_DOUBLING):
            whole = Partition.of(self.ties, best.labels)
            halves = [
                halved(whole, x, self.rng, 100) for x in (by_inner_ties, by_shared_neighbours)
            ]
            found = [self._from_rough(x) for x in halves if self._can_propagate(x)]
            found = [x for x in found if x.information > best.information + _LEAST_INFORMATION]
            if not (found := [x for x in found if x.evidence > best.evidence]):
                break
            best = max(found, key=_EVIDENCE)
        return best

    def _walked(self, best: Beliefs) -> Beliefs:
        """Many faint blocks: more of them while that pays, and then fewer."""
        last, idle, clearest = best, 0, best.information
        while idle < 2 and 1 < last.k < self.most:
            last = self._recut(last, max(_GROWTH * last.k, last.k + _LEAST_GROWTH))
            # Near the limit of detection the evidence lies flat, while the blocks take shape.
            # Only a new high counts, or the walk could go to and fro for ever.
            is_forming = last.information > clearest + _LEAST_INFORMATION
            clearest = max(clearest, last.information)
            allowance = _FLAT_WITHIN * self.ties.n_nodes if is_forming else -1
            idle = 0 if last.evidence + allowance > best.evidence else idle + 1
            best = max(best, last, key=self._merit)
        while (k := _SHRINKING * best.k) > max(self.fewest, _MOST_BY_DOUBLING):
            if (fewer := self._recut(best, k)).evidence <= best.evidence:
                break
            best = fewer
        return best

    def _recut(self, found: Beliefs, count: float) -> Beliefs:
        """With about so many blocks, the best that halving and merging give."""
        k, rng = min(int(count), self.most), self.rng
        self._report(1, found.k)
        halves = halved(Partition.of(self.ties, found.labels), by_inner_ties, rng, 100)
        start = merged(halves.refined(rng, 4, k), k, k).refined(rng, 8, k)
        return self._from_rough(start) if self._can_propagate(start) else found

    def _from_rough(self, start: Partition) -> Beliefs:
        """Beliefs overrate a block that no node clearly belongs to, so they start again without."""
        fewest = min(self.fewest, start.k)
        found = propagated(start, 60, fewest, is_rough=True)
        surest = found.probabilities.max(axis=0)
        is_kept = surest >= min(_FAINTEST, np.sort(surest)[-min(fewest, found.k)])
        joined = self._joined(
            Partition.of(self.ties, found.probabilities[:, is_kept].argmax(axis=1))
        )
        return found if joined.k == found.k else propagated(joined, 30, fewest)

    def _refined(self, found: Beliefs) -> Beliefs:
        """A tie to a member who keeps to its community says more than one to a member who does not.

        So where subdivisions pay, a node's chances of a block are the sum of those of its halves.
        """
        whole = Partition.of(self.ties, found.labels)
        if found.k == 1 or whole.k < found.k or not self._can_propagate(whole, 4):
            return found
        halves = halved(whole, by_profile, self.rng)
        if (finer := propagated(halves, 6, halves.k)).evidence <= found.evidence:
            return found
        block = np.zeros(halves.k, int)
        block[halves.labels] = whole.labels
        return Beliefs(finer.probabilities @ one_hot(block, found.k), found.evidence)

    def _tidied(self, partition: Partition, sweeps: int) -> Partition:
        partition = merged(partition.refined(self.rng, sweeps, self.fewest), self.most, self.fewest)
        return partition.refined(self.rng, 8, self.fewest)

    def _joined(self, partition: Partition) -> Partition:
        """Unless K is given, the subdivisions of a community become one block."""
        while self.fewest == 1 and (into := communities_of(partition.tally)).max() + 1 < len(into):
            partition = partition.pooled(into).refined(self.rng, 8)
        return partition

    def _merit(self, found: Partition | Beliefs) -> tuple[int, float]:
        return min(found.k, self.fewest), found.evidence

    def _can_propagate(self, partition: Partition, cost: int = 1) -> bool:
        """Beliefs would take the noise in a sample of pairs for faint blocks."""
        is_affordable = cost * partition.k * self.ties.pairs.nnz <= _MOST_MESSAGES
        return is_affordable and not self.ties.is_sampled

    def _report(self, progress: float, k: int) -> None:
        if workers.should_stop():
            raise KeyboardInterrupt
        self.bar.update(progress, f"{k} communities so far")


# The blocks of a whole network, group by group.


def default_restarts(net: Network) -> int:
    return int(np.clip(1.5e5 // net.n_edges, 1, 4))


def find_blocks(
    net: Network,
    k: int | None,
    seed: int,
    restarts: int,
    progress: bool | None,
    limit: int = MOST_BLOCKS,
    expected: list[csr_array] | None = None,
) -> Beliefs:
    """K is the most that any group has, and unless it is given, no more than `limit`.

    `expected` is that of `ties_by_group`. A node without ties has its group's mean probabilities.
    Each group's blocks are numbered by their coarse community, and then from the largest.
    """
    found: list[tuple[NDArray, Beliefs]] = []
    with Progress("Searching", progress) as bar:
        for members, ties in ties_by_group(net, expected):
            fewest, most = (min(k, len(members)),) * 2 if k else (1, _most(len(members), limit))
            search = Search(ties, fewest, most, np.random.default_rng([seed, len(found)]), bar)
            found.append((members, search.run(restarts)))
    k, groups = k or max(beliefs.k for _, beliefs in found), group_codes(net)
    usual = np.eye(1, k, dtype=np.float32).repeat(groups.max() + 1, axis=0)
    main = np.full(net.n_nodes, -1)
    for members, beliefs in found:
        main[members] = beliefs.labels
    coarse, orders = coarse_labels(net, main), []
    for members, beliefs in found:
        within = np.full(beliefs.k, beliefs.k)
        within[main[members]] = coarse[members]
        orders.append(np.lexsort((-np.bincount(main[members], minlength=beliefs.k), within)))
        mean = beliefs.probabilities.mean(axis=0, dtype=float)
        usual[groups[members[0]], : beliefs.k] = mean[orders[-1]]
    probabilities = usual[groups]
    for (members, beliefs), order in zip(found, orders, strict=True):
        probabilities[members, : beliefs.k] = beliefs.probabilities.take(order, axis=1)
    return Beliefs(probabilities, sum(beliefs.evidence for _, beliefs in found))


def _most(n_nodes: int, limit: int) -> int:
    """Blocks of one or two nodes could copy out any network, at no more than its cost."""
    return int(np.clip(n_nodes // 3, 1, limit))


def modular_k(net: Network, seed: int) -> int:
    """How many communities modularity would find in a typical group. It errs on the high side."""
    rng = np.random.default_rng(seed)
    counts = [(louvain(ties.pairs, rng).max() + 1, len(x)) for x, ties in ties_by_group(net)]
    return int(np.median(np.repeat(*np.transpose(counts))))
