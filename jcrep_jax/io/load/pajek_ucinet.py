"""Pajek and UCINET DL files, which share their words and their ways of listing ties."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.matrix import column_order
from jcrep_jax.io.cells import PRESENT_MARK, attribute_column, is_number, tidy, tie_values
from jcrep_jax.io.draft import Draft, TieRows, choose_relations, joined, merged
from jcrep_jax.io.layout import Layout, flag
from jcrep_jax.io.log import Log, check_layers, check_nodes
from jcrep_jax.labels import counted

# What the Pajek and UCINET readers share: words with their lines, and ties collected from them.

Row = tuple[int, list[str]]
"""A line's number and its words."""
_WORD = re.compile(r"""\"([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_WORD_BETWEEN_COMMAS = re.compile(r"""\"([^"]*)"|'([^']*)'(?![^\s,])|([^\s,]+)""")
_UCINET_MISSING = 1e37


def words(line: str, *, commas: bool = False) -> list[str]:
    """Split at spaces, and at commas on request, but not inside quotes."""
    if '"' not in line and "'" not in line:
        return (line.replace(",", " ") if commas else line).split()
    return ["".join(groups) for groups in (_WORD_BETWEEN_COMMAS if commas else _WORD).findall(line)]


def whole_number(word: str, line: int) -> int:
    if not (word.isdecimal() and len(word) < 19):
        raise InputError(f"Expected a whole number on line {line}, but found {word[:40]!r}.")
    return int(word)


def position(word: str, n: int, line: int) -> int:
    """A node's number, which counts from 1, as a position."""
    if not 1 <= (number := whole_number(word, line)) <= n:
        raise InputError(f"Node {word} on line {line} is not among the nodes 1 to {n}.")
    return number - 1


def values_of(cells: Sequence[str] | NDArray, lines: NDArray, layout: Layout, log: Log) -> NDArray:
    if layout.names_weight:
        raise InputError(f"This form has no column for {flag('weight')} to name.")
    values = tie_values(
        np.array(cells, dtype=object),
        lambda at, cell: f"The value {cell!r} on line {lines[at]} is not a number.",
        layout,
        log,
    )
    values[(values > _UCINET_MISSING) & (values < PRESENT_MARK)] = np.nan
    return values


def flatten(rows: Sequence[Row], expected: int) -> tuple[list[str], NDArray]:
    """The words of a matrix whose rows may be wrapped, with the line of each."""
    cells = [word for _, row in rows for word in row]
    if len(cells) != expected:
        where = f", up to line {rows[-1][0]}," if rows else ""
        raise InputError(f"The matrix{where} has {len(cells):,} entries instead of {expected:,}.")
    return cells, np.array([line for line, row in rows for _ in row], dtype=np.int64)


def matrix_ties(
    sources: NDArray, targets: NDArray, values: NDArray, lines: NDArray, both_ways: bool = False
) -> TieRows:
    ties = TieRows(sources, targets, values, both_ways, lambda at: f"line {lines[at]}")
    return ties.rows(np.flatnonzero(values != 0))


def distinct_labels(names: Sequence[str], log: Log) -> list[str]:
    """Repeated names are told apart by their numbers, which is what these forms go by."""
    labels = [tidy(name) or str(at + 1) for at, name in enumerate(names)]
    repeated = {label for label, count in Counter(labels).items() if count > 1}
    if repeated:
        log.warn(f"Repeated names, such as {min(repeated)!r}, got their node's number appended.")
    return [
        f"{label} ({at + 1})" if label in repeated else label for at, label in enumerate(labels)
    ]


@dataclass
class TieList:
    """Ties gathered one at a time."""

    rows: list[tuple[int, int, bool, int]] = field(default_factory=list)
    weights: list[str] = field(default_factory=list)

    def add(self, source: int, target: int, weight: str, both_ways: bool, line: int) -> None:
        self.rows.append((source, target, both_ways, line))
        self.weights.append(weight)

    def ties(self, layout: Layout, log: Log) -> TieRows:
        sources, targets, both_ways, lines = np.array(self.rows, dtype=np.int64).reshape(-1, 4).T
        values = values_of(self.weights, lines, layout, log)
        if (missing := np.isnan(values)).any() and not layout.codes:
            log.warn(f"Ties without a value, first on line {lines[missing][0]}, are unobserved.")
        return TieRows(sources, targets, values, both_ways > 0, lambda at: f"line {lines[at]}")


# Pajek networks (.net) and projects (.paj), with several relations, partitions and vectors.

_TIE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_HEADING = re.compile(r"\*\s*([A-Za-z]*)\s*(.*)")
_RELATION = re.compile(r":\s*([0-9]+)\s*(.*)")


@dataclass
class _Section:
    kind: str
    rest: str
    line: int
    rows: list[Row] = field(default_factory=list)


@dataclass
class _Network:
    title: str
    vertices: _Section
    n: int
    first_mode: int
    relations: dict[str, list[_Section]] = field(default_factory=dict)
    relation_names: dict[str, str] = field(default_factory=dict)


