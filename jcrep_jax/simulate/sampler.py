"""Drawing a network exactly, in O(N + M), from JointCRep or a baseline."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.checks import require_memory
from jcrep_jax.engines.boxes import Boxes, Cells
from jcrep_jax.model.factors import Factors
from jcrep_jax.model.pair import any_tie_odds, tie_odds
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import sorted_distinct
from jcrep_jax.network.views import group_codes, unordered_pairs

# Points of intensity η λ_ij λ_ji, where K is too large for a pass over the nodes for each term.
#
# The intensity is a sum of K² terms, η (a_ik b_iq) (b_jk a_jq). Each end of a point is found in two
# steps: a run of nodes, by that term's total in each run, and then a node within the run.

_NUMBERS_AT_ONCE = 1 << 18


def mutual_points(
    factors: Factors, bounds: NDArray, cuts: NDArray, rng: np.random.Generator
) -> Iterator[tuple[NDArray, NDArray]]:
    """Between the nodes of each tier, which `bounds` mark off, and those before its cut."""
    k = factors.a.shape[1]
    length = max(32, k)  # So the runs' totals take no more room than a does.
    starts = np.concatenate([np.arange(*span, length) for span in pairwise(bounds)] + [bounds[-1:]])
    a, b = np.zeros((2, k, len(starts) - 1, length))
    for run, (start, stop) in enumerate(pairwise(starts)):
        a[:, run, : stop - start], b[:, run, : stop - start] = (
            x[start:stop].T for x in factors[:2]
        )
    totals = np.zeros((len(starts), k, k))
    np.matmul(a.transpose(1, 0, 2), b.transpose(1, 2, 0), out=totals[1:])
    np.cumsum(totals, axis=0, out=totals)

    def ends(of_a: NDArray, of_b: NDArray, first: int, last: int) -> NDArray:
        """Nodes from these runs, in proportion to a[of_a] · b[of_b]."""
        spot = rng.uniform(totals[first, of_a, of_b], totals[last, of_a, of_b])
        low, high = np.full(len(spot), first), np.full(len(spot), last)
        for _ in range((last - first).bit_length()):
            middle = (low + high) // 2
            is_later = totals[middle, of_a, of_b] <= spot
            low, high = np.where(is_later, middle, low), np.where(is_later, high, middle)
        within = np.cumsum(a[of_a, low] * b[of_b, low], axis=1)
        return starts[low] + (within < rng.random((len(spot), 1)) * within[:, -1:]).sum(axis=1)

    runs = np.searchsorted(starts, [bounds[:-1], bounds[1:], cuts])
    for first, last, cut in runs.T.tolist():
        counts = rng.poisson(factors.eta * (totals[last] - totals[first]) * totals[cut].T)
        terms = np.repeat(np.arange(k * k), counts.ravel())
        for part in np.array_split(terms, 1 + len(terms) * length // _NUMBERS_AT_ONCE):
            row, column = np.divmod(part, k)
            yield ends(row, column, first, last), ends(column, row, 0, cut)


# Drawing a network exactly, in O(N + M).
#
# A pair has a tie with probability s / (1 + s), the chance that a Poisson count of mean log(1 + s)
# is positive. Points are thrown with the low-rank intensity s and each is kept with probability
# log(1 + s) / s. Among hubs, where that would throw more points than there are pairs, each pair is
# drawn directly.

Pairs = tuple[NDArray, NDArray]

_CHUNK = 1 << 16
_ALL_DIRECT_BELOW = 200
_POINTS_IN_A_CELL = 12
_MOST_BY_TERM = 16  # communities


def draw_edges(params: Params, rng: np.random.Generator, direct_below: int | None = None) -> Pairs:
    """The sources and targets of one draw from a single layer's parameters."""
    a, b, eta = Factors.of(params)
    n, k = a.shape
    if direct_below is None:  # Throwing points takes a pass for each of its terms.
        direct_below = max(_ALL_DIRECT_BELOW, 6 * min(k, _MOST_BY_TERM) ** 2)
    load = Factors(a, b, eta).loads().sum(axis=1)
    require_memory(
        50 * np.minimum(load, n).sum(), "Drawing this network", "Ask for fewer nodes or edges."
    )
    # Tiers of nodes whose loads lie within a factor of 4, lightest first.
    tier = np.floor(np.log2(np.maximum(load, 1)) / 2).astype(np.int16)
    order = np.argsort(tier, kind="stable")
    factors = Factors(a[order], b[order], eta)
    bounds = np.append(np.unique(tier[order], return_index=True)[1], n)
    cuts = _poisson_cuts(factors, bounds) if n >= direct_below else 0 * bounds[1:]

    found = [
        *_direct_pairs(factors, bounds, cuts, rng),
        *_poisson_pairs(factors, bounds, cuts, rng),
    ]
    keys = sorted_distinct(np.concatenate([np.empty(0, np.int64), *(i * n + j for i, j in found)]))

    edges = [np.empty((2, 0), np.int32)]
    for start in range(0, len(keys), _CHUNK):
        i, j = np.divmod(keys[start : start + _CHUNK], n)
        forward, backward = factors.rates(i, j), factors.rates(j, i)
        edges.append(order[_directions(i, j, forward, backward, params.eta, rng)].astype(np.int32))
    sources, targets = np.concatenate(edges, axis=1)
    return sources, targets


