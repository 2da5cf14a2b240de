"""What every reader returns: nodes, and rows of ties as they were read."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import attribute_column, cell_text
from jcrep_jax.io.column_names import without_bookkeeping
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns
from jcrep_jax.labels import unused_name
from jcrep_jax.network.core import PairColumns


class Answer(IntEnum):
    SOMEBODY = 0
    NOBODY = 1
    NOT_GIVEN = 2
    UNFINISHED = 3  # A form that was left before it named anybody.


@dataclass(frozen=True)
class TieRows:
    """Rows as they were read. A value is a weight, 0, NaN (unobserved) or `IMPOSSIBLE_MARK`."""

    sources: NDArray
    targets: NDArray
    values: NDArray | None = None
    both_ways: NDArray | bool = False
    place: Callable[[int], str] | None = None
    answers: NDArray | None = None
    """In a survey, each row's `Answer`. One that names nobody runs from its source to itself."""
    exposure: NDArray | None = None
    members: NDArray | None = None
    """The nodes that its own matrix or graph declares, where it was joined to others."""
    by_respondent: bool = False
    """Whether its table has a row for each respondent, so that whoever has none gave no answer."""

    @classmethod
    def marked(
        cls, sources: NDArray, targets: NDArray, mark: float, both_ways: bool = False
    ) -> "TieRows":
        return cls(sources, targets, np.full(len(sources), mark), both_ways)

    def reversed(self) -> "TieRows":
        return replace(self, sources=self.targets, targets=self.sources)

    def rows(self, which: NDArray) -> "TieRows":
        place = self.place
        return TieRows(
            self.sources[which],
            self.targets[which],
            None if self.values is None else self.values[which],
            self.both_ways[which] if isinstance(self.both_ways, np.ndarray) else self.both_ways,
            place and (lambda row: place(int(which[row]))),
            None if self.answers is None else self.answers[which],
            None if self.exposure is None else self.exposure[which],
            by_respondent=self.by_respondent,
        )

    def lists(self, n_nodes: int) -> NDArray:
        """Whether each node is declared, or else named in some row."""
        ends = np.r_[self.sources, self.targets] if self.members is None else self.members
        return np.bincount(ends, minlength=n_nodes) > 0

    def renumbered(self, positions: NDArray) -> "TieRows":
        members = None if self.members is None else positions[self.members]
        return replace(
            self, sources=positions[self.sources], targets=positions[self.targets], members=members
        )


class Spare(NamedTuple):
    """A table with a row for each of the `ties`: its columns `used` for nodes, and the `rest`."""

    columns: Columns
    ties: TieRows
    rest: list[int]
    used: tuple[int, ...]
    is_split: bool  # whether some column gave weights, layers or waves


@dataclass(frozen=True)
class InWave:
    """Among a Draft's attributes, the name of one wave's column of an attribute that changes."""

    name: Hashable
    wave: str


@dataclass(frozen=True)
class Draft:
    """Nodes and the relations that were asked for. Undeclared nodes get natural order.

    Attributes:
        groups: a group for each node, named for its column. Until `assembly.groups` has given
            them their labels, two nodes in different groups may have the same id.
        grouped_by: the attribute that the source itself declares to hold the groups.
        numbered: whether the labels only count the rows of a matrix that has no names.
        on_roster: the ids that a roster vouches for.
        exposure: what the source itself declares, by label.
        roster: a table of nodes that came with the ties.
        undirected: whether the source declares that all its ties go both ways.
        is_in_order: whether the source declares the order of its waves.
    """

    nodes: Sequence[Hashable]
    relations: dict[str, TieRows]
    attributes: pd.DataFrame | None = None
    declared: bool = True
    groups: pd.Series | None = None
    grouped_by: str | None = None
    numbered: bool = False
    on_roster: frozenset[Hashable] = frozenset()
    exposure: pd.Series | pd.DataFrame | None = None
    roster: pd.DataFrame | None = None
    undirected: bool = False
    is_in_order: bool = False
    spare: Spare | None = None

    def renumbered(self, positions: NDArray, kept: NDArray) -> "Draft":
        """Only the `kept` nodes, in that order. The ties of each node go to its `positions`."""
        attributes, groups = (
            None if table is None else table.iloc[kept].reset_index(drop=True)
            for table in (self.attributes, self.groups)
        )
        return replace(
            self,
            nodes=tuple(map(self.nodes.__getitem__, kept.tolist())),
            relations={name: ties.renumbered(positions) for name, ties in self.relations.items()},
            attributes=attributes,
            groups=groups,
            spare=self.spare and self.spare._replace(ties=self.spare.ties.renumbered(positions)),
        )


def joined(parts: Sequence[TieRows]) -> TieRows:
    """The rows of several TieRows as one."""
    if len(parts) == 1:
        return parts[0]
    weighted = any(part.values is not None for part in parts)
    values = [np.ones(len(p.sources)) if p.values is None else p.values for p in parts]
    exposure = None
    if any(part.exposure is not None for part in parts):
        exposure = np.concatenate(
            [np.zeros(len(p.sources)) if p.exposure is None else p.exposure for p in parts]
        )
    return TieRows(
        np.concatenate([part.sources for part in parts]),
        np.concatenate([part.targets for part in parts]),
        np.concatenate(values) if weighted else None,
        np.concatenate([np.broadcast_to(part.both_ways, len(part.sources)) for part in parts]),
        exposure=exposure,
    )