def read_pajek(text: str, layout: Layout, log: Log) -> Draft:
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
        ties = joined(parts or [TieList().ties(layout, log)])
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
                sections[-1].rows.append((number, words(line)))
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
    sizes = [whole_number(word, vertices.line) for word in vertices.rest.split()[:2]]
    n = sizes[0] if sizes else len(vertices.rows)
    check_nodes(n)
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
    check_layers(1, len(network.relations))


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
        at = position(row[0], network.n, line)
        if at in names:
            raise InputError(f"Node {row[0]} is declared a second time on line {line}.")
        names[at] = row[1] if len(row) > 1 else ""
    return distinct_labels([names.get(at, "") for at in range(network.n)], log)


def _ties(
    section: _Section, network: _Network, labels: list[str], layout: Layout, log: Log
) -> TieRows:
    n = network.n
    if section.kind == "matrix":
        height, offset = network.first_mode or n, network.first_mode
        cells, lines = flatten(section.rows, height * (n - offset))
        sources, targets = np.divmod(np.arange(len(cells)), max(n - offset, 1))
        values = values_of(cells, lines, layout, log)
        return matrix_ties(sources, targets + offset, values, lines, both_ways=offset > 0)
    found, both_ways = TieList(), section.kind.startswith("edges")
    by_name = {label: at for at, label in enumerate(labels) if not label.isdecimal()}
    for line, row in section.rows:
        listed = section.kind.endswith("list")
        if len(row) < 2 - listed:
            raise InputError(f"The tie on line {line} needs a source and a target.")
        source, *ends = (
            by_name[word] if word in by_name else position(word, n, line)
            for word in (row if listed else row[:2])
        )
        # What follows the ends may be a time span or drawing instructions instead of a weight.
        weighted = (
            not listed and len(row) > 2 and (is_number(row[2]) or row[2].lower() in ("na", "nan"))
        )
        for target in ends:
            found.add(source, target, row[2] if weighted else "1", both_ways, line)
    return found.ties(layout, log)


# UCINET's DL files: full and half matrices, edge lists and node lists, one relation or several.

_FORMATS = {
    "fullmatrix": "fullmatrix",
    "fm": "fullmatrix",
    "full": "fullmatrix",
    "upperhalf": "upperhalf",
    "uh": "upperhalf",
    "lowerhalf": "lowerhalf",
    "lh": "lowerhalf",
    "edgelist": "edgelist",
    "edgelist1": "edgelist",
    "el1": "edgelist",
    "nodelist": "nodelist",
    "nodelist1": "nodelist",
    "nl1": "nodelist",
}
_SIDE = r"(?:(row|col|column|matrix|level)\s+)?labels"
_STATEMENT = re.compile(
    rf"\b(?:{_SIDE}\s*(?:=\s*)?(embedded\b\s*:?|:)|(n[rcm]?|format)\s*=\s*([^\s,]+)"
    r"|(diagonal)[\s=]+(present|absent)\b)",
    re.IGNORECASE,
)
_WITHOUT_EQUALS = re.compile(r"\b(n[rcm]?|format)[ \t]+(?=\w)", re.IGNORECASE)
_DATA = re.compile(r"\bdata[ \t]*:", re.IGNORECASE)
_Relations = tuple[list[str], list[TieRows]]


@dataclass
class _Header:
    settings: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    embedded: set[str] = field(default_factory=set)

    def size(self, *keys: str) -> int | None:
        word = next((self.settings[key] for key in keys if key in self.settings), None)
        return None if word is None else whole_number(word, 1)

    def shape(self) -> tuple[str, int, int]:
        """The format, the number of nodes and the number of relations."""
        word = self.settings.get("format", "fullmatrix")
        n, n_columns = self.size("n", "nr"), self.size("n", "nc")
        if n is None:
            raise InputError("The header does not give the number of nodes, as in `DL N=5`.")
        if n != n_columns or word.endswith("2"):
            raise InputError("The header declares two-mode data, whose rows and columns differ.")
        if word not in _FORMATS:
            raise InputError(f"The DL format {word!r} is not read. Export it as FULLMATRIX.")
        count = self.size("nm") or 1
        check_nodes(n)
        check_layers(n, count)
        return _FORMATS[word], n, count

    def names(self, side: str, count: int) -> list[str] | None:
        """Labels are separated by commas or spaces, unless that miscounts names with spaces."""
        if (text := self.labels.get(side)) is None:
            return None
        splits = [words(text, commas=True)]
        splits += [
            [w.strip().strip('"') for w in re.split(at, text) if w.strip()]
            for at in ("\n", "[,\n]")
        ]
        for names in splits:
            if len(names) == count:
                return list(map(tidy, names))
        raise InputError(f"The header has {len(splits[0])} {side} labels instead of {count}.")


def read_dl(text: str, layout: Layout, log: Log) -> Draft:
    if not (data := _DATA.search(text)):
        raise InputError("There is no `DATA:` line, so there are no edges.")
    header = _header(text[: data.start()])
    form, _, count = header.shape()
    names = header.names("matrix", count) or [str(at + 1) for at in range(count)]
    names = distinct_labels(names, log)
    chosen = choose_relations(names, layout, log)
    lines = enumerate(text[data.end() :].split("\n"), text.count("\n", 0, data.end()) + 1)
    rows = [(line, row) for line, content in lines if (row := words(content, commas=True))]
    reader = _lists if form.endswith("list") else _matrices
    labels, relations = reader(rows, header, layout, log)
    wanted = {names[at]: relations[at] for at in chosen}
    return Draft(distinct_labels(labels, log), wanted, numbered=not any(labels))


