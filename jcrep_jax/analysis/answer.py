"""The findings in plain words."""

import numpy as np
import pandas as pd

from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import estimate

_SURE = 0.975
_IDLE_BELOW = 0.1  # of an even share of the nodes
_SPARSENESS = "The sparser a network, the larger η runs, so compare it only at like density. "


def plain_answer(
    result: Fit | Posterior, cv: CrossValidation | None, check: GoodnessOfFit
) -> dict[str, str]:
    return {
        "communities": _communities(result, cv),
        "reciprocity": _reciprocity(result),
        "fit": _fit(check, result.eta is not None),
    }


def _communities(result: Fit | Posterior, cv: CrossValidation | None) -> str:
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


def _mixing(table: pd.DataFrame) -> str:
    mixed = int((table.filter(like="share_").max(axis=1) < 2 / 3).sum())
    if not mixed:
        return "Every node belongs mainly to one of them."
    return (
        f"{mixed:,} of the {len(table):,} nodes {'is' if mixed == 1 else 'are'} split between "
        "communities, with under two thirds in any one."
    )


def _sizes_in_words(sizes: list[int]) -> str:
    *larger, smallest = (f"{size:,}" for size in sizes)
    if len(sizes) > 8:
        return f"between {smallest} and {larger[0]}"
    return f"{', '.join(larger)} and {smallest}" if larger else smallest


def _reciprocity(result: Fit | Posterior) -> str:
    if result.eta is None:
        return (
            "Every tie goes both ways, so the network is undirected "
            "and reciprocity has no meaning here."
        )
    beyond = "the nodes' activity" if result.k == 1 else "communities and the nodes' activity"
    observed = _share_returned(result.network)
    if isinstance(result, Fit):
        return (
            f"Reciprocity is put at η = {estimate(result.eta)}, where "
            f"1 would mean none beyond {beyond}. "
            "This method gives no interval and may be well off, so take "
            f"it as an order of magnitude. {observed}"
        )
    middle = estimate(np.median(result.eta))
    low, high = map(estimate, result.eta_interval(0.9))
    approximate = result.settings["method"] == "svi"
    interval = f"{'approximate ' * approximate}90% interval {low} to {high}"
    chance = result.prob_reciprocity
    # SVI's spread can be too small, so it must clear a higher bar.
    sure = 0.995 if approximate else _SURE
    if 1 - sure < chance < sure:
        return (
            f"There is no clear evidence of reciprocity beyond what {beyond} would "
            f"explain. Its measure η, for which 1 means none, is {middle} ({interval}). "
            f"The probability that there is some is {chance:.0%}, and a claim would take "
            f"{sure:.1%}. {observed}"
        )
    certainty = max(chance, 1 - chance)
    return (
        f"Ties are returned {'more' if chance > 0.5 else 'less'} "
        f"often than {beyond} would explain, "
        f"with probability {'above 99%' if certainty > 0.99 else f'{certainty:.0%}'}. "
        f"A tie multiplies the odds of the tie back by about η = {middle} ({interval}). "
        f"{_SPARSENESS * bool(np.median(result.eta) > 100)}{observed}"
    )


def _share_returned(net: Network) -> str:
    unknown = int((net.tie_states(net.targets, net.sources) == UNOBSERVED).sum())
    if unknown == net.n_edges:
        return "No tie's reverse was observed."
    share = 2 * net.n_mutual / (net.n_edges - unknown)
    which = "the ties whose reverse was observed" if unknown else "ties"
    return f"In the data, {share:.0%} of {which} are returned."


def _fit(check: GoodnessOfFit, directed: bool) -> str:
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
        f"{', and η may take in some of their effect' * directed}."
    )
    listed = [*(named[:2] if more else named), *more, *triads]
    return " ".join(["The model does not capture everything.", meaning, *listed])
