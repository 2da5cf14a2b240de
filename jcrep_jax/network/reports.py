"""What respondents said: both sides' word on a tie, and lists of names that were cut short."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.pairs import ends_of, pair_keys, sorted_distinct
from jcrep_jax.network.ties import IMPOSSIBLE, UNOBSERVED

if TYPE_CHECKING:
    from jcrep_jax.network.ties import Ties

READINGS = {
    "source": "the sender's word",
    "target": "the receiver's word",
    "union": "either's word",
    "intersection": "the word of both",
}
Ends = tuple[NDArray, NDArray]


def combined(by_source: Ties, by_target: Ties, either: bool) -> tuple[Ends, Ends]:
    """The edges and the unobserved ties, where either side's word counts or it takes both.

    The word of a side that was alone in answering stands.
    """
    n, sides = by_source.n_nodes, (by_source, by_target)
    keys = [pair_keys(x.sources, x.targets, n) for x in sides]
    keys.append(pair_keys(by_source.unobserved_sources, by_source.unobserved_targets, n))
    i, j = ends_of(sorted_distinct(np.concatenate(keys)), n)
    states = np.array([x.tie_states(i, j) for x in sides])
    is_edge = (states == 1).any(axis=0) & (either | (states != 0).all(axis=0))
    is_unknown = (states == UNOBSERVED).all(axis=0)
    return (i[is_edge], j[is_edge]), (i[is_unknown], j[is_unknown])


def list_lengths(by_source: Ties, by_target: Ties | None) -> NDArray:
    """Respondents × questions."""
    return np.stack([by_source.out_degrees, *([by_target.in_degrees] if by_target else [])], axis=1)


def silent_targets(by_target: Ties) -> NDArray:
    """For each node, whether it said nothing about the ties that it could have received."""
    n, codes = by_target.n_nodes, by_target.group_codes
    unobserved, impossible = (
        np.bincount(x, minlength=n)
        for x in (by_target.unobserved_targets, by_target.impossible_targets)
    )
    others = n - 1 if codes is None else np.bincount(codes)[codes] - 1
    return (unobserved > 0) & (unobserved + impossible == others)


def report_counts(by_source: Ties, by_target: Ties) -> dict[str, float]:
    """`agreement` is the share confirmed, of the reported ties that both sides were asked about.

    `repetition` is the share given to both questions, of the names from those who answered both.
    """
    i, j = by_source.sources, by_source.targets
    named, naming = by_target.sources, by_target.targets
    found: dict[str, float] = {"by_source": by_source.n_edges, "by_target": by_target.n_edges}
    for count, share, one, other in (
        ("confirmed", "agreement", by_target.tie_states(i, j), by_source.tie_states(named, naming)),
        ("repeated", "repetition", by_target.tie_states(j, i), by_source.tie_states(naming, named)),
    ):
        found[count] = both = int(np.sum(one == 1))
        found[share] = both / max(both + int(np.sum(one == 0) + np.sum(other == 0)), 1)
    return found


def answers_about(by_source: Ties, by_target: Ties | None, i: NDArray, j: NDArray) -> NDArray:
    """Respondents (i, then j) × questions (ties sent, then received) × pairs: the ties' states."""
    sent = np.array([by_source.tie_states(i, j), by_source.tie_states(j, i)])
    if by_target is None:
        received = np.where(sent[::-1] == IMPOSSIBLE, IMPOSSIBLE, UNOBSERVED)
    else:
        received = np.array([by_target.tie_states(j, i), by_target.tie_states(i, j)])
    return np.stack([sent, received], axis=1).astype(np.int8)
