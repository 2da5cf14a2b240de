"""`nodes=`: a roster adds isolates and attributes to what was read."""

import os
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.draft import Draft
from jcrep_jax.io.common.label_cells import cell_text, label_of
from jcrep_jax.io.common.options import Log, Options, Roster, flag, listing
from jcrep_jax.io.side_tables.readers import file_name, load_node_table
from jcrep_jax.labels import LabelIndex, counted


def with_roster(draft: Draft, options: Options, log: Log, *, as_text: bool) -> Draft:
    """The draft with the roster's further nodes as isolates, and its columns as attributes."""
    if options.nodes is None:
        return draft
    known = LabelIndex(draft.nodes)
    table = _roster_table(options.nodes, known, log)
    labels: list[Hashable] = list(table.index)
    positions = np.array([known.find(label) for label in labels], dtype=np.int64)
    new = np.flatnonzero(positions < 0)
    if len(new) == len(labels):
        raise InputError(
            f"No label in {flag('nodes')} is in the network. It has {listing(labels, 3)}, and the "
            f"network has {listing(draft.nodes, 3)}."
        )
    added = [label_of(cell_text(labels[at])) if as_text else labels[at] for at in new]
    positions[new] = len(draft.nodes) + np.arange(len(new))
    if len(set(positions)) < len(positions):
        raise InputError(f"Two labels in {flag('nodes')} stand for the same node.")
    nodes = [*draft.nodes, *added]
    log.note(f"The roster lists {counted(len(labels), 'node')}, {len(added):,} of them new.")
    if unlisted := sorted(set(range(len(nodes))) - set(positions)):
        names = listing((nodes[at] for at in unlisted), 5)
        log.warn(f"The roster lacks {counted(len(unlisted), 'node')} of the network: {names}.")
    attributes = table.set_axis(positions).reindex(range(len(nodes)))
    if draft.attributes is not None:
        own = draft.attributes.reset_index(drop=True).reindex(range(len(nodes)))
        if replaced := [name for name in own.columns if name in attributes.columns]:
            log.note(f"The roster replaces the attributes {listing(replaced)}.")
        attributes = pd.concat([own.drop(columns=replaced), attributes], axis=1)
    return replace(draft, nodes=nodes, attributes=attributes)


def _roster_table(roster: Roster, known: LabelIndex, log: Log) -> pd.DataFrame:
    if not isinstance(roster, str | os.PathLike | pd.DataFrame):
        try:
            labels = list(dict.fromkeys(roster.tolist() if hasattr(roster, "tolist") else roster))
        except TypeError:
            raise InputError(f"{flag('nodes')} takes a path, a DataFrame or labels.") from None
        return pd.DataFrame(index=pd.Index(labels, dtype=object, tupleize_cols=False))
    own, prefix = Log(), f"Roster {file_name(roster) or 'table'}: "
    try:
        table = load_node_table(roster, Options(), known, own)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error.__cause__
    log.extend(own, prefix)
    return table
