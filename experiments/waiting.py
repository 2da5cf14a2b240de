"""What a user waits for: whole processes with empty caches (Linux).

JCREP_ROWS chooses rows by name, as in JCREP_ROWS=fit,analyze_uk. By default all are run.
To see what a change costs, JCREP_BESIDE names a commit to time in turn with the checkout.
"""

import compileall
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from shutil import copytree, ignore_patterns
from statistics import median
from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.planted_groups import planted_groups
from experiments.study import (
    ROOT,
    Study,
    Unavailable,
    data_file,
    in_fresh_process,
    seconds_per_iteration,
)

CHECKOUT = "now"
SLASHDOT, PLANTED = "soc-Slashdot0902.txt.gz", "planted.csv"
FIRST_SEED = 4000


@cache
def _copy_of(version: str) -> tempfile.TemporaryDirectory[str]:
    """A folder with that version's package, byte-compiled as an installed one is."""
    folder = tempfile.TemporaryDirectory()
    if version != CHECKOUT:
        command = ["git", "-C", str(ROOT), "archive", version, "jcrep_jax"]
        try:
            packed = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            folder.cleanup()
            raise Unavailable(f"it needs git, and a clone with the commit {version}.") from error
        with tarfile.open(fileobj=BytesIO(packed)) as archive:
            archive.extractall(folder.name, filter="data")
    else:
        package = Path(folder.name) / "jcrep_jax"
        copytree(ROOT / "jcrep_jax", package, ignore=ignore_patterns("__pycache__"))
    compileall.compile_dir(folder.name, quiet=1)
    return folder


def _path_of(file: str, folder: Path) -> Path:
    if file != PLANTED:
        return data_file(file).resolve()
    jc.write_network(planted_groups(2000, 25, FIRST_SEED)[0], folder / file)
    return folder / file


def command(
    name: str, file: str, options: str, code: Path, cores: int, seed: int
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as output:
        arguments = [name, _path_of(file, Path(output)), "-o", output]
        arguments += [data_file(x).resolve() if x.endswith(".csv") else x for x in options.split()]
        arguments += ["--seed", seed]
        run = in_fresh_process(
            "-m", "jcrep_jax", *arguments, code=code, cores=cores, prints_json=False
        )
        return {"figure": run["process_seconds"]}


def iteration(file: str, code: Path, cores: int, seed: int) -> dict[str, Any]:
    """Runs this module, which times `default_iteration`."""
    return in_fresh_process("-m", __name__, data_file(file).resolve(), code=code, cores=cores)


def default_iteration(net: jc.Network) -> float:
    start = jc.fit(net, 4, prior=jc.Prior(), restarts=1, max_iter=30).params
    return 1000 * seconds_per_iteration(net, start, 29, 3, prior=jc.Prior())


def _analyze(
    title: str, file: str, on_one_core: bool = False, options: str = ""
) -> tuple[str, Callable[..., dict[str, Any]], bool]:
    return f"`analyze`, {title}, s", partial(command, "analyze", file, options), on_one_core


def _panel(
    name: str, title: str, codes: str = ""
) -> tuple[str, Callable[..., dict[str, Any]], bool]:
    options = f"--waves wave --nodes {name}_nodes.csv {codes}"
    return _analyze(title, f"{name}_waves.csv", options=options)


# The title, how to measure it, and whether to measure today's code on one core too.
ROWS = {
    "analyze_school": _analyze("high school", "highschool_data.dat"),
    "analyze_uk": _analyze("UK faculty", "UKfaculty_edges.csv"),
    "analyze_polish": _analyze(
        "Polish classes",
        "polish_classes_edges.csv",
        options="--groups class --nodes polish_classes_nodes.csv",
    ),
    "analyze_s50": _panel("s50", "s50's three waves"),
    "analyze_knecht": _panel("knecht", "Knecht's four", "--code 9=unobserved --code 10=impossible"),
    "analyze_bunt": _panel(
        "vandebunt",
        "van de Bunt's seven",
        "--weight false --code 4=absent --code 5=absent --code 6=unobserved --code 9=unobserved",
    ),
    "analyze_email": _analyze("email-Eu-core", "email-Eu-core.txt.gz", True),
    "analyze_planted": _analyze("2,000 nodes in 25 planted groups", PLANTED),
    "analyze_slashdot": _analyze("Slashdot", SLASHDOT),
    "fit": (
        "`fit -k 4 --prior`, Slashdot, s",
        partial(command, "fit", SLASHDOT, "-k 4 --prior"),
        True,
    ),
    "fit_iteration": (
        "An iteration of that fit, ms",
        partial(iteration, SLASHDOT),
        True,
    ),
    "exact": (
        "One exact MAP run of 100 iterations, Wiki-Vote, K = 8, s",
        partial(
            command,
            "fit",
            "Wiki-Vote.txt",
            "-k 8 --prior --engine exact --restarts 1 --max-iter 100 --tol 0",
        ),
        True,
    ),
}
QUICK_ROWS = {
    "fit": (
        "`fit -k 1`, high school, s",
        partial(command, "fit", "highschool_data.dat", "-k 1 --prior"),
        False,
    )
}


def measure(study: Study, row: str, version: str, cores: int, repeat: int) -> dict[str, Any]:
    """Each repeat has a seed of its own, since how long chains take to agree is partly luck."""
    code = Path(_copy_of(version).name)
    return study.size(ROWS, QUICK_ROWS)[row][1](code, cores, FIRST_SEED + repeat)


def compare(study: Study, row: str) -> dict[str, Any]:
    title, _, on_one_core = study.size(ROWS, QUICK_ROWS)[row]
    cases = {"Two cores": (CHECKOUT, 2)}
    if on_one_core:
        cases["One core"] = CHECKOUT, 1
    if commit := os.environ.get("JCREP_BESIDE"):
        cases[f"At {commit}"] = commit, 2
    rounds = [
        {name: study.once(measure, row, *case, repeat)["figure"] for name, case in cases.items()}
        for repeat in range(study.size(3, 1))
    ]
    return {"Work": title} | {name: median(runs[name] for runs in rounds) for name in cases}


def run(study: Study) -> None:
    known = study.size(ROWS, QUICK_ROWS)
    chosen = os.environ["JCREP_ROWS"].split(",") if "JCREP_ROWS" in os.environ else list(known)
    if unknown := set(chosen) - set(known):
        raise SystemExit(f"JCREP_ROWS has no row {unknown.pop()!r}. There are: {', '.join(known)}.")
    study.table("waiting", pd.DataFrame([compare(study, row) for row in chosen]), ".2f")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.JCRepWarning)
    print(json.dumps({"figure": default_iteration(jc.read_network(sys.argv[1]))}))
