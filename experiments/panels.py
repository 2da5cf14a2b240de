"""Panels that our model did not make, drawn in plain NumPy."""

import numpy as np
from numpy.typing import NDArray

import jcrep_jax as jc

WITHOUT_RESPONSE = ("hidden kin", "drifting positions", "closing triangles")
KINDS = (*WITHOUT_RESPONSE, "returning ties")
_SENT, _RENEWED = 3.5, 0.55


def planted_panel(kind: str, n: int, n_waves: int, seed: int) -> jc.Network:
    rng = np.random.default_rng(seed)
    if kind in ("hidden kin", "drifting positions"):
        waves = _by_renewal(kind, n, n_waves, rng)
    else:
        waves = _by_actors(2.0 * (kind == "returning ties"), n, n_waves, rng)
    return jc.as_network(waves, waves=True)


def large_panel(n: int, sent: float, seed: int) -> jc.Network:
    """Three waves in four blocks. Half of the ties are kept, and a fifth of them returned."""
    rng, count = np.random.default_rng(seed), round(n * sent)
    ends, waves = np.zeros((2, 0), int), []
    for _ in range(3):
        fate = rng.random((2, ends.shape[1]))
        ends = np.hstack([ends[:, fate[0] < 0.5], ends[::-1, fate[1] < 0.2]])
        i, j = rng.integers(n, size=(2, count - ends.shape[1]))
        j = np.where(rng.random(len(i)) < 0.8, j // 4 * 4 + i % 4, j)
        wave = jc.Network(range(n), *np.hstack([ends, (i, j)]))
        ends = np.array([wave.sources, wave.targets])
        waves.append(wave)
    return jc.as_network(waves, waves=True)


def _by_renewal(kind: str, n: int, n_waves: int, rng: np.random.Generator) -> list[NDArray]:
    """Each tie stays as it was, or is drawn afresh, and never looks at its reverse."""
    activity = np.outer(*np.exp(rng.normal(0, 0.3, (2, n)))) * (1 - np.eye(n))
    places, waves = rng.normal(size=(n, 2)), list[NDArray]()
    kin = np.triu(rng.random((n, n)) < 2 / n, 1)
    for _ in range(n_waves):
        if kind == "hidden kin":
            chances = np.where(kin | kin.T, 0.8, (_SENT - 1.6) / n * activity)
        else:
            odds = activity * np.exp(-4 * np.linalg.norm(places[:, None] - places, axis=2))
            odds *= 1.9 * _SENT * n / odds.sum()
            chances = odds / (1 + odds)
            places = 0.9 * places + np.sqrt(1 - 0.9**2) * rng.normal(size=(n, 2))
        fresh = rng.random((n, n)) < chances
        waves.append(np.where(rng.random((n, n)) < _RENEWED, fresh, waves[-1]) if waves else fresh)
    return waves


def _by_actors(returning: float, n: int, n_waves: int, rng: np.random.Generator) -> list[NDArray]:
    """In continuous time, a node adds or drops the one tie that suits it, as in RSiena's model.

    It likes a tie to a friend's friend, and by `returning` one to a node that names it.
    """
    ties, waves = np.zeros((n, n)), []
    popularity = rng.normal(0, 0.25, n)
    for steps in (40 * n, *[6 * n] * (n_waves - 1)):
        for node in rng.integers(n, size=steps):
            worth = -2.5 - 0.4 * returning - (ties[node].sum() - ties[node] - _SENT) + popularity
            worth += (
                2.2 * np.log1p(ties[node] @ ties + ties @ ties[node]) + returning * ties[:, node]
            )
            gain = np.where(ties[node], -worth, worth)
            gain[node] = 0
            if (other := np.argmax(gain + rng.gumbel(size=n))) != node:
                ties[node, other] = 1 - ties[node, other]
        waves.append(ties.copy())
    return waves
