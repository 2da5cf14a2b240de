"""Which of a file's tables hold the network, and how an export's sheets join."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import cell_text, loose_name
from jcrep_jax.io.column_names import tool_of
from jcrep_jax.io.draft import choose_relations, sides_hint
from jcrep_jax.io.infer.header import header_of, with_start
from jcrep_jax.io.infer.matrix import matrix_layout
from jcrep_jax.io.layout import Layout, flag, listing
from jcrep_jax.io.load.files import Loaded, Tables
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Grid, Table
from jcrep_jax.labels import unused_name

# A tool's export that spreads one network over sheets or blocks, as ties and a roster.


class Export(NamedTuple):
    ties: Grid | pd.DataFrame
    layout: Layout
    roster: pd.DataFrame | None = None
    undirected: bool = False


def as_exported(
    table: Grid | pd.DataFrame, others: Mapping[str, object], layout: Layout, log: Log
) -> Export:
    """`others` are all the tables of its file."""
    if (maker := column_names.maker(names := header_of(table, layout))) is None:
        return Export(table, layout)
    log.note(f"The columns are those of {maker}.")
    tool = column_names.TOOLS[maker]
    if maker == "nwcommands" and isinstance(table, pd.DataFrame):
        return _of_nwcommands(table, layout)
    sheets = {name: x for name, x in others.items() if isinstance(x, Grid) and x is not table}
    if tool.parent and isinstance(table, Grid) and set(tool.parent) <= set(names):
        return _with_respondents(table, sheets, tool.parent, layout, log)
    setting, nodes = tool.undirected, sheets.get(tool.node_sheet)
    undirected = setting is not None and any(_says(sheet, *setting) for sheet in sheets.values())
    if not (nodes and nodes.height and isinstance(table, Grid)):
        return Export(table, layout, None, undirected)
    people = _frame(nodes)
    if people.iloc[:, 0].duplicated().any():
        people = (
            people.replace("", None)
            .groupby(people.iloc[:, 0].to_numpy(), sort=False)
            .first()
            .fillna("")
            .reset_index(drop=True)
        )
        log.note(f"Sheet {tool.node_sheet!r} lists some names twice. Their rows were joined.")
    marks = [
        people[x].map(partial(column_names.fits, mark)) for x, mark in tool.left_out if x in people
    ]
    if skipped := set(people.iloc[:, 0][np.any(marks, axis=0)]) if marks else set():
        log.note(f"Skipped {listing(sorted(skipped), 5)} and their ties, as {maker} does.")
        ends = table.cells[:, list(column_names.end_columns(names) or (0, 1))]
        table = table.rows(np.flatnonzero(~np.isin(ends, list(skipped)).any(axis=1)))
        people = people[~people.iloc[:, 0].isin(skipped)]
    return Export(table, layout, _without_bookkeeping(people), undirected)


def _frame(sheet: Grid) -> pd.DataFrame:
    sheet = sheet.below(with_start(sheet, Layout(), Log()).skip_rows or 0)[0]
    return pd.DataFrame(sheet.cells[1:], columns=sheet.row(0), dtype=object)


def _without_bookkeeping(nodes: pd.DataFrame) -> pd.DataFrame | None:
    own = column_names.bookkeeping(list(nodes.columns))
    kept = [at for at in range(nodes.shape[1]) if at not in own and any(nodes.iloc[:, at])]
    return nodes.iloc[(nodes.iloc[:, kept] != "").any(axis=1).to_numpy(), kept] if kept else None


def _says(sheet: Grid, setting: str, value: str) -> bool:
    left, right = sheet.code_of(setting), sheet.code_of(value)
    return bool(((sheet.codes[:, :-1] == left) & (sheet.codes[:, 1:] == right)).any())


def _with_respondents(
    table: Grid, sheets: dict[str, Grid], links: tuple[str, str, str], layout: Layout, log: Log
) -> Export:
    """Each answer gets its respondent's name, and a respondent without any gets a blank row."""
    layout = with_start(table, layout, log)
    table = table.below(layout.skip_rows or 0)[0]
    answers, (sheet_column, row_column, number_column) = _frame(table), links
    if not len(answers):
        return Export(table, layout)
    if (name := _parent_sheet(answers[sheet_column].iloc[0], sheets, links)) is None:
        if layout.source is None and not column_names.end_columns(table.row(0)):
            raise InputError(
                f"These answers belong to the sheet {answers[sheet_column].iloc[0]!r}, which is "
                f"not here. Export both together, or name the senders with {flag('source')}."
            )
        return Export(table, layout)
    people = _frame(sheets[name])
    key = _naming_column(people, answers, layout)
    names = dict(zip(people[number_column], people.iloc[:, key], strict=True))
    if strays := [row for row, x in enumerate(answers[row_column], 1) if x not in names]:
        raise InputError(
            f"The answer on {table.place(strays[0])} belongs to no row of sheet {name!r}. Export "
            "both sheets together."
        )
    log.note(f"Each row's respondent comes from column {people.columns[key]!r} of sheet {name!r}.")
    silent = [names[x] for x in names.keys() - set(answers[row_column])]
    senders = [
        (added := unused_name(f"respondent {people.columns[key]}", table.row(0))),
        *map(names.__getitem__, answers[row_column]),
        *sorted(silent),
    ]
    cells = np.pad(table.cells, ((0, len(silent)), (0, 0)), constant_values="")
    lines = np.r_[table.lines, table.lines[-1] + 1 + np.arange(len(silent))]
    # Last, so that positions in the options still count the sheet's own columns.
    joined = Grid.from_rows(np.column_stack([cells, senders]).tolist(), lines.tolist(), unit="row")
    is_own = column_names.find(table.row(0), layout.source) is not None
    source = layout.source if is_own else added
    roster = _without_bookkeeping(people) if len(set(names.values())) == len(names) else None
    return Export(joined, replace(layout, source=source, header=True), roster)


