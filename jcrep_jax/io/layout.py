"""The `Layout`, which holds all that was said or decided about an input, and its spellings."""

import contextlib
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, cast

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.labels import label_text
from jcrep_jax.network.pairs import GroupLabels

Choice: TypeAlias = str | int
"""A column, sheet or relation, by name or by position from 0."""
TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Roster: TypeAlias = TableSource | Iterable[Hashable]
FORMS = (
    "edgelist",
    "matrix",
    "mtx",
    "gml",
    "graphml",
    "gexf",
    "pajek",
    "dl",
    "excel",
    "parquet",
    "feather",
    "stata",
    "spss",
    "r",
    "json",
)
BOTH_SIDES = ("questions", "reports", "reporter")
PERIODS = ("day", "week", "month", "quarter", "year")
_CHOICES = {"form": FORMS, "decimal": (".", ","), "blank": ("zero", "unobserved")}
_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_SWITCHES = {
    ("header", False): ["--no-header"],
    ("undirected", False): ["--directed"],
    ("layers", True): ["--layers", "all"],
    ("waves", True): ["--waves", "all"],
    ("row_names", False): ["--no-row-names"],
    ("weight", True): [],
    ("skip_incomplete", False): [],
}
_PAIRS = {
    "spells": "the columns of the start and the end",
    "questions": "two names: of the question on ties sent, and of that on ties received",
    "reports": "two names: of the senders' reports, and of the receivers'",
}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def flag(name: str) -> str:
    """An option as both Python and the command line spell it."""
    return f"{name}= (--{'code' if name == 'codes' else name.replace('_', '-')})"


def advice(**settings: object) -> str:
    """Options with their values, ready to paste into Python or onto the command line."""
    keywords = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    words = [word for name, value in settings.items() for word in command_words(name, value)]
    return f"{keywords} ({shell_line(words)})"


def shell_line(words: Sequence[str]) -> str:
    """Quoted for this machine's shell. Windows' cmd knows only double quotes."""
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(
        x if re.fullmatch(r"[\w./\\:=-]+", x) else '"' + x.replace('"', '""') + '"' for x in words
    )


