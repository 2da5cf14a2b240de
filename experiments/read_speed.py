"""Time and memory of `read_network` against `pandas.read_csv(dtype=str)` on the same edge list.

    python experiments/read_speed.py --edges 1000000 10000000 --kind numbers

Each reading runs in a fresh process, so that its peak memory is its own (Linux and macOS).
"Against the first" is the time as a multiple of that for the first size. Parquet is set against
`pandas.read_parquet`, which only loads the numbers. Writing the files needs pyarrow.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

KINDS = ("numbers", "names", "weighted", "parquet")
EDGES_PER_NODE = 10


def write_edges(path: Path, n_edges: int, kind: str) -> None:
    """Random edges in random order, which gives a reader no locality to profit from."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import compute, csv, parquet

    random = np.random.default_rng(0)

    def block(size: int) -> pa.Table:
        ends = random.integers(n_edges // EDGES_PER_NODE, size=(2, size))
        if kind == "names":
            ends = [
                compute.binary_join_element_wise("user_", compute.cast(x, "string"), "")
                for x in ends
            ]
        weights = {"weight": random.uniform(0.1, 10, size).round(3)} if kind == "weighted" else {}
        return pa.table({"source": ends[0], "target": ends[1], **weights})

    schema = block(1).schema
    with path.open("wb") as file:
        if kind == "parquet":
            writer = parquet.ParquetWriter(file, schema)
        else:
            file.write(",".join(schema.names).encode() + b"\n")
            plain = csv.WriteOptions(include_header=False, quoting_style="none")
            writer = csv.CSVWriter(file, schema, write_options=plain)
        with writer:
            for start in range(0, n_edges, 500_000):
                writer.write_table(block(min(500_000, n_edges - start)))


def measure(reader: str, path: Path) -> dict[str, float]:
    import pandas as pd

    from jcrep_jax.io import read_network

    start = time.perf_counter()
    if reader == "jcrep":
        result = read_network(path)
    else:
        result = (
            pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str)
        )
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    del result
    return {"seconds": seconds, "mib": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def in_fresh_process(reader: str, path: Path, repeats: int) -> dict[str, float]:
    command = [sys.executable, __file__, "--child", reader, str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--kind", choices=KINDS, nargs="+", default=list(KINDS))
    parser.add_argument("--repeats", type=int, default=1, help="report the median of so many")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(json.dumps(measure(arguments.child[0], Path(arguments.child[1]))))
        return
    print("| File | Edges | pandas, s | Ours, s | Against pandas | Against the first | Peak, MiB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for kind in arguments.kind:
            path, first = Path(folder) / f"edges.{'parquet' if kind == 'parquet' else 'csv'}", 0.0
            for n_edges in arguments.edges:
                write_edges(path, n_edges, kind)
                theirs, ours = (
                    in_fresh_process(reader, path, arguments.repeats)
                    for reader in ("pandas", "jcrep")
                )
                first = first or ours["seconds"]
                print(
                    f"| {kind} | {n_edges:,} | {theirs['seconds']:.2f} | {ours['seconds']:.2f} "
                    f"| {ours['seconds'] / theirs['seconds']:.2f} | {ours['seconds'] / first:.1f} "
                    f"| {ours['mib']:,.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
