"""What a section of the report is made of. The template has a macro for each `kind`.

Lists and tables cut themselves, and say so, which bounds the page's size.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from jcrep_jax.analysis.wording import short
from jcrep_jax.network import Network

_MOST_ITEMS, _MOST_ROWS = 60, 200


@dataclass(frozen=True)
class Text:
    """`style` is "h2", "h3", "p", "quiet" or "pre"."""

    text: str
    style: str = "quiet"
    kind: ClassVar[str] = "text"


@dataclass(frozen=True)
class Items:
    items: Sequence[str]
    kind: ClassVar[str] = "items"

    @property
    def shown(self) -> list[str]:
        more = (
            [f"And {len(self.items) - _MOST_ITEMS:,} more."]
            if len(self.items) > _MOST_ITEMS
            else []
        )
        return [*self.items[:_MOST_ITEMS], *more]


@dataclass(frozen=True)
class Names:
    """A cell of nodes, each with its position, which lead to them in the network."""

    nodes: Sequence[tuple[int, str]]
    separator: str = "; "
    kind: ClassVar[str] = "names"

    @classmethod
    def of(cls, net: Network, labels: Iterable[Hashable], separator: str = "; ") -> "Names":
        return cls([(net.labels.find(label), short(label)) for label in labels], separator)

    def __str__(self) -> str:
        return self.separator.join(name for _, name in self.nodes)


@dataclass(frozen=True)
class Link:
    """A cell that shows a group in the network, and searches it."""

    text: str
    group: int
    search: str = ""
    kind: ClassVar[str] = "link"

    def __str__(self) -> str:
        return self.text


Cell = str | Names | Link


@dataclass(frozen=True)
class Table:
    """`numbers` are the headings of the columns to align right. `file` has every row."""

    name: str
    file: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    numbers: Sequence[str] = ()
    kind: ClassVar[str] = "table"

    @property
    def shown(self) -> Sequence[Sequence[Cell]]:
        return self.rows[:_MOST_ROWS]


@dataclass(frozen=True)
class Picture:
    """Saved as figures/`name`.svg. `size` is that of its axes, in inches, without their labels.

    `style` is "half" of the page's width, "whole", "wide" (it scrolls on a phone), or "static"
    (only without JavaScript).
    """

    name: str
    draw: Callable[..., object]
    alt: str
    caption: str
    size: tuple[float, float] = (3.8, 2.7)
    style: str = "half"
    kind: ClassVar[str] = "picture"


@dataclass(frozen=True)
class Explorer:
    """The interactive network, with the table of members."""

    kind: ClassVar[str] = "explorer"


Element = Text | Items | Table | Picture | Explorer
