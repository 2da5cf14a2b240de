"""Who answered a survey, and what follows for those who did not."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.draft import Answer, TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes


def without_blank_answers(
    ties: TieRows, nodes: Sequence[Hashable], options: Options, log: Log
) -> tuple[TieRows, NDArray]:
    """The rows that name somebody, and the nodes whose own ties are unobserved."""
    if ties.answers is None:
        return ties, np.zeros(0, dtype=np.intp)
    n = len(nodes)
    # Someone who left one form unfinished may have filled in another.
    unanswered = np.bincount(ties.sources[ties.answers != Answer.UNFINISHED], minlength=n) == 0
    meaning = options.blank or ("unobserved" if ties.by_respondent else "zero")
    silent = unanswered & (meaning == "unobserved")
    if silent.any() and options.blank is None:
        log.note(
            f"There is no answer from {listing(compress(nodes, silent), 5)}. "
            f"If they named nobody, set {advice(blank='zero')}."
        )
    elif unanswered.any() and options.blank is None:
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
