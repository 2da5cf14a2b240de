"""The commands that go from a network to a report."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli import common
from jcrep_jax.cli.common import File, Json, Quiet, Seed, Threads
from jcrep_jax.cli.options import model_options, read, reads_a_file, takes_model_terms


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
    method: Annotated[str, Option(help="hmc, nuts, svi, map, or auto to choose by size.")] = "auto",
    no_groups: Annotated[
        bool, Option("--no-groups", help="Do not treat separate parts as groups.")
    ] = False,
    level: Annotated[float, Option(help="The level of every interval, such as 0.95.")] = 0.9,
    seed: Seed = 0,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """From a file to a report: choose K, fit, check the fit, and write report.html."""
    net = read(file, reading)
    if (exposure := reading.get("exposure")) and exposure not in net.attributes:
        path = Path(exposure).expanduser()
        reading = reading | {"exposure": path if os.path.isfile(path) else exposure}
    if waves := reading.get("waves"):
        names = [waves] if isinstance(waves, str) else waves
        if {Path(name).expanduser().absolute() for name in names} <= set(net.origin.files):
            reading = reading | {"waves": list(map(Path, names))}
    files = {
        name: [Path(x) if os.path.isfile(os.path.expanduser(x)) else x for x in terms[name]]
        for name in terms.keys() & {"pair", "eta_pair"}
    }
    given = {name: _seen_from(file.parent, x) for name, x in (reading | terms | files).items()}
    _analyze(
        net,
        output,
        as_json,
        k=k,
        method=method,
        groups=False if no_groups else None,
        level=level,
        seed=seed,
        threads=threads,
        progress=not quiet,
        source={"file": file.name, **given},
        **model_options(terms),
    )


def _seen_from(folder: Path, value: object) -> object:
    """Paths as the report's command needs them, which runs in the folder of the ties."""
    if isinstance(value, list):
        return [_seen_from(folder, item) for item in value]
    if not isinstance(value, Path):
        return value
    path = value.expanduser().parent.resolve() / value.name
    try:
        return os.path.relpath(path, folder.expanduser().resolve())
    except ValueError:  # On another drive.
        return str(path)


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the report.")] = Path(
        "jcrep_demo"
    ),
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Analyse a small generated network, whose true answer is known."""
    from jcrep_jax.io import atomic_write, write_network
    from jcrep_jax.results.folder import set_aside

    common.prepare(output, ["network.csv"])
    k, eta = 3, 8
    file = output / "network.csv"
    net = jc.generate(48, k, avg_degree=13, eta=eta, mixing=0.05, overlap=0.1, seed=1)[0]
    with atomic_write(file) as temporary:
        write_network(net, temporary)
        set_aside(file, temporary)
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
        "waves_verdict": analysis.waves_verdict,
        "responses": None if (table := analysis.responses) is None else table.reset_index(),
        "reciprocity": analysis.reciprocity,
        "choices": analysis.choices,
        "warnings": analysis.warnings,
    }
    common.print_json(common.result_facts(analysis.result) | extras)
