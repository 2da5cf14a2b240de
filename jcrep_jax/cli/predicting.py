"""The commands that predict ties from a saved result."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli import common
from jcrep_jax.cli.common import Json, Saved
from jcrep_jax.cli.options import read

if TYPE_CHECKING:
    import pandas as pd


PairsFile = Annotated[
    Path | None, typer.Argument(metavar="[PAIRS]", help="A file of source and target labels.")
]
TableOut = Annotated[Path | None, Option("--output", "-o", help="A CSV file. By default, stdout.")]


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

    saved = with_bonds if (with_bonds := result / "bonds.npz").is_file() else result
    if not isinstance(model := common.load(saved, output, pairs), jc.Posterior):
        raise jc.InputError("Only the posterior of a panel forecasts. This is a point estimate.")
    table = model.forecast(pairs and read_pairs(pairs), n=20 if top is None and not pairs else top)
    _emit_table(table, output, as_json)


def _emit_table(table: "pd.DataFrame", output: Path | None, as_json: bool) -> None:
    from jcrep_jax.io import write_table

    if output or not as_json:
        write_table(table, output or sys.stdout)
    if as_json:
        common.print_json(table)
