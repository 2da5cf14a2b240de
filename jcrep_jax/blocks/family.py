"""A nested family of divisions around a result's own, with fewer communities and with more.

Labels are each node's main community, or −1. Each group has a family of its own.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from jcrep_jax.blocks.evidence import count_prior, ties_by_group
from jcrep_jax.blocks.partition import SENSES, Partition, halved, merge_gains
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, has_ties, layers_of

_SPLIT_AT_ONCE = 0.25  # of the communities
_SWEEPS, _MOVING = 8, 0.7


def coarse_labels(net: Network, main: NDArray) -> NDArray:
    """The family's most modular division, if there is evidence for its larger communities."""
    labels = np.full(len(main), -1)
    for members, own, tied in _between_communities(net, main):
        pairs = tied.sum(axis=0)
        excess = pairs - _by_chance(pairs)
        into = max(_mergers(tied), key=lambda into: excess[into[:, None] == into].sum())
        labels[members] = _by_size(into[own] if _evidence(pairs, into) > 0 else own)
    return labels


def labels_at(net: Network, main: NDArray, k: int) -> NDArray:
    """With k communities among each group's nodes that have ties, or as near as they allow."""
    labels, main = np.full(len(main), -1), np.where(has_ties(net), main, -1)
    for members, own, tied in _between_communities(net, main):
        labels[members] = next(into for into in _mergers(tied) if into.max() < k)[own]
    counts = [len(np.unique(main[x])) for x in members_by_group(group_codes(net))]
    if min(counts) <= k:
        for members, ties in ties_by_group(net):
            if len(np.unique(own := main[members])) < k:
                finer = _split(Partition.of(ties, own + 1), min(k, len(members)))
                labels[members] = np.where(own >= 0, finer, -1)
    for members in members_by_group(group_codes(net)):
        placed = members[labels[members] >= 0]
        labels[placed] = _by_size(labels[placed])
    return labels


