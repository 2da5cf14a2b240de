"""UCINET's DL files: full and half matrices, edge lists and node lists, one relation or several."""

import re
from dataclasses import dataclass, field

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.build.matrix import column_order
from jcrep_jax.io.draft import Draft, TieRows, choose_relations
from jcrep_jax.io.label_cells import tidy
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load import tokens
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted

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
        return None if word is None else tokens.whole_number(word, 1)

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
        limits.check_nodes(n)
        limits.check_layers(n, count)
        return _FORMATS[word], n, count

    def names(self, side: str, count: int) -> list[str] | None:
        """Labels are separated by commas or spaces, unless that miscounts names with spaces."""
        if (text := self.labels.get(side)) is None:
            return None
        splits = [tokens.words(text, commas=True)]
        splits += [
            [w.strip().strip('"') for w in re.split(at, text) if w.strip()]
            for at in ("\n", "[,\n]")
        ]
        for names in splits:
            if len(names) == count:
                return list(map(tidy, names))
        raise InputError(f"The header has {len(splits[0])} {side} labels instead of {count}.")


def read(text: str, layout: Layout, log: Log) -> Draft:
    if not (data := _DATA.search(text)):
        raise InputError("There is no `DATA:` line, so there are no edges.")
    header = _header(text[: data.start()])
    form, _, count = header.shape()
    names = header.names("matrix", count) or [str(at + 1) for at in range(count)]
    names = tokens.distinct_labels(names, log)
    chosen = choose_relations(names, layout, log)
    lines = enumerate(text[data.end() :].split("\n"), text.count("\n", 0, data.end()) + 1)
    rows = [(line, row) for line, content in lines if (row := tokens.words(content, commas=True))]
    reader = _lists if form.endswith("list") else _matrices
    labels, relations = reader(rows, header, layout, log)
    wanted = {names[at]: relations[at] for at in chosen}
    return Draft(tokens.distinct_labels(labels, log), wanted, numbered=not any(labels))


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


def _matrices(rows: list[tokens.Row], header: _Header, layout: Layout, log: Log) -> _Relations:
    form, n, count = header.shape()
    skip = int(header.settings.get("diagonal") == "absent")
    top, left = (n * (side in header.embedded) for side in ("column", "row"))
    size = (n * n if form == "fullmatrix" else n * (n + 1) // 2) - n * skip
    rows = [(line, row) for line, row in rows if row not in (["!"], ["|"])]
    cells, lines = tokens.flatten(rows, count * (top + left + size))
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
        values = tokens.values_of(block[value_places], at, layout, log)
        ends = row_of[sources], column_of[targets]
        relations.append(tokens.matrix_ties(*ends, values, at, form != "fullmatrix"))
    return labels, relations


def _positions(names: list[str] | None, labels: list[str], log: Log) -> np.ndarray:
    if names is None or names == labels:
        return np.arange(len(labels))
    return np.argsort(column_order(labels, names, log))


def _lists(rows: list[tokens.Row], header: _Header, layout: Layout, log: Log) -> _Relations:
    form, n, count = header.shape()
    labels = header.names("row", n) or header.names("column", n) or []
    # UCINET ignores case, but a header that lists both `a` and `A` means two nodes.
    index = {label.casefold(): at for at, label in enumerate(labels)}
    listed = {label: at for at, label in enumerate(labels)}

    def find(word: str, line: int) -> int:
        if not header.embedded and (word.isdecimal() or not index):
            return tokens.position(word, n, line)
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

    relations = [tokens.TieList()]
    for line, row in rows:
        if row in (["!"], ["|"]):
            relations.append(tokens.TieList())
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
