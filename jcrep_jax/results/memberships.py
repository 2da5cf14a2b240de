"""Shares of communities that do not depend on the scale that u, v and w trade among themselves."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.labels import label_text
from jcrep_jax.model.matching import matching_of, normalised, reaches_of
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import in_blocks


def shares(params: Params, direction: str = "both", groups: NDArray | None = None) -> NDArray:
    """N × K. The out-share of k is in proportion to u_ik Σ_q w_kq Σ_j v_jq, and in mirrors it."""
    checks.one_of("direction", direction, ("both", "out", "in"))
    reaches = reaches_of(params, groups)
    weights = np.asarray(params.u, float) * (reaches[0] * (direction != "in" or params.eta is None))
    if direction != "out" and params.eta is not None:
        matching, scale = matching_of(params, reaches), np.broadcast_to(reaches[1], weights.shape)
        for rows in in_blocks(len(weights)):
            weights[rows] += (np.asarray(params.v)[rows] * scale[rows])[:, matching]
    return normalised(weights, np.nan)


def membership_table(node_shares: NDArray, net: Network) -> pd.DataFrame:
    """With groups, `community` counts within each, and `group_community` tells them apart."""
    columns = [f"share_{k}" for k in range(node_shares.shape[1])]
    table = pd.DataFrame(node_shares, index=net.node_index, columns=columns, copy=False)
    main = node_shares.argmax(axis=1)
    table["community"] = pd.arrays.IntegerArray(main, mask=np.isnan(node_shares[:, 0]))
    if (groups := net.groups) is not None:
        table.insert(0, "group", groups)
        names = groups.map(label_text).astype(str) + "/" + main.astype(str)
        table["group_community"] = names.where(table["community"].notna())
    return table
