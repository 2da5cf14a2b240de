"""Which attributes the communities follow: a permutation test within groups, of all at once.

Categories are scored by Pearson's χ², and numbers by the share of their ranks' variance that lies
between communities. Each is summed over the groups. An attribute's standardised score is set
against the largest of any attribute in each shuffle, which holds the chance of any false claim at
`LEVEL`, however many attributes there are and however alike.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.attributes import Attribute
from jcrep_jax.network.partitions import members_by_group

LEVEL, SHUFFLES = 0.025, 999
WEAKEST = 0.15
"""Among enough nodes any association is significant, so one must also be this strong."""
MOST_NODES = 3_000  # Enough to find the weakest.
_FEWEST_OF_A_GROUP = 100
_CELLS_AT_ONCE = 2_000_000


def associations(
    attributes: Sequence[Attribute], community: NDArray, group: NDArray, seed: int
) -> pd.DataFrame:
    """For each attribute: `strength` from 0 to 1, the adjusted `p_value`, and `followed`.

    A node whose community is −1 is left out. The strength is Cramér's V, or the correlation ratio
    of ranks, less what chance gives.
    """
    rng = np.random.default_rng(seed)
    parts = _sampled(np.flatnonzero(community >= 0), group, rng)
    nodes = np.concatenate(parts)
    number = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    # Row 0 is the truth, and the others are shuffles.
    labels = np.tile(community[nodes], (SHUFFLES + 1, 1))
    for columns in np.split(labels[1:], np.flatnonzero(np.diff(number)) + 1, axis=1):
        rng.permuted(columns, axis=1, out=columns)
    scores, strengths = np.zeros((len(attributes), SHUFFLES + 1)), np.zeros(len(attributes))
    for row, attribute in enumerate(attributes):
        known = attribute.known[nodes]
        if not known.any():
            continue
        score = _by_ranks if attribute.levels is None else _by_categories
        found, most = score(attribute.values[nodes][known], labels[:, known], number[known])
        if np.ptp(found) > 1e-6:
            chance, roots = found[1:].mean(), np.cbrt(found)  # A χ²'s cube root is nearly normal.
            strengths[row] = np.sqrt(np.clip((found[0] - chance) / max(most - chance, 1e-9), 0, 1))
            scores[row] = (roots - roots.mean()) / roots.std()
    p_values = (scores.max(axis=0, initial=0) >= scores[:, :1] - 1e-6).mean(axis=1)
    followed = (p_values <= LEVEL) & (strengths >= WEAKEST)
    return pd.DataFrame({"strength": strengths, "p_value": p_values, "followed": followed})


def _sampled(nodes: NDArray, group: NDArray, rng: np.random.Generator) -> list[NDArray]:
    """The nodes by group. Of too many, a sample that leaves each of its groups enough."""
    parts = [nodes[places] for places in members_by_group(group[nodes]) if len(places)]
    if len(nodes) <= MOST_NODES:
        return parts or [nodes]
    share = MOST_NODES / len(nodes)
    parts = [
        rng.permutation(parts[at])[: max(round(share * len(parts[at])), _FEWEST_OF_A_GROUP)]
        for at in rng.permutation(len(parts))
    ]
    return parts[: np.searchsorted(np.cumsum([len(part) for part in parts]), MOST_NODES) + 1]


def _tallies(labels: NDArray, cell: NDArray, k: int, weights: NDArray | None = None) -> NDArray:
    """Shuffles × cells × communities."""
    rows, size = len(labels), (cell.max() + 1) * k
    keys = labels + cell * k + size * np.arange(rows)[:, None]
    repeated = None if weights is None else np.tile(weights, rows)
    return np.bincount(keys.ravel(), repeated, rows * size).reshape(rows, -1, k)


def _in_chunks(labels: NDArray, cells: int) -> list[NDArray]:
    return np.array_split(labels, min(len(labels), 1 + len(labels) * cells // _CELLS_AT_ONCE))


def _by_categories(values: NDArray, labels: NDArray, group: NDArray) -> tuple[NDArray, float]:
    """The score in each shuffle, and the most that it could be."""
    k, sizes = labels.max() + 1, np.bincount(group)
    kinds, cell, totals = np.unique(group + 1j * values, return_inverse=True, return_counts=True)
    home, scores = kinds.real.astype(int), []
    for chunk in _in_chunks(labels, k * len(kinds) + len(values)):
        members = np.maximum(_tallies(chunk, group, k), 1)[:, home]
        scores.append(
            (_tallies(chunk, cell, k) ** 2 / members).sum(axis=2) @ (sizes[home] / totals)
        )
    in_use = (_tallies(labels[:1], group, k)[0] > 0).sum(axis=1)
    return np.concatenate(scores) - len(values), sizes @ (np.minimum(in_use, np.bincount(home)) - 1)


def _by_ranks(values: NDArray, labels: NDArray, group: NDArray) -> tuple[NDArray, float]:
    k, scores = labels.max() + 1, []
    ranks = pd.Series(values).groupby(group).rank().to_numpy()
    sizes = np.bincount(group)[group]
    centred = ranks - (sizes + 1) / 2
    standard = centred / np.sqrt(np.maximum(np.bincount(group, centred**2)[group] / sizes, 1e-12))
    for chunk in _in_chunks(labels, k * (group.max() + 1) + len(values)):
        sums, members = _tallies(chunk, group, k, standard), _tallies(chunk, group, k)
        scores.append((sums**2 / np.maximum(members, 1)).sum(axis=(1, 2)))
    is_split = (_tallies(labels[:1], group, k)[0] > 0).sum(axis=1) > 1
    return np.concatenate(scores), standard**2 @ is_split[group]
