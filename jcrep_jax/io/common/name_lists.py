"""Cells that hold several names, or say that there is none."""

import re
from collections.abc import Container, Iterable, Sequence

import numpy as np

from jcrep_jax.io.common.label_cells import tidy
from jcrep_jax.io.common.number_cells import MISSING

LIST_MARKS = (";", ",", "|", "\n")
# Names hold these too, so it takes more to split at them.
WEAK_MARKS = ("/", "&", " and ", " ")
_NOBODY = MISSING | {"-", "--", "–", "—", "nobody", "no one", "no-one", "noone", "[]"}
_NO_CHOICE = re.compile(
    r"none of (the above|these|them)|prefer not to (say|answer)|(i )?(don.t|do not) know"
    r"|not applicable|no answer"
)
_ANY_MARK = re.compile(r"[;,|\n/&]|\band ")
_BRACKETED = re.compile(r"(?:\[|c\(|\{)(.*)[\])}]", re.DOTALL)
_LONGEST_NAME = 3


def is_nobody(text: str) -> bool:
    return text.lower() in _NOBODY or (" " in text and bool(_NO_CHOICE.fullmatch(text.lower())))


def is_list(cell: object) -> bool:
    """A tuple is a label, but these hold several."""
    return isinstance(cell, list | set | np.ndarray)


def names_in(cell: str, mark: str, known: Container[str]) -> list[str]:
    """The names in one cell. A known name stays whole, even if it holds the mark."""
    if cell in known:
        return [cell]
    bracketed = _BRACKETED.fullmatch(cell)
    pieces = (bracketed[1] if bracketed else cell).split(mark)
    names: list[str] = []
    start = 0
    while start < len(pieces):
        ends = range(min(start + _LONGEST_NAME, len(pieces)), start, -1)
        spans = {end: tidy(mark.join(pieces[start:end])) for end in ends}
        if bracketed:
            spans = {end: span.strip("'\"") for end, span in spans.items()}
        start = next((end for end, span in spans.items() if span in known), start + 1)
        names += _known_parts(spans[start], known)
    return list(filter(None, names))


def _known_parts(name: str, known: Container[str]) -> list[str]:
    """People who type a list mix their marks: `Ana, Ben and Cem`."""
    parts = list(filter(None, map(tidy, _ANY_MARK.split(name))))
    return parts if name not in known and all(part in known for part in parts) else [name]


def share_known(cells: Iterable[str], mark: str, known: Container[str]) -> float:
    """Of the names in the cells; 0 unless some cell holds several."""
    lists = [names_in(cell, mark, known) for cell in cells]
    if all(len(names) < 2 for names in lists):
        return 0
    return sum(name in known for names in lists for name in names) / sum(map(len, lists))


def could_be_lists(labels: Sequence[str]) -> list[int]:
    """The positions of the labels that read as a list with another label in it."""
    known, found = set(labels), []
    for at, label in enumerate(labels):
        if marks := [mark for mark in (*LIST_MARKS, *WEAK_MARKS) if mark in label]:
            known.remove(label)
            found += [at] * any(share_known([label], mark, known) for mark in marks)
            known.add(label)
    return found
