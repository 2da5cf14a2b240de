"""Run the experiments and benchmarks. A run that is stopped resumes where it left off."""

import argparse
import importlib
import warnings
from pathlib import Path

import jax

import jcrep_jax as jc
from experiments.study import Study, Unavailable

NAMES = (
    "paper_synthetic",
    "paper_real",
    "communities",
    "known_groups",
    "beyond",
    "firmness",
    "choose_k",
    "optimisers",
    "point_fits",
    "bootstrap",
    "calibration",
    "verdicts",
    "settling",
    "closeness",
    "circles",
    "reports",
    "waves",
    "groups",
    "roster",
    "amounts",
    "extensions",
    "own_terms",
    "eta_at_scale",
    "sparse_accuracy",
    "default_cost",
    "accelerator",
    "speed",
    "waiting",
    "huge",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that all runs")
    parser.add_argument("--output", type=Path, default=Path("out"), help="for tables and figures")
    parser.add_argument(
        "--part",
        nargs=2,
        type=int,
        default=(1, 1),
        metavar=("I", "N"),
        help="of the longest experiments, run only share I of N; a later whole run joins them",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no experiment called {unknown.pop()}")
    # The experiments measure the very faults that these warn of.
    warnings.simplefilter("ignore", jc.JCRepWarning)
    for name in arguments.names or NAMES:
        try:
            module = importlib.import_module(f"experiments.{name}")
            module.run(Study(name, arguments.output, arguments.quick, tuple(arguments.part)))
        except Unavailable as reason:
            print(f"Skipped the rest of {name}: {reason}")
        # Each compiled program holds memory maps, of which a process may have only so many.
        jax.clear_caches()


main()
