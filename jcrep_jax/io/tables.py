"""What a file is loaded into: a `Grid` of text or a DataFrame. Either gives `Columns`."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import cell_text, codes_by_address, label_of, text_labels, tie_values
from jcrep_jax.io.column_names import fits, maker, tool_of
from jcrep_jax.io.layout import Layout, flag
from jcrep_jax.io.log import Log, check_cells
from jcrep_jax.labels import counted, unused_name
from jcrep_jax.network.pairs import in_chunks

HEAD_ROWS = 60


@dataclass(frozen=True)
class About:
    """Kept in a frame's `attrs`.

    Attributes:
        first_row: the number from which its file counts rows.
        captions: the columns' longer names, such as a question.
        log: what is to be told if this table is the one that is read.
        is_list: whether its rows are known to be edges.
    """

    first_row: int = 0
    captions: tuple[str, ...] = ()
    log: Log | None = None
    is_list: bool = False

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        return frame.attrs.get(cls, cls())

    def on(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs[About] = self
        return frame

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies `attrs` for every column that is taken.


def records_frame(
    records: Sequence[Mapping[Any, object]], dtype: type | None = None
) -> pd.DataFrame:
    check_cells(len(records), len({key for record in records for key in record}))
    return pd.DataFrame(records, dtype=dtype)


@dataclass(frozen=True)
class CodedColumns:
    """Acts as a list of columns of text, and spells out only those that are asked for."""

    codes: NDArray
    texts: NDArray

    def __len__(self) -> int:
        return self.codes.shape[1]

    def __getitem__(self, at: int) -> NDArray:
        return self.texts[self.codes[:, at]]

    def __iter__(self) -> Iterator[NDArray]:
        return map(self.__getitem__, range(len(self)))


def present(numbers: NDArray, count: int, lowest: int = 0) -> NDArray:
    """Which of the `count` whole numbers from `lowest` up occur."""
    found = np.zeros(count, dtype=bool)
    for block in in_chunks(len(numbers)):
        found[np.subtract(numbers[block], lowest, dtype=np.int64)] = True
    return found


def ranks(numbers: NDArray, among: NDArray, lowest: int = 0) -> NDArray:
    """Each number's position among those that `present` found."""
    rank, found = np.cumsum(among, dtype=np.int32) - 1, np.empty(len(numbers), dtype=np.int32)
    for block in in_chunks(len(numbers)):
        found[block] = rank.take(np.subtract(numbers[block], lowest, dtype=np.int64))
    return found


