"""Ordinary ways for ties to arise with no response to one another. Plain NumPy.

Each setting gives the odds of every tie, and the two ties of a pair are then drawn independently,
unless an η is asked for. None of the causes is recorded in the network.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import expit

import jcrep_jax as jc


def drawn(setting: str, n: int, seed: int, eta: float = 1.0) -> jc.Network:
    rng = np.random.default_rng(seed)
    odds = SETTINGS[setting](n, rng)
    if setting != "pecking order":
        shared, sending, receiving = rng.normal(0, [[0.3], [0.25], [0.25]], (3, n))
        odds = odds * np.exp(np.add.outer(shared + sending, shared + receiving))
    i, j = np.triu_indices(n, 1)
    there, back = odds[i, j], odds[j, i]
    weights = np.cumsum([np.ones(len(i)), there, back, eta * there * back], axis=0)
    state = (rng.random(len(i)) * weights[3] > weights[:3]).sum(axis=0)
    place, forth, returned = rng.permutation(n), state % 2 == 1, state >= 2
    return jc.Network(
        range(n), place[np.r_[i[forth], j[returned]]], place[np.r_[j[forth], i[returned]]]
    )


def households_in_communities(n: int, rng: Generator) -> NDArray:
    """Of four to six, inside four communities. A tie at home has probability 0.6."""
    home = _units(n, 4, 6, rng)
    return np.where(_same(home), 1.5, _sending(_same(home % 4), 3) + 0.5 / n)


def pecking_order(n: int, rng: Generator) -> NDArray:
    """Half of the ties down the ranking occur among 40, and fewer among more."""
    steps = np.subtract.outer(np.arange(n), np.arange(n))
    chance = min(0.5, 20 / n) / (1 + np.exp(-12 * steps / n))
    return chance / (1 - chance)


def shifts(n: int, rng: Generator) -> NDArray:
    """On wards of about 30, each works three of ten shifts, and meets those who share them."""
    rota = (rng.random((n, 10)).argsort(axis=1) < 3).astype(float)
    return _sending((rota @ rota.T) ** 2 * _same(_units(n, 25, 35, rng)), 5) + 0.5 / n


def seating(n: int, rng: Generator) -> NDArray:
    """Rooms have five rows of six desks. Pupils mostly name those within reach."""
    room, seat = np.divmod(np.arange(n), 30)
    apart = _apart(seat // 6) + _apart(seat % 6)
    return _sending(_same(room) * np.exp(-apart), 5) + 0.3 / n


def family_trees(n: int, rng: Generator) -> NDArray:
    """Three generations, whose ties follow how closely they are related."""
    ancestry, size = np.eye(n), -(-n // 3)
    for start in range(size, n, size):
        couples = rng.permutation(np.arange(start - size, start))[: size // 2 * 2].reshape(-1, 2)
        for child in range(start, min(start + size, n)):
            parents = couples[rng.integers(max(len(couples) * 2 // 3, 1))]
            ancestry[child] = ancestry[parents].mean(axis=0)
            ancestry[child, child] = np.sqrt(0.5)
    return _sending((ancestry @ ancestry.T) ** 2, 5) + 1 / n


def many_clubs(n: int, rng: Generator) -> NDArray:
    """Most have a few members and some have dozens. A small one binds more closely."""
    sizes = np.minimum(4 * (1 + rng.pareto(1.5, n // 4)), n / 3).astype(int)
    member = np.stack([rng.permutation(n) < size for size in sizes], axis=1)
    return _sending(member / sizes @ member.T, 5) + 0.5 / n


def street(n: int, rng: Generator) -> NDArray:
    """Homes lie along one road, unevenly, and ties thin out as a power of the distance."""
    return _sending((1 + _apart(np.cumsum(rng.exponential(1, n))) / 2) ** -2.0, 6)


def work_teams(n: int, rng: Generator) -> NDArray:
    """Each boss has six staff. People turn to their teammates, and more to their boss."""
    boss = (np.arange(n) - 1) // 6
    reports_to = boss[:, None] == np.arange(n)
    cousins = _sending(_same((boss - 1) // 6), 1.5)
    return 0.7 * _same(boss) + 3 * reports_to + 0.5 * reports_to.T + cousins + 0.5 / n


def dormitories(n: int, rng: Generator) -> NDArray:
    """Rooms of three or four, five rooms to a floor, and four floors to a hall."""
    room = _units(n, 3, 4, rng)
    return 2 * _same(room) + _sending(_same(room // 5), 2.5) + _sending(_same(room // 20), 1.5)


def shared_traits(n: int, rng: Generator) -> NDArray:
    """Each of five traits, with two to eight kinds, triples the odds where it is shared."""
    shared = sum(_same(rng.integers(kinds, size=n)).astype(float) for kinds in (2, 3, 4, 6, 8))
    return _sending(3.0**shared, 6)


def cohorts(n: int, rng: Generator) -> NDArray:
    """People come and go, about 25 at a time, and ties follow the time that they had together."""
    arrives = rng.uniform(0, n / 25, n)
    leaves = arrives + rng.gamma(3, 1 / 3, n)
    together = np.minimum.outer(leaves, leaves) - np.maximum.outer(arrives, arrives)
    return _sending(np.maximum(together, 0), 6) + 0.2 / n


def aspiration(n: int, rng: Generator) -> NDArray:
    """People name those who stand a little above them, and seldom anyone below."""
    status = rng.normal(size=n)
    above = status - status[:, None]
    return _sending(np.exp(-(((above - 0.7) / 0.6) ** 2)), 6) + 0.2 / n


def village_life(n: int, rng: Generator) -> NDArray:
    """Households of four, and their homes' distance, their church, one's trade and one's age."""
    home = np.arange(n) // 4
    trade, church = rng.integers(8, size=(2, n))
    nearness = 4 * _same(home) + 2.5 * _same(trade) + 2.5 * _same(church[home])
    apart = 2.5 * _distances(rng.normal(size=(n, 2))[home]) + 1.5 * _apart(rng.normal(size=n))
    return _with_ties(nearness - apart, 8)


