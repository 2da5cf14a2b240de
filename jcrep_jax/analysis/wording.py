"""Users' text and lists, as sentences and tables hold them."""

from collections.abc import Hashable, Sequence

from jcrep_jax.characters import shortened

LONGEST_LABEL = 60


def short(label: Hashable, longest: int = LONGEST_LABEL) -> str:
    return shortened(label, longest)


def quoted(label: Hashable) -> str:
    return f"“{short(label)}”"


def chance(p: float) -> str:
    if p >= 0.995:
        return "> 99%"
    return f"{100 * p:.0f}%" if p >= 0.095 else f"{100 * p:.2g}%" if p >= 1e-4 else "< 0.01%"


def interval_name(method: str) -> str:
    return f"{'approximate ' * (method == 'svi')}90% interval"


def range_in_words(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
