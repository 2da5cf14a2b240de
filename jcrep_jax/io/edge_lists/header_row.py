"""A Grid as the columns of an edge list: whether row one is a header, and what it names."""

import ast
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, limits, tools
from jcrep_jax.io.common.coded_cells import CodedColumns, present
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.label_cells import cell_text, label_of
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.common.options import Options, flag
from jcrep_jax.io.edge_lists.survey_rows import has_further_header, without_survey_rows
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS, Grid, filled_width
from jcrep_jax.io.tables.delimited import split_line
from jcrep_jax.labels import counted

_ONLY_WEIGHT = re.compile(r"\{'weight': (?:np\.\w+\()?([-+.\w]+)\)?\}")


def edge_columns(grid: Grid, options: Options, log: Log) -> Columns:
    names: list = list(range(grid.width))
    named = options.header
    if named is None:
        named, doubt = _has_header(grid, options)
        verdict = "a header" if named else "data, not a header"
        cells = ", ".join(grid.row(0)[:4])[:80] + ", …" * (filled_width(grid.row(0)) > 4)
        sentence = f"Row one ({cells}) was taken as {verdict}."
        if doubt:
            other = "header=False (--no-header)" if named else "header=True (--header)"
            log.warn(f"{sentence} If that is wrong, set {other}.")
        else:
            log.detail(sentence)
    if named:
        names, grid = _split_header(without_survey_rows(grid, log), log)
    elif options.header is None and (commented := _commented_header(grid)):
        names, named = commented, True
        log.detail("The last comment above the data names the columns.")
    elif options.header is None and _starts_with_counts(grid):
        log.warn(f"Row one may count the nodes and edges. If so, set {flag('header')} to True.")
    values = CodedColumns(grid.codes[:, : len(names)], grid.texts)
    columns = Columns(
        names, values, grid.place, named, separator=grid.separator, is_cut_short=grid.is_cut_short
    )
    if not named and grid.width > 2 and _ends_in_dictionary(grid.row(0)):
        return _with_dictionaries(columns)
    return columns


def _starts_with_counts(grid: Grid) -> bool:
    first = grid.row(0)
    counts_rows = first[0].isdigit() and first[1:2] == [str(grid.height - 1)]
    return counts_rows and grid.height > 10 and grid.code_of(first[1]) not in grid.codes[1:, :2]


def _ends_in_dictionary(row: list[str]) -> bool:
    return bool(re.fullmatch(r"\{('.*)?\}", row[filled_width(row) - 1]))


def _has_header(grid: Grid, options: Options) -> tuple[bool, bool]:
    """The verdict, and whether it is in doubt."""
    first = grid.row(0)
    wanted = (options.source, options.target, options.weight, options.layers, options.exposure)
    if _ends_in_dictionary(first):
        return False, False
    if column_names.end_columns(first) or any(
        isinstance(name, str) and not column_names.is_position(name) and name in first
        for name in wanted
    ):
        return True, False
    if any(column_names.matching(first, name) for name in options.end_names):
        return True, False
    if has_further_header(grid) or tools.maker(first):
        return True, False
    if grid.width > 2 and (not first[0] or (grid.height == 1 and not any(map(is_value, first)))):
        return True, False
    if grid.width < 2 or grid.height < 2:
        return grid.width > 1 and name_evidence.are_roles(*first[:2]), False
    body = [grid.row(at) for at in range(1, min(grid.height, HEAD_ROWS))]
    ends = [
        int(at) for at in wanted[:2] if column_names.is_position(at) and 0 <= int(at) < grid.width
    ]
    ends = ends if len(ends) == 2 else [0, 1]
    for at, name in enumerate(first):
        cells = [row[at] for row in body]
        numeric = any(map(is_number, cells)) and all(map(is_value, cells))
        if numeric and at not in ends and not is_value(name):
            return True, False
        if all(map(is_date, cells)) and name.isalpha() and not is_value(name):
            return True, False
    if first == [str(at) for at in range(grid.width)] and not _recurs(grid):
        # pandas numbers the columns that have no names.
        worded = not any(is_number(row[0]) for row in body)
        return worded, not worded and grid.height > 3
    if any(is_number(first[at]) for at in ends):
        return False, False
    return _names_are_no_nodes(grid, body, ends)


