"""Users' text and lists, as sentences and tables hold them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from jcrep_jax.characters import shortened
from jcrep_jax.labels import counted, percent
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import beyond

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


_PLURALS = {"class": "classes", "colony": "colonies", "family": "families", "company": "companies"}
_REGULAR = (
    "camp classroom club cohort department firm flock grade herd household office room school site "
    "team town troop unit village ward"
)
_PLURALS |= {noun: f"{noun}s" for noun in _REGULAR.split()}


class GroupWord(NamedTuple):
    """A sentence can take only a noun that we can inflect, and a `title` any name."""

    one: str
    many: str
    title: str

    @classmethod
    def of(cls, net: Network) -> "GroupWord":
        given = net.origin.layout.get("groups")
        names = [given] if isinstance(given, str) else []
        if net.groups is not None:
            labels = net.groups.astype(str)
            names += [x for x, own in net.attributes.items() if own.astype(str).equals(labels)]
        title = short(names[0]) if names else "group"
        noun = title.lower() if title.lower() in _PLURALS else "group"
        return cls(noun, _PLURALS.get(noun, "groups"), title[:1].upper() + title[1:])


def allowed_for(result: Posterior | Fit, closeness: bool = False) -> str:
    return beyond(result, closeness, GroupWord.of(result.network).many)
