"""The report's section on how people answered."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jcrep_jax import plot
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.report.elements import Cell, Element, Names, Picture, Table, Text
from jcrep_jax.analysis.wording import chance
from jcrep_jax.network.reports import READINGS
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.summary import estimate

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
