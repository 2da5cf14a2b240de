"""Bounds on λ and η between boxes of like nodes, for drawing and ranking without all pairs.

Each group's nodes are halved again and again along their widest direction. A cell is the pairs
between two boxes. A caller descends only into the cells whose bounds it cares about.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, cast

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Values
from jcrep_jax.model.closeness import nearness
from jcrep_jax.model.pair_terms import Nodes, PairCovariate, PairModel

_LEAF = 4
_CELLS_AT_ONCE = 30_000


class Cells(NamedTuple):
    """Runs of places in `Boxes.order`, with upper bounds. Two runs are equal or do not meet."""

    starts: NDArray  # 2 × cells
    sizes: NDArray
    forward: NDArray
    backward: NDArray
    eta: NDArray | None

    def take(self, chosen: NDArray) -> "Cells":
        return jax.tree.map(lambda part: part[..., chosen], self)

    @property
    def n_pairs(self) -> NDArray:
        return self.sizes[0] * self.sizes[1]

    def places(self, cell: NDArray, number: NDArray) -> tuple[NDArray, NDArray]:
        """Of each cell's `number`-th pair. Only those with first < second are real."""
        row, column = np.divmod(number, self.sizes[1, cell])
        return self.starts[0, cell] + row, self.starts[1, cell] + column


class _Level(NamedTuple):
    starts: NDArray
    sizes: NDArray
    low: Nodes
    high: Nodes