def _names_are_no_nodes(grid: Grid, body: list[list[str]], ends: list[int]) -> tuple[bool, bool]:
    """`_has_header` for a first row of words, in columns that could hold such words."""
    first = grid.row(0)
    own = {label_of(first[at]).casefold() for at in ends}
    # The top of the file usually decides, which spares a large one a pass over all its rows.
    for rows in (slice(1, 10_000), slice(1, None)):
        cells = grid.texts[present(grid.codes[rows, ends].ravel(), len(grid.texts))]
        labels = {label_of(cell).casefold() for cell in cells}
        if not own.isdisjoint(labels):
            return False, False
        if all(map(is_number, labels)):
            return True, False
    if column_names.label_column(first) == 0 or column_names.lone_end_columns(first) != (
        None,
        None,
    ):
        return True, False
    # One such word could be an animal called Buddy.
    hints = sum(name_evidence.is_sender(x) or name_evidence.is_receiver(x) for x in first)
    if hints > 1 or name_evidence.are_roles(*first[:2]):
        return True, False
    # Nodes called n1 and n2 beside n3 and n4 are no header.
    shapes = {re.sub(r"\d+", "0", label) for label in labels}
    if all(re.sub(r"\d+", "0", name) in shapes for name in own):
        return False, False
    if grid.width > 2 and name_evidence.families(list(filter(None, first))):
        return True, False
    if column_names.is_stock_header(first) or filled_width(first) < min(map(filled_width, body)):
        return True, False
    # Two names that never come up again, in a list where other names do, are likely a header.
    stands_out = any(
        all(re.search(sign, row[at]) for row in body) and not re.search(sign, first[at])
        for at in ends
        for sign in (r"\d", r"[,;| ]")
    )
    return grid.height > 4 and (len(labels) <= grid.height or stands_out), True


def _recurs(grid: Grid) -> bool:
    return any(code in grid.codes[1:, :2] for code in grid.codes[0, :2])


def _split_header(grid: Grid, log: Log) -> tuple[list[str], Grid]:
    first, body = grid.row(0), grid.rows(slice(1, None))
    width = filled_width(first)
    names = [label_of(name) for name in first[:width]]
    suspects = np.flatnonzero(body.codes[:, 0] == grid.codes[0, 0])
    repeats = [row for row in suspects.tolist() if body.row(row) == first and first[0]]
    if repeats and body.height > len(repeats) and grid.code_of(first[0]) not in body.codes[:, 1:2]:
        log.note(f"Skipped {counted(len(repeats), 'repeat')} of the header.")
        body = body.rows(np.delete(np.arange(body.height), repeats))
    if width == grid.width or not body.height:
        return names, body
    if width == grid.width - 1 and all(body.cells[:, -1] != "") and _row_numbers(body):
        sentence = "The header is one name short, so the first column is taken as R's row names."
        (log.note if grid.quoted else log.warn)(sentence)
        return ["", *names], body
    if _runs_on(body, width):
        return [*names, *(f"{names[-1]} {at}" for at in range(2, grid.width - width + 2))], body
    row = int((body.cells[:, width:] != "").any(axis=1).argmax())
    # Beside other named columns an extra cell is a remark. Right after the names it may be a split.
    if grid.unit == "row" or not any(body.cells[:, width]):
        log.note(f"Ignored cells without a header, first on {body.place(row)}.")
        return names, body
    raise InputError(
        f"There are {filled_width(body.row(row))} cells on {body.place(row)}, but the header has "
        f"{width}. Put double quotes around a name or number that holds the separator, name every "
        f"column, or set {flag('separator')}."
    )


def _runs_on(body: Grid, width: int) -> bool:
    """Whether rows go on past the header with more of the names that start other rows."""
    longer = body.cells[(body.cells[:, width:] != "").any(axis=1), width - 1 :]
    named = [cell.strip() for cell in longer.ravel() if cell.strip()]
    for at in range(width - 1):
        known = {cell.strip() for cell in body.cells[:, at]}
        if len(known) == body.height and sum(x in known for x in named) > 0.7 * len(named):
            return len(longer) > 1
    return False


def _row_numbers(grid: Grid) -> bool:
    cells = grid.cells[:, 0]
    if not all(cell.strip().isdecimal() for cell in cells[:HEAD_ROWS]):
        return False
    counting = all(cell.strip() == str(at) for at, cell in enumerate(cells[:HEAD_ROWS], 1))
    return len(set(cells)) == len(cells) and (grid.quoted or (counting and grid.separator != ","))


def _commented_header(grid: Grid) -> list[str] | None:
    if not grid.comments:
        return None
    for separator in (grid.separator or " ", " ", ","):
        names = [name.strip() for name in split_line(grid.comments[-1].lstrip("#% "), separator)]
        if len(names) == grid.width and column_names.end_columns(names):
            return names
    return None


def _with_dictionaries(columns: Columns) -> Columns:
    """networkx writes each edge's attributes as a Python dictionary."""
    cells = columns.values[2]
    if len(columns.values) > 3:
        row = int((columns.values[-1] != "").argmax())
        raise InputError(
            f"There are more than two names on {columns.place(row)}. Write the file with a "
            "delimiter that no name holds, such as a tab."
        )
    spread: dict[str, NDArray] = {}
    for row, cell in enumerate(cells):
        for key, value in _dictionary(cell.strip(), columns, row).items():
            if key not in spread:
                limits.check_cells(len(cells), len(spread) + 1)
                # To networkx, an edge without a weight weighs 1.
                default = "1" if column_names.weight_columns([key]) else ""
                spread[key] = np.full(len(cells), default, dtype=object)
            spread[key][row] = cell_text(value)
    names = [*columns.names[:2], *spread]
    return replace(
        columns,
        names=names,
        values=[columns.values[0], columns.values[1], *spread.values()],
        named=True,
    )


def _dictionary(cell: str, columns: Columns, row: int) -> dict:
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
    raise InputError(f"The edge attributes on {columns.place(row)} are no dictionary: {cell[:60]}")
