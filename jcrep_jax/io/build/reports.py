"""A survey that asked both sides about each tie, as one Network with `by_target`."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.network import assemble, with_nonrespondents
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.reports import report_counts


def as_two_questions(draft: Draft, layout: Layout, log: Log) -> Draft:
    """Two relations, of ties sent and then received, which both run from the respondent."""
    if layout.reporter is not None:
        sent, received = _by_reporter(draft, layout, log)
        return replace(draft, relations={"sent": sent, "received": received.reversed()})
    names, asked = list(draft.relations), layout.questions or layout.reports or ()
    if len(names) > 2:
        names = [names[column_names.pick(names, x, str(layout.both_sides), "value")] for x in asked]
        log.note(f"Read {listing(names)}, and not {listing(draft.relations.keys() - names)}.")
    elif set(names) == set(map(cell_text, asked)):
        names = list(map(cell_text, asked))
    if len(set(names)) != 2:
        raise InputError(f"{flag(str(layout.both_sides))} needs two different sets of answers.")
    sent, received = (draft.relations[name] for name in names)
    if layout.reports and any(x.by_respondent for x in (sent, received)):
        raise InputError(
            "Each row holds one respondent's answers, so both sets run from the respondent. Use "
            f"{flag('questions')}, and not {flag('reports')}."
        )
    log.note(
        f"In {names[0]!r}, respondents name those to whom they send a tie. "
        + (
            f"In {names[1]!r}, they name those from whom they receive one."
            if layout.questions
            else f"{names[1]!r} has the receivers' word, and runs as the ties do."
        )
    )
    received = received if layout.questions else received.reversed()
    return replace(draft, relations=dict(zip(names, (sent, received), strict=True)))


def _by_reporter(draft: Draft, layout: Layout, log: Log) -> tuple[TieRows, TieRows]:
    [ties] = draft.relations.values()
    if (
        draft.spare is None
        or ties.by_respondent
        or len(ties.sources) != len(draft.spare.ties.sources)
    ):
        raise InputError(f"{flag('reporter')} is for a list with a row for each report of a tie.")
    columns = draft.spare.columns
    at = column_names.pick(columns.names, layout.reporter, "reporter")
    if at in draft.spare.used:
        raise InputError(
            f"Column {columns.names[at]!r} holds one end of the ties. {flag('reporter')} takes a "
            f"third, beside {flag('source')} and {flag('target')}."
        )
    codes, labels = columns.labels(at, Log())
    who = np.array(list(map(cell_text, labels)), object)[codes]
    names = np.array(list(map(cell_text, draft.nodes)), object)
    is_source, is_target = who == names[ties.sources], who == names[ties.targets]
    if len(others := np.flatnonzero(~is_source & ~is_target)):
        raise InputError(
            f"In {counted(len(others), 'row')}, the reporter is neither end of the tie, as "
            f"{who[others[0]]!r} is on {columns.place(int(others[0]))}. Reports by third parties "
            "are not modelled. Keep only the rows that a tie's sender or receiver gave."
        )
    log.note(f"Column {columns.names[at]!r} says which end of each tie reported it.")
    return ties.rows(np.flatnonzero(is_source)), ties.rows(np.flatnonzero(is_target))


def assemble_reports(draft: Draft, layout: Layout, log: Log) -> Network:
    plain, sides = replace(layout, layers=None), list[Network]()
    for (name, ties), silent in zip(draft.relations.items(), _silent(draft, layout), strict=True):
        with log.part(f"In {name!r}: ") as own:
            # Whoever answered one question took part, so no row in the other means no name.
            alone = replace(draft, relations={name: ties})
            side = assemble(alone, replace(plain, blank="zero"), own if not sides else Log())
            sides.append(with_nonrespondents(side.replace(weights=None), np.flatnonzero(silent)))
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
        way_out = f" If they named nobody, set {advice(blank='zero')}." * (layout.blank is None)
        log.note(f"One question or both have no answer from {names}.{way_out}")
    network = sent.replace(impossible=impossible, by_target=by_target)
    counts = report_counts(network, by_target)
    log.note(
        f"Senders report {counted(sent.n_edges, 'tie')}, and receivers {by_target.n_edges:,}. Both "
        f"confirm {counts['confirmed']:,}, and {counts['repeated']:,} names went to both "
        "questions. The network's own edges are the senders' word."
    )
    return network


def _silent(draft: Draft, layout: Layout) -> list[NDArray]:
    """For each question, who gave only gaps in it. In a list, so did anyone with no row at all."""
    n, parts = len(draft.nodes), list(draft.relations.values())
    if layout.blank == "zero":
        return [np.zeros(n, bool) for _ in parts]
    rows = [np.bincount(x.sources, minlength=n) for x in parts]
    is_list = layout.form == "edgelist" or layout.target is not None
    declared = [x.lists(n) if x.members is not None else np.arange(n) < n for x in parts]
    found = []
    for ties, own, is_declared in zip(parts, rows, declared, strict=True):
        gaps = (
            np.zeros(n)
            if ties.values is None
            else np.bincount(ties.sources, np.isnan(ties.values), n)
        )
        found.append(is_list & ((sum(rows) == 0) | ((own > 0) & (gaps == own))) | ~is_declared)
    return found
