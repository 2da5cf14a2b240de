"""Users' text and lists, as sentences and tables hold them."""

from collections.abc import Hashable, Sequence

from jcrep_jax.characters import printable

LONGEST_LABEL = 60


def short(label: Hashable, longest: int = LONGEST_LABEL) -> str:
    text = printable(str(label)[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"


def quoted(label: Hashable) -> str:
    return f"“{short(label)}”"


def listed(items: Sequence[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def chance(p: float) -> str:
    if p >= 0.995:
        return "> 99%"
    return f"{100 * p:.0f}%" if p >= 0.095 else f"{100 * p:.2g}%" if p >= 1e-4 else "< 0.01%"
