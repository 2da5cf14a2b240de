"""Doubts about a reading: from ignored columns, odd labels and the network itself."""

import itertools
import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.characters import readable
from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.edge_list import DIRECTIONS, Ends, ends_of
from jcrep_jax.io.cells import (
    GAPS,
    SPREADSHEET_ERROR,
    cell_text,
    code_key,
    codes_advice,
    is_customary_code,
    is_nobody,
    is_number,
    is_value,
    meanings,
    numbers_or_nan,
)
from jcrep_jax.io.column_names import is_total
from jcrep_jax.io.draft import Answer, Draft, Spare, TieRows, group_and_id, joined, sides_hint
from jcrep_jax.io.infer.profile import Profile
from jcrep_jax.io.infer.table import is_a_nodes_own, is_function_of
from jcrep_jax.io.layout import Layout, advice, first_five, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import HEAD_ROWS, Columns, present
from jcrep_jax.labels import counted, natural_order
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import sorted_distinct

# Columns that were ignored, but would change the network.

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
    bookkeeping = column_names.bookkeeping(columns.names)
    telling = [at for at in rest if at not in bookkeeping]
    if not layout.both_sides and layout.layers is None:
        _warn_of_both_sides(spare, layout, log)
    if not (is_split or ties.by_respondent) and asked.weight is None and len(ties.sources):
        taken = _warn_of_signs(columns, ties, telling, log) or _warn_of_flags(
            columns, ties, telling, asked, log
        )
        telling = [at for at in telling if at not in taken]
    _warn_of_merged_parts(columns, ties, telling, used, asked, log)


def _top(ties: TieRows) -> TieRows:
    return ties.rows(np.arange(min(len(ties.sources), _ROWS_LOOKED_AT)))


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
    weight = [column_names.find(columns.names, layout.weight)] if layout.names_weight else []
    top = _top(ties)
    chosen = [at for at in (*weight, *rest) if at is not None]
    return [columns.names[at] for at in chosen if _marks(columns, at, top) is not None]


def _warn_of_signs(columns: Columns, ties: TieRows, spare: list[int], log: Log) -> list[int]:
    """A scale that runs from below 0 to above it rates dislike too."""
    top = _top(ties)
    for at in spare:
        name = columns.names[at]
        values = numbers_or_nan(columns.cells(at, slice(_ROWS_LOOKED_AT)))
        is_signed = (values < 0).any() and (values > 0).any() and np.nanmax(np.abs(values)) <= 10
        is_own = is_a_nodes_own(values, top)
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
    has_chosen_ties = layout.names_weight or layout.both_sides
    n_rows, n_pairs = len(ties.sources), n * (n - 1)
    has_a_row_for_each_pair = 0.9 * n_pairs < n_rows <= n_pairs
    tops = (columns.cells(end, slice(_ROWS_LOOKED_AT)) for end in used if spare)
    nodes = {cell_text(cell) for cells in tops for cell in cells}
    for at in spare:
        if (found := _few_values(columns, at)) is None:
            continue
        codes, values = found
        name, pick = columns.names[at], column_names.to_pick(columns.names, at)
        if _only_describes(name, values, nodes):
            continue
        if has_chosen_ties and (has_a_row_for_each_pair or _is_another_flag(name, values)):
            continue  # It describes the pairs, beside the column that was chosen.
        restarts = not grouped and _ids_start_again(name, codes, ties)
        if not grouped and (restarts or _separates(codes, ties)):
            log.warn(_of_merged_groups(name, pick, values, restarts))
            grouped = True
        elif not layered and _holds_kinds(Profile(columns, at), codes, values, ties):
            # Where most pairs have a row, the commonest value means that there is no tie.
            counts = np.bincount(codes)
            likeliest = values[counts.argmin() if n_rows > 0.9 * n_pairs else counts.argmax()]
            log.warn(_of_merged_kinds(name, pick, values, likeliest, layout))


def _is_another_flag(name: Hashable, values: list[str]) -> bool:
    are_flags = all(map(is_value, values)) and set(filter(is_number, values)) <= {"0", "1"}
    return are_flags and not column_names.is_wave(name)


