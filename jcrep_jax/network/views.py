"""A network's layers, groups, isolates and hidden blocks, in one form whether or not it has any."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.core import Network
from jcrep_jax.network.pairs import HiddenBlocks, members_by_group
from jcrep_jax.network.ties import within_groups


def layers_of(net: Network) -> list[Network]:
    return list(net.layers.values()) or [net]


def group_codes(net: Network) -> NDArray:
    """Each node's group. Without groups, all nodes are in one."""
    return np.zeros(net.n_nodes, np.int32) if net.group_codes is None else net.group_codes


def has_ties(net: Network) -> NDArray:
    """False for each isolate."""
    return net.in_degrees + net.out_degrees > 0


def possible_ties(net: Network) -> NDArray:
    """N × N, for use beside a matrix that the user gave."""
    possible = within_groups(net.n_nodes, net.group_codes)
    possible[net.impossible_sources, net.impossible_targets] = False
    return possible


def unordered_pairs(net: Network) -> tuple[NDArray, NDArray]:
    """Every i < j in one group."""
    groups = members_by_group(group_codes(net))
    i, j = np.hstack([members[np.array(np.triu_indices(len(members), 1))] for members in groups])
    return i, j


def hidden_blocks_of(net: Network) -> HiddenBlocks:
    return net.hidden_blocks or HiddenBlocks(np.zeros(net.n_nodes, int), np.zeros((1, 1), bool))


def is_all_mutual(net: Network) -> bool:
    return all(2 * part.n_mutual == part.n_edges for part in (net, *net.layers.values()))


def as_undirected(net: Network) -> Network:
    return _forbidden_both_ways(net if is_all_mutual(net) and not net.cap else _mirrored(net))


def _mirrored(net: Network) -> Network:
    sources = np.concatenate([net.sources, net.targets])
    targets = np.concatenate([net.targets, net.sources])
    note = f"Made undirected: {net.n_edges - 2 * net.n_mutual:,} one-way edges now go both ways."
    layers = {name: _mirrored(layer) for name, layer in net.layers.items()}
    mirrored = net.replace(sources=sources, targets=targets, weights=None, layers=layers)
    return mirrored.replace(notes=(*net.notes, note))


def _forbidden_both_ways(net: Network) -> Network:
    """In an undirected network, the two directions are one tie."""
    ends = np.stack([net.impossible_sources, net.impossible_targets])
    return net.replace(impossible=tuple(np.hstack([ends, ends[::-1]]))) if ends.size else net
