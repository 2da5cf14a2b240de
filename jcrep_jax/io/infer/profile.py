"""What the values of a column look like, and whether others name the same people."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    LIST_MARKS,
    WEAK_MARKS,
    cell_text,
    is_list,
    is_nobody,
    is_number,
    names_in,
    share_known,
    text_labels,
)
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns
from jcrep_jax.io.times import is_date

# Enough to tell nodes from anything else, and few enough to cost a large file nothing.
_MOST_ROWS = 20_000
_FIRST_LOOK = 300


class Profile:
    """The top of a column as text. A cell that names nobody is empty."""

    def __init__(self, columns: Columns, at: int) -> None:
        self.at = at
        self.name = columns.names[at]
        self.is_named = columns.named
        self._names = columns.names
        self._values = columns.cells(at, slice(_MOST_ROWS))

    @property
    def pick(self) -> object:
        return column_names.to_pick(self._names, self.at)

    @cached_property
    def family(self) -> list[int]:
        """The columns of its question, such as friend1 and friend2. Empty if it stands alone."""
        families = column_names.families(self._names) if self.is_named else []
        return next((x for x in families if self.at in x), [])

    @cached_property
    def cells(self) -> NDArray:
        """Without case, which people who type names seldom keep."""
        return _texts(self._values, str.casefold)

    @property
    def as_written(self) -> NDArray:
        return _texts(self._values)

    @cached_property
    def labels(self) -> frozenset[str]:
        return frozenset(self.cells.tolist()) - {""}

    @cached_property
    def filled(self) -> int:
        return int((self.cells != "").sum())

    @cached_property
    def blanks(self) -> int:
        """The cells with nothing in them, where NA could still be a name."""
        gaps = self._values[self.cells == ""]
        return sum(not is_list(cell) and not cell_text(cell).strip() for cell in gaps)

    @cached_property
    def kind(self) -> str:
        """One of "empty", "dates", "whole", "fractions" and "words"."""
        sample = set(_texts(self._values[:_FIRST_LOOK]).tolist()) - {""} or self.labels
        if not sample:
            return "empty"
        if all(map(is_date, sample)):
            return "dates"
        if not all(map(is_number, sample)):
            return "words"
        return "whole" if all(text.lstrip("+-").isdecimal() for text in sample) else "fractions"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("whole", "fractions")

    @property
    def could_be_nodes(self) -> bool:
        is_constant = self.kind == "words" and len(self.labels) == 1 and self.filled > 2
        is_watcher = column_names.is_watcher(self.name) and not column_names.is_sender(self.name)
        is_other = is_constant or is_watcher or column_names.is_measure(self.name)
        return self.kind in ("words", "whole") and not is_other

    def is_like(self, other: "Profile") -> bool:
        """In kind, and in the size of numbers: ids are not, beside times."""
        digits = [np.median([len(text) for text in x.cells[:_FIRST_LOOK]]) for x in (self, other)]
        is_shared = not self.labels.isdisjoint(other.labels)
        return is_shared or (
            self.kind == other.kind and (not self.is_numeric or np.ptp(digits) < 5)
        )

    @property
    def is_varied(self) -> bool:
        """Ages and grades lie among small ids too, but take few values."""
        return not self.is_numeric or len(self.labels) >= 0.35 * self.filled

    @property
    def is_unique(self) -> bool:
        """Whether it could name the respondents, a few of whom may have answered twice."""
        return len(self.labels) >= 0.85 * self.filled and self.filled > 0.7 * len(self.cells)

    @cached_property
    def counts_rows(self) -> bool:
        top = self.cells[:_FIRST_LOOK].tolist()
        counts = ([str(at) for at in range(start, start + len(top))] for start in (0, 1))
        return len(top) > 3 and top in counts


class Nominations(NamedTuple):
    """One way in which the `targets` could say whom each row's `source` names."""

    source: Profile
    targets: tuple[Profile, ...]
    mark: str | None = None  # between the names in one cell

    @classmethod
    def of(cls, source: Profile, targets: Iterable[Profile]) -> "Nominations":
        """With the mark at which the cells fall apart into the senders' names, if there is one."""
        whole, shares = cls(source, tuple(targets)), {}
        cells = frozenset().union(*(x.labels for x in whole.targets if x.kind != "dates"))
        strangers = sorted(islice(cells - source.labels, 5000))
        for mark in (*LIST_MARKS, *WEAK_MARKS):
            marked = [cell for cell in strangers if mark in cell]
            if marked and (source.is_unique or _is_common(mark, len(marked), len(cells), source)):
                share = share_known(marked[:100], mark, source.labels)
                if share and whole._splits_at(mark, share):
                    shares[mark] = share
        return whole._replace(mark=max(shares, key=shares.__getitem__, default=None))

    def _splits_at(self, mark: str, share_of_senders: float) -> bool:
        if share_of_senders > (0.75 if mark in WEAK_MARKS else 0.5):
            return True
        # Many of those whom respondents name did not respond, or are outsiders.
        if not self.source.is_unique or any(mark in x for x in self.source.labels):
            return False
        split = self._replace(mark=mark)
        is_list = mark in LIST_MARKS and (share_of_senders > 0.2 or split.are_people)
        return is_list or split._are_ids

    @property
    def columns(self) -> tuple[Profile, ...]:
        return (self.source, *self.targets)

    @property
    def options(self) -> dict[str, Any]:
        targets = [x.pick for x in self.targets]
        found = {"source": self.source.pick, "target": targets if targets[1:] else targets[0]}
        return found | ({"split": self.mark} if self.mark else {})

    @property
    def nominees(self) -> frozenset[str]:
        cells, known = frozenset().union(*(x.labels for x in self.targets)), self.source.labels
        mark = self.mark
        return frozenset(y for x in cells for y in names_in(x, mark, known)) if mark else cells

    @property
    def labels(self) -> frozenset[str]:
        return self.source.labels | self.nominees

    @property
    def overlap(self) -> float:
        """The labels on both sides, times the share that they are of each side's."""
        senders, named = self.source.labels, self.nominees
        return len(senders & named) ** 2 / math.sqrt(max(len(senders) * len(named), 1))

    def lies_in(self, ids: frozenset[str]) -> bool:
        return len(self.labels & ids) >= max(0.8 * len(self.labels), 0.3 * len(ids))

    @property
    def asks(self) -> bool:
        return column_names.is_receiver(self.targets[0].name)

    @property
    def are_people(self) -> bool:
        """Whether nominees are of the respondents' population, however many gave no row.

        Unrelated numbers meet by chance, so it takes more of those.
        """
        source, named = self.source, self.nominees
        shared = len(named & source.labels)
        if (shared and 2 * shared >= len(named)) or self._are_ids:
            return True
        is_varied, share = (True, 5) if source.kind == "words" else (len(named) > 8, 3)
        return is_varied and shared >= max(2, len(source.labels) / share)

    @property
    def _are_ids(self) -> bool:
        """Ids such as hh01 show by their shape that they count the same things."""
        shapes = {re.sub(r"\d+", "0", x) for x in self.labels}
        is_shared = len(shapes) == 1 and "0" in shapes.pop()
        return self.source.kind == "words" and len(self.nominees) > 2 and is_shared

    @property
    def has_repeats(self) -> bool:
        """Respondents seldom name themselves, or someone twice in a question, as ratings would."""
        questions = [tuple(x.family) or (x.at,) for x in self.targets]
        if not any(x.family for x in self.targets) and not self.mark:
            questions = [()] * len(questions)
        count, rows = 0, list(zip(*(x.cells[:1000] for x in self.columns), strict=True))
        for own, *cells in rows:
            named = [x for x in zip(questions, cells, strict=True) if x[1] in self.source.labels]
            count += len(set(named)) < len(named) or any(cell == own for _, cell in named)
        return count > 0.15 * len(rows)

    @property
    def is_a_copy(self) -> bool:
        return bool(np.mean(self.source.cells == self.targets[0].cells) > 0.5)

    @property
    def numbers_the_rows(self) -> bool:
        """Whether one column counts the rows, of which there are far more than nodes."""
        fewest = min(len(x.labels) for x in self.columns)
        return any(x.counts_rows and len(x.labels) > max(1.4 * fewest, 8) for x in self.columns)

    @property
    def is_ragged(self) -> bool:
        """Rows of three or more lengths without gaps, whose cells are all of the senders' kind."""
        if not self.targets[1:] or any(
            x.kind not in (self.source.kind, "empty") for x in self.targets
        ):
            return False
        filled = np.array([x.cells != "" for x in self.targets])
        return len(set(filled.sum(axis=0))) > 2 and not (filled[1:] & ~filled[:-1]).any()

    @property
    def is_surely_a_survey(self) -> bool:
        """Any columns of small numbers share values, so those need a name or a shape too."""
        family = self.targets[0].family
        is_series = len(family) > 2 or (family and self.asks)
        return bool(
            not self.source.is_numeric
            or self.mark
            or is_series
            or (self.is_ragged and not self.source.is_named)
        )


