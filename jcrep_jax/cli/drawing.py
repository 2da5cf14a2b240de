"""The commands that draw networks."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli import common
from jcrep_jax.cli.common import Communities, Json, Saved, Seed, Threads

if TYPE_CHECKING:
    from jcrep_jax.network import Network

NetworkOut = Annotated[
    Path | None, Option("--output", "-o", help="A .csv, .tsv or .graphml file. By default, stdout.")
]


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
    from jcrep_jax.io.write import is_same_file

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


def power(
    nodes: Annotated[int, Option("--nodes", "-n", help="The size of each class.")],
    degree: Annotated[float, Option(help="How many others each names, on average.")],
    classes: Annotated[int, Option(help="Separate groups, with no ties between them.")] = 1,
    eta: Annotated[float, Option(help="The true η. 1 is no reciprocity.")] = 4.0,
    k: Annotated[int, Option("-k", help="The communities in each class.")] = 2,
    draws: Annotated[int, Option(help="How many surveys to simulate.")] = 200,
    seed: Seed = 0,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Say how well a planned survey could estimate η."""
    found = jc.power(
        nodes, degree, classes=classes, eta=eta, k=k, draws=draws, seed=seed, threads=threads
    )
    if as_json:
        common.print_json(
            {"eta": eta, "range": found.range, "power": found.power, "text": repr(found)}
        )
    else:
        print(found)


def _emit(net: "Network", output: Path | None, as_json: bool, extras: dict[str, object]) -> None:
    from jcrep_jax.io.write import write_edges

    common.say(f"Drew {net.describe()}.")
    if output:
        jc.write_network(net, output)
    elif as_json:
        extras = extras | {"edges": net.edges(weights=net.weights is not None)}
    else:
        write_edges(net, sys.stdout)
    if as_json:
        common.print_json(common.network_facts(net) | extras)