def _header(text: str) -> _Header:
    header = _Header()
    first_list = re.search(r"(?i)labels\s*:", text)
    split = first_list.start() if first_list else len(text)
    text = _WITHOUT_EQUALS.sub(r"\1=", text[:split]) + text[split:]
    statements = list(_STATEMENT.finditer(text))
    ends = [statement.start() for statement in statements[1:]] + [len(text)]
    for statement, end in zip(statements, ends, strict=False):
        side, mode, key, value, diagonal, presence = (g and g.lower() for g in statement.groups())
        side = {"col": "column", "level": "matrix"}.get(side, side)
        sides = [side] if side else ["row", "column"]
        if mode and mode != ":":
            header.embedded.update(sides)
        elif mode:
            header.labels.update(dict.fromkeys(sides, text[statement.end() : end]))
        else:
            header.settings[key or diagonal] = value or presence
    return header


def _matrices(rows: list[Row], header: _Header, layout: Layout, log: Log) -> _Relations:
    form, n, count = header.shape()
    skip = int(header.settings.get("diagonal") == "absent")
    top, left = (n * (side in header.embedded) for side in ("column", "row"))
    size = (n * n if form == "fullmatrix" else n * (n + 1) // 2) - n * skip
    rows = [(line, row) for line, row in rows if row not in (["!"], ["|"])]
    cells, lines = flatten(rows, count * (top + left + size))
    if form == "fullmatrix":
        sources, targets = np.nonzero(~np.eye(n, dtype=bool) | (not skip))
    else:
        sources, targets = (
            np.triu_indices(n, skip) if form == "upperhalf" else np.tril_indices(n, -skip)
        )
    label_places = top + np.searchsorted(sources, np.arange(left)) + np.arange(left)
    value_places = np.delete(np.arange(top + left + size), np.r_[np.arange(top), label_places])
    labels: list[str] = []
    relations = []
    blocks = np.array(cells, dtype=object).reshape(count, top + left + size)
    for block, block_lines in zip(blocks, lines.reshape(blocks.shape), strict=True):
        row_names = list(map(tidy, block[label_places])) or header.names("row", n)
        column_names = list(map(tidy, block[:top])) or header.names("column", n)
        labels = labels or row_names or column_names or [""] * n
        row_of, column_of = (_positions(names, labels, log) for names in (row_names, column_names))
        at = block_lines[value_places]
        values = values_of(block[value_places], at, layout, log)
        ends = row_of[sources], column_of[targets]
        relations.append(matrix_ties(*ends, values, at, form != "fullmatrix"))
    return labels, relations


def _positions(names: list[str] | None, labels: list[str], log: Log) -> np.ndarray:
    if names is None or names == labels:
        return np.arange(len(labels))
    return np.argsort(column_order(labels, names, log))


def _lists(rows: list[Row], header: _Header, layout: Layout, log: Log) -> _Relations:
    form, n, count = header.shape()
    labels = header.names("row", n) or header.names("column", n) or []
    # UCINET ignores case, but a header that lists both `a` and `A` means two nodes.
    index = {label.casefold(): at for at, label in enumerate(labels)}
    listed = {label: at for at, label in enumerate(labels)}

    def find(word: str, line: int) -> int:
        if not header.embedded and (word.isdecimal() or not index):
            return position(word, n, line)
        if (label := tidy(word)).casefold() not in index:
            if len(labels) == n:
                raise InputError(
                    f"{label!r} on line {line} is one node more than the declared {n}."
                )
            index[label.casefold()] = len(labels)
            labels.append(label)
        if labels[at := listed.get(label, index[label.casefold()])] != label:
            log.note("Labels that differ only in case are one node, as in UCINET.")
        return at

    relations = [TieList()]
    for line, row in rows:
        if row in (["!"], ["|"]):
            relations.append(TieList())
            continue
        if form == "edgelist" and len(row) > 3:
            raise InputError(f"Line {line} has more than a source, a target and a value.")
        source, *targets = (find(word, line) for word in (row[:2] if form == "edgelist" else row))
        if form == "edgelist" and not targets and not header.embedded:
            raise InputError(f"The tie on line {line} needs a source and a target.")
        weight = row[2] if form == "edgelist" and len(row) > 2 else "1"
        for target in targets:
            relations[-1].add(source, target, weight, False, line)
    if len(relations) == count + 1 and not relations[-1].rows:
        relations.pop()
    if len(relations) != count:
        raise InputError(f"The header declares {count} relations, but there are {len(relations)}.")
    if 0 < len(labels) < n:
        log.warn(
            f"{counted(n - len(labels), 'declared node')} never named became numbered isolates."
        )
    return labels + [""] * (n - len(labels)), [found.ties(layout, log) for found in relations]
