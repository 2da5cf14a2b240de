"""Delimited text as a Grid of cells."""

import ast
import io
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import SPREADSHEET_ERROR, cell_text, is_number
from jcrep_jax.io.layout import flag
from jcrep_jax.io.log import Log, check_cells
from jcrep_jax.io.tables import HEAD_ROWS, Grid, coded_texts
from jcrep_jax.labels import counted
from jcrep_jax.network.pairs import in_chunks

# Text to cells, by pandas' parser. Millions of short cells get no str of their own.

_PIECE = 2**21  # characters. Pieces stay in the cache, and are parsed on every core.
_WIDTHS = (8, 16, 24, 40)  # bytes to a cell
WORD = np.dtype("<u8")
"""Eight bytes of a cell's UTF-8, padded with zeros."""
_MIXER = 0x9E3779B97F4A7C15


def parsed_cells(
    text: str, separator: str, sample: list[list[str]]
) -> tuple[NDArray, NDArray, NDArray]:
    """The `codes`, `texts` and `lines` of a Grid. `sample` has the first rows."""
    pieces, width = list(_pieces(text)), max([2, *map(len, sample)])
    check_cells(height := pieces[-1].lines.stop - 1, width)
    longest = max((len(cell.encode()) for row in sample for cell in row), default=0)
    kinds = [f"S{size}" for size in _WIDTHS if size > longest and len(pieces) > 1]
    for kind in (*kinds, "O"):
        parts = _on_all_cores(partial(_cells, text, separator, width, height, kind), pieces)
        if kind == "O" or not any(
            x.view(np.uint8)[:, x.itemsize - 1 :: x.itemsize].any() for x in parts
        ):
            break
    shape = max(map(len, parts)), sum(x.shape[1] for x in parts)
    cells, done = np.full(shape, "", object) if kind == "O" else np.zeros(shape, kind), 0
    while parts:
        part = parts.pop(0)
        cells[: len(part), done : done + part.shape[1]] = part
        done += part.shape[1]
    if kind == "O":
        codes, texts = coded_texts(cells)
    else:
        words = cells.view(WORD).reshape(cells.size, -1).T
        codes, texts = coded_words(
            np.ascontiguousarray(words[: 1 + sum(x.any() for x in words[1:])])
        )
    codes, lines = codes.reshape(shape).T, np.arange(1, shape[1] + 1, dtype=np.int32)
    if shape[1] < height:  # Some quoted cells hold line ends.
        extra = np.array([x.count("\n") for x in texts], np.int32)[codes].sum(axis=1)
        lines += np.cumsum(extra) - extra
    return codes, texts, lines


def _on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(work, items))


class _Piece(NamedTuple):
    characters: slice
    lines: range


def _pieces(text: str) -> Iterator[_Piece]:
    """Each ends with a line, outside quotes."""
    start, line = 0, 1
    while start < len(text) or line == 1:
        stop, quotes = start, 0
        while stop < len(text) and (stop == start or quotes % 2):
            before = stop
            stop = text.find("\n", stop + (_PIECE if stop == start else 0)) + 1 or len(text)
            quotes += text.count('"', before, stop) if text.find('"', before, stop) >= 0 else 0
        count = text.count("\n", start, stop) + (not text.endswith("\n", start, stop))
        yield _Piece(slice(start, stop), range(line, line + count))
        start, line = stop, line + count


