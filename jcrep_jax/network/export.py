"""A Network as a graph of networkx."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jcrep_jax.errors import import_extra
from jcrep_jax.network.partitions import with_group_column
from jcrep_jax.network.ties import Ties

if TYPE_CHECKING:
    import networkx


def networkx_graph(net: Ties) -> networkx.DiGraph:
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
