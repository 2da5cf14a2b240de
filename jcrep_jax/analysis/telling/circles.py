"""The answer on small circles, and on any attribute that they coincide with."""

import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.wording import quoted, range_in_words
from jcrep_jax.labels import counted
from jcrep_jax.network.views import group_codes

_COINCIDES_FROM = 2 / 3


def circles_in_words(analysis: Findings) -> str | None:
    if (table := analysis.circles) is None:
        return None
    sizes = table["circle"].value_counts()
    of_sizes = range_in_words(sizes.tolist())
    words = (
        f"Beyond the communities, {sizes.sum():,} of the {len(table):,} nodes form "
        f"{counted(len(sizes), 'small circle')} of {of_sizes}. Within a circle, as within a "
        "household or a team, ties are likely both ways without either being a response."
    )
    circle, groups = table["circle"].fillna(-1).to_numpy(int), group_codes(analysis.result.network)
    found = [(_overlap(circle, x.values, groups), x.name) for x in analysis.roster.attributes]
    shares, name = max(found, key=lambda x: min(x[0]), default=((0, 0), ""))
    if min(shares) < _COINCIDES_FROM:
        return words
    return (
        f"{words} They coincide with {quoted(name)}: {shares[0]:.0%} of the pairs within a circle "
        "have the same value."
    )


def _overlap(circle: NDArray, values: NDArray, groups: NDArray) -> tuple[float, float]:
    """The share of pairs in a circle that have one value, and the reverse.

    Only pairs of known values count, with a node in some circle.
    """
    nodes = pd.DataFrame({"circle": circle, "value": values, "group": groups}).dropna()
    inside, outside = nodes[nodes["circle"] >= 0], nodes[nodes["circle"] < 0]

    def n_pairs(part: pd.DataFrame, *alike: str) -> int:
        sizes = part.groupby(list(alike)).size()
        return int(sizes @ (sizes - 1)) // 2

    both = n_pairs(inside, "circle", "value")
    of_a_value = n_pairs(nodes, "group", "value") - n_pairs(outside, "group", "value")
    return both / max(n_pairs(inside, "circle"), 1), both / max(of_a_value, 1)