def draw_layer(
    params: Params, terms: Sequence[Term], net: Network, rng: np.random.Generator
) -> Pairs:
    """One layer's edges on the nodes of `net`, with none where it rules a tie out."""
    if terms or net.group_names or len(net.impossible_sources):
        return draw_by_pair(PairModel.of(params, terms), net, rng)
    return draw_edges(params, rng)


def draw_by_pair(
    model: PairModel, net: Network, rng: np.random.Generator, direct_below: int = _ALL_DIRECT_BELOW
) -> Pairs:
    """Where s has no low rank, points are thrown under its bound in each cell instead."""
    if net.n_possible < direct_below**2 or not all(term.has_bound for term in model.terms):
        require_memory(100.0 * net.n_possible, "Drawing every pair", "Use terms that have a bound.")
        return draw_among(*unordered_pairs(net), model, net, rng)
    i, j = tied_pairs(
        Boxes(model, group_codes(net)),
        lambda cells: np.log1p(any_tie_odds(cells.forward, cells.backward, cells.eta)),
        lambda i, j: np.log1p(any_tie_odds(*model.possible_odds(i, j, net))),
        rng,
    )
    sources, targets = _directions(i, j, *model.possible_odds(i, j, net), rng)
    return sources, targets


def draw_among(
    i: NDArray, j: NDArray, model: PairModel, net: Network, rng: np.random.Generator
) -> Pairs:
    """The edges of listed pairs."""
    chances = any_tie_odds(*model.possible_odds(i, j, net))
    i, j = np.stack([i, j])[:, rng.random(len(i)) * (1 + chances) < chances]
    sources, targets = _directions(i, j, *model.possible_odds(i, j, net), rng)
    return sources, targets


def tied_pairs(
    boxes: Boxes,
    most: Callable[[Cells], NDArray],
    intensity: Callable[[NDArray, NDArray], NDArray],
    rng: np.random.Generator,
) -> Pairs:
    """Each with the chance 1 − exp(−intensity). `most` bounds that within a cell."""
    n, keys = len(boxes.order), []
    for cells in boxes.descend(lambda cells: cells.n_pairs * most(cells) > _POINTS_IN_A_CELL):
        bound = most(cells)
        cell = np.repeat(np.arange(len(bound)), rng.poisson(cells.n_pairs * bound))
        first, second = cells.places(cell, rng.integers(cells.n_pairs[cell]))
        real = first < second
        i, j = boxes.order[first[real]], boxes.order[second[real]]
        kept = rng.random(len(i)) * bound[cell[real]] < intensity(i, j)
        keys.append(i[kept] * n + j[kept])
    i, j = np.divmod(np.unique(np.concatenate(keys)), n)
    return i, j


def _directions(
    i: NDArray,
    j: NDArray,
    forward: NDArray,
    backward: NDArray,
    eta: object,
    rng: np.random.Generator,
) -> NDArray:
    """The edges of pairs known to have a tie, in proportion to (λ_ij, η λ_ij λ_ji, λ_ji)."""
    if eta is None:
        return np.array([np.concatenate([i, j]), np.concatenate([j, i])])
    spot = rng.random(len(i)) * tie_odds(forward, backward, eta)
    there, back = spot >= backward, (spot < backward) | (spot >= backward + forward)
    return np.array([np.concatenate([i[there], j[back]]), np.concatenate([j[there], i[back]])])


def _poisson_cuts(factors: Factors, bounds: NDArray) -> NDArray:
    """For each tier, the first node from which its mean s is too high to throw points."""
    a, b, eta = factors
    spans = list(pairwise(bounds))
    cross = np.stack([a[start:stop].T @ b[start:stop] for start, stop in spans])
    one_way = np.add.reduceat(a, bounds[:-1]) @ np.add.reduceat(b, bounds[:-1]).T
    odds = one_way + one_way.T + eta * np.einsum("gkq,hqk->gh", cross, cross)
    crowded = np.tril(odds > 0.5 * np.outer(np.diff(bounds), np.diff(bounds)))
    return np.where(crowded.any(axis=1), bounds[crowded.argmax(axis=1)], bounds[1:])