def _of_merged_groups(name: Hashable, pick: object, values: list[str], restarts: bool) -> str:
    words = (
        f"{'Ids start again within' if restarts else 'No tie joins'} the {len(values):,} values of "
        f"column {name!r}, but all were read as one network. If they are separate groups, set "
        f"{advice(groups=pick)}."
    )
    if restarts:
        words += f" If they are the same nodes each time, set {advice(waves=pick)}."
    return words + sides_hint(values)


def _of_merged_kinds(
    name: Hashable, pick: object, values: list[str], likeliest: str, layout: Layout
) -> str:
    kinds = listing((values[place] for place in natural_order(values)), 6)
    words = f"Column {name!r} tells ties apart as {kinds}, and all were merged. Read one kind with "
    if layout.picks_by_kind:
        return f"{words}{advice(relation=likeliest)}.{sides_hint(values)}"
    words += (
        f"{advice(layers=pick, relation=likeliest)}, or each as a layer with {advice(layers=pick)}."
    )
    if column_names.is_wave(name):
        words += f" For waves in order of time, set {advice(waves=pick)}."
    return words + sides_hint(values)


def _warn_of_flags(
    columns: Columns, ties: TieRows, spare: list[int], layout: Layout, log: Log
) -> list[int]:
    """Columns that each say which rows are ties in one wave or relation."""
    if len(ties.sources) < _FEWEST_ROWS:
        return []
    top = _top(ties)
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
    own = is_a_nodes_own(values, ties)
    return values if 0 < (values > 0).mean() < 1 and not own else None


def _warn_of_alter_numbers(columns: Columns, ends: Ends, log: Log) -> None:
    """Personal networks number each respondent's alters from 1."""
    cells = (map(cell_text, columns.cells(at, slice(_ROWS_LOOKED_AT))) for at in ends.columns)
    alters: dict[str, list[str]] = defaultdict(list)
    for ego, alter in zip(*cells, strict=True):
        if alter:
            alters[ego].append(alter)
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
    is_own = is_a_nodes_own(codes, ties)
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
    own = is_a_nodes_own(codes, ties)
    if column_names.is_kind(column.name) or column_names.is_wave(column.name):
        of_a_node = own and len(column_names.words(column.name)) > 1
        of_a_row = ties.answers is not None and is_function_of(ties.sources, codes)
        return len(values) <= _MOST_NAMED_KINDS and not (of_a_node or of_a_row)
    return column.kind == "words" and len(values) <= _FEW_KINDS and not own


# Labels that may be no nodes: codes for "nobody", slips, and what a spreadsheet damaged.

_ROUNDED_ID = re.compile(r"[1-9][.,][0-9]+E\+[1-9][0-9]")


def warn_of_suspect_nodes(draft: Draft, layout: Layout, log: Log) -> None:
    """Nodes stay as they were read, but some are likely accidents."""
    labels = draft.nodes if draft.groups is None else list(dict.fromkeys(draft.nodes))
    if not draft.declared:
        ties = joined(list(draft.relations.values()))
        sends = present(ties.sources, len(draft.nodes))
        only_named = [
            at for at in np.flatnonzero(~sends).tolist() if draft.nodes[at] not in draft.on_roster
        ]
        if codes := _codes_among(draft, ties, only_named, layout):
            log.warn(
                f"{listing(codes)} was read as a node, but never sends and stands apart. If it "
                f"means nobody, set {codes_advice(dict.fromkeys(codes, 'absent'), layout)}; "
                "'unobserved' marks a non-respondent."
            )
            labels = [label for label in labels if label not in codes]
        if any(part.answers is not None for part in draft.relations.values()):
            senders = np.flatnonzero(sends).tolist()
            _warn_of_footers([draft.nodes[at] for at in senders], draft, log)
            _warn_of_near_misses(draft, senders, only_named, log)
    warn_of_odd_labels(labels, log)