class Boxes:
    def __init__(self, model: PairModel, group: NDArray) -> None:
        self._model = model
        self.order, sizes = np.argsort(group, kind="stable"), [np.bincount(group)]
        features = _features(model)
        while sizes[-1].max() > _LEAF:
            self.order = self.order[_sorted_within(features[self.order], sizes[-1])]
            halves = np.stack([sizes[-1] - sizes[-1] // 2, sizes[-1] // 2], axis=1)
            halves[sizes[-1] <= _LEAF] = sizes[-1][sizes[-1] <= _LEAF, None] * [1, 0]
            sizes.append(halves[halves > 0])
        nodes = model.nodes.take(self.order)
        self._levels = [_level(nodes, each) for each in sizes]
        self._ranges = {id(c): _range(c) for c in (*model.terms.x, *model.terms.z)}

    def descend(self, look_closer: Callable[[Cells], NDArray]) -> Iterator[Cells]:
        """Cells that cover every pair once: those not to look closer at, and the smallest.

        The cells of highest bounds come early.
        """
        waiting = [(0, np.tile(np.arange(len(self._levels[0].sizes)), (2, 1)))]
        while waiting:
            depth, boxes = waiting.pop()
            cells = self._cells(self._levels[depth], *boxes)
            split = look_closer(cells) & (cells.sizes.max(axis=0) > _LEAF)
            yield cells.take(~split)
            if split.any():
                rising = np.argsort((cells.forward + cells.backward)[split])
                children = self._children(depth, boxes[:, split][:, rising])
                n_parts = -(-children.shape[1] // _CELLS_AT_ONCE)
                waiting += [(depth + 1, part) for part in np.array_split(children, n_parts, axis=1)]

    def _children(self, depth: int, boxes: NDArray) -> NDArray:
        level = self._levels[depth]
        is_split = level.sizes > _LEAF
        first = np.arange(len(is_split)) + np.cumsum(is_split) - is_split
        which = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, None]
        children = first[boxes][:, :, None] + which
        real = (which <= is_split[boxes][:, :, None]).all(axis=0) & (children[0] <= children[1])
        return children[:, real]

    def _cells(self, level: _Level, first: NDArray, second: NDArray) -> Cells:
        terms = self._model.terms
        low, high = (
            [side.take(end) for end in (first, second)] for side in (level.low, level.high)
        )

        def most(side: str, slopes: Values | None) -> Elementwise:
            total = 0.0
            for number, covariate in enumerate(getattr(terms, side)):
                assert slopes is not None
                ends = [getattr(nodes, side)[number] for nodes in (*low, *high)]
                least, greatest = self._extremes(covariate, *ends)
                total += slopes[number] * (greatest if slopes[number] > 0 else least)
            return np.exp(total)

        factor = most("x", terms.beta)
        if near := terms.closeness:
            gap = _gap(*(nodes.positions for nodes in (*low, *high)))
            peak = near.peak if high[0].peak is None else high[0].peak
            factor = factor * (near.background + peak * nearness(_dots(gap, gap), near.edge, np))
        eta = self._model.eta
        if eta is not None:
            eta = eta * most("z", terms.gamma) * np.ones(len(first))
            if high[0].root_eta is not None:
                eta = eta * high[0].root_eta * high[1].root_eta
        boxes = np.stack([first, second])
        forward, backward = _dots(high[0].a, high[1].b), _dots(high[0].b, high[1].a)
        return Cells(
            level.starts[boxes],
            level.sizes[boxes],
            factor * forward,
            factor * backward,
            cast(NDArray, eta),
        )

    def _extremes(
        self, covariate: PairCovariate, *ends: NDArray
    ) -> tuple[Elementwise, Elementwise]:
        if covariate.kind in ("matrix", "shared"):
            return self._ranges[id(covariate)]
        if covariate.kind == "sum":
            least, greatest = (covariate.between(ends[x], ends[x + 1]) for x in (0, 2))
            is_watched = ends[0] + ends[1] > 0
            return (
                np.where(is_watched, least, self._ranges[id(covariate)][0]),
                np.where(is_watched, greatest, np.maximum(greatest, 0)),
            )
        nearest, farthest = _gap(*ends), np.maximum(ends[2] - ends[1], ends[3] - ends[0])
        values = covariate.between(nearest, 0), covariate.between(farthest, 0)
        return values[::-1] if covariate.kind == "same" else values


def _range(covariate: PairCovariate) -> tuple[float, float]:
    values = covariate.values
    if covariate.kind == "shared":
        return -covariate.mean, 1 - covariate.mean
    if covariate.kind == "sum":
        return min(np.log(values[values > 0].min()), 0), np.log(2 * values.max())
    return values.min(), values.max()


def _gap(
    low: Elementwise, other_low: Elementwise, high: Elementwise, other_high: Elementwise
) -> NDArray:
    return np.maximum(np.maximum(low - other_high, other_low - high), 0)


def _dots(first: Values, second: Values) -> NDArray:
    return np.einsum("pk,pk->p", first, second)


def _features(model: PairModel) -> NDArray:
    """Coordinates along which log λ changes by about 1 a unit."""
    nodes, terms = model.nodes, model.terms
    totals = nodes.a * nodes.b.mean(axis=0) + nodes.b * nodes.a.mean(axis=0) + 1e-300
    activity = totals.sum(axis=1, keepdims=True)
    parts: list[Values] = [np.log(activity + 0.1 * activity.mean()), 2 * np.sqrt(totals / activity)]
    parts += [] if nodes.positions is None else [2 * nodes.positions]
    parts += [] if nodes.root_eta is None else [np.log(nodes.root_eta)]
    for slope, covariate in zip(() if terms.beta is None else terms.beta, terms.x, strict=True):
        if covariate.kind == "sum":
            parts.append(slope * np.log(covariate.values + 0.5))
        elif covariate.kind != "matrix":
            unit = np.ptp(covariate.values) / 2 if covariate.kind == "same" else 1
            parts.append(slope * covariate.values / unit)
    return np.column_stack(parts).astype(np.float32)


def _sorted_within(features: NDArray, sizes: NDArray) -> NDArray:
    starts, box = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    centred = (
        features - (np.add.reduceat(features, starts) / sizes[:, None].astype(np.float32))[box]
    )
    along = centred[np.arange(len(box)), np.add.reduceat(centred**2, starts).argmax(axis=1)[box]]
    return np.argsort(box + along / (3 * np.abs(along).max() + 1e-9))


def _level(nodes: Nodes, sizes: NDArray) -> _Level:
    starts = np.cumsum(sizes) - sizes
    low, high = (
        jax.tree.map(partial(end.reduceat, indices=starts), nodes)
        for end in (np.minimum, np.maximum)
    )
    return _Level(starts, sizes, low._replace(a=None, b=None), high)
