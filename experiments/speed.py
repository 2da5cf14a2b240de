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
    seconds,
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
    start = jc.fit(net, k, restarts=1, max_iter=20).params
    options = ("-k", k, "--no-accelerate", "--engine", "exact", "--max-iter", 10, "--restarts", 1)
    memory = in_fresh_process("-m", "jcrep_jax", "fit", path, *options, "--json")["gb"]
    rows = []
    for engine in ("exact", "sparse") if n > 1000 else ("exact",):
        steps = 15 if engine == "exact" and n > 1000 else 120
        ours = seconds_per_iteration(net, start, steps, 8, accelerate=False, engine=engine)
        note = f"{theirs['gb']:.2f} GB against {memory:.2f} GB" if engine == "exact" else ""
        rows.append(
            row(
                f"Plain iteration, {engine}, N = {n:,}, K = {k}",
                theirs["fastest_iteration"],
                ours,
                note,
            )
        )
    return {"rows": rows}


def time_to_quality(study: Study, n: int, iterations: int) -> dict[str, Any]:
    net, path = planted(study, n, 2)
    theirs = peer("iterate", path, 2, iterations)
    u, v, w, eta = map(np.array, theirs["params"])
    order = np.argsort(net.labels.positions(theirs["nodes"]))
    goal = jc.log_likelihood(net, jc.Params(u[order], v[order], w, eta))
    history = jc.fit(net, 2, restarts=1).history
    needed = int(history.loc[history["objective"] >= goal, "iteration"].min())
    ours = seconds(lambda: jc.fit(net, 2, restarts=1, max_iter=needed), 3)
    work = f"To the log L of its {theirs['iterations']} iterations, N = {n:,}, K = 2"
    return row(work, theirs["seconds"], ours, f"{needed} iterations, once compiled")


def high_school(study: Study, restarts: int) -> dict[str, Any]:
    path = data_file("highschool_data.dat")
    command = ("-m", "jcrep_jax", "fit", path, "-k", 4, "--restarts", restarts, "--json")
    # Taken in turns, both sides see the same drift in the machine's speed.
    rounds = [
        (
            peer("restarts", path, 4, restarts),
            in_fresh_process(*command, "-o", study.folder / "fit"),
        )
        for _ in range(study.size(3, 1))
    ]
    theirs, ours = np.median([[run["process_seconds"] for run in pair] for pair in rounds], axis=0)
    return row(
        f"High school, {restarts} restarts, whole process", theirs, ours, "empty compilation cache"
    )


def crep_eta(study: Study, n: int, constrained: bool) -> dict[str, Any]:
    net, path = planted(study, n, 2)
    theirs, ours = (
        peer("crep", path, 2, 2, constrained)["eta"],
        jc.fit_crep(net, 2, constrained=constrained).eta,
    )
    return {
        "Constrained": constrained,
        "ProbINet's η": theirs,
        "Ours": ours,
        "Difference, %": 100 * (ours / theirs - 1),
    }


def run(study: Study) -> None:
    if subprocess.run([PEER_PYTHON, "-c", "import probinet"], capture_output=True).returncode:
        raise Unavailable("install the `benchmark` extra, which brings ProbINet.")
    sizes = study.size([(1000, 2, 12), (1000, 8, 5), (4000, 4, 3)], [(100, 2, 3)])
    rows = [line for size in sizes for line in study.once(iteration, *size)["rows"]]
    rows.append(study.once(time_to_quality, *study.size((1000, 500), (100, 20))))
    rows.append(study.once(high_school, study.size(100, 5)))
    study.table("speed", pd.DataFrame(rows), ",g")
    rows = [
        study.once(crep_eta, study.size(1000, 100), constrained) for constrained in (True, False)
    ]
    study.table("crep_eta", pd.DataFrame(rows), ".4f")
