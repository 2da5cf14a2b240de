"""Drawing a panel exactly, a wave at a time, each pair given its own history.

On a large network only pairs that have had a tie or a shared partner are visited. The rest are
found by throwing points under the chance of a pair of which nothing is known. An empty history can
only lower that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.engines.boxes import Boxes, Cells
from jcrep_jax.model.pair import Joint
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.waves import History, Odds, Waves
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import contains, in_chunks, pair_keys, sorted_distinct, unordered_keys
from jcrep_jax.network.views import group_codes, unordered_pairs
from jcrep_jax.network.waves import noted_keys, pairs_with_partners
from jcrep_jax.simulate.sampler import Pairs, tied_pairs

_ALL_DIRECT_BELOW = 200


def draw_panel(
    model: PairModel,
    panel: Network,
    rng: np.random.Generator,
    direct_below: int = _ALL_DIRECT_BELOW,
) -> list[Pairs]:
    """Each wave's edges, with none where that wave of the `panel` rules a tie out."""
    is_small = panel.n_possible < direct_below**2
    boxes = None if is_small else Boxes(model, group_codes(panel))
    drawn: list[Network] = []
    for wave in panel.layers.values():
        so_far = [*drawn, _with_edges(wave, *np.zeros((2, 0), int))]
        parts = _pairs_and_chances(model, so_far, boxes, rng)
        edges = np.hstack([np.zeros((2, 0), int), *(_edges(*part, rng) for part in parts)])
        drawn.append(_with_edges(wave, *edges))
    return [(wave.sources, wave.targets) for wave in drawn]


def _with_edges(wave: Network, sources: NDArray, targets: NDArray) -> Network:
    return wave.replace(
        sources=sources,
        targets=targets,
        weights=None,
        unobserved=((), ()),
        hidden_blocks=None,
        exposure=None,
    )


def _pairs_and_chances(
    model: PairModel,
    so_far: Sequence[Network],
    boxes: Boxes | None,
    rng: np.random.Generator,
) -> Iterator[tuple[NDArray, NDArray, Joint]]:
    n = so_far[0].n_nodes
    if boxes is None:
        keys = pair_keys(*unordered_pairs(so_far[0]), n)
    else:
        with_partners = (pair_keys(*ends, n) for ends in pairs_with_partners(so_far[:-1]))
        keys = sorted_distinct(np.concatenate([noted_keys(so_far), *with_partners]))
    first, second = np.divmod(keys, n)
    history = History.of(so_far, first, second)
    for block in in_chunks(len(keys)):
        i, j = first[block], second[block]
        yield i, j, model.last_wave(i, j, history.take(block))
    if boxes is None:
        return
    empty = History.empty(len(so_far))
    added = np.array([[sum(term.bound((), ()) for term in model.terms if term.on == "wave")]])
    waves = replace(next(x for x in model.terms if isinstance(x, Waves)), changes=(added, added))

    def most(cells: Cells) -> NDArray:
        odds: Odds = cells.forward, cells.backward, cells.eta
        return -np.log(waves.least_empty(odds, len(so_far)))

    def intensity(i: NDArray, j: NDArray) -> NDArray:
        is_other = ~contains(keys, unordered_keys(i, j, n))
        return -np.log(model.last_wave(i, j, empty).p00) * is_other

    i, j = tied_pairs(boxes, most, intensity, rng)
    yield i, j, model.last_wave(i, j, empty)._replace(p00=np.zeros(len(i)))


def _edges(i: NDArray, j: NDArray, chances: Joint, rng: np.random.Generator) -> NDArray:
    totals = np.cumsum(chances, axis=0)
    state = (rng.random(len(i)) * totals[-1] >= totals[:3]).sum(axis=0)
    there, back = state % 2 == 1, state >= 2
    return np.array([np.r_[i[there], j[back]], np.r_[j[there], i[back]]])
