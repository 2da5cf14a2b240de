"""The ways in which a table's columns could hold its ties."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jcrep_jax.io.common.name_lists import LIST_MARKS, WEAK_MARKS, names_in, share_known
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.profile import Profile


@dataclass(frozen=True)
class Ends:
    """The column of senders, those of receivers, and the mark between names in one cell.

    `basis` says what holds several targets together: their "names", rows that are "ragged", or
    only their values, which are "words" or "numbers".
    """

    source: int
    targets: tuple[int, ...]
    mark: str | None = None
    basis: str = "names"

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.source, *self.targets)

    @property
    def nominates(self) -> bool:
        """Whether a row is a respondent, and not a tie."""
        return len(self.targets) > 1 or self.mark is not None


def nominees(ends: Ends, profiles: Sequence[Profile]) -> frozenset[str]:
    cells = frozenset().union(*(profiles[at].labels for at in ends.targets))
    if ends.mark is None:
        return cells
    known = profiles[ends.source].labels
    return frozenset(name for cell in cells for name in names_in(cell, ends.mark, known))


def list_mark(source: Profile, targets: Sequence[Profile]) -> str | None:
    """The mark at which the targets' cells fall apart into the senders' names."""
    cells = frozenset().union(*(target.labels for target in targets if target.kind != "dates"))
    strangers = sorted(islice(cells - source.labels, 5000))
    shares = {}
    for mark in (*LIST_MARKS, *WEAK_MARKS):
        marked = [cell for cell in strangers if mark in cell]
        common = mark in LIST_MARKS and source.kind == "words" and 5 * len(marked) >= len(cells)
        if marked and (source.is_unique or common):
            share = share_known(marked[:100], mark, source.labels)
            shares[mark] = share * _is_enough(share, marked[:100], mark, source)
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] else None


def _is_enough(share: float, cells: list[str], mark: str, source: Profile) -> bool:
    """Many of those whom a survey's respondents name did not respond, or are outsiders."""
    if share > (0.75 if mark in WEAK_MARKS else 0.5):
        return True
    if not share or not source.is_unique or any(mark in label for label in source.labels):
        return False
    names = frozenset(name for cell in cells for name in names_in(cell, mark, source.labels))
    is_plain = mark in LIST_MARKS or _are_ids_like(names, source)
    return is_plain and (share > 0.2 or are_people(names, source))


def _are_ids_like(labels: frozenset[str], source: Profile) -> bool:
    """Ids such as hh01 show by their shape that they count the same things."""
    shapes = {re.sub(r"\d+", "0", x) for side in (labels, source.labels) for x in side}
    return len(labels) > 2 and len(shapes) == 1 and "0" in shapes.pop()


def are_people(labels: frozenset[str], source: Profile) -> bool:
    """Whether nominees are of the respondents' population, however many gave no row.

    Unrelated numbers meet by chance, so it takes more of those.
    """
    shared = len(labels & source.labels)
    if shared and 2 * shared >= len(labels):
        return True
    if source.kind == "words" and _are_ids_like(labels, source):
        return True
    is_varied = source.kind == "words" or len(labels) > 8
    return is_varied and shared >= max(2, len(source.labels) / (5 if source.kind == "words" else 3))


def target_families(
    source: int, profiles: Sequence[Profile], free: Sequence[int], families: list[list[int]]
) -> Iterator[Ends]:
    """Sets of columns that could hold the nominations of the respondents in `source`."""
    own, found = profiles[source], False
    if name_evidence.is_measure(own.name) or own.kind not in ("words", "whole"):
        return
    for family in families:
        members = tuple(at for at in family if at in free)
        if source in family or len(members) < 2:
            continue
        ends = Ends(source, members, list_mark(own, [profiles[at] for at in members]))
        asked_for = name_evidence.is_receiver(profiles[members[0]].name)
        named = nominees(ends, profiles)
        if (asked_for and own.labels & named) or (
            are_people(named, own) and not _repeats_in_rows(ends, profiles)
        ):
            found = True
            yield ends
    if not found and own.is_unique:
        yield from _unnamed_family(source, profiles, [at for at in free if at != source])


def _unnamed_family(source: int, profiles: Sequence[Profile], others: list[int]) -> Iterator[Ends]:
    own = profiles[source]
    after = [at for at in others if at > source]
    ends = Ends(source, tuple(after), basis="ragged")
    if not _is_ragged(ends, profiles):
        members = [at for at in others if _could_nominate(own, profiles[at])]
        ends = Ends(source, tuple(members), basis="numbers" if own.is_numeric else "words")
    # Respondents stand before their answers, or after them, but not among them.
    if (
        len(ends.targets) > 1
        and not ends.targets[0] < source < ends.targets[-1]
        and not _repeats_in_rows(ends, profiles)
    ):
        yield ends


def _is_ragged(ends: Ends, profiles: Sequence[Profile]) -> bool:
    """Rows of three or more lengths without gaps, whose cells are all of the senders' kind."""
    own, targets = profiles[ends.source], [profiles[at] for at in ends.targets]
    if len(targets) < 2 or any(target.kind not in (own.kind, "empty") for target in targets):
        return False
    filled = np.array([target.cells != "" for target in targets])
    if len(set(filled.sum(axis=0))) < 3 or (filled[1:] & ~filled[:-1]).any():
        return False
    beyond_first = frozenset().union(*(target.labels for target in targets[1:]))
    return 4 * len(beyond_first & own.labels) >= len(beyond_first)


def _could_nominate(source: Profile, column: Profile) -> bool:
    if column.kind != source.kind or not are_people(column.labels, source):
        return False
    if (column.cells == source.cells).sum() > 0.2 * column.filled:
        return False
    if list_mark(source, [column]):
        return False  # It holds all answers to a question of its own.
    # Ages and grades lie among small ids too, but take few values.
    varied = len(column.labels) >= 0.35 * column.filled
    return not name_evidence.is_measure(column.name) and (varied or source.kind == "words")


def _repeats_in_rows(ends: Ends, profiles: Sequence[Profile]) -> bool:
    """Respondents seldom name themselves or someone twice, as ratings would."""
    known = profiles[ends.source].labels
    rows = zip(*(profiles[at].cells[:1000] for at in ends.columns), strict=True)
    named = [[cell for cell in row if cell in known] for row in rows]
    return sum(len(set(row)) < len(row) for row in named) > 0.15 * len(named)
