"""`groups=`: which group each node is in, and the labels of ids that start again in each."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.draft import Draft, group_and_id
from jcrep_jax.io.common.label_cells import group_label
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag, listing
from jcrep_jax.labels import counted


def with_groups(draft: Draft, options: Options, log: Log) -> Draft:
    """The draft with the groups that a column holds, and a distinct label for each node."""
    if draft.groups is None:
        wanted = draft.grouped_by if options.groups is None else options.group_column
        if wanted is None:
            return draft
        draft = replace(draft, groups=_attribute(draft, wanted))
    assert draft.groups is not None
    log.note(f"Column {draft.groups.name!r} gives {counted(draft.groups.nunique(), 'group')}.")
    return _labelled(draft, log)


def _attribute(draft: Draft, wanted: Hashable) -> pd.Series:
    names = [] if draft.attributes is None else list(draft.attributes.columns)
    if draft.attributes is None or (at := column_names.find_name(names, wanted)) is None:
        known = f" The nodes have the attributes {listing(names, 30)}." if names else ""
        raise InputError(
            f"There is no column {wanted!r} for {flag('groups')}, among the ties or in a roster "
            f"given as {flag('nodes')}.{known}"
        )
    return draft.attributes.iloc[:, at]


def senders(draft: Draft) -> NDArray:
    """The positions of the nodes that start a row."""
    return np.unique(np.concatenate([ties.sources for ties in draft.relations.values()]))


def gathered(draft: Draft, homes: Mapping[Hashable, Hashable]) -> Draft:
    """Where ids do not start again, an id named in another group's row is the same node."""
    assert draft.groups is not None
    keys = [(homes.get(label, group), label) for group, label in group_and_id(draft)]
    groups = pd.Series([group for group, _ in keys], name=draft.groups.name)
    return with_equal_nodes_merged(replace(draft, groups=groups), keys)


def with_equal_nodes_merged(draft: Draft, keys: Sequence[Hashable]) -> Draft:
    # A node's own row has its attributes, so it goes before a mention of it elsewhere.
    first = {keys[at]: at for at in [*range(len(keys)), *senders(draft).tolist()]}
    place = {key: at for at, key in enumerate(first)}
    positions = np.array([place[key] for key in keys])
    return draft.renumbered(positions, np.array(list(first.values())))


def gathered_by_senders(draft: Draft) -> Draft:
    """If no id starts rows in two groups, the column gives the group of each row's source."""
    keys = group_and_id(draft)
    sending = [keys[at] for at in senders(draft).tolist()]
    homes = {label: group for group, label in sending}
    return gathered(draft, homes) if len(homes) == len(sending) else draft


def _labelled(draft: Draft, log: Log) -> Draft:
    assert draft.groups is not None
    recurring = {label: count for label, count in Counter(draft.nodes).items() if count > 1}
    if not recurring:
        return draft
    labels = [group_label(group, label) for group, label in group_and_id(draft)]
    sentence = f"Ids recur between groups, so labels are group/id, such as {labels[0]!r}."
    beyond_largest = len(labels) - draft.groups.value_counts().max()
    if 4 * (sum(recurring.values()) - len(recurring)) < beyond_largest:
        log.warn(
            f"{sentence} Only {listing(recurring, 5)} recur, and count as a different node in each "
            "group. If they are the same, correct their group."
        )
    else:
        log.note(sentence)
    return replace(draft, nodes=labels)
