"""The blocks of a whole network, group by group."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax.blocks.belief_propagation import Beliefs
from jcrep_jax.blocks.family import coarse_labels
from jcrep_jax.blocks.modularity import louvain
from jcrep_jax.blocks.search import MOST_BLOCKS, Search
from jcrep_jax.blocks.ties import ties_by_group
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes
from jcrep_jax.progress import Progress


def default_restarts(net: Network) -> int:
    return int(np.clip(1.5e5 // net.n_edges, 1, 4))


def find_blocks(
    net: Network,
    k: int | None,
    seed: int,
    restarts: int,
    progress: bool | None,
    limit: int = MOST_BLOCKS,
    expected: list[csr_array] | None = None,
) -> Beliefs:
    """K is the most that any group has, and unless it is given, no more than `limit`.

    `expected` is that of `ties_by_group`. A node without ties has its group's mean probabilities.
    Each group's blocks are numbered by their coarse community, and then from the largest.
    """
    found: list[tuple[NDArray, Beliefs]] = []
    with Progress("Searching", progress) as bar:
        for members, ties in ties_by_group(net, expected):
            fewest, most = (min(k, len(members)),) * 2 if k else (1, _most(len(members), limit))
            search = Search(ties, fewest, most, np.random.default_rng([seed, len(found)]), bar)
            found.append((members, search.run(restarts)))
    k, groups = k or max(beliefs.k for _, beliefs in found), group_codes(net)
    usual = np.eye(1, k, dtype=np.float32).repeat(groups.max() + 1, axis=0)
    main = np.full(net.n_nodes, -1)
    for members, beliefs in found:
        main[members] = beliefs.labels
    coarse, orders = coarse_labels(net, main), []
    for members, beliefs in found:
        within = np.full(beliefs.k, beliefs.k)
        within[main[members]] = coarse[members]
        orders.append(np.lexsort((-np.bincount(main[members], minlength=beliefs.k), within)))
        mean = beliefs.probabilities.mean(axis=0, dtype=float)
        usual[groups[members[0]], : beliefs.k] = mean[orders[-1]]
    probabilities = usual[groups]
    for (members, beliefs), order in zip(found, orders, strict=True):
        probabilities[members, : beliefs.k] = beliefs.probabilities.take(order, axis=1)
    return Beliefs(probabilities, sum(beliefs.evidence for _, beliefs in found))


def _most(n_nodes: int, limit: int) -> int:
    """Blocks of one or two nodes could copy out any network, at no more than its cost."""
    return int(np.clip(n_nodes // 3, 1, limit))


def modular_k(net: Network, seed: int) -> int:
    """How many communities modularity would find in a typical group. It errs on the high side."""
    rng = np.random.default_rng(seed)
    counts = [(louvain(ties.pairs, rng).max() + 1, len(x)) for x, ties in ties_by_group(net)]
    return int(np.median(np.repeat(*np.transpose(counts))))
