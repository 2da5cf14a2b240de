"""The communities beside the roster: what they follow, and who is in each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.association import associations
from jcrep_jax.analysis.judging.attributes import Attribute, attributes_of
from jcrep_jax.analysis.judging.communities import FIRM_FROM, stability
from jcrep_jax.analysis.planning.separate_parts import strays
from jcrep_jax.analysis.wording import quoted, short
from jcrep_jax.labels import counted, listed, unused_name
from jcrep_jax.network.views import group_codes, has_ties
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import figure

_CENTRAL, _LEVELS_TOLD, _MOST_NAMED = 5, 3, 6
_DEGREES = ((0.6, "closely"), (0.3, "in part"), (0.0, "loosely"))


@dataclass(frozen=True, eq=False)
class Roster:
    """Of the result's own communities, or with `is_coarse` of the larger ones that hold them.

    `repeats` are the divisions that other runs found.
    """

    result: Fit | Posterior
    seed: int = 0
    is_coarse: bool = False
    repeats: tuple[NDArray, ...] = ()

    @cached_property
    def main(self) -> NDArray:
        """Each node's main community, or −1."""
        result = self.result
        found = result.coarse_communities() if self.is_coarse else result.memberships()["community"]
        return found.fillna(-1).to_numpy(int)

    @property
    def rests_on_blocks(self) -> bool:
        settings = self.result.settings
        return bool(settings.get("blocks") or settings.get("method") == "blocks")

    @cached_property
    def coarse(self) -> "Roster | None":
        """None where merging changes nothing, or leaves each group a single community."""
        coarse, groups = replace(self, is_coarse=True), group_codes(self.result.network)
        judged = self.judged >= 0
        counts = [
            len(np.unique((groups * np.int64(self.result.k) + x)[judged]))
            for x in (0, coarse.main, self.main)
        ]
        return coarse if counts[0] < counts[1] < counts[2] else None

    @cached_property
    def attributes(self) -> list[Attribute]:
        return attributes_of(self.result.network)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each of `attributes`, the followed ones first, by its place among them."""
        usable = [at for at, each in enumerate(self.attributes) if not each.why_unusable]
        table = pd.DataFrame(
            [
                (x.name, "category" if x.levels else "number", x.known.sum(), x.why_unusable)
                for x in self.attributes
            ],
            columns=["attribute", "kind", "known", "not_tested"],
        )
        if not usable or self.result.k == 1:
            table["not_tested"] = table["not_tested"].replace("", "there is only one community")
            return table.assign(strength=np.nan, p_value=np.nan, followed=False)
        groups = group_codes(self.result.network)
        found = associations([self.attributes[at] for at in usable], self.judged, groups, self.seed)
        table = table.join(found.set_axis(usable))
        table["followed"] = table["followed"].eq(True)
        return table.sort_values(["followed", "strength"], ascending=False, kind="stable")

    @property
    def usable(self) -> list[Attribute]:
        """The attributes that can describe a community, the most telling first."""
        ordered = (self.attributes[at] for at in self.tests.index)
        return [attribute for attribute in ordered if not attribute.why_unusable]

    @cached_property
    def judged(self) -> NDArray:
        """`main`, but for the nodes whose community no ties speak for."""
        net = self.result.network
        return np.where(has_ties(net) & ~strays(net), self.main, -1)

    @cached_property
    def stability(self) -> NDArray:
        """Groups × communities. NaN where a community has no members, or there is no other run."""
        return stability(self.result, self.judged, self.repeats)

    @cached_property
    def by_community(self) -> tuple[NDArray, list[NDArray], list[NDArray]]:
        """For each row of `communities`: group × K + community, its members, and the central."""
        net = self.result.network
        main = np.where(has_ties(net), self.main, -1)
        inner = main[net.sources] == main[net.targets]
        ties = np.bincount(np.r_[net.sources[inner], net.targets[inner]], minlength=net.n_nodes)
        cell = group_codes(net) * self.result.k + main
        order = np.lexsort((-ties, cell))
        order = order[main[order] >= 0]
        cells, starts = np.unique(cell[order], return_index=True)
        members = np.split(order, starts[1:])
        return cells, members, [x[ties[x] > 0][:_CENTRAL] for x in members]

    @cached_property
    def communities(self) -> pd.DataFrame:
        """Any `group`, `community`, `nodes`, `central_members`, and a column for each of `usable`.

        The result's own communities then have `stability`, `firm` and any `coarse_community`. The
        central members have the most ties within their community. Nodes without ties are left out.
        """
        net, (cells, members, central) = self.result.network, self.by_community
        group, community = np.divmod(cells, self.result.k)
        columns = {"group": [net.group_names[g] for g in group]} if net.group_names else {}
        columns |= {
            "community": list(community),
            "nodes": [len(nodes) for nodes in members],
            "central_members": ["; ".join(str(net.nodes[i]) for i in x) for x in central],
        }
        for attribute in self.usable:
            name = unused_name(attribute.name, columns)
            columns[name] = [_make_up(attribute, x[self.judged[x] >= 0]) for x in members]
        if not self.is_coarse:
            own = self.stability[group, community]
            for name, values in (("stability", own), ("firm", own >= FIRM_FROM)):
                columns[unused_name(name, columns)] = list(values)
        if self.coarse:
            name = unused_name("coarse_community", columns)
            columns[name] = [self.coarse.main[nodes[0]] for nodes in members]
        return pd.DataFrame(columns)

    @property
    def tests_at_both_levels(self) -> pd.DataFrame:
        if self.coarse is None:
            return self.tests
        return self.tests.join(
            self.coarse.tests[["strength", "p_value", "followed"]].add_prefix("coarse_")
        )

    def in_words(self) -> str | None:
        """Names only the attributes that the communities follow."""
        words = self._own_words()
        if words and self.coarse and (names := self.coarse._followed()):
            return f"{words} The larger communities follow {names}."
        return words

    def _followed(self) -> str:
        followed = self.tests[self.tests["followed"]]
        names = [
            f"{quoted(row.attribute)} {strength_in_words(row.strength)}"
            for row in followed.head(_MOST_NAMED).itertuples()
        ]
        names += [f"{len(followed) - len(names):,} more"] * (len(followed) > len(names))
        return listed(names) if names else ""

    def _own_words(self) -> str | None:
        tests = self.tests
        tested, followed = int(tests["p_value"].count()), tests[tests["followed"]]
        if self.result.k == 1 or tests.empty:
            return None
        within = " within groups" * (len(self.result.network.group_names) > 1)
        if not tested:
            return (
                "The communities were not compared with the roster. Its columns hold only such "
                f"things as ids, free text, or values that do not vary{within}."
            )
        more = counted(len(tests) - tested, "more column")
        untested = f" The roster has {more} that could not be tested." * (tested < len(tests))
        if followed.empty:
            which = "the one attribute" if tested == 1 else f"any of the {tested:,} attributes"
            return f"The communities do not clearly follow {which} tested{within}.{untested}"
        others = tested - len(followed)
        rest = f" They do not clearly follow the {counted(others, 'other attribute')} tested."
        return (
            f"The communities{within} follow {self._followed()}. "
            "That is more than chance would give. "
            f"{self._example(self.attributes[followed.index[0]])}{rest * bool(others)}{untested}"
        )

    def _example(self, attribute: Attribute) -> str:
        """The community that stands out most from its group."""
        net, keys = self.result.network, ["group", "community"]
        nodes = pd.DataFrame(
            {"group": group_codes(net), "community": self.judged, "value": attribute.values}
        )[attribute.known & (self.judged >= 0)]
        by_group, name = nodes.groupby("group")["value"], quoted(attribute.name)
        if attribute.levels is None:
            ranks = by_group.rank(pct=True) - 0.5 - 0.5 / by_group.transform("size")
            gaps = nodes.assign(gap=ranks).groupby(keys)["gap"]
            group, community = (gaps.sum().abs() / np.sqrt(gaps.size())).idxmax()
        else:
            alike = nodes.groupby([*keys, "value"])["value"].transform("size")
            size = nodes.groupby(keys)["value"].transform("size")
            usual = nodes.groupby(["group", "value"])["value"].transform("size")
            gap = (alike / size - usual / by_group.transform("size")) * np.sqrt(size)
            group, community, level = (int(x) for x in nodes.loc[gap.idxmax()])
        peers = nodes[nodes["group"] == group]
        inside, outside = (peers["value"][(peers["community"] == community) == x] for x in (1, 0))
        where = f"community {community}"
        where += f" of group {short(net.group_names[group])}" if net.group_names else ""
        beyond = "in the rest of that group" if net.group_names else "elsewhere"
        if attribute.levels is None:
            middle, other = figure(inside.median()), figure(outside.median())
            return (
                f"In {where}, for example, the median {name} is {middle}, against {other} {beyond}."
            )
        return (
            f"In {where}, for example, {name} is {quoted(attribute.levels[level])} for "
            f"{(inside == level).mean():.0%}, against {(outside == level).mean():.0%} {beyond}."
        )


def strength_in_words(strength: float) -> str:
    return next(word for least, word in _DEGREES if strength >= least)


def _make_up(attribute: Attribute, nodes: NDArray) -> str:
    values = attribute.values[nodes]
    values = values[~np.isnan(values)]
    unknown = [f"{len(nodes) - len(values):,} unknown"] * (len(values) < len(nodes))
    if not len(values):
        return "".join(unknown)
    if attribute.levels is None:
        middle, low, high = map(figure, np.quantile(values, [0.5, 0.25, 0.75]))
        return "; ".join([f"median {middle} ({low} to {high})", *unknown])
    levels, counts = np.unique(values.astype(int), return_counts=True)
    parts = [
        f"{short(attribute.levels[levels[at]])} ({counts[at] / len(values):.0%})"
        for at in np.argsort(-counts, kind="stable")[:_LEVELS_TOLD]
    ]
    return "; ".join(
        parts + [f"{len(levels) - len(parts):,} more"] * (len(levels) > len(parts)) + unknown
    )