def _direct_pairs(
    factors: Factors, bounds: NDArray, cuts: NDArray, rng: np.random.Generator
) -> Iterator[Pairs]:
    for start, stop, cut in zip(bounds[:-1], bounds[1:], cuts, strict=True):
        columns = np.arange(cut, stop)
        step = max(factors.a.shape[1], _CHUNK // max(len(columns), 1))
        if len(columns):
            for first in range(start, stop, step):
                rows = np.arange(first, min(first + step, stop))
                odds = factors.odds_between(rows, columns)
                row, column = np.nonzero(rng.random(odds.shape) * (1 + odds) < odds)
                once = columns[column] < rows[row]
                yield rows[row][once], columns[column][once]


def _poisson_pairs(
    factors: Factors, bounds: NDArray, cuts: NDArray, rng: np.random.Generator
) -> Iterator[Pairs]:
    if not cuts.any():
        return
    for i, j in _points(factors, bounds, cuts, rng):
        i, j = i[j < i], j[j < i]
        for first in range(0, len(i), _CHUNK):
            rows, columns = i[first : first + _CHUNK], j[first : first + _CHUNK]
            odds = tie_odds(factors.rates(rows, columns), factors.rates(columns, rows), factors.eta)
            kept = rng.random(len(odds)) * odds < np.log1p(odds)
            yield rows[kept], columns[kept]


def _points(
    factors: Factors, bounds: NDArray, cuts: NDArray, rng: np.random.Generator
) -> Iterator[Pairs]:
    """Of intensity s, between each tier and the nodes before its cut."""
    if factors.a.shape[1] > _MOST_BY_TERM and factors.eta:
        yield from mutual_points(factors, bounds, cuts, rng)
        factors = factors._replace(eta=0.0)
    for row_weights, column_weights in _rank_one_terms(factors):
        column_totals = np.cumsum(column_weights)
        for start, stop, cut in zip(bounds[:-1], bounds[1:], cuts, strict=True):
            row_totals = np.cumsum(row_weights[start:stop])
            if count := rng.poisson(row_totals[-1] * column_totals[cut - 1]) if cut else 0:
                i = start + _sorted_choice(row_totals, count, rng)
                yield i, rng.permutation(_sorted_choice(column_totals[:cut], count, rng))


def _rank_one_terms(factors: Factors) -> Iterator[Pairs]:
    """s_ij as a sum of (weight of i) × (weight of j)."""
    a, b = np.ascontiguousarray(factors.a.T), np.ascontiguousarray(factors.b.T)
    for k in range(len(a)):
        yield a[k], b[k]
        yield b[k], a[k]
        if factors.eta:
            for q in range(len(a)):
                yield factors.eta * a[k] * b[q], b[k] * a[q]


def _sorted_choice(totals: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    # Searching in order walks memory once, where random look-ups would miss the cache.
    return np.searchsorted(totals, np.sort(rng.random(count)) * totals[-1], side="right")


# Drawing counts from CRep, or from MultiTensor when η = 0, in O(N + M).


def draw_counts(factors: Factors, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Sources and targets, repeated as often as each is counted.

    A coin picks one direction of each pair to draw from the marginal, and the other follows from
    the conditional. Both kinds of point are thrown for both directions, and the coin discards half.
    """
    a, b, eta = factors
    n = len(a)
    marginal = _poisson_points(np.hstack([a, eta * b]) / (1 - eta**2), np.hstack([b, a]), rng)
    points = np.concatenate([marginal, _poisson_points(a, b, rng)], axis=1)
    pair = np.unique(points.min(axis=0) * n + points.max(axis=0), return_inverse=True)[1]
    goes_first = (rng.random(len(pair)) < 0.5)[pair] == (points[0] < points[1])
    is_marginal = np.arange(len(pair)) < marginal.shape[1]
    first = points[:, is_marginal & goes_first]
    returned = np.repeat(first[::-1], rng.poisson(eta, first.shape[1]), axis=1)
    sources, targets = np.concatenate(
        [first, points[:, ~is_marginal & ~goes_first], returned], axis=1
    )
    return sources, targets


def _poisson_points(a: NDArray, b: NDArray, rng: np.random.Generator) -> NDArray:
    """Poisson points (i, j), i ≠ j, of intensity a_i · b_j."""
    found = [np.empty((2, 0), np.int64)]
    for sides in zip(a.T, b.T, strict=True):
        if count := rng.poisson(sides[0].sum() * sides[1].sum()):
            found.append(np.stack([rng.choice(len(a), count, p=x / x.sum()) for x in sides]))
    points = np.concatenate(found, axis=1)
    return points[:, points[0] != points[1]]
