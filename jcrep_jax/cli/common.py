"""What the commands share: the options for reading a file, and how results are printed."""

import functools
import inspect
import json
import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import jcrep_jax as jc

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="An edge list, matrix, workbook or graph file.")
]
Saved = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A saved .npz, or the folder that holds it.")
]
Communities = Annotated[int, Option("-k", help="The number of communities. `jcrep cv` chooses it.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Folder = Annotated[Path | None, Option("--output", "-o", help="The folder to save results in.")]
Assortative = Annotated[bool, Option("--assortative", help="Allow ties only within communities.")]
Engine = Annotated[str, Option(help="exact, sparse or auto.")]
Precision = Annotated[str, Option(help="float64, float32 or auto.")]


def _reading_options(
    source: Annotated[
        str | None, Option(help="The senders' column: a name, or a position from 0.")
    ] = None,
    target: Annotated[str | None, Option(help="The receivers' column.")] = None,
    weight: Annotated[
        str | None, Option(help="The weights' column, or `false` to ignore it.")
    ] = None,
    min_weight: Annotated[float | None, Option(help="Drop rows that weigh less.")] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether row one names columns.")
    ] = None,
    relation: Annotated[
        str | None, Option(help="The relation to read, where a file has several.")
    ] = None,
    layers: Annotated[
        list[str] | None,
        Option(help="The column that names layers; repeat it for weight columns or relations."),
    ] = None,
    nodes: Annotated[Path | None, Option(help="A table of nodes, with any attributes.")] = None,
    form: Annotated[str | None, Option(help="The file's form, such as edgelist or matrix.")] = None,
    separator: Annotated[str | None, Option(help="One character, tab or space.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The text's encoding.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    blank: Annotated[str | None, Option(help="A matrix's blank cells: zero or unobserved.")] = None,
    undirected: Annotated[
        bool | None, Option("--undirected/--directed", help="Whether each tie goes both ways.")
    ] = None,
) -> None:
    """Only its signature matters: see `reads_a_file`."""


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `read_network`, which it receives as one dict, `reading`."""
    shared = inspect.signature(_reading_options).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]

    @functools.wraps(command)
    def with_reading(**arguments: Any) -> None:
        reading = {
            name: value for name in shared if (value := arguments.pop(name)) not in (None, [])
        }
        if len(reading.get("layers", ())) == 1:
            reading["layers"] = reading["layers"][0]
        command(reading=reading, **arguments)

    parameters = [*own, *shared.values()]
    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_reading


def say(message: str) -> None:
    from jcrep_jax.labels import printable

    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def read(file: Path, reading: dict[str, Any]) -> Any:
    return read_with_warnings(file, reading)[0]


def read_with_warnings(file: Path, reading: dict[str, Any]) -> tuple[Any, list[str]]:
    """Read a network, and say on stderr what was read."""
    with warnings.catch_warnings(record=True) as caught:
        net = jc.read_network(file, **reading)
    warned = [str(item.message) for item in caught]
    notes = [note for note in net.notes if not any(text.endswith(note) for text in warned)]
    say(
        "\n".join([*notes, *(f"Warning: {text}" for text in warned), f"Network: {net.describe()}."])
    )
    return net, warned


def load(path: Path) -> Any:
    if path.is_dir():
        found = [path / name for name in ("fit.npz", "posterior.npz") if (path / name).exists()]
        if len(found) != 1:
            holds = "both fit.npz and" if found else "neither fit.npz nor"
            raise jc.InputError(f"{path} holds {holds} posterior.npz. Name the file.")
        path = found[0]
    return jc.load(path)


def prepare(folder: Path | None) -> None:
    """Make the output folder before the work, so that a bad path costs nothing."""
    if folder is None:
        return say("Nothing will be saved. -o DIR saves the result.")
    from jcrep_jax.results.export import make_folder

    make_folder(folder)


def print_json(value: Any) -> None:
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """Tables as lists of rows, and NaN as null."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return _plain((value.reset_index() if value.index.name else value).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def network_facts(net: Any) -> dict[str, Any]:
    names = ("n_nodes", "n_edges", "n_mutual", "n_unobserved", "reciprocity", "avg_degree")
    return {name: getattr(net, name) for name in names} | {
        "layers": list(net.layers),
        "notes": net.notes,
    }


def result_facts(result: Any) -> dict[str, Any]:
    facts = {"network": network_facts(result.network), "k": result.k}
    if hasattr(result, "converged"):
        names = (
            "eta",
            "log_likelihood",
            "log_likelihood_is_exact",
            "log_likelihood_gap",
            "converged",
            "n_iter",
            "w",
        )
        facts |= {name: getattr(result, name) for name in names}
    else:
        facts |= {"eta": result.params.eta, "divergences": result.divergences}
        facts["diagnostics"] = result.diagnostics.rename_axis("quantity")
        if result.eta is not None:
            facts |= {
                "eta_interval": result.eta_interval(0.9),
                "prob_reciprocity": result.prob_reciprocity,
            }
        if result.settings["effects"]:
            facts["effects"] = result.effects()
    return facts | {
        "settings": result.settings,
        "warnings": result.warnings,
        "memberships": result.memberships(),
    }
