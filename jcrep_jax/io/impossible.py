"""`impossible=`: ties that cannot exist, in any form that a network can have, or wave by wave."""

import os
from collections.abc import Mapping, Sized
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.draft import Draft, TieRows, joined
from jcrep_jax.io.layout import Layout, flag
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.log import Log
from jcrep_jax.io.side_tables import labels_in
from jcrep_jax.io.source import read_source, waves_in
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.core import panel_of


def with_impossible(network: Network, draft: Draft, layout: Layout, log: Log) -> Network:
    """Every tie of `impossible=` is impossible in the network, which was read as `draft`."""
    if _is_empty(layout.impossible):
        return network
    with log.part(f"In {flag('impossible')}: ") as own:
        masks = _masks(layout.impossible, network, draft, layout, own)
        found = {name: _positions(mask, network) for name, mask in masks.items()}
        own.notes = own.warnings
    declared = all(
        np.all(ties.both_ways) and len(ties.sources) for ties in draft.relations.values()
    )
    is_undirected = declared if layout.undirected is None else layout.undirected

    def marked(part: Network, name: str | None) -> Network:
        if name not in found:
            return part
        ends = (
            np.hstack([found[name], found[name][::-1]]) if is_undirected else np.array(found[name])
        )
        log.note(
            f"Marked {counted(ends.shape[1], 'tie')} as impossible"
            + (f" in wave {name!r}." if name else ".")
        )
        return part.replace(
            impossible=tuple(np.hstack([[part.impossible_sources, part.impossible_targets], ends]))
        )

    if None in found:
        return marked(network, None)
    return panel_of(network, {name: marked(wave, name) for name, wave in network.layers.items()})


def _masks(
    given: object, network: Network, draft: Draft, layout: Layout, log: Log
) -> dict[str | None, Draft]:
    """By wave, or by None for all."""
    # With `nodes` set, a table that lacks the column of groups is no fault.
    groups = None if draft.groups is None else draft.groups.name
    plain = Layout(groups=groups if isinstance(groups, str) else None, nodes=[], codes={})
    parts = waves_in(given, True) if network.is_panel and not isinstance(given, Path) else None
    if parts and not isinstance(given, Mapping):
        if len(parts) != len(network.waves):
            raise InputError(f"There are {len(network.waves)} waves, and {len(parts)} masks.")
        parts = dict(zip(network.waves, parts.values(), strict=True))
    if parts:
        masks = {
            name: read_source(x, plain, log).draft for name, x in parts.items() if not _is_empty(x)
        }
    else:
        given = as_path(given) if isinstance(given, str | os.PathLike) else given
        whole = read_source(given, plain, first := Log()).draft
        names = [whole.spare.columns.names[at] for at in whole.spare.rest] if whole.spare else []
        column = next((x for x in names if x == layout.waves or column_names.is_wave(x)), None)
        if column is None or not network.is_panel:
            log.extend(first)
            return {None: whole}
        by_wave = replace(plain, waves=str(column), layers=str(column), period=layout.period)
        whole = read_source(given, by_wave, log).draft
        masks = {name: replace(whole, relations={name: x}) for name, x in whole.relations.items()}
    is_kept = network.waves.__contains__ if layout.wave_order else bool
    return {network.wave_name(name): mask for name, mask in masks.items() if is_kept(name)}


def _is_empty(given: object) -> bool:
    # Sparse matrices refuse `len`.
    is_sized = isinstance(given, Sized) and not isinstance(given, str)
    return given is None or (
        is_sized and not (given.shape[0] if hasattr(given, "shape") else len(cast(Sized, given)))
    )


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


def _marked(ties: TieRows) -> TieRows:
    marked = ties.sources != ties.targets
    if ties.values is not None:
        marked &= (ties.values != 0) & ~np.isnan(ties.values)
    ties = ties.rows(np.flatnonzero(marked))
    back = ties.rows(np.flatnonzero(np.broadcast_to(ties.both_ways, len(ties.sources))))
    return joined([ties, back.reversed()])
