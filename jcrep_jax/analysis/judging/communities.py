"""What may be claimed of the communities: which are firm, who is in two, and whether they are only
slices of a continuum.

`judged` is each node's main community, or −1 where no ties speak for one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax.blocks.partition import one_hot
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.draws import best_jaccard
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

FIRM_FROM = 0.85  # of stability
MAINLY = 2 / 3  # of a node's membership
_SHOWN_BY = 2.0  # nats, by which a node's ties must favour two communities over either
_BETTER = 0.97  # of the loss on hidden pairs. Positions can match a few faint communities.
_NO_GAP_FROM = 0.5  # of the density at two communities' centres, midway between them


def stability(result: Fit | Posterior, judged: NDArray, repeats: Sequence[NDArray]) -> NDArray:
    """Groups × communities: the least, over chains and repeats, of the mean Jaccard index between
    a community and its best match. Each of the `repeats` is the division of another run."""
    runs = [x[None] for x in repeats] + list(
        result.divisions() if isinstance(result, Posterior) else ()
    )
    groups = members_by_group(group_codes(result.network))
    found = np.full((len(groups), result.k), np.nan)
    if runs:
        for own, members in zip(found, groups, strict=True):
            members = members[judged[members] >= 0]
            least = np.min(
                [best_jaccard(judged[members], x[:, members]).mean(axis=0) for x in runs], 0
            )
            own[: len(least)] = np.where(least > 0, least, np.nan)
    return found


def mixed_nodes(result: Fit | Posterior, judged: NDArray) -> tuple[int, int]:
    """Of the nodes that are mainly in no community: how many are in two, and how many in doubt.

    Doubt spreads a node's shares just as overlap does, so its own ties must show the overlap.
    """
    shares = result.memberships().filter(like="share_").to_numpy()
    nodes = np.flatnonzero((judged >= 0) & (shares.max(axis=1) < MAINLY))
    groups, k, main = group_codes(result.network), result.k, np.maximum(judged, 0)
    counts, cell = _pairs(result) @ one_hot(main, k), groups * k + main
    totals = (one_hot(cell, (groups.max() + 1) * k).T @ counts).toarray() + 0.5
    profiles = totals / totals.sum(axis=1, keepdims=True)
    first, second = profiles[groups[nodes] * k + np.argsort(-shares[nodes], axis=1)[:, :2].T]
    *alone, both = (
        counts[nodes].multiply(np.log(x)).sum(axis=1) for x in (first, second, (first + second) / 2)
    )
    n_split = int(np.sum(both > np.maximum(*alone) + _SHOWN_BY))
    return n_split, len(nodes) - n_split


def are_slices(
    result: Fit | Posterior, judged: NDArray, closeness: Posterior, losses: Sequence[float]
) -> bool:
    """Whether positions predict better than the communities do, and leave no gaps between them."""
    return (
        losses[1] <= _BETTER * losses[0] and gap_filling(result, judged, closeness) >= _NO_GAP_FROM
    )


def gap_filling(result: Fit | Posterior, judged: NDArray, closeness: Posterior) -> float:
    """The nodes midway between each community and its closest, over those at the two centres."""
    positions = closeness.positions().filter(like="x_").to_numpy()
    pairs, midway, central = _pairs(result), 0, 0
    for members in members_by_group(group_codes(result.network)):
        members = members[judged[members] >= 0]
        used, main = np.unique(judged[members], return_inverse=True)
        if len(used) < 2:
            continue
        own, points = one_hot(main, len(used)), positions[members]
        tied = (own.T @ pairs[members][:, members] @ own).toarray()
        rates = tied / (tied.sum(axis=0) + 1e-9) - 2 * np.eye(len(used))
        centres = own.T @ points / own.sum(axis=0)[:, None]
        for first, second in enumerate(rates.argmax(axis=1)):
            way = centres[second] - centres[first]
            along = (points[np.isin(main, (first, second))] - centres[first]) @ way
            place = np.round(2 * along / (way @ way + 1e-12))
            midway += 2 * np.sum(place == 1)
            central += np.sum((place == 0) | (place == 2))
    return midway / max(central, 1)


def _pairs(result: Fit | Posterior) -> csr_array:
    ties = result.network.to_scipy().astype(bool)
    return (ties + ties.T).astype(np.float32).tocsr()
