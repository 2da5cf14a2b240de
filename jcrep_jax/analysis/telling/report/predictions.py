"""The report's sections on what the model reproduces, and the ties that it misses."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from jcrep_jax import plot
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.verdict import term_of
from jcrep_jax.analysis.telling.groups import GroupWord
from jcrep_jax.analysis.telling.report.elements import Element, Items, Names, Picture, Table, Text
from jcrep_jax.analysis.wording import chance, short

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
    when = " in the last wave" * net.is_panel
    if analysis.missing_links.empty:
        yield Text(f"Every possible tie is present{when}.", "p")
        return
    layers = [net.part_name] * bool(net.layers)
    yield Text(
        f"Ties that are absent or unobserved{when}, but that the model expects"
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
                *(Names.of(net, [row[end]]) for end in ("source", "target")),
                *(short(row[key]) for key in layers),
                chance(row["conditional"]),
                row["state"],
            ]
            for row in analysis.missing_links.head(_MOST_MISSING).to_dict("records")
        ],
        ["Probability"],
    )