def command_words(name: str, value: object) -> list[str]:
    """One option of Python on the command line."""
    option = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return _SWITCHES.get((name, value), [option] if value else [option, "false"])
    if isinstance(value, Mapping):
        return [word for code, meaning in value.items() for word in ("--code", f"{code}={meaning}")]
    if isinstance(value, list | tuple):
        return [word for item in value for word in (option, str(item))]
    if name == "separator":
        value = {"\t": "tab", " ": "space"}.get(str(value), value)
    return [option, "newline" if (name, str(value)) == ("split", "\n") else str(value)]


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few items, quoted, for a message."""
    shown = [str(item) if type(item) is int else repr(str(item)[:60]) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


@dataclass
class Layout:
    """The keywords of `read_network`, checked. Text from a command line is converted.

    A user's option is a field that is filled in already. `infer` fills in the others.
    """

    source: Choice | Literal[False] | None = None
    target: Choice | Sequence[Choice] | None = None
    weight: Choice | bool | None = None
    min_weight: float | None = None
    header: bool | None = None
    relation: Choice | None = None
    layers: Choice | bool | Sequence[Choice] | None = None
    nodes: Roster | None = None
    form: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Choice | None = None
    blank: str | None = None
    undirected: bool | None = None
    groups: int | GroupLabels | None = None
    impossible: object = None
    split: str | Literal[False] | None = None
    codes: Mapping[Any, str | float] | None = None
    exposure: object = None
    skip_incomplete: bool | None = None
    waves: Choice | bool | os.PathLike[str] | Sequence[Choice | os.PathLike[str]] | None = None
    period: str | float | None = None
    wave_order: Sequence[Choice] | None = None
    categories: str | Sequence[str] | None = None
    spells: Sequence[Choice] | None = None
    skip_rows: int | None = None
    header_rows: int | None = None
    row_names: bool | None = None
    totals: Sequence[str] | None = None
    attributes: Sequence[str] | None = None
    node_column: Choice | None = None
    questions: Sequence[Any] | None = None
    reports: Sequence[Any] | None = None
    reporter: Choice | None = None
    cap: int | Literal[False] | None = None

    def __post_init__(self) -> None:
        for name, parse in _PARSERS.items():
            if (value := getattr(self, name)) is not None:
                setattr(self, name, parse(name, value))
        self.skip_incomplete = self.skip_incomplete or None
        if self.header is False and (self.row_names or self.header_rows):
            self.refuse(["row_names", "header_rows"], "a table without a header")
        if self.min_weight is not None and self.weight is False:
            raise InputError(f"{flag('min_weight')} needs the weights that weight=False ignores.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Layout":
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(f"No option {listing(unknown)}. There are {listing(known, 40)}.")
        return cls(**keywords)

    def given(self) -> dict[str, Any]:
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def names_weight(self) -> bool:
        return self.weight is not None and not isinstance(self.weight, bool)

    @property
    def group_column(self) -> Choice | None:
        return self.groups if isinstance(self.groups, str | int) else None

    @property
    def exposure_column(self) -> Choice | None:
        return self.exposure if isinstance(self.exposure, str | int) else None

    @property
    def end_names(self) -> list[str]:
        """The names and patterns, as opposed to positions, that `source` and `target` give."""
        targets = self.target if isinstance(self.target, list | tuple) else [self.target]
        given = [self.source, *targets]
        return [name for name in given if isinstance(name, str) and not name.isdecimal()]

    @property
    def both_sides(self) -> str | None:
        """The option, if any, by which a survey asked both ends of a tie."""
        return next((x for x in BOTH_SIDES if getattr(self, x) is not None), None)

    @property
    def picks_by_kind(self) -> bool:
        """Whether `relation` picks some rows, which then fall into waves or into the two sides."""
        return self.waves is not None or self.both_sides is not None

    @property
    def layered(self) -> bool:
        return self.layers is not None and (self.relation is None or self.picks_by_kind)

    @property
    def lists_waves(self) -> bool:
        """Whether `waves` itself gives their order."""
        if isinstance(self.waves, str):
            return "," in self.waves
        return isinstance(self.waves, list | tuple) and len(self.waves) > 1

    def refuse(self, names: Sequence[str], what: str) -> None:
        """An option that would have no effect is an error, so that nobody relies on it."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} does not apply to {what}.")

    def refuse_for_graph(self, what: str) -> None:
        self.refuse(["source", "target", "blank", "split", "skip_incomplete"], what)

    def refuse_for_matrix(self) -> None:
        self.refuse(["source", "target", "split", "relation", "layers"], "a single matrix")
        self.refuse(["skip_incomplete", "spells"], "a matrix")
        if self.names_weight:
            raise InputError(f"A matrix has no column for {flag('weight')} to name.")


# Each takes an option's name and its value, as Python or a command line gives it.


def _refusal(name: str, wanted: str) -> InputError:
    return InputError(f"{flag(name)} takes {wanted}.")


def _one_of(name: str, value: str) -> str:
    if value not in _CHOICES[name]:
        raise _refusal(name, f"one of {listing(_CHOICES[name], 30)}")
    return value


def _truth(name: str, value: object) -> bool:
    text = str(value).lower()
    # header=0 means "the first row" to pandas users, and "no" to everyone else.
    if text not in _TRUTH or (name, text) == ("header", "0"):
        raise _refusal(name, f"True or False, not {value!r}")
    return _TRUTH[text]


def _column_or_false(name: str, value: object) -> object:
    if not isinstance(value, str):
        return value
    is_off = value.lower() in ("false", "none") if name == "weight" else value == "false"
    return False if is_off else value


def _row_count(name: str, value: object) -> int:
    least = 1 if name == "header_rows" else 0
    if not str(value).isdecimal() or int(str(value)) < least:
        raise _refusal(name, f"a whole number from {least} up")
    return int(str(value))


def _two_names(name: str, value: object) -> list[object]:
    both = [x.strip() for x in value.split(",")] if isinstance(value, str) else value
    if not isinstance(both, list | tuple) or len(both) != 2:
        raise _refusal(name, _PAIRS[name])
    return list(both)


def _cap(name: str, value: object) -> int | Literal[False]:
    if not re.fullmatch(r"false|[1-9]\d*", text := str(value).lower()):
        raise _refusal(name, "a whole number from 1 up, or False")
    return False if text == "false" else int(text)


