"""What the report holds, in order. A section is a function here, and a picture one `yield`."""

from __future__ import annotations

import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from jcrep_jax import plot
from jcrep_jax._version import __version__
from jcrep_jax.analysis.effects import TARGETS, ratio_with_interval
from jcrep_jax.analysis.methods import methods_of, n_ties
from jcrep_jax.analysis.repeating import command_of
from jcrep_jax.analysis.report.blocks import Block, Explorer, Items, Picture, Table, Text
from jcrep_jax.analysis.report.communities import communities_and_roster
from jcrep_jax.analysis.report.waves import over_time
from jcrep_jax.analysis.separate_parts import n_groups
from jcrep_jax.analysis.verdict import term_of
from jcrep_jax.analysis.wording import chance, short
from jcrep_jax.labels import counted
from jcrep_jax.plot.posteriors import forest_height
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import estimate, figure

if TYPE_CHECKING:
    from jcrep_jax.analysis.findings import Analysis

    Section = Callable[[Analysis], Iterator[Block]]

SECTIONS: list[Section] = []
_MOST_PIES, _MOST_MISSING = 300, 20
_MODELS = {"communities": "Communities", "closeness": "Communities and closeness"}
_MODELS |= {"bonds": "Communities and bonds"}
_WITH_CLOSENESS = "The same, once closeness is allowed for."


def _section(blocks: Section) -> Section:
    SECTIONS.append(blocks)
    return blocks


def size_in_words(analysis: Analysis) -> str:
    net, is_directed = analysis.result.network, analysis.result.eta is not None
    ties = counted(n_ties(analysis.result), "directed tie" if is_directed else "undirected tie")
    unobserved = net.n_unobserved if is_directed else (net.n_unobserved + 1) // 2
    return (
        f"{counted(net.n_nodes, 'node')} and {ties}"
        + f", with {counted(unobserved, 'possible one')} unobserved" * bool(unobserved)
        + f", in {'any of ' * net.is_panel}{len(net.layers)} {net.part_name}s" * bool(net.layers)
        + f", in {n_groups(net):,} groups" * (n_groups(net) > 1)
        + "."
        + " A tie counts once, whatever its weight and however often it was recorded."
        * (not analysis.result.settings.get("amounts"))
    )


@_section
def _waves(analysis: Analysis) -> Iterator[Block]:
    if analysis.panel_models and analysis.new_ties is not None:
        yield from over_time(*analysis.panel_models, analysis.new_ties)


@_section
def _network(analysis: Analysis) -> Iterator[Block]:
    yield Text("The network", "h2")
    yield Picture(
        "network",
        lambda ax: plot.network(analysis.result, ax=ax, max_nodes=_MOST_PIES),
        "The network, with memberships as pies",
        "Each pie shows a node's share in each community. " * (analysis.k > 1)
        + "Larger nodes have more ties."
        + " Dark lines are mutual ties, and grey ones go one way."
        * (analysis.result.eta is not None),
        (6, 6),
        "static",
    )
    yield Explorer()


@_section
def _communities(analysis: Analysis) -> Iterator[Block]:
    result, roster = analysis.result, analysis.roster
    yield Text("Communities", "h2")
    yield from communities_and_roster(roster)
    if cv := analysis.cv:
        yield Picture(
            "choice_of_k",
            lambda ax: plot.scores_by_k(cv, ax=ax),
            "Prediction error by number of communities",
            "How well each number of communities predicts pairs that were hidden from the fit.",
        )
    if result.k > 1:
        yield Picture(
            "affinity",
            lambda ax: plot.affinity(result, ax=ax),
            "Affinities between communities",
            "Where ties tend to run, before reciprocity is added. The cells add up to 100. A "
            "strong diagonal means that they stay within communities.",
            (3.8, 2.9),
        )
    if isinstance(result, Fit) and len(result.history):
        yield Picture(
            "convergence",
            lambda ax: plot.convergence(result, ax=ax),
            "Convergence of the restarts",
            "How each start of the fit approached the best, which was kept.",
        )


