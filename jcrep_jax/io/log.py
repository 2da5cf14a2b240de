"""What a reader tells of its input, and the sizes that it refuses."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from jcrep_jax.characters import readable
from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError, InputWarning, warn

# What a reader tells of its input: notes, warnings, and the file's name before an error.


@dataclass
class Log:
    """Notes for `Network.notes`. Warnings wait here until the reading has succeeded."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: set[str] = field(default_factory=set)
    first_ties: list[tuple[Hashable, Hashable]] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if (sentence := readable(sentence)) not in self.notes:
            self.notes.append(sentence)

    def detail(self, sentence: str) -> None:
        """A note on something routine, such as the separator."""
        self.note(sentence)
        self.details.add(readable(sentence))

    def warn(self, sentence: str) -> None:
        if (sentence := readable(sentence)) not in self.notes:
            self.notes.append(sentence)
            self.warnings.append(sentence)

    def extend(self, other: "Log", prefix: str = "") -> None:
        for sentence in other.notes:
            tell = self.detail if sentence in other.details else self.note
            (self.warn if sentence in other.warnings else tell)(prefix + sentence)

    @contextmanager
    def part(self, prefix: str) -> Iterator["Log"]:
        """A Log for one part of the input, whose notes and errors then start with `prefix`."""
        try:
            yield (own := Log())
        except InputError as error:
            raise InputError(f"{prefix}{error}") from error.__cause__
        self.extend(own, prefix)

    def only_warnings(self) -> "Log":
        return Log(self.warnings, self.warnings)

    def essentials(self) -> list[str]:
        """The notes that are neither routine nor given as warnings already."""
        return [x for x in self.notes if x not in self.details and x not in self.warnings]


class Reading:
    """Gives a Log for one input, whose errors and warnings then start with the file's name.

    It is a class because `contextlib` would put its own frame between a warning and the user.
    """

    def __init__(self, name: str | None) -> None:
        self._log, self._prefix = Log(), f"{name}: " if name else ""

    @property
    def warnings(self) -> list[str]:
        return [self._prefix + sentence for sentence in self._log.warnings]

    def __enter__(self) -> Log:
        return self._log

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            error.args = (f"{self._prefix}{error}",)
        elif isinstance(error, MemoryError):
            raise InputError(f"{self._prefix}There is not enough memory to read this.") from None
        elif error is None:
            for sentence in self.warnings:
                warn(sentence, InputWarning)


# Sizes that are refused before anything of that size is built.

MAX_NODES = 50_000_000
MAX_CELLS = 400_000_000
MAX_LAYERS = 1_000
MAX_NODES_BY_PAIR = 20_000  # Beyond, pairs' own columns are not kept. A covariate is N × N.
MAX_UNPACKED_BYTES = 8 * 2**30
# A sparse matrix written out in full packs several hundredfold, so the ratio alone proves nothing.
FREELY_UNPACKED_BYTES = 256 * 2**20
MAX_PACKING_RATIO = 100
_BYTES_PER_NODE = 200
_BYTES_PER_CELL = 32


def check_nodes(count: int) -> None:
    if not 0 <= count <= MAX_NODES:
        raise InputError(f"{count:,} nodes are declared; the limit is {MAX_NODES:,}.")
    _check_memory(count * _BYTES_PER_NODE, f"{count:,} nodes")


def check_cells(rows: int, columns: int) -> None:
    table = f"{rows:,} × {columns:,} cells"
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"A table of {table} is over the limit of {MAX_CELLS:,}. Give a large network as an "
            "edge list or a sparse matrix."
        )
    _check_memory(rows * columns * _BYTES_PER_CELL, table)


def check_layers(nodes: int, layers: int) -> None:
    if layers > MAX_LAYERS:
        raise InputError(f"That would make {layers:,} layers; the limit is {MAX_LAYERS:,}.")
    _check_memory(nodes * layers * 8, f"{layers:,} layers of {nodes:,} nodes")


def check_unpacked(unpacked: int, packed: int) -> None:
    limit = min(max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed), MAX_UNPACKED_BYTES)
    if unpacked > limit:
        raise InputError(
            f"The archive unpacks to more than {limit // 2**20:,} MiB, the limit for its size. "
            "If it is sound, unpack it yourself and read the result."
        )


def _check_memory(needed: int, what: str) -> None:
    require_memory(needed, f"Reading {what}", "That is over this machine's limit.")
