"""What a column's name hints at, where it is none of the usual pairs."""

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.label_cells import cell_text


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(form for word in text.split() for form in (word, f"{word}s"))


_RESPONDENTS = _vocabulary("ego respondent nominator pupil student participant child name")
_SENDERS = _RESPONDENTS | _vocabulary(
    "source from sender src actor giver donor initiator subject focal id pid person user employee "
    "member who caller winner origin"
)
_RECEIVERS = _vocabulary(
    "target to alter receiver dst dest recipient nominee nomination nominated nom named friend "
    "partner choice pick whom modifier contact peer classmate buddy advisor colleague callee loser "
    "destination freund ami amigo"
)
_WAVES = _vocabulary("wave year round period time semester term season session")
_GROUPS = _vocabulary(
    "group class classroom school site village community troop team network net cohort colony "
    "organisation organization room klasse classe schule"
)
_KINDS = _vocabulary("type kind relation relationship layer sign valence behavior behaviour")
_TIMES = _vocabulary("time timestamp date datetime day weekday daytime hour minute week month")
_WATCHERS = _vocabulary("focal observer observation recorder coder interviewer enumerator")
_TRAITS = _vocabulary("sex gender age race ethnicity religion education occupation nationality")
_TIES = _vocabulary(
    "tie tied edge link linked connected nominated nomination named chosen friend friendship"
)
_MEASURES = _WAVES | _vocabulary(
    "age sex gender grade race score rating rank level duration date day month week onset terminus "
    "start end timestamp amount price qty quantity size count n total sum degree distance"
)
_ORDINALS = _vocabulary("first second third fourth fifth sixth st nd rd th best other next")
_SUCCESSORS = {"tail": "head", "first": "second", "left": "right", "i": "ii", "one": "two"}


@lru_cache(maxsize=4096)
def words(name: Hashable) -> tuple[str, ...]:
    """`bestFriend_2` is best, friend and 2."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell_text(name)[:300])
    return tuple(re.findall(r"[^\W\d_]+|[0-9]{1,9}", text.casefold()))


def is_measure(name: Hashable) -> bool:
    # In a question, such as "Who do you spend time with?", one word proves nothing.
    short = len(words(name)) < 4 and not _MEASURES.isdisjoint(words(name))
    return short or bool(column_names.weight_columns([name]))


def is_receiver(name: Hashable) -> bool:
    return not _RECEIVERS.isdisjoint(words(name)) and not is_measure(name)


def is_sender(name: Hashable) -> bool:
    return not (_SENDERS.isdisjoint(words(name)) or is_measure(name) or is_receiver(name))


def is_respondent(name: Hashable) -> bool:
    return bool(words(name)) and words(name)[0] in _RESPONDENTS


def is_wave(name: Hashable) -> bool:
    return not _WAVES.isdisjoint(words(name))


def is_group(name: Hashable) -> bool:
    return not _GROUPS.isdisjoint(words(name))


def is_time(name: Hashable) -> bool:
    return not _TIMES.isdisjoint(words(name))


def is_watcher(name: Hashable) -> bool:
    return not _WATCHERS.isdisjoint(words(name))


def is_trait(name: Hashable) -> bool:
    return not _TRAITS.isdisjoint(words(name))


def is_question(text: str) -> bool:
    return bool(re.fullmatch(r"(?i).*\w \w.*\?|.*\b(your|please)\b .*", text))


def is_kind(name: Hashable) -> bool:
    return not _KINDS.isdisjoint(words(name))


def is_tie(name: Hashable) -> bool:
    return not _TIES.isdisjoint(words(name))


def are_roles(source: Hashable, target: Hashable) -> bool:
    """As in student and friend, or groomer and groomed."""
    doer = re.fullmatch(r"(.{3,})[eo]r", "".join(words(source)))
    done_to = doer is not None and "".join(words(target)) in (f"{doer[1]}ee", f"{doer[1]}ed")
    return done_to or (is_sender(source) and is_receiver(target))


def are_in_order(first: Hashable, second: Hashable) -> bool:
    """As in i and j, node1 and node2, or tail and head."""
    if len(words(first)) != len(words(second)):
        return False
    unlike = [pair for pair in zip(words(first), words(second), strict=True) if pair[0] != pair[1]]
    if len(unlike) != 1:
        return False
    one, other = unlike[0]
    if one.isdecimal() and other.isdecimal():
        return int(other) == int(one) + 1
    next_letter = other == one[:-1] + chr(ord(one[-1]) + 1)
    return next_letter or _SUCCESSORS.get(one) == other


def belong_together(source: Hashable, target: Hashable) -> bool:
    return are_roles(source, target) or are_in_order(source, target)


def give_direction(source: Hashable, target: Hashable) -> bool:
    return (
        belong_together(source, target)
        or (is_sender(source) and not is_sender(target))
        or (is_receiver(target) and not is_receiver(source))
    )


def families(names: Sequence[Hashable]) -> list[list[int]]:
    """The columns that are numbered copies of one question, such as friend1 and friend2."""
    found: dict[tuple[str, ...], list[int]] = {}
    stem: tuple[str, ...] = ()
    for at, name in enumerate(names):
        # A question that spans several columns is often named over the first alone.
        if words(name)[:1] not in ((), ("unnamed",)):
            stem = _stem(words(re.sub(r"(?<=\?) \[.*\]$", " 0", cell_text(name))))
        found.setdefault(stem, []).append(at)
    return [members for members in found.values() if len(members) > 1]


def _stem(parts: tuple[str, ...]) -> tuple[str, ...]:
    """Without the last number, so that Q5_1 goes with Q5_2 and not with Q6_1."""
    counters = [at for at, word in enumerate(parts) if word.isdecimal()]
    # In friend1_w2 the last is the wave's.
    is_of_wave = len(counters) > 1 and parts[counters[-1] - 1] in ("w", "t", *_WAVES)
    counters = counters[-2:-1] if is_of_wave else counters[-1:]
    if len(parts) > 1 and len(parts[-1]) == 1 and parts[-1] in "abcdefgh":
        counters = [len(parts) - 1]
    return tuple(w for at, w in enumerate(parts) if at not in counters and w not in _ORDINALS)
