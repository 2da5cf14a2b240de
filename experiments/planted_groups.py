"""Networks with hard groups of unequal size, which our model did not make. Plain NumPy."""

import numpy as np
from numpy.typing import NDArray

import jcrep_jax as jc


def planted_groups(
    n: int,
    k: int,
    seed: int,
    *,
    at_large: float = 0.35,
    returned: float = 0.35,
    sent: float = 6.0,
    between: bool = False,
) -> tuple[jc.Network, NDArray]:
    """The network, and each node's group.

    Nodes send `sent` ties on average, and are chosen as senders and as targets by their activity.
    A share of the ties aims `at_large`, and the rest within the sender's group or, with `between`,
    at the next group. Then a share is `returned`.
    """
    rng = np.random.default_rng(seed)
    sizes = 1 + rng.pareto(1.5, k)
    group = np.sort(rng.choice(k, n, p=sizes / sizes.sum()))
    activity = np.minimum(1 + rng.pareto(2.5, n), 15)
    # Each node owns a stretch of a line as long as its activity, and each group a run of those.
    ends = np.cumsum(activity)
    borders = np.r_[0, ends][np.searchsorted(group, np.arange(k + 1))]
    sources = np.searchsorted(ends, ends[-1] * np.sort(rng.random(round(sent * n))))
    aim = (group[sources] + between) % k
    is_free = (rng.random(len(sources)) < at_large) | (borders[aim] == borders[aim + 1])
    low, high = np.where(is_free, 0, borders[aim]), np.where(is_free, ends[-1], borders[aim + 1])
    targets = np.minimum(np.searchsorted(ends, rng.uniform(low, high)), n - 1)
    back = rng.random(len(sources)) < returned
    place = rng.permutation(n)
    ties = place[np.r_[sources, targets[back]]], place[np.r_[targets, sources[back]]]
    return jc.Network(range(n), *ties), group[np.argsort(place)]


def nested_groups(n: int, schools: int, classes: int, seed: int) -> tuple[jc.Network, NDArray]:
    """Each school has so many classes. The network, and each node's class.

    Of six ties to a node, 60% aim at its class, 38% at its school and the rest at large.
    Then 35% are returned.
    """
    rng, k = np.random.default_rng(seed), schools * classes
    sources = rng.integers(n, size=6 * n)
    span = rng.choice([1, classes, k], len(sources), p=[0.6, 0.38, 0.02])
    aim = sources % k // span * span + rng.integers(span)
    targets = aim + k * rng.integers(n // k, size=len(sources))
    back = rng.random(len(sources)) < 0.35
    ties = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
    return jc.Network(range(n), *ties), np.arange(n) % k


def reordered(net: jc.Network, seed: int) -> jc.Network:
    """The same labels and ties, with the nodes in another order."""
    order = np.random.default_rng(seed).permutation(net.n_nodes)
    place = np.argsort(order)
    return jc.Network([net.nodes[i] for i in order], place[net.sources], place[net.targets])
