"""The ranking that a network's one-way ties follow best."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes

_TOLERANCE = 1e-3


class Hierarchy(NamedTuple):
    """`scores` fall along the ties, and are NaN for a node with no one-way tie."""

    scores: NDArray
    share_against: float

    @classmethod
    def of(cls, net: Network) -> "Hierarchy":
        """SpringRank (De Bacco, Larremore and Moore 2018), with a spring from each node to 0.

        Mutual ties are left out, so that how often ties are returned has no part in it.
        """
        from scipy.sparse import csr_array, diags_array
        from scipy.sparse.linalg import cg

        is_one_way, n = net.tie_states(net.targets, net.sources) == 0, net.n_nodes
        i, j = net.sources[is_one_way], net.targets[is_one_way]
        sent, received = np.bincount(i, minlength=n), np.bincount(j, minlength=n)
        ties, stiffness = csr_array((np.ones(len(i)), (i, j)), (n, n)), 1.0 + sent + received
        springs = diags_array(stiffness) - ties - ties.T
        scores = cg(springs, sent - received, rtol=_TOLERANCE, M=diags_array(1 / stiffness))[0]
        against = np.sum(1 + np.sign(np.round(scores[j] - scores[i], 9))) / 2
        return cls(np.where(stiffness > 1, scores, np.nan), float(against / max(len(i), 1)))

    def table(self, net: Network) -> pd.DataFrame:
        """By label, in order: any `group`, the `rank` from 1 within it, and the `score`."""
        table = pd.DataFrame({"score": self.scores}, net.node_index)
        ranks = (
            table["score"].round(9).groupby(group_codes(net)).rank(method="min", ascending=False)
        )
        table.insert(0, "rank", ranks.astype("Int64"))
        if net.groups is not None:
            table.insert(0, "group", net.groups)
        return table.iloc[np.lexsort((ranks, group_codes(net)))]