def _parent_sheet(title: str, sheets: dict[str, Grid], links: tuple[str, str, str]) -> str | None:
    """A sheet's name is cut to 31 characters, some of which are replaced."""
    headers = {name: header_of(x, Layout()) for name, x in sheets.items()}
    numbered = [name for name, header in headers.items() if links[2] in header]
    for found in (
        [name for name in numbered if name == title],
        [name for name in numbered if loose_name(name)[:24] == loose_name(title)[:24]],
        [name for name in numbered if links[1] not in headers[name]],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _naming_column(people: pd.DataFrame, answers: pd.DataFrame, layout: Layout) -> int:
    names, own = list(people.columns), column_names.bookkeeping(list(answers.columns))
    if (
        at := column_names.find_name(names, str(layout.source).removeprefix("respondent "))
    ) is not None:
        return at
    named = {cell.casefold() for cell in np.delete(answers.to_numpy(), list(own), axis=1).ravel()}

    def evidence(at: int) -> tuple[int, bool]:
        cells = [cell.casefold() for cell in people.iloc[:, at]]
        is_key = len(set(cells) - {""}) > 0.85 * len(cells)
        return is_key * len(named.intersection(cells) - {""}), column_names.is_sender(names[at])

    free = set(range(len(names))) - column_names.bookkeeping(names)
    if not free or not any(evidence(best := max(sorted(free), key=evidence))):
        raise InputError(
            f"Say with {flag('source')} which column names the respondents: {listing(names, 30)}."
        )
    return best


def _of_nwcommands(table: pd.DataFrame, layout: Layout) -> Export:
    """It lays facts about the networks, their ties and their nodes side by side."""

    def listed(name: str) -> list[str]:
        return list(filter(None, map(cell_text, table[name].tolist()))) if name in table else []

    networks, undirected = listed("_name"), set(listed("_directed")) == {"false"}
    own = [table.columns[at] for at in column_names.bookkeeping(list(table.columns))]
    table = table.drop(columns=own)
    labels = next(filter(None, map(listed, ("_nodelab", "_nodelab1"))), [])
    table = table.drop(columns=[x for x in table if x.startswith("_nodelab")])
    count = len(listed("_nodeid")) or len(labels)
    if len(set(labels)) != count:
        labels = list(map(str, range(1, count + 1)))
    table = table.drop(columns="_nodeid", errors="ignore")
    by_number = {str(number): label for number, label in enumerate(labels, 1)}
    if "_fromid" not in table:
        cells = {x: found for x in table if (found := re.fullmatch(r"_net(\d+)_(\d+)", x))}
        questions = dict(enumerate(networks, 1))
        names = {
            x: f"{questions.get(int(found[1]), 'net')} [{by_number.get(found[2], found[2])}]"
            for x, found in cells.items()
        }
        matrix = table.iloc[:count].rename(columns=names).assign(_node=labels)
        return Export(matrix, replace(layout, source="_node"), None, undirected)
    values = [x for name in networks for x in (f"_{name}", name) if x in table]
    ends = {end: [by_number.get(x, x) for x in listed(end)] for end in ("_fromid", "_toid")}
    ties = table.loc[table["_fromid"].notna(), values].assign(**ends)[[*ends, *values]]
    if len(values) == 1 and layout.weight is None:
        layout = replace(layout, weight=values[0])
    if not count:
        return Export(table, layout, None, undirected)
    nodes = table.drop(columns=ties.columns).iloc[:count]
    return Export(ties, layout, nodes.set_axis(pd.Index(labels, name="node")), undirected)


# Which of a file's tables hold the network.


def chosen_tables(loaded: Loaded, log: Log) -> tuple[list[str], bool]:
    """Their names, and whether `relation`, `layers` or `waves` picked them."""
    layout, names = loaded.layout, list(tables := wanted_tables(loaded))
    asked = layout.layers if layout.layered else layout.relation
    if layout.waves is not None and (slices := [x for x in names if x.startswith(f"{asked}$")]):
        layout, asked = replace(layout, layers=slices), slices  # An array of R's, by its name.
    if (
        asked is not None
        and layout.sheet is None
        and not layout.spells
        and _names_tables(asked, names)
    ):
        names = with_networks(tables, layout) if _means_all(asked) else names
        return [names[at] for at in choose_relations(names, layout, log)], True
    return [only_table(tables, with_networks(tables, layout), loaded.part, log)], False


def wanted_tables(loaded: Loaded) -> Tables:
    """The table that `sheet=` asks for, or all that hold anything."""
    tables, sheet = loaded.tables, loaded.layout.sheet
    if sheet is not None and list(tables) != [""]:
        name = list(tables)[column_names.pick(list(tables), sheet, "sheet", str(loaded.part))]
        tables = {name: tables[name]}
    if filled := {name: x for name, x in tables.items() if not isinstance(x, Grid) or x.height}:
        return filled
    raise InputError(
        f"There is nothing{f' in {listing(tables)}' if loaded.part else ''}, so there are no edges."
    )


def only_table(tables: Tables, candidates: list[str], part: str | None, log: Log) -> str:
    if len(candidates) > 1:
        raise InputError(
            f"There are several {part}s: {listing(candidates, 30)}. Pick one with "
            f"{flag('sheet')} or {flag('relation')}, or several with {flag('layers')}."
            + sides_hint(candidates)
        )
    if others := [name for name in tables if name != candidates[0]]:
        log.note(f"Ignored {part}s: {listing(others)}.")
    return candidates[0]


def _means_all(asked: object) -> bool:
    return asked is True or asked == "all"


def _names_tables(asked: object, names: list[str]) -> bool:
    if _means_all(asked):
        return len(names) > 1
    first = asked[0] if isinstance(asked, list | tuple) and asked else asked
    return any(
        column_names.find_name(names, name) is not None
        for name in (str(first), str(first).split(",")[0])
    )


def with_networks(tables: Tables, layout: Layout) -> list[str]:
    """The tables that plainly hold a network, else those that hold a survey, else all."""
    if len(tables) > 1:
        for holds in (_holds_network, _holds_survey):
            if found := [name for name, x in tables.items() if callable(x) or holds(x, layout)]:
                return found
    return list(tables)


def _holds_network(table: Table, layout: Layout) -> bool:
    if not (names := header_of(table, layout)):
        return False
    links = tool_of(names).parent
    if column_names.end_columns(names) or (links and set(links) <= set(names)):
        return True
    if not links and any(column_names.matching(names, name) for name in layout.end_names):
        return True
    try:
        return matrix_layout(table, with_start(table, Layout(), Log()), Log()) is not None
    except InputError:  # It is one, or nearly, and its fault is told if it is chosen.
        return True


def _holds_survey(table: Table, layout: Layout) -> bool:
    return any(map(column_names.is_receiver, header_of(table, layout)))
