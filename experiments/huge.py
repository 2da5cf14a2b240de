"""Five million nodes and 10⁸ edges, from a Parquet file to saved memberships by `jcrep fit`.

JCREP_HUGE_NODES sets another number of nodes. The files, 3 GB at full size, are temporary (Linux).
"""

import os
import tempfile
import time
from collections.abc import Iterator
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

import jcrep_jax as jc
from experiments.study import Study, in_fresh_process

K, EDGES_PER_NODE = 4, 20
OPTIONS = ("-k", K, "--prior", "--precision", "float32")


def planted(n: int, rng: np.random.Generator) -> jc.Params:
    """The memberships and w of `jc.generate`, in random order. Half the edges are returned."""
    u = np.eye(K)[rng.integers(K, size=n)]
    v, mixed = u.copy(), rng.random(n) < 0.2
    u[mixed], v[mixed] = rng.dirichlet(np.full(K, 0.1), (2, mixed.sum()))
    w = 0.1 + 0.9 * np.eye(K)
    w *= EDGES_PER_NODE * n / 2 / (u.sum(axis=0) @ w @ v.sum(axis=0))
    cross = u.T @ v @ w.T
    return jc.Params(u, v, w, EDGES_PER_NODE * n / 2 / np.trace(cross @ cross))


def edges(params: jc.Params, rng: np.random.Generator) -> Iterator[tuple[NDArray, NDArray]]:
    """Z is all but 1 here, so one-way and mutual ties are Poisson, each a sum of rank-one terms."""
    a, b = np.ascontiguousarray(params.u.T), params.w @ params.v.T
    nodes = np.arange(a.shape[1], dtype=np.int32)

    def pairs(first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
        i = np.repeat(nodes, rng.poisson(first * second.sum()))
        j = np.repeat(nodes, rng.multinomial(len(i), second / second.sum()))
        rng.shuffle(j)
        return i[i != j], j[i != j]

    for k in range(K):
        yield pairs(a[k], b[k])
    # The terms (k, q) and (q, k) are mirror images, so one draw serves both.
    for k, q in combinations_with_replacement(range(K), 2):
        i, j = pairs(params.eta / (1 + (k == q)) * a[k] * b[q], b[k] * a[q])
        yield np.concatenate([i, j]), np.concatenate([j, i])


def whole_command(study: Study, n: int) -> dict[str, Any]:
    rng, start = np.random.default_rng(0), time.perf_counter()
    truth, n_edges = planted(n, rng), 0
    schema = pa.schema({"source": pa.int32(), "target": pa.int32()})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with pq.ParquetWriter(folder / "edges.parquet", schema, use_dictionary=False) as writer:
            for part in edges(truth, rng):
                writer.write_table(pa.table(list(part), schema=schema))
                n_edges += len(part[0])
        planting = time.perf_counter() - start
        arguments = ("fit", folder / "edges.parquet", *OPTIONS, "-o", folder, "--json")
        whole = in_fresh_process("-m", "jcrep_jax", *arguments)
        with np.load(folder / "fit.npz") as saved:
            found = jc.Params(saved["u"], saved["v"], saved["w"], float(saved["eta"]))
            order, iterations = saved["nodes"].astype(int), len(saved["history_iteration"])
    truth = truth._replace(u=truth.u[order], v=truth.v[order])
    return {
        "Nodes": f"{len(order):,}",
        "Rows": f"{n_edges:,}",
        "Planting, s": planting,
        "Whole command, s": whole["process_seconds"],
        "Peak, GB": whole["gb"],
        "Sweeps": iterations,
        "Converged": whole["converged"],
        "Cosine similarity": jc.metrics.cosine_similarity(found, truth),
        "η over the truth": found.eta / truth.eta,
    }


def run(study: Study) -> None:
    n = study.size(int(os.environ.get("JCREP_HUGE_NODES", 5_000_000)), 4_000)
    study.table("huge", pd.DataFrame([study.once(whole_command, n)]), ".2f")
