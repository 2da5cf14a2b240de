"""The report's sections on η, any circles or hierarchy, amounts and effects."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from jcrep_jax import plot
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.groups import GroupWord, shares_returned
from jcrep_jax.analysis.telling.odds_ratios import odds_ratios, printed
from jcrep_jax.analysis.telling.report.elements import (
    Cell,
    Element,
    Link,
    Names,
    Picture,
    Table,
    Text,
)
from jcrep_jax.analysis.wording import short
from jcrep_jax.labels import percent
from jcrep_jax.network.views import group_codes
from jcrep_jax.plot.posteriors import forest_height
from jcrep_jax.plot.small_circles import grid
from jcrep_jax.results.convergence import has_settled
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import estimate, figure

_MODELS = {"communities": "Communities", "closeness": "Communities and closeness"}
_MODELS |= {"bonds": "Communities and bonds", "circles": "Communities and small circles"}
_WITH_CLOSENESS = "The same, once closeness is allowed for."


def reciprocity(analysis: Findings) -> Iterator[Element]:
    result, near = analysis.result, analysis.closeness
    is_directed = result.eta is not None
    if not is_directed and near is None:
        return
    title = "Reciprocity and closeness" if is_directed else "Closeness"
    yield Text("Reciprocity within a wave" if analysis.bonds else title, "h2")
    numbers = ["η", f"{percent(analysis.settings.get('level', 0.9))} interval"] * is_directed + [
        "Error on hidden pairs"
    ]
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
    if analysis.with_circles and not has_settled(analysis.with_circles):
        yield Text("The calculation with small circles did not settle, so its figures are rough.")
    if is_directed and not analysis.bonds:
        yield Text(
            "A cause that belongs to a single pair, such as a couple or kinship that was not "
            "recorded, cannot be told from reciprocity in one snapshot of a network."
        )
    posteriors = [post for post in (result, near) if isinstance(post, Posterior) and is_directed]
    for post in posteriors:
        yield Picture(
            "eta" + "_with_closeness" * (post is near),
            partial(plot.eta_posterior, post),
            "The posterior of eta" + ", with closeness" * (post is near),
            _WITH_CLOSENESS
            if post is near
            else "How plausible each η is after seeing the data (posterior) and before (prior).",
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


def groups(analysis: Findings) -> Iterator[Element]:
    net, word = analysis.result.network, GroupWord.of(analysis.result.network)
    if len(net.group_names) < 2 or analysis.result.eta is None:
        return
    yield Text(f"Reciprocity by {word.one}", "h2")
    models = [x for x in (analysis.result, analysis.second) if isinstance(x, Posterior)]
    models = [post for post in models if "group_eta" in post.trace]
    tables = [post.groups()[["eta", "low", "high"]].map(estimate) for post in models]
    sizes, ties = (
        np.bincount(x, minlength=len(net.group_names))
        for x in (group_codes(net), group_codes(net)[net.sources])
    )
    rows: list[list[Cell]] = [
        [
            Link(short(name), at),
            f"{sizes[at]:,}",
            f"{ties[at]:,}",
            "none" if pd.isna(share) else f"{share:.0%}",
            *("{} ({} to {})".format(*table.iloc[at]) for table in tables),
        ]
        for at, (name, share) in enumerate(zip(net.group_names, shares_returned(net), strict=True))
    ]
    numbers = [
        "Nodes",
        "Ties",
        "Returned",
        "η",
        f"η with {'bonds' if net.is_panel else 'closeness'}",
    ]
    numbers = numbers[: 3 + len(models)]
    yield Table("groups", "groups.csv", [word.title, *numbers], rows, numbers)
    if models:
        yield Text(f"Brackets hold {percent(models[0].level)} intervals.")
    for post in (post for post in models if not post.has_bonds):
        is_near = post is analysis.closeness
        yield Picture(
            "eta_by_group_with_closeness" if is_near else "eta_by_group",
            partial(plot.groups, post, noun=word.one),
            f"Eta by {word.one}, with closeness" if is_near else f"Eta by {word.one}",
            _WITH_CLOSENESS
            if is_near
            else f"Each {word.one}'s η, from the smallest to the largest.",
            (3.4, forest_height(len(net.group_names)) - 1),
        )


def circles(analysis: Findings) -> Iterator[Element]:
    if (table := analysis.circles) is None:
        return
    yield Text("Small circles", "h2")
    yield Text(
        "Where ties thin out smoothly, as along a street, the circles are only its densest patches."
    )
    across, down = grid(table["circle"].nunique())
    yield Picture(
        "circles",
        lambda ax: plot.circles(cast(Posterior, analysis.with_circles), ax=ax),
        "The small circles",
        "A ring for each circle, in the order of the table, with the ties within it. Dark ties are "
        "mutual. A paler node is less surely a member."
        + " Colours are the main communities."
        * (analysis.k > 1),
        (7, 7 * down / across),
        "wide",
    )
    net = analysis.result.network
    rows: list[list[Cell]] = [
        [str(number), str(len(part)), Names.of(net, part.index, ", "), f"{part.mean():.0%}"]
        for number, part in table.groupby("circle")["certainty"]
    ]
    headings = ["Circle", "Nodes", "Members", "Certainty"]
    yield Table("circles", "circles.csv", headings, rows, ["Circle", "Nodes", "Certainty"])


def hierarchy(analysis: Findings) -> Iterator[Element]:
    if (ranks := analysis.ranks) is None:
        return
    yield Text("Hierarchy", "h2")
    yield Text(
        "One-way ties mostly run from rank 1 downwards. Whether that end is the top depends on "
        "what a tie means. Nodes with close scores could stand in either order, and those without "
        "one-way ties have no rank."
    )
    net = analysis.result.network
    rows: list[list[Cell]] = [
        [*map(short, group), f"{rank:,}", Names.of(net, [label]), f"{score:.2f}"]
        for label, *group, rank, score in ranks.dropna().itertuples()
    ]
    headings = [*(GroupWord.of(net).title for _ in ranks.columns[:-2]), "Rank", "Node", "Score"]
    yield Table("ranks", "ranks.csv", headings, rows, ["Rank", "Score"])


def amounts(analysis: Findings) -> Iterator[Element]:
    result = analysis.result
    if not (isinstance(result, Posterior) and result.has_amounts and result.network.n_mutual):
        return
    yield Text("Amounts", "h2")
    yield Picture(
        "amounts",
        partial(plot.amounts, result),
        "Each direction's amount against the other's",
        "A dot for each pair with a tie each way, larger where several pairs coincide. On the "
        "dotted line the two amounts are equal.",
        (3.3, 3.3),
    )
    yield Picture(
        "amounts_relative",
        partial(plot.amounts, result, relative=True),
        "The same, relative to what is typical",
        "The same, with each amount divided by what is typical for such a giver and receiver. "
        "Dots that still follow the line are what ρ measures.",
        (3.3, 3.3),
    )


def effects(analysis: Findings) -> Iterator[Element]:
    result, table = analysis.result, odds_ratios(analysis)
    if table is None or not isinstance(result, Posterior):
        return
    yield Text("Effects of the covariates", "h2")
    yield Picture(
        "effects",
        partial(plot.effects, result, closeness=analysis.second),
        "The covariates' odds ratios",
        "By how much one unit of each covariate multiplies the odds, all else being equal. An "
        "interval that crosses 1 leaves the direction open.",
        (3.6, 0.5 + 0.3 * min(len(table), 40)),
        "whole",
    )
    headings, rows, note = printed(analysis, table)
    rows = [[short(name, 120), *figures] for name, *figures in rows]
    yield Table("effects", "odds_ratios.csv", headings, rows, headings[2:])
    second = "Dyad effects are the bonds." if analysis.bonds else "The latent space is closeness."
    yield Text(f"{note} {second if analysis.second else ''} odds_ratios.tex has this for LaTeX.")
