"""Which of a file's tables hold the network."""

from dataclasses import replace

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names, tools
from jcrep_jax.io.draft import choose_relations, sides_hint
from jcrep_jax.io.infer.header import header_of, with_start
from jcrep_jax.io.infer.matrix import matrix_layout
from jcrep_jax.io.layout import Layout, flag, listing
from jcrep_jax.io.load.files import Loaded, Tables
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Grid, Table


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
        f"There is nothing{f' in {listing(tables)}' * bool(loaded.part)}, so there are no edges."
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
    links = tools.tool_of(names).parent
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
