"""A tool's export that spreads one network over sheets or blocks, as ties and a roster."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag, listing
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.tables.cell_grid import Grid, skip_title
from jcrep_jax.labels import unused_name


class Export(NamedTuple):
    ties: Grid | pd.DataFrame
    options: Options
    roster: pd.DataFrame | None = None
    undirected: bool = False


def as_exported(
    table: Grid | pd.DataFrame, others: Mapping[str, object], options: Options, log: Log
) -> Export:
    """`others` are all the tables of its file."""
    if (maker := tools.maker(names := header_of(table, options))) is None:
        return Export(table, options)
    log.note(f"The columns are those of {maker}.")
    tool = tools.TOOLS[maker]
    if maker == "nwcommands" and isinstance(table, pd.DataFrame):
        return _of_nwcommands(table, options)
    sheets = {name: x for name, x in others.items() if isinstance(x, Grid) and x is not table}
    if tool.parent and isinstance(table, Grid) and set(tool.parent) <= set(names):
        return _with_respondents(table, sheets, tool.parent, options, log)
    setting, nodes = tool.undirected, sheets.get(tool.node_sheet)
    undirected = setting is not None and any(_says(sheet, *setting) for sheet in sheets.values())
    roster = _without_bookkeeping(_frame(nodes)) if nodes and nodes.height else None
    return Export(table, options, roster, undirected)


def header_of(table: object, options: Options) -> list[str]:
    if isinstance(table, pd.DataFrame):
        return [] if table.empty else list(map(str, table.columns))
    if isinstance(table, Grid) and table.height:
        return skip_title(table, options, Log()).row(0)
    return []


def _frame(sheet: Grid) -> pd.DataFrame:
    sheet = skip_title(sheet, Options(), Log())
    return pd.DataFrame(sheet.cells[1:], columns=sheet.row(0), dtype=object)


def _without_bookkeeping(nodes: pd.DataFrame) -> pd.DataFrame | None:
    own = tools.bookkeeping(list(nodes.columns))
    kept = [at for at in range(nodes.shape[1]) if at not in own and any(nodes.iloc[:, at])]
    return nodes.iloc[(nodes.iloc[:, kept] != "").any(axis=1).to_numpy(), kept] if kept else None


def _says(sheet: Grid, setting: str, value: str) -> bool:
    left, right = sheet.code_of(setting), sheet.code_of(value)
    return bool(((sheet.codes[:, :-1] == left) & (sheet.codes[:, 1:] == right)).any())


def _with_respondents(
    table: Grid, sheets: dict[str, Grid], links: tuple[str, str, str], options: Options, log: Log
) -> Export:
    """Each answer gets its respondent's name, and a respondent without any gets a blank row."""
    table = skip_title(table, options, log)
    answers, (sheet_column, row_column, number_column) = _frame(table), links
    if not len(answers) or (name := answers[sheet_column].iloc[0]) not in sheets:
        return Export(table, options)
    people = _frame(sheets[name])
    key = _naming_column(people, answers, options)
    names = dict(zip(people[number_column], people.iloc[:, key], strict=True))
    if strays := [row for row, x in enumerate(answers[row_column], 1) if x not in names]:
        raise InputError(
            f"The answer on {table.place(strays[0])} belongs to no row of sheet {name!r}. Export "
            "both sheets together."
        )
    log.note(f"Each row's respondent comes from column {people.columns[key]!r} of sheet {name!r}.")
    silent = [names[x] for x in names.keys() - set(answers[row_column])]
    senders = [
        unused_name("respondent", table.row(0)),
        *map(names.__getitem__, answers[row_column]),
        *sorted(silent),
    ]
    cells = np.pad(table.cells, ((0, len(silent)), (0, 0)), constant_values="")
    lines = np.r_[table.lines, table.lines[-1] + 1 + np.arange(len(silent))]
    # Last, so that positions in the options still count the sheet's own columns.
    joined = Grid.from_rows(np.column_stack([cells, senders]).tolist(), lines.tolist(), unit="row")
    is_own = column_names.find(table.row(0), options.source) is not None
    source = options.source if is_own else table.width
    roster = _without_bookkeeping(people) if len(set(names.values())) == len(names) else None
    return Export(joined, replace(options, source=source, header=True), roster)


def _naming_column(people: pd.DataFrame, answers: pd.DataFrame, options: Options) -> int:
    names, own = list(people.columns), tools.bookkeeping(list(answers.columns))
    if (at := column_names.find_name(names, options.source)) is not None:
        return at
    named = {cell.casefold() for cell in np.delete(answers.to_numpy(), list(own), axis=1).ravel()}

    def evidence(at: int) -> tuple[int, bool]:
        cells = [cell.casefold() for cell in people.iloc[:, at]]
        is_key = len(set(cells) - {""}) > 0.85 * len(cells)
        return is_key * len(named.intersection(cells) - {""}), name_evidence.is_sender(names[at])

    free = set(range(len(names))) - tools.bookkeeping(names)
    if not free or not any(evidence(best := max(sorted(free), key=evidence))):
        raise InputError(
            f"Say with {flag('source')} which column names the respondents: {listing(names, 30)}."
        )
    return best


def _of_nwcommands(table: pd.DataFrame, options: Options) -> Export:
    """It lays facts about the networks, their ties and their nodes side by side."""

    def listed(name: str) -> list[str]:
        return list(filter(None, map(cell_text, table[name].tolist()))) if name in table else []

    networks, undirected = listed("_name"), set(listed("_directed")) == {"false"}
    own = [table.columns[at] for at in tools.bookkeeping(list(table.columns))]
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
        return Export(matrix, replace(options, source="_node"), None, undirected)
    values = [x for name in networks for x in (f"_{name}", name) if x in table]
    ends = {end: [by_number.get(x, x) for x in listed(end)] for end in ("_fromid", "_toid")}
    ties = table.loc[table["_fromid"].notna(), values].assign(**ends)[[*ends, *values]]
    if len(values) == 1 and options.weight is None:
        options = replace(options, weight=values[0])
    if not count:
        return Export(table, options, None, undirected)
    nodes = table.drop(columns=ties.columns).iloc[:count]
    return Export(ties, options, nodes.set_axis(pd.Index(labels, name="node")), undirected)
