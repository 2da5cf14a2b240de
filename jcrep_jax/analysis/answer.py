"""The findings in plain words."""

import pandas as pd

from jcrep_jax.analysis.reciprocity_in_words import groups_in_words, reciprocity_in_words
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_IDLE_BELOW = 0.1  # of an even share of the nodes


def plain_answer(
    result: Fit | Posterior,
    cv: CrossValidation | None,
    check: GoodnessOfFit,
    closeness: Posterior | None = None,
    losses: tuple[float, ...] = (),
) -> dict[str, str]:
    answer = {
        "communities": _communities(result, cv),
        "reciprocity": reciprocity_in_words(result, closeness, losses),
    }
    if isinstance(result, Posterior) and "group_eta" in result.trace:
        answer["groups"] = groups_in_words(closeness or result)
    return answer | {"fit": _fit(check, result.eta is not None and closeness is None)}


def _communities(result: Fit | Posterior, cv: CrossValidation | None) -> str:
    if len(result.network.group_names) > 1:
        return _within_groups(result, cv)
    if result.k == 1:
        if cv is None:
            return "No communities were looked for (K = 1)."
        if cv.plausible_k[1] > 1:
            return (
                "There is no clear sign of communities (K = 1). Splitting the nodes into groups "
                "predicts ties a little better, but by no more than chance could."
            )
        return (
            "There is no sign of communities (K = 1): splitting the nodes into "
            "groups does not predict ties any better."
        )
    table = result.memberships()
    sizes = sorted((int((table["community"] == c).sum()) for c in range(result.k)), reverse=True)
    used = [size for size in sizes if size >= _IDLE_BELOW * sum(sizes) / result.k]
    listed = _sizes_in_words(used)
    low, high = cv.plausible_k if cv else (result.k, result.k)
    if len(used) == 1:
        return (
            f"The nodes do not split into communities. Although {result.k} were fitted, the same "
            f"one is the main community of {listed} of the {len(table):,} nodes."
        )
    if len(used) < result.k:
        opening = (
            f"Of the {result.k} communities fitted, {len(used)} are in real use. "
            f"They have {listed} nodes."
        )
    elif cv is None:
        opening = f"You asked for {result.k} communities. They have {listed} nodes."
    elif low == cv.means.index.max():
        opening = (
            f"There are at least {result.k} communities, the most "
            f"that were tried, of {listed} nodes."
        )
    else:
        opening = f"There are {'about ' * (low < high)}{result.k} communities, of {listed} nodes."
    if low < high:
        opening += (
            f" The data do not settle the number: anything from {low} to {high} "
            "predicts ties about equally well."
        )
    return f"{opening} {_mixing(table)}"


def _within_groups(result: Fit | Posterior, cv: CrossValidation | None) -> str:
    table = result.memberships()
    sizes = table.groupby("group", sort=False, observed=True).size()
    groups = f"{len(sizes):,} separate groups of {_range_in_words(sizes.tolist())} nodes"
    if result.k == 1:
        found = "no communities were looked for" if cv is None else "no clear sign of communities"
        return f"There are {groups}, and {found} within them (K = 1)."
    members = pd.crosstab(table["group"], table["community"])
    used = members.ge(_IDLE_BELOW * members.sum(axis=1) / result.k, axis=0).sum(axis=1).tolist()
    return (
        f"There are {groups}, with {_range_in_words(used)} communities in each. Community 0 of one "
        f"group has nothing to do with community 0 of another. {_mixing(table)}"
    )


def _range_in_words(counts: list[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def _mixing(table: pd.DataFrame) -> str:
    mixed = int((table.filter(like="share_").max(axis=1) < 2 / 3).sum())
    if not mixed:
        return "Every node belongs mainly to one community."
    return (
        f"{mixed:,} of the {len(table):,} nodes {'is' if mixed == 1 else 'are'} split between "
        "communities, with under two thirds in any one."
    )


def _sizes_in_words(sizes: list[int]) -> str:
    *larger, smallest = (f"{size:,}" for size in sizes)
    if len(sizes) > 8:
        return f"between {smallest} and {larger[0]}"
    return f"{', '.join(larger)} and {smallest}" if larger else smallest


def _fit(check: GoodnessOfFit, eta_is_exposed: bool) -> str:
    if not check.failures:
        return (
            "The model reproduces all that was checked. Networks drawn from it match this one in "
            "ties, reciprocity, ties per node, clustering and patterns among three nodes."
        )
    named = [line for line in check.failures if "triads" not in line]
    if not named:
        return (
            "The model reproduces the network's main features. Networks drawn from it match "
            "this one in ties, reciprocity, ties per node and clustering, though not in every "
            "pattern among three nodes."
        )
    triads = ["Some patterns among three nodes are off too."] * (len(named) < len(check.failures))
    more = [f"{len(named) - 2} more are listed under the check of the fit."] * (len(named) > 3)
    meaning = (
        "It still summarises who is tied to whom, but other forces are at work too"
        f"{', and η may take in some of their effect' * eta_is_exposed}."
    )
    listed = [*(named[:2] if more else named), *more, *triads]
    return " ".join(["The model does not capture everything.", meaning, *listed])
