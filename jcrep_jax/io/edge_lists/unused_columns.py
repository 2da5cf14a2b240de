"""Warnings for columns that tell groups, waves or kinds of tie apart, but were not asked to."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import Answer, TieRows
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value, numbers_or_nan
from jcrep_jax.io.common.options import Options, advice, listing
from jcrep_jax.io.edge_lists.all_pairs import is_function_of
from jcrep_jax.io.edge_lists.directions import DIRECTIONS
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends
from jcrep_jax.io.end_columns.profile import Profile
from jcrep_jax.labels import natural_order
from jcrep_jax.network.pairs import sorted_distinct

_FEWEST_ROWS, _FEW_KINDS, _MOST_NAMED_KINDS = 6, 6, 30
_ROWS_LOOKED_AT = 3000


def warn_of_merged_parts(
    columns: Columns,
    ties: TieRows,
    spare: list[int],
    used: Sequence[int],
    options: Options,
    log: Log,
) -> None:
    if ties.answers is not None and ties.answers.any():
        naming = np.flatnonzero(ties.answers == Answer.SOMEBODY)
        columns, ties = columns.rows(naming), ties.rows(naming)
    if len(ties.sources) < _FEWEST_ROWS:
        return
    n = int(max(ties.sources.max(), ties.targets.max())) + 1
    grouped = options.groups is not None or not used
    layered = (options.layers is not None and options.waves is None) or options.relation is not None
    tops = (columns.cells(end, slice(_ROWS_LOOKED_AT)) for end in used if spare)
    nodes = {cell_text(cell) for cells in tops for cell in cells}
    for at in spare:
        if (found := _few_values(columns, at)) is None:
            continue
        codes, values = found
        name, pick = columns.names[at], column_names.to_pick(columns.names, at)
        if _only_describes(name, values, nodes):
            continue
        if options.names_weight and all(map(is_value, values)) and not any(map(is_number, values)):
            continue  # Another wave's flag, beside the one that was chosen.
        restarts = not grouped and _ids_start_again(name, codes, ties)
        if not grouped and (restarts or _separates(codes, ties)):
            fault = "Ids start again within" if restarts else "No tie joins"
            log.warn(
                f"{fault} the {len(values):,} values of column {name!r}, but all were read as one "
                f"network. If they are separate groups, set {advice(groups=pick)}."
                + f" If they are the same nodes each time, set {advice(waves=pick)}."
                * restarts
            )
            grouped = True
        elif not layered and _holds_kinds(Profile(columns, at), codes, values, ties):
            # Where most pairs have a row, the commonest value means that there is no tie.
            counts, crowded = np.bincount(codes), len(codes) > 0.9 * n * (n - 1)
            likeliest = values[counts.argmin() if crowded else counts.argmax()]
            kinds = listing((values[place] for place in natural_order(values)), 6)
            ways = (
                f"{advice(layers=pick, relation=likeliest)}, or each as a layer with "
                f"{advice(layers=pick)}."
                + f" For waves in order of time, set {advice(waves=pick)}."
                * name_evidence.is_wave(name)
            )
            log.warn(
                f"Column {name!r} tells ties apart as {kinds}, and all were merged. Read one kind "
                f"with {ways if options.waves is None else advice(relation=likeliest) + '.'}"
            )


def warn_of_flags(
    columns: Columns, ties: TieRows, spare: list[int], options: Options, log: Log
) -> list[int]:
    """Columns that each say which rows are ties in one wave or relation."""
    if len(ties.sources) < _FEWEST_ROWS:
        return []
    top = ties.rows(np.arange(min(len(ties.sources), _ROWS_LOOKED_AT)))
    values = {at: x for at in spare if (x := _marks(columns, at, top)) is not None}
    alike = name_evidence.families([columns.names[at] for at in values])
    flags = next(([list(values)[at] for at in members] for members in alike), [])
    if not flags:
        flags = [at for at, x in values.items() if np.nanmax(x) == 1]
        # Ties are listed because they were there at some time.
        if len(flags) < 2 or np.any([values[at] > 0 for at in flags], axis=0).mean() < 0.95:
            return []
    picks = [column_names.to_pick(columns.names, at) for at in flags]
    blanks = any(np.isnan(values[at]).any() and not (values[at] == 0).any() for at in flags)
    codes = {"codes": {**(options.codes or {}), "": "absent"}} if blanks else {}
    log.warn(
        f"Columns {listing(columns.names[at] for at in flags)} each mark some of the rows, but "
        f"every row was read as a tie. Read one with {advice(weight=picks[0], **codes)}, or each "
        f"as a layer with {advice(layers=picks, **codes)}. For waves in order of time, set "
        f"{advice(waves=picks, **codes)}."
    )
    return flags


def _marks(columns: Columns, at: int, ties: TieRows) -> NDArray | None:
    """The numbers of a column that is above 0 in some rows only, and is no node's own."""
    cells, name = columns.cells(at, slice(len(ties.sources))), columns.names[at]
    if name_evidence.is_trait(name) or not all(is_value(cell_text(x)) for x in cells[:100]):
        return None
    values = numbers_or_nan(cells)
    own = any(is_function_of(ends, values) for ends in (ties.sources, ties.targets))
    return values if 0 < (values > 0).mean() < 1 and not own else None