@_section
def _reciprocity(analysis: Analysis) -> Iterator[Block]:
    result, near = analysis.result, analysis.closeness
    is_directed = result.eta is not None
    if not is_directed and near is None:
        return
    title = "Reciprocity and closeness" if is_directed else "Closeness"
    yield Text("Reciprocity within a wave" if analysis.bonds else title, "h2")
    numbers = ["η", "90% interval"] * is_directed + ["Error on hidden pairs"]
    rows = [
        [_MODELS.get(row.Index, row.Index)]
        + [
            estimate(row.eta),
            "none" if pd.isna(row.low) else f"{estimate(row.low)} to {estimate(row.high)}",
        ]
        * is_directed
        + ["not measured" if pd.isna(row.held_out_loss) else figure(row.held_out_loss)]
        for row in analysis.reciprocity.itertuples()
    ]
    yield Table("models", "reciprocity.csv", ["Allowing for", *numbers], rows, numbers)
    if is_directed and not analysis.bonds:
        yield Text(
            "A cause that belongs to a single pair, such as kinship that was not recorded, cannot "
            "be told from reciprocity in one snapshot of a network."
        )
    posteriors = [post for post in (result, near) if isinstance(post, Posterior) and is_directed]
    for post in posteriors:
        yield Picture(
            "eta" + "_with_closeness" * (post is near),
            partial(_on_axes, plot.eta_posterior, post),
            "The posterior of eta" + ", with closeness" * (post is near),
            _WITH_CLOSENESS
            if post is near
            else "How plausible each η is after seeing the data (posterior) and before (prior).",
        )
    for post in (post for post in posteriors if "group_eta" in post.trace):
        yield Picture(
            "eta_by_group" + "_with_closeness" * (post is near),
            partial(_on_axes, plot.groups, post),
            "Eta by group" + ", with closeness" * (post is near),
            _WITH_CLOSENESS
            if post is near
            else "Each group's η, from the smallest group to the largest.",
            (3.4, forest_height(len(result.network.group_names)) - 1),
        )
    if near is not None:
        yield Picture(
            "positions",
            lambda ax: plot.positions(near, ax=ax, colours=result),
            "The nodes' positions",
            "Where closeness puts the nodes, on the two axes that matter most. Its pull has halved "
            "at a distance of 1, so it counts for little if all nodes are nearer than that."
            + " Colours are the main communities."
            * (analysis.k > 1),
            (5.2, 4.2),
            "whole",
        )


@_section
def _amounts(analysis: Analysis) -> Iterator[Block]:
    result = analysis.result
    if not (isinstance(result, Posterior) and result.has_amounts and result.network.n_mutual):
        return
    yield Text("Amounts", "h2")
    yield Picture(
        "amounts",
        partial(_on_axes, plot.amounts, result),
        "Each direction's amount against the other's",
        "A dot for each pair with a tie each way, larger where several pairs coincide. On the "
        "dotted line the two amounts are equal.",
        (3.3, 3.3),
    )
    yield Picture(
        "amounts_relative",
        partial(_on_axes, plot.amounts, result, relative=True),
        "The same, relative to what is typical",
        "The same, with each amount divided by what is typical for such a giver and receiver. "
        "Dots that still follow the line are what ρ measures.",
        (3.3, 3.3),
    )


def _on_axes(draw: Callable[..., Axes], subject: object, ax: Axes, **options: object) -> None:
    draw(subject, ax=ax, **options)


@_section
def _effects(analysis: Analysis) -> Iterator[Block]:
    if (table := analysis.effects) is None:
        return
    yield Text("Effects of the covariates", "h2")
    by_effect = table.groupby(["effect", "acts_on"], sort=False)
    yield Picture(
        "effects",
        partial(_on_axes, plot.effects, analysis.result, closeness=analysis.second),
        "The covariates' odds ratios",
        "By how much one unit of each covariate multiplies the odds, all else being equal. An "
        "interval that crosses 1 leaves the direction open.",
        (3.6, 0.5 + 0.3 * min(len(by_effect), 40)),
        "whole",
    )
    models = [f"Beyond {_MODELS[model].lower()}" for model in table["model"].unique()]
    rows = [
        [
            short(name, 120),
            TARGETS.get(acts_on, acts_on),
            *(ratio_with_interval(row) for _, row in each.iterrows()),
        ]
        for (name, acts_on), each in by_effect
    ]
    yield Table("effects", "effects.csv", ["Covariate", "Multiplies", *models], rows, models)
    yield Text("Brackets hold 90% intervals.")


