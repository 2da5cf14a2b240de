"""A Draft as a Network, under the rules for weights, directions and non-response."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names, limits
from jcrep_jax.io.draft import Answer, Draft, InWave, TieRows, joined
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.suspect_codes import codes_sentence, suspected_codes
from jcrep_jax.io.value_cells import IMPOSSIBLE_MARK, PRESENT_MARK, is_value_of
from jcrep_jax.labels import counted, natural_order
from jcrep_jax.network import Network
from jcrep_jax.network.core import panel_of
from jcrep_jax.network.pairs import in_blocks
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes

_LARGEST_WEIGHT = 1e290
_FIRST_TIES = 5


def in_order(draft: Draft) -> Draft:
    """The draft with its nodes in the order that the network will have."""
    if draft.declared:
        return draft
    order = natural_order(draft.nodes)
    if (order[1:] > order[:-1]).all():
        return draft
    return draft.renumbered(np.argsort(order).astype(np.int32), order)


def assemble(draft: Draft, layout: Layout, log: Log) -> Network:
    if not len(draft.nodes):
        raise InputError("There are no nodes and no edges.")
    nodes, relations = tuple(draft.nodes), draft.relations
    limits.check_layers(len(nodes), len(relations))
    kept, silent = {}, {}
    for name, ties in relations.items():
        ties, silent[name] = _without_blank_answers(ties, nodes, layout, log)
        ties = _filtered(ties, nodes, layout, log)
        _refuse_unwatched(ties, nodes)
        kept[name] = _mirrored(ties, layout, log)
    is_panel, layers = layout.waves is not None and len(kept) > 1, {}
    if is_panel or (layout.layered and layout.waves is None):
        for name, ties in kept.items():
            layer = _network(nodes, ties, groups=draft.groups)
            layers[name] = with_nonrespondents(layer, silent[name])
    ties = joined(list(kept.values()))
    log.first_ties = _first_ties(ties, nodes)
    attributes, by_wave = _attributes(draft, layout, log)
    shared: dict[str, Any] = {"attributes": attributes, "groups": draft.groups}
    if is_panel:
        for name, wave in layers.items():
            log.extend(Log(list(wave.notes)), f"Wave {name!r}: ")
            if by_wave:
                layers[name] = wave.replace(attributes=by_wave[name])
        network = panel_of(
            Network(nodes, [], [], **shared), _with_absentees(layers, draft, layout, log)
        )
    else:
        if layers:
            layers = _with_undeclared_unobserved(layers, relations, log)
            log.note(f"The layers are {listing(kept)}. The network's own edges are their union.")
        network = _network(nodes, ties, layers=layers, **shared)
        network = with_nonrespondents(network, np.unique(np.hstack([*silent.values()])))
    for sentence in network.notes:
        log.note(sentence)
    if _may_be_undirected(network) and network.is_undirected:
        log.note("Every edge is mutual: the network is undirected, and η cannot be estimated.")
    return network


def _attributes(
    draft: Draft, layout: Layout, log: Log
) -> tuple[pd.DataFrame | None, dict[str, pd.DataFrame]]:
    """Those that stay, and by wave those that change."""
    table = pd.DataFrame() if draft.attributes is None else draft.attributes.copy()
    names = [x.name if isinstance(x, InWave) else x for x in table.columns]
    for name in layout.categories or ():
        if (found := column_names.find_name(names, name)) is None:
            raise InputError(
                f"{flag('categories')} names {name!r}, but the nodes' attributes are "
                f"{listing(dict.fromkeys(names), 30) or 'none'}. {flag('nodes')} adds a table "
                "of them."
            )
        for at in (at for at, own in enumerate(names) if own == names[found]):
            # Whole numbers with a gap among them are floats, whose labels would end in .0.
            table.isetitem(at, table.iloc[:, at].convert_dtypes().astype("category"))
    if not (changing := [x for x in table.columns if isinstance(x, InWave)]):
        return None if draft.attributes is None else table, {}
    own = list(dict.fromkeys(x.name for x in changing))
    by_wave = {
        wave: table.reindex(columns=[InWave(x, wave) for x in own]).set_axis(own, axis=1)
        for wave in draft.relations
    }
    lasting = table.drop(columns=changing)
    if len(by_wave) == 1:
        return pd.concat([lasting, *by_wave.values()], axis=1), {}
    log.note(f"The attributes {listing(own)} change, so each wave has its own.")
    return lasting, by_wave


def _with_undeclared_unobserved(
    layers: dict[str, Network], relations: dict[str, TieRows], log: Log
) -> dict[str, Network]:
    """A layer's own matrix or graph says nothing of the nodes that only the others have."""
    members = {name: x.members for name, x in relations.items() if x.members is not None}
    if not members:
        return layers
    ends = (end for x in relations.values() for end in (x.sources, x.targets))
    listed, layers = np.unique(np.concatenate([*members.values(), *ends])), dict(layers)
    for name, own in members.items():
        if len(absent := np.setdiff1d(listed, own)):
            lacking = counted(len(absent), "node")
            log.note(f"Layer {name!r} lacks {lacking}. Their ties in it are unobserved, both ways.")
            layers[name] = with_nonrespondents(layers[name], absent, both_ways=True)
    return layers


