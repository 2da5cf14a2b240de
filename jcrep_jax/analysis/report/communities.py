"""The report's tables of the communities, at either level, and of what they follow."""

from collections.abc import Iterator

import pandas as pd

from jcrep_jax.analysis.association import WEAKEST
from jcrep_jax.analysis.report.blocks import Block, Table, Text
from jcrep_jax.analysis.roster import Roster, strength_in_words
from jcrep_jax.analysis.wording import short
from jcrep_jax.labels import counted

_MOST_ATTRIBUTES = 3


def communities_and_roster(roster: Roster) -> Iterator[Block]:
    usable, coarse = roster.usable, roster.coarse
    hidden = max(len(usable) - _MOST_ATTRIBUTES, 0)
    yield Text(
        "Each node counts in its main community. The central members have the most ties within it."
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
    first = ["Group"] * bool(roster.result.network.group_names)
    headings = [*first, title, "Nodes", "Central members", *(short(x.name) for x in shown)]
    rows = [
        [f"{x:,}" if at == len(first) + 1 else short(x, 120) for at, x in enumerate(row)]
        for row in table.iloc[:, : len(headings)].itertuples(index=False)
    ]
    if roster.coarse:
        headings.insert(len(first) + 1, "In larger")
        for row, within in zip(rows, table.iloc[:, -1], strict=True):
            row.insert(len(first) + 1, str(within))
    return Table(name, f"{name}.csv", headings, rows, [title, "In larger", "Nodes"])


def _attribute_row(row: pd.Series, level: str) -> list[str]:
    start = [short(row["attribute"]), *[level] * bool(level), f"{row['known']:,}"]
    if row["not_tested"]:
        return [*start, "", "", f"not tested, as {row['not_tested']}"]
    said = f"yes, {strength_in_words(row['strength'])}" if row["followed"] else "not clearly"
    return [*start, f"{row['strength']:.2f}", f"{row['p_value']:.2g}", said]
