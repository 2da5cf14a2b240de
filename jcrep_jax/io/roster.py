"""`nodes=`: a roster adds isolates and attributes to what was read."""

import os
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.groups import gathered, gathered_by_senders, senders, with_nominees_matched
from jcrep_jax.io.cells import cell_text, label_of
from jcrep_jax.io.draft import Draft, by_node, group_and_id
from jcrep_jax.io.layout import Choice, Layout, Roster, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.side_tables import file_name, load_node_table, load_table
from jcrep_jax.io.tables import Grid
from jcrep_jax.labels import LabelIndex, counted


def with_roster(draft: Draft, layout: Layout, log: Log, *, as_text: bool) -> tuple[Draft, Layout]:
    """With the roster's further nodes as isolates, and its columns as attributes."""
    if layout.nodes is None:
        layout.refuse(["node_column"], f"a network without {flag('nodes')}")
    if (roster := draft.roster if layout.nodes is None else layout.nodes) is None:
        draft = with_nominees_matched(draft, (), log)
        return draft if draft.groups is None else gathered_by_senders(draft), layout
    group_column = layout.group_column if draft.groups is None else draft.groups.name
    hints = replace(layout, groups=group_column if isinstance(group_column, str) else None)
    read = partial(
        _roster_table, roster, (list(draft.relations) if layout.waves is not None else [])
    )
    known = LabelIndex(list(dict.fromkeys(draft.nodes)))
    is_in_order = draft.numbered and not _holds_its_numbers(read, known, len(draft.nodes), hints)
    table, column = read(None if is_in_order else known, hints, log)
    layout = layout if layout.nodes is None else replace(layout, node_column=column)
    if is_in_order:
        return _named_in_order(draft, table, log), layout
    ids = [_own_label(label, known, as_text) for label in table.index]
    draft = with_nominees_matched(draft, ids, log)
    if set(ids).isdisjoint(draft.nodes):
        raise InputError(
            f"No label in {flag('nodes')} is in the network. It has {listing(table.index, 3)}, and "
            f"the network has {listing(draft.nodes, 3)}."
        )
    groups: list[Hashable] = [None] * len(ids)
    if draft.groups is not None:
        draft, groups = _roster_groups(draft, table, ids)
    elif not table.index.is_unique:
        raise InputError(
            f"The ids in {flag('nodes')} start again in each group, so the ties need the column "
            f"{group_column!r} too."
        )
    return _joined(draft, table, list(zip(groups, ids, strict=True)), log), layout


def roster_ids(layout: Layout) -> list[frozenset[str]]:
    """The labels in each column of the roster, to find the ties' own columns of nodes by."""
    if not isinstance(layout.nodes, str | os.PathLike | pd.DataFrame):
        return [frozenset(cell_text(x).casefold() for x in layout.nodes)] if layout.nodes else []
    try:
        table = load_table(layout.nodes, Layout(), Log(), of_nodes=True)
    except InputError:  # It is told when the roster is read.
        return []
    columns = (
        table.cells.T if isinstance(table, Grid) else [table.index, *(x for _, x in table.items())]
    )
    return [frozenset(label_of(cell_text(x)).casefold() for x in cells) for cells in columns]


def _own_label(label: Hashable, known: LabelIndex, as_text: bool) -> Hashable:
    """A roster's label as the network spells it."""
    if (at := known.find(label)) >= 0:
        return known[at]
    return label_of(cell_text(label)) if as_text else label


def _joined(
    draft: Draft, table: pd.DataFrame, keys: list[tuple[Hashable, Hashable]], log: Log
) -> Draft:
    if len(set(keys)) < len(keys):
        raise InputError(f"Two labels in {flag('nodes')} stand for the same node.")
    index = {key: at for at, key in enumerate(group_and_id(draft))}
    positions = [index.setdefault(key, len(index)) for key in keys]
    nodes, groups = [label for _, label in index], draft.groups
    if groups is not None:
        groups = pd.Series([group for group, _ in index], name=groups.name)
    new = len(nodes) - len(draft.nodes)
    log.note(f"The roster lists {counted(len(keys), 'node')}, {new:,} of them new.")
    if unlisted := sorted(set(range(len(nodes))) - set(positions)):
        names = listing((nodes[at] for at in unlisted), 5)
        log.warn(
            f"The roster lacks {counted(len(unlisted), 'node')} of the network: {names}."
            + (
                f" That is far more than it has, so check {flag('source')}, {flag('target')} "
                f"and {flag('node_column')}."
                if len(unlisted) > 2 * len(keys)
                else ""
            )
        )
    attributes = table.set_axis(positions).reindex(range(len(nodes)))
    if draft.attributes is not None:
        own = draft.attributes.reset_index(drop=True).reindex(range(len(nodes)))
        if replaced := [name for name in own.columns if name in attributes.columns]:
            log.note(f"The roster replaces the attributes {listing(replaced)}.")
        attributes = pd.concat([own.drop(columns=replaced), attributes], axis=1)
    listed = frozenset(label for _, label in keys)
    return replace(draft, nodes=nodes, attributes=attributes, groups=groups, on_roster=listed)