def first_come(codes: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Codes below `count` renumbered in the order of their first rows, and those rows."""
    first = np.full(count, len(codes), dtype=np.int32)
    first[codes[::-1]] = np.arange(len(codes), dtype=np.int32)[::-1]
    rows = np.sort(first[first < len(codes)])
    first[codes[rows]] = np.arange(len(rows))
    return first[codes], rows


@dataclass(frozen=True)
class Grid:
    """Rows of text without the blank ones. `lines` gives each row's place in the file.

    `codes` gives each cell's position in `texts`, which are distinct and sorted by `text_order`.
    `lone_lines` are the lines of a text that hold one cell and no separator.
    """

    codes: NDArray
    texts: NDArray
    lines: NDArray
    unit: str = "line"
    separator: str | None = None
    comments: list[str] = field(default_factory=list)
    quoted: bool = False
    lone_lines: frozenset[int] = frozenset()

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int], **rest: Any) -> "Grid":
        width = max(map(len, rows), default=0)
        check_cells(len(rows), width)
        cells = np.full((len(rows), max(width, 1)), "", dtype=object)
        for position, row in enumerate(rows):
            cells[position, : len(row)] = row
        return cls(
            *coded_texts(cells), np.array(lines, dtype=np.int64), **rest
        ).without_blank_rows()

    @cached_property
    def cells(self) -> NDArray:
        """Slow for millions of rows, where `codes` or a few `rows` serve better."""
        return self.texts[self.codes]

    def code_of(self, text: str) -> int:
        """-1 for a text that no cell has."""
        at = bisect_left(self.texts, text_order(text), key=text_order)
        return at if at < len(self.texts) and self.texts[at] == text else -1

    @property
    def height(self) -> int:
        return self.codes.shape[0]

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def is_cut_short(self, row: int) -> bool:
        return int(self.lines[row]) in self.lone_lines

    def row(self, position: int) -> list[str]:
        return [cell.strip() for cell in self.texts[self.codes[position]]]

    def rows(self, which: slice | NDArray) -> "Grid":
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def without_blank_rows(self) -> "Grid":
        suspects = np.flatnonzero(self.codes[:, min(1, self.width - 1)] == self.code_of(""))
        blank = [row for row in suspects.tolist() if not any(self.row(row))]
        if blank == list(range(len(blank))):
            return self.rows(slice(len(blank), None))
        return self.rows(np.delete(np.arange(self.height), blank))

    def below(self, skipped: int) -> tuple["Grid", list[str]]:
        """Without so many lines and the empty margins, and the row that was just above."""
        if (
            start := int(np.searchsorted(self.lines, np.int32(min(skipped, 2**31 - 1)), "right"))
            if skipped
            else 0
        ) == self.height:
            raise InputError("There are no rows of data, so there are no edges.")
        columns = enumerate(self.codes[start:].T)
        used = [at for at, codes in columns if any(self.texts[code].strip() for code in codes)]
        grid = replace(self, codes=self.codes[:, used[0] : used[-1] + 1])
        return grid.rows(slice(start, None)), grid.row(start - 1) if start else []


def text_order(text: str) -> tuple[int, str]:
    """One order for every parser, so that no message depends on which one ran."""
    return len(text.encode(errors="surrogatepass")), text


def coded_texts(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The `codes` and `texts` of a Grid, for an array of str."""
    flat = cells.ravel().tolist()
    code_of = {text: at for at, text in enumerate(sorted(set(flat), key=text_order))}
    codes = np.fromiter(map(code_of.__getitem__, flat), np.int32, len(flat))
    return codes.reshape(cells.shape), np.array(list(code_of), dtype=object)


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last one that holds something."""
    return next((at + 1 for at in reversed(range(len(row))) if row[at]), 0)


@dataclass(frozen=True)
class Columns:
    """A table by columns. Without a header, the names are the positions."""

    names: list[Hashable]
    values: list[NDArray] | CodedColumns
    place: Callable[[int], str]
    named: bool = True
    holds_text: bool = True
    separator: str | None = None
    as_text: bool = False
    is_cut_short: Callable[[int], bool] = lambda row: False
    """Whether a row of a text has no separator at all, as opposed to an empty cell."""
    levels: dict[int, list[str]] = field(default_factory=dict)
    """By position, of the columns that declare the order of their values."""
    captions: Sequence[str] = ()
    """Longer names, from a further header row or a variable's label."""
    index_at: int | None = None
    """The last column, if it is a frame's index, which can only name a matrix's rows."""

    @property
    def height(self) -> int:
        return len(self.values.codes if isinstance(self.values, CodedColumns) else self.values[0])

    def rows(self, which: NDArray) -> "Columns":
        values = (
            replace(self.values, codes=self.values.codes[which])
            if isinstance(self.values, CodedColumns)
            else [column[which] for column in self.values]
        )
        return replace(
            self,
            values=values,
            place=lambda row: self.place(int(which[row])),
            is_cut_short=lambda row: self.is_cut_short(int(which[row])),
        )

    def cells(self, position: int, rows: slice | NDArray) -> NDArray:
        """Part of a column, at no cost for the rest."""
        if isinstance(self.values, CodedColumns):
            return self.values.texts[self.values.codes[rows, position]]
        return self.values[position][rows]

    def block(self, positions: Iterable[int]) -> NDArray:
        """Rows × those columns."""
        if isinstance(self.values, CodedColumns):
            return self.values.texts[self.values.codes[:, list(positions)]]
        columns = [self.values[at] for at in positions] or [np.zeros((self.height, 0))]
        is_numeric = all(x.dtype.kind in "biuf" for x in columns)
        return np.column_stack(columns if is_numeric else [x.astype(object) for x in columns])

    def first(self, width: int) -> "Columns":
        values = (
            replace(self.values, codes=self.values.codes[:, :width])
            if isinstance(self.values, CodedColumns)
            else self.values[:width]
        )
        return replace(self, names=self.names[:width], values=values, index_at=None)

    def distinct(self, position: int) -> tuple[NDArray, NDArray]:
        """For a column of objects: a code for each row, and the first row that has each code."""
        if isinstance(self.values, CodedColumns):
            return first_come(self.values.codes[:, position], len(self.values.texts))
        return codes_by_address(self.values[position])

    def plain_ends(
        self, source: int, target: int
    ) -> tuple[list[Hashable], NDArray, NDArray] | None:
        """The nodes and both ends' positions among them, where every cell is a label as it stands.

        This spares hashing the labels, which takes longer than parsing them.
        """
        if isinstance(self.values, CodedColumns):
            ends, texts = [self.values.codes[:, at] for at in (source, target)], self.values.texts
            lowest, found = 0, [present(codes, len(texts)) for codes in ends]
            for cells in (texts[own].tolist() for own in found):
                if cells[0] == "" or text_labels(cells, Log()) != cells:
                    return None
            labels = texts[used := found[0] | found[1]].tolist()
        else:
            ends = [self.values[source], self.values[target]]
            if not all(x.dtype.kind in "iu" for x in ends):
                return None
            lowest, highest = min(int(x.min()) for x in ends), max(int(x.max()) for x in ends)
            if highest - lowest > 8 * self.height or highest >= 2**63 - 1:
                return None
            used = np.logical_or(*(present(x, highest - lowest + 1, lowest) for x in ends))
            labels = (np.flatnonzero(used) + lowest).tolist()
            labels = list(map(str, labels)) if self.as_text else labels
        return labels, ranks(ends[0], used, lowest), ranks(ends[1], used, lowest)

    def labels(self, position: int, log: Log) -> tuple[NDArray, list[Hashable]]:
        """Codes into a list of labels, which may repeat. A missing label is empty text."""
        if self.holds_text:
            codes, rows = self.distinct(position)
            return codes, list(text_labels(self.cells(position, rows).tolist(), log))
        try:
            codes, distinct = pd.factorize(self.values[position])
        except TypeError as error:
            raise InputError(f"Column {self.names[position]!r} holds no labels: {error}.") from None
        labels = [label.item() if isinstance(label, np.generic) else label for label in distinct]
        if all(isinstance(label, float) and label.is_integer() for label in labels):
            labels = list(map(int, labels))
        if self.as_text:
            labels = text_labels(list(map(cell_text, labels)), log)
        return codes, [*labels, ""] if (codes < 0).any() else labels

    def numbers(self, position: int, layout: Layout, log: Log) -> NDArray:
        def fault(row: int, cell: str) -> str:
            return (
                f"The weight {cell!r} on {self.place(row)}, in column {self.names[position]!r}, "
                f"is not a number. Say what it means with {flag('codes')}, name another column "
                f"with {flag('weight')} or the decimal mark with {flag('decimal')}, or ignore "
                "weights with weight=False (--weight false)."
            )

        semicolons = self.separator == ";"
        if not self.holds_text:
            return tie_values(self.values[position], fault, layout, log, semicolons)
        codes, rows = self.distinct(position)
        cells = self.cells(position, rows)
        values = tie_values(cells, lambda at, x: fault(int(rows[at]), x), layout, log, semicolons)
        return values[codes]


def _cells_of(column: pd.Series) -> NDArray:
    """Integers with gaps must not pass through floats, which would round long ids."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = np.append(column.cat.categories.to_numpy(object), np.array([None]))
        return levels[column.cat.codes.to_numpy()]
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    return column.to_numpy(None if is_plain else object)


Table: TypeAlias = Grid | pd.DataFrame


def columns_of(table: Table, layout: Layout, log: Log, as_text: bool = False) -> Columns:
    """The table below its header. `as_text` is for a file's frame, whose labels are all text."""
    if isinstance(table, pd.DataFrame):
        return _of_frame(table, layout, as_text)
    grid, above = table.below(layout.skip_rows or 0)
    names: list[Hashable] = list(range(grid.width))
    captions: list[str] = []
    if layout.header:
        count = min(layout.header_rows or 1, grid.height)
        captions = grid.row(1) if count > 1 else []
        names = list(map(label_of, _names(grid.row(0), above, captions)))
        names = ["", *names[:-1]] if layout.row_names else names
        grid = _body(grid, count, log)
    return Columns(
        names,
        CodedColumns(grid.codes, grid.texts),
        grid.place,
        bool(layout.header),
        separator=grid.separator,
        is_cut_short=grid.is_cut_short,
        captions=captions,
    )


def _names(names: list[str], above: list[str], below: list[str]) -> list[str]:
    """A name that recurs takes the heading above it, and one that spans columns its parts below."""
    counts, heading, question, found = Counter(names), "", "", []
    for at, name in enumerate(names):
        heading, question = (above and above[at]) or heading, name or question
        if below and below[at] and "" in names[at : at + 2]:
            name = f"{question} [{below[at]}]"
        elif "ResponseSet" in below and fits(r"V\d+", name):
            name = below[at]  # Qualtrics' older exports number its own columns.
        elif name and heading and counts[name] > 1:
            name = f"{heading}: {name}"
        found.append(name)
    return found


def _body(grid: Grid, count: int, log: Log) -> Grid:
    """Files that were joined repeat their header."""
    first, body = grid.row(0), grid.rows(slice(count, None))
    suspects = np.flatnonzero(body.codes[:, 0] == grid.codes[0, 0]).tolist() if first[0] else []
    repeats = [row for row in suspects if body.row(row) == first]
    if not 0 < len(repeats) < body.height or grid.codes[0, 0] in body.codes[:, 1:2]:
        return body
    log.note(f"Skipped {counted(len(repeats), 'repeat')} of the header.")
    return body.rows(np.delete(np.arange(body.height), repeats))


def _of_frame(frame: pd.DataFrame, layout: Layout, as_text: bool) -> Columns:
    """Its index comes last, so that positions still count the frame's own columns."""
    layout.refuse(["header", "header_rows", "skip_rows", "row_names"], "a table with typed columns")
    if frame.empty:
        raise InputError("The table is empty, so it has no edges.")
    frame = _flattened(frame, layout)
    names, index, about = list(frame.columns), frame.index.to_flat_index(), About.of(frame)
    values, index_at = [_cells_of(column) for _, column in frame.items()], None
    is_numbered = index.name is None and pd.api.types.is_integer_dtype(index.dtype)
    # In a file, whole numbers that do not just count the rows were put there.
    is_numbered &= not about.first_row or index.equals(pd.RangeIndex(len(index)))
    asks = any(map(column_names.is_receiver, names)) and not any(map(column_names.is_sender, names))
    name = unused_name(cell_text(index.name) or "index", names)
    holds_respondents = layout.source == name or (
        asks and not is_numbered and not column_names.end_columns(names)
    )
    is_named = names != list(range(len(names)))
    if holds_respondents or len(frame) <= 20 * len(names):
        index_at = None if holds_respondents and layout.form != "matrix" else len(names)
        names, values = [*names, name], [*values, _cells_of(index.to_series())]
    return Columns(
        names,
        values,
        lambda row: f"row {row} (from 0)",
        is_named,
        holds_text=False,
        as_text=as_text,
        levels={
            at: list(map(cell_text, kind.categories))
            for at, kind in enumerate(frame.dtypes)
            if getattr(kind, "ordered", False)
        },
        captions=[*about.captions, ""][: len(names)] if about.captions else [],
        index_at=index_at,
    )


def _flattened(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """As groupby and pivot_table leave it: with names of several levels, and nodes in its index."""
    about, columns, index = About.of(frame), frame.columns, frame.index
    if columns.nlevels > 1:
        if set(columns) == set(index):  # A matrix whose labels are tuples.
            return frame
        levels = [
            x for at in range(columns.nlevels) if (x := columns.get_level_values(at)).nunique() > 1
        ]
        names = levels[0] if len(levels) == 1 else [" ".join(map(str, x)).strip() for x in columns]
        frame = frame.set_axis(names, axis=1)
    # Positions in the options count the frame's own columns.
    is_counted = any(isinstance(x, int) and x is not False for x in (layout.source, layout.target))
    is_data = index.nlevels > 1 or index.name is not None
    if is_data and not is_counted and frame.columns.intersection(index.names).empty:
        frame = frame.reset_index(allow_duplicates=True)
    added = ("",) * (frame.shape[1] - len(columns))
    captions = about.captions and (*added, *about.captions)
    return replace(about, captions=captions).on(frame) if added or columns.nlevels > 1 else frame


def without_left_out_rows(columns: Columns, log: Log) -> Columns:
    """Such as a trial of the form, or spam."""
    left_out = left_out_rows(columns.names, columns.values.__getitem__, columns.place, log)
    return columns if left_out is None else columns.rows(np.flatnonzero(~left_out))


def left_out_rows(
    names: Sequence[Hashable],
    cells: Callable[[int], NDArray],
    place: Callable[[int], str],
    log: Log,
) -> NDArray | None:
    marked = [
        _fitting(mark, cells(found[0]))  # A question of the same name comes after the tool's own.
        for name, mark in tool_of(names).left_out
        if (found := [at for at, own in enumerate(names) if fits(name, own)])
    ]
    if not (left_out := np.any(marked, axis=0)).any():
        return None
    said = f"{maker(names)} does not count, such as a test or spam"
    if left_out.all():
        raise InputError(f"Every row is one that {said}. To read them, delete its columns.")
    count, first = counted(int(left_out.sum()), "row"), place(int(left_out.argmax()))
    log.note(f"Skipped {count} that {said}, first on {first}.")
    return left_out


def unfinished_rows(columns: Mapping[Hashable, NDArray], is_quiet: NDArray) -> NDArray:
    """Of the rows that name nobody, those whose form was left unfinished."""
    found = np.zeros(len(is_quiet), bool)
    name, mark = tool_of(list(columns)).unfinished or ("", "")
    for left in (_fitting(mark, cells) for own, cells in columns.items() if fits(name, own)):
        # If most of those who did answer left a form too, it is some other form.
        if 2 * (left & ~is_quiet).sum() <= (~is_quiet).sum():
            found |= left & is_quiet
    return found


def _fitting(pattern: str, cells: NDArray) -> NDArray:
    return np.array([fits(pattern, cell_text(cell)) for cell in cells], bool)