def _by_size(labels: NDArray) -> NDArray:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _between_communities(net: Network, main: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """For each group: its placed nodes, their communities in use, and the ties between those.

    The ties are a K × K matrix for each layer, and then the transposes.
    """
    k, groups, by_layer = main.max() + 1, group_codes(net), []
    for layer in layers_of(net):
        i, j = layer.sources, layer.targets
        placed = (main[i] >= 0) & (main[j] >= 0)
        i, j = i[placed], j[placed]
        once = np.where(layer.tie_states(j, i) == 1, 0.5, 1)  # A mutual pair is one observation.
        cells = (groups[i].astype(np.intp) * k + main[i]) * k + main[j]
        by_layer.append(
            np.bincount(cells, once, (count := groups.max() + 1) * k * k).reshape(count, k, k)
        )
    for members, tied in zip(members_by_group(groups), np.stack(by_layer, axis=1), strict=True):
        if len(members := members[main[members] >= 0]):
            used, own = np.unique(main[members], return_inverse=True)
            tied = tied[:, used][:, :, used]
            yield members, own, np.concatenate([tied, tied.mT])


def _mergers(tied: NDArray) -> Iterator[NDArray]:
    """Each community's label at every level, from its own to a single one.

    The two that merge next are those that cost a degree-corrected block model least likelihood.
    """
    into = np.arange(tied.shape[1])
    # A merger changes only two of the terms in each of these sums over the other end's community.
    by_other_end = np.array([_pooling(tied[:, r, None], tied).sum(axis=1) for r in into])
    while len(by_other_end) > 1:
        yield into
        own, degrees = np.einsum("ckk->ck", tied), tied.sum(axis=2)
        outgoing, incoming = own[:, :, None] + tied.mT, own[:, None] + tied
        within = _pooling(outgoing, incoming) - _pooling(own[:, :, None], tied.mT)
        within -= _pooling(own[:, None], tied)
        gains = by_other_end + within / 2 - _pooling(degrees[:, :, None], degrees[:, None])
        gains[np.tril_indices(len(gains))] = -np.inf
        kept, gone = np.unravel_index(gains.argmax(), gains.shape)
        first, second = tied[:, :, kept], tied[:, :, gone]
        for column, sign in ((first + second, 1), (first, -1), (second, -1)):
            by_other_end += sign * _pooling(column[:, :, None], column[:, None])
        joins = np.arange(len(gains)) - (np.arange(len(gains)) > gone)
        joins[gone] = kept
        members = np.eye(len(gains) - 1)[joins]
        tied, into = members.T @ tied @ members, joins[into]
        by_other_end = np.delete(np.delete(by_other_end, gone, 0), gone, 1)
        by_other_end[kept] = by_other_end[:, kept] = _pooling(tied[:, kept, None], tied).sum(axis=1)
    yield into


def _pooling(first: NDArray, second: NDArray) -> NDArray:
    """What Σ x log x gains when two counts become one, summed over the first axis."""
    return (_x_log_x(first + second) - _x_log_x(first) - _x_log_x(second)).sum(axis=0)


def _x_log_x(counts: NDArray) -> NDArray:
    return counts * np.log(np.maximum(counts, 1e-300))  # Several times faster than `xlogy`.


def _by_chance(pairs: NDArray) -> NDArray:
    return np.outer(degrees := pairs.sum(axis=1), degrees) / max(degrees.sum(), 1)


def _evidence(pairs: NDArray, into: NDArray) -> float:
    """That ties within the larger communities have a rate of their own, against one for all."""
    r, s = np.triu_indices(len(into), 1)
    found, expected = (
        np.bincount(into[r] == into[s], x[r, s], 2) for x in (pairs, _by_chance(pairs))
    )
    fits = xlogy(found, found / (expected + 1e-9)).sum()
    fits -= xlogy(found.sum(), found.sum() / (expected.sum() + 1e-9))
    labels = gammaln(np.bincount(into) + 1).sum() + count_prior(into.max() + 1, len(into))
    return float(fits + labels - np.log1p(found[1]) / 2 - 1e-9)


def _split(partition: Partition, k: int) -> NDArray:
    """Halves those that gain most by it. A larger k takes the same steps, then more."""
    rng = np.random.default_rng(0)
    while partition.k < k:
        tries = [_halves(partition, halved(partition, sense, rng), rng) for sense in SENSES]
        gains, is_second = map(np.array, zip(*tries, strict=True))
        chosen = np.argsort(-gains.max(axis=0), kind="stable")
        chosen = chosen[np.isfinite(gains.max(axis=0)[chosen])]
        if not len(chosen := chosen[: min(int(_SPLIT_AT_ONCE * partition.k) + 1, k - partition.k)]):
            break
        labels = partition.labels
        leaves = is_second[gains.argmax(axis=0)[labels], np.arange(len(labels))]
        partition = Partition.of(partition.ties, 2 * labels + (leaves & np.isin(labels, chosen)))
    return partition.labels


def _halves(
    whole: Partition, halves: Partition, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """After moves between the halves: what each block gains, and who is in its second half."""
    nodes = np.arange(len(whole.labels))
    for sweep in range(_SWEEPS + 1):
        parent = np.empty(halves.k, int)
        parent[halves.labels] = whole.labels
        first, second = (np.searchsorted(parent, range(whole.k), x) for x in ("left", "right"))
        own = np.array([first, second - 1])[:, whole.labels]
        if sweep < _SWEEPS:
            wanted = own[halves.scored(lambda x: x)[nodes, own].argmax(axis=0), nodes]
            labels = np.where(rng.random(len(nodes)) < _MOVING, wanted, halves.labels)
            is_whole = np.bincount(parent, np.bincount(labels, minlength=halves.k) > 0) < 2
            halves = halves.moved(np.where(is_whole[whole.labels], halves.labels, labels))
    gains = -merge_gains(halves.tally, halves.priors, first, second - 1)
    return np.where(second - first == 2, gains, -np.inf), halves.labels != own[0]