def _are_edges(ties: TieRows) -> NDArray:
    return (ties.sources != ties.targets) & (True if ties.values is None else ties.values > 0)


def _first_ties(ties: TieRows, nodes: Sequence[Hashable]) -> list[tuple[Hashable, Hashable]]:
    edges = _are_edges(ties)
    found = (
        block.start + at for block in in_blocks(len(edges)) for at in edges[block].nonzero()[0]
    )
    rows = itertools.islice(found, _FIRST_TIES)
    return [(nodes[ties.sources[row]], nodes[ties.targets[row]]) for row in rows]


def _may_be_undirected(network: Network) -> bool:
    """Rules out most networks without a sort."""
    return bool(network.sources.sum() == network.targets.sum())


def _filtered(ties: TieRows, nodes: Sequence[Hashable], layout: Layout, log: Log) -> TieRows:
    """Only the rows that are edges, unobserved or impossible."""
    values, least = ties.values, layout.min_weight
    if values is None:
        if least is not None or layout.weight is True:
            raise InputError(f"No weights were found. Name their column with {flag('weight')}.")
        return ties
    marked = np.abs(values) == PRESENT_MARK
    suspects = suspected_codes(ties, layout)
    if layout.weight is False:
        values = np.where(marked, values, np.abs(np.sign(values)))
    proper = ties.sources != ties.targets
    absent = values == 0
    if count := int((absent & proper).sum()):
        log.note(f"{counted(count, 'row')} of weight 0 gave no edge; their nodes stay.")
    if least is not None:
        light = (values < least) & ~is_value_of(values, least) & ~absent & ~marked
        log.note(f"Dropped {counted(int(light.sum()), 'tie')} of weight below {least:g}.")
        absent |= light
    unusable = ~absent & ~marked & ((values < 0) | (values > _LARGEST_WEIGHT))
    if (unusable & proper).any():
        raise _bad_weight(ties, int((unusable & proper).argmax()), nodes, suspects, layout)
    if suspects:
        log.warn(codes_sentence(suspects, layout))
    ties = replace(ties, values=np.where(unusable | (values == PRESENT_MARK), 1.0, values))
    return ties.rows(np.flatnonzero(~absent)) if absent.any() else ties


def _tie_on(row: int, ties: TieRows, nodes: Sequence[Hashable]) -> str:
    where = f" on {ties.place(row)}" if ties.place else ""
    return f"The tie {nodes[ties.sources[row]]!r} → {nodes[ties.targets[row]]!r}{where}"


def _bad_weight(
    ties: TieRows, row: int, nodes: Sequence[Hashable], suspects: dict[int, str], layout: Layout
) -> InputError:
    assert ties.values is not None
    way_out = (
        f"If it marks a missing answer, say so with {flag('codes')}. If it is a real weight, keep "
        f"only the ties from some weight up with {flag('min_weight')}, or count every tie, even "
        "this one, as an edge with weight=False (--weight false)."
    )
    if ties.values[row] in suspects:
        way_out = codes_sentence(suspects, layout)
    return InputError(
        f"{_tie_on(row, ties, nodes)} has the weight {ties.values[row]:g}, but weights must be "
        f"finite and not negative. {way_out}"
    )


def _refuse_unwatched(ties: TieRows, nodes: Sequence[Hashable]) -> None:
    if ties.exposure is None:
        return
    if (faulty := _are_edges(ties) & ~(ties.exposure > 0)).any():
        row = int(faulty.argmax())
        fault = "is 0" if ties.exposure[row] == 0 else "is missing"
        raise InputError(
            f"{_tie_on(row, ties, nodes)} exists, but its exposure {fault}. Say for how long it "
            "was watched, or remove the row."
        )


def _mirrored(ties: TieRows, layout: Layout, log: Log) -> TieRows:
    both_ways = ties.both_ways if layout.undirected is None else layout.undirected
    if not np.any(both_ways):
        return ties
    back = ties.rows(np.flatnonzero(both_ways & (ties.sources != ties.targets)))
    if layout.undirected and not np.any(ties.both_ways) and _lists_both_directions(back):
        return ties
    log.note(f"{counted(len(back.sources), 'undirected tie')} gave both directions.")
    return joined([ties, back.reversed()])


