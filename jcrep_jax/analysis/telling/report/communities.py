"""The report's sections on the network and its communities, at either level."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcrep_jax import plot
from jcrep_jax.analysis.judging.association import WEAKEST
from jcrep_jax.analysis.judging.communities import FIRM_FROM
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.roster import Roster, strength_in_words
from jcrep_jax.analysis.telling.groups import GroupWord
from jcrep_jax.analysis.telling.report.elements import (
    Cell,
    Element,
    Explorer,
    Link,
    Names,
    Picture,
    Table,
    Text,
)
from jcrep_jax.analysis.wording import short
from jcrep_jax.labels import counted
from jcrep_jax.network.views import has_ties
from jcrep_jax.results.fit import Fit

_MOST_ATTRIBUTES = 3
_MOST_PIES = 300


def network(analysis: Findings) -> Iterator[Element]:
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
        + " Nodes without ties are left out." * has_isolates
        + " Stability is how far other runs agree on the members, from 0 to 1."
        * (roster.result.k > 1)
        + " Brackets after a median hold the middle half."
        * any(x.levels is None for x in usable[:_MOST_ATTRIBUTES])
        + f" communities.csv has {counted(hidden, 'more attribute')}." * bool(hidden)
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
            ["Attribute", *["Level"] * bool(coarse), "Known for", "Strength", "p", "Followed"],
            [
                _attribute_row(level.tests.loc[at], name)
                for at in roster.tests.index
                for name, level in levels.items()
            ],
            ["Known for", "Strength", "p"],
        )


def _members(roster: Roster, name: str, title: str) -> Table:
    table, shown = roster.communities, roster.usable[:_MOST_ATTRIBUTES]
    net = roster.result.network
    first = [GroupWord.of(net).title] if net.group_names else []
    headings = [*first, title, "Nodes", "Central members", *(short(x.name) for x in shown)]
    rows: list[list[Cell]] = []
    cells, _, central = roster.by_community
    for cell, nodes, row in zip(cells, central, table.itertuples(index=False), strict=True):
        (group, community), at = divmod(int(cell), roster.result.k), len(first)
        link = Link(str(community), group, f"{title} = {community}" if roster.result.k > 1 else "")
        names = Names([(node, short(net.nodes[node])) for node in nodes])
        make_up = (short(x, 120) for x in row[at + 3 : len(headings)])
        rows.append([*map(short, row[:at]), link, f"{row[at + 1]:,}", names, *make_up])
    if not roster.is_coarse and roster.result.k > 1 and np.isfinite(roster.stability).any():
        headings.insert(len(first) + 2, "Stability")
        for line, x in zip(rows, table.iloc[:, -2 - bool(roster.coarse)], strict=True):
            line.insert(
                len(first) + 2, f"{'firm, ' if x >= FIRM_FROM else ''}{x:.2f}" if x > 0 else ""
            )
    if roster.coarse:
        headings.insert(len(first) + 1, "In larger")
        for line, within in zip(rows, table.iloc[:, -1], strict=True):
            line.insert(len(first) + 1, str(within))
    return Table(name, f"{name}.csv", headings, rows, [title, "In larger", "Nodes", "Stability"])


def _attribute_row(row: pd.Series, level: str) -> list[str]:
    start = [short(row["attribute"]), *[level] * bool(level), f"{row['known']:,}"]
    if row["not_tested"]:
        return [*start, "", "", f"not tested, as {row['not_tested']}"]
    said = f"yes, {strength_in_words(row['strength'])}" if row["followed"] else "not clearly"
    return [*start, f"{row['strength']:.2f}", f"{row['p_value']:.2g}", said]
