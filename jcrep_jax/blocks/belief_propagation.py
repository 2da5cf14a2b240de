"""Each node's probabilities of the blocks, by belief propagation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import entr, gammaln

from jcrep_jax.blocks.evidence import Priors, Tally, Ties
from jcrep_jax.blocks.partition import Partition

# Blocks that are only parts of one community. The evidence parts a real community into its inward-
# and outward-looking members, or its senders and receivers. Those differ in their ties to others,
# but no border runs between them. It also makes a block of the nodes that belong to two
# communities.

_ONE_COMMUNITY_FROM = 0.48  # the rate between two blocks against that within them, or its inverse
_BLEND_FROM = 0.35  # the lesser of its two parts


def communities_of(tally: Tally) -> NDArray:
    """For each block, the number of its community."""
    labels = np.arange(len(tally.sizes))
    while (oneness := _oneness(tally)).max() >= 1:
        kept, gone = sorted(np.unravel_index(oneness.argmax(), oneness.shape))
        into = np.arange(len(oneness)) - (np.arange(len(oneness)) > gone)
        into[gone] = into[kept]
        tally, labels = tally.pooled(into), into[labels]
    return labels


def _oneness(tally: Tally) -> NDArray:
    """K × K, and at least 1 for two blocks that no layer holds apart."""
    found, expected = tally.found.sum(axis=1), tally.expected.sum(axis=1)
    rates = (found + 1) / (expected + 1)
    within = np.einsum("lkk->lk", rates)[..., None]
    totals = (np.triu(x, 1).sum(axis=(1, 2), keepdims=True) + 1 for x in (found, expected))
    # Else any two blocks of a faint partition would pass, and any two that have no inner ties.
    are_close = (rates > np.sqrt(np.divide(*totals))) & (np.maximum(within, within.mT) > 1)
    ratio = rates / np.sqrt(within * within.mT)
    alike = np.minimum(ratio, 1 / ratio) / _ONE_COMMUNITY_FROM
    oneness = np.maximum(alike, np.array([_blended(x) for x in rates]) / _BLEND_FROM)
    return are_close.any(axis=0) * oneness.min(axis=0) * ~np.eye(len(tally.sizes), dtype=bool)


def _blended(rates: NDArray) -> NDArray:
    """In the column of each block's nearest: the lesser of its parts of that and of the next."""
    own, within, found = np.arange(len(rates)), np.diag(rates), np.zeros_like(rates)
    if len(rates) > 2:
        nearest = np.argsort(np.where(np.eye(len(rates)), 0, rates / within))[:, :-3:-1].T
        apart = rates[nearest[0], nearest[1]]
        parts = (rates[own, nearest] - apart) / np.maximum(within[nearest] - apart, 1e-9)
        found[own, nearest[0]] = parts.min(axis=0) * (parts < 1).all(axis=0)
    return found


# Each node's probabilities of the blocks, by belief propagation (Decelle et al. 2011). A hard
# partition must pay for every node's label, however doubtful. Where ties are few or groups faint,
# none pays. Beliefs sum over all the partitions near one, and so find what those miss. What a node
# tells a neighbour leaves out what it heard from that neighbour, so noise is not echoed.

_TOLERANCE = 3e-4  # the mean change in a node's probabilities
_REFIT_EVERY = 4  # sweeps
_EVENNESS = np.array([1.0, 2, 5, 12, 30, 100])
_SURE = 0.9
_UNREST = 0.25  # nats, for each unit of probability that is still moving


class Beliefs(NamedTuple):
    """Nodes × blocks, and the log evidence against a single block."""

    probabilities: NDArray
    evidence: float

    @property
    def k(self) -> int:
        return self.probabilities.shape[1]

    @property
    def labels(self) -> NDArray:
        return self.probabilities.argmax(axis=1)

    @property
    def information(self) -> float:
        """What the ties tell of a node's block, on average, in nats."""
        doubt = entr(self.probabilities).sum(axis=1).mean()
        return float(entr(self.probabilities.mean(axis=0)).sum() - doubt)


