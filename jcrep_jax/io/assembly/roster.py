"""`nodes=`: a roster adds isolates and attributes to what was read."""

import contextlib
import os
from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.assembly.groups import gathered, gathered_by_senders, senders
from jcrep_jax.io.assembly.spellings import with_nominees_matched
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.draft import Draft, group_and_id
from jcrep_jax.io.common.label_cells import cell_text, label_of
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, Roster, flag, listing
from jcrep_jax.io.side_tables.readers import file_name, load_node_table
from jcrep_jax.labels import LabelIndex, counted


def with_roster(draft: Draft, options: Options, log: Log, *, as_text: bool) -> Draft:
    """The draft with the roster's further nodes as isolates, and its columns as attributes."""
    if (roster := draft.roster if options.nodes is None else options.nodes) is None:
        draft = with_nominees_matched(draft, (), log)
        return draft if draft.groups is None else gathered_by_senders(draft)
    group_column = options.group_column if draft.groups is None else draft.groups.name
    groups_by = group_column if isinstance(group_column, str) else None
    hints = Options(groups=groups_by, decimal=options.decimal, encoding=options.encoding)
    known = LabelIndex(list(dict.fromkeys(draft.nodes)))
    if draft.numbered and (names := _names_in_order(roster, draft, known, hints, log)):
        return names
    table = _roster_table(roster, known, hints, log)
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
    return _joined(draft, table, list(zip(groups, ids, strict=True)), log)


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
        log.warn(f"The roster lacks {counted(len(unlisted), 'node')} of the network: {names}.")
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


def _names_in_order(
    roster: Roster, draft: Draft, known: LabelIndex, hints: Options, log: Log
) -> Draft | None:
    """A matrix without names takes a roster's in order, unless the roster holds its numbers."""
    n = len(draft.nodes)
    with contextlib.suppress(InputError):
        ungrouped = _roster_table(roster, known, replace(hints, groups=None), Log())
        found = [known.find(label) for label in ungrouped.index]
        if len(set(found) - {-1}) == min(n, len(found)):
            return None
    table = _roster_table(roster, None, hints, log)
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
    roster: Roster, known: LabelIndex | None, hints: Options, log: Log
) -> pd.DataFrame:
    """The ties' decimal mark and encoding count only where the roster's own leave doubt."""
    if not isinstance(roster, str | os.PathLike | pd.DataFrame):
        return pd.DataFrame(index=pd.Index(list(roster), dtype=object, tupleize_cols=False))
    with log.part(f"Roster {file_name(roster) or 'table'}: ") as kept:
        options = Options(groups=hints.groups)
        table = load_node_table(roster, options, known, own := Log())
        doubted = [x for x in ("decimal", "encoding") if any(f"{x}=" in y for y in own.warnings)]
        if settled := {name: value for name in doubted if (value := getattr(hints, name))}:
            table = load_node_table(roster, replace(options, **settled), known, own := Log())
        kept.extend(own)
    return table
