"""What people would answer about a true network, in plain NumPy, by rules unlike our model's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

import jcrep_jax as jc
from experiments.structures import draw_ties

HABITS = (
    "echo forwards",
    "echo backwards",
    "recall favours kin",
    "recall favours the popular",
    "capped",
)
THIN_EVIDENCE = ("nearly all repeated", "a third answer")
N_NODES, CAP = 70, 3


class Truth(NamedTuple):
    """Three communities, and families of five that cut across them and add no tie."""

    ties: NDArray
    affinity: NDArray
    kin: NDArray

    @classmethod
    def drawn(cls, eta: float, rng: np.random.Generator, n: int, sent: float) -> "Truth":
        community, family = np.arange(n) % 3, rng.permutation(n) // 5
        affinity = np.where(community[:, None] == community, 1.0, 0.1)
        i, j = np.triu_indices(n, 1)
        ties = np.zeros((n, n), bool)
        ties[draw_ties(i, j, affinity[i, j], n, eta, sent, rng)] = True
        return cls(ties, affinity, family[:, None] == family)


def both_sides(truth: Truth, habit: str, rng: np.random.Generator) -> jc.Network:
    """Everyone forgets about a third of their ties, adds false names, and repeats about half."""
    n, ties = len(truth.ties), truth.ties
    recall = np.log(np.divide(*rng.gamma([[6], [3]], size=(2, n))))[:, None]
    if habit == "recall favours kin":
        recall = recall + 2.0 * truth.kin
    if habit == "recall favours the popular":
        recall = recall + (ties.sum(axis=0) - ties.sum() / n) / ties.sum(axis=0).std()
    boasts = 0.008 * rng.exponential(size=(n, 1))
    gives, gets = (
        rng.random((n, n)) < np.where(x, expit(recall), boasts) * ~np.eye(n, dtype=bool)
        for x in (ties, ties.T)
    )
    forwards, backwards = rng.random((2, n, n)) < rng.beta(3, 3, (n, 1))
    forwards &= habit != "echo backwards"
    backwards &= habit in ("echo backwards", "recall favours the popular")
    if habit == "nearly all repeated":
        forwards, backwards = rng.random((2, n, n)) < 0.95
    gives, gets = gives | (gets & backwards), gets | (gives & forwards)
    if habit == "capped":
        gives, gets = (_first(x, rng.random((n, n)), 5) for x in (gives, gets))
    if habit == "a third answer":
        is_silent = rng.permutation(n)[:, None] >= n // 3
        gives, gets = (np.where(is_silent, np.nan, x) for x in (gives, gets))
    return jc.as_network([gives, gets], questions=("gives", "gets"))


def capped(truth: Truth, keeps: str, rng: np.random.Generator) -> jc.Network:
    """The "strongest" ties are those within a community and to the popular, judged with error."""
    strength = rng.normal(size=truth.ties.shape)
    if keeps == "strongest":
        strength += np.log(truth.affinity) + np.log(1 + truth.ties.sum(axis=0))
    return jc.as_network(_first(truth.ties, strength, CAP))


def _first(names: NDArray, strength: NDArray, count: int) -> NDArray:
    return names & (np.where(names, -strength, np.inf).argsort(axis=1).argsort(axis=1) < count)
