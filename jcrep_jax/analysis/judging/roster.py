"""The communities beside the roster: which attributes they follow, and who is in each."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.communities import FIRM_FROM, stability
from jcrep_jax.analysis.planning import strays
from jcrep_jax.analysis.wording import GroupWord, quoted, short
from jcrep_jax.io.column_names import has_category_values, is_named_category
from jcrep_jax.labels import counted, label_text, listed, natural_order, unused_name
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, has_ties
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import figure

# The roster's columns as categories or numbers, and which of them cannot describe a community.

_ID_NAME = re.compile(r"(?i:(^|[\W_])id)$|[a-z]I[dD]$")
_ADDRESS = re.compile(r"\S@\S|\b\d{1,3}(\.\d{1,3}){3}\b|://")  # e-mail, IP or web
_FEWEST_WORDS = 4  # of a value that is a remark, if only one node has it


@dataclass(frozen=True, eq=False)
class Attribute:
    """`values` are numbers, or positions in `levels`, and NaN where missing."""

    name: str
    values: NDArray
    levels: tuple[str, ...] | None
    why_unusable: str = ""

    @property
    def known(self) -> NDArray:
        return ~np.isnan(self.values)


def attributes_of(net: Network) -> list[Attribute]:
    """Every column but the one that gives the groups."""
    found, groups, inside = [], group_codes(net), ~strays(net)
    for name, column in net.attributes.items():
        attribute = _typed(name, column.infer_objects())
        values, known = (x[attribute.known & inside] for x in (attribute.values, groups))
        n_values, n_groups = len(np.unique(values)), len(np.unique(known))
        varies = len(np.unique(known + 1j * values)) > n_groups
        if varies or not n_values == n_groups > 1:
            fault = _fault(attribute, n_values, varies)
            found.append(replace(_without_remarks(attribute), why_unusable=fault))
    return found


def _typed(name: Hashable, column: pd.Series) -> Attribute:
    kinds = pd.api.types
    if kinds.is_datetime64_any_dtype(column):
        column = column.dt.year + (column.dt.day_of_year - 1) / 366
    if kinds.is_any_real_numeric_dtype(column):
        numbers = column.to_numpy(float, na_value=np.nan)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        if not (is_named_category(name, column) or has_category_values(name, column)):
            return Attribute(str(name), numbers, None)
        column = pd.Series(numbers)
    texts = column.astype(object).map(label_text, na_action="ignore")
    codes, levels = pd.factorize(texts.where(texts != ""))
    order = natural_order(list(levels))
    places = np.append(np.argsort(order), np.nan)
    return Attribute(str(name), places[codes], tuple(levels[order]))


def _without_remarks(attribute: Attribute) -> Attribute:
    """Where people typed beside the set answers, the values that only one gave become one level."""
    if not attribute.levels:
        return attribute
    levels = np.array(attribute.levels, object)
    codes = attribute.values[attribute.known].astype(int)
    is_own = np.bincount(codes, minlength=len(levels)) == 1
    if not any(len(text.split()) >= _FEWEST_WORDS for text in levels[is_own]):
        return attribute
    values = attribute.values.copy()
    values[attribute.known] = np.where(is_own, np.sum(~is_own), np.cumsum(~is_own) - 1)[codes]
    return replace(attribute, values=values, levels=(*levels[~is_own], "(other text)"))


def _fault(attribute: Attribute, n_values: int, varies_within_groups: bool) -> str:
    values = attribute.values[attribute.known]
    if n_values < 2:
        return "it has only one value" if n_values else "it is empty"
    if not varies_within_groups:
        return "it is the same throughout each group"
    if attribute.levels is not None:
        if any(map(_ADDRESS.search, attribute.levels)):
            return "it holds addresses"
        if 2 * n_values <= len(values):
            return ""
        are_numbers = all(map(str.isdecimal, attribute.levels))
        return "few nodes share a value" if are_numbers else "it looks like names or free text"
    is_serial = np.ptp(values) < 1.5 * n_values or bool(_ID_NAME.search(attribute.name))
    return (
        "it looks like an id"
        if is_serial and n_values == len(values) and np.all(values % 1 == 0)
        else ""
    )


# Which attributes the communities follow: a permutation test within groups, of all at once.
#
# Categories are scored by Pearson's χ², and numbers by the share of their ranks' variance that lies
# between communities. Each is summed over the groups. An attribute's standardised score is set
# against the largest of any attribute in each shuffle, which holds the chance of any false claim at
# `LEVEL`, however many attributes there are and however alike.

LEVEL, SHUFFLES = 0.025, 999
WEAKEST = 0.15
"""Among enough nodes any association is significant, so one must also be this strong."""
MOST_NODES = 3_000  # Enough to find the weakest.
_FEWEST_OF_A_GROUP = 100
_CELLS_AT_ONCE = 2_000_000


def associations(
    attributes: Sequence[Attribute], community: NDArray, group: NDArray, seed: int
) -> pd.DataFrame:
    """For each attribute: `strength` from 0 to 1, the adjusted `p_value`, and `followed`.

    A node whose community is −1 is left out. The strength is Cramér's V, or the correlation ratio
    of ranks, less what chance gives.
    """
    rng = np.random.default_rng(seed)
    parts = _sampled(np.flatnonzero(community >= 0), group, rng)
    nodes = np.concatenate(parts)
    number = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    # Row 0 is the truth, and the others are shuffles.
    labels = np.tile(community[nodes], (SHUFFLES + 1, 1))
    for columns in np.split(labels[1:], np.flatnonzero(np.diff(number)) + 1, axis=1):
        rng.permuted(columns, axis=1, out=columns)
    scores, strengths = np.zeros((len(attributes), SHUFFLES + 1)), np.zeros(len(attributes))
    for row, attribute in enumerate(attributes):
        known = attribute.known[nodes]
        if not known.any():
            continue
        score = _by_ranks if attribute.levels is None else _by_categories
        found, most = score(attribute.values[nodes][known], labels[:, known], number[known])
        if np.ptp(found) > 1e-6:
            chance, roots = found[1:].mean(), np.cbrt(found)  # A χ²'s cube root is nearly normal.
            strengths[row] = np.sqrt(np.clip((found[0] - chance) / max(most - chance, 1e-9), 0, 1))
            scores[row] = (roots - roots.mean()) / roots.std()
    p_values = (scores.max(axis=0, initial=0) >= scores[:, :1] - 1e-6).mean(axis=1)
    followed = (p_values <= LEVEL) & (strengths >= WEAKEST)
    return pd.DataFrame({"strength": strengths, "p_value": p_values, "followed": followed})


def _sampled(nodes: NDArray, group: NDArray, rng: np.random.Generator) -> list[NDArray]:
    """The nodes by group. Of too many, a sample that leaves each of its groups enough."""
    parts = [nodes[places] for places in members_by_group(group[nodes]) if len(places)]
    if len(nodes) <= MOST_NODES:
        return parts or [nodes]
    share = MOST_NODES / len(nodes)
    parts = [
        rng.permutation(parts[at])[: max(round(share * len(parts[at])), _FEWEST_OF_A_GROUP)]
        for at in rng.permutation(len(parts))
    ]
    return parts[: np.searchsorted(np.cumsum([len(part) for part in parts]), MOST_NODES) + 1]


def _tallies(labels: NDArray, cell: NDArray, k: int, weights: NDArray | None = None) -> NDArray:
    """Shuffles × cells × communities."""
    rows, size = len(labels), (cell.max() + 1) * k
    keys = labels + cell * k + size * np.arange(rows)[:, None]
    repeated = None if weights is None else np.tile(weights, rows)
    return np.bincount(keys.ravel(), repeated, rows * size).reshape(rows, -1, k)


def _in_chunks(labels: NDArray, cells: int) -> list[NDArray]:
    return np.array_split(labels, min(len(labels), 1 + len(labels) * cells // _CELLS_AT_ONCE))


def _by_categories(values: NDArray, labels: NDArray, group: NDArray) -> tuple[NDArray, float]:
    """The score in each shuffle, and the most that it could be."""
    k, sizes = labels.max() + 1, np.bincount(group)
    kinds, cell, totals = np.unique(group + 1j * values, return_inverse=True, return_counts=True)
    home, scores = kinds.real.astype(int), []
    for chunk in _in_chunks(labels, k * len(kinds) + len(values)):
        members = np.maximum(_tallies(chunk, group, k), 1)[:, home]
        scores.append(
            (_tallies(chunk, cell, k) ** 2 / members).sum(axis=2) @ (sizes[home] / totals)
        )
    in_use = (_tallies(labels[:1], group, k)[0] > 0).sum(axis=1)
    return np.concatenate(scores) - len(values), sizes @ (np.minimum(in_use, np.bincount(home)) - 1)


def _by_ranks(values: NDArray, labels: NDArray, group: NDArray) -> tuple[NDArray, float]:
    k, scores = labels.max() + 1, []
    ranks = pd.Series(values).groupby(group).rank().to_numpy()
    sizes = np.bincount(group)[group]
    centred = ranks - (sizes + 1) / 2
    standard = centred / np.sqrt(np.maximum(np.bincount(group, centred**2)[group] / sizes, 1e-12))
    for chunk in _in_chunks(labels, k * (group.max() + 1) + len(values)):
        sums, members = _tallies(chunk, group, k, standard), _tallies(chunk, group, k)
        scores.append((sums**2 / np.maximum(members, 1)).sum(axis=(1, 2)))
    is_split = (_tallies(labels[:1], group, k)[0] > 0).sum(axis=1) > 1
    return np.concatenate(scores), standard**2 @ is_split[group]


# The communities beside the roster: what they follow, and who is in each.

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
            columns[unused_name(attribute.name, columns)] = self.make_up(attribute)
        if not self.is_coarse:
            own = self.stability[group, community]
            for name, values in (("stability", own), ("firm", own >= FIRM_FROM)):
                columns[unused_name(name, columns)] = list(values)
        if self.coarse:
            name = unused_name("coarse_community", columns)
            columns[name] = [self.coarse.main[nodes[0]] for nodes in members]
        return pd.DataFrame(columns)

    def make_up(self, attribute: Attribute) -> list[str]:
        """Of each community, in words."""
        return [_make_up(attribute, x[self.judged[x] >= 0]) for x in self.by_community[1]]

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
        if len(followed) > len(names):
            names.append(f"{len(followed) - len(names):,} more")
        return listed(names) if names else ""

    def _own_words(self) -> str | None:
        tests = self.tests
        tested, followed = int(tests["p_value"].count()), tests[tests["followed"]]
        if self.result.k == 1 or tests.empty:
            return None
        net = self.result.network
        within = f" within {GroupWord.of(net).many}" if len(net.group_names) > 1 else ""
        if not tested:
            return (
                "The communities were not compared with the roster. Its columns hold only such "
                f"things as ids, free text, or values that do not vary{within}."
            )
        more = counted(len(tests) - tested, "more column")
        untested = (
            f" The roster has {more} that could not be tested." if tested < len(tests) else ""
        )
        if followed.empty:
            which = "the one attribute" if tested == 1 else f"any of the {tested:,} attributes"
            return f"The communities do not clearly follow {which} tested{within}.{untested}"
        others = tested - len(followed)
        rest = f" They do not clearly follow the {counted(others, 'other attribute')} tested."
        return (
            f"The communities{within} follow {self._followed()}. "
            "That is more than chance would give. "
            f"{self._example(self.attributes[followed.index[0]])}{rest if others else ''}{untested}"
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
        noun = GroupWord.of(net).one
        where += f" of {noun} {short(net.group_names[group])}" if net.group_names else ""
        beyond = f"in the rest of that {noun}" if net.group_names else "elsewhere"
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
    unknown = [f"{len(nodes) - len(values):,} unknown"] if len(values) < len(nodes) else []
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
        parts
        + ([f"{len(levels) - len(parts):,} more"] if len(levels) > len(parts) else [])
        + unknown
    )
