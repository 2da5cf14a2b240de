"""The options that several commands share: how a file is read, and the model's covariates."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli.common import Names, say, with_shared_options
from jcrep_jax.errors import InputError

if TYPE_CHECKING:
    from jcrep_jax.io.log import Log
    from jcrep_jax.network import Network

# The options for reading a network, which every command that takes a file shares.


def _reading_options(
    source: Annotated[
        str | None, Option(help="The senders' column: a name, or a position from 0.")
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(help="The receivers' column. Repeat it for several, or give a pattern: 'friend*'."),
    ] = None,
    split: Annotated[str | None, Option(help="The text between names in one cell.")] = None,
    codes: Annotated[
        list[str] | None,
        Option(
            "--code",
            "--codes",
            metavar="VALUE=MEANING",
            help="As in 9=unobserved; or absent, present, impossible. Repeat it for several.",
        ),
    ] = None,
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
    waves: Annotated[
        list[str] | None,
        Option(
            help="The column that names waves; repeat it for columns, patterns, relations or files."
        ),
    ] = None,
    period: Annotated[
        str | None,
        Option(help="Cut dates into waves: day, week, month, quarter, year or a length."),
    ] = None,
    wave_order: Annotated[
        list[str] | None, Option(help="The waves to keep. Repeat it for each, in order.")
    ] = None,
    spells: Annotated[
        list[str] | None,
        Option(metavar="START,END", help="The columns of each tie's start and end."),
    ] = None,
    questions: Annotated[
        list[str] | None,
        Option(
            metavar="SENT,RECEIVED",
            help="Where both sides were asked: the two questions, both from the respondent.",
        ),
    ] = None,
    reports: Annotated[
        list[str] | None,
        Option(metavar="BY_SOURCE,BY_TARGET", help="The two sides' word, both as the tie runs."),
    ] = None,
    reporter: Annotated[str | None, Option(help="The column of who reported each tie.")] = None,
    cap: Annotated[
        str | None, Option(help="The most names that a respondent could give, or `false`.")
    ] = None,
    nodes: Annotated[Path | None, Option(help="A table of nodes, with any attributes.")] = None,
    node_column: Annotated[str | None, Option(help="Its column of labels.")] = None,
    categories: Annotated[
        list[str] | None,
        Option(help="A node attribute whose numbers are labels. Repeat it for several."),
    ] = None,
    form: Annotated[str | None, Option(help="The file's form, such as edgelist or matrix.")] = None,
    separator: Annotated[str | None, Option(help="One character, tab or space.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The text's encoding.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    skip_rows: Annotated[int | None, Option(help="The lines above the table.")] = None,
    header_rows: Annotated[int | None, Option(help="The rows of a survey tool's header.")] = None,
    row_names: Annotated[
        bool | None,
        Option(
            "--row-names/--no-row-names",
            help="Whether the header lacks its first name, as R's may.",
        ),
    ] = None,
    totals: Annotated[
        list[str] | None, Option(help="A row or column of a matrix to drop. Repeat it for several.")
    ] = None,
    attributes: Annotated[
        list[str] | None, Option(help="A column beside a matrix that describes its rows. Likewise.")
    ] = None,
    blank: Annotated[
        str | None, Option(help="Blank values and missing rows: zero or unobserved.")
    ] = None,
    undirected: Annotated[
        bool | None, Option("--undirected/--directed", help="Whether each tie goes both ways.")
    ] = None,
    groups: Annotated[
        str | None, Option(help="The column of separate groups, in the ties or in --nodes.")
    ] = None,
    impossible: Annotated[
        list[Path] | None,
        Option(help="A list or matrix of the ties that cannot exist. Repeat it for each wave."),
    ] = None,
    exposure: Annotated[
        str | None,
        Option(help="Time watched: a column of the ties or of --nodes, or a matrix's file."),
    ] = None,
    skip_incomplete: Annotated[
        bool, Option("--skip-incomplete", help="Leave out rows that lack a source or a target.")
    ] = False,
) -> None:
    """Only its signature matters: see `reads_a_file`."""


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `read_network`, which it receives as one dict, `reading`."""
    return with_shared_options(command, "reading", [_reading_options], _parsed)


