"""The network itself, with each node a pie of its memberships."""

from collections.abc import Hashable

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Wedge
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import members_by_group
from jcrep_jax.engines.data import group_codes
from jcrep_jax.plot.style import GREY, PLAIN_TEXT, axes, community_colours, shares_of, short_label
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_MOST_LABELLED = 80
_MOST_ARROWS = 400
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
    shown = among[_best_connected(degrees[among], shares[among].argmax(axis=1), most)]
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
    handles = [Patch(color=colour, label=str(c)) for c, colour in enumerate(community_colours(k))]
    ax.legend(
        handles=handles,
        title="Community" + ", within its group" * (len(net.group_names) > 1),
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
    parts += [f"The {n} best-connected of {len(among):,} nodes"] * (n < len(among))
    ax.set_title("; ".join(parts + [f"one tie in {every} drawn"] * (every > 1)), fontsize=10)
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
    ax.add_collection(
        LineCollection(
            list(places[mutual[::every]]),
            colors="#222222",
            linewidths=1.3 * alpha + 0.3,
            alpha=alpha,
            zorder=1,
        )
    )
    if len(one_way) > _MOST_ARROWS:
        ax.add_collection(
            LineCollection(
                list(places[one_way[::every]]), colors=GREY, linewidths=0.4, alpha=alpha, zorder=0
            )
        )
    for i, j in one_way if len(one_way) <= _MOST_ARROWS else ():
        way = (places[j] - places[i]) / max(np.linalg.norm(places[j] - places[i]), 1e-9)
        ends = tuple(places[i]), tuple(places[j] - way * radii[j])
        ax.add_patch(
            FancyArrowPatch(
                *ends,
                arrowstyle="-|>",
                mutation_scale=8,
                shrinkB=0,
                color=GREY,
                linewidth=0.6,
                alpha=alpha,
                zorder=0,
            )
        )

    return every


def _draw_pies(ax: Axes, shares: NDArray, places: NDArray, radii: NDArray) -> None:
    colours = community_colours(shares.shape[1])
    patches: list[Patch] = []
    for place, radius, row in zip(places, radii, shares, strict=True):
        patches.append(Circle(place, radius, facecolor="#dddddd", edgecolor="white", linewidth=1))
        angles = 90 + 360 * np.append(0, np.cumsum(row))
        patches += [
            Wedge(place, radius, angles[c], angles[c + 1], facecolor=colours[c], linewidth=0)
            for c in np.flatnonzero(row > 0.005)
        ]
    ax.add_collection(PatchCollection(patches, match_original=True, zorder=2))


def _write(ax: Axes, names: list[Hashable], places: NDArray, size: int) -> None:
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for name, (x, y) in zip(names, places, strict=True):
        text = short_label(name)
        ax.text(
            x, y, text, ha="center", va="bottom", fontsize=size, path_effects=halo, **PLAIN_TEXT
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
        own = _layout(ties[np.ix_(nodes, nodes)], shares[nodes]) * (0.75 if across > 1 else 1)
        places[nodes] = (own + np.array([2 * column + 1 - across, across - 2 * row - 1])) / across
    return places, 1 / across


def _best_connected(degrees: NDArray, community: NDArray, most: int) -> NDArray:
    """The same top fraction of every community, so that none is crowded out by another's hubs."""
    standing = np.empty(len(degrees))
    for c in np.unique(community):
        members = np.flatnonzero(community == c)
        standing[members[np.argsort(-degrees[members], kind="stable")]] = np.arange(
            len(members)
        ) / len(members)
    return np.sort(np.argsort(standing, kind="stable")[:most])


def _layout(ties: NDArray, shares: NDArray) -> NDArray:
    """A force layout in which each node is also drawn to its communities' places on a circle."""
    n, k = shares.shape
    turns = 2 * np.pi * np.arange(k) / k
    home = (
        shares**2
        / np.maximum((shares**2).sum(axis=1, keepdims=True), 1e-12)
        @ np.c_[np.cos(turns), np.sin(turns)]
        * (k > 1)
    )
    places = home + np.random.default_rng(0).normal(0, 0.2, (n, 2))
    pull = ties / np.sqrt(np.outer(*[ties.sum(axis=1) + 1] * 2))
    for heat in np.geomspace(0.15, 0.002, 200):
        apart = places[:, None] - places[None]
        squared = (apart**2).sum(axis=2) + 1e-6
        repulsion = 0.9 / n / squared + 6 / n**2 / squared**2
        force = ((repulsion - pull)[:, :, None] * apart).sum(axis=1) + (home - places)
        places += force * np.minimum(
            0.3, heat / (np.linalg.norm(force, axis=1, keepdims=True) + 1e-12)
        )
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return places / np.maximum(np.abs(places).max(axis=0), 1e-9)