@_section
def _check(analysis: Analysis) -> Iterator[Block]:
    result, check = analysis.result, analysis.check
    yield Text("Check of the fit", "h2")
    if analysis.second:
        yield Text(f"This checks the model of communities, without {term_of(analysis.second)}.")
    yield Items(check.failures)
    by_group = "group, then by " * bool(result.network.group_names)
    yield Picture(
        "adjacency",
        lambda ax: plot.adjacency(result, ax=_split(ax, 1, 2)),
        "The observed ties beside the model's probabilities",
        f"Who sends ties to whom, with nodes ordered by {by_group}"
        "community (the coloured bars) and then by number of ties. Grey cells are unobserved or "
        "impossible, or a node with itself.",
        (9, 3.6),
        "wide",
    )
    yield Picture(
        "goodness_of_fit",
        lambda ax: plot.goodness_of_fit(check, ax=ax),
        "Statistics of drawn networks relative to the observed",
        "Networks drawn from the model, relative to the real one. A bar that crosses 1 is a match. "
        "A triad is a pattern among three nodes, named by its mutual, one-way and empty pairs: 300 "
        "is three mutual ties. A letter says whether the one-way ties spread from a node (D), meet "
        "at one (U), form a chain or cycle (C), or are transitive (T).",
        (2.8, 0.2 * len(check.table.query("observed != 0 or mean != 0"))),
    )
    sides = ("out",) if result.eta is None else ("out", "in")
    yield Picture(
        "degrees",
        lambda ax: [
            plot.goodness_of_fit(check, ax=panel, degrees=side)
            for panel, side in zip(_split(ax, len(sides), 1), sides, strict=True)
        ],
        "Degree distributions",
        "How many nodes have each number of ties."
        if result.eta is None
        else "How many nodes send (top) and receive (bottom) each number of ties.",
        (3.8, 2.65 * len(sides)),
    )


def _split(ax: Axes, rows: int, columns: int) -> list[Axes]:
    """Panels that take the place of `ax`, which becomes the first."""
    left, bottom, right, top = ax.get_position().extents
    grid = ax.figure.add_gridspec(
        rows, columns, left=left, right=right, bottom=bottom, top=top, hspace=0.27, wspace=0.3
    )
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[at]) for at in range(1, rows * columns))]


@_section
def _missing(analysis: Analysis) -> Iterator[Block]:
    yield Text("Likeliest missing ties", "h2")
    if analysis.missing_links.empty:
        yield Text("Every possible tie is present.", "p")
        return
    is_directed, net = analysis.result.eta is not None, analysis.result.network
    layers = [net.part_name] * bool(net.layers)
    yield Text(
        "Ties that are absent or unobserved, but that the model expects"
        f"{', given whether the reverse tie exists' * is_directed}. In missing_links.csv, this "
        "probability is the column “conditional”."
    )
    ends = ["From", "To"] if is_directed else ["Between", "And"]
    yield Table(
        "missing",
        "missing_links.csv",
        [*ends, *map(str.title, layers), "Probability", "In the data"],
        [
            [
                *(short(row[key]) for key in ("source", "target", *layers)),
                chance(row["conditional"]),
                row["state"],
            ]
            for row in analysis.missing_links.head(_MOST_MISSING).to_dict("records")
        ],
        ["Probability"],
    )


@_section
def _for_a_paper(analysis: Analysis) -> Iterator[Block]:
    methods = methods_of(analysis)
    yield Text("For a paper", "h2")
    yield Text("This paragraph is in methods.txt, and every figure is an SVG file in figures/.")
    yield Text(methods.paragraph, "p")
    yield Items(methods.references)


@_section
def _making(analysis: Analysis) -> Iterator[Block]:
    net, command = analysis.result.network, command_of(analysis.settings)
    yield Text("How this was made", "h2")
    yield Text("What was read", "h3")
    yield Items([f"The network has {net.describe()}.", *net.notes])
    yield Text("What was chosen, and why", "h3")
    yield Items(analysis.choices)
    yield Text("To repeat it", "h3")
    if command.startswith("jcrep"):
        yield Text("Run this in the folder that holds the data.")
    yield Text(command, "pre")
    settings = (
        f"{name} = {short(value, 300)}"
        for name, value in analysis.result.settings.items()
        if value is not None and value != [] and name not in ("effects", "terms")
    )
    yield Text(f"Settings: {', '.join(settings)}.")
    libraries = (
        f"{x} {metadata.version(x)}" for x in ("jax", "numpyro", "numpy", "scipy", "pandas")
    )
    yield Text(
        f"Versions: jcrep_jax {__version__}, Python {platform.python_version()}, "
        f"{', '.join(libraries)}."
    )