def _lists_both_directions(ties: TieRows) -> bool:
    values = np.ones(len(ties.sources)) if ties.values is None else ties.values
    forth, back = (
        np.stack([first, second, values])[:, np.lexsort((values, second, first))]
        for first, second in ((ties.sources, ties.targets), (ties.targets, ties.sources))
    )
    return np.array_equal(forth, back, equal_nan=True)


def _network(nodes: tuple[Hashable, ...], ties: TieRows, **rest: Any) -> Network:
    if ties.values is not None and not (edges := ties.values > 0).all():
        for state, rows in (
            ("unobserved", np.isnan(ties.values)),
            ("impossible", ties.values == IMPOSSIBLE_MARK),
        ):
            rest[state] = ties.sources[rows], ties.targets[rows]
        ties = ties.rows(np.flatnonzero(edges))
    network = Network(nodes, ties.sources, ties.targets, weights=ties.values, **rest)
    # Weights that are all 1 say nothing, and a binary matrix should equal its edge list.
    plain = network.weights is not None and (network.weights == 1).all()
    return network.replace(weights=None) if plain else network


def _without_blank_answers(
    ties: TieRows, nodes: Sequence[Hashable], layout: Layout, log: Log
) -> tuple[TieRows, NDArray]:
    """The rows that name somebody, and the nodes whose own ties are unobserved."""
    if ties.answers is None:
        return ties, np.zeros(0, dtype=np.intp)
    n = len(nodes)
    # Someone who left one form unfinished may have filled in another.
    unanswered = np.bincount(ties.sources[ties.answers != Answer.UNFINISHED], minlength=n) == 0
    meaning = layout.blank or ("unobserved" if ties.by_respondent else "zero")
    silent = unanswered & (meaning == "unobserved")
    if silent.any() and layout.blank is None:
        log.note(
            f"There is no answer from {listing(compress(nodes, silent), 5)}. "
            f"If they named nobody, set {advice(blank='zero')}."
        )
    elif unanswered.any() and layout.blank is None:
        named = int((unanswered & (np.bincount(ties.targets, minlength=n) > 0)).sum())
        unnamed = int(unanswered.sum()) - named
        more = f", nor did {unnamed:,} more" if unnamed else ""
        log.note(
            f"{counted(named, 'node')} that others named gave no row{more}. They count as naming "
            f"nobody. If they did not respond, set {advice(blank='unobserved')}."
        )
    silent[ties.sources[ties.answers == Answer.NOT_GIVEN]] = True
    if silent.any():
        log.note(f"The ties from {counted(int(silent.sum()), 'non-respondent')} are unobserved.")
    if ties.answers.any():
        ties = ties.rows(np.flatnonzero(ties.answers == Answer.SOMEBODY))
    return replace(ties, answers=None), np.flatnonzero(silent)


def with_nonrespondents(network: Network, silent: NDArray, both_ways: bool = False) -> Network:
    """The network with each tie unobserved that the `silent` nodes could have sent."""
    if not len(silent):
        return network
    codes = group_codes(network)
    sizes = np.bincount(codes)[codes[silent]]
    try:
        limits.check_cells(len(silent), int(sizes.mean()))
    except InputError as error:
        raise InputError(
            f"{len(silent):,} non-respondents leave {sizes.sum():,} ties unobserved, too many to "
            f"list. If people could name only those in their own class or site, set "
            f"{flag('groups')}. If these named nobody, set {advice(blank='zero')}."
        ) from error
    members = members_by_group(codes)
    sources = np.repeat(silent, sizes)
    targets = np.concatenate([members[code] for code in codes[silent]])
    if both_ways:
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
    empty = network.tie_states(sources, targets) == 0
    return network.replace(
        unobserved=(
            np.r_[network.unobserved_sources, sources[empty]],
            np.r_[network.unobserved_targets, targets[empty]],
        )
    )


def _with_absentees(
    waves: dict[str, Network], draft: Draft, layout: Layout, log: Log
) -> dict[str, Network]:
    """With every tie unobserved, either way, of a node that a wave does not list."""
    listed = {name: ties.lists(len(draft.nodes)) for name, ties in draft.relations.items()}
    ever, found = np.any(list(listed.values()), axis=0), dict(waves)
    for name, ties in draft.relations.items():
        if not len(absent := np.flatnonzero(ever & ~listed[name])):
            continue
        who = f"{counted(len(absent), 'node')}, such as {draft.nodes[absent[0]]!r}"
        if ties.members is not None or layout.blank == "unobserved":
            log.note(f"Wave {name!r} lacks {who}. Their ties in it are unobserved, both ways.")
            found[name] = with_nonrespondents(waves[name], absent, both_ways=True)
        elif not (layout.blank or layout.period or layout.spells or ties.by_respondent):
            log.note(
                f"No row of wave {name!r} names {who}, so they have no ties in it. If they were "
                f"away, set {advice(blank='unobserved')}."
            )
    return found
