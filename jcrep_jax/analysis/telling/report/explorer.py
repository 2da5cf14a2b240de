"""The data of the interactive network and the table of members, as JSON of a bounded size."""

import base64
import json
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.roster import Attribute
from jcrep_jax.analysis.wording import GroupWord, chance, short
from jcrep_jax.model.pair import Joint
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.plot.graph import by_closeness, by_communities, by_standing
from jcrep_jax.plot.style import community_colours
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.folder import full_memberships
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.ranking import CHUNK
from jcrep_jax.results.result import Record

# The likeliest missing ties of each of some nodes, at a bounded cost.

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


# The data of the interactive network and the table of members, as JSON of a bounded size.

MOST_LISTED, MOST_DRAWN = 5_000, 2_000
_FEWEST_OF_A_GROUP = 40
_MOST_TIES, _MOST_ATTRIBUTES, _MOST_SHARES = 250_000, 20, 4
_BYTES_OF_A_NODE, _BYTES_OF_A_TIE = 250, 5  # Rough guesses, to save a second try.
_IN_A_SCRIPT = str.maketrans({"<": r"\u003c"})


def explorer_json(analysis: Findings, budget: int) -> str:
    """As many nodes as fit in `budget` bytes, safe inside a script element."""
    net, main = analysis.result.network, analysis.roster.main
    label_bytes = np.mean(
        [len(_json(short(x)).encode()) for x in net.nodes[:: 1 + net.n_nodes // 200]]
    )
    most = int(
        np.clip(
            0.7 * budget / (_BYTES_OF_A_NODE + 5 * len(net.waves) + label_bytes), 1, MOST_LISTED
        )
    )
    while True:
        parts = _listed(net, main, most)
        most_ties = min(_MOST_TIES, 0.3 * budget / (_BYTES_OF_A_TIE + len(net.waves) / 3))
        text = _json(_data(analysis, parts, _drawn(net, parts, most_ties)))
        if len(text.encode()) <= budget or most == 1:
            return text
        most //= 2


def _json(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.translate(_IN_A_SCRIPT)


def _listed(net: Network, main: NDArray, most: int) -> list[NDArray]:
    """Each group's nodes, the best-connected first, up to a limit that is the same for all.

    Where that would leave each group too few to show anything, the last groups are left out.
    """
    degrees, groups = net.in_degrees + net.out_degrees, members_by_group(group_codes(net))
    sizes = np.array([len(members) for members in groups])
    limit = bisect_right(range(1, most + 1), most, key=lambda x: np.minimum(sizes, x).sum())
    counts = np.minimum(sizes, max(limit, min(_FEWEST_OF_A_GROUP, most)))
    return [
        members[by_standing(degrees[members], main[members])[:count]]
        for members, count in zip(groups, counts[np.cumsum(counts) <= most], strict=False)
    ]


def _drawn(net: Network, parts: list[NDArray], most_ties: float) -> list[NDArray]:
    """The same top share of each part, such that every tie among them has room."""
    standing = np.full(net.n_nodes, np.inf)
    for part in parts:
        top = part[:MOST_DRAWN]
        standing[top] = np.arange(len(top)) / len(top)
    entering = np.sort(np.maximum(standing[net.sources], standing[net.targets]))
    limit = entering[int(most_ties)] if len(entering) > most_ties else np.inf
    return [part[: max(1, (standing[part] < limit).sum())] for part in parts]


def _data(analysis: Findings, parts: list[NDArray], drawn: list[NDArray]) -> Record:
    """Nodes are numbered by their place in `parts`, so the drawn ones start each part."""
    result, net = analysis.result, analysis.result.network
    nodes, sizes = np.concatenate(parts), np.bincount(group_codes(net))
    place = np.full(net.n_nodes, -1)
    place[nodes] = np.arange(len(nodes))
    table = full_memberships(result)
    shares = np.nan_to_num(table.filter(like="share_").to_numpy())
    is_judged = "certainty" in table and result.k > 1
    codes = group_codes(net)[[part[0] for part in parts]]
    colourings = [*_other_divisions(analysis), *analysis.roster.usable]
    return {
        "total": net.n_nodes,
        "totalGroups": len(net.group_names),
        "totalAttributes": len(colourings),
        "mostDrawn": MOST_DRAWN,
        "directed": result.eta is not None,
        "layers": [short(name) for name in net.layers],
        "waves": _waves(net, nodes, drawn),
        "groupWord": GroupWord.of(net)._asdict(),
        "positions": nodes.tolist(),
        "colours": community_colours(result.k),
        "palette": community_colours(12),
        "groups": [
            {
                "name": short(net.group_names[code]) if net.group_names else "",
                "total": int(sizes[code]),
                "listed": len(part),
                "drawn": len(shown),
            }
            for code, part, shown in zip(codes, parts, drawn, strict=True)
        ],
        "names": [short(net.nodes[i]) for i in nodes],
        "main": analysis.roster.main[nodes].tolist(),
        "shares": [_largest(row) for row in shares[nodes]],
        "certainty": _percent(table["certainty"].to_numpy()[nodes]) if is_judged else None,
        **_degrees(net, nodes),
        "attributes": [_attribute(x, nodes) for x in colourings[:_MOST_ATTRIBUTES]],
        "missing": _missing(analysis, drawn, place, len(nodes)),
        **_ties_and_layouts(analysis, parts, drawn, shares),
    }


def _degrees(net: Network, nodes: NDArray) -> Record:
    return {
        "sent": net.out_degrees[nodes].tolist(),
        "received": net.in_degrees[nodes].tolist(),
        "silent": np.flatnonzero(net.nonrespondents[nodes]).tolist(),
    }


def _waves(net: Network, nodes: NDArray, drawn: list[NDArray]) -> list[Record]:
    """Each has a bit for each of `ties` in turn, in base 64. An unobserved tie has neither set."""
    if not net.is_panel:
        return []
    matrix = net.to_scipy()
    i, j = np.hstack([x[np.array(np.nonzero(matrix[x][:, x].toarray()))] for x in drawn])

    def bits(wave: Network, state: int) -> str:
        return base64.b64encode(np.packbits(wave.tie_states(i, j) == state).tobytes()).decode()

    return [
        {"present": bits(wave, 1), "absent": bits(wave, 0), **_degrees(wave, nodes)}
        for wave in net.layers.values()
    ]


def _other_divisions(analysis: Findings) -> Iterator[Attribute]:
    """As more attributes, to colour and search by."""
    if coarse := analysis.roster.coarse:
        levels = tuple(map(str, range(coarse.main.max() + 1)))
        yield Attribute("Larger community", np.where(coarse.main < 0, np.nan, coarse.main), levels)
    if analysis.circles is not None:
        circle = analysis.circles["circle"]
        levels = (*map(str, range(circle.nunique())), "none")
        yield Attribute("Small circle", circle.fillna(len(levels) - 1).to_numpy(float), levels)


def _percent(values: NDArray) -> list[int]:
    return np.rint(100 * values).astype(int).tolist()


def _largest(shares: NDArray) -> list[tuple[int, int]]:
    best = np.argsort(-shares, kind="stable")[:_MOST_SHARES]
    best = best[shares[best] >= min(0.05, shares.max() or 1)]
    return list(zip(best.tolist(), _percent(shares[best]), strict=True))


def _attribute(attribute: Attribute, nodes: NDArray) -> Record:
    values, levels = attribute.values[nodes], None
    if attribute.levels is not None:
        known = ~np.isnan(values)
        used, values[known] = np.unique(values[known].astype(int), return_inverse=True)
        levels = [short(attribute.levels[level]) for level in used]
    cells = [
        None if x != x else int(x) if x % 1 == 0 and abs(x) < 1e15 else float(f"{x:.6g}")
        for x in values.tolist()
    ]
    return {"name": short(attribute.name), "levels": levels, "values": cells}


def _missing(
    analysis: Findings, drawn: list[NDArray], place: NDArray, n: int
) -> list[list[object]]:
    """For each node: the other end, whether the node would send, the chance, and the layer."""
    found: list[list[object]] = [[] for _ in range(n)]
    table = likely_ties(
        analysis.result if analysis.bonds else analysis.predictor, drawn, analysis.missing_links
    )
    for node, source, target, p, layer in table.itertuples(index=False):
        other = source + target - node
        found[place[node]].append([int(place[other]), int(node == source), chance(p), layer])
    return found


def _ties_and_layouts(
    analysis: Findings, parts: list[NDArray], drawn: list[NDArray], shares: NDArray
) -> Record:
    """`ties` holds each node's targets, and a layout each node's x and y from −1000 to 1000."""
    matrix, near = analysis.result.network.to_scipy(), analysis.closeness
    positions = None if near is None else near.positions()[["x_0", "x_1"]].to_numpy()
    ties: list[list[int]] = []
    layouts: dict[str, list[list[int]]] = {}
    for part, shown in zip(parts, drawn, strict=True):
        own, start = matrix[shown][:, shown].astype(np.float32).toarray(), len(ties)
        blank: list[list[int]] = [[]] * (len(part) - len(shown))
        ties += [(start + np.flatnonzero(row)).tolist() for row in own] + blank
        places = {"communities": by_communities(own + own.T, shares[shown])}
        if positions is not None:
            places["closeness"] = by_closeness(positions[shown])
        for name, points in places.items():
            layouts.setdefault(name, []).extend(np.rint(1000 * points).astype(int).tolist() + blank)
    # Without communities to gather around, the positions are all the structure there is.
    prefers_positions = analysis.k == 1 and analysis.predictor is near
    return {
        "ties": ties,
        "layouts": layouts,
        "layout": "closeness" if prefers_positions else "communities",
    }
