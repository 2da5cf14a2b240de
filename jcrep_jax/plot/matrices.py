"""The adjacency matrix beside its reconstruction, and the affinities between communities."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import NDArray

from jcrep_jax.model.factors import with_matched_columns
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, layers_of
from jcrep_jax.plot import style
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_MOST_CELLS = 150
_MOST_LABELLED = 40
_MOST_ON_A_LINEAR_SCALE = 12


def adjacency(result: Fit | Posterior, *, ax: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Two panels, ordered by community: the ties, and the model's marginal probabilities.

    Above 150 nodes a cell pools neighbouring nodes, and shows their density of ties.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")[1]
    (view, caption), shares = style.single_layer(result), style.shares_of(result)
    net, n = view.network, view.network.n_nodes
    main = np.where(shares.any(axis=1), shares.argmax(axis=1), shares.shape[1])
    group = group_codes(net)
    order = np.lexsort((-(net.in_degrees + net.out_degrees), main, group))
    side = min(n, _MOST_CELLS)
    observed, modelled, norm = _densities(view, order, side)
    colours = style.community_colours(shares.shape[1])
    # A bar for each run of one community, but none finer than a cell.
    starts = np.flatnonzero(np.diff(main[order], prepend=-1))
    runs = np.array(list(pairwise([*starts[np.diff(starts * side // n, append=side) > 0], n])))
    palette = colormaps["Blues"].with_extremes(bad="#d9d9d9")
    for panel, values, title in zip(ax, (observed, modelled), ("Observed", "Model"), strict=True):
        image = panel.imshow(
            values, cmap=palette, norm=norm, extent=(0, n, n, 0), interpolation="none"
        )
        for community, colour in enumerate(colours):
            spans = runs[main[order[runs[:, 0]]] == community]
            above = np.stack([spans, np.full(spans.shape, -0.02 * n)], axis=2)
            beside = np.stack([np.full(spans.shape, 1.02 * n), spans], axis=2)
            style.draw_lines(panel, np.r_[above, beside], color=colour, linewidth=5, clip_on=False)
        ticks = np.arange(n if n <= _MOST_LABELLED else 0) + 0.5
        names = [style.short_label(net.nodes[i]) for i in order[: len(ticks)]]
        panel.set_xticks(ticks, names, rotation=90, fontsize=7, **style.PLAIN_TEXT)
        panel.set_yticks(ticks, names, fontsize=7, **style.PLAIN_TEXT)
        panel.tick_params(length=0)
        panel.set(xlim=(0, n), ylim=(n, 0), xlabel="Receiver", ylabel="Sender")
        panel.set_title(title + caption, pad=12, y=1, **style.PLAIN_TEXT)
    pooled = " or ".join(f"{size:,}" for size in sorted({n // side, -(-n // side)}))
    label = "Probability of a tie" if n == side else f"Density of ties ({pooled} nodes to a row)"
    bar = ax[1].figure.colorbar(image, ax=list(ax), shrink=0.7, label=label)
    if n > side:
        style.plain_log_ticks(bar.ax.yaxis, *image.get_clim())
    return ax


def _densities(
    view: Fit | Posterior, order: NDArray, side: int
) -> tuple[NDArray, NDArray, Normalize]:
    """Of observed ties and of the model's, in side × side cells, and a scale for both."""
    net, n, group = view.network, view.network.n_nodes, group_codes(view.network)
    cell = np.argsort(order) * side // n
    sizes = np.bincount(cell)

    def counts(sources: NDArray, targets: NDArray) -> NDArray:
        return np.bincount(cell[sources] * side + cell[targets], minlength=side**2).reshape(
            side, side
        )

    by_group = np.zeros((side, group.max() + 1))
    np.add.at(by_group, (cell, group), 1)
    possible = (
        by_group @ by_group.T
        - np.diag(sizes)
        - counts(net.impossible_sources, net.impossible_targets)
    )
    seen = possible - counts(net.unobserved_sources, net.unobserved_targets)
    observed = np.where(seen > 0, counts(net.sources, net.targets) / np.maximum(seen, 1), np.nan)
    if n == side:
        modelled = view.as_reported().matrix().to_numpy()[np.ix_(order, order)]
        norm: Normalize = Normalize(0, 1)
    else:
        # The mean of draws, which takes O(N + M) and counts every hub.
        drawn = [
            view.as_reported().sample(seed)
            for seed in range(int(np.clip(1e6 / net.n_edges, 1, 30)))
        ]
        modelled = np.mean([counts(x.sources, x.targets) for x in drawn], axis=0) / np.maximum(
            possible, 1
        )
        top = np.nanmax(observed)
        norm = LogNorm(min(np.quantile(modelled[modelled > 0], 0.1), top / 30), top, clip=True)
        observed, modelled = (np.maximum(values, norm.vmin or 0) for values in (observed, modelled))

    return observed, np.where(possible > 0, modelled, np.nan), norm


def affinity(result: Fit | Posterior, *, ax: Axes | None = None, observed: bool = False) -> Axes:
    """w on a scale that u and v cannot change: each pair of communities' share of all λ.

    That gives a node's ties to all of its communities. With `observed`, each tie counts for the
    main communities of its two ends.
    """
    ax = style.axes(ax, (4.6, 3.8))
    flow, caption = (_ties_between if observed else _rates_between)(result)
    flow, k = 100 * flow / flow.sum(), len(flow)
    # Among many communities, the largest would leave all others too pale to see.
    is_wide = k > _MOST_ON_A_LINEAR_SCALE
    norm = LogNorm(flow.max() / 3000, flow.max(), clip=True) if is_wide else Normalize(0)
    image = ax.imshow(flow, cmap="Blues", norm=norm, interpolation="none")
    for (row, column), value in np.ndenumerate(flow) if k <= 8 else ():
        colour = "white" if value > 0.55 * flow.max() else "black"
        ax.text(
            column,
            row,
            f"{value:.1f}",
            ha="center",
            va="center",
            color=colour,
            fontsize=9 if k < 7 else 7,
        )
    ticks = range(0, k, -(-k // (10 if is_wide else 12)))
    ax.set(xticks=ticks, yticks=ticks, xlabel="To community", ylabel="From community")
    ax.set_title(caption, **style.PLAIN_TEXT)
    bar = ax.figure.colorbar(
        image,
        ax=ax,
        shrink=0.8,
        label=f"Share of {'the' if observed else 'the tendency to form'} ties, %",
    )
    if is_wide:
        style.plain_log_ticks(bar.ax.yaxis, *image.get_clim())
    return ax


def _ties_between(result: Fit | Posterior) -> tuple[NDArray, str]:
    net, main = result.network, style.shares_of(result).argmax(axis=1)
    counts = np.bincount(main[net.sources] * result.k + main[net.targets], minlength=result.k**2)
    return counts.reshape(result.k, -1), f"Ties in any {net.part_name}" if net.layers else ""


def _rates_between(result: Fit | Posterior) -> tuple[NDArray, str]:
    net, (u, v, w, _) = result.network, map(np.asarray, with_matched_columns(result.params))
    caption = ""
    if w.ndim == 3:
        w = next(own for own, layer in zip(w, layers_of(net), strict=True) if layer.n_edges)
        caption = style.single_layer(result)[1]
    groups = members_by_group(group_codes(net))
    sizes = sum(np.outer(u[members].sum(axis=0), v[members].sum(axis=0)) for members in groups)
    return w * sizes, caption
