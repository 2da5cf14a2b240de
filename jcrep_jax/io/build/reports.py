"""A survey that asked both sides about each tie, as one Network with `by_target`."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.network import assemble, with_nonrespondents
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.reports import report_counts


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
        way_out = f" If they named nobody, set {advice(blank='zero')}." * (layout.blank is None)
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
