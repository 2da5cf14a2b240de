"""Columns that were ignored, but would change the network."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names, tools
from jcrep_jax.io.build.edge_list import DIRECTIONS, ends_of
from jcrep_jax.io.build.nominations import Ends
from jcrep_jax.io.draft import Answer, Spare, TieRows, sides_hint
from jcrep_jax.io.infer.profile import Profile
from jcrep_jax.io.infer.weight import is_function_of
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import HEAD_ROWS, Columns
from jcrep_jax.io.value_cells import is_number, is_value, numbers_or_nan
from jcrep_jax.labels import natural_order
from jcrep_jax.network.pairs import sorted_distinct

_FEWEST_ROWS, _FEW_KINDS, _MOST_NAMED_KINDS = 6, 6, 30
_ROWS_LOOKED_AT = 3000
_REPORTER = re.compile("reporter|reportedby|whoreported|who")


def check_columns(spare: Spare, asked: Layout, layout: Layout, log: Log) -> None:
    columns, ties, rest, used, is_split = spare
    if used and not ties.by_respondent:
        ends = ends_of(columns, layout)
        if not columns.named:
            _check_lengths(columns, asked, log)
        if asked.groups is None:
            _warn_of_alter_numbers(columns, ends, log)
    if rest and not ties.by_respondent:
        names = [columns.names[at] for at in rest]
        log.note(f"Ignored columns: {listing(names)}.")
        if asked.exposure is None and (likely := list(filter(column_names.is_exposure, names))):
            log.note(
                f"If a column says how long ties were watched, set {advice(exposure=likely[0])}."
            )
    bookkeeping = tools.bookkeeping(columns.names)
    telling = [at for at in rest if at not in bookkeeping]
    if not layout.both_sides and layout.layers is None:
        _warn_of_both_sides(spare, layout, log)
    if not (is_split or ties.by_respondent) and asked.weight is None and len(ties.sources):
        taken = _warn_of_signs(columns, ties, telling, log) or _warn_of_flags(
            columns, ties, telling, asked, log
        )
        telling = [at for at in telling if at not in taken]
    _warn_of_merged_parts(columns, ties, telling, used, asked, log)


def _warn_of_both_sides(spare: Spare, layout: Layout, log: Log) -> None:
    names = [x for at, x in enumerate(spare.columns.names) if at not in spare.used[:2]]
    if reporter := [x for x in names if _REPORTER.fullmatch("".join(column_names.words(x)))]:
        log.warn(
            f"Column {reporter[0]!r} was not used. If it says which end of a tie reported it, set "
            f"{advice(reporter=reporter[0])}."
        )
    elif hint := sides_hint(_of_ties(spare, layout)):
        log.warn(f"The table seems to hold a pair of questions.{hint}")


def _of_ties(spare: Spare, layout: Layout) -> list[Hashable]:
    """The columns that could hold a question's answers. A numbered series counts once."""
    columns, ties, rest, used, _ = spare
    if ties.by_respondent:
        return column_names.series(columns.names[at] for at in (*used[1:], *rest))
    weight = [column_names.find(columns.names, layout.weight)] * layout.names_weight
    top = ties.rows(np.arange(min(len(ties.sources), _ROWS_LOOKED_AT)))
    chosen = [at for at in (*weight, *rest) if at is not None]
    return [columns.names[at] for at in chosen if _marks(columns, at, top) is not None]


def _warn_of_signs(columns: Columns, ties: TieRows, spare: list[int], log: Log) -> list[int]:
    """A scale that runs from below 0 to above it rates dislike too."""
    top = ties.rows(np.arange(min(len(ties.sources), _ROWS_LOOKED_AT)))
    for at in spare:
        name = columns.names[at]
        values = numbers_or_nan(columns.cells(at, slice(_ROWS_LOOKED_AT)))
        is_signed = (values < 0).any() and (values > 0).any() and np.nanmax(np.abs(values)) <= 10
        is_own = any(is_function_of(ends, values) for ends in (top.sources, top.targets))
        compares = column_names.compares(name) or column_names.is_trait(name)
        if is_signed and not compares and not (is_own and len(values) > _FEWEST_ROWS):
            least, pick = float(values[values > 0].min()), column_names.to_pick(columns.names, at)
            log.warn(
                f"Column {name!r} is negative in some rows, but every row was read as a tie. If it "
                f"rates them, keep the positive ones with "
                f"{advice(weight=pick, min_weight=min(least, 1))}."
            )
            return [at]
    return []


def _check_lengths(columns: Columns, layout: Layout, log: Log) -> None:
    """Without a header, an uneven row may hold a name with the separator in it."""
    if not columns.holds_text or len(columns.values) < 3:
        return
    codes, rows = columns.distinct(2)
    short = (columns.cells(2, rows) == "")[codes]
    lengths = sum(columns.cells(at, slice(HEAD_ROWS)) != "" for at in range(len(columns.names)))
    if len(np.unique(lengths)) > 2:
        every = advice(source=0, target=list(range(1, len(columns.values))))
        log.warn(
            f"Rows differ in length, but only one target a row was read. For all, set {every}."
        )
    if columns.separator is None or layout.weight is False:
        return
    if not short.any() or short.all():
        return
    stray_words = short.mean() >= 0.5 and not all(map(is_value, columns.values[2][~short]))
    if columns.separator == " " or stray_words:
        row = int((short != (short.mean() >= 0.5)).argmax())
        count = sum(column[row] != "" for column in columns.values)
        raise InputError(
            f"There are {count} cells on {columns.place(row)}, unlike the other rows. Put double "
            "quotes around names that hold the separator, write NA for a missing weight, or read "
            "only two columns with weight=False (--weight false). If each row names several "
            f"targets, list their positions in {flag('target')}."
        )