def _cells(text: str, separator: str, width: int, height: int, kind: str, piece: _Piece) -> NDArray:
    """Columns × rows."""
    mark = separator if separator.isascii() else "\x1f"
    data = text[piece.characters].replace(separator, mark).encode(errors="replace")
    while True:
        try:
            # A full row on top keeps pandas from taking a longer first row for an index.
            frame = pd.read_csv(
                io.BytesIO(mark.join("x" * width).encode() + b"\n" + data),
                sep=r"\s+" if mark == " " else mark,
                header=None,
                dtype=object if kind == "O" else kind,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,  # In chunks, it lets a row that is too long pass.
            )
            return np.array([np.asarray(cells, kind)[1:] for _, cells in frame.items()])
        except pd.errors.ParserError as error:
            if longer := re.search(r"saw (\d+)", str(error)):
                check_cells(height, width := max(int(longer[1]), width + width // 2))
                continue
            row = re.search(r"at row (\d+)", str(error))
            line = piece.lines.start + (int(row[1]) - 1 if row else 0)
            raise InputError(
                f"The quote that opens on line {line} is never closed. Close it, or name the "
                f"{flag('separator')}."
            ) from error


def coded_words(words: NDArray) -> tuple[NDArray, NDArray]:
    """A code for each column of `words`, and the distinct texts in the order of `text_order`."""
    slots, tables = _slots(words)
    used = np.zeros(tables.shape[1], dtype=bool)
    for block in in_chunks(len(slots)):
        used[slots[block]] = True
    places = np.flatnonzero(used)
    distinct = np.ascontiguousarray(tables[:, places].T)
    lengths = np.count_nonzero(distinct.view(np.uint8), axis=1)
    order = np.lexsort((*distinct.byteswap().T[::-1], lengths))
    code_of_slot = np.zeros(len(used), dtype=np.int32)
    code_of_slot[places[order]] = np.arange(len(order))
    _on_all_cores(
        lambda at: np.copyto(slots[at], code_of_slot.take(slots[at])), in_chunks(len(slots))
    )
    return slots, _texts(distinct[order].view(np.uint8), lengths[order])


def _slots(words: NDArray) -> tuple[NDArray, NDArray]:
    """Each cell's slot in a hash table, and the table.

    pandas and Arrow probe for one cell after another, and wait for memory each time once their
    table outgrows the cache. Here all cells are written, the last one keeps the slot, and those
    that lost theirs try again in a further table.
    """
    slots = np.empty(words.shape[1], dtype=np.int32)
    tables: list[NDArray] = []
    waiting, size = None, len(slots) // 12
    for attempt in itertools.count(1):
        bits, count = max(size.bit_length(), 4), words.shape[1]
        table = np.zeros((len(words), 2**bits), dtype=WORD)
        own = slots if waiting is None else np.empty(count, dtype=np.int32)
        for block in in_chunks(count):
            own[block] = at = _hashes(words[:, block], attempt, bits)
            for kept, word in zip(table, words[:, block], strict=True):
                kept[at] = word
        lost = np.concatenate(_on_all_cores(partial(_lost, table, own, words), in_chunks(count)))
        if waiting is not None:
            slots[waiting] = own + sum(earlier.shape[1] for earlier in tables)
        tables.append(table)
        if not len(lost):
            break
        waiting, words = lost if waiting is None else waiting[lost], words[:, lost]
        size = len(lost) if 2 * len(lost) > count else len(lost) // 4
    return slots, np.concatenate(tables, axis=1)


def _lost(table: NDArray, slots: NDArray, words: NDArray, block: slice) -> NDArray:
    return block.start + np.flatnonzero((table.take(slots[block], 1) != words[:, block]).any(0))


def _hashes(words: NDArray, attempt: int, bits: int) -> NDArray:
    mixer = np.uint64(pow(_MIXER, attempt, 2**64))
    hashes = np.zeros(words.shape[1], dtype=np.uint64)
    for word in words:
        hashes += word
        hashes *= mixer
        hashes ^= hashes >> np.uint64(32)
    hashes *= mixer
    return (hashes >> np.uint64(64 - bits)).view(np.int64)


def _texts(padded: NDArray, lengths: NDArray) -> NDArray:
    """One decoding of all the cells, with a NUL after each, is far quicker than one of each."""
    ended = np.pad(padded, ((0, 0), (0, 1)))
    joined = ended[np.arange(ended.shape[1]) <= lengths[:, None]].tobytes().decode()
    return np.array(joined.split("\0")[:-1], dtype=object)


# Delimited text as a Grid: its separator and its comments.

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKED_LINE = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_PLAIN_COMMENT = re.compile(r"[ \t]*[#%]([\s#%!=*-]|$)")
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"')
_LIST_AFTER_COLON = re.compile(r"[^:,;\t{]+:(?: [^:]*)?")
_DICTIONARY = re.compile(r"(?<=[ \t,;])\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
_ONLY_WEIGHT = re.compile(r"\{'weight': (?:np\.\w+\()?([-+.\w]+)\)?\}")


def read_grid(text: str, separator: str | None, log: Log, *, of_names: bool = False) -> Grid:
    """With `of_names`, a text may be a single column of names that hold spaces."""
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    sample = _sample(text)
    lower = sample[len(sample) // 2 :]
    if has_dictionaries := bool(lower) and all(map(_DICTIONARY.search, [sample[0], *lower])):
        before = _DICTIONARY.sub("", lower[0]).rstrip(" ")[-1:]
        separator = separator or (before if before in _SEPARATORS else " ")
        text = _DICTIONARY.sub(lambda found: '"' + found[0].replace('"', '""') + '"', text)
        sample = _sample(text)
    if separator is None:
        separator = _find_separator(sample)
        separator = "\t" if of_names and separator == " " and _is_name_list(sample) else separator
    log.detail(f"Cells are separated by {_SEPARATORS.get(separator, repr(separator))}.")
    rows = [_split_line(line, separator) for line in sample]
    text, comments = _blank_comments(text, separator, rows, log)
    text = _with_commented_header(text, comments, separator, rows, log)
    grid = Grid(
        *parsed_cells(text, separator, rows),
        separator=separator,
        comments=comments,
        quoted='"' in text,
    )
    grid = replace(grid, lone_lines=_lone_lines(text, grid)).without_blank_rows()
    return _with_dictionaries(grid) if has_dictionaries and grid.width > 2 else grid


def _lone_lines(text: str, grid: Grid) -> frozenset[int]:
    if grid.width < 2 or (blank := grid.code_of("")) < 0:
        return frozenset()
    suspects = grid.lines[(grid.codes[:, 1] == blank) & (grid.codes[:, 0] != blank)].tolist()
    lines = re.split(r"\r\n?|\n", text) if suspects else []
    return frozenset(
        x for x in suspects if len(_split_line("".join(lines[x - 1 : x]), str(grid.separator))) == 1
    )


def _is_name_list(lines: list[str]) -> bool:
    rows = [line.split() for line in lines]
    if '"' in "".join(lines) or any(map(is_number, rows[-1])):
        return False
    return len(set(map(len, rows))) > 1 or column_names.label_column(rows[0]) is None


def _sample(text: str) -> list[str]:
    lines: list[str] = []
    unmarked = 0
    head = text[: text.find("\n", 2**22) + 1 or None]
    head = _QUOTED.sub(lambda found: found[0].replace("\n", " "), head) if '"' in head else head
    for found in re.finditer(r"[^\r\n]+", head):
        if found[0].strip(" \t,;") and not _PLAIN_COMMENT.match(found[0]):
            lines.append(found[0])
            unmarked += found[0][0] not in "#%"
        if unmarked >= HEAD_ROWS or len(lines) > 20 * HEAD_ROWS:
            break
    return [line for line in lines if line[0] not in "#%"] or lines


def _split_line(line: str, separator: str) -> list[str]:
    """Roughly, to judge a separator by. `parsed_cells` does the parsing."""
    line = _QUOTED.sub(
        lambda found: re.sub(rf"[\s,;|{re.escape(separator)}]", "_", found[0][1:-1]), line
    )
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def _find_separator(lines: list[str]) -> str:
    if len(lines) > 2 and all(_LIST_AFTER_COLON.fullmatch(_QUOTED.sub("_", x)) for x in lines):
        return ":"
    splits = {mark: [_split_line(line, mark) for line in lines] for mark in _SEPARATORS}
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
        cells = _split_line(line, separator)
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
        if at_top:
            top.append(line.strip())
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


def _with_commented_header(
    text: str, comments: list[str], separator: str, rows: list[list[str]], log: Log
) -> str:
    """SNAP names the columns in its last comment. They take the line above the data."""
    if not comments or not rows or column_names.end_columns(rows[0]):
        return text
    for mark in (separator, " ", ","):
        names = _split_line(comments[-1].lstrip("#% "), mark)
        if len(names) == len(rows[-1]) and column_names.end_columns(names):
            log.detail("The last comment above the data names the columns.")
            return separator.join(names) + text[text.index("\n") :]
    return text


def _with_dictionaries(grid: Grid) -> Grid:
    """networkx writes each edge's attributes as a Python dictionary. They become columns."""
    if grid.width > 3:
        where = grid.place(int((grid.cells[:, -1] != "").argmax()))
        raise InputError(
            f"There are more than two names on {where}. Write the file with a delimiter that no "
            "name holds, such as a tab."
        )
    records = [_dictionary(cell.strip(), grid, row) for row, cell in enumerate(grid.cells[:, 2])]
    # To networkx, an edge without a weight weighs 1.
    keys = dict.fromkeys(key for record in records for key in record)
    defaults = {key: "1" if column_names.weight_columns([key]) else "" for key in keys}
    check_cells(grid.height, len(keys))
    rows = [
        [*ends, *map(cell_text, (defaults | record).values())]
        for ends, record in zip(grid.cells[:, :2].tolist(), records, strict=True)
    ]
    header = ["source", "target", *map(cell_text, keys)]
    return Grid.from_rows([header, *rows], [0, *grid.lines], separator=grid.separator)


def _dictionary(cell: str, grid: Grid, row: int) -> dict:
    if cell in ("{}", ""):
        return {}
    if simple := _ONLY_WEIGHT.fullmatch(cell):
        return {"weight": simple[1]}
    literal = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).replace("\\", "\\\\")
    try:
        if not re.search(r"\d[a-df-zA-DF-Z]", re.sub(r"'[^']*'", "", literal)):
            return dict(ast.literal_eval(re.sub(r": nan\b", ": None", literal)).items())
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"The edge attributes on {grid.place(row)} are no dictionary: {cell[:60]}")
