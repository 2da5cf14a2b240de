"""The findings in plain words."""

from typing import Any

import numpy as np

from jcrep_jax.results.summary import figure

_SURE = 0.975
_IDLE_BELOW = 0.1  # of an even share of the nodes


def plain_answer(result: Any, cv: Any, check: Any) -> dict[str, str]:
    return {
        "communities": _communities(result, cv),
        "reciprocity": _reciprocity(result),
        "fit": _fit(check),
    }


def _communities(result: Any, cv: Any) -> str:
    if result.k == 1:
        if cv is None:
            return "No communities were looked for, as K = 1 was given."
        return (
            "There is no sign of communities (K = 1): splitting the nodes into "
            "groups does not predict ties any better."
        )
    table = result.memberships()
    sizes = sorted((int((table["community"] == c).sum()) for c in range(result.k)), reverse=True)
    used = [size for size in sizes if size >= _IDLE_BELOW * sum(sizes) / result.k]
    listed = _sizes_in_words(used)
    mixed = float((table.filter(like="share_").max(axis=1) < 2 / 3).mean())
    if len(used) < result.k:
        opening = (
            f"Of the {result.k} communities fitted, {len(used)} "
            f"{'holds' if len(used) == 1 else 'hold'} nearly all the nodes. "
            f"{'It has' if len(used) == 1 else 'They have'} {listed} nodes."
        )
    elif cv is None:
        opening = f"You asked for {result.k} communities. They have {listed} nodes."
    elif result.k == cv.means.index.max():
        opening = (
            f"There are at least {result.k} communities, the most "
            f"that were tried, of {listed} nodes."
        )
    else:
        opening = f"There are {result.k} communities, of {listed} nodes."
    return (
        f"{opening} {mixed:.0%} of nodes have less than two thirds of their membership in any one."
    )


def _sizes_in_words(sizes: list[int]) -> str:
    *larger, smallest = (f"{size:,}" for size in sizes)
    if len(sizes) > 8:
        return f"{smallest} to {larger[0]}"
    return f"{', '.join(larger)} and {smallest}" if larger else smallest


def _reciprocity(result: Any) -> str:
    if result.eta is None:
        return (
            "Every tie goes both ways, so the network is undirected "
            "and reciprocity has no meaning here."
        )
    beyond = "the nodes' activity" if result.k == 1 else "communities and the nodes' activity"
    observed = f"{result.network.reciprocity:.0%} of ties are returned."
    if not hasattr(result, "eta_interval"):
        return (
            f"Reciprocity is put at η = {figure(result.eta)}, where "
            f"1 would mean none beyond {beyond}. "
            "This method gives no interval and may be well off, so take "
            f"it as an order of magnitude. {observed}"
        )
    middle, (low, high) = figure(np.median(result.eta)), map(figure, result.eta_interval(0.9))
    approximate = result.settings["method"] == "svi"
    interval = f"η = {middle}, {'approximate ' * approximate}90% interval {low} to {high}"
    chance = result.prob_reciprocity
    # SVI's spread can be too small, so it must clear a higher bar.
    sure = 0.995 if approximate else _SURE
    if 1 - sure < chance < sure:
        return (
            f"There is no clear evidence of reciprocity beyond what {beyond} would "
            f"explain ({interval}, where 1 means none). "
            f"The probability that there is some is {chance:.0%}. {observed}"
        )
    certainty = max(chance, 1 - chance)
    return (
        f"Ties are returned {'more' if chance > 0.5 else 'less'} "
        f"often than {beyond} would explain, "
        f"with probability {'above 99%' if certainty > 0.99 else f'{certainty:.0%}'}. "
        f"A tie multiplies the odds of the tie back by about {middle} ({interval}). {observed}"
    )


def _fit(check: Any) -> str:
    if not check.failures:
        return (
            "The model reproduces all that was checked. Networks drawn from it match this one in "
            "ties, reciprocity, degrees, clustering and patterns among three nodes."
        )
    named = [line for line in check.failures if "triads" not in line]
    if not named:
        return (
            "The model reproduces the network's main features. Networks drawn from it match "
            "this one in ties, reciprocity, degrees and clustering, though not in every pattern "
            "among three nodes."
        )
    triads = ["Some patterns among three nodes are off too."] * (len(named) < len(check.failures))
    more = [f"{len(named) - 2} more are listed under the check of the fit."] * (len(named) > 3)
    return " ".join(
        ["The model does not capture everything.", *(named[:2] if more else named), *more, *triads]
    )
