"""Partitions of the nodes: groups that no tie crosses, and blocks of hidden pairs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import LabelIndex, natural_order, unused_name
from jcrep_jax.network.pairs import frozen

GroupLabels: TypeAlias = str | pd.Series | Mapping[Hashable, Hashable] | Iterable[Hashable]
"""An attribute's name, a Series or dict by label, or a sequence in the order of the nodes."""


class HiddenBlocks(NamedTuple):
    """Too many hidden pairs to list: (i, j) is hidden where `hidden[groups[i], groups[j]]`."""

    groups: NDArray
    hidden: NDArray

    def covers(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.hidden[self.groups[sources], self.groups[targets]]

    def n_ties(self, group_codes: NDArray | None = None) -> int:
        """The number of hidden ties, counting only those within a group."""
        codes = np.zeros_like(self.groups) if group_codes is None else group_codes
        sizes = np.zeros((codes.max(initial=0) + 1, len(self.hidden)), dtype=np.int64)
        np.add.at(sizes, (codes, self.groups), 1)
        return int((sizes @ self.hidden * sizes).sum() - (sizes @ np.diag(self.hidden)).sum())


def coded_groups(
    groups: Iterable[Hashable], nodes: Sequence[Hashable]
) -> tuple[NDArray, tuple[Hashable, ...]]:
    """Each node's group as a position among the groups' names, which are in natural order."""
    values = np.fromiter(groups, dtype=object)
    if len(values) != len(nodes):
        raise InputError(f"There are {len(nodes)} nodes but {len(values)} group labels.")
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise InputError(f"A group's name must be text or a number: {error}.") from None
    if len(lacking := np.flatnonzero(codes < 0)):
        more = f", nor have {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        raise InputError(
            f"The node {nodes[lacking[0]]!r} has no group{more}. Every node needs one."
        )
    names = list(map(_plain_name, distinct))
    order = natural_order(names)
    return frozen(np.argsort(order).astype(np.int32)[codes]), tuple(names[at] for at in order)


def _plain_name(name: Hashable) -> Hashable:
    name = name.item() if isinstance(name, np.number | np.bool_ | np.str_) else name
    return int(name) if isinstance(name, float) and name.is_integer() else name


def groups_in_order(labels: GroupLabels, attributes: pd.DataFrame) -> Iterable[Hashable]:
    """A group for each row of `attributes`, which is indexed by label."""
    if isinstance(labels, str):
        if labels not in attributes.columns:
            known = ", ".join(map(repr, attributes.columns)) or "none"
            raise InputError(f"The nodes have no attribute {labels!r}. They have {known}.")
        return attributes[labels]
    if isinstance(labels, pd.Series | Mapping):
        given = list(labels.items())
        index = LabelIndex([label for label, _ in given])
        if len(dict(given)) < len(given):
            raise InputError("The groups list a label twice. Give each node one group.")
        found = map(index.find, attributes.index)
        return [given[at][1] if at >= 0 else None for at in found]
    if not isinstance(labels, Iterable) or isinstance(labels, pd.DataFrame | set | frozenset):
        raise InputError(
            "Give groups as an attribute's name, a Series or dict by label, or a list in the "
            f"order of the nodes, not as a {type(labels).__name__}."
        )
    return labels


def with_group_column(
    attributes: pd.DataFrame, groups: pd.Series | None
) -> tuple[pd.DataFrame, str | None]:
    """The attributes with a column that holds the groups, and its name."""
    if groups is None:
        return attributes, None
    for name, column in attributes.items():
        if isinstance(name, str) and column.notna().all() and column.tolist() == groups.tolist():
            return attributes, name
    name = unused_name("group", attributes.columns)
    return attributes.assign(**{name: groups.to_numpy()}), name


def members_by_group(group: NDArray) -> list[NDArray]:
    """The places at which each of the codes 0, 1, … stands."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
