"""The answers that a survey would get about a network, at a cost in proportion to their number."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.reporting import Habits
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes


def draw_answers(
    true: Network, habits: Habits, survey: Network, rng: np.random.Generator
) -> Network:
    """With the cap, or the two questions, of `survey`, and with the gaps in its answers."""
    if survey.by_target is None:
        kept = _within_cap(true.sources, 0, survey, rng)
        weights = None if true.weights is None else true.weights[kept]
        named = _where_asked(np.array([true.sources, true.targets])[:, kept], survey, weights)
        return named.replace(cap=survey.cap).replace(notes=())
    assert habits.repetition is not None
    # Each has the respondents in its first row, and those they name in the second.
    names = [_names(true, habits, question, rng) for question in (0, 1)]
    copies = [
        own[:, rng.random(own.shape[1]) < habits.repetition[own[0], question]]
        for question, own in enumerate(names)
    ]
    lists = (np.unique(np.hstack(x), axis=1) for x in zip(names, copies[::-1], strict=True))
    sent, received = (x[:, _within_cap(x[0], at, survey, rng)] for at, x in enumerate(lists))
    by_target = _where_asked(received[::-1], survey.by_target)
    return _where_asked(sent, survey).replace(by_target=by_target, cap=survey.cap).replace(notes=())


def _names(true: Network, habits: Habits, question: int, rng: np.random.Generator) -> NDArray:
    assert habits.false_names is not None
    turn = slice(None, None, -1 if question else 1)
    ties = np.array([true.sources, true.targets])[turn]
    group = group_codes(true)
    sizes = np.bincount(group)
    # With a Poisson number of tries, each other is hit independently.
    tries = rng.poisson(-np.log1p(-habits.false_names[:, question]) * sizes[group])
    naming = np.repeat(np.arange(true.n_nodes), tries)
    place = (np.cumsum(sizes) - sizes)[group[naming]] + rng.integers(sizes[group[naming]])
    false = np.unique([naming, np.argsort(group, kind="stable")[place]], axis=1)
    is_recalled = rng.random(true.n_edges) < habits.recall[ties[0], question]
    return np.hstack([ties[:, is_recalled], false[:, true.tie_states(*false[turn]) == 0]])


def _where_asked(ties: NDArray, survey: Network, weights: NDArray | None = None) -> Network:
    is_asked = survey.tie_states(*ties) >= 0
    weights = None if weights is None else weights[is_asked]
    return survey.replace(sources=ties[0, is_asked], targets=ties[1, is_asked], weights=weights)


def _within_cap(
    naming: NDArray, question: int, survey: Network, rng: np.random.Generator
) -> NDArray | slice:
    """Which names stay, given their sorted respondents. Whoever ignored the cap does again."""
    if survey.cap is None:
        return slice(None)
    order = np.lexsort((rng.random(len(naming)), naming))
    rank = np.arange(len(naming)) - np.searchsorted(naming, naming)
    return order[(rank < survey.cap) | (survey.names_given[naming, question] > survey.cap)]
