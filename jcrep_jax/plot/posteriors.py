"""What only a posterior has: positions, and an η for each group."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jcrep_jax.errors import InputError
from jcrep_jax.labels import LabelIndex
from jcrep_jax.plot import style
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_MOST_NODES, _MOST_LINES, _MOST_LABELLED, _MOST_NAMED_GROUPS = 5_000, 3_000, 60, 40


def positions(
    post: Posterior,
    *,
    ax: Axes | None = None,
    group: Hashable = None,
    colours: Fit | Posterior | None = None,
) -> Axes:
    """The nodes on the two main axes of their positions, with their ties.

    `group` picks one group, by default the largest. `colours` is the result whose main communities
    colour the nodes, by default `post` itself.
    """
    table, net = _require_posterior(post).positions(), post.network
    shown, title = np.arange(net.n_nodes), []
    if net.group_codes is not None:
        largest = net.group_names[np.bincount(net.group_codes).argmax()]
        number = LabelIndex(net.group_names).find(largest if group is None else group)
        if number < 0:
            raise InputError(f"There is no group {group!r}. They look like {largest!r}.")
        shown = np.flatnonzero(net.group_codes == number)
        title.append(f"Group {style.short_label(net.group_names[number])}")
    elif group is not None:
        raise InputError("The network has no groups, so leave group out.")
    degrees = (net.in_degrees + net.out_degrees)[shown]
    if len(shown) > _MOST_NODES:
        title.append(f"The {_MOST_NODES:,} best-connected of {len(shown):,} nodes")
        shown = np.sort(shown[np.argsort(-degrees, kind="stable")[:_MOST_NODES]])
    places = table[["x_0", "x_1"]].to_numpy()[shown]
    ax, ties = style.axes(ax, (6, 5.5)), net.to_scipy()[shown][:, shown].tocoo()
    every = -(-max(ties.nnz, 1) // _MOST_LINES)
    lines = places[np.column_stack([ties.row, ties.col])[::every]]
    alpha = float(np.clip(np.sqrt(20 / max(len(lines), 1)), 0.08, 0.4))
    ax.add_collection(LineCollection(list(lines), colors="black", linewidths=0.5, alpha=alpha))
    shares = style.shares_of(colours or post)[shown]
    palette = np.array(style.community_colours(shares.shape[1]))
    size = float(np.clip(4000 / len(shown), 4, 50))
    ax.scatter(
        places[:, 0], places[:, 1], s=size, c=palette[shares.argmax(axis=1)], linewidths=0, zorder=2
    )
    for node, place in zip(shown, places, strict=True) if len(shown) <= _MOST_LABELLED else ():
        text = style.short_label(net.nodes[node])
        ax.annotate(
            text,
            place,
            (0, 5),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            **style.PLAIN_TEXT,
        )
    ax.set_title(
        "; ".join(title + [f"one tie in {every} drawn"] * (every > 1)),
        fontsize=10,
        **style.PLAIN_TEXT,
    )
    ax.set(xlabel="Position, main axis", ylabel="Second axis")
    ax.set_aspect("equal", "datalim")
    return ax


def groups(post: Posterior, *, ax: Axes | None = None, level: float = 0.9) -> Axes:
    """Each group's η and its interval, from the smallest group to the largest."""
    table = _require_posterior(post).groups(level).sort_values("nodes", kind="stable")
    low, high = post.eta_interval(level)
    ax, rows = style.axes(ax, (5.5, forest_height(len(table)))), np.arange(len(table))
    ax.axvspan(low, high, color=style.BLUE, alpha=0.15, linewidth=0, label="a typical group")
    ax.axvline(1, color=style.RED, linestyle=":", label="η = 1: none")
    ax.hlines(rows, table["low"], table["high"], color=style.BLUE)
    ax.plot(table["eta"], rows, "o", color=style.BLUE, markersize=4)
    names = [f"{style.short_label(name)} ({size:,})" for name, size in table["nodes"].items()]
    every = -(-len(table) // _MOST_NAMED_GROUPS)
    ax.set_yticks(rows[::every], names[::every], fontsize=9, **style.PLAIN_TEXT)
    ax.set(
        xscale="log",
        xlabel=f"{style.eta_label(post)}\nwith {level:.0%} intervals",
        ylabel="Group (nodes)",
        ylim=(len(table) - 0.5, -0.5),
    )
    style.plain_log_ticks(ax.xaxis, *ax.get_xlim())
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)
    return ax


def forest_height(n_groups: int) -> float:
    return 1.6 + 0.18 * min(n_groups, _MOST_NAMED_GROUPS)


def _require_posterior(post: Posterior) -> Posterior:
    if not isinstance(post, Posterior):
        raise InputError("Only what `sample_posterior` returns can be plotted so.")
    return post
