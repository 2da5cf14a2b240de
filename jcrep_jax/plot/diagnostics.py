"""How a fit went, which K predicts best, how sure η is, and what the model reproduces."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jcrep_jax.errors import InputError
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.labels import percent
from jcrep_jax.plot.style import (
    BLUE,
    GREY,
    RED,
    axes,
    eta_label,
    legend_above,
    plain_log_ticks,
    plain_numbers,
)
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_SHORT_NAMES = {
    "out_strength_sd": "spread of totals given",
    "in_strength_sd": "spread of totals got",
    "typical_weight": "typical amount",
    "log_weight_sd": "spread of amounts",
    "weight_correlation": "1 + their correlation",
    "edges": "ties",
    "against_ranking": "ties against the ranking",
    "out_degree_sd": "spread of ties sent",
    "in_degree_sd": "spread of ties received",
    "out_degree_max": "most ties sent",
    "in_degree_max": "most ties received",
    "no_out_edges": "nodes sending none",
    "no_in_edges": "nodes receiving none",
}


def convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each restart's distance below the best objective, by iteration, and any second fit's."""
    if not len(getattr(fit, "history", ())):
        raise InputError("Only what `fit` returns has a history to plot.")
    ax, history = axes(ax), fit.history
    if fit.settings.get("prior") == "auto":  # Its objective is not that of the restarts.
        is_second = history["restart"] == fit.settings["restarts"]
        second, history = history[is_second], history[~is_second]
        gaps = second["objective"].max() - second["objective"]
        ax.plot(second["iteration"], gaps, color=RED, linewidth=2, label="under the learned prior")
    best = history.loc[history["objective"].idxmax()]
    for restart, run in history.groupby("restart"):
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "alpha": 0.6}
        if restart == best["restart"]:
            look = {"color": BLUE, "linewidth": 2, "zorder": 3, "label": "the best restart"}
        ax.plot(run["iteration"], best["objective"] - run["objective"], **look)
    ax.set_yscale("symlog", linthresh=0.1)
    plain_numbers(ax.yaxis)
    ax.set(xlabel="Iteration", ylabel="Objective below the best", ylim=(-0.02, None))
    legend_above(ax)
    return ax


