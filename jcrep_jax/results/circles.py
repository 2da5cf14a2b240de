"""The circles that a posterior's draws agree on, and the pairs within one draw's."""

from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of

FEWEST_MEMBERS = 3  # A couple is just a pair with its ties.


def layer_densities(net: Network) -> NDArray:
    """How far circles raise λ in each layer, beside the densest."""
    edges = np.array([layer.n_edges for layer in layers_of(net)])
    return edges / max(edges.max(), 1)


def pairs_within(labels: NDArray) -> tuple[NDArray, NDArray]:
    """Every i < j that share a circle, in any of some draws."""
    pairs = sparse.triu(_times_together(labels), 1)
    return pairs.row, pairs.col


def circles_table(labels: NDArray, net: Network) -> pd.DataFrame:
    """Two nodes are joined if they share a circle in most draws of every chain.

    `labels` is chains × draws × nodes.
    """
    by_chain = [_times_together(drawn) / len(drawn) for drawn in labels]
    agreed = reduce(sparse.csr_array.minimum, by_chain) > 0.5
    found = connected_components(agreed, directed=False)[1]
    together = sparse.triu(sum(by_chain), 1) / len(labels)
    size = np.bincount(found)
    circle = np.argsort(np.argsort(-size, kind="stable"))[found]
    is_inside = found[together.row] == found[together.col]
    total = sum(
        np.bincount(ends, together.data * is_inside, net.n_nodes)
        for ends in (together.row, together.col)
    )
    is_out = size[found] < FEWEST_MEMBERS
    certainty = np.where(is_out, np.nan, total / np.maximum(size[found] - 1, 1))
    columns = {"circle": pd.arrays.IntegerArray(circle, is_out), "certainty": certainty}
    return pd.DataFrame(columns, net.node_index)


def _times_together(labels: NDArray) -> sparse.csr_array:
    n_draws, n = labels.shape
    circles = (labels + n * np.arange(n_draws)[:, None]).ravel()
    member = sparse.csr_array((np.ones(labels.size), (np.tile(np.arange(n), n_draws), circles)))
    return member @ member.T