def warn_of_alter_numbers(columns: Columns, ends: Ends, log: Log) -> None:
    """Personal networks number each respondent's alters from 1."""
    cells = (map(cell_text, columns.cells(at, slice(_ROWS_LOOKED_AT))) for at in ends.columns)
    alters: dict[str, list[str]] = defaultdict(list)
    for ego, alter in zip(*cells, strict=True):
        alters[ego] += [alter] * bool(alter)
    counts = {ego: len(own) for ego, own in alters.items() if own}
    if len(counts) < 3 or max(counts.values()) < 2:
        return
    if any(own != list(map(str, range(1, len(own) + 1))) for own in alters.values()):
        return
    # So do the rows of a matrix, or of its lower half.
    is_half = all(ego in (str(count), str(count + 1)) for ego, count in counts.items())
    if not is_half and not (len(set(counts.values())) == 1 and "1" in counts):
        name, target = (column_names.to_pick(columns.names, at) for at in ends.columns)
        # A column of groups is not taken for an end, unless its name or an option says so.
        kept = {} if column_names.end_columns(columns.names) else {"source": name, "target": target}
        log.warn(
            f"The targets count from 1 again for each value of column {name!r}, but equal numbers "
            f"were read as one node. If each has alters of their own, set "
            f"{advice(groups=name, **kept)}."
        )


def _only_describes(name: Hashable, values: list[str], nodes: set[str]) -> bool:
    """Whether it says when a tie was seen, or by or around whom."""
    if name_evidence.is_time(name):
        # Time 1, 2 and 3 are waves.
        numbers = {re.sub(r"(?i)^(t|time|w|wave)\W?", "", value) for value in values}
        is_wave = name_evidence.is_wave(name) and len(numbers) <= _FEW_KINDS
        counts = [set(map(str, range(first, first + len(numbers)))) for first in (0, 1)]
        return not (is_wave and (numbers in counts or {"pre", "post"} <= numbers))
    are_nodes = not any(map(is_number, values)) and 2 * len(nodes & set(values)) > len(values)
    is_kind = name_evidence.is_kind(name) or name_evidence.is_group(name)
    return not is_kind and (name_evidence.is_watcher(name) or are_nodes)


def _few_values(columns: Columns, at: int) -> tuple[NDArray, list[str]] | None:
    """Codes and values, for a column without blanks whose values each come up several times."""
    try:
        if len(set(columns.cells(at, slice(3000)).tolist())) > 1500:
            return None
        codes, distinct = pd.factorize(columns.values[at], use_na_sentinel=False)
    except TypeError:
        return None
    if 2.5 * len(distinct) > len(codes):
        return None
    places, values = pd.factorize(np.array([cell_text(x).strip() for x in distinct], dtype=object))
    return None if len(values) < 2 or "" in values else (places[codes], list(values))


def _separates(codes: NDArray, ties: TieRows) -> bool:
    return is_function_of(np.r_[ties.sources, ties.targets], np.r_[codes, codes])


def _ids_start_again(name: Hashable, codes: NDArray, ties: TieRows) -> bool:
    """Waves also hold the same ids, but they repeat their ties and need no block of rows each."""
    if is_function_of(ties.sources, codes) or name_evidence.is_wave(name):
        return False
    if name_evidence.is_group(name):
        return True
    count, n = int(codes.max()) + 1, int(max(ties.sources.max(), ties.targets.max())) + 1
    in_blocks = np.count_nonzero(np.diff(codes)) < count <= len(codes) / _FEWEST_ROWS
    if name_evidence.is_kind(name) or not in_blocks:
        return False
    members = sorted_distinct(np.r_[codes * n + ties.sources, codes * n + ties.targets])
    sizes = np.bincount(members // n)
    # Ids that each count from 1 nest: the largest group has nearly all of them.
    nested = sizes.max() >= 0.8 * n and np.bincount(members % n).max() == count
    return bool(nested) and not _repeats_ties(codes, ties, n)


def _repeats_ties(codes: NDArray, ties: TieRows, n: int) -> bool:
    """Whether the first two blocks share far more ties than unrelated networks would."""
    keys = ties.sources.astype(np.int64) * n + ties.targets
    first, second = (sorted_distinct(keys[codes == code]) for code in (0, 1))
    by_chance = len(first) * len(second) / (n * max(n - 1, 1))
    shared = len(np.intersect1d(first, second, assume_unique=True))
    return shared > 2 * by_chance + 3 or shared > 0.9 * min(len(first), len(second))


def _holds_kinds(column: Profile, codes: NDArray, values: list[str], ties: TieRows) -> bool:
    if {value.lower() for value in values} <= DIRECTIONS or name_evidence.is_trait(column.name):
        return False
    own = any(is_function_of(ends, codes) for ends in (ties.sources, ties.targets))
    if name_evidence.is_kind(column.name) or name_evidence.is_wave(column.name):
        of_a_node = own and len(name_evidence.words(column.name)) > 1
        of_a_row = ties.answers is not None and is_function_of(ties.sources, codes)
        return len(values) <= _MOST_NAMED_KINDS and not (of_a_node or of_a_row)
    return column.kind == "words" and len(values) <= _FEW_KINDS and not own
