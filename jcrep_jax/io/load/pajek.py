"""Pajek networks (.net) and projects (.paj), with several relations, partitions and vectors."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.draft import Draft, TieRows, choose_relations, joined, merged
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load import tokens
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import attribute_column, is_number

_TIE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_HEADING = re.compile(r"\*\s*([A-Za-z]*)\s*(.*)")
_RELATION = re.compile(r":\s*([0-9]+)\s*(.*)")


@dataclass
class _Section:
    kind: str
    rest: str
    line: int
    rows: list[tokens.Row] = field(default_factory=list)


@dataclass
class _Network:
    title: str
    vertices: _Section
    n: int
    first_mode: int
    relations: dict[str, list[_Section]] = field(default_factory=dict)
    relation_names: dict[str, str] = field(default_factory=dict)


def read(text: str, layout: Layout, log: Log) -> Draft:
    networks, vectors = _project(_sections(text, log), log)
    found = [(network, key) for network in networks for key in _relation_keys(network)]
    names = [_relation_name(network, key, len(networks) > 1) for network, key in found]
    names = [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names)]
    drafts = {}
    for at in choose_relations(names, layout, log):
        network, key = found[at]
        labels = _labels(network, log)
        sections = network.relations.get(key, [])
        parts = [_ties(section, network, labels, layout, log) for section in sections]
        ties = joined(parts or [tokens.TieList().ties(layout, log)])
        columns = {
            title: attribute_column(title, np.array([row[0] for _, row in rows], dtype=object), log)
            for title, rows in vectors.items()
            if len(rows) == network.n
        }
        drafts[names[at]] = Draft(labels, {"": ties}, pd.DataFrame(columns, index=range(network.n)))
    return merged(drafts)


def _sections(text: str, log: Log) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if heading := _HEADING.match(line):
            sections.append(_Section(heading[1].lower(), heading[2], number))
        elif line and not line.startswith(("%", "#", "/*")):
            if sections:
                sections[-1].rows.append((number, tokens.words(line)))
            else:
                log.note("Skipped the text above the first line that starts with *.")
    return sections


def _project(sections: list[_Section], log: Log) -> tuple[list[_Network], dict[str, list]]:
    networks: list[_Network] = []
    vectors = {}
    owner = _Section("network", "", 0)
    for section in sections:
        if section.kind == "vertices" and owner.kind == "network":
            networks.append(_network(owner.rest, section))
        elif section.kind == "vertices":
            if owner.kind in ("partition", "vector"):
                vectors[re.sub(r"\.(clu|vec)$", "", owner.rest.strip('"')) or owner.kind] = (
                    section.rows
                )
        elif section.kind in _TIE_SECTIONS:
            if not networks:
                raise InputError(f"The ties on line {section.line} come before any *Vertices.")
            _file_ties(section, networks[-1])
        elif section.kind in (
            "network",
            "partition",
            "vector",
            "permutation",
            "cluster",
            "hierarchy",
        ):
            owner = section
        elif section.rows:
            raise InputError(f"Pajek has no section *{section.kind}, as on line {section.line}.")
        else:
            log.note(f"Ignored the line *{section.kind}.")
    if not networks:
        raise InputError("There is no *Vertices line, so there are no nodes and no edges.")
    return networks, vectors


def _network(title: str, vertices: _Section) -> _Network:
    sizes = [tokens.whole_number(word, vertices.line) for word in vertices.rest.split()[:2]]
    n = sizes[0] if sizes else len(vertices.rows)
    limits.check_nodes(n)
    first_mode = sizes[1] if len(sizes) > 1 and sizes[1] < n else 0
    return _Network(title.strip('"'), vertices, n, first_mode)


def _file_ties(section: _Section, network: _Network) -> None:
    """Puts a section under its relation, or each row that starts like `2:` under its own."""
    key = ""
    if named := _RELATION.match(section.rest):
        key = named[1]
        network.relation_names.setdefault(key, named[2].strip().strip('"'))
    parts = {key: _Section(section.kind, "", section.line)}
    for line, row in section.rows:
        own = row[0][:-1] if row[0].endswith(":") else None
        part = parts.setdefault(key if own is None else own, _Section(section.kind, "", line))
        part.rows.append((line, row if own is None else row[1:]))
    for own, part in parts.items():
        network.relations.setdefault(own, []).append(part)
    limits.check_layers(1, len(network.relations))


def _relation_keys(network: _Network) -> list[str]:
    # Pajek writes an empty *Arcs line beside the named relations.
    relations = network.relations.items()
    return [key for key, parts in relations if key or any(part.rows for part in parts)] or [""]


def _relation_name(network: _Network, key: str, several_networks: bool) -> str:
    name = network.relation_names.get(key) or key
    if name and several_networks:
        return f"{network.title}: {name}"
    return name or network.title or "network"


def _labels(network: _Network, log: Log) -> list[str]:
    names: dict[int, str] = {}
    for line, row in network.vertices.rows:
        at = tokens.position(row[0], network.n, line)
        if at in names:
            raise InputError(f"Node {row[0]} is declared a second time on line {line}.")
        names[at] = row[1] if len(row) > 1 else ""
    return tokens.distinct_labels([names.get(at, "") for at in range(network.n)], log)


def _ties(
    section: _Section, network: _Network, labels: list[str], layout: Layout, log: Log
) -> TieRows:
    n = network.n
    if section.kind == "matrix":
        height, offset = network.first_mode or n, network.first_mode
        cells, lines = tokens.flatten(section.rows, height * (n - offset))
        sources, targets = np.divmod(np.arange(len(cells)), max(n - offset, 1))
        values = tokens.values_of(cells, lines, layout, log)
        return tokens.matrix_ties(sources, targets + offset, values, lines, both_ways=offset > 0)
    found, both_ways = tokens.TieList(), section.kind.startswith("edges")
    by_name = {label: at for at, label in enumerate(labels) if not label.isdecimal()}
    for line, row in section.rows:
        listed = section.kind.endswith("list")
        if len(row) < 2 - listed:
            raise InputError(f"The tie on line {line} needs a source and a target.")
        source, *ends = (
            by_name[word] if word in by_name else tokens.position(word, n, line)
            for word in (row if listed else row[:2])
        )
        # What follows the ends may be a time span or drawing instructions instead of a weight.
        weighted = (
            not listed and len(row) > 2 and (is_number(row[2]) or row[2].lower() in ("na", "nan"))
        )
        for target in ends:
            found.add(source, target, row[2] if weighted else "1", both_ways, line)
    return found.ties(layout, log)
