"""Time and memory of `read_network` against `pandas.read_csv(dtype=str)` on the same edge list.

    python experiments/read_speed.py --edges 1000000 10000000 --kind numbers

Each reading runs in a fresh process, so that its peak memory is its own (Linux and macOS).
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

KINDS = ("numbers", "names", "weighted")
EDGES_PER_NODE = 10


def write_edges(path: Path, n_edges: int, kind: str) -> None:
    """Random edges in random order, which gives a reader no locality to profit from."""
    import numpy as np

    random = np.random.default_rng(0)
    prefix = "user_" if kind == "names" else ""
    with path.open("w") as file:
        file.write("source,target,weight\n" if kind == "weighted" else "source,target\n")
        for start in range(0, n_edges, 100_000):
            size = min(100_000, n_edges - start)
            ends = random.integers(n_edges // EDGES_PER_NODE, size=(2, size)).tolist()
            tails = [""] * size
            if kind == "weighted":
                tails = [f",{weight:.3f}" for weight in random.uniform(0.1, 10, size)]
            rows = zip(*ends, tails, strict=True)
            file.writelines(f"{prefix}{i},{prefix}{j}{tail}\n" for i, j, tail in rows)


def measure(reader: str, path: Path, pyarrow: bool) -> dict[str, float]:
    if not pyarrow:
        sys.modules["pyarrow"] = None  # type: ignore[assignment]
    import pandas as pd

    from jcrep_jax.io import read_network, write_network

    start = time.perf_counter()
    result = pd.read_csv(path, dtype=str) if reader == "pandas" else read_network(path)
    figures = {"seconds": time.perf_counter() - start}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures["mib"] = peak / (2**20 if sys.platform == "darwin" else 2**10)
    if reader == "jcrep":
        start = time.perf_counter()
        write_network(result, path.with_name("written.csv"))
        figures["write"] = time.perf_counter() - start
    return figures


def in_fresh_process(reader: str, path: Path, pyarrow: bool) -> dict[str, float]:
    command = [sys.executable, __file__, "--child", reader, str(path)]
    command += [] if pyarrow else ["--no-pyarrow"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--kind", choices=KINDS, nargs="+", default=list(KINDS))
    parser.add_argument("--no-pyarrow", action="store_true", help="hide pyarrow from both readers")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    pyarrow = not arguments.no_pyarrow
    if arguments.child:
        print(json.dumps(measure(arguments.child[0], Path(arguments.child[1]), pyarrow)))
        return
    print("| File | Edges | pandas, s | Ours, s | Ratio | Our peak, MiB | Writing, s |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for kind in arguments.kind:
            for n_edges in arguments.edges:
                write_edges(path, n_edges, kind)
                theirs, ours = (in_fresh_process(r, path, pyarrow) for r in ("pandas", "jcrep"))
                print(
                    f"| {kind} | {n_edges:,} | {theirs['seconds']:.2f} | {ours['seconds']:.2f} "
                    f"| {ours['seconds'] / theirs['seconds']:.2f} | {ours['mib']:,.0f} "
                    f"| {ours['write']:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
