"""The `Layout`, which holds all that was said or decided about an input, and its spellings."""

import contextlib
import math
import os
import re
import shlex
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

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
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} takes one of {listing(choices, 30)}.")
        for name in ("header", "undirected", "skip_incomplete", "row_names"):
            if (value := getattr(self, name)) is not None:
                # header=0 means "the first row" to pandas users, and "no" to everyone else.
                if str(value).lower() not in _TRUTH or (name, str(value)) == ("header", "0"):
                    raise InputError(f"{flag(name)} takes True or False, not {value!r}.")
                setattr(self, name, _TRUTH[str(value).lower()])
        if isinstance(self.weight, str) and self.weight.lower() in ("false", "none"):
            self.weight = False
        if isinstance(self.source, str) and self.source == "false":
            self.source = False
        for name, least in (("skip_rows", 0), ("header_rows", 1)):
            if (value := getattr(self, name)) is not None:
                if not str(value).isdecimal() or int(value) < least:
                    raise InputError(f"{flag(name)} takes a whole number from {least} up.")
                setattr(self, name, int(value))
        if self.header is False and (self.row_names or self.header_rows):
            self.refuse(["row_names", "header_rows"], "a table without a header")
        for name, what in _PAIRS.items():
            if (value := getattr(self, name)) is not None:
                both = [x.strip() for x in value.split(",")] if isinstance(value, str) else value
                if not isinstance(both, list | tuple) or len(both) != 2:
                    raise InputError(f"{flag(name)} takes {what}.")
                setattr(self, name, list(both))
        if self.cap is not None:
            if not re.fullmatch(r"false|[1-9]\d*", text := str(self.cap).lower()):
                raise InputError(f"{flag('cap')} takes a whole number from 1 up, or False.")
            self.cap = text != "false" and int(text)
        for name in ("layers", "waves", "wave_order"):
            if hasattr(value := getattr(self, name), "tolist"):
                value = value.tolist()
            setattr(
                self,
                name,
                None if value is False else list(value) if isinstance(value, range) else value,
            )
        if self.period is not None:
            self.period = _checked_period(self.period)
        if isinstance(self.wave_order, str):
            self.wave_order = [name.strip() for name in self.wave_order.split(",")]
        if self.wave_order is not None:
            if not isinstance(self.wave_order, list | tuple) or not self.wave_order:
                raise InputError(f"{flag('wave_order')} takes a list of the waves' names.")
            self.wave_order = list(map(label_text, self.wave_order))
        if isinstance(self.target, Iterable) and not isinstance(self.target, str | tuple):
            self.target = list(self.target)
        for name in ("categories", "totals", "attributes"):
            if (value := getattr(self, name)) is not None:
                is_one = isinstance(value, str) or not isinstance(value, Iterable)
                setattr(self, name, list(map(label_text, [value] if is_one else value)))
        self.skip_incomplete = self.skip_incomplete or None
        if self.split is not None:
            self.split = _checked_split(self.split)
        self.nodes = as_frame(self.nodes)
        if self.nodes is not None and not isinstance(self.nodes, str | os.PathLike | pd.DataFrame):
            self.nodes = _distinct_labels(self.nodes)
        if self.groups is False:
            self.groups = None
        if isinstance(self.exposure, bool):
            raise InputError(f"{flag('exposure')} takes a column's name, a file or values.")
        if self.min_weight is not None:
            self.min_weight = self._checked_min_weight(self.min_weight)
        if self.separator is not None:
            self.separator = _SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(self.separator) != 1 or self.separator in '"\r\n\0':
                raise InputError(f"{flag('separator')} takes one character, `tab` or `space`.")

    def _checked_min_weight(self, value: float | str) -> float:
        if self.weight is False:
            raise InputError(f"{flag('min_weight')} needs the weights that weight=False ignores.")
        try:
            if 0 <= float(value) < math.inf:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise InputError(f"{flag('min_weight')} takes a number from 0 up, not {value!r}.")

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


def _checked_split(mark: object) -> str | Literal[False]:
    if str(mark).lower() == "false":
        return False
    if not isinstance(mark, str) or not mark:
        raise InputError(
            f"{flag('split')} takes the text between two names, such as ',', or False."
        )
    return (_SEPARATOR_NAMES | {"newline": "\n", "\\n": "\n"}).get(mark, mark)


def _checked_period(period: str | float) -> str | float:
    if (word := str(period).lower().removesuffix("s")) in PERIODS:
        return word
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(period) < math.inf and period is not True:
            return float(period)
    raise InputError(f"{flag('period')} takes one of {listing(PERIODS)}, or a length above 0.")


def _distinct_labels(labels: Iterable[Hashable]) -> list[Hashable]:
    try:
        return list(dict.fromkeys(labels.tolist() if hasattr(labels, "tolist") else labels))
    except TypeError:
        raise InputError(f"{flag('nodes')} takes a path, a DataFrame or labels.") from None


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
