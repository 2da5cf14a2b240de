"""Our MAP fit beside graph-tool's block model and Leiden: time, and recovery of known groups.

The rivals choose their number of groups, and a fit must be given one. It gets the number of
Leiden's groups that hold 1% of the nodes, and where the truth is known, also the true number.
Times leave out imports and reading. Ours are in a fresh process, and include compiling.
JCREP_GRAPH_TOOL_PYTHON names a Python that has graph-tool, such as Debian's /usr/bin/python3.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import jcrep_jax as jc
from experiments.known_groups import leiden
from experiments.study import ROOT, Study, data_file, in_fresh_process

NETWORKS = {
    "email-Eu-core": ("email-Eu-core.txt.gz", "email-Eu-core-department-labels.txt"),
    "Wiki-Vote": ("Wiki-Vote.txt", None),
}
QUICK_NETWORKS = {"High school": ("highschool_data.dat", None)}


def read(name: str) -> jc.Network:
    file, roster = (NETWORKS | QUICK_NETWORKS)[name]
    return jc.read_network(data_file(file), nodes=data_file(roster) if roster else None)


def by_leiden(study: Study, name: str) -> dict[str, Any]:
    net, start = read(name), time.perf_counter()
    return {"found": leiden(net), "seconds": time.perf_counter() - start}


def by_graph_tool(study: Study, name: str) -> dict[str, Any]:
    net, script = read(name), ROOT / "experiments" / "block_model.py"
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := Path(folder) / "edges.npy", np.c_[net.sources, net.targets])
        return in_fresh_process(
            "-Wignore", script, edges, net.n_nodes, python=os.environ["JCREP_GRAPH_TOOL_PYTHON"]
        )


def by_us(study: Study, name: str, k: int) -> dict[str, Any]:
    return in_fresh_process("-m", __name__, name, k)


def fitting(name: str, k: int) -> dict[str, Any]:
    net, fit, start = read(name), jc.fit, time.perf_counter()
    found = fit(net, k, prior=jc.Prior()).memberships()["community"].fillna(-1).tolist()
    return {"found": found, "seconds": time.perf_counter() - start}


def compare(study: Study, name: str) -> list[dict[str, Any]]:
    net, runs = read(name), {"Leiden": study.once(by_leiden, name)}
    if os.environ.get("JCREP_GRAPH_TOOL_PYTHON"):
        runs["graph-tool"] = study.once(by_graph_tool, name)
    else:
        print("Skipped graph-tool: JCREP_GRAPH_TOOL_PYTHON is not set.")
    k = int((np.bincount(runs["Leiden"]["found"]) >= net.n_nodes / 100).sum())
    runs[f"Ours, K = {k} from Leiden"] = study.once(by_us, name, k)
    truth = pd.factorize(net.attributes.iloc[:, -1])[0] if net.attributes.shape[1] else None
    if truth is not None:
        k = int(truth.max()) + 1
        runs[f"Ours, told K = {k}"] = study.once(by_us, name, k)
    rows, tied = [], net.in_degrees + net.out_degrees > 0
    for method, run in runs.items():
        found = np.array(run["found"])[tied]
        row = {
            "Network": name,
            "Method": method,
            "Groups": len(set(found)),
            "Seconds": run["seconds"],
        }
        if truth is not None:
            row["NMI"] = normalized_mutual_info_score(truth[tied], found)
            row["ARI"] = adjusted_rand_score(truth[tied], found)
        rows.append(row)
    return rows


def run(study: Study) -> None:
    rows = [row for name in study.size(NETWORKS, QUICK_NETWORKS) for row in compare(study, name)]
    study.table("rivals", pd.DataFrame(rows), ".2f")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.JCRepWarning)
    print(json.dumps(fitting(sys.argv[1], int(sys.argv[2]))))
