"""Noticing that a network is really several, with no tie between them."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes

_FEWEST_NODES = 6
_FEWEST_PAIRS_PER_NODE = 1.1  # A chance fragment of a thin network is a tree, or nearly.
_LEAST_BESIDE_THE_LARGEST = 0.05
_REST = "the rest"


def with_parts_as_groups(net: Network) -> tuple[Network, str | None]:
    """The network, grouped if it falls into several sizeable parts, and a sentence that says so."""
    from scipy.sparse.csgraph import connected_components

    ties = net.reading("union").to_scipy()
    part = connected_components(ties, directed=False)[1]
    sizes = np.bincount(part)
    pairs = np.bincount(part, np.diff((ties + ties.T).indptr)) / 2
    sizeable = np.flatnonzero((sizes >= _FEWEST_NODES) & (pairs >= _FEWEST_PAIRS_PER_NODE * sizes))
    sizeable = sizeable[np.argsort(-sizes[sizeable], kind="stable")]
    if sizes[sizeable[1:]].sum() < _LEAST_BESIDE_THE_LARGEST * sizes[sizes > 1].sum():
        return net, None
    names = np.full(len(sizes), _REST, object)
    names[sizeable] = [f"part {number + 1}" for number in range(len(sizeable))]
    strays = net.n_nodes - int(sizes[sizeable].sum())
    rest = f" The group “{_REST}” holds the {counted(strays, 'node')} outside them."
    return net.grouped(list(names[part])), (
        f"The network falls into {len(sizeable):,} separate parts, with no tie between them. They "
        "were treated as groups, such as classes or villages, between which no tie is possible."
        f"{rest * bool(strays)} If ties between them were possible, set groups=False (--no-groups)."
    )


def strays(net: Network) -> NDArray:
    """Whether each node is in the group that only gathers what lies outside the separate parts."""
    others = {f"part {number}" for number in range(1, len(net.group_names))}
    if net.group_codes is None or not others or set(net.group_names) != others | {_REST}:
        return np.zeros(net.n_nodes, bool)
    return net.group_codes == net.group_names.index(_REST)


def real_groups(net: Network) -> NDArray:
    """Whether each of `group_names` is a group, and not the strays."""
    return np.bincount(group_codes(net), ~strays(net))[: len(net.group_names)] > 0


def n_groups(net: Network) -> int:
    return int(real_groups(net).sum())
