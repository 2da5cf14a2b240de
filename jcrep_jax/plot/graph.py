"""The network itself: its layout, each node as a pie of its memberships, and small circles."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.plot import style
from jcrep_jax.plot.style import (
    GREY,
    PLAIN_TEXT,
    axes,
    community_colours,
    draw_lines,
    shares_of,
    short_label,
)
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# Which nodes of a network to draw, and where. Places run from −1 to 1.

_MOST_STEPS, _FEWEST_STEPS, _WORK = 200, 40, 1.2e8  # pairs × steps
_MOST_ON_A_CIRCLE = 12
_ROWS_AT_ONCE = 64  # Their distances then stay in the processor's cache.


def by_standing(degrees: NDArray, community: NDArray) -> NDArray:
    """An order whose start holds the same top share of every community, so none is crowded out."""
    standing = np.empty(len(degrees))
    for c in np.unique(community):
        members = np.flatnonzero(community == c)
        ranked = members[np.argsort(-degrees[members], kind="stable")]
        standing[ranked] = np.arange(len(members)) / len(members)
    return np.lexsort((-degrees, standing))


def by_communities(ties: NDArray, shares: NDArray) -> NDArray:
    """A force layout in which each node is also drawn to its communities' places."""
    weights = shares**2 / np.maximum((shares**2).sum(axis=1, keepdims=True), 1e-12)
    home = weights @ _homes(weights.sum(axis=0))
    pull = ties / np.sqrt(np.outer(*[ties.sum(axis=1) + 1] * 2))
    if shares.shape[1] > _MOST_ON_A_CIRCLE:  # Or the ties between them would blur them together.
        pull *= 0.1 + 0.9 * weights @ weights.T
    places = _centred(_relaxed(home, 0.2, pull.astype(np.float32), 0.9))
    return places / np.maximum(np.abs(places).max(axis=0), 1e-9)


def _homes(sizes: NDArray) -> NDArray:
    """A few communities stand on a circle. Many fill a square row by row, with room by size."""
    if (k := len(sizes)) <= _MOST_ON_A_CIRCLE:
        turns = 2 * np.pi * np.arange(k) / k
        return np.c_[np.cos(turns), np.sin(turns)] * (k > 1)
    areas, rows = (sizes + 1) / (sizes + 1).sum(), [[0]]
    for c in range(1, k):
        # A row's height is its area. It is full once its communities are about as wide as high.
        if areas[rows[-1]].sum() ** 2 > 0.7 * areas[rows[-1]].mean():
            rows.append([])
        rows[-1].append(c)
    homes, top = np.empty((k, 2)), 1.0
    for row in rows:
        height = areas[row].sum()
        homes[row, 0] = (areas[row].cumsum() - areas[row] / 2) / height
        homes[row, 1] = top - height / 2
        top -= height
    return 7 * (homes - 0.5)


def by_closeness(positions: NDArray) -> NDArray:
    """The positions in their proportions, moved apart only so far that nodes can be told apart."""
    home = _centred(positions)
    places = _centred(_relaxed(1.5 * home / max(np.abs(home).max(), 1e-9), 0.02, None, 0.03))
    return places / max(np.abs(places).max(), 1e-9)


def _centred(places: NDArray) -> NDArray:
    return places - (places.max(axis=0) + places.min(axis=0)) / 2


