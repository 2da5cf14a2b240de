"""The answer on reciprocity, and on whether groups differ in it."""

import numpy as np

from jcrep_jax.analysis import verdict
from jcrep_jax.analysis.separate_parts import real_groups
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import beyond, estimate

_SPARSENESS = "The sparser a network, the larger η runs, so compare it only at like density. "
_CLOSENESS = (
    "Closeness means that some nodes are near each other, in place or in taste, which makes ties "
    "likelier in both directions without either being a response."
)
_SAME_LOSS = 0.01


def reciprocity_in_words(
    result: Posterior | Fit, closeness: Posterior | None, losses: tuple[float, ...]
) -> str:
    if result.eta is None and result.settings.get("amounts"):
        net = result.network
        is_full = net.n_edges == net.n_possible - net.n_unobserved
        return (
            f"{'Every pair has a tie each way' if is_full else 'Every tie is returned'}, so η, "
            "which measures whether ties are returned, has no estimate."
        )
    if result.eta is None:
        return (
            "Every tie goes both ways, so the network is undirected "
            "and reciprocity has no meaning here."
        )
    observed = _SPARSENESS * bool(np.median(result.eta) > 100) + _share_returned(result.network)
    if closeness is None or isinstance(result, Fit):
        return f"{_without_closeness(result)} {observed}"
    typical = ", in a typical group" * (len(result.network.group_names) > 1)
    return (
        f"{_headline(result, closeness)} A tie multiplies the odds of the tie back by η, so 1 "
        f"means no reciprocity. Beyond {beyond(result)}, η is {_value(result)}{typical}. "
        f"Beyond closeness too, it is {_value(closeness)}. {_CLOSENESS} "
        f"{_predictions(losses)}{observed}"
    )


def _headline(result: Posterior, closeness: Posterior) -> str:
    claim = verdict.verdict(result, closeness)
    if claim != "unclear":
        return f"Ties are returned {claim} often than {beyond(closeness)} would explain."
    if verdict.direction(result) == "more":
        return (
            "There is no clear evidence of reciprocity, since closeness could explain "
            "the ties that are returned."
        )
    return f"There is no clear evidence of reciprocity beyond what {beyond(result)} would explain."


def _without_closeness(result: Posterior | Fit) -> str:
    if isinstance(result, Fit):
        value = f"{estimate(result.eta or 0)}, by a method that gives no interval"
    else:
        value = _value(result)
    return (
        "No claim is made about reciprocity, since closeness was not allowed for. Beyond "
        f"{beyond(result)}, its measure η, for which 1 means none, is {value}. That is likely too "
        f"high, and may be several times so. {_CLOSENESS}"
    )


def _value(post: Posterior) -> str:
    low, high = map(estimate, post.eta_interval(0.9))
    approximate = "approximate " * (post.settings["method"] == "svi")
    middle = estimate(np.median(post.trace["params.eta"]))
    return f"{middle} ({approximate}90% interval {low} to {high})"


def _predictions(losses: tuple[float, ...]) -> str:
    if len(losses) < 2:
        return ""
    gain = 1 - losses[1] / losses[0]
    if abs(gain) < _SAME_LOSS:
        return "Hidden ties are predicted about equally well with it and without. "
    way = "lower" if gain > 0 else "higher"
    return f"Allowing for it makes the error in predicting hidden ties {abs(gain):.0%} {way}. "


def groups_in_words(post: Posterior) -> str:
    """From the model with closeness, where there is one."""
    table = post.groups()[real_groups(post.network)].query("edges > 0")
    lowest, highest = map(estimate, (table["eta"].min(), table["eta"].max()))
    span = f"Beyond {beyond(post)}, their η run from {lowest} to {highest}."
    if verdict.groups_differ(post):
        return (
            f"The {len(table):,} groups differ in η. {span} A larger group is sparser, which alone "
            "raises η, and each estimate is drawn towards those of groups of like size."
        )
    most = np.exp(np.quantile(verdict.group_spread(post), 0.95))
    return (
        f"There is no clear sign that the {len(table):,} groups differ in η. {span} A group is "
        f"probably within a factor of {most:.1f} of the typical one."
    )


def _share_returned(net: Network) -> str:
    unknown = int((net.tie_states(net.targets, net.sources) == UNOBSERVED).sum())
    if unknown == net.n_edges:
        return "No tie's reverse was observed."
    share = 2 * net.n_mutual / (net.n_edges - unknown)
    which = "the ties whose reverse was observed" if unknown else "ties"
    return f"In the data, {share:.0%} of {which} are returned."
