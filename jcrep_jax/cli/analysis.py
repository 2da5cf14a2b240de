"""The commands that go from a network to a report."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli import common
from jcrep_jax.cli.common import File, Json, Quiet, Seed, Threads
from jcrep_jax.cli.model_terms import model_options, takes_model_terms
from jcrep_jax.cli.network_file import read, read_with_warnings, reads_a_file


@reads_a_file
@takes_model_terms
def analyze(
    reading: dict[str, Any],
    terms: dict[str, Any],
    file: File,
    output: Annotated[Path, Option("--output", "-o", help="The folder for the report and tables.")],
    k: Annotated[
        int | None, Option("-k", help="The number of communities, if you know it.")
    ] = None,
    method: Annotated[str, Option(help="nuts, svi, map, or auto to choose by size.")] = "auto",
    no_groups: Annotated[
        bool, Option("--no-groups", help="Do not treat separate parts as groups.")
    ] = False,
    seed: Seed = 0,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """From a file to a report: choose K, fit, check the fit, and write report.html."""
    net, cautions = read_with_warnings(file, reading)
    about_file = {"source": {"file": file.name, **reading, **terms}, "cautions": cautions}
    _analyze(
        net,
        output,
        as_json,
        k=k,
        method=method,
        groups=False if no_groups else None,
        seed=seed,
        threads=threads,
        progress=not quiet,
        **about_file,
        **model_options(terms),
    )


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the report.")] = Path(
        "jcrep_demo"
    ),
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Analyse a small generated network, whose true answer is known."""
    from jcrep_jax.io import write_network

    common.prepare(output)
    k, eta = 3, 8
    file = output / "network.csv"
    write_network(
        jc.generate(48, k, avg_degree=13, eta=eta, mixing=0.05, overlap=0.1, seed=1)[0], file
    )
    common.say(f"Generated {file} with {k} communities and η = {eta}.")
    _analyze(read(file, {}), output, as_json, progress=not quiet, source={"file": file.name})


def _analyze(net: "jc.Network", output: Path, as_json: bool, **options: Any) -> None:
    analysis = jc.analyze(net, output, **options)
    common.say(f"Saved the tables in {output}. Open {output / 'report.html'} in a browser.")
    if not as_json:
        return common.show(analysis)
    extras = {
        "answer": analysis.answer(),
        "verdict": analysis.verdict,
        "settled": analysis.settled,
        "amounts_verdict": analysis.amounts_verdict,
        "reciprocity": analysis.reciprocity,
        "choices": analysis.choices,
        "warnings": analysis.warnings,
    }
    common.print_json(common.result_facts(analysis.result) | extras)