def scores_by_k(cv: CrossValidation, *, ax: Axes | None = None, score: str | None = None) -> Axes:
    """The mean score at each K, with its standard error once each fold's own level is removed."""
    ax, score = axes(ax), score or cv.score
    if score not in cv.means:
        raise InputError(f"There is no score {score!r}. Choose from {list(cv.means)}.")
    table = cv.scores.pivot(index="fold", columns="k", values=score)
    errors = table.sub(table.mean(axis=1), axis=0).sem().fillna(0)
    ax.errorbar(table.columns, table.mean(), errors, color=BLUE, marker="o", capsize=3)
    ax.plot(
        cv.best_k,
        table[cv.best_k].mean(),
        "o",
        markersize=14,
        markerfacecolor="none",
        markeredgewidth=2,
        color=RED,
        label=f"chosen: K = {cv.best_k}",
    )
    name = "Error on hidden pairs" if score == "log_loss_joint" else score.replace("_", " ")
    ax.set(
        xlabel="Number of communities, K",
        ylabel=f"{name}\n({'lower' if 'loss' in score else 'higher'} is better)",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(ax)
    return ax


def eta_posterior(post: Posterior, *, ax: Axes | None = None, level: float | None = None) -> Axes:
    """The draws of η and their interval, beside the default model's prior."""
    from jcrep_jax.model.hierarchical import eta_prior_spread
    from jcrep_jax.model.model_data import Groups

    if not hasattr(post, "eta_interval"):
        raise InputError("Only what `sample_posterior` returns has a posterior of η to plot.")
    low, high = post.eta_interval(level)
    ax, logs = axes(ax), np.log(post.trace["params.eta"].ravel())
    density, edges = np.histogram(logs, bins=int(np.clip(np.sqrt(len(logs)), 10, 40)), density=True)
    ax.stairs(density, np.exp(edges), fill=True, color=BLUE, alpha=0.75, label="posterior")
    ax.plot(
        [low, high],
        [0, 0],
        color="black",
        linewidth=5,
        solid_capstyle="butt",
        clip_on=False,
        label=f"{percent(level or post.level)} interval",
    )
    width = max(np.ptp(logs), 1e-3)
    left, right = logs.min() - 0.4 * width, logs.max() + 0.6 * width
    # Reaching out to 1 from far away would squeeze the posterior into a line.
    if left - 2 * width < 0 < right + 2 * width:
        left, right = min(left, -0.2 * width), max(right, 0.2 * width)
        ax.axvline(1, color=RED, linestyle=":", label="η = 1: none")
    if post.settings["model"] is None:
        groups = Groups.of(post.network.group_codes)
        size = post.network.n_nodes if groups is None else groups.typical_size
        grid, spread = np.linspace(left, right, 200), eta_prior_spread(size)
        prior = np.exp(-((grid / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
        ax.plot(np.exp(grid), prior, color=GREY, linestyle="--", label="prior")
    ax.set(
        xscale="log",
        xlim=np.exp([left, right]),
        xlabel=eta_label(post),
        ylabel="Density",
        yticks=[],
    )
    plain_log_ticks(ax.xaxis, np.exp(left), np.exp(right))
    legend_above(ax)
    return ax


def goodness_of_fit(
    check: GoodnessOfFit, *, ax: Axes | None = None, degrees: str | None = None
) -> Axes:
    """Each statistic's interval in draws, relative to the observed value. Crosses mark failures.

    `degrees="out"` or `"in"` draws that degree distribution instead.
    """
    if degrees is not None:
        return _degrees(check, axes(ax), degrees)
    # What neither the network nor any draw has, such as one-way ties when undirected, is no check.
    ax, table = axes(ax, (5.5, 6.5)), check.table.query("observed != 0 or mean != 0")
    # Adding 1 to counts keeps a zero on the logarithmic axis.
    offset = np.where(
        table.index.isin(["reciprocity", "clustering", "typical_weight", "against_ranking"])
        | table.index.str.endswith("_sd"),
        1e-3,
        1,
    )
    ratios = (
        table[["mean", "low", "high"]].add(offset, axis=0).div(table["observed"] + offset, axis=0)
    )
    rows = np.arange(len(table))
    for reproduced, colour, marker, label in (
        (True, BLUE, "o", "reproduced"),
        (False, RED, "X", "not reproduced"),
    ):
        chosen = (table["reproduced"] == reproduced).to_numpy()
        ax.hlines(rows[chosen], ratios["low"][chosen], ratios["high"][chosen], color=colour)
        ax.plot(ratios["mean"][chosen], rows[chosen], marker, color=colour, label=label)
    ax.axvline(1, color="black", linewidth=0.8)
    names = [
        _SHORT_NAMES.get(name, name.replace("_", " ")) + (" *" if observed == 0 else "")
        for name, observed in table["observed"].items()
    ]
    ax.set_yticks(rows, names, fontsize=9)
    footnote = "\n* none observed: both are padded" if (table["observed"] == 0).any() else ""
    ax.set(xscale="log", xlabel=f"Drawn ÷ observed{footnote}", ylim=(len(table) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis, *ax.get_xlim())
    legend_above(ax)
    return ax


def _degrees(check: GoodnessOfFit, ax: Axes, direction: str) -> Axes:
    if direction not in ("out", "in"):
        raise InputError(f'degrees must be "out" or "in". It is {direction!r}.')
    table = check.degrees.loc[direction]
    ax.fill_between(
        table.index,
        table["low"],
        table["high"],
        color=BLUE,
        alpha=0.3,
        label=f"{percent(check.level)} of draws",
    )
    ax.plot(table.index, table["observed"], "o-", color="black", markersize=4, label="observed")
    if table.index.max() > 50:
        ax.set(xscale="symlog", yscale="symlog", xlim=(0, None), ylim=(0, None))
        plain_numbers(ax.xaxis)
        plain_numbers(ax.yaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylim(0, 1.05 * max(table["high"].max(), table["observed"].max()))
    pooled = ", in ranges that start here" if np.any(np.diff(table.index) > 1) else ""
    ax.set(xlabel=f"Ties {'sent' if direction == 'out' else 'received'}{pooled}", ylabel="Nodes")
    legend_above(ax)
    return ax
