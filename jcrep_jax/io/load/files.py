"""Tell a file's form from its content, and hand it to that form's parser."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.graph import Graph
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import decode, load_bytes
from jcrep_jax.io.load.graph_files import read_gml, read_json, read_matrix_market, read_xml
from jcrep_jax.io.load.pajek_ucinet import read_dl, read_pajek
from jcrep_jax.io.load.r_files import read_r
from jcrep_jax.io.load.text import read_grid
from jcrep_jax.io.load.typed_tables import read_arrow, read_stata_or_spss, read_workbook
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Table

_COMMENTS = r"(?:\s*+[#%].*+)*+\s*+"
# What may stand above the root of XML. A comment can mention any other format.
_PROLOG = r"(?s)(?:\s|<!--.*?-->|<\?.*?\?>|<![^>\[]*+(?:\[.*?\]\s*)?>)*+"
# Each form's name in notes, its parser, and how its text starts.
_GRAPH_FORMS: dict[str, tuple[str, Callable[[str, Layout, Log], Any], str]] = {
    "mtx": ("Matrix Market", read_matrix_market, r"\s*%%?MatrixMarket"),
    "graphml": ("GraphML", read_xml, _PROLOG + r"<(?:\w+:)?graphml[\s>]"),
    "gexf": ("GEXF", read_xml, _PROLOG + r"<(?:\w+:)?gexf[\s>]"),
    "pajek": ("Pajek", read_pajek, _COMMENTS + r"(?:.*+\n\s*+){0,3}?\*(?:network|vertices)\b"),
    "dl": (
        "UCINET DL",
        read_dl,
        _COMMENTS + r"dl[\s,]++(?:n[mrc]?[\s=]+\d|format\b|title\b|(?:\w+ )?labels\b)",
    ),
    "json": ("JSON", read_json, r'\s*(?:\{\s*"[^"\n]*"\s*:|\[\s*[\[{])'),
    "gml": ("GML", read_gml, _COMMENTS + r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s*+)*graph\s*\['),
}
Parsed: TypeAlias = Table | Graph | Draft
Tables: TypeAlias = dict[str, Table | Callable[[Layout, Log], Graph | Draft]]
"""By name. A graph among them is read only if it is chosen."""


def _text_form(head: str, asked: str | None) -> str | None:
    """JSON may hold an edge list."""
    for form, (_, _, start) in _GRAPH_FORMS.items():
        if (asked is None or form == "json") and re.match(start, head, re.IGNORECASE):
            return form
    for start, what in (
        (r"<\?xml|<!doctype|<html", "XML or HTML, but neither GraphML nor GEXF"),
        (r"(?:strict\s+)?(?:di)?graph\b[^\n,;]*\{", "a Graphviz file"),
        (r"nodedef>|\*node data|\*tie data", "a GDF or VNA file"),
    ):
        if asked is None and re.match(start, head.lstrip(), re.IGNORECASE):
            raise InputError(f"This is {what}. Export the network as CSV or GraphML.")
    return None


class Form(NamedTuple):
    title: str
    read: Callable[[bytes, Layout, Log], Mapping[str, Any]]
    start: bytes
    part: str | None = None
    is_unicode: bool = False


FORMS = {
    "excel": Form("a workbook", read_workbook, rb"PK\x03\x04|\xd0\xcf\x11\xe0", "sheet", True),
    "parquet": Form("Parquet", read_arrow, rb"PAR1[^\0]*\0", is_unicode=True),
    "feather": Form("Feather", read_arrow, rb"ARROW1\0", is_unicode=True),
    "stata": Form("a Stata file", read_stata_or_spss, rb"<stata_dta>|[i-s][\x01\x02]\x01\0"),
    "spss": Form("an SPSS file", read_stata_or_spss, rb"\$FL[23]"),
    "r": Form(
        "R data", read_r, rb"(?:RD[XB]\d\n)?[XB]\n\0|(?:RDA\d\n)?A\n[23]\n\d{5,6}\n", "object"
    ),
}


class Loaded(NamedTuple):
    """`part` is what one of several tables is called. `layout` adds any encoding and separator."""

    tables: Tables
    layout: Layout
    part: str | None = None


def load_file(
    path: Path, layout: Layout, log: Log, like: str | None = None, *, of_names: bool = False
) -> Loaded:
    """`like` is that of `decode`, and `of_names` that of `read_grid`."""
    data = load_bytes(path)
    by_start = (form for form in FORMS.values() if re.match(form.start, data))
    if form := FORMS.get(layout.form or "") or next(by_start, None):
        log.detail(f"Read {path.name} as {form.title}.")
        refused = [
            "separator",
            *(["encoding"] if form.is_unicode else []),
            *(["sheet"] if form.part is None else []),
        ]
        layout.refuse(refused, form.title)
        return Loaded(dict(form.read(data, layout, log)), layout, form.part)
    layout.refuse(["sheet"], "a text file")
    text, encoding = decode(data, layout.encoding, about_text := Log(), like)
    del data
    name = layout.form if layout.form in _GRAPH_FORMS else _text_form(text[: 2**16], layout.form)
    title, parse, _ = _GRAPH_FORMS.get(name or "", ("delimited text", None, None))
    log.detail(f"Read {path.name} as {title}.")
    log.extend(about_text)
    layout = replace(layout, encoding=encoding)
    if parse is None:
        grid = read_grid(text, layout.separator, log, of_names=of_names)
        return Loaded({"": grid}, replace(layout, separator=grid.separator))
    layout.refuse(
        ["header", "header_rows", "skip_rows", "row_names", "separator"], f"a {title} file"
    )
    if name != "json":
        layout.refuse_for_graph(f"a {title} file")
    parsed = parse(text, replace(layout, form=name), log)
    if isinstance(parsed, pd.DataFrame):
        return Loaded({"": parsed}, layout)
    return Loaded({"": lambda *_: parsed}, replace(layout, form=name))
