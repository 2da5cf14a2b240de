"""log L where λ or η varies by pair, a tile or a chunk of listed pairs at a time.

    log L = Σ_{listed pairs} log (P_ij Z_ij) − Σ_{i<j} log Z_ij

Only a pair with a tie, or one unobserved or impossible, is listed. The second sum is the exact
engine's over its tiles, or the sampled engine's estimate. A small network's tiles hold each pair's
state, and sum log P_ij itself. A panel's pieces are in `histories.py`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.sharding import Mesh

from jcrep_jax.arrays import Elementwise, Scalar, Tree, Values, add_rows, log1p, matmul, take_rows
from jcrep_jax.engines.data import LayerData, TileStates
from jcrep_jax.engines.engine import Engine
from jcrep_jax.engines.histories import Histories, HistoryList, of_histories, of_no_history
from jcrep_jax.engines.sampled import Sampled, WeightedPairs, draw_pairs
from jcrep_jax.engines.sums import (
    PADDING,
    PairList,
    compensated_add,
    over_items,
    over_shards,
    row_dots,
)
from jcrep_jax.engines.tiles import TileList, kept, total
from jcrep_jax.model.pair import any_tie_odds, log_probability, probability
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes, pair_odds
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.network import IMPOSSIBLE

_MOST_WRITTEN_OUT = 6  # columns

Shared = tuple[Scalar | None, list[Term]]
"""η, and the terms."""


class Piece(NamedTuple):
    """A tile or a chunk: its nodes, how they pair, and its sum given λ_ij, λ_ji, η_ij and any
    term of waves."""

    pairs: "ListedPairs | Tile"
    total: Callable[..., Scalar]


class Tile(NamedTuple):
    i: Array
    j: Array

    def sides(self, first: Values, second: Values) -> tuple[Values, Values]:
        return first[:, None], second[None, :]

    def dots(self, first: Values, second: Values) -> Array:
        return matmul(first, second.T)

    def squared_distances(self, first: Values, second: Values) -> Array:
        # As one product, whose derivatives are products too. XLA runs those far faster than sums.
        def lengths(side: Values) -> tuple[Array, Array]:
            return row_dots(side, side)[:, None], jnp.ones((len(side), 1), side.dtype)

        left = jnp.hstack([first, *lengths(first)])
        return self.dots(left, jnp.hstack([-2 * second, *lengths(second)[::-1]]))

    def entries(self, matrix: Values) -> tuple[Array, Array]:
        i, j = self.sides(self.i, self.j)
        return jnp.asarray(matrix)[i, j], jnp.asarray(matrix)[j, i]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _in_every_cell(side: int, number: Scalar) -> Array:
    """Its derivative is one product. Autodiff's would be a slow sum for each use of the number."""
    return jnp.broadcast_to(number, (side, side))


def _over_cells(side: int, _: None, cells: Array) -> tuple[Scalar]:
    # With one row of ones, XLA would take the arithmetic before it into the product, unvectorised.
    return (matmul(jnp.full((2, side), 0.5, cells.dtype), cells).sum(),)


_in_every_cell.defvjp(lambda side, number: (_in_every_cell(side, number), None), _over_cells)


def layer_log_likelihood(
    layer: LayerData, mesh: Mesh | None, params: Params, terms: Sequence[Term]
) -> Scalar:
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    return _value(mesh, layer, nodes, (params.eta, [term.without_nodes() for term in terms]))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(mesh: Mesh | None, layer: LayerData, nodes: Nodes, shared: Shared) -> Scalar:
    return _sweep(mesh, layer, nodes, shared, lambda *_: None)[0]


def _value_jvp(mesh: Mesh | None, primals: Tree, tangents: Tree) -> tuple[Scalar, Scalar]:
    """Each piece is differentiated as it is summed. Autodiff would store all of them instead."""
    layer, nodes, shared = primals
    steps = tangents[1:]

    def moving(*trees: Tree) -> Tree:
        return jax.tree.map(
            lambda step, x: None if isinstance(step, SymbolicZero) else x, steps, trees
        )

    value, slopes = _sweep(mesh, layer, nodes, shared, moving)
    parts = zip(jax.tree.leaves(slopes), jax.tree.leaves(moving(*steps)), strict=True)
    return value, sum((jnp.sum(slope * step) for slope, step in parts), 0 * value)


