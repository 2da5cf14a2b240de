"""Nominees whom a respondent wrote in another case, or with other spaces."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

from jcrep_jax.io.assembly.groups import senders, with_equal_nodes_merged
from jcrep_jax.io.common.draft import Draft, group_and_id
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import first_five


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