def _roster_groups(
    draft: Draft, table: pd.DataFrame, ids: list[Hashable]
) -> tuple[Draft, list[Hashable]]:
    """The group of each row of the roster, where the ties have a column of groups."""
    assert draft.groups is not None
    name, known = draft.groups.name, LabelIndex(draft.groups.unique().tolist())
    if (at := column_names.find_name(list(table.columns), name)) is None:
        draft = gathered_by_senders(draft)
        homes = {label: group for group, label in group_and_id(draft)}
        if len(homes) < len(draft.nodes) or not homes.keys() >= set(ids):
            raise InputError(
                f"The roster needs the column {name!r} too, to give each node's group."
            )
        return draft, [homes[label] for label in ids]
    if (blank := table.iloc[:, at].isna()).any():
        raise InputError(f"The roster gives {ids[int(blank.argmax())]!r} no group in {name!r}.")
    as_text = isinstance(known[0], str)
    groups = [_own_label(group, known, as_text) for group in table.iloc[:, at].tolist()]
    if len(set(ids)) < len(ids):
        return draft, groups
    homes, keys = dict(zip(ids, groups, strict=True)), group_and_id(draft)
    for group, label in (keys[at] for at in senders(draft).tolist()):
        if homes.get(label, group) != group:
            raise InputError(
                f"The ties put {label!r} in group {group!r}, but the roster in {homes[label]!r}."
            )
    return gathered(draft, homes), groups


def _holds_its_numbers(
    read: Callable[..., tuple[pd.DataFrame, object]], known: LabelIndex, n: int, hints: Layout
) -> bool:
    """Those of a matrix without names, which otherwise takes the roster's in order."""
    try:
        labels = read(known, replace(hints, groups=None), Log())[0].index
    except InputError:
        return False
    return len(set(map(known.find, labels)) - {-1}) == min(n, len(labels))


def _named_in_order(draft: Draft, table: pd.DataFrame, log: Log) -> Draft:
    n = len(draft.nodes)
    if len(table) != n:
        raise InputError(
            f"The matrix has no names and {n:,} rows, but {flag('nodes')} lists {len(table):,}. "
            "Give it one node for each row, in the same order."
        )
    log.note("The matrix has no names, so it takes those of the roster, in order.")
    nodes = list(table.index)
    if isinstance(draft.nodes[0], str):
        nodes = [label_of(cell_text(label)) for label in nodes]
    return replace(draft, nodes=nodes, attributes=table.reset_index(drop=True), numbered=False)


def _roster_table(
    roster: Roster, waves: list[str], known: LabelIndex | None, hints: Layout, log: Log
) -> tuple[pd.DataFrame, Choice | None]:
    """A row for each node, and the column of labels. The ties' decimal mark decides its doubts."""
    if not isinstance(roster, str | os.PathLike | pd.DataFrame):
        return pd.DataFrame(index=pd.Index(list(roster), dtype=object, tupleize_cols=False)), None
    with log.part(f"Roster {file_name(roster) or 'table'}: ") as kept:
        layout = Layout(groups=hints.groups, waves=hints.waves, node_column=hints.node_column)
        load = partial(load_node_table, roster, known=known, waves=waves, like=hints.encoding)
        rows, column, of_rows = load(layout, log=(own := Log()))
        if hints.decimal and any("decimal=" in x for x in own.warnings):
            rows, column, of_rows = load(replace(layout, decimal=hints.decimal), log=(own := Log()))
        kept.extend(own)
    if of_rows is None:
        return rows, column
    # Only where ids start again in each group does it take the group to tell nodes apart.
    keys: list[Hashable] = list(rows.index)
    if len(set(zip(keys, of_rows, strict=True))) < len(keys):
        groups = rows.iloc[:, column_names.pick(list(rows.columns), hints.groups, "groups")]
        keys = list(zip(groups, keys, strict=True))
    nodes = pd.factorize(np.fromiter(keys, dtype=object))[0]
    labels = rows.index[np.unique(nodes, return_index=True)[1]]
    return by_node(rows, nodes, of_rows).set_axis(labels), column
