"""Who answered a survey, and what follows for those who did not."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common import limits, tools
from jcrep_jax.io.common.draft import Answer, Draft, TieRows
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, advice, listing
from jcrep_jax.labels import counted
from jcrep_jax.network import Network


def without_blank_answers(
    ties: TieRows, n: int, options: Options, log: Log
) -> tuple[TieRows, NDArray]:
    """The rows that name somebody, and the nodes whose own ties are unobserved."""
    if ties.answers is None:
        return ties, np.zeros(0, dtype=np.intp)
    rowless = np.bincount(ties.sources, minlength=n) == 0
    silent = rowless & (options.blank == "unobserved")
    silent[ties.sources[ties.answers == Answer.NOT_GIVEN]] = True
    named = int((rowless & (np.bincount(ties.targets, minlength=n) > 0)).sum())
    if rowless.any() and options.blank is None:
        unnamed = int(rowless.sum()) - named
        more = f", nor did {unnamed:,} more" if unnamed else ""
        log.note(
            f"{counted(named, 'node')} that others named gave no row{more}. They count as naming "
            f"nobody. If they did not respond, set {advice(blank='unobserved')}."
        )
    if silent.any():
        log.note(f"The ties from {counted(int(silent.sum()), 'non-respondent')} are unobserved.")
    if ties.answers.any():
        ties = ties.rows(np.flatnonzero(ties.answers == Answer.SOMEBODY))
    return replace(ties, answers=None), np.flatnonzero(silent)


def unfinished(draft: Draft, ties: TieRows, options: Options, log: Log) -> NDArray:
    """The non-respondents among those who have a row, but left the form without naming anybody."""
    found = np.zeros(len(draft.nodes), bool)
    attributes = pd.DataFrame() if draft.attributes is None else draft.attributes
    if (status := tools.tool_of(list(attributes.columns)).unfinished) is None:
        return np.flatnonzero(found)
    sending = ties.sources if ties.values is None else ties.sources[ties.values > 0]
    quiet = np.bincount(sending, minlength=len(found)) == 0
    for name, column in attributes.items():
        if not tools.fits(status[0], name):
            continue
        left = np.array([tools.fits(status[1], cell_text(cell)) for cell in column.tolist()])
        # If most of those who did answer left a form too, it is some other form.
        if (left & quiet).any() and 2 * (left & ~quiet).sum() <= (~quiet).sum():
            found |= left & quiet
            if options.blank is None:
                people = listing(itertools.compress(draft.nodes, left & quiet), 5)
                log.warn(
                    f"By column {name!r}, {people} did not finish the form, which was read as "
                    f"naming nobody. If they did not respond, set {advice(blank='unobserved')}."
                )
    if found.any() and options.blank == "unobserved":
        log.note(f"The ties from {counted(int(found.sum()), 'unfinished form')} are unobserved.")
    return np.flatnonzero(found & (options.blank == "unobserved"))


def with_nonrespondents(network: Network, silent: NDArray, options: Options) -> Network:
    """The network with each tie unobserved that the `silent` nodes could have sent."""
    if not len(silent):
        return network
    codes = network.group_codes
    codes = np.zeros(network.n_nodes, dtype=np.int32) if codes is None else codes
    sizes = np.bincount(codes)
    limits.check_cells(len(silent), int(sizes[codes[silent]].mean()))
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])
    sources = np.repeat(silent, sizes[codes[silent]])
    targets = np.concatenate([members[code] for code in codes[silent]])
    if options.undirected:
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
    empty = network.tie_states(sources, targets) == 0
    return network.replace(
        unobserved=(
            np.r_[network.unobserved_sources, sources[empty]],
            np.r_[network.unobserved_targets, targets[empty]],
        )
    )
