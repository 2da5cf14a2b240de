"""Who answered a survey, and what follows for those who did not."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.io.common import limits
from jcrep_jax.io.common.draft import Answer, Ties
from jcrep_jax.io.common.options import Log, Options, advice
from jcrep_jax.labels import counted
from jcrep_jax.network import Network


def without_blank_answers(ties: Ties, n: int, options: Options, log: Log) -> tuple[Ties, NDArray]:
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
