"""What column names say about their columns."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TypeGuard

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, tidy
from jcrep_jax.io.common.options import flag, listing
from jcrep_jax.io.common.tools import USUAL_ENDS

# Earlier pairs win, so that `source` as the provenance of a from/to table does not.
_END_NAMES = [
    pair.split("/")
    for pair in [
        "source/target",
        "from/to",
        "ego/alter",
        "sender/receiver",
        "src/dst",
        "sender/recipient",
        "src/dest",
        "src/tgt",
        "src/trg",
        "source/destination",
        "source/dest",
        "origin/destination",
        "origin/dest",
        "actor/recipient",
        "actor/receiver",
        "actor/partner",
        "giver/receiver",
        "donor/recipient",
        "nominator/nominee",
        "respondent/nominee",
        "initiator/recipient",
        "initiator/receiver",
        "winner/loser",
        "citing/cited",
        "follower/followee",
        "caller/callee",
        "exporter/importer",
        "pre/post",
        "von/nach",
        "quelle/ziel",
        "source/cible",
        "origen/destino",
    ]
] + list(map(list, USUAL_ENDS))
_WEIGHT_NAMES = [
    "weight",
    "weights",
    "edgeweight",
    "tieweight",
    "w",
    "wt",
    "value",
    "values",
    "count",
    "counts",
    "l0",
    "freq",
    "frequency",
    "strength",
    "tiestrength",
    "gewicht",
    "poids",
    "peso",
]
_TOTAL = re.compile(
    r"(?i)((grand|row|col|column)\W?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|all|Σ)"
    r"|(in|out)\W?degree"
)
_EXPOSURE = re.compile(
    r"exposure|effort|watched|(minute|min|hour|hr|second|sec|day|scan|time).*(observed|sampled)"
    r"|(obs|focal|sampling).*(time|min|hour|hr|sec|day|duration)|^(minutes|mins|hours|hrs)$"
)
_AFFIX = re.compile(r"^(?:node|id|vertex)+|(?:node|id|name|label|vertex|index)+$")
_NUMBERED = re.compile(r"(v|x|var|col|column|node|vertex|id|name|person|actor|user)(id)?([01a])")


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", cell_text(name)[:100].casefold())


def end_columns(names: Sequence[object]) -> tuple[int, int] | None:
    """The positions of the source and target columns, where they have usual names."""
    exact = [_key(name) for name in names]
    for keys in (exact, [_AFFIX.sub("", key) for key in exact]):
        for source, target in _END_NAMES:
            if source in keys and target in keys:
                return keys.index(source), keys.index(target)
    sources, targets = (_named_like(exact, side) for side in (0, 1))
    return (sources[0], targets[0]) if len(sources) == len(targets) == 1 else None


def _named_like(keys: list[str], side: int) -> list[int]:
    usual = {pair[side] for pair in _END_NAMES[:5]}
    return [position for position, key in enumerate(keys) if key in usual]


def lone_end_columns(names: Sequence[object]) -> tuple[int | None, int | None]:
    """The source or target column, where only one of them has a usual name."""
    sources, targets = (_named_like([_key(name) for name in names], side) for side in (0, 1))
    return next(iter(sources), None), next(iter(targets), None)


def is_stock_header(names: Sequence[str]) -> bool:
    """Names such as V1, V2 or node_a, node_b, or ones that end in `id` or `name`."""
    first, second = _key(names[0]), _key(names[1])
    if numbered := _NUMBERED.fullmatch(first):
        return second == first[:-1] + chr(ord(numbered[3]) + 1)
    return all(re.search(r"(?i)(^|[\W_])(id|name)$", name) for name in names[:2])


def is_row_names(name: object) -> bool:
    """Whether a first column with this name holds the row numbers of R or pandas."""
    return _key(name) in ("", "unnamed0", "index", "rownames")


def weight_columns(names: Sequence[object]) -> list[int]:
    """Columns named like a weight, the likeliest first."""
    keys = [_key(re.sub(r"\(.*", "", cell_text(name))) for name in names]
    return [at for usual in _WEIGHT_NAMES for at, key in enumerate(keys) if key == usual]


def is_exposure(name: object) -> bool:
    """Whether a column is named like the time for which something was watched."""
    return bool(_EXPOSURE.search(_key(name)))


def label_column(names: Sequence[object]) -> int | None:
    """The column that names the nodes of a node table."""
    keys = [_key(name) for name in names]
    usual = ("id", "node", "nodeid", "vertex", "name", "label", "nodename", "names", "vertexnames")
    return next((keys.index(key) for key in usual if key in keys), None)


def find_name(names: Sequence[object], wanted: object) -> int | None:
    """The position of a name, in any case if none is spelled exactly so."""
    if wanted in list(names):
        return list(names).index(wanted)
    if not isinstance(wanted, str):
        return None
    folded = [tidy(cell_text(name)).casefold() for name in names]
    key = tidy(wanted).casefold()
    return folded.index(key) if key and key in folded else None


def is_position(wanted: object) -> TypeGuard[str | int]:
    if isinstance(wanted, str):
        return wanted.isdecimal() and len(wanted) < 10
    return isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)


def find(names: Sequence[object], wanted: object) -> int | None:
    """The position of a name, or else the position that `wanted` is."""
    position = find_name(names, wanted) if isinstance(wanted, str | int | tuple) else None
    if position is None and is_position(wanted) and 0 <= int(wanted) < len(names):
        return int(wanted)
    return position


def pick(names: Sequence[object], wanted: object, option: str, noun: str = "column") -> int:
    """The position that an option asks for, by name or else by position from 0."""
    # A relation or sheet called 1957 is found by that number, as it is from a command line.
    if noun != "column" and is_position(wanted):
        wanted = str(wanted)
    if (position := find(names, wanted)) is None:
        present = f"The {noun}s are {listing(names, 30)}." if len(names) else "There are none."
        raise InputError(f"There is no {noun} {wanted!r} for {flag(option)}. {present}")
    return position


def to_pick(names: Sequence[object], position: int) -> object:
    """What to give an option so that it picks this column."""
    name = names[position]
    return name if name != "" and find(names, name) == position else position


def matching(names: Sequence[object], wanted: object) -> list[int]:
    """The column of that name, or all that fit a pattern with * and ?."""
    if (position := find_name(names, wanted)) is not None:
        return [position]
    if not isinstance(wanted, str) or not set(wanted) & set("*?"):
        return []
    # Brackets are common in the names that survey tools give, so they stand for themselves.
    pattern = tidy(wanted).casefold().replace("[", "[[]")
    return [at for at, name in enumerate(names) if fnmatchcase(cell_text(name).casefold(), pattern)]


def pick_targets(names: Sequence[object], wanted: object) -> tuple[int, ...]:
    """The positions that `target=` asks for: names, positions or patterns."""
    if isinstance(wanted, str) and not matching(names, wanted):
        wanted = [name.strip() for name in wanted.split(",")]
    several = isinstance(wanted, list | tuple) and find_name(names, wanted) is None
    items = wanted if several and isinstance(wanted, list | tuple) else [wanted]
    if not items:
        raise InputError(f"{flag('target')} names no column.")
    found = (matching(names, item) or [pick(names, item, "target")] for item in items)
    return tuple(dict.fromkeys(at for positions in found for at in positions))


def pick_several(names: Sequence[object], wanted: object, noun: str) -> list[int]:
    """The positions that `layers=` asks for: a list, or one text with commas between names."""
    if wanted is True or (wanted == "all" and find_name(names, "all") is None):
        wanted = list(names)
    elif isinstance(wanted, str) and find_name(names, wanted) is None:
        wanted = [name.strip() for name in wanted.split(",")]
    if not isinstance(wanted, list | tuple):
        wanted = [wanted]
    if not wanted:
        raise InputError(f"{flag('layers')} names no {noun}.")
    return list(dict.fromkeys(pick(names, name, "layers", noun) for name in wanted))


def is_total(name: object) -> bool:
    return bool(_TOTAL.fullmatch(cell_text(name).strip()))
