"""graph-tool's degree-corrected block model, for `communities`. It runs in a Python of its own.

It reads an array of directed edges, and prints each node's block and the seconds that it took.
"""

import json
import sys
import time

import numpy as np
from graph_tool.all import Graph, minimize_blockmodel_dl, seed_rng

seed_rng(1)
np.random.seed(1)
graph = Graph(directed=True)
graph.add_vertex(int(sys.argv[2]))
graph.add_edge_list(np.load(sys.argv[1]))
start = time.perf_counter()
state = minimize_blockmodel_dl(graph, state_args={"deg_corr": True})
print(json.dumps({"seconds": time.perf_counter() - start, "found": state.get_blocks().a.tolist()}))