def _warn_of_footers(respondents: list[Hashable], draft: Draft, log: Log) -> None:
    """Any row of a survey makes a node, even one that only closes the table."""
    odd = (x for x in respondents if is_total(x) or not cell_text(x).strip(string.punctuation))
    if found := [label for label in odd if label not in draft.on_roster]:
        log.warn(f"{listing(found, 3)} was read as a respondent. If it is none, remove its row.")


def _codes_among(
    draft: Draft, ties: TieRows, only_named: list[int], layout: Layout
) -> list[Hashable]:
    explained = meanings(layout)
    suspects = {
        draft.nodes[at]: at
        for at in only_named
        if len(text := cell_text(draft.nodes[at])) < 8
        and (text == "0" or is_nobody(text) or is_customary_code(text))
        and code_key(text) not in explained
    }
    if not suspects or layout.codes == {}:
        return []
    # With groups, an id that sends in one of them is real in all.
    sending = set(itertools.compress(draft.nodes, present(ties.sources, len(draft.nodes))))
    suspects = {label: at for label, at in suspects.items() if label not in sending}
    others = {cell_text(label) for label in draft.nodes if label not in suspects}
    if not all(text.isdecimal() and len(text) < 18 for text in others):
        mostly_words = 10 * sum(text.lstrip("-").isdecimal() for text in others) < len(others)
        plain = not any(map(is_nobody, others)) and len(others) > 2
        return [x for x in suspects if plain and (mostly_words or is_nobody(cell_text(x)))]
    ids = np.array(sorted(map(int, others)))
    return [
        label
        for label, at in suspects.items()
        if is_nobody(text := cell_text(label))
        or (_pads_rows(draft, ties, at) if text == "0" else _stands_apart(int(text), ids))
    ]


def _stands_apart(number: int, ids: NDArray) -> bool:
    if len(ids) < 3 or ids[0] - 1 <= number <= ids[-1] + 1:
        return False
    if number < ids[0]:
        return number < 0 or len(str(number)) < len(str(ids[0])) == len(str(ids[-1])) > 2
    return bool(number - ids[-1] >= (3 if len(ids) > 4 else 20) * np.diff(ids).max())


def _pads_rows(draft: Draft, ties: TieRows, node: int) -> bool:
    """Many lists count their nodes from 0, so it takes a survey, or senders who name only 0."""
    if draft.attributes is not None and not draft.on_roster:
        return True
    degrees, senders = np.bincount(ties.sources), ties.sources[ties.targets == node]
    alone = len(senders) > 1 and (degrees[senders] == np.bincount(senders)[senders]).all()
    return bool(alone and degrees[degrees > 0].mean() > 1.4)


def _warn_of_near_misses(draft: Draft, senders: list[int], named: list[int], log: Log) -> None:
    keys = group_and_id(draft)
    strangers = [keys[at] for at in named if _is_name(keys[at][1])]
    if not strangers:
        return
    by_spelling: dict[tuple[Hashable, str], Hashable] = {}
    for group, label in (keys[at] for at in senders if _is_name(keys[at][1])):
        for spelling in (*_spellings(str(label)), *_plain(str(label)).split()):
            by_spelling.setdefault((group, spelling), label)
    misses = {}
    for group, label in strangers:
        found = (by_spelling.get((group, spelling)) for spelling in _spellings(str(label)))
        match = next(filter(None, found), None)
        # A difference in case alone has a warning of its own.
        if match is not None and str(match).casefold() != str(label).casefold():
            misses[label] = match
    if misses:
        shown = first_five([f"{label!r} for {match!r}" for label, match in misses.items()])
        log.warn(
            f"Some names gave no row and resemble a respondent's: {shown}. They were read "
            "as different nodes. If they are slips, correct them in the table."
        )


def _is_name(label: Hashable) -> bool:
    """Ids such as P101 and P102 differ by one character on purpose."""
    return isinstance(label, str) and 2 < len(label) < 60 and not re.search(r"\d", label)


