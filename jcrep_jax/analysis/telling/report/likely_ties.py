"""The likeliest missing ties of each of some nodes, at a bounded cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.model.pair import Joint
from jcrep_jax.network import UNOBSERVED
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.ranking import CHUNK

_KEPT, _SHORTLISTED = 5, 12
# In pairs × draws. A few draws shortlist the pairs, and more score those.
_WORK, _MOST_DRAWS = 600_000, 200


def likely_ties(model: Fit | Posterior, parts: list[NDArray], exact: pd.DataFrame) -> pd.DataFrame:
    """`node`, `source`, `target`, `layer` and `chance`, for ties within each part, likeliest first.

    `exact` is a table of `missing_links`, whose probabilities are kept, so that the two agree.
    Of a panel, only the last wave's are wanted.
    """
    names = list(model.network.layers) or [""]
    tables, net = [], model.network
    for number, name in list(enumerate(names))[-1 if net.is_panel else 0 :]:
        layer = model.layer(name) if net.layers else model
        own = exact[exact[net.part_name] == name] if net.layers else exact
        tables.append(_of_layer(layer, parts, own).assign(layer=number))
    table = pd.concat(tables).sort_values("chance", ascending=False, kind="stable")
    return table.groupby("node").head(_KEPT)


def _of_layer(model: Fit | Posterior, parts: list[NDArray], exact: pd.DataFrame) -> pd.DataFrame:
    net, rough = model.network, _thinned(model, sum(len(part) ** 2 for part in parts) // 2)
    node, sources, targets = np.hstack([np.empty((3, 0), int), *_shortlists(rough, parts)])
    fine = _thinned(model, len(node))
    table = pd.DataFrame({"node": node, "source": sources, "target": targets})
    table["chance"] = fine.probabilities(sources, targets, net)["conditional"]
    ends = [net.labels.positions(exact[end]) for end in ("source", "target")]
    keys = [ends[0] * net.n_nodes + ends[1], ends[1] * net.n_nodes + ends[0]]
    for key in keys[: 1 if model.eta is not None else 2]:
        known = pd.Series(exact["conditional"].to_numpy(), key)
        found = known[~known.index.duplicated()].reindex(sources * net.n_nodes + targets)
        table["chance"] = np.where(found.isna(), table["chance"], found)
    return table


def _thinned(model: Fit | Posterior, n_pairs: int) -> Fit | Posterior:
    if isinstance(model, Fit):
        return model
    count = int(np.clip(_WORK // max(n_pairs, 1), 1, min(_MOST_DRAWS, model.n_kept)))
    chain, draw = np.divmod(
        np.arange(count) * model.n_kept // count, model.samples["params.u"].shape[1]
    )
    return replace(model, samples={name: x[chain, draw][None] for name, x in model.samples.items()})


def _shortlists(model: Fit | Posterior, parts: list[NDArray]) -> Iterator[NDArray]:
    """Rows of node, source and target, a part at a time."""
    places = [np.triu_indices(len(part), 1) for part in parts]
    i, j = np.hstack([part[np.array(pairs)] for part, pairs in zip(parts, places, strict=True)])
    chunks = (
        _both_ways(model, i[at : at + CHUNK], j[at : at + CHUNK]) for at in range(0, len(i), CHUNK)
    )
    chances = np.hstack([np.empty((2, 0), np.float32), *chunks])
    stops = np.cumsum([len(rows) for rows, _ in places])
    for part, (rows, columns), (there, back) in zip(
        parts, places, np.split(chances, stops[:-1], axis=1), strict=True
    ):
        n = len(part)
        sent = np.zeros((n, n), np.float32)
        sent[rows, columns], sent[columns, rows] = there, back
        either = sent if model.eta is None else np.hstack([sent, sent.T])
        best = np.argpartition(-either, min(_SHORTLISTED, n) - 1, axis=1)[:, :_SHORTLISTED]
        own, rank = np.nonzero(np.take_along_axis(either, best, axis=1) > 0)
        is_received, other = np.divmod(best[own, rank], n)
        yield part[
            np.array([own, np.where(is_received, other, own), np.where(is_received, own, other)])
        ]


def _both_ways(model: Fit | Posterior, i: NDArray, j: NDArray) -> NDArray:
    """The conditional probabilities of i→j and of j→i, and 0 for a tie that is not missing."""
    net = model.network
    found = model.probabilities(i, j, net)
    there, named = model._ties(net, i, j), net.reading("union")
    mirror = Joint._make(found[name] for name in Joint._fields).reversed
    reverse = mirror.marginal
    if model.eta is not None:
        with np.errstate(invalid="ignore"):
            reverse = np.where(there == UNOBSERVED, reverse, mirror.conditional(there == 1))
    is_missing = np.isin([named.tie_states(i, j), named.tie_states(j, i)], (0, UNOBSERVED))
    return np.nan_to_num(np.where(is_missing, [found["conditional"], reverse], 0)).astype(
        np.float32
    )