_value.defjvp(_value_jvp, symbolic_zeros=True)


def _sweep(
    mesh: Mesh | None, layer: LayerData, nodes: Nodes, shared: Shared, moving: Callable[..., Tree]
) -> tuple[Scalar, Tree]:
    """The value, and its derivatives by the parts of (nodes, shared) that `moving` picks."""
    engine = layer.engine
    is_exact = isinstance(engine, Engine)
    jobs: list[Tree]
    if isinstance(panel := layer.noted_pairs, Histories):
        jobs = [(_histories, part, getattr(engine, "key", None)) for part in panel.lists]
        if isinstance(engine, Sampled):
            drawn = draw_pairs(engine, 1 if mesh is None else mesh.size)
            jobs.append((partial(_sample_of_panel, len(panel.tied.history.there)), drawn, None))
    elif isinstance(engine, Engine):
        states = layer.noted_pairs if isinstance(layer.noted_pairs, TileStates) else None
        jobs = [(partial(_tile, states), engine.tiles, engine)]
    else:
        assert engine is not None
        jobs = [(_sample, draw_pairs(engine, 1 if mesh is None else mesh.size), None)]
    if isinstance(layer.noted_pairs, PairList):
        jobs.append((partial(_noted, is_exact), layer.noted_pairs, None))
    found = [
        over_shards(mesh, partial(_sum_pieces, piece, moving), work, context, nodes, shared)
        for piece, work, context in jobs
    ]
    return jax.tree.map(lambda *parts: sum(parts), *found)


def _sum_pieces(
    piece_at: Callable[[Tree, Tree, Array], Piece],
    moving: Callable[..., Tree],
    work: TileList | PairList | WeightedPairs | HistoryList,
    context: Tree,
    nodes: Nodes,
    shared: Shared,
) -> tuple[Scalar, Tree]:
    # Where every tile is on the diagonal, the two sides have the same derivatives. So they have in
    # a sample, on average, where scattering to the far side would miss the cache.
    is_mirrored = isinstance(work, WeightedPairs) or (
        isinstance(context, Engine) and context.tiles.tiles.size == 3 * len(context.slab_nodes)
    )

    def add(index: Array, carry: Tree) -> Tree:
        pairs, piece_total = piece_at(work, context, index)
        ends = [jax.tree.map(partial(take_rows, rows=end), nodes) for end in (pairs.i, pairs.j)]

        def value_of(first: Tree, second: Tree) -> Scalar:
            mine, (eta, terms) = _filled(first, (ends[0], shared))
            if isinstance(pairs, Tile):
                eta, terms = jax.tree.map(
                    lambda x: x if jnp.ndim(x) else _in_every_cell(len(pairs.i), x), (eta, terms)
                )
            between = Between(mine, _filled(second, ends[1]), terms, pairs, jnp)
            forward, backward, eta = pair_odds(between, eta)
            value = piece_total(forward, backward, eta, *between.over_time())
            for there, back in between.each("missed", False):  # See `likelihood.py`.
                value -= piece_total(forward * there, backward * back, eta)
            return value

        if carry[1] is None:
            return compensated_add(carry[0], value_of(None, None)), None
        free = moving(ends[0], shared), moving(ends[1], shared)[0]
        if is_mirrored:
            value, (by_first, by_shared) = jax.value_and_grad(value_of)(*free)
            by_node = _scattered(carry[1][0], pairs.i, jax.tree.map(lambda x: 2 * x, by_first))
        else:
            value, ((by_first, by_shared), by_second) = jax.value_and_grad(value_of, (0, 1))(*free)
            by_node = _scattered(_scattered(carry[1][0], pairs.i, by_first), pairs.j, by_second)
        return compensated_add(carry[0], value), (
            by_node,
            jax.tree.map(jnp.add, carry[1][1], by_shared),
        )

    start = jnp.zeros(2, nodes.a.dtype), jax.tree.map(jnp.zeros_like, moving(nodes, shared))
    value, slopes = over_items(jax.tree.leaves(work)[0], work.in_use, None, add, start)
    return value[0], slopes