def at_a_glance(partition: Partition) -> Beliefs:
    """Each node's chances if all others are where the partition has them."""
    return Beliefs(partition.scored(_softmax), partition.evidence)


def propagated(
    partition: Partition, sweeps: int, fewest: int = 1, is_rough: bool = False
) -> Beliefs:
    """A block that becomes no node's likeliest is dropped, down to `fewest`.

    A start that `is_rough` keeps its priors for half the sweeps, or its blocks would fade before
    they had formed. Then, unless K is given, those that are parts of one community become one.
    """
    state, priors = _Messages(partition), partition.priors
    evenness = _EVENNESS[-1] if is_rough else _evenness(partition.tally.sizes)[0]
    tally = partition.tally
    rates = priors.rates(tally).astype(np.float32)
    # Around hubs, long steps swing to and fro. So they end short.
    for sweep, step in enumerate(np.minimum(np.geomspace(2, 0.1, sweeps), 0.5).tolist(), 1):
        change = state.sweep(rates, np.log(tally.sizes + evenness), step)
        is_kept = np.bincount(state.beliefs.argmax(axis=1), minlength=len(rates[0])) > 0
        if fewest <= is_kept.sum() < len(is_kept):
            state.regroup(np.eye(len(is_kept), dtype=np.float32)[:, is_kept])
            rates, change = rates[:, is_kept][:, :, is_kept], np.inf
        elif sweep % 2:
            continue
        if is_kept.sum() == fewest == 1:
            return Beliefs(state.beliefs, 0.0)
        tally, is_free = state.tally(rates), not is_rough or 2 * sweep > sweeps
        if is_free and sweep % _REFIT_EVERY == 0:
            if is_rough and fewest == 1 and (into := communities_of(tally)).max() + 1 < len(into):
                state.regroup(np.eye(into.max() + 1, dtype=np.float32)[into])
                tally, change = tally.pooled(into), np.inf
            priors, evenness = Priors.fitted(tally), _evenness(tally.sizes)[0]
        rates = priors.rates(tally).astype(np.float32)
        if is_free and change < _TOLERANCE * partition.ties.n_nodes:
            break
    beliefs, tally = state.beliefs, state.tally(rates)
    if beliefs.shape[1] == 1:
        return Beliefs(beliefs, 0.0)
    evidence = Priors.fitted(tally).evidence(tally) + _evenness(tally.sizes)[1]
    evidence += state.entropy(rates, np.log(tally.sizes + evenness), tally)
    # A partition stands for its K! numberings, but those of blurred blocks are not distinct.
    evidence -= gammaln(len(tally.sizes) + 1) - gammaln((beliefs.max(axis=0) > _SURE).sum() + 1)
    return Beliefs(beliefs, float(evidence))


