"""The groups, by the user's own word for them, and whether they differ in η."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.analysis.judging import verdict
from jcrep_jax.analysis.planning import real_groups
from jcrep_jax.analysis.wording import short
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import beyond, estimate

_PLURALS = {"class": "classes", "colony": "colonies", "family": "families", "company": "companies"}
_PLURALS |= {
    noun: f"{noun}s"
    for noun in [
        "camp",
        "classroom",
        "club",
        "cohort",
        "department",
        "firm",
        "flock",
        "grade",
        "herd",
        "household",
        "office",
        "room",
        "school",
        "site",
        "team",
        "town",
        "troop",
        "unit",
        "village",
        "ward",
    ]
}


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


def groups_in_words(post: Posterior) -> str:
    """From the model with closeness, where there is one."""
    table, word = post.groups()[real_groups(post.network)], GroupWord.of(post.network)
    etas = table.loc[table["edges"] > 0, "eta"]
    allowed_for = "closeness" if post.has_closeness else beyond(post)
    span = (
        f"Beyond {allowed_for}, their η run from {estimate(etas.min())} to {estimate(etas.max())}."
    )
    if verdict.groups_differ(post):
        return (
            f"The {len(etas):,} {word.many} differ in reciprocity. {span} A larger {word.one} is "
            "sparser, which alone raises η, and each estimate is drawn towards those of "
            f"{word.many} of like size."
        )
    most = np.exp(np.quantile(verdict.group_spread(post), 0.95))
    return (
        f"There is no clear sign that the {len(etas):,} {word.many} differ in reciprocity. {span} "
        f"Each is probably within a factor of {most:.1f} of the typical one."
    )


def shares_returned(net: Network) -> pd.Series:
    """By group: of the ties whose reverse was observed, within their layer or wave."""
    returned, observed = np.zeros((2, len(net.group_names)))
    for layer in layers_of(net):
        back, group = (
            layer.tie_states(layer.targets, layer.sources),
            group_codes(net)[layer.sources],
        )
        returned += np.bincount(group, back == 1, len(returned))
        observed += np.bincount(group, back >= 0, len(returned))
    return pd.Series(returned) / pd.Series(observed).replace(0, np.nan)
