"""Lists of ties and non-ties alike, in which some column says which is which."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import TieRows
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_value, numbers_or_nan
from jcrep_jax.io.common.options import Options, advice, listing
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.network.pairs import sorted_distinct

_ALL_PAIRS, _MANY_PAIRS = 0.95, 0.5


def tie_indicator(
    columns: Columns, ties: TieRows, spare: list[int], options: Options, log: Log
) -> list[int]:
    """The column that says which rows are ties, whatever its name; or none."""
    scores = {at: score for at in spare if (score := _score(columns, at, ties))}
    if not scores:
        return []
    best, *others = sorted(
        scores, key=lambda at: (column_names.is_exposure(columns.names[at]), -scores[at])
    )
    name, pick = columns.names[best], column_names.to_pick(columns.names, best)
    listed, each_once = _share_listed(ties)
    if listed < _ALL_PAIRS:
        if scores[best] >= 2 and (listed > _MANY_PAIRS or name_evidence.is_tie(name)):
            log.warn(
                f"Every row was read as a tie. If 0 in column {name!r} means no tie, set "
                f"{advice(weight=pick)}."
            )
        return []
    sentence = f"The rows list all pairs, so column {name!r} was taken to say which are ties."
    if others:
        other = advice(weight=column_names.to_pick(columns.names, others[0]))
        rivals = listing(columns.names[at] for at in others)
        log.warn(f"{sentence} It could also be {rivals}: set {other}, for example.")
    elif column_names.is_exposure(name):
        log.warn(f"{sentence} If it says how long they were watched, set {advice(exposure=pick)}.")
    elif listed < 1:
        log.warn(f"{sentence} If every row is a tie, set {advice(weight=False)}.")
    else:
        log.note(sentence)
    if each_once and not others and options.undirected is None:
        log.warn(f"Each pair is listed once. If ties go both ways, set {advice(undirected=True)}.")
    return [best]


def _score(columns: Columns, at: int, ties: TieRows) -> float:
    """Above 0 for a column that could tell ties from non-ties, and from 2 up for one of 0 and 1."""
    name = columns.names[at]
    # The first cells rule out most columns of a large file. One stray word must not, so that it is
    # reported when the column is read.
    top = [cell_text(cell) for cell in columns.cells(at, slice(50))]
    if sum(map(is_value, top)) < 0.9 * len(top):
        return 0
    values = numbers_or_nan(columns.values[at])
    known = values[~np.isnan(values)]
    zeros, ones = (known == 0).mean() if len(known) else 0, (known == 1).any()
    if zeros == 1 or any(is_function_of(ends, values) for ends in (ties.sources, ties.targets)):
        return 0
    ticks = 0 < len(known) < len(values) / 2 and (known == 1).all()
    if ticks or (
        zeros and ones and len(np.unique(known[known > 1])) < 2 and not (known == 2).any()
    ):
        score = 2.0
    elif zeros > 0.2 or (ones and set(np.unique(known)) == {1, 2}):
        score = 1.0
    else:
        return 0
    # Such a column compares the two nodes, as a covariate does.
    compares = not {"same", "diff", "both"}.isdisjoint(name_evidence.words(name))
    return score + 0.6 * name_evidence.is_tie(name) - 0.9 * compares * score


def is_function_of(nodes: NDArray, values: NDArray) -> bool:
    """Whether each node always has the same value, as it has of its own attributes."""
    own = np.zeros(nodes.max(initial=0) + 1, dtype=values.dtype)
    own[nodes] = values
    return np.array_equal(own[nodes], values, equal_nan=True)


def _share_listed(ties: TieRows) -> tuple[float, bool]:
    """The share that is listed of the pairs within separate parts, and whether each is so once."""
    import scipy.sparse
    from scipy.sparse.csgraph import connected_components

    n = int(max(ties.sources.max(), ties.targets.max())) + 1
    proper = ties.sources != ties.targets
    keys = sorted_distinct(ties.sources[proper].astype(np.int64) * n + ties.targets[proper])
    sources, targets = np.divmod(keys, n)
    graph = scipy.sparse.csr_array((np.ones(len(keys), dtype=bool), (sources, targets)), (n, n))
    _, parts = connected_components(graph, directed=False)
    others = np.bincount(parts)[parts] - 1
    if others.max() < 3:
        return 0, False
    degrees = np.bincount(sources, minlength=n)
    # A triangle of a matrix: one node sends to none, the next to one, and so on.
    if 2 * len(keys) == others.sum() and len(np.unique(parts * np.int64(n) + degrees)) == n:
        return 1, True
    # Non-respondents have no rows, but most nodes respond.
    asked = max(others[degrees > 0].sum(), 0.6 * others.sum())
    return len(keys) / asked, False
