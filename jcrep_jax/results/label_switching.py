"""Undoing what the likelihood cannot see: which community has which number, and which way is up."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.params import Params
from jcrep_jax.results.memberships import best_matching, with_matched_columns


def orders_by_group(shares: NDArray, groups: list[NDArray]) -> NDArray:
    """Draws × groups × K. Each group's communities switch their numbers on their own."""
    return np.stack([label_orders(shares[:, members]) for members in groups], axis=1)


def mean_params(draws: Sequence[Params], orders: NDArray, codes: NDArray) -> list[NDArray]:
    """The means of u, v and w."""
    total: list[NDArray] = []
    weights = np.bincount(codes) / len(codes)
    for params, order in zip(draws, orders, strict=True):
        u, v, w = map(np.asarray, with_matched_columns(params)[:3])
        # Each draw's columns are scaled to mean 1 first, since that scale is arbitrary.
        w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
        parts = [
            np.take_along_axis(side / side.mean(axis=0), order[codes], axis=1) for side in (u, v)
        ]
        parts.append(
            np.einsum("g,...gkq->...kq", weights, w[..., order[:, :, None], order[:, None]])
        )
        total = [sum_ + part for sum_, part in zip(total, parts, strict=True)] if total else parts
    return [part / len(orders) for part in total]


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


def label_orders(shares: NDArray) -> NDArray:
    """For draws × N × K shares, the order of each draw's columns that best matches their mean."""
    reference = shares[0]
    for _ in range(3):
        overlaps = reference.T @ shares
        orders = overlaps.argmax(axis=2)
        for clash in np.flatnonzero((np.diff(np.sort(orders)) == 0).any(axis=1)):
            orders[clash] = best_matching(overlaps[clash])
        reference = np.take_along_axis(shares, orders[:, None], axis=2).mean(axis=0)
    return orders
