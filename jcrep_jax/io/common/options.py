"""The options of one reading, and what the reading has to tell."""

import contextlib
import math
import os
import shlex
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.frames import as_frame
from jcrep_jax.labels import label_text
from jcrep_jax.network.partitions import GroupLabels

Choice: TypeAlias = str | int
"""A column, sheet or relation, by name or by position from 0."""
Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Roster: TypeAlias = Table | Iterable[Hashable]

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
PERIODS = ("day", "week", "month", "quarter", "year")
_CHOICES = {"form": FORMS, "decimal": (".", ","), "blank": ("zero", "unobserved")}
_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_SWITCHES = {
    ("header", False): ["--no-header"],
    ("undirected", False): ["--directed"],
    ("layers", True): ["--layers", "all"],
    ("waves", True): ["--waves", "all"],
    ("weight", True): [],
    ("skip_incomplete", False): [],
}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def flag(name: str) -> str:
    """An option as both Python and the command line spell it."""
    return f"{name}= (--{'code' if name == 'codes' else name.replace('_', '-')})"


def advice(**settings: object) -> str:
    """Options with their values, ready to paste into Python or onto the command line."""
    keywords = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    words = [word for name, value in settings.items() for word in command_words(name, value)]
    return f"{keywords} ({shlex.join(words)})"


def command_words(name: str, value: object) -> list[str]:
    """One option of Python on the command line."""
    option = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return _SWITCHES.get((name, value), [option] if value else [option, "false"])
    if isinstance(value, Mapping):
        return [word for code, meaning in value.items() for word in ("--code", f"{code}={meaning}")]
    if isinstance(value, list | tuple):
        return [word for item in value for word in (option, str(item))]
    return [option, str(value)]


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few items, quoted, for a message."""
    shown = [str(item) if type(item) is int else repr(str(item)[:60]) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


@dataclass
class Options:
    """The keywords of `read_network`, checked. Text from a command line is converted."""

    source: Choice | None = None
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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} takes one of {listing(choices, 30)}.")
        for name in ("header", "undirected", "skip_incomplete"):
            if (value := getattr(self, name)) is not None:
                # header=0 means "the first row" to pandas users, and "no" to everyone else.
                if str(value).lower() not in _TRUTH or (name, str(value)) == ("header", "0"):
                    raise InputError(f"{flag(name)} takes True or False, not {value!r}.")
                setattr(self, name, _TRUTH[str(value).lower()])
        if isinstance(self.weight, str) and self.weight.lower() in ("false", "none"):
            self.weight = False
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
        if self.categories is not None:
            is_one = isinstance(self.categories, str) or not isinstance(self.categories, Iterable)
            self.categories = list(
                map(label_text, [self.categories] if is_one else self.categories)
            )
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
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(f"No option {listing(unknown)}. There are {listing(known, 30)}.")
        return cls(**keywords)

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
    def layered(self) -> bool:
        return self.layers is not None and (self.relation is None or self.waves is not None)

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
        self.refuse(["skip_incomplete"], "a matrix")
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
    return "; ".join(phrases[:5]) + f", and {len(phrases) - 5:,} more" * (len(phrases) > 5)