def _dots(left: Values, right: Values) -> Array:
    """XLA works out `row_dots` again for each of its many uses here, but keeps a product."""
    if left.shape[1] <= _MOST_WRITTEN_OUT:
        return row_dots(left, right)
    return matmul(left * right, jnp.ones(left.shape[1], left.dtype))


def _scattered(sums: Tree, rows: Values, parts: Tree) -> Tree:
    return jax.tree.map(lambda whole, part: add_rows(whole, rows, part), sums, parts)


def _filled(part: Tree, whole: Tree) -> Tree:
    return jax.tree.map(
        lambda own, usual: usual if own is None else own, part, whole, is_leaf=lambda x: x is None
    )


def _tile(spelled_out: TileStates | None, work: TileList, engine: Engine, index: Array) -> Piece:
    row, column, mask = work.tiles[index]
    i, j = (jnp.asarray(engine.slab_nodes)[slab] for slab in (row, column))
    keep = kept(jnp.asarray(engine.masks)[mask, 0]) & (i >= 0)[:, None] & (j >= 0)[None, :]

    def tile_total(forward: Array, backward: Array, eta: Elementwise) -> Scalar:
        if spelled_out is None:
            value = -total(log1p(jnp.where(keep, any_tie_odds(forward, backward, eta), 0)))
        else:
            there, back = _states_in(jnp.asarray(spelled_out.states), index)
            value = total(log_probability(forward, backward, eta, there, back, jnp))
        return jnp.where(row == column, value / 2, value)

    return Piece(Tile(jnp.maximum(i, 0), jnp.maximum(j, 0)), tile_total)


def _states_in(states: Array, tile: Array) -> Array:
    if len(states) == 1:  # Nothing is sliced, and a gather would only cost time.
        return states[0]
    # Gathered. XLA would fuse a slice into the arithmetic, which then runs three times slower.
    rows = take_rows(states.reshape(2 * len(states), -1), 2 * tile + jnp.arange(2))
    return rows.reshape(states.shape[1:])


def _sample(work: WeightedPairs, _: None, index: Array) -> Piece:
    def minus_log_z(*odds: Elementwise) -> Scalar:
        logs = work.weights[index].astype(odds[0].dtype) * log1p(any_tie_odds(*odds))
        return -total(logs.reshape(64, -1))

    i, j = work.ends[index]
    return Piece(ListedPairs(i, j, _dots), minus_log_z)


def _histories(work: HistoryList, key: Array | None, index: Array) -> Piece:
    i, j, piece_total = of_histories(work, key, index)
    return Piece(ListedPairs(i, j, _dots), piece_total)


def _sample_of_panel(n_waves: int, work: WeightedPairs, _: None, index: Array) -> Piece:
    i, j = work.ends[index]
    return Piece(ListedPairs(i, j, _dots), partial(of_no_history, n_waves, work.weights[index]))


def _noted(is_exact: bool, work: PairList, _: None, index: Array) -> Piece:
    i, j, there, back = work.chunks[index]
    # The exact engine's tiles leave out any pair with an impossible tie.
    has_z = (jnp.minimum(there, back) != IMPOSSIBLE) | (not is_exact)

    def log_weight(forward: Array, backward: Array, eta: Elementwise) -> Scalar:
        z = 1 + jnp.where(has_z, any_tie_odds(forward, backward, eta), 0)
        return total(
            jnp.log(
                jnp.where(
                    i == PADDING, 1, probability(forward, backward, eta, there, back, jnp) * z
                )
            )
        )

    return Piece(ListedPairs(jnp.maximum(i, 0), jnp.maximum(j, 0), _dots), log_weight)