class _Messages:
    """The nodes' `beliefs`, and what each has `heard` along each of its tied pairs."""

    def __init__(self, partition: Partition) -> None:
        self._ties = ties = partition.ties
        self._node, self._spans, self._opposite = _half_edges(ties)
        ends = self._node, np.arange(count := len(self._node))
        self._gather = csr_array((np.ones(count, np.float32), ends), (ties.n_nodes, count))
        self.beliefs = np.eye(partition.k, dtype=np.float32)[partition.labels]
        self.heard = self.beliefs[self._node[self._opposite]]

    def sweep(self, rates: NDArray, log_prior: NDArray, step: float) -> float:
        """Returns how far the beliefs were from what the messages imply."""
        pulls = self._pulls(rates)
        new = self._implied(rates, log_prior, self._gather @ np.log(pulls))
        told = _rows_to_one(np.divide(new.take(self._node, axis=0), pulls, out=pulls))
        told *= step
        self.heard *= 1 - step
        self.heard += told.take(self._opposite, axis=0)
        self.beliefs += step * (change := new - self.beliefs)
        return float(np.abs(change).sum())

    def regroup(self, into: NDArray) -> None:
        self.beliefs, self.heard = (_rows_to_one(x @ into) for x in (self.beliefs, self.heard))

    def tally(self, rates: NDArray) -> Tally:
        """A pair's two ends are counted jointly, each as it stands without the other."""
        ties, beliefs, heard = self._ties, self.beliefs, self.heard
        told = heard.take(self._opposite, axis=0)
        told /= np.einsum("ek,ek->e", told, self._pulls(rates))[:, None]
        found = rates * np.array([told[span].T @ heard[span] for span in self._spans], float)
        short = np.array([beliefs.T @ (x @ beliefs) for x in ties.shortfall])
        return Tally.of(found, ties.odds(ties.totals(beliefs)) - short, beliefs.sum(0, float))

    def entropy(self, rates: NDArray, log_prior: NDArray, tally: Tally) -> float:
        """Bethe's, from the messages' normalisers, which is the form that errs least on the way.

        Too many blocks never settle, and would still gain by that. So they pay for what moves.
        """
        pulls = self._pulls(rates)
        new = self._implied(rates, log_prior, pulled := self._gather @ np.log(pulls))
        of_nodes = (entr(new) + new * pulled - _UNREST * np.abs(new - self.beliefs)).sum(
            dtype=float
        )
        of_pairs = np.log(np.einsum("ek,ek->e", self.heard[self._opposite], pulls)).sum(dtype=float)
        return float(of_nodes - (of_pairs + np.vdot(tally.found, np.log(rates))) / 2)

    def _pulls(self, rates: NDArray) -> NDArray:
        pulls = np.empty_like(self.heard)
        for span, x in zip(self._spans, rates, strict=True):
            np.matmul(self.heard[span], x.T, out=pulls[span])
        return pulls

    def _implied(self, rates: NDArray, log_prior: NDArray, pulled: NDArray) -> NDArray:
        ties, beliefs = self._ties, self.beliefs
        field = pulled - ties.by_stratum @ ties.cost(ties.totals(beliefs), rates)
        field += sum(short @ beliefs @ x.T for short, x in zip(ties.shortfall, rates, strict=True))
        # The trifle keeps products of messages clear of subnormal numbers, which are slow.
        return _softmax(field + log_prior).astype(np.float32) + 1e-12


def _evenness(sizes: NDArray) -> tuple[float, float]:
    """The Dirichlet prior that suits the blocks' sizes best, and its gain over a flat one."""
    k, each = len(sizes), _EVENNESS
    fits = gammaln(sizes + each[:, None]).sum(axis=1) - k * gammaln(each)
    fits += gammaln(k * each) - gammaln(k * each + sizes.sum()) - np.log(len(each)) * (each > 1)
    return float(each[fits.argmax()]), float(fits.max() - fits[0])


def _half_edges(ties: Ties) -> tuple[NDArray, list[slice], NDArray]:
    """Each tied pair from either end: its node, the span of each channel, and the other end's."""
    starts = np.cumsum([0, *(matrix.nnz for matrix in ties.present)])
    nodes = [np.repeat(np.arange(ties.n_nodes), np.diff(x.indptr)) for x in ties.present]
    opposite = np.empty(starts[-1], np.intp)
    for channel, matrix in enumerate(ties.present):
        back = ties.reverse[channel]
        order = np.argsort(matrix.indices, kind="stable")
        opposite[starts[channel] + order] = np.arange(starts[back], starts[back + 1])
    return np.concatenate(nodes), list(map(slice, starts[:-1], starts[1:])), opposite


def _rows_to_one(weights: NDArray) -> NDArray:
    # On some CPUs, BLAS now and then flags this product as invalid although all is finite.
    with np.errstate(invalid="ignore"):
        totals = weights @ np.ones((weights.shape[1], 1), weights.dtype)
    return weights / totals


def _softmax(scores: NDArray) -> NDArray:
    return _rows_to_one(np.exp(scores - scores.max(axis=1, keepdims=True)))
