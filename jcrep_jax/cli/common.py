"""What the commands share: common options, and how results are printed."""

import functools
import inspect
import json
import math
import statistics
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import jcrep_jax as jc
from jcrep_jax.characters import printable_lines

Names = list[str] | None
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
Engine = Annotated[str, Option(help="exact, sparse, auto, or for SVI sampled.")]
Threads = Annotated[int | None, Option(help="How many cores to use. By default, all.")]
Precision = Annotated[str, Option(help="float64, float32 or auto.")]


def with_shared_options(
    command: Callable[..., None],
    name: str,
    options: Sequence[Callable[..., None]],
    parse: Callable[[dict[str, Any]], dict[str, Any]],
) -> Callable[..., None]:
    """Add the parameters of `options` to a command, whose `name` gets those given, as a dict."""
    shared = {key: x for each in options for key, x in inspect.signature(each).parameters.items()}
    own = [p for p in inspect.signature(command).parameters.values() if p.name != name]

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        given = {
            key: value
            for key, parameter in shared.items()
            if (value := arguments.pop(key)) not in (None, [], parameter.default)
        }
        command(**{name: parse(given)}, **arguments)

    parameters = [*own, *shared.values()]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering


def say(message: str) -> None:
    print(printable_lines(message), file=sys.stderr, flush=True)


def show(result: object) -> None:
    print(printable_lines(result))


def load(path: Path, output: Path | None, *inputs: Path | None) -> "jc.Fit | jc.Posterior":
    """Refuses an `output` that is the result, or one of the command's other `inputs`."""
    from jcrep_jax.io.write import refuse_replacing
    from jcrep_jax.results.folder import result_in

    path = result_in(path) if path.is_dir() else path
    refuse_replacing([path, *inputs], [output])
    return jc.load(path)


def prepare(folder: Path | None, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    if folder is None:
        return say("Nothing will be saved. -o DIR saves the result.")
    from jcrep_jax.results.folder import prepare_folder

    prepare_folder(folder, names, inputs)


def print_json(value: object) -> None:
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: object) -> object:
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


def network_facts(net: "jc.Network") -> dict[str, object]:
    names = ("n_nodes", "n_edges", "n_mutual", "n_unobserved", "reciprocity", "avg_degree")
    return {name: getattr(net, name) for name in names} | {
        "layers": [] if net.is_panel else list(net.layers),
        "waves": net.waves,
        "notes": net.notes,
    }


def result_facts(result: "jc.Fit | jc.Posterior") -> dict[str, object]:
    facts = {"network": network_facts(result.network), "k": result.k}
    if isinstance(result, jc.Fit):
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
                "eta_interval": result.eta_interval(),
                "prob_reciprocity": result.prob_reciprocity,
            }
        if result.rho is not None:
            facts |= {
                "rho": statistics.median(result.rho),
                "rho_interval": result.rho_interval(),
            }
        if result.network.is_panel:
            facts["responses"] = result.responses()
        if result.settings["effects"]:
            facts["effects"] = result.effects()
        if result.network.group_names:
            facts["groups"] = result.groups()
    return facts | {
        "settings": result.settings,
        "warnings": result.warnings,
        "memberships": result.memberships(),
    }