def _warn_of_merged_parts(
    columns: Columns,
    ties: TieRows,
    spare: list[int],
    used: Sequence[int],
    layout: Layout,
    log: Log,
) -> None:
    if ties.answers is not None and ties.answers.any():
        naming = np.flatnonzero(ties.answers == Answer.SOMEBODY)
        columns, ties = columns.rows(naming), ties.rows(naming)
    if len(ties.sources) < _FEWEST_ROWS:
        return
    n = int(max(ties.sources.max(), ties.targets.max())) + 1
    grouped = layout.groups is not None or not used
    layered = (
        layout.layers is not None and not layout.picks_by_kind
    ) or layout.relation is not None
    tops = (columns.cells(end, slice(_ROWS_LOOKED_AT)) for end in used if spare)
    nodes = {cell_text(cell) for cells in tops for cell in cells}
    for at in spare:
        if (found := _few_values(columns, at)) is None:
            continue
        codes, values = found
        name, pick = columns.names[at], column_names.to_pick(columns.names, at)
        if _only_describes(name, values, nodes):
            continue
        are_flags = all(map(is_value, values)) and set(filter(is_number, values)) <= {"0", "1"}
        if (
            (layout.names_weight or layout.both_sides)
            and are_flags
            and not column_names.is_wave(name)
        ):
            continue  # Another wave's flag or a covariate, beside the column that was chosen.
        if (layout.names_weight or layout.both_sides) and 0.9 * n * (n - 1) < len(codes) <= n * (
            n - 1
        ):
            continue  # Each pair has one row, so this describes it.
        restarts = not grouped and _ids_start_again(name, codes, ties)
        if not grouped and (restarts or _separates(codes, ties)):
            fault = "Ids start again within" if restarts else "No tie joins"
            log.warn(
                f"{fault} the {len(values):,} values of column {name!r}, but all were read as one "
                f"network. If they are separate groups, set {advice(groups=pick)}."
                + f" If they are the same nodes each time, set {advice(waves=pick)}." * restarts
                + sides_hint(values)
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
                * column_names.is_wave(name)
            )
            log.warn(
                f"Column {name!r} tells ties apart as {kinds}, and all were merged. Read one kind "
                f"with {advice(relation=likeliest) + '.' if layout.picks_by_kind else ways}"
                + sides_hint(values)
            )


def _warn_of_flags(
    columns: Columns, ties: TieRows, spare: list[int], layout: Layout, log: Log
) -> list[int]:
    """Columns that each say which rows are ties in one wave or relation."""
    if len(ties.sources) < _FEWEST_ROWS:
        return []
    top = ties.rows(np.arange(min(len(ties.sources), _ROWS_LOOKED_AT)))
    values = {at: x for at in spare if (x := _marks(columns, at, top)) is not None}
    alike = column_names.families([columns.names[at] for at in values])
    flags = next(([list(values)[at] for at in members] for members in alike), [])
    if not flags:
        flags = [at for at, x in values.items() if np.nanmax(x) == 1]
        # Ties are listed because they were there at some time.
        if len(flags) < 2 or np.any([values[at] > 0 for at in flags], axis=0).mean() < 0.95:
            return []
    picks = [column_names.to_pick(columns.names, at) for at in flags]
    blanks = any(np.isnan(values[at]).any() and not (values[at] == 0).any() for at in flags)
    codes = {"codes": {**(layout.codes or {}), "": "absent"}} if blanks else {}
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
    if column_names.is_trait(name) or not all(is_value(cell_text(x)) for x in cells[:100]):
        return None
    values = numbers_or_nan(cells)
    own = any(is_function_of(ends, values) for ends in (ties.sources, ties.targets))
    return values if 0 < (values > 0).mean() < 1 and not own else None


def _warn_of_alter_numbers(columns: Columns, ends: Ends, log: Log) -> None:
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
    if column_names.is_time(name):
        # Time 1, 2 and 3 are waves.
        numbers = {re.sub(r"(?i)^(t|time|w|wave)\W?", "", value) for value in values}
        is_wave = column_names.is_wave(name) and len(numbers) <= _FEW_KINDS
        counts = [set(map(str, range(first, first + len(numbers)))) for first in (0, 1)]
        return not (is_wave and (numbers in counts or {"pre", "post"} <= numbers))
    are_nodes = not any(map(is_number, values)) and 2 * len(nodes & set(values)) > len(values)
    is_kind = column_names.is_kind(name) or column_names.is_group(name)
    return not is_kind and (column_names.is_watcher(name) or are_nodes)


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
    is_own = any(is_function_of(ends, codes) for ends in (ties.sources, ties.targets))
    if is_own or column_names.is_wave(name):
        return False
    if column_names.is_group(name):
        return True
    count, n = int(codes.max()) + 1, int(max(ties.sources.max(), ties.targets.max())) + 1
    in_blocks = np.count_nonzero(np.diff(codes)) < count <= len(codes) / _FEWEST_ROWS
    if column_names.is_kind(name) or not in_blocks:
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
    if {value.lower() for value in values} <= DIRECTIONS or column_names.is_trait(column.name):
        return False
    own = any(is_function_of(ends, codes) for ends in (ties.sources, ties.targets))
    if column_names.is_kind(column.name) or column_names.is_wave(column.name):
        of_a_node = own and len(column_names.words(column.name)) > 1
        of_a_row = ties.answers is not None and is_function_of(ties.sources, codes)
        return len(values) <= _MOST_NAMED_KINDS and not (of_a_node or of_a_row)
    return column.kind == "words" and len(values) <= _FEW_KINDS and not own
