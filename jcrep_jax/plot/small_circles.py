"""Small circles, each as a ring of its members."""

import math

import numpy as np
from matplotlib.axes import Axes

from jcrep_jax.errors import InputError
from jcrep_jax.plot import style
from jcrep_jax.results.posterior import Posterior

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
