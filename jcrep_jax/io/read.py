"""`read_network`: tell a file's form from its content, and hand it to that form's reader."""

import importlib
import os
import re
from collections.abc import Sequence
from typing import Any

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.assembly import Draft, assemble
from jcrep_jax.io.common.decoding import as_path, decode, load_bytes
from jcrep_jax.io.common.options import Log, Options, Reading
from jcrep_jax.io.side_tables.roster import with_roster
from jcrep_jax.io.tables import binary_files
from jcrep_jax.io.tables.delimited import read_grid
from jcrep_jax.io.tables.layout import grid_draft
from jcrep_jax.network import Network

_COMMENTS = r"(?:\s*+[#%].*+)*+\s*+"
# Each form's name in notes, its module, and how its text starts.
_GRAPH_FORMS = {
    "mtx": ("Matrix Market", "matrix_market", r"\s*%%?MatrixMarket"),
    "graphml": ("GraphML", "xml_graphs", r"(?s)\s*<(?:[?!].*<)?(?:\w+:)?graphml[\s>]"),
    "gexf": ("GEXF", "xml_graphs", r"(?s)\s*<(?:[?!].*<)?(?:\w+:)?gexf[\s>]"),
    "pajek": ("Pajek", "pajek", _COMMENTS + r"(?:.*+\n\s*+){0,3}?\*(?:network|vertices)\b"),
    "dl": (
        "UCINET DL",
        "ucinet",
        _COMMENTS + r"dl[\s,]++(?:n[mrc]?[\s=]+\d|format\b|title\b|(?:\w+ )?labels\b)",
    ),
    "gml": ("GML", "gml", _COMMENTS + r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s*+)*graph\s*\['),
}


def read_network(
    path: str | os.PathLike[str],
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | bool | None = None,
    min_weight: float | str | None = None,
    header: bool | None = None,
    relation: str | int | None = None,
    layers: str | int | bool | Sequence[str | int] | None = None,
    nodes: Any = None,
    form: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    blank: str | None = None,
    undirected: bool | None = None,
) -> Network:
    """Read a network from a file. `Network.notes` says what was found and decided.

    Every option left at None is worked out from the file.

    Args:
        path: an edge list, matrix, workbook, Parquet, Matrix Market, GML, GraphML, GEXF, Pajek
            or UCINET DL file, compressed or not.
        source, target: the columns of an edge list, by name or by position from 0.
        weight: the column or edge attribute of weights. False makes every row an edge.
        min_weight: drop rows that weigh less, before repeated rows are summed.
        header: whether the first row names the columns.
        relation: the one relation to read from a file that has several.
        layers: the column that names each row's layer, a list of weight columns or relations,
            or True for all relations.
        nodes: a roster, as a path, a DataFrame or a list of labels. Adds isolates and attributes.
        form: "edgelist", "matrix", "mtx", "gml", "graphml", "gexf", "pajek", "dl", "excel" or
            "parquet".
        separator: one character, "tab" or "space".
        decimal: "." or ",".
        encoding: any that Python knows.
        sheet: the sheet of a workbook, by name or by position from 0.
        blank: what a blank cell of a matrix means, "zero" or "unobserved".
        undirected: True gives every tie both directions; False takes ties as they are listed.

    Raises:
        InputError: with the cause, the line and the option that settles it.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    options, file = Options(**keywords), as_path(path)
    with Reading(file.name) as log:
        draft = _file_draft(load_bytes(file), file.name, options, log)
        return assemble(with_roster(draft, options.nodes, log, as_text=True), options, log)


def _file_draft(data: bytes, name: str, options: Options, log: Log) -> Draft:
    form = options.form if options.form in ("excel", "parquet") else binary_files.form_of(data)
    if form == "excel":
        log.note(f"Read {name} as a workbook.")
        return binary_files.workbook_draft(data, options, log)
    if form == "parquet":
        log.note(f"Read {name} as Parquet.")
        return binary_files.parquet_draft(data, options, log)
    options.refuse(["sheet"], "a text file")
    about_text = Log()
    text = decode(data, options.encoding, about_text)
    del data
    form = options.form or _text_form(text[: 2**16])
    title, module, _ = _GRAPH_FORMS.get(form or "", ("delimited text", None, None))
    log.note(f"Read {name} as {title}.")
    log.extend(about_text)
    if module is None:
        grid = read_grid(text, options, log)
        del text
        return grid_draft(grid, options, log)
    options.refuse(["source", "target", "header", "separator", "blank"], f"a {title} file")
    return importlib.import_module(f"{__package__}.graph_files.{module}").read(text, options, log)


def _text_form(head: str) -> str | None:
    for form, (_, _, start) in _GRAPH_FORMS.items():
        if re.match(start, head, re.IGNORECASE):
            return form
    for start, what in (
        (r"<\?xml|<!doctype|<html", "XML or HTML, but neither GraphML nor GEXF"),
        (r'\{\s*"[^"\n]*"\s*:|\[\s*[\[{]', "JSON"),
        (r"(?:strict\s+)?(?:di)?graph\b[^\n,;]*\{", "a Graphviz file"),
        (r"nodedef>|\*node data|\*tie data", "a GDF or VNA file"),
    ):
        if re.match(start, head.lstrip(), re.IGNORECASE):
            raise InputError(f"This is {what}. Export the network as CSV or GraphML.")
    return None
