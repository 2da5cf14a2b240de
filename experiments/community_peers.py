"""Leiden and Infomap from igraph, and graph-tool's degree-corrected block model.

Each returns the nodes' groups as `found`, and its `seconds` without imports or building the graph.
JCREP_GRAPH_TOOL_PYTHON names a Python that has graph-tool, such as Debian's /usr/bin/python3.
"""

import os
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import igraph
import numpy as np

import jcrep_jax as jc
from experiments.study import ROOT, in_fresh_process

Found = dict[str, Any]


def leiden(net: jc.Network) -> Found:
    """Modularity until it stops rising, with a mutual pair as two edges."""
    return _by_igraph(net, False, lambda x: x.community_leiden("modularity", n_iterations=-1))


def infomap(net: jc.Network) -> Found:
    return _by_igraph(net, True, lambda x: x.community_infomap(trials=2))


def graph_tool(net: jc.Network) -> Found:
    script, python = ROOT / "experiments" / "block_model.py", os.environ["JCREP_GRAPH_TOOL_PYTHON"]
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := Path(folder) / "edges.npy", np.c_[net.sources, net.targets])
        return in_fresh_process("-Wignore", script, edges, net.n_nodes, python=python)


def available() -> dict[str, Callable[[jc.Network], Found]]:
    peers = {"Leiden": leiden, "Infomap": infomap}
    return peers | ({"graph-tool": graph_tool} if os.environ.get("JCREP_GRAPH_TOOL_PYTHON") else {})


def _by_igraph(
    net: jc.Network, directed: bool, method: Callable[[igraph.Graph], igraph.Clustering]
) -> Found:
    random.seed(0)
    graph = igraph.Graph(net.n_nodes, np.c_[net.sources, net.targets], directed)
    start = time.perf_counter()
    return {"found": method(graph).membership, "seconds": time.perf_counter() - start}
