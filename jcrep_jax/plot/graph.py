"""The network itself, with each node a pie of its memberships."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.plot.layout import by_communities, by_standing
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
        + ", within its group" * (len(net.group_names) > 1),
        ncols=min(k, 8),
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        frameon=False,
        columnspacing=1,
        handlelength=1,
    )
    parts = [f"{len(set(group[shown]))} of {len(net.group_names):,} groups"] * (
        len(among) < net.n_nodes
    )
    parts += [f"the {n:,} best-connected of {len(among):,} nodes"] * (n < len(among))
    parts += [f"ties in any {net.part_name}"] if net.layers else []
    title = "; ".join(parts + [f"one tie in {every} drawn"] * (every > 1))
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
