"""Users' text and lists, as sentences and tables hold them."""

from collections.abc import Hashable, Sequence

from jcrep_jax.characters import shortened
from jcrep_jax.labels import counted, percent
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

LONGEST_LABEL = 60


def short(label: Hashable, longest: int = LONGEST_LABEL) -> str:
    return shortened(label, longest)


def quoted(label: Hashable) -> str:
    return f"“{short(label)}”"


def chance(p: float) -> str:
    if p >= 0.995:
        return "> 99%"
    return f"{100 * p:.0f}%" if p >= 0.095 else f"{100 * p:.2g}%" if p >= 1e-4 else "< 0.01%"


def interval_name(post: Posterior) -> str:
    kind = "approximate " if post.settings["method"] == "svi" else ""
    return f"{kind}{percent(post.level)} interval"


def is_undirected(result: Fit | Posterior) -> bool:
    """Where every tie is returned but the amounts differ, the two directions are still two ties."""
    return result.eta is None and not result.settings.get("amounts")


def ties_in_words(result: Fit | Posterior) -> str:
    if is_undirected(result):
        return counted(result.network.n_edges // 2, "undirected tie")
    return counted(result.network.n_edges, "directed tie")


def range_in_words(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
