"""What only a posterior has: positions, groups' η, effects, responses, amounts and true ties."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import LabelIndex, percent
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.plot import style
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# What only a posterior has: positions, an η for each group, effects and responses.

_MOST_NODES, _MOST_LINES, _MOST_LABELLED, _MOST_NAMED_GROUPS = 2_000, 2_500, 60, 40
_MOST_GROUPS, _MOST_EFFECTS = 300, 40
_LETTER = 0.024  # About its width, as a share of the positions' range.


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
    style.draw_lines(ax, lines, color="black", linewidth=0.5, alpha=alpha)
    shares = style.shares_of(colours or post)[shown]
    size = float(np.sqrt(np.clip(4000 / len(shown), 4, 50)))
    for c, colour in enumerate(style.community_colours(shares.shape[1])):
        x, y = places[shares.argmax(axis=1) == c].T
        ax.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0)
    names = [style.short_label(net.nodes[i]) for i in shown if len(shown) <= _MOST_LABELLED]
    legible = _with_room(names, places)
    if net.is_panel:
        title.append("ties in any wave")
    if len(legible) < len(names):
        title.append(f"{len(legible)} of {len(names)} names fit")
    for at in legible:
        ax.annotate(
            names[at],
            places[at],
            (0, 5),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            **style.PLAIN_TEXT,
        )
    ax.set_title(
        "; ".join(title + ([f"one tie in {every} drawn"] if every > 1 else [])),
        fontsize=10,
        **style.PLAIN_TEXT,
    )
    ax.set(xlabel="Position, main axis", ylabel="Second axis")
    ax.set_aspect("equal", "datalim")
    return ax


def _with_room(names: list[str], places: NDArray) -> list[int]:
    """Which names can be written without covering an earlier one."""
    letter = _LETTER * np.ptp(places, axis=0).max()
    kept: list[int] = []
    for at, name in enumerate(names):
        sizes = letter * np.array([[(len(name) + len(names[x]) + 1) / 2, 1.8] for x in kept])
        if not kept or (np.abs(places[kept] - places[at]) >= sizes).any(axis=1).all():
            kept.append(at)
    return kept


def groups(
    post: Posterior, *, ax: Axes | None = None, level: float | None = None, noun: str = "group"
) -> Axes:
    """Each group's η and its interval, from the smallest to the largest. `noun` names them."""
    table = _require_posterior(post).groups(level).sort_values("nodes", kind="stable")
    low, high = post.eta_interval(level)
    every = -(-len(table) // _MOST_GROUPS)
    table, which = table[::every], (f", one in {every}" if every > 1 else "")
    ax, rows = style.axes(ax, (5.5, forest_height(len(table)))), np.arange(len(table))
    ax.axvspan(low, high, color=style.BLUE, alpha=0.15, linewidth=0, label=f"a typical {noun}")
    ax.axvline(1, color=style.RED, linestyle=":", label="η = 1: none")
    ax.hlines(rows, table["low"], table["high"], color=style.BLUE)
    ax.plot(table["eta"], rows, "o", color=style.BLUE, markersize=4)
    names = [f"{style.short_label(name)} ({size:,})" for name, size in table["nodes"].items()]
    every = -(-len(table) // _MOST_NAMED_GROUPS)
    ax.set_yticks(rows[::every], names[::every], fontsize=9, **style.PLAIN_TEXT)
    ax.set(
        xscale="log",
        xlabel=f"{style.eta_label(post)}\nwith {percent(level or post.level)} intervals",
        ylabel=f"{noun.capitalize()} (nodes){which}",
        ylim=(len(table) - 0.5, -0.5),
    )
    style.plain_log_ticks(ax.xaxis, *ax.get_xlim())
    style.legend_above(ax)
    return ax


def effects(
    post: Posterior,
    *,
    ax: Axes | None = None,
    level: float | None = None,
    closeness: Posterior | None = None,
) -> Axes:
    """Each covariate's odds ratio and its interval. `closeness` is a second model, drawn beside."""
    models = [_require_posterior(model) for model in (post, closeness) if model is not None]
    tables = [model.effects(level).set_index(["effect", "acts_on"]) for model in models]
    names = tables[0].index[:_MOST_EFFECTS]
    with np.errstate(over="ignore"):
        ratios = [
            np.exp(x.reindex(names)[["median", "low", "high"]].to_numpy(float)) for x in tables
        ]
    places = {"lambda": "", "eta": ", on η"}
    labels = [style.short_label(name, 32) + places.get(on, f", on the {on}") for name, on in names]
    cut = (
        f"\nThe first {len(names)} of {len(tables[0]):,} effects"
        if len(tables[0]) > len(names)
        else ""
    )
    return _forest(
        ax, models, ratios, labels, f"Odds ratio, with {percent(level or post.level)} interval{cut}"
    )


def responses(
    post: Posterior,
    *,
    ax: Axes | None = None,
    level: float | None = None,
    beside: Posterior | None = None,
) -> Axes:
    """A panel's odds ratios after being named, with their intervals. `beside` is a second model."""
    models = [_require_posterior(model) for model in (post, beside) if model is not None]
    ratios = [x.responses(level)[["odds_ratio", "low", "high"]].to_numpy() for x in models]
    title = f"Odds ratio after being named, with {percent(level or post.level)} interval"
    return _forest(ax, models, ratios, [name.title() for name in RESPONSES], title)


def _forest(
    ax: Axes | None, models: list[Posterior], ratios: list[NDArray], labels: list[str], title: str
) -> Axes:
    """Each model's ratios have a row of middle, low and high for each label."""
    ax = style.axes(ax, (6.5, 1.4 + 0.3 * len(labels)))
    ax.axvline(1, color=style.GREY, linestyle=":")
    term = "bonds" if len({model.has_bonds for model in models}) > 1 else "closeness"
    for number, (model, own) in enumerate(zip(models, ratios, strict=True)):
        middle, low, high = np.clip(own, 1e-22, 1e22).T
        rows = np.arange(len(labels)) + 0.3 * (number - (len(models) - 1) / 2)
        colour = (style.BLUE, style.RED)[number]
        label = f"{'with' if getattr(model, f'has_{term}') else 'without'} {term}"
        ax.hlines(rows, low, high, color=colour)
        ax.plot(middle, rows, "os"[number], color=colour, markersize=4, label=label)
    ax.set_yticks(range(len(labels)), labels, fontsize=9, **style.PLAIN_TEXT)
    ax.set(xscale="log", xlabel=title, ylim=(len(labels) - 0.5, -0.5))
    style.plain_log_ticks(ax.xaxis, *ax.get_xlim())
    if len(models) > 1:
        style.legend_above(ax)
    return ax


def forest_height(n_groups: int) -> float:
    return 1.6 + 0.18 * min(n_groups, _MOST_NAMED_GROUPS)


def _require_posterior(post: Posterior) -> Posterior:
    if not isinstance(post, Posterior):
        raise InputError("Only what `sample_posterior` returns can be plotted so.")
    return post


# A pair's two amounts, each against the other.

_MOST_PAIRS = 1_500


def amounts(post: Posterior, *, ax: Axes | None = None, relative: bool = False) -> Axes:
    """A dot for each mutual pair. `relative` divides each amount by what is typical of such a tie,
    which leaves what ρ measures."""
    if not isinstance(post, Posterior) or not post.has_amounts:
        raise InputError("This plot needs sample_posterior(amounts=True).")
    net = post.network
    mutual = (net.tie_states(net.targets, net.sources) == 1) & (net.sources < net.targets)
    if not mutual.any():
        raise InputError("No pair has a tie each way, so there are no amounts to compare.")
    every = -(-int(mutual.sum()) // _MOST_PAIRS)
    i, j = net.sources[mutual][::every], net.targets[mutual][::every]
    sizes = np.stack([net.tie_weights(i, j), net.tie_weights(j, i)])
    if relative:
        models = post.amount_models(20)
        sizes /= np.mean([[x.typical(i, j), x.typical(j, i)] for x in models], axis=0)
    points, counts = np.unique(sizes, axis=1, return_counts=True)
    ax, limits = style.axes(ax, (4.6, 4.4)), (sizes.min() / 1.4, sizes.max() * 1.4)
    ax.plot(limits, limits, color=style.GREY, linestyle=":", linewidth=1)
    size = np.clip(2500 / len(i), 4, 22) * np.minimum(counts, 25)
    ax.scatter(points[0], points[1], s=size, color=style.BLUE, alpha=0.55, linewidths=0)
    unit = " ÷ typical" if relative else ""
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    ax.set(xlabel=f"Amount one way{unit}", ylabel=f"Amount back{unit}")
    ax.set_title((f"One pair in {every}" if every > 1 else ""), fontsize=10)
    for axis in (ax.xaxis, ax.yaxis):
        style.plain_log_ticks(axis, *limits)
    return ax


# Which of the reported ties are confirmed, and which are doubtful.

_KINDS = {
    "Confirmed by both sides": style.BLUE,
    "One side's word, probably real": "#9fd0ee",
    "Doubtful": style.RED,
}
_MOST_REPORTERS, _MOST_NAMED = 150, 40


def true_ties(post: Posterior, *, ax: Axes | None = None) -> Axes:
    """The reported ties as a matrix, by community. Of a large network, its first 150 nodes so.

    A tie is doubtful if it is more likely false than real.
    """
    if not isinstance(post, Posterior):
        raise InputError("Only what `sample_posterior` returns has true ties.")
    table, net = post.true_ties(), post.network.reading("union")
    is_confirmed = (table["by_source"] & table["by_target"]).fillna(False).to_numpy(bool)
    kind = np.where(table["probability"] < 0.5, 2, np.where(is_confirmed, 0, 1))
    groups = () if net.group_codes is None else (net.group_codes,)
    shown = np.lexsort((style.shares_of(post).argmax(axis=1), *groups))[:_MOST_REPORTERS]
    cells = net.replace(weights=kind + 1.0).to_scipy(weights=True)[shown][:, shown].toarray()

    ax = style.axes(ax, (5.5, 6))
    colours = ListedColormap(["white", *_KINDS.values()])
    ax.imshow(cells, cmap=colours, vmin=-0.5, vmax=3.5, interpolation="none")
    names = (
        [style.short_label(net.nodes[at], 12) for at in shown] if len(shown) <= _MOST_NAMED else []
    )
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7, **style.PLAIN_TEXT)
    ax.set_yticks(range(len(names)), names, fontsize=7, **style.PLAIN_TEXT)
    some = f" ({len(shown)} of {net.n_nodes:,} nodes)" if len(shown) < net.n_nodes else ""
    ax.set(xlabel=f"Receiver{some}", ylabel="Sender")
    ax.spines[:].set_visible(True)
    counts = np.bincount(kind, minlength=len(_KINDS))
    patches = [
        Patch(color=colour, label=f"{name}: {count:,}")
        for (name, colour), count in zip(_KINDS.items(), counts, strict=True)
    ]
    ax.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
    return ax
