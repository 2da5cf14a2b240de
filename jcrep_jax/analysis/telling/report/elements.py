"""What a section of the report is made of. The template has a macro for each `kind`.

Lists and tables cut themselves, and say so, which bounds the page's size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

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
        more = [f"And {len(self.items) - _MOST_ITEMS:,} more."] * (len(self.items) > _MOST_ITEMS)
        return [*self.items[:_MOST_ITEMS], *more]


@dataclass(frozen=True)
class Table:
    """`numbers` are the headings of the columns to align right. `file` has every row."""

    name: str
    file: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Sequence[str] = ()
    kind: ClassVar[str] = "table"

    @property
    def shown(self) -> Sequence[Sequence[str]]:
        return self.rows[:_MOST_ROWS]


@dataclass(frozen=True)
class Picture:
    """Saved as figures/`name`.svg. `size` is that of its axes, in inches, without their labels.

    `style` is "half" of the page's width, "whole", "wide" (it scrolls on a phone), or "static"
    (only in print and without JavaScript).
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
