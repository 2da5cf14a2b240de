"""`impossible=`: ties that cannot exist, given in any form that a network can have."""

import os
from collections.abc import Hashable, Sized

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.decoding import as_path
from jcrep_jax.io.common.draft import Draft, TieRows, group_and_id, joined
from jcrep_jax.io.common.label_cells import group_label
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag
from jcrep_jax.io.files import file_draft
from jcrep_jax.io.objects.convert import object_draft
from jcrep_jax.labels import counted
from jcrep_jax.network import Network


def with_impossible(network: Network, draft: Draft, options: Options, log: Log) -> Network:
    """Every tie of `impossible=` is impossible in the network, which was read as `draft`."""
    given = options.impossible
    if given is None or (
        isinstance(given, Sized) and not isinstance(given, str) and not _size(given)
    ):
        return network
    with log.part(f"In {flag('impossible')}: ") as own:
        sources, targets = _positions(_read(given, draft, own), network)
        own.notes = own.warnings
    declared = all(
        np.all(ties.both_ways) and len(ties.sources) for ties in draft.relations.values()
    )
    if declared if options.undirected is None else options.undirected:
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
    log.note(f"Marked {counted(len(sources), 'tie')} as impossible.")
    return network.replace(
        impossible=(
            np.r_[network.impossible_sources, sources],
            np.r_[network.impossible_targets, targets],
        ),
    )


def _size(given: Sized) -> int:
    # Sparse matrices refuse `len`.
    return given.shape[0] if hasattr(given, "shape") else len(given)


def _read(given: object, draft: Draft, log: Log) -> Draft:
    # With `nodes` set, a table that lacks the column of groups is no fault.
    name = None if draft.groups is None else draft.groups.name
    options = Options(groups=name if isinstance(name, str) else None, nodes=[], codes={})
    if isinstance(given, str | os.PathLike):
        return file_draft(as_path(given), options, log)
    return object_draft(given, options, log)


def _positions(pairs: Draft, network: Network) -> tuple[NDArray, NDArray]:
    ties = _marked(joined(list(pairs.relations.values())))
    if pairs.numbered:
        if len(pairs.nodes) != network.n_nodes:
            raise InputError(
                f"The matrix has no names and {len(pairs.nodes):,} rows, but the network has "
                f"{network.n_nodes:,} nodes."
            )
        return ties.sources, ties.targets
    labels = labels_in(pairs, network)
    used = np.unique(np.r_[ties.sources, ties.targets])
    positions = np.zeros(len(labels), dtype=np.int64)
    positions[used] = network.labels.positions(labels[at] for at in used)
    return positions[ties.sources], positions[ties.targets]


def labels_in(pairs: Draft, network: Network) -> list[Hashable]:
    """The labels of a side table, as `group/id` where the network has them so."""
    if pairs.groups is not None:
        full = [group_label(group, label) for group, label in group_and_id(pairs)]
        if any(network.labels.find(label) >= 0 for label in full):
            return list(full)
    return list(pairs.nodes)


def _marked(ties: TieRows) -> TieRows:
    marked = ties.sources != ties.targets
    if ties.values is not None:
        marked &= (ties.values != 0) & ~np.isnan(ties.values)
    ties = ties.rows(np.flatnonzero(marked))
    back = ties.rows(np.flatnonzero(np.broadcast_to(ties.both_ways, len(ties.sources))))
    return joined([ties, back.reversed()])
