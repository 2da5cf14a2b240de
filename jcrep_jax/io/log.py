"""What a reader tells of its input: notes, warnings, and the file's name before an error."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from jcrep_jax.characters import readable
from jcrep_jax.errors import InputError, InputWarning, warn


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