def _relaxed(home: NDArray, scatter: float, pull: NDArray | None, repulsion: float) -> NDArray:
    n = len(home)
    places = (home + np.random.default_rng(0).normal(0, scatter, (n, 2))).astype(np.float32)
    steps = (
        _FEWEST_STEPS if pull is None else int(np.clip(_WORK / n**2, _FEWEST_STEPS, _MOST_STEPS))
    )
    for heat in np.geomspace(0.15, 0.002, steps):
        x, y = places.T.copy()
        with_ones, sums = np.c_[places, np.ones(n, np.float32)], np.empty((n, 3), np.float32)
        for start in range(0, n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            nearness = 1 / ((x[rows, None] - x) ** 2 + (y[rows, None] - y) ** 2 + 1e-5)
            np.fill_diagonal(nearness[:, start:], 0)
            push = nearness * (repulsion / n + 6 / n**2 * nearness)
            sums[rows] = (push if pull is None else push - pull[rows]) @ with_ones
        force = places * sums[:, 2:] - sums[:, :2] + home - places
        places += force * np.minimum(0.3, heat / (np.hypot(*force.T)[:, None] + 1e-12))
    return places.astype(float)


# The network itself, with each node a pie of its memberships.

_MOST_LABELLED = 80
_MOST_ARROWS = 800
_MOST_KEYS = 24
_SIDES = 32
_MOST_LINES = 2_500


def network(
    result: Fit | Posterior,
    *,
    ax: Axes | None = None,
    max_nodes: int = 200,
    labels: bool | None = None,
) -> Axes:
    """Node size follows degree, and mutual ties are dark. A large network shows its hubs."""
    ax = axes(ax, (6.5, 6.5))
    net, shares = result.network, shares_of(result)
    degrees = net.in_degrees + net.out_degrees
    most, group = checks.whole_number("max_nodes", max_nodes, 1), group_codes(net)
    among = _first_groups(group, most)
    most = len(among) if group[among].any() else most  # Several groups are shown whole.
    shown = among[np.sort(by_standing(degrees[among], shares[among].argmax(axis=1))[:most])]
    ties = net.to_scipy()[shown][:, shown].toarray()
    n, k = len(shown), shares.shape[1]
    places, scale = _side_by_side(ties + ties.T, shares[shown], group[shown])
    radii = min(0.055 * np.sqrt(scale), 0.36 / np.sqrt(n)) * (
        0.55 + 0.6 * np.sqrt(degrees[shown] / max(degrees.max(), 1))
    )

    every = _draw_ties(ax, ties, places, radii)
    _draw_pies(ax, shares[shown], places, radii)
    if n <= _MOST_LABELLED if labels is None else labels:
        tops = places + np.outer(radii + 0.005, [0, 1])
        _write(ax, [net.nodes[node] for node in shown], tops, 9 if n <= 50 else 7)
    if scale < 1:
        codes = np.unique(group[shown])
        own = [places[group[shown] == code] for code in codes]
        tops = np.array(
            [[(x.min() + x.max()) / 2, y.max() + 0.1 * scale] for x, y in (p.T for p in own)]
        )
        _write(ax, [net.group_names[code] for code in codes], tops, 8)
    colours, largest = community_colours(k), np.argsort(-shares.sum(axis=0))[:_MOST_KEYS]
    handles = [Patch(color=colours[c], label=str(c)) for c in sorted(largest)]
    ax.legend(
        handles=handles,
        title=("Community" if k <= _MOST_KEYS else f"The {_MOST_KEYS} largest of {k} communities")
        + (", within its group" if len(net.group_names) > 1 else ""),
        ncols=min(k, 8),
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        frameon=False,
        columnspacing=1,
        handlelength=1,
    )
    parts = (
        [f"{len(set(group[shown]))} of {len(net.group_names):,} groups"]
        if len(among) < net.n_nodes
        else []
    )
    if n < len(among):
        parts.append(f"the {n:,} best-connected of {len(among):,} nodes")
    if net.layers:
        parts.append(f"ties in any {net.part_name}")
    title = "; ".join(parts + ([f"one tie in {every} drawn"] if every > 1 else []))
    ax.set_title(title[:1].upper() + title[1:], fontsize=10, y=1)
    bottom = -1.15 if scale == 1 else places[:, 1].min() - 0.15
    ax.set(xlim=(-1.15, 1.15), ylim=(bottom, 1.15), aspect="equal")
    ax.set_axis_off()
    return ax


def _draw_ties(ax: Axes, ties: NDArray, places: NDArray, radii: NDArray) -> int:
    """Returns how many ties each one drawn stands for."""
    mutual, one_way = np.argwhere(np.triu(ties * ties.T)), np.argwhere(ties > ties.T)
    total = len(mutual) + len(one_way)
    every = -(-max(total, 1) // _MOST_LINES)
    alpha = float(np.clip(np.sqrt(90 * every / max(total, 1)), 0.15, 0.9))
    mutual, one_way = mutual[::every], one_way[::every]
    draw_lines(
        ax, places[mutual], color="#222222", linewidth=1.3 * alpha + 0.3, alpha=alpha, zorder=1
    )
    starts, ends = places[one_way[:, 0]], places[one_way[:, 1]]
    way = (ends - starts) / np.maximum(np.linalg.norm(ends - starts, axis=1, keepdims=True), 1e-9)
    tips = ends - way * radii[one_way[:, 1], None]
    draw_lines(
        ax, np.stack([starts, tips], axis=1), color=GREY, linewidth=0.5, alpha=alpha, zorder=0
    )
    if len(one_way) <= _MOST_ARROWS:
        length = min(0.028, float(np.median(radii)))
        base, across = tips - length * way, 0.35 * length * way[:, ::-1] * [1, -1]
        heads = np.stack([tips, base + across, base - across], axis=1)
        _fill(ax, list(heads), facecolor=GREY, linewidth=0, alpha=max(alpha, 0.6), zorder=1)
    return every


def _draw_pies(ax: Axes, shares: NDArray, places: NDArray, radii: NDArray) -> None:
    def arc(node: np.integer, start: float, stop: float) -> NDArray:
        turns = 2 * np.pi * np.linspace(start, stop, 2 + int(_SIDES * (stop - start)))
        return places[node] + radii[node] * np.c_[-np.sin(turns), np.cos(turns)]

    # Each disc is in its main colour, so that no seam shows and a plain node is one shape.
    main = np.where(shares.any(axis=1), shares.argmax(axis=1), -1)
    shares = np.where(shares > 0.005, shares, 0)  # The rest are one grey slice.
    stops = np.cumsum(shares, axis=1)
    for c, colour in [*enumerate(community_colours(shares.shape[1])), (-1, "#dddddd")]:
        discs = [arc(node, 0, 1) for node in np.flatnonzero(main == c)]
        _fill(ax, discs, facecolor=colour, edgecolor="white", linewidth=0.5, zorder=2)
        wedges = [
            np.vstack([places[node], arc(node, stops[node, c] - shares[node, c], stops[node, c])])
            for node in np.flatnonzero((shares[:, c] > 0) & (main != c))
        ]
        _fill(ax, wedges if c >= 0 else [], facecolor=colour, linewidth=0, zorder=3)
    rests = [
        np.vstack([places[node], arc(node, stops[node, -1], 1)])
        for node in np.flatnonzero((stops[:, -1] < 0.99) & (main >= 0))
    ]
    _fill(ax, rests, facecolor="#dddddd", linewidth=0, zorder=3)


def _fill(ax: Axes, polygons: list[NDArray], **look: Any) -> None:
    """As one shape, which is far quicker to draw and to store than many."""
    if polygons:
        outlines = (Path(np.vstack([points, points[0]]), closed=True) for points in polygons)
        ax.add_artist(PathPatch(Path.make_compound_path(*outlines), **look)).set_in_layout(False)


def _write(ax: Axes, names: list[Hashable], places: NDArray, size: int) -> None:
    backing = {"boxstyle": "square,pad=0.05", "facecolor": "white", "alpha": 0.6, "linewidth": 0}
    for name, (x, y) in zip(names, places, strict=True):
        text = short_label(name)
        ax.text(
            x,
            y,
            text,
            ha="center",
            va="bottom",
            fontsize=size,
            bbox=backing,
            zorder=4,
            **PLAIN_TEXT,
        )


def _first_groups(group: NDArray, most: int) -> NDArray:
    """The nodes of as many groups as have room, allowing a quarter over, and of at least one."""
    ends = np.cumsum(np.bincount(group))
    return np.flatnonzero(group < max(1, np.searchsorted(ends, 1.25 * most, side="right")))


def _side_by_side(ties: NDArray, shares: NDArray, group: NDArray) -> tuple[NDArray, float]:
    """Each group in a square of its own. Also returns the squares' share of the width."""
    members = [each for each in members_by_group(group) if len(each)]
    across, places = int(np.ceil(np.sqrt(len(members)))), np.empty((len(group), 2))
    for number, nodes in enumerate(members):
        row, column = divmod(number, across)
        own = by_communities(ties[np.ix_(nodes, nodes)], shares[nodes]) * (
            0.75 if across > 1 else 1
        )
        places[nodes] = (own + np.array([2 * column + 1 - across, across - 2 * row - 1])) / across
    return places, 1 / across


# Small circles, each as a ring of its members.

_MOST_CIRCLES, _MOST_NAMED, _ACROSS = 60, 15, (5, 10)


def circles(post: Posterior, *, ax: Axes | None = None) -> Axes:
    """The largest circles, with the ties within them. Dark ones are mutual.

    A node has the colour of its main community, and is the paler the less certain its place.
    """
    if not isinstance(post, Posterior):
        raise InputError("Only what `sample_posterior` returns has circles.")
    table, net = post.circles(), post.network
    circle, count = table["circle"].fillna(-1).to_numpy(int), table["circle"].nunique()
    across, down = grid(count)
    ax = style.axes(ax, (7, 0.4 + 7 * down / across))
    shown = np.flatnonzero((circle >= 0) & (circle < _MOST_CIRCLES))
    circle, has_names = circle[shown], count <= _MOST_NAMED
    turn = table.iloc[shown].groupby("circle").cumcount().to_numpy() / np.bincount(circle)[circle]
    outward = np.column_stack([np.sin(2 * np.pi * turn), np.cos(2 * np.pi * turn)])
    centres = np.column_stack([circle % across, -(circle // across)])
    places = centres + outward * (0.2 if has_names else 0.34)

    ties = net.to_scipy()[shown][:, shown].toarray().astype(bool) & (circle[:, None] == circle)
    for drawn, colour in ((ties ^ ties.T, "#b0b0b0"), (ties & ties.T, "#222222")):
        style.draw_lines(ax, places[np.argwhere(np.triu(drawn))], color=colour, linewidth=0.9)
    colours = np.array(style.community_colours(post.k))[style.shares_of(post)[shown].argmax(axis=1)]
    for node, place, side, colour in zip(shown, places, outward, colours, strict=True):
        alpha = table["certainty"].iloc[node]
        ax.plot(*place, "o", color=colour, alpha=alpha, markersize=6, markeredgewidth=0)
        if has_names:
            ax.annotate(
                style.short_label(net.nodes[node], 9),
                place,
                (5 * side[0], 8 * side[1]),
                textcoords="offset points",
                ha=("right", "center", "left")[int(np.sign(side[0].round(1))) + 1],
                va="center",
                fontsize=7,
                **style.PLAIN_TEXT,
            )
    title = f"The {_MOST_CIRCLES} largest of {count:,} circles" if count > _MOST_CIRCLES else ""
    ax.set_title(title if count else "No circles were found", fontsize=10)
    ax.set(xlim=(-0.5, across - 0.5), ylim=(0.5 - down, 0.5), aspect="equal")
    ax.set_axis_off()
    return ax


def grid(n_circles: int) -> tuple[int, int]:
    """How many rings stand across, and how many down."""
    across = _ACROSS[n_circles > _MOST_NAMED]
    return across, max(math.ceil(min(n_circles, _MOST_CIRCLES) / across), 1)
