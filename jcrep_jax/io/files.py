"""Tell a file's form from its content, and hand it to that form's reader."""

import importlib
import re
from dataclasses import replace
from pathlib import Path

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.decoding import decode, load_bytes
from jcrep_jax.io.common.draft import Draft
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options
from jcrep_jax.io.table_files import forms
from jcrep_jax.io.table_layout import grid_draft
from jcrep_jax.io.tables.delimited import read_grid

_COMMENTS = r"(?:\s*+[#%].*+)*+\s*+"
# What may stand above the root of XML. A comment can mention any other format.
_PROLOG = r"(?s)(?:\s|<!--.*?-->|<\?.*?\?>|<![^>\[]*+(?:\[.*?\]\s*)?>)*+"
# Each form's name in notes, its module, and how its text starts.
_GRAPH_FORMS = {
    "mtx": ("Matrix Market", "matrix_market", r"\s*%%?MatrixMarket"),
    "graphml": ("GraphML", "xml_graphs", _PROLOG + r"<(?:\w+:)?graphml[\s>]"),
    "gexf": ("GEXF", "xml_graphs", _PROLOG + r"<(?:\w+:)?gexf[\s>]"),
    "pajek": ("Pajek", "pajek", _COMMENTS + r"(?:.*+\n\s*+){0,3}?\*(?:network|vertices)\b"),
    "dl": (
        "UCINET DL",
        "ucinet",
        _COMMENTS + r"dl[\s,]++(?:n[mrc]?[\s=]+\d|format\b|title\b|(?:\w+ )?labels\b)",
    ),
    "json": ("JSON", "node_link", r'\s*(?:\{\s*"[^"\n]*"\s*:|\[\s*[\[{])'),
    "gml": ("GML", "gml", _COMMENTS + r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s*+)*graph\s*\['),
}


def file_draft(file: Path, options: Options, log: Log) -> Draft:
    data, name = load_bytes(file), file.name
    if binary := forms.form_of(data, options):
        log.detail(f"Read {name} as {binary.title}.")
        return forms.tables_draft(data, binary, options, log)
    options.refuse(["sheet"], "a text file")
    about_text = Log()
    text = decode(data, options.encoding, about_text)
    del data
    form = options.form or _text_form(text[: 2**16])
    title, module, _ = _GRAPH_FORMS.get(form or "", ("delimited text", None, None))
    log.detail(f"Read {name} as {title}.")
    log.extend(about_text)
    if module is None:
        grid = read_grid(text, options, log)
        del text
        return grid_draft(grid, options, log)
    options.refuse(["header", "separator"], f"a {title} file")
    if form != "json":
        options.refuse_for_graph(f"a {title} file")
    options = replace(options, form=form)
    return importlib.import_module(f"{__package__}.graph_files.{module}").read(text, options, log)


def _text_form(head: str) -> str | None:
    for form, (_, _, start) in _GRAPH_FORMS.items():
        if re.match(start, head, re.IGNORECASE):
            return form
    for start, what in (
        (r"<\?xml|<!doctype|<html", "XML or HTML, but neither GraphML nor GEXF"),
        (r"(?:strict\s+)?(?:di)?graph\b[^\n,;]*\{", "a Graphviz file"),
        (r"nodedef>|\*node data|\*tie data", "a GDF or VNA file"),
    ):
        if re.match(start, head.lstrip(), re.IGNORECASE):
            raise InputError(f"This is {what}. Export the network as CSV or GraphML.")
    return None