def _is_common(mark: str, n_marked: int, n_cells: int, source: Profile) -> bool:
    """Whether too many cells hold the mark for it to be part of some names."""
    if mark in LIST_MARKS and source.kind == "words":
        return 5 * n_marked >= n_cells
    return mark in (";", "|") and 2 * n_marked >= n_cells


def questions_to(source: Profile, free: list[Profile]) -> list[Nominations]:
    """The sets of columns that name the people in `source`, if that has a row for each."""
    others = [x for x in free if x is not source]
    if not source.could_be_nodes or source.family[2:] or column_names.is_receiver(source.name):
        return []
    has_rows = source.is_unique or column_names.is_sender(source.name)

    def series_of(column: Profile) -> tuple[Profile, ...]:
        if not column.family or source.at in column.family:
            return (column,)
        return tuple(x for x in others if x.at in column.family)

    def is_question(x: Nominations) -> bool:
        if x.mark or not (x.targets[1:] and has_rows):
            return bool(x.mark)
        return bool((x.asks and x.overlap) or (x.are_people and not x.has_repeats))

    series = sorted(set(map(series_of, others)), key=lambda x: x[0].at)
    found = list(filter(is_question, (Nominations.of(source, x) for x in series)))
    if found or not source.is_unique:
        return found
    return _unnamed_question(source, others, is_first=source is free[0])


