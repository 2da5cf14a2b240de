"""Each node's probabilities of the blocks, by belief propagation (Decelle et al. 2011).

A hard partition must pay for every node's label, however doubtful. Where ties are few or groups
faint, none pays. Beliefs sum over all the partitions near one, and so find what those miss. What a
node tells a neighbour leaves out what it heard from that neighbour, so noise is not echoed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import entr, gammaln

from jcrep_jax.blocks.evidence import Priors, Tally
from jcrep_jax.blocks.partition import Partition
from jcrep_jax.blocks.subdivisions import communities_of
from jcrep_jax.blocks.ties import Ties

_SETTLED = 3e-4  # the mean change in a node's probabilities
_REFIT_EVERY = 4  # sweeps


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
    return _as_numbered(partition.scored(_softmax), partition.evidence)


def propagated(
    partition: Partition, sweeps: int, fewest: int = 1, joining: bool = False
) -> Beliefs:
    """A block that becomes no node's likeliest is dropped, down to `fewest`.

    With `joining`, blocks that turn out to be parts of one community become one.
    """
    ties, tally, priors = partition.ties, partition.tally, partition.priors
    node, spans, opposite = _half_edges(ties)
    ones = np.ones(len(node), np.float32)
    gather = csr_array((ones, (node, np.arange(len(node)))), (ties.n_nodes, len(node)))
    beliefs = np.eye(partition.k, dtype=np.float32)[partition.labels]
    heard, totals = beliefs[node[opposite]], ties.totals(beliefs)
    # Around hubs, long steps swing to and fro and give a false evidence. So they end short.
    for sweep, step in enumerate(np.minimum(np.geomspace(3, 0.04, sweeps), 0.7).tolist()):
        rates = priors.rates(tally).astype(np.float32)
        pulls = np.concatenate([heard[span] @ x.T for span, x in zip(spans, rates, strict=True)])
        field = gather @ np.log(pulls) - ties.by_stratum @ ties.cost(totals, rates)
        field += sum(short @ beliefs @ x.T for short, x in zip(ties.shortfall, rates, strict=True))
        new = _softmax(field + np.log(tally.sizes)).astype(np.float32) + 1e-20
        change = np.abs(new - beliefs).sum() / ties.n_nodes
        beliefs += step * (new - beliefs)
        told = _rows_to_one(new[node] / pulls)
        heard += step * (told[opposite] - heard)
        kept = np.bincount(beliefs.argmax(axis=1), minlength=beliefs.shape[1]) > 0
        if fewest <= kept.sum() < len(kept):
            beliefs, heard = _rows_to_one(beliefs[:, kept]), _rows_to_one(heard[:, kept])
            rates, change = rates[:, kept][:, :, kept], 1
        if beliefs.shape[1] == 1:
            return Beliefs(beliefs, 0.0)
        # A pair's two ends are counted jointly, each as it stands without the other.
        told, totals, found = heard[opposite], ties.totals(beliefs), []
        for span, x in zip(spans, rates, strict=True):
            fit = np.einsum("ek,ek->e", told[span], heard[span] @ x.T)
            found.append(x * (told[span].T @ (heard[span] / fit[:, None])))
        short = np.array([beliefs.T @ (x @ beliefs) for x in ties.shortfall])
        tally = Tally.of(np.array(found, float), ties.odds(totals) - short, beliefs.sum(0, float))
        if (sweep + 1) % _REFIT_EVERY == 0:
            if joining and (into := communities_of(tally)).max() + 1 < len(into):
                joins = np.eye(into.max() + 1, dtype=np.float32)[into]
                beliefs, heard, told, totals = (x @ joins for x in (beliefs, heard, told, totals))
                tally, change = tally.pooled(into), 1
                rates = priors.rates(tally).astype(np.float32)
            priors = Priors.fitted(tally)
        if change < _SETTLED:
            break
    shared = sum(
        _mutual_information(told[span], heard[span], x)
        for span, x in zip(spans, rates, strict=True)
    )
    entropy = entr(beliefs).sum(dtype=float) - shared / 2
    return _as_numbered(beliefs, Priors.fitted(tally).evidence(tally) + entropy)


def _as_numbered(probabilities: NDArray, evidence: float) -> Beliefs:
    """A hard partition stands for its K! numberings. Those of blurred blocks are not distinct."""
    return Beliefs(probabilities, evidence - gammaln(probabilities.shape[1] + 1))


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


def _mutual_information(told: NDArray, heard: NDArray, rates: NDArray) -> float:
    """Between the blocks of a tied pair's two nodes, summed over pairs."""
    pull, push = heard @ rates.T, told @ rates
    fit = np.einsum("ek,ek->e", told, pull)
    joint = np.einsum("ek,ek->e", told, heard @ (rates * np.log(rates)).T)
    apart = (told * entr(pull)).sum(axis=1) + (heard * entr(push)).sum(axis=1)
    return float(((joint + apart) / fit + np.log(fit)).sum(dtype=float))


def _rows_to_one(weights: NDArray) -> NDArray:
    # On some CPUs, BLAS now and then flags this product as invalid although all is finite.
    with np.errstate(invalid="ignore"):
        totals = weights @ np.ones((weights.shape[1], 1), weights.dtype)
    return weights / totals


def _softmax(scores: NDArray) -> NDArray:
    return _rows_to_one(np.exp(scores - scores.max(axis=1, keepdims=True)))
