"""Colours and small helpers that the plots share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import hsv_to_rgb, to_hex
from numpy.typing import NDArray

from jcrep_jax.characters import shortened
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import figure

# Okabe and Ito's colours and then Paul Tol's, both made for colour-blind readers.
_DISTINCT = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933", "#44AA99", "#000000"),
)
BLUE, RED, GREY = "#0072B2", "#D55E00", "#8c8c8c"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def community_colours(k: int) -> list[str]:
    if k <= len(_DISTINCT):
        return list(_DISTINCT[:k])
    # Too many to tell all apart, but by the golden angle no near numbers are alike.
    tones = (0.85, 0.85), (0.5, 0.95), (0.9, 0.55)
    return [to_hex(tuple(hsv_to_rgb(((0.58 + 0.382 * c) % 1, *tones[c % 3])))) for c in range(k)]


def axes(ax: Axes | None, size: tuple[float, float] = (5.5, 3.6)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes) -> None:
    """Where no line can run through it."""
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)


def draw_lines(ax: Axes, ends: NDArray, **look: Any) -> None:
    """Lines × 2 ends × (x, y), as one broken line, which is quick to draw and small to store."""
    points = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    ax.plot(points[:, 0], points[:, 1], solid_capstyle="butt", **look)


def short_label(label: Hashable, longest: int = 16) -> str:
    return shortened(label, longest)


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Ordinary numbers on a logarithmic axis, however narrow its range."""
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(5 if high < 1e5 else 3))  # Long labels need room.
    else:
        axis.set_major_locator(
            ticker.LogLocator(
                subs=(1, 2, 5) if high < 300 * low else (1,), numticks=7 if high < 1e5 * low else 5
            )
        )
    plain_numbers(axis)


def plain_numbers(axis: Axis) -> None:
    """Not powers of ten, whose typesetting is slow and harder to read."""
    axis.set_major_formatter(lambda value, _: figure(value))
    axis.set_minor_locator(ticker.NullLocator())


def shares_of(result: Fit | Posterior) -> NDArray:
    return np.nan_to_num(result.memberships().filter(like="share_").to_numpy())


def single_layer(result: Fit | Posterior) -> tuple[Fit | Posterior, str]:
    """The first layer with ties, and a caption for it. `result.layer(name)` picks another."""
    net = result.network
    for name in (name for name, layer in net.layers.items() if layer.n_edges):
        return result.layer(name), f" ({net.part_name} {short_label(name)})"
    return result, ""


def eta_label(post: Posterior) -> str:
    if post.network.is_panel:
        return "Reciprocity within a wave, η"
    terms = (["closeness"] if post.has_closeness else []) + (
        ["circles"] if post.has_circles else []
    )
    return f"Reciprocity beyond {' and '.join(terms) or 'communities'}, η"