def _parts(name: str, value: Any) -> object:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, range):
        return list(value)
    return None if value is False else value


def _wave_order(name: str, value: object) -> list[str] | None:
    if (names := _parts(name, value)) is None:
        return None
    if isinstance(names, str):
        names = [x.strip() for x in names.split(",")]
    if not isinstance(names, list | tuple) or not names:
        raise _refusal(name, "a list of the waves' names")
    return list(map(label_text, names))


def _targets(name: str, value: object) -> object:
    is_several = isinstance(value, Iterable) and not isinstance(value, str | tuple)
    return list(cast(Iterable[Choice], value)) if is_several else value


def _names(name: str, value: Any) -> list[str]:
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return list(map(label_text, [value] if is_one else value))


def _period(name: str, value: str | float) -> str | float:
    if (word := str(value).lower().removesuffix("s")) in PERIODS:
        return word
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf and value is not True:
            return float(value)
    raise _refusal(name, f"one of {listing(PERIODS)}, or a length above 0")


def _split(name: str, value: object) -> str | Literal[False]:
    if str(value).lower() == "false":
        return False
    if not isinstance(value, str) or not value:
        raise _refusal(name, "the text between two names, such as ',', or False")
    return (_SEPARATOR_NAMES | {"newline": "\n", "\\n": "\n"}).get(value, value)


def _roster(name: str, value: Any) -> Roster:
    if isinstance(roster := as_frame(value), str | os.PathLike | pd.DataFrame):
        return roster
    try:
        return list(dict.fromkeys(roster.tolist() if hasattr(roster, "tolist") else roster))
    except TypeError:
        raise _refusal(name, "a path, a DataFrame or labels") from None


def _exposure(name: str, value: object) -> object:
    if isinstance(value, bool):
        raise _refusal(name, "a column's name, a file or values")
    return value


def _min_weight(name: str, value: float | str) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if 0 <= float(value) < math.inf:
            return float(value)
    raise _refusal(name, f"a number from 0 up, not {value!r}")


def _separator(name: str, value: object) -> str:
    mark = _SEPARATOR_NAMES.get(str(value), str(value))
    if len(mark) != 1 or mark in '"\r\n\0':
        raise _refusal(name, "one character, `tab` or `space`")
    return mark


_PARSERS: dict[str, Callable[[str, Any], object]] = {
    **dict.fromkeys(_CHOICES, _one_of),
    **dict.fromkeys(("header", "undirected", "skip_incomplete", "row_names"), _truth),
    **dict.fromkeys(("weight", "source"), _column_or_false),
    **dict.fromkeys(("skip_rows", "header_rows"), _row_count),
    **dict.fromkeys(_PAIRS, _two_names),
    **dict.fromkeys(("layers", "waves"), _parts),
    **dict.fromkeys(("categories", "totals", "attributes"), _names),
    "cap": _cap,
    "period": _period,
    "wave_order": _wave_order,
    "target": _targets,
    "split": _split,
    "nodes": _roster,
    "groups": lambda _, value: None if value is False else value,
    "exposure": _exposure,
    "min_weight": _min_weight,
    "separator": _separator,
}


def first_five(phrases: Sequence[str]) -> str:
    return "; ".join(phrases[:5]) + (f", and {len(phrases) - 5:,} more" if len(phrases) > 5 else "")


def is_a(x: object, module: str, *kinds: str) -> bool:
    # An object of a library that was never imported cannot exist.
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(x, tuple(getattr(loaded, kind) for kind in kinds))


def as_frame(x: Any) -> Any:
    """Anything else stays as it is. Whole numbers with gaps stay whole, so long ids stay apart."""
    if is_a(x, "pyarrow", "Table", "RecordBatch"):
        return x.to_pandas(integer_object_nulls=True)
    if is_a(x, "polars", "LazyFrame"):
        x = x.collect()
    if not is_a(x, "polars", "DataFrame"):
        return x
    return pd.DataFrame(
        {
            column.name: column.to_numpy()
            if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
            else pd.Series(column.to_list(), dtype=object)
            for column in x.get_columns()
        }
    )