def _plain(name: str) -> str:
    """Without case, accents and punctuation."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"\w+", "".join(letters).casefold()))


def _spellings(name: str) -> Iterator[str]:
    """Two names are one slip apart if dropping at most a letter from each makes them equal."""
    plain = _plain(name)
    yield plain
    yield " ".join(sorted(plain.split()))
    yield from (plain[:at] + plain[at + 1 :] for at in range(len(plain)))


def warn_of_odd_labels(labels: Sequence[Hashable], log: Log) -> None:
    """Labels stay as they are written, but some are likely accidents."""
    kinds = set(map(type, labels))
    if str not in kinds:
        return
    texts = cast(Sequence[str], labels) if kinds == {str} else list(map(str, labels))
    joined = "".join(texts)
    if joined.isascii() and joined.isdigit() and kinds == {str}:
        return
    if "E+" in joined and (rounded := list(filter(_ROUNDED_ID.fullmatch, texts))):
        log.warn(
            f"Labels such as {rounded[0]} look like long numbers that a spreadsheet rounded, "
            "which merges nodes. Save that column as text."
        )
    words = list(itertools.islice(itertools.filterfalse(str.isdigit, texts), 3))
    gaps = [word for word in words if word in GAPS]
    gaps = gaps if gaps == words and len(texts) > 2 * len(words) else []
    gaps += filter(SPREADSHEET_ERROR.fullmatch, texts) if "#" in joined else []
    if gaps:
        log.warn(
            f"{gaps[0]!r} was read as a node. If it marks a gap, leave its rows out with "
            f"{advice(skip_incomplete=True)}."
        )
    if joined.isascii() and joined.islower() and kinds == {str} and not set(" .") & set(joined):
        return
    first: dict[str, int] = {}
    twins = [
        f"{_spaces_shown(labels[other])} and {_spaces_shown(labels[at])}"
        for at, text in enumerate(texts)
        if (other := first.setdefault(_outline(text), at)) != at
    ]
    if twins:
        log.warn(
            f"Names that differ only in case, spacing or type stay apart: {first_five(twins)}."
        )


def _spaces_shown(label: Hashable) -> str:
    """Twins may differ only in the kind of their spaces, which look alike."""
    return re.sub(r"[^\S ]", lambda found: f"<U+{ord(found[0]):04X}>", readable(repr(label)))


def _outline(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def refuse_two_encodings(labels: Sequence[Hashable], encoding: str | None) -> None:
    """Files in two encodings, once joined, spell a name in two ways, and so split its node."""
    if encoding is None or encoding.lower().startswith("utf"):
        return
    accented = {x for x in labels if isinstance(x, str) and not x.isascii()}
    for label in accented:
        if (twin := label.encode().decode(encoding, "replace")) in accented:
            raise InputError(
                f"{label!r} and {twin!r} are one name in two encodings, so no {flag('encoding')} "
                "fits the whole file. Save all its parts as UTF-8."
            )


# What a network shows of a wrong reading, whatever the form of its file.

_FEWEST_TURNED, _FEWEST_COMPARED = 5, 30  # ties


def check_network(network: Network, draft: Draft, asked: Layout, log: Log) -> None:
    _warn_of_complete(network, asked, log)
    if draft.attributes is not None:
        _warn_of_separate_groups(network, log)
    if network.layers and not network.is_panel and (hint := sides_hint(list(network.layers))):
        log.warn(f"The layers were read as separate relations.{hint}")
    if network.is_panel:
        listed = {name: ties.lists(network.n_nodes) for name, ties in draft.relations.items()}
        _refuse_strangers(listed, draft, asked, log)
        _check_sameness(dict(network.layers), listed, asked, log)
        for name in (name for name, wave in network.layers.items() if not wave.n_edges):
            log.warn(f"Wave {name!r} has no edges.")


def _warn_of_complete(network: Network, layout: Layout, log: Log) -> None:
    """Where every pair is an edge, some value probably means "no"."""
    n_pairs = network.n_possible - network.n_unobserved
    if n_pairs < 12 or network.n_edges < 0.9 * n_pairs:
        return
    counts = pd.Series(network.weights, dtype=float).value_counts()
    if set(counts.index[:2]) == {1, 2} and all(x > 5 for x in counts.index[2:]):
        no = int(counts.index[0])
        odd = {int(x): "unobserved" for x in counts.index[2:] if is_customary_code(f"{x:g}")}
        log.warn(
            f"Nearly every pair is an edge, since the values are 1 and 2 and never 0. If {no} "
            f"means no tie, set {codes_advice({no: 'absent', **odd}, layout)}."
        )
    elif network.n_edges == n_pairs >= 20:
        log.warn(
            f"Every pair is an edge. If some are no ties, say which with {flag('weight')} and "
            f"{flag('codes')} or {flag('min_weight')}."
        )


def _warn_of_separate_groups(network: Network, log: Log) -> None:
    """An attribute that no edge crosses."""
    if network.group_names or network.n_edges < 6:
        return
    for name, column in network.attributes.items():
        try:
            codes, _ = pd.factorize(column)
        except TypeError:
            continue
        own = codes[network.sources]
        if codes.min() >= 0 and (own == codes[network.targets]).all():
            sizeable = np.count_nonzero(np.bincount(own) > 2)
            if sizeable > 1 and np.bincount(codes).max() < 0.9 * network.n_nodes:
                return log.warn(
                    f"No tie joins the {codes.max() + 1:,} values of column {name!r}, but all were "
                    f"read as one network. If they are separate groups, set {advice(groups=name)}."
                )


def _check_sameness(
    waves: dict[str, Network], listed: dict[str, NDArray], layout: Layout, log: Log
) -> None:
    """Whatever the files' form, a wave that was turned or renumbered is unlike the last."""
    for (earlier, before), (later, after) in pairwise(waves.items()):
        pair = f"waves {earlier!r} and {later!r}"
        gone, new = (
            {str(x).lstrip("0"): x for x in map(before.nodes.__getitem__, np.flatnonzero(own))}
            for own in (listed[earlier] & ~listed[later], listed[later] & ~listed[earlier])
        )
        if (same := next((x for x in gone if x in new), None)) is not None:
            log.warn(
                f"In {pair}, {gone[same]!r} and {new[same]!r} were read as two nodes. If a "
                "spreadsheet dropped the leading zeros, restore them."
            )
        if layout.period is not None and not layout.spells:
            continue  # Events need not recur, and may be answers.
        i, j = before.sources, before.targets
        kept, turned = after.tie_states(i, j), after.tie_states(j, i) == 1
        is_one_way = before.tie_states(j, i) == 0
        n_kept, n_turned = (np.sum(is_one_way & x) for x in (kept == 1, turned & (kept == 0)))
        if n_turned >= max(_FEWEST_TURNED, 3 * n_kept) and 2 * n_turned > is_one_way.sum():
            log.warn(
                f"Between {pair}, {n_turned:,} one-way ties turn round and only {n_kept:,} stay. "
                f"If one has senders and receivers swapped, name {flag('source')} and "
                f"{flag('target')}, or transpose its matrix."
            )
        elif (count := min(int(np.sum(kept >= 0)), after.n_edges)) >= _FEWEST_COMPARED and (
            np.sum(kept == 1) < count * min(1.5 * after.n_edges / after.n_possible + 0.02, 0.25)
        ):
            log.warn(
                f"The {pair} share only {counted(int(np.sum(kept == 1)), 'tie')}, about what "
                "chance would give. Check that each node has the same label in both."
            )


def _refuse_strangers(listed: dict[str, NDArray], draft: Draft, layout: Layout, log: Log) -> None:
    def examples(name: str) -> str:
        nodes = (draft.nodes[at] for at in np.flatnonzero(listed[name])[:3])
        return f"{name!r} has {listing(nodes)}"

    filled = [name for name in listed if listed[name].any()]
    strangers = [(x, y) for x, y in pairwise(filled) if not (listed[x] & listed[y]).any()]
    if strangers and np.sum(list(listed.values()), axis=0).max() < 2:
        raise InputError(
            f"The waves have no node in common: {', and '.join(map(examples, strangers[0]))}. Give "
            f"each node the same label in every wave. If they are separate groups, use "
            f"{flag('groups')}."
        )
    if strangers and layout.period is None:
        log.warn(f"Two waves have no node in common: {', and '.join(map(examples, strangers[0]))}.")