def _parsed(reading: dict[str, Any]) -> dict[str, Any]:
    of_pairs = ("spells", "questions", "reports")
    for name in ("layers", "waves", "wave_order", "target", "impossible", *of_pairs):
        if len(reading.get(name, ())) == 1:
            reading[name] = reading[name][0]
    if "codes" in reading:
        reading["codes"] = dict(map(_code, reading["codes"]))
    return reading


def _code(text: str) -> tuple[str, str]:
    value, equals, meaning = text.rpartition("=")
    if not equals:
        raise InputError(f"--code takes a value and its meaning, as in 9=unobserved, not {text!r}.")
    return value, meaning


def read(file: Path, reading: Mapping[str, object]) -> "Network":
    """Read a network, and say on stderr what matters about its reading."""
    net, log = read_with_log(file, reading)
    say("\n".join([*log.essentials(), f"Network: {net.describe()}."]))
    return net


def read_with_log(file: Path, reading: Mapping[str, object]) -> tuple["Network", "Log"]:
    from jcrep_jax.io import read
    from jcrep_jax.io.layout import Layout

    return read.read_with_log(file.expanduser(), Layout.from_keywords(reading))


# The flags for covariates and amounts, which several commands share.

_MAKERS = {"difference": "absolute_difference"}


def _covariate_options(
    sender: Annotated[Names, Option(help="A node attribute that affects sending.")] = None,
    receiver: Annotated[Names, Option(help="A node attribute that affects receiving.")] = None,
    same: Annotated[Names, Option(help="An attribute whose equality affects ties.")] = None,
    difference: Annotated[Names, Option(help="An attribute whose difference affects ties.")] = None,
    pair: Annotated[
        Names,
        Option(help="A column of the pairs, or a matrix or list in a file, that affects ties."),
    ] = None,
    pair_fill: Annotated[
        float | None, Option(help="Its value for the pairs that have none.")
    ] = None,
) -> None:
    """Only its signature matters."""


def _posterior_options(
    eta_same: Annotated[Names, Option(help="As --same, for η.")] = None,
    eta_difference: Annotated[Names, Option(help="As --difference, for η.")] = None,
    eta_pair: Annotated[Names, Option(help="As --pair, for η. It must be symmetric.")] = None,
    impute: Annotated[
        bool, Option("--impute", help="Impute the missing values of node covariates.")
    ] = False,
    amounts: Annotated[
        bool, Option("--amounts", help="Also ask whether a pair's two weights match.")
    ] = False,
    amounts_as: Annotated[
        str | None, Option(help="--amounts, as counts or as continuous. By default, by the values.")
    ] = None,
) -> None:
    """Only its signature matters."""


def takes_model_terms(command: Callable[..., None]) -> Callable[..., None]:
    """The command receives the flags that were given as one dict, `terms`."""
    return with_shared_options(command, "terms", [_covariate_options, _posterior_options], dict)


def takes_covariates(command: Callable[..., None]) -> Callable[..., None]:
    """Likewise, with only those that act on λ."""
    return with_shared_options(command, "terms", [_covariate_options], dict)


def matrix_files(terms: Mapping[str, Any]) -> list[Path]:
    paths = (Path(x).expanduser() for x in (*terms.get("pair", ()), *terms.get("eta_pair", ())))
    return [path for path in paths if path.is_file()]


def model_options(terms: Mapping[str, Any]) -> dict[str, Any]:
    """As `sample_posterior` takes them."""

    filled = {"pair": {"fill": terms.get("pair_fill")}}

    def covariates(prefix: str) -> "list[jc.covariates.Covariate]":
        return [
            getattr(jc.covariates, _MAKERS.get(kind, kind))(name, **filled.get(kind, {}))
            for kind in ("sender", "receiver", "same", "difference", "pair")
            for name in terms.get(prefix + kind, ())
        ]

    options = {
        "covariates": covariates(""),
        "eta_covariates": covariates("eta_"),
        "impute": terms.get("impute"),
        "amounts": terms.get("amounts_as") or terms.get("amounts"),
    }
    return {name: value for name, value in options.items() if value}
