"""The report's section on a panel."""

from collections.abc import Iterator

from jcrep_jax import plot
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.report.elements import Cell, Element, Names, Picture, Table, Text
from jcrep_jax.analysis.wording import chance, short
from jcrep_jax.labels import percent
from jcrep_jax.results.summary import estimate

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
