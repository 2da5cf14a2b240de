"""Delimited text to a Grid: comments, the separator, and the parsing."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.label_cells import SPREADSHEET_ERROR
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number
from jcrep_jax.io.common.options import Options, flag
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS, Grid
from jcrep_jax.io.tables.large_delimited import parse_large
from jcrep_jax.labels import counted

# The csv module knows each row's line; pyarrow and pandas are faster, and take over from this size.
LARGE_TEXT = 2**20
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKED_LINE = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_PLAIN_COMMENT = re.compile(r"[ \t]*[#%]([\s#%!=*-]|$)")
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"')
_LIST_AFTER_COLON = re.compile(r"[^:,;\t{]+:(?: [^:]*)?")
_DICTIONARY = re.compile(r"(?<=[ \t,;])\{(?:'.*)?\}[ \t]*$", re.MULTILINE)


def read_grid(text: str, options: Options, log: Log) -> Grid:
    separator = options.separator
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    sample = _sample(text)
    lower = sample[len(sample) // 2 :]
    if lower and all(map(_DICTIONARY.search, [sample[0], *lower])):
        # A networkx edge list: each dictionary becomes one quoted cell.
        before = _DICTIONARY.sub("", lower[0]).rstrip(" ")[-1:]
        separator = separator or (before if before in _SEPARATORS else " ")
        text = _DICTIONARY.sub(lambda found: '"' + found[0].replace('"', '""') + '"', text)
        sample = _sample(text)
    separator = separator or _find_separator(sample)
    log.detail(f"Cells are separated by {_SEPARATORS.get(separator, repr(separator))}.")
    sample_rows = [split_line(line, separator) for line in sample]
    text, comments = _blank_comments(text, separator, sample_rows, log)
    about: dict[str, Any] = {"separator": separator, "comments": comments, "quoted": '"' in text}
    large = len(text) > LARGE_TEXT and sample_rows
    if large and (coded := parse_large(text, separator, sample_rows)):
        grid = Grid(*coded, np.arange(1, len(coded[0]) + 1, dtype=np.int32), **about)
        return replace(grid, lone_lines=_lone_lines(text, separator, grid)).without_blank_rows()
    rows, lines = [], []
    for line, row in _parse(text, separator):
        rows.append(row)
        lines.append(line)
    lone = frozenset(
        line for line, row in zip(lines, rows, strict=True) if len(row) == 1 and row[0]
    )
    return Grid.from_rows(rows, lines, lone_lines=lone, **about)


def _lone_lines(text: str, separator: str, grid: Grid) -> frozenset[int]:
    if grid.width < 2 or (blank := grid.code_of("")) < 0:
        return frozenset()
    suspects = np.flatnonzero((grid.codes[:, 1] == blank) & (grid.codes[:, 0] != blank)).tolist()
    lines = text.split("\n") if suspects else []
    return frozenset(row + 1 for row in suspects if len(split_line(lines[row], separator)) == 1)


def _sample(text: str) -> list[str]:
    lines: list[str] = []
    unmarked = 0
    for found in re.finditer(r"[^\r\n]+", text):
        if found[0].strip(" \t,;") and not _PLAIN_COMMENT.match(found[0]):
            lines.append(found[0])
            unmarked += found[0][0] not in "#%"
        if unmarked >= HEAD_ROWS or len(lines) > 20 * HEAD_ROWS:
            break
    return [line for line in lines if line[0] not in "#%"] or lines


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_separator(lines: list[str]) -> str:
    lines = [_QUOTED.sub(lambda found: re.sub(r"[\s,;|]", "_", found[0]), line) for line in lines]
    if len(lines) > 2 and all(map(_LIST_AFTER_COLON.fullmatch, lines)):
        return ":"
    splits = {mark: [split_line(line, mark) for line in lines] for mark in _SEPARATORS}
    # The lower half of the sample is the least likely to be a title.
    body = {mark: rows[len(rows) // 2 :] for mark, rows in splits.items()}
    shares = {mark: sum(len(row) > 1 for row in rows) for mark, rows in body.items()}
    marks = [mark for mark in "\t;,|" if shares[mark] >= max(len(body[mark]) / 2, 1)]
    for at, mark in itertools.product(range(min(len(lines), 10)), "\t;,|"):
        named = len(splits[mark][at]) > 1 and column_names.end_columns(splits[mark][at])
        if named and (mark != "\t" or not _spaces_fit_better(mark, splits)):
            return mark
    if not marks:
        return " " if shares[" "] else ","
    best = max(marks, key=lambda mark: (shares[mark], sum(len(row) > 1 for row in splits[mark])))
    return " " if _spaces_fit_better(best, splits) else best


def _spaces_fit_better(mark: str, splits: dict[str, list[list[str]]]) -> bool:
    rows, words = splits[mark], splits[" "]
    # Lines above the first with the mark are a title, unless they start with a node.
    start = next(at for at, row in enumerate(rows) if len(row) > 1)
    is_header = start and column_names.end_columns(words[start - 1])
    if not is_header and {word for row in words[start:] for word in row[:2]}.isdisjoint(
        words[0][:1]
    ):
        rows, words = rows[start:], words[start:]
    widths = {len(row) for row in words}
    if len(widths) > 1 or min(widths) < 2:
        return False
    if mark == "\t":
        # Columns lined up with runs of tabs, or tabs and spaces mixed.
        uneven = len({len(row) for row in rows}) > 1
        one_word_cells = all(" " not in cell.strip() for row in rows for cell in row)
        numeric = all(is_number(word) for row in words[1:] for word in row)
        joined = any(len(row) < min(widths) for row in rows)
        return (numeric and joined) or (uneven and (one_word_cells or min(map(len, rows)) == 1))
    # In `a b 1,5` the comma is a decimal comma.
    with_mark = [(at, word) for row in words for at, word in enumerate(row) if mark in word]
    return mark == "," and all(at > 1 and is_number(word) for at, word in with_mark)


def _blank_comments(
    text: str, separator: str, sample: list[list[str]], log: Log
) -> tuple[str, list[str]]:
    """Empties comment lines, which keeps the line numbers. Returns the comments at the top too."""
    if "#" not in text and "%" not in text:
        return text, []
    width = len(sample[-1]) if sample else 0
    numbered = all(is_number(row[0]) for row in sample[1:] if row) and len(sample) > 1
    pieces, top, kept = [], [], []
    copied = scanned = quotes = 0
    at_top = True
    for found in _marked_lines(text):
        line, start = found[0], found.start()
        at_top = at_top and not text[scanned:start].strip()
        quotes += text.count('"', scanned, start)
        scanned = start
        cells = split_line(line, separator)
        if quotes % 2 or (at_top and cells[0] in "#%" and _heads_columns(cells, separator, width)):
            continue
        if SPREADSHEET_ERROR.fullmatch(cells[0]):
            continue
        like_data = len(cells) == width or line.count('"') % 2
        if like_data and not _PLAIN_COMMENT.match(line) and not numbered:
            kept += [] if column_names.end_columns(cells) else [cells[0]]
            continue
        pieces.append(text[copied:start])
        copied = scanned = found.end()
        top += [line.strip()] if at_top else []
    if pieces:
        log.detail(f"Skipped {counted(len(pieces), 'comment line')}.")
    if kept:
        log.warn(
            f"Lines that start like {kept[0]!r} were read as data. A comment needs a space after "
            "its # or %, and a name in double quotes is never one."
        )
    text = "".join([*pieces, text[copied:]])
    if separator == " " and " # " in text and '"' not in text:
        text, count = re.subn(r" # .*", "", text)
        log.detail(f"Skipped {counted(count, 'comment')} at the ends of lines.")
    return text, top


def _heads_columns(cells: list[str], separator: str, width: int) -> bool:
    """Whether a lone # is the name of a column of row numbers."""
    return separator != " " and len(cells) == width > 2 and all(cells[1:])


def _marked_lines(text: str) -> Iterator[re.Match[str]]:
    # Searching only as far as the last mark spares a large file with comments at its top.
    end = text.find("\n", max(text.rfind("#"), text.rfind("%")))
    return _MARKED_LINE.finditer(text, 0, len(text) if end < 0 else end)


def _parse(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # The last row is a sentinel, which only a quote left open can swallow.
    lines: Iterator[str] = io.StringIO(text + "\n.", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, held = 1, (1, [""])
    try:
        for row in reader:
            yield held
            held, line = (line, row), reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"The cell that starts on line {line} has no end ({error}). Close its quote, or name "
            f"the {flag('separator')}."
        ) from error
    if held[1] != ["."]:
        raise InputError(f"The quote that opens on line {held[0]} is never closed.")
