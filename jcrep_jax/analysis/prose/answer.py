"""The findings in plain words."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.analysis.claims.findings import Findings
from jcrep_jax.analysis.claims.roster import Roster
from jcrep_jax.analysis.prose.amounts import amounts_in_words
from jcrep_jax.analysis.prose.circles import circles_in_words
from jcrep_jax.analysis.prose.effects import effects_in_words
from jcrep_jax.analysis.prose.goodness import fit_in_words
from jcrep_jax.analysis.prose.methods import k_was_given, rests_on_blocks
from jcrep_jax.analysis.prose.reciprocity import (
    groups_in_words,
    hierarchy_in_words,
    reciprocity_in_words,
)
from jcrep_jax.analysis.prose.waves import eta_in_words, waves_in_words
from jcrep_jax.analysis.separate_parts import real_groups, strays
from jcrep_jax.analysis.wording import range_in_words
from jcrep_jax.labels import counted, listed
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.posterior import Posterior

_IDLE_BELOW = 0.1  # of an even share of the nodes


def plain_answer(analysis: Findings) -> dict[str, str]:
    """Each entry that has words is a paragraph of the report, with its first sentence in bold."""
    result, closeness = analysis.result, analysis.closeness
    panel = analysis.panel_models
    answer = {
        "waves": panel and waves_in_words(*panel),
        "communities": _communities(analysis),
        "roster": analysis.roster.in_words(),
        "reciprocity": eta_in_words(*panel) if panel else reciprocity_in_words(analysis),
        "circles": circles_in_words(analysis),
        "hierarchy": hierarchy_in_words(analysis),
        "amounts": amounts_in_words(result, closeness),
        "groups": groups_in_words(analysis.second or result)
        if isinstance(result, Posterior) and "group_eta" in result.trace
        else None,
        "effects": effects_in_words(result, analysis.second),
        "fit": fit_in_words(
            analysis.check, result.eta is not None and not panel, closeness is not None
        ),
    }
    return {topic: words for topic, words in answer.items() if words}


def _members(roster: Roster) -> NDArray:
    """Groups × communities: how many nodes have each as their main one. Strays are not counted."""
    net, main = roster.result.network, roster.main
    members = np.zeros((max(len(net.group_names), 1), roster.result.k), int)
    np.add.at(members, (group_codes(net)[main >= 0], main[main >= 0]), 1)
    return members[real_groups(net)] if net.group_names else members


def _in_use(roster: Roster) -> NDArray:
    members = _members(roster)
    if rests_on_blocks(roster.result):  # However small, each has paid its way.
        return members > 0
    return members >= np.maximum(_IDLE_BELOW * members.mean(axis=1, keepdims=True), 1)


def _communities(analysis: Findings) -> str:
    result, cv, was_given = analysis.result, analysis.cv, k_was_given(analysis)
    roster, coarse = analysis.roster, analysis.roster.coarse
    if len(result.network.group_names) > 1:
        return _within_groups(roster, was_given)
    if result.k == 1:
        if was_given:
            return "No communities were looked for (K = 1)."
        if cv is None:
            return (
                "There is no sign of communities (K = 1): no division of the nodes that was "
                "found explains the ties better than chance could."
            )
        if cv.plausible_k[1] > 1:
            return (
                "There is no clear sign of communities (K = 1). Splitting the nodes into groups "
                "predicts ties a little better, but by no more than chance could."
            )
        return (
            "There is no sign of communities (K = 1): splitting the nodes into "
            "groups does not predict ties any better."
        )
    used = sorted(_members(roster)[_in_use(roster)].tolist(), reverse=True)
    sizes = _sizes_in_words(used)
    low, high = cv.plausible_k if cv else (result.k, result.k)
    if len(used) == 1:
        return (
            f"The nodes do not split into communities. Although {result.k} were fitted, the same "
            f"one is the main community of {sizes} of the {len(roster.main):,} nodes."
        )
    n_larger = coarse.main.max() + 1 if coarse else 0
    larger = f", which fall into {n_larger} larger ones" * bool(coarse)
    if len(used) < result.k:
        opening = f"Of the {result.k} communities fitted, {len(used)} are in real use{larger}"
    elif was_given:
        opening = f"You asked for {result.k} communities{larger}"
    elif cv and low == cv.means.index.max():
        opening = f"There are at least {result.k} communities, the most that were tried{larger}"
    else:
        opening = f"There are {'about ' * (low < high)}{result.k} communities{larger}"
    if coarse:
        larger_sizes = _sizes_in_words(np.bincount(coarse.main[coarse.main >= 0]).tolist())
        opening += f". The {len(used)} have {sizes} nodes, and the {n_larger} have {larger_sizes}."
    else:
        is_plain = len(used) == result.k and not was_given
        opening += f"{', of' if is_plain else '. They have'} {sizes} nodes."
    if low < high and len(used) == result.k:
        opening += (
            f" The data do not settle the number: anything from {low} to {high} "
            "predicts ties about equally well."
        )
    return f"{opening} {_mixing(roster)}"


def _within_groups(roster: Roster, was_given: bool) -> str:
    net, coarse = roster.result.network, roster.coarse
    sizes, outside = np.bincount(group_codes(net))[real_groups(net)], strays(net)
    groups = f"{len(sizes):,} separate groups of {range_in_words(sizes.tolist())} nodes"
    rest = f" They leave out {counted(outside.sum(), 'stray node')}." * bool(outside.any())
    if roster.result.k == 1:
        found = "no communities were looked for" if was_given else "no clear sign of communities"
        return f"There are {groups}, and {found} within them (K = 1).{rest}"
    used = range_in_words(_in_use(roster).sum(axis=1).tolist())
    if coarse:
        counts = [coarse.main[x].max() + 1 for x in members_by_group(group_codes(net))]
        larger = range_in_words(np.array(counts)[real_groups(net)].tolist())
        rest = f" These fall into {larger} larger ones in each.{rest}"
    return (
        f"There are {groups}, with {used} {'community' if used == '1' else 'communities'} in each."
        f"{rest} Community 0 of one group has nothing to do with community 0 of another. "
        f"{_mixing(roster)}"
    )


def _mixing(roster: Roster) -> str:
    largest = roster.result.memberships().filter(like="share_").max(axis=1)[roster.judged >= 0]
    n_isolates = np.sum(~strays(roster.result.network)) - len(largest)
    isolates = f"The community of {counted(n_isolates, 'node')} with no ties is a guess. "
    isolates, other = (isolates, "other ") if n_isolates else ("", "")
    if not (mixed := int((largest < 2 / 3).sum())):
        return f"{isolates}Every {other}node belongs mainly to one community."
    return (
        f"{isolates}Of the {other}{len(largest):,} nodes, {mixed:,} "
        f"{'is' if mixed == 1 else 'are'} split between communities, with under two thirds in any "
        "one."
    )


def _sizes_in_words(sizes: list[int]) -> str:
    if len(sizes) > 8:
        return f"between {min(sizes):,} and {max(sizes):,}"
    return listed([f"{size:,}" for size in sizes])
