"""A Draft as a Network, under the rules for weights, directions, non-response and reports."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    IMPOSSIBLE_MARK,
    PRESENT_MARK,
    cell_text,
    codes_advice,
    is_customary_code,
    is_value_of,
    meanings,
)
from jcrep_jax.io.column_names import USUAL_CODES
from jcrep_jax.io.draft import Answer, Draft, InWave, TieRows, joined
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log, check_cells, check_layers
from jcrep_jax.labels import counted, natural_order
from jcrep_jax.network import Network
from jcrep_jax.network.core import panel_of
from jcrep_jax.network.pairs import in_chunks, members_by_group
from jcrep_jax.network.reports import report_counts
from jcrep_jax.network.views import group_codes

# Weights that may be codes. They are told apart before a negative one is refused.

_LONGEST_SCALE = 7


def suspected_codes(ties: TieRows, layout: Layout) -> dict[int, str]:
    """Values that stand apart from the rest, with what they probably mean.

    Counts have a tail that reaches 9 or 99 by degrees. A code lies beyond a short scale that is
    used to its end, or fills the whole row of someone who did not respond.
    """
    if ties.values is None or layout.codes == {}:
        return {}
    known = (np.abs(ties.values) < PRESENT_MARK) & (ties.sources != ties.targets)
    values, sources = ties.values[known], ties.sources[known]
    counts = pd.Series(values).value_counts()
    if len(counts) > 200:
        return {}
    explained = set(meanings(layout).values())
    odd = [x for x in counts.index if x not in explained and is_customary_code(f"{x:g}")]
    rest = counts.drop(odd).drop(0.0, errors="ignore")
    if set(rest.index) - set(USUAL_CODES) == {1} and rest[1] > 2:
        odd += [x for x in USUAL_CODES if x in rest.index and x not in explained]
        rest = rest[[1]]
    elif len(rest) == 2 and rest.index.min() == 1 and rest.index.max() not in explained:
        # Beside 0 and 1, any one whole number may have been chosen as the code.
        other = rest.index.max()
        if other % 1 == 0 and fills_a_row(other, sources, values):
            odd, rest = [*odd, other], rest[[1]]
    top = rest.index.max()
    return {
        int(code): USUAL_CODES.get(int(code), "unobserved")
        for code in sorted(odd)
        if (code < 0 or code > top + 1)
        and (fills_a_row(code, sources, values) or (code > 0 and _is_scale(rest, counts[code])))
    }


def _is_scale(counts: pd.Series, strays: int) -> bool:
    top = counts.index.max()
    if not top <= _LONGEST_SCALE or set(counts.index) != set(range(1, int(top) + 1)):
        return False
    return bool(counts[top] > 2 and (top == 1 or (strays > 1 and counts[top] > counts.max() / 3)))


def fills_a_row(code: float, sources: NDArray, values: NDArray) -> bool:
    """Whether some node has this value alone, and at least as often as most nodes have edges."""
    n = sources.max(initial=0) + 1
    coded = np.bincount(sources[values == code], minlength=n)
    other = np.bincount(sources[values != code], minlength=n)
    edges = np.bincount(sources[(values != code) & (values != 0)], minlength=n)
    return bool(((other == 0) & (coded >= max(3, np.quantile(edges, 0.75)))).any())


def codes_sentence(codes: dict[int, str], layout: Layout) -> str:
    return (
        f"Among the values, {listing(codes)} {'stand' if len(codes) > 1 else 'stands'} apart, as a "
        f"code would. If so, say what it means, as in {codes_advice(codes, layout)}."
    )


# A Draft as a Network, under the rules for weights, directions and non-response.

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
    check_layers(len(nodes), len(relations))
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
        block.start + at for block in in_chunks(len(edges)) for at in edges[block].nonzero()[0]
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
        check_cells(len(silent), int(sizes.mean()))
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


# A survey that asked both sides about each tie, as one Network with `by_target`.


def as_two_questions(draft: Draft, layout: Layout, log: Log) -> Draft:
    """Two relations, of ties sent and then received, which both run from the respondent."""
    option, names = flag(str(layout.both_sides)), _two_names(draft, layout, log)
    parts = [draft.relations[name] for name in names]
    if draft.undirected or any(np.any(x.both_ways) for x in parts):
        raise InputError(
            f"{option} needs directed ties, but the input says that some go both ways."
        )
    if layout.reports and any(x.by_respondent for x in parts):
        raise InputError(
            "Each row holds one respondent's answers, so both sets run from the respondent. Use "
            f"{flag('questions')}, and not {option}."
        )
    log.note(
        f"In {names[0]!r}, respondents name those to whom they send a tie. "
        + (
            f"In {names[1]!r}, they name those from whom they receive one."
            if layout.questions
            else f"{names[1]!r} has the receivers' word, and runs as the ties do."
        )
    )
    if layout.questions and column_names.is_giver(layout.source):
        log.warn(
            f"Both questions were read as answered by column {layout.source!r}. If it is always "
            f"the tie's sender, use {flag('reports')}, and not {option}."
        )
    parts[1] = parts[1] if layout.questions else parts[1].reversed()
    return replace(draft, relations=dict(zip(names, parts, strict=True)))


def _two_names(draft: Draft, layout: Layout, log: Log) -> list[str]:
    names = list(draft.relations)
    asked = list(map(cell_text, layout.questions or layout.reports or ()))
    if asked and set(asked) <= set(names):
        names, others = asked, [x for x in names if x not in asked]
        if count := sum(len(draft.relations[x].sources) for x in others):
            log.warn(
                f"Left out {counted(count, 'row')} with {listing(others)} in place of "
                f"{listing(asked)}."
            )
    if len(set(names)) != 2:
        raise InputError(
            f"{flag(str(layout.both_sides))} needs two sets of answers, in one table of reports or "
            "in a part for each."
        )
    return names


def assemble_reports(draft: Draft, layout: Layout, log: Log) -> Network:
    plain, sides = replace(layout, layers=None), list[Network]()
    for (name, ties), silent in zip(draft.relations.items(), _silent(draft, layout), strict=True):
        with log.part(f"In {name!r}: ") as own:
            # Whoever answered one question took part, so no row in the other means no name.
            alone = replace(draft, relations={name: ties})
            side = assemble(alone, replace(plain, blank="zero"), own if not sides else Log())
            if not side.n_edges:
                own.warn("Nobody is named, so every tie counts as denied by this side.")
            # A matrix says nothing either of the ties to a node that it lacks.
            is_lacking = ties.members is not None
            side = with_nonrespondents(side, np.flatnonzero(silent), both_ways=is_lacking)
            sides.append(side.replace(weights=None))
            log.first_ties = log.first_ties or own.first_ties
    sent, received = sides
    impossible = (
        np.r_[sent.impossible_sources, received.impossible_targets],
        np.r_[sent.impossible_targets, received.impossible_sources],
    )
    by_target = received.replace(
        sources=received.targets,
        targets=received.sources,
        unobserved=(received.unobserved_targets, received.unobserved_sources),
        impossible=impossible,
    )
    if (silent := sent.nonrespondents | received.nonrespondents).any():
        names = listing((sent.nodes[at] for at in np.flatnonzero(silent)), 5)
        way_out = (
            f" If they named nobody, set {advice(blank='zero')}." if layout.blank is None else ""
        )
        log.note(f"One question or both have no answer from {names}.{way_out}")
    network = sent.replace(impossible=impossible, by_target=by_target)
    counts = report_counts(network, by_target)
    log.note(
        f"Senders report {counted(sent.n_edges, 'tie')}, and receivers {by_target.n_edges:,}. Both "
        f"confirm {counts['confirmed']:,}, and {counted(int(counts['repeated']), 'name')} went "
        "to both questions. The network's own edges are the senders' word."
    )
    return network


def _silent(draft: Draft, layout: Layout) -> list[NDArray]:
    """For each question, who did not answer it.

    That is anyone with only gaps in it, or with no row where each respondent has some. Where a row
    is a name, it is anyone with none in either question.
    """
    n, parts = len(draft.nodes), list(draft.relations.values())
    rows = [np.bincount(x.sources, minlength=n) for x in parts]
    is_table = layout.target is not None or any(x.members is not None for x in parts)
    found = []
    for ties, own in zip(parts, rows, strict=True):
        values = np.ones(len(ties.sources)) if ties.values is None else ties.values
        if ties.members is not None:
            silent = ~ties.lists(n)
        elif layout.form == "matrix" or not (is_table or layout.form == "edgelist"):
            silent = np.zeros(n, bool)
        else:
            has_everyone = ties.by_respondent or 2 * np.sum(values == 0) > len(values)
            silent = np.bincount(ties.sources, np.isnan(values), n) == own
            silent &= has_everyone | (own > 0) | (sum(rows) == 0)
        found.append(silent & (layout.blank != "zero"))
    return found
