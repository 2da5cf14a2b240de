"""The commands that describe a file, use a saved result, or draw a network."""

import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import jcrep_jax as jc
from jcrep_jax.characters import printable
from jcrep_jax.cli import common
from jcrep_jax.cli.common import Communities, File, Json, Saved, Seed
from jcrep_jax.cli.network_file import read, read_with_log, reads_a_file

if TYPE_CHECKING:
    import pandas as pd

    from jcrep_jax.network import Network

PairsFile = Annotated[
    Path | None, typer.Argument(metavar="[PAIRS]", help="A file of source and target labels.")
]
TableOut = Annotated[Path | None, Option("--output", "-o", help="A CSV file. By default, stdout.")]
NetworkOut = Annotated[
    Path | None, Option("--output", "-o", help="A .csv, .tsv or .graphml file. By default, stdout.")
]


@reads_a_file
def info(reading: dict[str, object], file: File, as_json: Json = False) -> None:
    """Say how a file is read, and what network it holds."""
    from jcrep_jax.network.waves import waves_table

    net, log = read_with_log(file, reading)
    isolates = int((net.in_degrees + net.out_degrees == 0).sum())
    if as_json:
        extras: dict[str, object] = {
            "n_isolates": isolates,
            "attributes": list(net.attributes),
            "first_ties": log.first_ties,
            "groups": net.group_names,
            "n_impossible": len(net.impossible_sources),
            "warnings": log.warnings,
        }
        if net.is_panel:
            extras |= {"by_wave": waves_table(net.layers), "changes": net.changes()}
        return common.print_json(common.network_facts(net) | extras)
    facts = {
        "nodes": _some(net.nodes),
        "edges": f"{net.n_edges:,}{'' if net.weights is None else ', weighted'}",
        "first ties": ", ".join(f"{source} → {target}" for source, target in log.first_ties),
        "mutual pairs": f"{net.n_mutual:,}{', so the network is undirected' * net.is_undirected}",
        "reciprocity": f"{net.reciprocity:.3f}",
        "average degree": f"{net.avg_degree:.2f}",
        "isolates": f"{isolates:,}",
        "unobserved ties": f"{net.n_unobserved:,}",
        "impossible ties": f"{len(net.impossible_sources):,}" * bool(len(net.impossible_sources)),
        "groups": _some(net.group_names),
        "attributes": ", ".join(map(str, net.attributes)),
        "layers": ", ".join(
            f"{name} ({part.n_edges:,} edges)"
            for name, part in net.layers.items()
            if not net.is_panel
        ),
    }
    notes = [note for note in net.notes if note not in log.warnings]
    for line in (*notes, *(f"{name:<16}{text}" for name, text in facts.items() if text)):
        print(printable(line))
    for table in (waves_table(net.layers), net.changes()) if net.is_panel else ():
        shown = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        common.show(f"\n{shown.to_string(index=False, float_format='{:.2f}'.format)}")


def _some(names: Sequence[Hashable]) -> str:
    shown = ", ".join(map(str, names[:5])) + ", …" * (len(names) > 5)
    return f"{len(names):,}  ({shown})" if names else ""


def predict(
    result: Saved,
    pairs: PairsFile = None,
    pair: Annotated[tuple[str, str] | None, Option(help="One source and target.")] = None,
    top: Annotated[
        int | None, Option("--top", "-n", help="How many missing ties. By default 20.")
    ] = None,
    node: Annotated[str | None, Option(help="Only this node's missing ties.")] = None,
    given: Annotated[Path | None, Option(help="A network to read reverse ties from.")] = None,
    moments: Annotated[bool, Option("--moments", help="Add variance and covariance.")] = False,
    output: TableOut = None,
    as_json: Json = False,
) -> None:
    """Probabilities of ties for listed pairs or, with none, the likeliest missing ties."""
    from jcrep_jax.io import read_pairs

    listed = pairs is not None or pair is not None
    if (pairs and pair) or (top is not None or node is not None if listed else given or moments):
        raise jc.InputError(
            "Give a file of pairs or --pair, with --given and --moments; or else --top and --node."
        )
    model = common.load(result, output, pairs, given)
    if listed:
        wanted = read_pairs(pairs) if pairs else [pair]
        table = model.predict(wanted, given and read(given, {}), moments=moments)
    else:
        table = model.missing_links(20 if top is None else top, node=node)
    _emit_table(table, output, as_json)


def forecast(
    result: Saved,
    pairs: PairsFile = None,
    top: Annotated[
        int | None, Option("--top", "-n", help="How many new ties. By default 20.")
    ] = None,
    output: TableOut = None,
    as_json: Json = False,
) -> None:
    """A panel's next wave: the chances of listed pairs or, with none, the likeliest new ties."""
    from jcrep_jax.io import read_pairs

    if not isinstance(model := common.load(result, output, pairs), jc.Posterior):
        raise jc.InputError("Only the posterior of a panel forecasts. This is a point estimate.")
    table = model.forecast(pairs and read_pairs(pairs), n=20 if top is None and not pairs else top)
    _emit_table(table, output, as_json)


def sample(result: Saved, output: NetworkOut = None, seed: Seed = 0, as_json: Json = False) -> None:
    """Draw a network from a saved fit or posterior."""
    _emit(common.load(result, output).sample(seed), output, as_json, {})


def generate(
    n: Annotated[int, Option("-n", help="The number of nodes.")],
    k: Communities,
    output: NetworkOut = None,
    avg_degree: Annotated[float, Option(help="The expected 2 × edges / nodes.")] = 20.0,
    eta: Annotated[float | None, Option(help="The pair interaction. By default 1.")] = None,
    reciprocity: Annotated[float | None, Option(help="A target in place of --eta.")] = None,
    overlap: Annotated[float, Option(help="The share of nodes with mixed membership.")] = 0.2,
    alpha: Annotated[float, Option(help="The Dirichlet parameter of those nodes.")] = 0.1,
    structure: Annotated[str, Option(help="assortative or disassortative.")] = "assortative",
    mixing: Annotated[float, Option(help="The weak affinities, relative to the strong.")] = 0.1,
    degree_exponent: Annotated[float | None, Option(help="Above 2: heavy-tailed degrees.")] = None,
    truth: Annotated[Path | None, Option(help="An .npz for the planted model, as a fit.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Draw a benchmark network with planted communities."""
    from jcrep_jax.io.writing.atomic import is_same_file

    if truth and output and is_same_file(truth, output):
        raise jc.InputError("--truth and -o name the same file.")
    net, params = jc.generate(
        n,
        k,
        avg_degree=avg_degree,
        eta=eta,
        reciprocity=reciprocity,
        overlap=overlap,
        alpha=alpha,
        structure=structure,
        mixing=mixing,
        degree_exponent=degree_exponent,
        seed=seed,
    )
    if truth:
        jc.Fit(net, params).save(truth)
    _emit(net, output, as_json, {"eta": params.eta})


def _emit(net: "Network", output: Path | None, as_json: bool, extras: dict[str, object]) -> None:
    from jcrep_jax.io.writing.networks_and_tables import write_edges

    common.say(f"Drew {net.describe()}.")
    if output:
        jc.write_network(net, output)
    elif as_json:
        extras = extras | {"edges": net.edges(weights=net.weights is not None)}
    else:
        write_edges(net, sys.stdout)
    if as_json:
        common.print_json(common.network_facts(net) | extras)


def _emit_table(table: "pd.DataFrame", output: Path | None, as_json: bool) -> None:
    from jcrep_jax.io import write_table

    if output or not as_json:
        write_table(table, output or sys.stdout)
    if as_json:
        common.print_json(table)