def busy_village(n: int, rng: Generator) -> NDArray:
    """The same, where a survey asks for every kind of help, and people name 20 others."""
    return _with_ties(np.log(village_life(n, rng)), 20)


def three_clubs_each(n: int, rng: Generator) -> NDArray:
    """Of twenty. Each club that two people share multiplies their odds by 12."""
    member = (rng.random((n, 20)).argsort(axis=1) < 3).astype(float)
    return _with_ties(2.5 * member @ member.T, min(n / 5, 40))


def many_interests(n: int, rng: Generator) -> NDArray:
    """Ten of them, which all count alike."""
    return _with_ties(-3 * _distances(rng.normal(size=(n, 10))), min(n / 4, 40))


SETTINGS: dict[str, Callable[[int, Generator], NDArray]] = {
    setting.__name__.replace("_", " "): setting
    for setting in (
        households_in_communities,
        pecking_order,
        shifts,
        seating,
        family_trees,
        many_clubs,
        street,
        work_teams,
        dormitories,
        shared_traits,
        cohorts,
        aspiration,
        village_life,
        busy_village,
        three_clubs_each,
        many_interests,
    )
}


def _units(n: int, fewest: int, most: int, rng: Generator) -> NDArray:
    return np.repeat(np.arange(n), rng.integers(fewest, most + 1, n))[:n]


def _same(labels: NDArray) -> NDArray:
    return labels[:, None] == labels


def _apart(places: NDArray) -> NDArray:
    return np.abs(places[:, None] - places)


def _distances(points: NDArray) -> NDArray:
    return cdist(points, points)


def _with_ties(log_odds: NDArray, sent: float) -> NDArray:
    """Odds that give a node about `sent` ties, however many of them are near certain."""
    others = log_odds[~np.eye(n := len(log_odds), dtype=bool)]
    level = brentq(lambda x: expit(others + x).sum() - sent * n, -50, 50, xtol=1e-3)
    return np.exp(log_odds + level)


def _sending(affinity: NDArray, total: float) -> NDArray:
    """Scaled so that a node's odds add up to `total`, on average."""
    others = affinity * (1 - np.eye(len(affinity)))
    return others * total * len(others) / others.sum()
