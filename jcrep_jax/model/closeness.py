"""Closeness: latent positions, whose distance thins both directions of a pair alike.

    factor_ij = background + peak · nearness(D_ij)

The background is the share of λ that ignores distance, and the edge lets nearness stay level and
then drop. Without them a clique is fitted as a cloud whose inner distances differ. Those
differences are symmetric, so they pass for reciprocity or hide it.
"""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from jcrep_jax.arrays import Elementwise, Values

# At edge 0, nearness is the mean of exp(−0.81 t D²) for an inverse Gaussian t, summed at these t.
_PRECISIONS = np.exp(np.linspace(-2.6, 2.2, 9))
_WEIGHTS = np.exp(-_PRECISIONS - 1 / _PRECISIONS) / np.sqrt(_PRECISIONS)


USUAL_BACKGROUND, USUAL_EDGE = 0.1, 2.0


class Closeness(NamedTuple):
    positions: Elementwise  # nodes × dimensions, already multiplied by their scales
    background: Elementwise
    edge: Elementwise
    peak: Elementwise  # one number, or one for each group


def n_dimensions(n_nodes: int) -> int:
    """A large network has many circles to keep apart. In a small one, spare ones mix slowly."""
    return 4 if n_nodes <= 100 else 6 if n_nodes <= 500 else 12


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
    spread = 1 + 3.25 * xp.einsum("t,...c->...tc", precisions, scales**2)
    return xp.einsum("t,...t->...", weights, xp.exp(-xp.log(spread).sum(axis=-1) / 2))
