"""Undoing what the likelihood cannot see: which community has which number, and which way is up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.matching import best_matching, with_matched_columns
from jcrep_jax.model.params import Params
from jcrep_jax.results.divisions import disagreement

_NEAREST, _LEEWAY = 0.1, 0.1  # of the draws, and of the pairs within communities


class Alignment(NamedTuple):
    """Draws × groups: each draw's order of the communities, and its weight in their means.

    Chains may find rival divisions, which no numbering can reconcile. A mean of all draws would
    then be a division that none supports, so those that are far from the best have no weight.
    """

    orders: NDArray
    weights: NDArray

    @classmethod
    def of(cls, shares: NDArray, groups: list[NDArray], is_tied: NDArray) -> "Alignment":
        """From chains × draws × N × K. Each group's communities switch numbers on their own."""
        judged = (x[is_tied[x]] if is_tied[x].any() else x for x in groups)
        found = zip(*(_aligned(shares[:, :, members]) for members in judged), strict=True)
        return cls._make(np.stack(each, axis=1) for each in found)


def _aligned(chains: NDArray) -> tuple[NDArray, NDArray]:
    """To the chain whose division has the least expected distance to all the draws (Binder's)."""
    drawn = chains.reshape(-1, *chains.shape[2:])
    labels = drawn.argmax(axis=2)
    means = [
        _mean(own, _orders(own, _mean(own, _orders(own, own[len(own) // 2])))) for own in chains
    ]
    best = min(means, key=lambda mean: disagreement(mean.argmax(axis=1), labels).sum())
    best = best[:, _orders(best[None], drawn[0])[0]]  # Numbered as the first draw is.
    distances = disagreement(main := best.argmax(axis=1), labels)
    is_near = distances <= 2 * np.quantile(distances, _NEAREST) + _LEEWAY * np.sum(
        np.bincount(main) ** 2
    )
    return _orders(drawn, best), is_near / is_near.sum()


def _orders(drawn: NDArray, reference: NDArray) -> NDArray:
    """For draws × N × K shares, the order of each draw's columns that best fits the reference."""
    overlaps = reference.T @ drawn
    orders = overlaps.argmax(axis=2)
    for clash in np.flatnonzero((np.diff(np.sort(orders)) == 0).any(axis=1)):
        orders[clash] = best_matching(overlaps[clash])
    return orders


def _mean(drawn: NDArray, orders: NDArray) -> NDArray:
    return np.take_along_axis(drawn, orders[:, None], axis=2).mean(axis=0)


def mean_params(draws: Sequence[Params], alignment: Alignment, codes: NDArray) -> list[NDArray]:
    """The means of u, v and w."""
    total: list[NDArray] = []
    sizes = np.bincount(codes) / len(codes)
    for params, order, weight in zip(draws, *alignment, strict=True):
        u, v, w = map(np.asarray, with_matched_columns(params)[:3])
        # Each draw's columns are scaled to mean 1 first, since that scale is arbitrary.
        w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
        parts = [
            weight[codes, None] * np.take_along_axis(side / side.mean(axis=0), order[codes], axis=1)
            for side in (u, v)
        ]
        by_group = w[..., order[:, :, None], order[:, None]]
        parts.append(np.einsum("g,...gkq->...kq", sizes * weight, by_group))
        total = [sum_ + part for sum_, part in zip(total, parts, strict=True)] if total else parts
    return total


def mean_positions(drawn: NDArray, groups: list[NDArray]) -> NDArray:
    """Of draws × nodes × dimensions, each turned to match the rest, and then on its main axes."""
    mean = np.empty(drawn.shape[1:])
    for members in groups:
        points = drawn[:, members] - drawn[:, members].mean(axis=1, keepdims=True)
        reference = points[len(points) // 2]
        for _ in range(3):
            left, _, right = np.linalg.svd(points.mT @ reference)
            reference = (points @ (left @ right)).mean(axis=0)
        turned = reference @ np.linalg.eigh(reference.T @ reference)[1][:, ::-1]
        mean[members] = turned * np.where((turned**3).sum(axis=0) < 0, -1, 1)
    return mean
