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
from jcrep_jax.model.pair_terms import Nodes, PairModel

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
        low, high = (
            [side.take(end) for end in (first, second)] for side in (level.low, level.high)
        )

        def most(on: str) -> Elementwise:
            logs, factor = 0.0, np.ones(len(first))
            for number, term in enumerate(self._model.terms):
                if term.on == on:
                    bound = term.bound(*([x.values[number] for x in side] for side in (low, high)))
                    logs, factor = (
                        (logs + bound, factor) if term.is_logarithm else (logs, factor * bound)
                    )
            return np.exp(logs) * factor

        factor, eta = most("lambda"), self._model.eta
        eta = None if eta is None else eta * most("eta")
        boxes = np.stack([first, second])
        forward, backward = _dots(high[0].a, high[1].b), _dots(high[0].b, high[1].a)
        return Cells(
            level.starts[boxes],
            level.sizes[boxes],
            factor * forward,
            factor * backward,
            cast(NDArray, eta),
        )


def _dots(first: Values, second: Values) -> NDArray:
    return np.einsum("pk,pk->p", first, second)


def _features(model: PairModel) -> NDArray:
    """Coordinates along which log λ changes by about 1 a unit."""
    nodes = model.nodes
    totals = nodes.a * nodes.b.mean(axis=0) + nodes.b * nodes.a.mean(axis=0) + 1e-300
    activity = totals.sum(axis=1, keepdims=True)
    parts: list[Values] = [np.log(activity + 0.1 * activity.mean()), 2 * np.sqrt(totals / activity)]
    parts += [x for term in model.terms if term.on != "amount" for x in term.coordinates()]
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
