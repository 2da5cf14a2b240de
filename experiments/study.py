"""What the experiments share: resumable results, tables, figures, data and timing."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import jcrep_jax as jc

ROOT = Path(__file__).resolve().parent.parent
SMALL_NETWORKS = {
    "High school": ("highschool_data.dat", 4),
    "Bats": ("bats_lick_matrix.csv", 2),
    "UK faculty": ("UKfaculty_edges.csv", 4),
}
_LOADERS = {
    "highschool_data.dat": jc.datasets.highschool,
    "bats_lick_matrix.csv": lambda download: jc.datasets.bats(download=download).network,
    "email-Eu-core.txt.gz": jc.datasets.email_eu_core,
    "soc-Slashdot0902.txt.gz": jc.datasets.slashdot,
}


class Unavailable(Exception):
    """A data file or a peer that an experiment needs is not on this machine."""


class Study:
    def __init__(
        self, name: str, output: Path, quick: bool, part: tuple[int, int] = (1, 1)
    ) -> None:
        self.quick, self._part = quick, part
        self.folder = output / ("quick" if quick else "full")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._log = self.folder / f"{name}.jsonl"
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        # A kill can leave half a line, which is simply done again.
        self._done = dict(json.loads(line) for line in lines if line.endswith("}]"))

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def share(self, cases: Iterable[Any]) -> list[Any]:
        """This process's cases, where several share an experiment."""
        return list(cases)[self._part[0] - 1 :: self._part[1]]

    def once(self, task: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
        """`task(self, *arguments)`, or what it returned in an earlier run."""
        key = json.dumps([task.__name__, *arguments])
        if key not in self._done:
            line = json.dumps([key, task(self, *arguments)], default=lambda value: value.tolist())
            with self._log.open("a") as log:
                log.write(f"\n{line}\n")
            self._done[key] = json.loads(line)[1]
        return self._done[key]

    def table(self, name: str, table: pd.DataFrame, digits: str = ".3f") -> None:
        def cell(value: Any) -> str:
            if pd.isna(value):
                return ""
            return format(value, digits) if isinstance(value, float) else str(value)

        cells = table.astype(object).map(cell).rename(columns=_heading)
        sides = ["right" if cells[c].str.match(r"[-+]?\d|$").all() else "left" for c in cells]
        text = cells.to_markdown(index=False, disable_numparse=True, colalign=sides)
        (self.folder / f"{name}.md").write_text(text + "\n", "utf-8")
        print(f"\n{name}\n{text}", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=110)

    def network(self, file: str, **options: Any) -> jc.Network:
        if file in _LOADERS and not options and not _in_data_folder(file).is_file():
            return self.dataset(_LOADERS[file])
        return jc.read_network(data_file(file), **options)

    def dataset(self, loader: Callable[..., Any]) -> Any:
        try:
            return loader(download=not self.quick)
        except jc.InputError as error:
            raise Unavailable(error) from error


def _heading(column: str) -> str:
    for score, words in (("auc_", "AUC, "), ("log_loss_", "log loss, "), ("l1_loss_", "L1, ")):
        column = column.replace(score, words)
    return column[:1].upper() + column[1:] if column[:1].isascii() else column


def _in_data_folder(file: str) -> Path:
    return Path(os.environ.get("JCREP_DATA_DIR", "data")) / file


def data_file(file: str) -> Path:
    if not (path := _in_data_folder(file)).is_file():
        raise Unavailable(f"put {file} in the folder that JCREP_DATA_DIR names.")
    return path


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The fastest of several runs, which is the least disturbed by a noisy machine."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_per_iteration(
    net: jc.Network, start: Any, steps: int, repeats: int, **options: Any
) -> float:
    """The difference between a long and a short fit, so that set-up and compilation drop out."""

    def fit(max_iter: int) -> None:
        jc.fit(net, start.u.shape[1], init=start, max_iter=max_iter, tol=0, **options)

    fit(1)
    return (seconds(lambda: fit(1 + steps), repeats) - seconds(lambda: fit(1), repeats)) / steps


def in_fresh_process(
    *arguments: Any,
    python: str = sys.executable,
    code: Path | None = None,
    cores: int | None = None,
    prints_json: bool = True,
) -> dict[str, Any]:
    """Run Python with nothing compiled beforehand. Adds `process_seconds` and the peak `gb`.

    Returns the JSON object that the process prints. `code` is a folder to take `jcrep_jax` from.
    """
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile() as output:
        environment = os.environ | {"JCREP_CACHE_DIR": cache}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        if code is not None:
            environment["PYTHONPATH"] = os.pathsep.join([str(code), str(ROOT)])
        start = time.perf_counter()
        with _on_cores(cores):
            command = [python, *map(str, arguments)]
            process = subprocess.Popen(command, stdout=output, env=environment, cwd=code)
        peak = 0
        # The kernel's high-water mark. rusage would also count this parent's memory.
        while process.poll() is None:
            peak = max(peak, _high_water_mark(process.pid))
            time.sleep(0.02)
        elapsed = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        printed = json.load(output) if prints_json else {}
        return printed | {"process_seconds": elapsed, "gb": peak / 1e9}


@contextmanager
def _on_cores(count: int | None) -> Iterator[None]:
    """A process started inside may use only this many."""
    if count is None:
        yield
        return
    if not hasattr(os, "sched_getaffinity") or len(allowed := os.sched_getaffinity(0)) < count:
        raise Unavailable(f"it needs Linux and {count} cores.")
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _high_water_mark(pid: int) -> int:
    try:
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        return 0
