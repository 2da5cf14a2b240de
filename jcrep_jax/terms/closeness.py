"""Closeness: a latent space, in which distance thins both directions of a pair alike.

    factor_ij = background + peak · nearness(D_ij)

The background is the share of λ that ignores distance, and the edge lets nearness stay level and
then drop. Without them a clique is fitted as a cloud whose inner distances differ. Those
differences are symmetric, so they pass for reciprocity or hide it.
"""

import math
from dataclasses import replace
from types import ModuleType
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import Elementwise, Tree, Values
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.model.sites import half_normal, normals
from jcrep_jax.model.term import Ends, Pairing, Term, gap, term_kind
from jcrep_jax.network import Network

# At edge 0, nearness is the mean of exp(−0.81 t D²) for an inverse Gaussian t, summed at these t.
_PRECISIONS = np.exp(np.linspace(-2.6, 2.2, 9))
_WEIGHTS = np.exp(-_PRECISIONS - 1 / _PRECISIONS) / np.sqrt(_PRECISIONS)
_LEAST_BACKGROUND, _MEAN_BACKGROUND = 1e-6, 1 / 80  # as odds
USUAL_BACKGROUND, USUAL_EDGE = 0.1, 2.0
BACKGROUND_START = math.sqrt(USUAL_BACKGROUND / (1 - USUAL_BACKGROUND) / _MEAN_BACKGROUND)


def closeness(data: ModelData | Network, *, dimensions: int | None = None) -> Term:
    """Latent positions, whose distance thins both directions of a pair alike.

    By default there are 12 `dimensions`, or 4 on a small network. `sample_posterior` gives 12 from
    41 nodes with seven ties each, and other samplers from 101. Each has a scale of its own, smaller
    than the last, so that spare ones idle. Clusters that communities could explain too give the
    posterior two modes, so use `hierarchical_params(data, 2, sides=True)` beside it.
    """
    count = facts_of(data).dimensions or n_dimensions(data.n_nodes)
    count = count if dimensions is None else checks.whole_number("dimensions", dimensions, 2)
    scales = half_normal("closeness_scales", np.geomspace(2, 2 / min(count, 6), count))
    # Over a high background, spare dimensions would act as noise on single pairs, and mix slowly.
    # One kept from 0 makes far ties cheap, and η takes up what the positions then leave.
    odds = _LEAST_BACKGROUND + _MEAN_BACKGROUND * normals("_background") ** 2
    background = odds / (1 + odds)
    edge = USUAL_EDGE * jnp.exp(0.7 * normals("_edge"))
    by_node = scales[None]
    if (groups := facts_of(data).groups) is not None:
        # A larger group needs more room, if its nodes are to have as many near others.
        widening = jnp.exp((0.25 + 0.25 * normals("closeness_trend")) * groups.log_size)
        scales = jnp.outer(widening, scales)
        by_node = scales[groups.codes]
    return Closeness(
        values=normals("_location", data.n_nodes, count) * by_node,
        background=background,
        edge=edge,
        peak=(1 - background) / mean_nearness(scales, jnp),
        groups=groups and groups.codes,
    )


@term_kind("closeness")
class Closeness(Term):
    """`values` are the positions, with their scales. `peak` may have a number for each group."""

    background: Elementwise
    edge: Elementwise
    peak: Elementwise
    groups: Elementwise = None

    is_logarithm = False
    sites: ClassVar[dict[str, str | None]] = {"values": "closeness.positions", "groups": None}

    def by_node(self, xp: ModuleType) -> Tree:
        return self.values, self.peak[self.groups] if np.ndim(self.peak) else None

    def without_nodes(self) -> Self:
        peak = None if np.ndim(self.peak) else self.peak
        return replace(self, values=None, groups=None, peak=peak)

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        # The two peaks are equal in any possible pair. An engine may count on the symmetry.
        peak = self.peak if mine[1] is None else sum(pairs.sides(mine[1], yours[1])) / 2
        distances = pairs.squared_distances(mine[0], yours[0])
        factor = self.background + peak * nearness(distances, self.edge, xp)
        return factor, factor

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        apart = gap([end[0] for end in low], [end[0] for end in high])
        peak = self.peak if high[0][1] is None else high[0][1]
        return self.background + peak * nearness(np.einsum("pc,pc->p", apart, apart), self.edge, np)

    def coordinates(self) -> list[NDArray]:
        return [2 * self.values]

    @classmethod
    def restored(cls, net: Network, **saved: Any) -> Self:
        return cls(groups=net.group_codes, **saved)


def n_dimensions(n_nodes: int, n_ties: int = 0) -> int:
    """Ties have many causes, and those that the positions cannot hold go to η. But a small, sparse
    network cannot show many, and there spare dimensions only take up true reciprocity."""
    shows_many = n_nodes > 100 or (n_nodes > 40 and n_ties >= 7 * n_nodes)
    return 12 if shows_many else 4


def nearness(squared_distance: Elementwise, edge: Elementwise, xp: ModuleType) -> Elementwise:
    """1 at distance 0, and ½ at distance 1, where the fall is the steeper the higher `edge` is."""
    fall = math.log(2) + edge
    smooth = xp.exp(2 - 2 * xp.sqrt(1 + squared_distance * (fall + fall**2 / 4)))
    flatness = 1 / xp.expm1(fall)
    return smooth / (flatness + (1 - flatness) * smooth)


def mean_nearness(scales: Values, xp: ModuleType) -> Elementwise:
    """Between two standard normal positions, with these scales along the last axis.

    It is that of edge 0. Dividing by it need only keep λ's level about still as the scales move.
    """
    precisions, weights = (
        xp.asarray(x, scales.dtype) for x in (_PRECISIONS, _WEIGHTS / _WEIGHTS.sum())
    )
    spread = 1 + 3.25 * xp.multiply(
        *xp.broadcast_arrays(precisions[:, None], scales[..., None, :] ** 2)
    )
    return xp.multiply(*xp.broadcast_arrays(weights, xp.exp(-xp.log(spread).sum(-1) / 2))).sum(-1)