def _unnamed_question(source: Profile, others: list[Profile], is_first: bool) -> list[Nominations]:
    """Columns of people whose names do not show that they belong together."""
    alike = (x for x in others if x.kind == source.kind and x.could_be_nodes and x.is_varied)
    singly = (Nominations(source, (x,)) for x in alike)
    unnamed = Nominations(
        source, tuple(x.targets[0] for x in singly if x.are_people and not x.is_a_copy)
    )
    if unnamed.targets[2:] and unnamed.has_repeats:  # One may be an observer, who can be anybody.
        fewer = (
            Nominations(source, x) for x in combinations(unnamed.targets, len(unnamed.targets) - 1)
        )
        unnamed = next((x for x in fewer if not x.has_repeats), unnamed)
    if is_first and (rest := Nominations(source, tuple(others))).is_ragged and rest.overlap:
        unnamed = rest
    # Without a header, two numbers after a sender are a target and its weight.
    fewest = 3 if source.is_numeric and not source.is_named else 2
    is_enough = len(unnamed.targets) >= fewest and not unnamed.has_repeats
    fewest_nominees = 0.6 * len(source.labels) if source.counts_rows else 0
    return [unnamed] if is_enough and len(unnamed.nominees) > fewest_nominees else []


def _texts(values: NDArray, fold: Callable[[str], str] = str) -> NDArray:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        codes, distinct = np.arange(len(values)), values
    cells = [
        "\n".join(map(cell_text, cell)) if is_list(cell) else cell_text(cell)
        for cell in distinct.tolist()
    ]
    if "".join(cells).isdecimal():
        return np.array(cells, dtype=object)[codes]
    labels = ["" if is_nobody(label) else fold(label) for label in text_labels(cells, Log())]
    return np.array(labels, dtype=object)[codes]
