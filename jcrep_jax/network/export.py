"""A Network as the objects of SciPy and networkx."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jcrep_jax.errors import import_extra
from jcrep_jax.network.partitions import with_group_column

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

    from jcrep_jax.network.core import Network


def sparse_matrix(net: Network, weights: bool) -> scipy.sparse.csr_array:
    import scipy.sparse

    values = net.weights if weights and net.weights is not None else np.ones(net.n_edges)
    shape = (net.n_nodes, net.n_nodes)
    return scipy.sparse.csr_array((values, (net.sources, net.targets)), shape=shape)


def networkx_graph(net: Network) -> networkx.DiGraph:
    graph = import_extra("networkx", "graphs", "to_networkx").DiGraph()
    graph.add_nodes_from(net.nodes)
    attributes, grouped_by = with_group_column(net.attributes, net.groups)
    if grouped_by is not None:
        graph.graph["grouped_by"] = grouped_by
    for name, column in attributes.items():
        for label, value, known in zip(net.nodes, column, column.notna(), strict=True):
            if known:
                graph.nodes[label][name] = value
    edges = net.edges(weights=net.weights is not None).itertuples(index=False, name=None)
    (graph.add_edges_from if net.weights is None else graph.add_weighted_edges_from)(edges)
    if net.n_unobserved:
        graph.graph["unobserved"] = list(net.unobserved().itertuples(index=False, name=None))
    if len(net.impossible_sources):
        graph.graph["impossible"] = list(net.impossible().itertuples(index=False, name=None))
    if net.exposure is not None:
        graph.graph["exposure"] = {"nodes": list(net.nodes), "values": net.exposure.tolist()}
    return graph
