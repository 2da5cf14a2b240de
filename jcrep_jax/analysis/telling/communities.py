"""The answer on communities and small circles: how many there are, and how far to rely on them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.communities import FIRM_FROM, mixed_nodes
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.roster import Roster
from jcrep_jax.analysis.planning import real_groups, strays
from jcrep_jax.analysis.wording import GroupWord, quoted, range_in_words
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.labels import counted, listed
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.summary import remainder

# The answer on small circles, and on any attribute that they coincide with.

_COINCIDES_FROM = 2 / 3


def circles_in_words(analysis: Findings) -> str | None:
    if (table := analysis.circles) is None:
        return None
    sizes = table["circle"].value_counts()
    of_sizes = range_in_words(sizes.tolist())
    words = (
        f"Beyond the communities, {sizes.sum():,} of the {len(table):,} nodes form "
        f"{counted(len(sizes), 'small circle')} of {of_sizes}. Within a circle, as within a "
        "household or a team, ties are likely both ways without either being a response."
    )
    circle, groups = table["circle"].fillna(-1).to_numpy(int), group_codes(analysis.result.network)
    found = [(_overlap(circle, x.values, groups), x.name) for x in analysis.roster.attributes]
    shares, name = max(found, key=lambda x: min(x[0]), default=((0, 0), ""))
    if min(shares) < _COINCIDES_FROM:
        return words
    return (
        f"{words} They coincide with {quoted(name)}: {shares[0]:.0%} of the pairs within a circle "
        "have the same value."
    )


def _overlap(circle: NDArray, values: NDArray, groups: NDArray) -> tuple[float, float]:
    """The share of pairs in a circle that have one value, and the reverse.

    Only pairs of known values count, with a node in some circle.
    """
    nodes = pd.DataFrame({"circle": circle, "value": values, "group": groups}).dropna()
    inside, outside = nodes[nodes["circle"] >= 0], nodes[nodes["circle"] < 0]

    def n_pairs(part: pd.DataFrame, *alike: str) -> int:
        sizes = part.groupby(list(alike)).size()
        return int(sizes @ (sizes - 1)) // 2

    both = n_pairs(inside, "circle", "value")
    of_a_value = n_pairs(nodes, "group", "value") - n_pairs(outside, "group", "value")
    return both / max(n_pairs(inside, "circle"), 1), both / max(of_a_value, 1)


# The answer on communities: how many there are, and how far to rely on them.

_IDLE_BELOW = 0.1  # of an even share of the nodes
_MOST_LISTED = 8


def communities_in_words(analysis: Findings) -> str:
    roster, given = analysis.roster, remainder(analysis.result)
    sentences = [_division(analysis)]
    if _in_use(roster).sum(axis=1).max() < 2:
        if given and not analysis.k_was_given:
            sentences.append(f"They were sought in what remains {given}.")
        return " ".join(sentences)
    if given:
        sentences.append(f"The communities are what remains {given}.")
    if analysis.is_continuum:
        sentences.append(
            "They are slices of a continuum: ties that fall off smoothly with distance predict "
            "better, and no gaps part them. Their number and their borders mean little."
        )
    return " ".join(filter(None, [*sentences, _firmness(roster), _mixing(roster)]))


def _members(roster: Roster) -> NDArray:
    """Groups × communities: how many nodes have each as their main one, and ties."""
    net, main = roster.result.network, roster.judged
    members = np.zeros((max(len(net.group_names), 1), roster.result.k), int)
    np.add.at(members, (group_codes(net)[main >= 0], main[main >= 0]), 1)
    return members[real_groups(net)] if net.group_names else members


def _in_use(roster: Roster) -> NDArray:
    members = _members(roster)
    if roster.rests_on_blocks:  # However small, each has paid its way.
        return members > 0
    return members >= np.maximum(_IDLE_BELOW * members.mean(axis=1, keepdims=True), 1)


def _division(analysis: Findings) -> str:
    result, cv, was_given = analysis.result, analysis.cv, analysis.k_was_given
    roster, coarse = analysis.roster, analysis.roster.coarse
    if len(result.network.group_names) > 1:
        return _within_groups(roster, was_given)
    if result.k == 1:
        return "No communities were looked for." if was_given else _none_found(cv)
    used = sorted(_members(roster)[_in_use(roster)].tolist(), reverse=True)
    sizes = _sizes_in_words(used)
    low, high = cv.plausible_k if cv else (result.k, result.k)
    if len(used) == 1:
        return (
            f"The nodes do not split into communities. Although {result.k} were fitted, the same "
            f"one is the main community of {sizes} of the {np.sum(roster.judged >= 0):,} nodes "
            "that have ties."
        )
    n_larger = np.count_nonzero(_members(coarse)) if coarse else 0
    larger = f", which fall into {n_larger} larger ones" if coarse else ""
    if len(used) < result.k:
        opening = f"Of the {result.k} communities fitted, {len(used)} are in real use{larger}"
    elif was_given:
        opening = f"You asked for {result.k} communities{larger}"
    elif cv and low == cv.means.index.max():
        opening = f"There are at least {result.k} communities, the most that were tried{larger}"
    else:
        opening = f"There are {'about ' if low < high else ''}{result.k} communities{larger}"
    if coarse:
        larger_sizes = _sizes_in_words(sorted(_members(coarse)[_members(coarse) > 0], reverse=True))
        opening += f". The {len(used)} have {sizes} nodes, and the {n_larger} have {larger_sizes}."
    else:
        is_plain = len(used) == result.k and not was_given
        opening += f"{', of' if is_plain else '. They have'} {sizes} nodes."
    if low < high and len(used) == result.k:
        opening += (
            f" The data leave the number open: anything from {low} to {high} "
            "predicts ties about equally well."
        )
    return opening


def _none_found(cv: CrossValidation | None) -> str:
    if cv is None:
        return (
            "There is no sign of communities: no division of the nodes that was found explains the "
            "ties better than chance could."
        )
    if cv.plausible_k[1] > 1:
        return (
            "There is no clear sign of communities. Splitting the nodes up predicts ties a little "
            "better, but by no more than chance could."
        )
    return (
        "There is no sign of communities: splitting the nodes up does not predict ties any better."
    )


def _within_groups(roster: Roster, was_given: bool) -> str:
    net, coarse = roster.result.network, roster.coarse
    sizes, outside = np.bincount(group_codes(net))[real_groups(net)], strays(net)
    word = GroupWord.of(net)
    groups = f"{len(sizes):,} separate {word.many} of {range_in_words(sizes.tolist())} nodes"
    rest = f" They leave out {counted(outside.sum(), 'stray node')}." if outside.any() else ""
    if roster.result.k == 1:
        found = "no communities were looked for" if was_given else "no clear sign of communities"
        return f"There are {groups}, and {found} within them.{rest}"
    used = range_in_words(_in_use(roster).sum(axis=1).tolist())
    if coarse:
        counts = [coarse.main[x].max() + 1 for x in members_by_group(group_codes(net))]
        larger = range_in_words(np.array(counts)[real_groups(net)].tolist())
        rest = f" These fall into {larger} larger ones in each.{rest}"
    return (
        f"There are {groups}, with {used} {'community' if used == '1' else 'communities'} in each."
        f"{rest} Community 0 of one {word.one} has nothing to do with community 0 of another."
    )


def _firmness(roster: Roster) -> str:
    net, is_used = roster.result.network, _in_use(roster)
    stability = (roster.stability[real_groups(net)] if net.group_names else roster.stability)[
        is_used
    ]
    if np.isnan(stability).any():
        return ""
    is_firm = stability >= FIRM_FROM
    if is_firm.all():
        return (
            f"{'Both' if len(is_firm) == 2 else 'All'} are firm: other runs find the same members."
        )
    if not is_firm.any():
        return (
            "None is firm: other runs divide the nodes in other ways, so this is only one reading."
        )
    count, n_others = int(is_firm.sum()), int((~is_firm).sum())
    which = f"{count:,} of the {len(is_firm):,}"
    if len(is_used) == 1 and count <= _MOST_LISTED:
        numbers = listed([str(x) for x in np.flatnonzero(is_used[0])[is_firm]])
        which = f"{'Community' if count == 1 else 'Communities'} {numbers}"
    return (
        f"{which} {'is' if count == 1 else 'are'} firm: other runs find the same members. "
        f"The other {'one is' if n_others == 1 else f'{n_others:,} are'} not, and may differ in "
        "another run."
    )


def _mixing(roster: Roster) -> str:
    n_split, n_doubtful = mixed_nodes(roster.result, roster.judged)
    n_isolates = np.sum(~strays(roster.result.network) & (roster.judged < 0))
    sentences = []
    if n_split:
        verb = "is" if n_split == 1 else "are"
        sentences.append(
            f"{counted(n_split, 'node')} {verb} split between communities, with clear ties in two."
        )
    if n_doubtful:
        sentences.append(
            f"For {counted(n_doubtful, 'node')}, the ties leave the main community in doubt."
        )
    if not sentences:
        sentences.append(
            f"Every node{' with ties' if n_isolates else ''} belongs mainly to one community."
        )
    if n_isolates:
        sentences.append(f"The counts leave out {counted(n_isolates, 'node')} with no ties.")
    return " ".join(sentences)


def _sizes_in_words(sizes: list[int]) -> str:
    if len(sizes) > _MOST_LISTED:
        return f"between {min(sizes):,} and {max(sizes):,}"
    return listed([f"{size:,}" for size in sizes])
