"""Which of a Draft's labels are one node: across groups, and in a survey's spellings."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import group_label
from jcrep_jax.io.draft import Draft, InWave, group_and_id
from jcrep_jax.io.layout import Layout, first_five, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted


def with_groups(draft: Draft, layout: Layout, log: Log) -> Draft:
    """The draft with the groups that a column holds, and a distinct label for each node."""
    if draft.groups is None:
        wanted = draft.grouped_by if layout.groups is None else layout.group_column
        if wanted is None:
            return draft
        draft = replace(draft, groups=_attribute(draft, wanted))
    assert draft.groups is not None
    log.note(f"Column {draft.groups.name!r} gives {counted(draft.groups.nunique(), 'group')}.")
    return _labelled(draft, log)


def _attribute(draft: Draft, wanted: Hashable) -> pd.Series:
    names = [] if draft.attributes is None else list(draft.attributes.columns)
    if any(isinstance(x, InWave) and x.name == wanted for x in names):
        raise InputError(
            f"{wanted!r} changes between waves, but a node stays in its group. Give it as a "
            f"covariate, or use {flag('impossible')}."
        )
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


def with_nominees_matched(draft: Draft, on_roster: Collection[Hashable], log: Log) -> Draft:
    """In a survey, a nominee without a row is the one person who is spelled almost so."""
    if draft.declared or all(ties.answers is None for ties in draft.relations.values()):
        return draft
    keys, responded, listed = group_and_id(draft), set(senders(draft).tolist()), set(on_roster)
    people, everyone = defaultdict(set), defaultdict(set)
    for group, label in (keys[at] for at in responded):
        people[group, _outline(label)].add(label)
    for label in listed:
        everyone[_outline(label)].add(label)
    matched = {}
    for at, (group, label) in enumerate(keys):
        if at not in responded and label not in listed and isinstance(label, str):
            alike = people[group, _outline(label)] | everyone[_outline(label)]
            if len(alike) == 1:
                matched[label], keys[at] = (found := alike.pop()), (group, found)
    if not matched:
        return draft
    shown = first_five([f"{label!r} as {found!r}" for label, found in matched.items()])
    log.note(f"Nominees were matched apart from case and spacing: {shown}.")
    return with_equal_nodes_merged(replace(draft, nodes=[label for _, label in keys]), keys)


def _outline(label: Hashable) -> Hashable:
    if not isinstance(label, str):
        return label
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())
