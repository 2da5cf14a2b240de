"""Labels that may be no nodes: codes for "nobody", slips, and what a spreadsheet damaged."""

import itertools
import re
import string
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.characters import readable
from jcrep_jax.errors import InputError
from jcrep_jax.io.column_names import is_total
from jcrep_jax.io.draft import Draft, TieRows, group_and_id, joined
from jcrep_jax.io.label_cells import GAPS, SPREADSHEET_ERROR, cell_text, is_nobody
from jcrep_jax.io.layout import Layout, advice, first_five, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import present
from jcrep_jax.io.value_cells import code_key, codes_advice, is_customary_code, meanings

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
