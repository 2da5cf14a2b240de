"""Speed beside ProbINet 1.1, in float64 at average degree 20, as ratios taken in one run.

It needs the `benchmark` extra, or JCREP_PEER_PYTHON naming a Python that has ProbINet.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import (
    Study,
    Unavailable,
    data_file,
    in_fresh_process,
    seconds_per_iteration,
)

PEER_PYTHON = os.environ.get("JCREP_PEER_PYTHON", sys.executable)


def peer(*arguments: Any) -> dict[str, Any]:
    return in_fresh_process(Path(__file__).with_name("peer.py"), *arguments, python=PEER_PYTHON)


def planted(study: Study, n: int, k: int) -> tuple[jc.Network, Path]:
    path = study.folder / f"planted_{n}_{k}.txt"
    net = jc.generate(n, k, avg_degree=20, eta=0.14 * n * 2 / k)[0]
    net.edges().assign(w=1).to_csv(path, sep=" ", index=False)
    return jc.read_network(path), path


def row(work: str, theirs: float, ours: float, note: str = "") -> dict[str, Any]:
    figures = {"ProbINet, s": f"{theirs:.3g}", "Ours, s": f"{ours:.3g}"}
    return {"Work": work, **figures, "Ratio": f"{theirs / ours:,.1f}", "Note": note}


def iteration(study: Study, n: int, k: int, peer_iterations: int) -> dict[str, Any]:
    net, path = planted(study, n, k)
    theirs = peer("iterate", path, k, peer_iterations)
    start = jc.fit(net, k, prior=None, restarts=1, max_iter=20).params
    options = ("-k", k, "--no-accelerate", "--engine", "exact", "--max-iter", 10, "--restarts", 1)
    memory = in_fresh_process("-m", "jcrep_jax", "fit", path, "--no-prior", *options, "--json")[
        "gb"
    ]
    steps = 15 if n > 1000 else 120
    ours = seconds_per_iteration(net, start, steps, 8, prior=None, accelerate=False, engine="exact")
    work, note = f"Plain iteration, N = {n:,}, K = {k}", f"{theirs['gb']:.2f} GB to {memory:.2f} GB"
    return row(work, theirs["fastest_iteration"], ours, note)


def high_school(study: Study, restarts: int) -> dict[str, Any]:
    path = data_file("highschool_data.dat")
    command = ("-m", "jcrep_jax", "fit", path, "--no-prior", "-k", 4, "--restarts", restarts)
    # Taken in turns, both sides see the same drift in the machine's speed.
    rounds = [
        (
            peer("restarts", path, 4, restarts),
            in_fresh_process(*command, "--json", "-o", study.folder / "fit"),
        )
        for _ in range(study.size(3, 1))
    ]
    theirs, ours = np.median([[run["process_seconds"] for run in pair] for pair in rounds], axis=0)
    return row(
        f"High school, {restarts} restarts, whole process", theirs, ours, "empty compilation cache"
    )


def run(study: Study) -> None:
    if subprocess.run([PEER_PYTHON, "-c", "import probinet"], capture_output=True).returncode:
        raise Unavailable("install the `benchmark` extra, which brings ProbINet.")
    sizes = study.size([(1000, 2, 12), (4000, 4, 3)], [(100, 2, 3)])
    rows = [study.once(iteration, *size) for size in sizes]
    rows.append(study.once(high_school, study.size(100, 5)))
    study.table("speed", pd.DataFrame(rows), ",g")
