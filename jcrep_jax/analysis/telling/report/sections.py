"""What the report holds. A section is a function, and `contents` lists them in order."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcrep_jax import plot
from jcrep_jax.analysis.judging.communities import FIRM_FROM
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.roster import WEAKEST, Roster, strength_in_words
from jcrep_jax.analysis.judging.verdict import term_of
from jcrep_jax.analysis.planning import n_groups
from jcrep_jax.analysis.telling.cautions import command_of
from jcrep_jax.analysis.telling.effects import odds_ratios, printed
from jcrep_jax.analysis.telling.groups import shares_returned
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.report.elements import (
    Cell,
    Element,
    Explorer,
    Items,
    Link,
    Names,
    Picture,
    Table,
    Text,
)
from jcrep_jax.analysis.wording import (
    GroupWord,
    chance,
    is_undirected,
    short,
    ties_in_words,
)
from jcrep_jax.labels import counted, percent
from jcrep_jax.network.reports import READINGS
from jcrep_jax.network.views import group_codes, has_ties
from jcrep_jax.plot.graph import grid
from jcrep_jax.plot.posteriors import forest_height
from jcrep_jax.results.convergence import has_converged
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.summary import estimate, figure

# The report's sections on the network and its communities, at either level.

_MOST_ATTRIBUTES = 3
_MOST_PIES = 300


def network(analysis: Findings) -> Iterator[Element]:
    yield Text("The network", "h2")
    yield Picture(
        "network",
        lambda ax: plot.network(analysis.result, ax=ax, max_nodes=_MOST_PIES),
        "The network, with memberships as pies",
        ("Each pie shows a node's share in each community. " if analysis.k > 1 else "")
        + "Larger nodes have more ties."
        + (
            " Dark lines are mutual ties, and grey ones go one way."
            if analysis.result.eta is not None
            else ""
        ),
        (6, 6),
        "static",
    )
    yield Explorer()


def communities(analysis: Findings) -> Iterator[Element]:
    result, roster = analysis.result, analysis.roster
    yield Text("Communities", "h2")
    yield from _communities_and_roster(roster)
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
            lambda ax: plot.affinity(result, ax=ax, observed=True),
            "Ties within and between communities",
            "Where the ties run, by the main communities of their two ends. The cells add up to "
            "100, and those on the diagonal to the share that stays within a community.",
            (3.8, 2.9),
        )
    if isinstance(result, Fit) and len(result.history):
        yield Picture(
            "convergence",
            lambda ax: plot.convergence(result, ax=ax),
            "Convergence of the restarts",
            "How each start of the fit approached the best, which was kept.",
        )


def _communities_and_roster(roster: Roster) -> Iterator[Element]:
    usable, coarse = roster.usable, roster.coarse
    has_isolates = not has_ties(roster.result.network).all()
    hidden = max(len(usable) - _MOST_ATTRIBUTES, 0)
    yield Text(
        "Each node counts in its main community. The central members have the most ties within it."
        + (" Nodes without ties are left out." if has_isolates else "")
        + (
            " Stability is how far other runs agree on the members, from 0 to 1."
            if roster.result.k > 1
            else ""
        )
        + (
            " Brackets after a median hold the middle half."
            if any(x.levels is None for x in usable[:_MOST_ATTRIBUTES])
            else ""
        )
        + (f" communities.csv has {counted(hidden, 'more attribute')}." if hidden else "")
    )
    yield _members(roster, "communities", "Community")
    if coarse:
        yield Text("The larger communities", "h3")
        yield Text(
            "Each joins communities that have more ties between them than chance would give."
        )
        yield _members(coarse, "coarse_communities", "Larger community")
    if roster.attributes and roster.result.k > 1:
        yield Text("Do they follow the roster?", "h3")
        yield Text(
            "Strength runs from 0, as by chance, to 1, where one tells the other. p allows for "
            f"testing several attributes. A strength under {WEAKEST} is too weak to count."
        )
        levels = {"fine": roster, "larger": coarse} if coarse else {"": roster}
        yield Table(
            "attributes",
            "attributes.csv",
            ["Attribute", *(["Level"] if coarse else []), "Known for", "Strength", "p", "Followed"],
            [
                _attribute_row(level.tests.loc[at], name)
                for at in roster.tests.index
                for name, level in levels.items()
            ],
            ["Known for", "Strength", "p"],
        )


def _members(roster: Roster, name: str, title: str) -> Table:
    net, k = roster.result.network, roster.result.k
    cells, members, central = roster.by_community
    group, community = np.divmod(cells, k)
    # A list, since an attribute may have the name of another column.
    columns: list[tuple[str, Iterable[Cell]]] = []
    if net.group_names:
        columns.append((GroupWord.of(net).title, [short(net.group_names[x]) for x in group]))
    links = (
        Link(str(number), int(within), f"{title} = {number}" if k > 1 else "")
        for within, number in zip(group, community, strict=True)
    )
    columns.append((title, links))
    if coarse := roster.coarse:
        columns.append(("In larger", [str(coarse.main[nodes[0]]) for nodes in members]))
    columns.append(("Nodes", [f"{len(nodes):,}" for nodes in members]))
    if not roster.is_coarse and k > 1 and np.isfinite(roster.stability).any():
        columns.append(("Stability", map(_stability, roster.stability[group, community])))
    names = [Names([(node, short(net.nodes[node])) for node in nodes]) for nodes in central]
    columns.append(("Central members", names))
    for attribute in roster.usable[:_MOST_ATTRIBUTES]:
        columns.append((short(attribute.name), [short(x, 120) for x in roster.make_up(attribute)]))
    headings, by_column = zip(*columns, strict=True)
    rows = list(zip(*by_column, strict=True))
    return Table(name, f"{name}.csv", headings, rows, [title, "In larger", "Nodes", "Stability"])


def _stability(value: float) -> str:
    if not value > 0:
        return ""
    return f"firm, {value:.2f}" if value >= FIRM_FROM else f"{value:.2f}"


def _attribute_row(row: pd.Series, level: str) -> list[str]:
    start = [short(row["attribute"]), *([level] if level else []), f"{row['known']:,}"]
    if row["not_tested"]:
        return [*start, "", "", f"not tested, as {row['not_tested']}"]
    said = f"yes, {strength_in_words(row['strength'])}" if row["followed"] else "not clearly"
    return [*start, f"{row['strength']:.2f}", f"{row['p_value']:.2g}", said]


# The report's sections on η, any circles or hierarchy, amounts and effects.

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
    yield _models(analysis)
    if analysis.with_circles and not has_converged(analysis.with_circles):
        yield Text("The calculation with small circles did not settle, so its figures are rough.")
    if is_directed and not analysis.bonds:
        yield Text(
            "A cause that belongs to a single pair, such as a couple or kinship that was not "
            "recorded, cannot be told from reciprocity in one snapshot of a network."
        )
    if is_directed and isinstance(result, Posterior):
        caption = "How plausible each η is after seeing the data (posterior) and before (prior)."
        yield Picture("eta", partial(plot.eta_posterior, result), "The posterior of eta", caption)
    if is_directed and near is not None:
        draw, alt = partial(plot.eta_posterior, near), "The posterior of eta, with closeness"
        yield Picture("eta_with_closeness", draw, alt, _WITH_CLOSENESS)
    if near is not None:
        yield Picture(
            "positions",
            lambda ax: plot.positions(near, ax=ax, colours=result),
            "The nodes' positions",
            "Where closeness puts the nodes, on the two axes that matter most. Its pull has halved "
            "at a distance of 1, so it counts for little if all nodes are nearer than that."
            + (" Colours are the main communities." if analysis.k > 1 else ""),
            (5.2, 4.2),
            "whole",
        )


def _models(analysis: Findings) -> Table:
    table, columns = analysis.reciprocity, dict[str, list[str]]()
    if analysis.result.eta is not None:
        columns["η"] = list(map(estimate, table["eta"]))
        columns[f"{percent(analysis.settings.get('level', 0.9))} interval"] = [
            "none" if pd.isna(row.low) else f"{estimate(row.low)} to {estimate(row.high)}"
            for row in table.itertuples()
        ]
    if analysis.losses:
        columns["Error on hidden pairs"] = [
            "not measured" if pd.isna(loss) else figure(loss) for loss in table["held_out_loss"]
        ]
    rows = list(zip(map(_MODELS.__getitem__, table.index), *columns.values(), strict=True))
    return Table("models", "reciprocity.csv", ["Allowing for", *columns], rows, list(columns))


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
        + (" Colours are the main communities." if analysis.k > 1 else ""),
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


# The report's section on a panel.

_COUNTS = {
    "formed": "Formed",
    "kept": "Kept",
    "dropped": "Dropped",
    "one_way": "One-way before",
    "returned": "Of those, returned",
}
_ROWS = {"forming": "Forming a tie", "keeping": "Keeping a tie", "either": "Either"}
_MOST_NEW = 20


def over_time(analysis: Findings) -> Iterator[Element]:
    if analysis.panel_models is None or (new_ties := analysis.new_ties) is None:
        return
    plain, bonds = analysis.panel_models
    yield Text("From wave to wave", "h2")
    rows = [
        [f"{short(row['from'])} → {short(row['to'])}", *(f"{row[x]:,}" for x in _COUNTS)]
        for row in plain.network.changes().to_dict("records")
    ]
    yield Table("changes", "changes.csv", ["Waves", *_COUNTS.values()], rows, [*_COUNTS.values()])
    yield Text("These count only the ties that both waves observed.")
    yield Picture(
        "responses",
        lambda ax: plot.responses(plain, ax=ax, beside=bonds),
        "The odds ratios of forming and keeping a tie",
        "How far having been named in one wave multiplies the odds of a tie back in the next. An "
        "interval that crosses 1 leaves the direction open.",
        (3.6, 1.5),
        "whole",
    )
    models = ["Without bonds", "With bonds"]
    tables = [post.responses().map(estimate) for post in (plain, bonds)]
    rows = [
        [title, *("{odds_ratio} ({low} to {high})".format(**x.loc[name]) for x in tables)]
        for name, title in _ROWS.items()
    ]
    yield Table("responses", "responses.csv", ["Odds of", *models], rows, models)
    yield Text(f"Brackets hold {percent(plain.level)} intervals.")
    yield Text("Likeliest new ties", "h2")
    if new_ties.empty:
        yield Text("Every possible tie is present in the last wave.", "p")
        return
    yield Text("Ties that the last wave lacks or did not observe, with their chance in the next.")
    likely: list[list[Cell]] = [
        [*(Names.of(plain.network, [x]) for x in (row.source, row.target)), chance(row.marginal)]
        for row in new_ties.head(_MOST_NEW).itertuples()
    ]
    yield Table("new-ties", "new_ties.csv", ["From", "To", "Probability"], likely, ["Probability"])


# The report's section on how people answered.

_MOST_TIES = 20
_HABITS = {"recall": "Recall", "false_names": "False names", "repetition": "Repetition"}


def how_people_reported(analysis: Findings) -> Iterator[Element]:
    post, readings = analysis.result, analysis.readings
    if not isinstance(post, ReportedPosterior) or readings is None:
        return
    yield Text("How people reported", "h2")
    names = READINGS if post.network.by_target else {"source": "the lists as they stand"}
    numbers = ["Ties", "Returned", "η"]
    rows = [
        [
            names.get(row.Index, "the model's true ties").capitalize(),
            f"{row.ties:,.0f}",
            "none" if pd.isna(row.reciprocity) else f"{row.reciprocity:.0%}",
            "none" if pd.isna(row.eta) else estimate(row.eta),
        ]
        for row in readings.itertuples()
    ]
    yield Table("readings", "readings.csv", ["Going by", *numbers], rows, numbers)
    yield Text("None of these η allows for closeness. All but the model's are point estimates.")
    if post.network.by_target:
        yield from _ties(post)
        yield from _reporters(post)


def _ties(post: ReportedPosterior) -> Iterator[Element]:
    yield Text(
        "The network drawn above has the ties that their senders report. Here are both sides'.", "p"
    )
    yield Picture(
        "true_ties",
        partial(plot.true_ties, post),
        "The reported ties, by whether they are confirmed or doubtful",
        "Each cell is a reported tie, from its row to its column, with nodes in the order of their "
        "communities. A doubtful tie is more likely false than real.",
        (5, 5),
        "whole",
    )
    yield Text("The most doubtful ties", "h3")
    said = {True: "yes", False: "no"}
    rows: list[list[Cell]] = [
        [
            *(Names.of(post.network, [x]) for x in (row.source, row.target)),
            *("no answer" if x is pd.NA else said[x] for x in (row.by_source, row.by_target)),
            chance(row.probability),
        ]
        for row in post.true_ties().nsmallest(_MOST_TIES, "probability").itertuples()
    ]
    headings = ["From", "To", "Sender says", "Receiver says", "Probability"]
    yield Table("doubtful", "true_ties.csv", headings, rows, ["Probability"])
    yield Text("true_ties.csv has every reported tie.")


def _reporters(post: ReportedPosterior) -> Iterator[Element]:
    yield Text("Those who repeat names most", "h3")
    table = post.reporters().nlargest(_MOST_TIES // 2, "repetition")[list(_HABITS)].dropna()
    rows: list[list[Cell]] = [
        [Names.of(post.network, [node]), *map(chance, row)] for node, *row in table.itertuples()
    ]
    headings = list(_HABITS.values())
    yield Table("reporters", "reporters.csv", ["Respondent", *headings], rows, headings)
    yield Text(
        "The chances of naming a true tie, of naming anyone else, and of copying a name to the "
        "other question. reporters.csv has everyone, with intervals."
    )


# The report's sections on what the model reproduces, and the ties that it misses.

_MOST_MISSING = 20


def check_of_fit(analysis: Findings) -> Iterator[Element]:
    result, check = analysis.result, analysis.check
    yield Text("Check of the fit", "h2")
    if analysis.second:
        yield Text(f"This checks the model of communities, without {term_of(analysis.second)}.")
    yield Items(check.failures)
    by_group = f"{GroupWord.of(result.network).one}, then by " if result.network.group_names else ""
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
        "Networks drawn from the model, relative to the real one. Crosses mark what they miss. "
        "A triad is a pattern among three nodes, named by its mutual, one-way and empty pairs: 300 "
        "is three mutual ties. A letter says whether the one-way ties spread from a node (D), meet "
        "at one (U), form a chain or cycle (C), or are transitive (T).",
        (2.8, 0.2 * len(check.table.query("observed != 0 or mean != 0"))),
    )
    sides = ("out",) if result.eta is None else ("out", "in")
    nodes = "Nodes, by their ties in any wave" if result.network.is_panel else "Nodes"
    yield Picture(
        "degrees",
        lambda ax: [
            plot.goodness_of_fit(check, ax=panel, degrees=side).set_ylabel(nodes)
            for panel, side in zip(_split(ax, len(sides), 1), sides, strict=True)
        ],
        "Degree distributions",
        "How many nodes have each number of ties."
        if result.eta is None
        else "How many nodes send (top) and receive (bottom) each number of ties.",
        (3.8, 2.7 * len(sides)),
    )


def _split(ax: Axes, rows: int, columns: int) -> list[Axes]:
    """Panels that take the place of `ax`, which becomes the first."""
    left, bottom, right, top = ax.get_position().extents
    grid = ax.figure.add_gridspec(
        rows, columns, left=left, right=right, bottom=bottom, top=top, hspace=0.42, wspace=0.3
    )
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[at]) for at in range(1, rows * columns))]


def missing_ties(analysis: Findings) -> Iterator[Element]:
    yield Text("Likeliest missing ties", "h2")
    is_directed, net = analysis.result.eta is not None, analysis.result.network
    when = " in the last wave" if net.is_panel else ""
    if analysis.missing_links.empty:
        yield Text(f"Every possible tie is present{when}.", "p")
        return
    layers = [net.part_name] if net.layers else []
    given = ", given whether the reverse tie exists" if is_directed else ""
    yield Text(
        f"Ties that are absent or unobserved{when}, but that the model expects{given}. "
        "In missing_links.csv, this probability is the column “conditional”."
    )
    ends = ["From", "To"] if is_directed else ["Between", "And"]
    yield Table(
        "missing",
        "missing_links.csv",
        [*ends, *map(str.title, layers), "Probability", "In the data"],
        [
            [
                *(Names.of(net, [row[end]]) for end in ("source", "target")),
                *(short(row[key]) for key in layers),
                chance(row["conditional"]),
                row["state"],
            ]
            for row in analysis.missing_links.head(_MOST_MISSING).to_dict("records")
        ],
        ["Probability"],
    )


# The report's sections on how it was made.


def for_a_paper(analysis: Findings) -> Iterator[Element]:
    methods = methods_of(analysis)
    yield Text("For a paper", "h2")
    yield Text("These paragraphs are in methods.txt, and every figure is an SVG file in figures/.")
    yield from (Text(paragraph, "p") for paragraph in methods.paragraphs)
    yield Items(methods.references)


def how_it_was_made(analysis: Findings) -> Iterator[Element]:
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
        if value is not None and value != [] and name not in ("effects", "effect_sds", "terms")
    )
    yield Text(f"Settings: {', '.join(settings)}.")


# What the report holds, in order. A section is a function, and a picture one `yield`.


def size_in_words(analysis: Findings) -> str:
    net, ties = analysis.result.network, ties_in_words(analysis.result)
    unobserved = (net.n_unobserved + 1) // 2 if is_undirected(analysis.result) else net.n_unobserved
    return (
        f"{counted(net.n_nodes, 'node')} and {ties}"
        + (" by their senders' word" if net.by_target else "")
        + (f", with {counted(unobserved, 'possible one')} unobserved" if unobserved else "")
        + (
            f", in {'any of ' if net.is_panel else ''}{len(net.layers)} {net.part_name}s"
            if net.layers
            else ""
        )
        + (f", in {n_groups(net):,} {GroupWord.of(net).many}" if n_groups(net) > 1 else "")
        + "."
        + (
            " A tie counts once, whatever its weight and however often it was recorded."
            if not analysis.result.settings.get("amounts")
            else ""
        )
    )


SECTIONS: tuple[Callable[[Findings], Iterator[Element]], ...] = (
    over_time,
    network,
    communities,
    reciprocity,
    groups,
    how_people_reported,
    circles,
    hierarchy,
    amounts,
    effects,
    check_of_fit,
    missing_ties,
    for_a_paper,
    how_it_was_made,
)