def merged(drafts: dict[str, Draft], are_waves: bool = False) -> Draft:
    """Drafts of one relation each as one Draft, with their nodes matched by label and group."""
    if len(drafts) == 1:
        ((name, draft),) = drafts.items()
        return replace(draft, relations={name: next(iter(draft.relations.values()))})
    if len({draft.groups is None for draft in drafts.values()}) > 1:
        raise InputError(f"Only some of {listing(drafts)} have the column for {flag('groups')}.")
    index: dict[tuple[Hashable, Hashable], int] = {}
    relations, tables = {}, {}
    for name, draft in drafts.items():
        positions = [index.setdefault(key, len(index)) for key in group_and_id(draft)]
        members = np.arange(len(positions)) if draft.declared else None
        ties = replace(next(iter(draft.relations.values())), members=members)
        relations[name] = ties.renumbered(np.array(positions, int))
        if draft.attributes is not None:
            tables[name] = draft.attributes.reindex(range(len(positions))).set_axis(positions)
    first = next(iter(drafts.values()))
    attributes, groups = None, first.groups
    if tables:
        rows = pd.concat(tables.values())
        waves = [name for name, x in tables.items() for _ in range(len(x))] if are_waves else None
        attributes = by_node(rows, rows.index.to_numpy(), waves)
    return Draft(
        [label for _, label in index],
        relations,
        None if attributes is None else attributes.reindex(range(len(index))),
        all(draft.declared for draft in drafts.values()),
        None if groups is None else pd.Series([group for group, _ in index], name=groups.name),
        first.grouped_by,
        numbered=all(draft.numbered for draft in drafts.values()),
        roster=first.roster,
        undirected=all(draft.undirected for draft in drafts.values()),
    )


def by_node(rows: pd.DataFrame, nodes: NDArray, waves: Sequence[str] | None) -> pd.DataFrame:
    """Each node's first known values. What differs between its `waves` gets a column for each."""
    found: dict[Hashable, pd.Series] = {}
    for name, column in rows.set_axis(nodes).items():
        known = column.dropna()
        if waves is not None and known.map(repr).groupby(level=0).nunique().max() > 1:
            for wave, own in column.groupby(np.array(waves), sort=False):
                found[InWave(name, str(wave))] = own[~own.index.duplicated()]
        else:
            found[name] = known[~known.index.duplicated()]
    return pd.DataFrame(found, index=np.unique(nodes))


def pair_table(nodes: Sequence[Hashable], spare: Spare, decimal: str | None) -> PairColumns:
    """What makes `Network.pair_attributes`."""
    columns, found = spare.columns, dict[str, NDArray]()
    for at in without_bookkeeping(columns.names, spare.rest, Log()):
        if at or not column_names.is_row_names(columns.names[at]):
            name = cell_text(columns.names[at]) if columns.named else f"column_{at}"
            found[unused_name(name, found)] = columns.values[at]
    ends = np.array([spare.ties.sources, spare.ties.targets], np.int32)
    typed = partial(_typed_pairs, tuple(nodes), ends, found, decimal, columns.separator == ";")
    return PairColumns(list(found), typed)


def _typed_pairs(
    nodes: tuple[Hashable, ...],
    ends: NDArray,
    cells: dict[str, NDArray],
    decimal: str | None,
    semicolons: bool,
) -> pd.DataFrame:
    labels = pd.Index(nodes, dtype=object, tupleize_cols=False)
    index = pd.MultiIndex([labels, labels], list(ends), names=["source", "target"])
    typed = {
        name: attribute_column(name, x, Log(), decimal, semicolons) for name, x in cells.items()
    }
    return pd.DataFrame(typed, index=range(len(index))).set_axis(index)[ends[0] != ends[1]]


def group_and_id(draft: Draft) -> list[tuple[Hashable, Hashable]]:
    groups = [None] * len(draft.nodes) if draft.groups is None else draft.groups.tolist()
    return list(zip(groups, draft.nodes, strict=True))


def sides_hint(names: Sequence[Hashable]) -> str:
    """A sentence to add to a message, where two of these names look like a pair of questions."""
    if not (option := column_names.both_sides(names)):
        return ""
    return f" If both sides were asked about the same ties, set {advice(**option)}."


def choose_relations(names: Sequence[str], layout: Layout, log: Log) -> list[int]:
    """The positions of the relations that `relation=` or `layers=` asks for."""
    if layout.waves is not None:
        layout.refuse(["relation", "period", "spells"], "waves that are relations of the file")
    if layout.both_sides:
        layout.refuse(["relation", "reporter"], "answers that are relations of the file")
    if layout.relation is not None:
        chosen = [column_names.pick(names, layout.relation, "relation", "relation")]
    elif layout.layers is not None:
        chosen = column_names.pick_several(names, layout.layers, "relation")
    elif len(names) > 1:
        raise InputError(
            f"There are {len(names)} relations: {listing(names, 30)}. Pick one with "
            f"{flag('relation')}, or several with {flag('layers')}.{sides_hint(names)}"
        )
    else:
        return [0]
    if others := [name for at, name in enumerate(names) if at not in chosen]:
        log.note(f"Read {listing(names[at] for at in chosen)}, and not {listing(others)}.")
    return chosen
