"""The answer on reciprocity, and on any hierarchy."""

import numpy as np

from jcrep_jax.analysis.judging import verdict
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.reports import can_tell_repetition
from jcrep_jax.analysis.telling.groups import GroupWord
from jcrep_jax.analysis.wording import interval_name, short
from jcrep_jax.labels import listed
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import beyond, estimate

_SPARSENESS = "The sparser a network, the larger η runs, so compare it only at like density. "
_CLOSENESS = (
    "Closeness, or being near in place or taste, makes ties likelier both ways without either "
    "being a response."
)
_ETA = (
    "Reciprocity is measured by an odds ratio, η (eta): a tie multiplies the odds of the tie back "
    "by η, so 1 means none."
)
_ONE_CLASS_UP_TO = 40  # nodes
_NAMED_AT_EACH_END = 3


def reciprocity_in_words(analysis: Findings) -> str:
    result, closeness = analysis.result, analysis.closeness
    if result.eta is None and result.settings.get("amounts"):
        net = result.network
        is_full = net.n_edges == net.n_possible - net.n_unobserved
        return (
            f"{'Every pair has a tie each way' if is_full else 'Every tie is returned'}, so there "
            "is no estimate of how far ties are returned."
        )
    if result.eta is None:
        return (
            "Every tie goes both ways, so the network is undirected "
            "and reciprocity has no meaning here."
        )
    observed = _SPARSENESS * bool(np.median(result.eta) > 100) + _share_returned(result.network)
    if closeness is None or isinstance(result, Fit):
        return f"{_without_closeness(result)} {observed}"
    floors = {"closeness": closeness} | (
        {"small circles": x} if (x := analysis.with_circles) else {}
    )
    first, stop, rest = _headline(analysis, floors).partition(". ")
    opening = [first + stop.strip(), _CLOSENESS, rest]
    return " ".join(filter(None, [*opening, _ETA, _bounds(result, floors), observed]))


def _headline(analysis: Findings, floors: dict[str, Posterior]) -> str:
    """`floors` are the models that allow for more, by what they allow for."""
    result = analysis.result
    causes = beyond(result, closeness=True)
    if analysis.verdict == "more":
        return (
            f"Ties are returned more often than {causes} would explain. Small circles, such as "
            "households, do not explain it either."
        )
    if analysis.verdict == "less":
        return (
            f"Ties are returned less often than {causes} would explain. There is no sign of a "
            "pecking order, which would do the same."
        )
    if not can_tell_repetition(result):
        return "No claim is made about reciprocity, since repeated names could explain it as well."
    if verdict.shared_direction(result, analysis.closeness) == "less":
        return (
            "There is no clear evidence about reciprocity, because of the hierarchy. Few ties are "
            "returned, but a ranking alone does that, so the figures below may be far too low."
        )
    words = ["There is no clear evidence of reciprocity, which does not mean that there is none."]
    if verdict.direction(result) == "more":
        rivals = [cause for cause, post in floors.items() if verdict.direction(post) != "more"]
        if not rivals:
            words.append(
                "The communities may not explain all the triangles. What makes the rest, "
                "such as overlapping clubs, could also return this many ties."
            )
        else:
            words.append(
                f"Either reciprocity or {rivals[0]} could explain the ties that are returned."
            )
            if all(post.eta_interval(0.9)[0] > 1 for post in floors.values()):
                words.append("The figures below point to reciprocity, but not firmly enough.")
    if (n_nodes := result.network.n_nodes) <= _ONE_CLASS_UP_TO:
        words.append(f"Among only {n_nodes} nodes, even strong reciprocity often goes unproven.")
    return " ".join(words)


def _bounds(result: Posterior, floors: dict[str, Posterior]) -> str:
    has_groups = len(result.network.group_names) > 1
    subject = f"In a typical {GroupWord.of(result.network).one} it" if has_groups else "Here it"
    floor = verdict.lowest(floors.values())
    if float(f"{_median(floor):.2g}") >= float(f"{_median(result):.2g}"):
        return (
            f"{subject} is {_value(result)} beyond {beyond(result)}. Allowing for "
            f"{' or '.join(floors)} does not lower that, and gives {_value(floor)}."
        )
    cause = "small circles" if floor.has_circles else "closeness"
    return (
        f"{subject} is {_value(result)} allowing for {beyond(result)}, and {_value(floor)} "
        f"allowing for {cause} too. The first tends to be too high, and the second too low."
    )


def _median(post: Posterior) -> float:
    return float(np.median(post.trace["params.eta"]))


def _without_closeness(result: Posterior | Fit) -> str:
    if isinstance(result, Fit):
        value = f"{estimate(result.eta or 0)}, by a method that gives no interval"
    else:
        value = _value(result)
    return (
        "No claim is made about reciprocity, since closeness was not allowed for. "
        f"{_CLOSENESS} {_ETA} Beyond {beyond(result)}, it is {value}. With closeness it could be "
        "several times lower."
    )


def _value(post: Posterior) -> str:
    low, high = map(estimate, post.eta_interval())
    interval = interval_name(post)
    return f"{estimate(_median(post))} ({interval} {low} to {high})"


def hierarchy_in_words(analysis: Findings) -> str | None:
    if (ranks := analysis.ranks) is None:
        return None
    observed, drawn = 1 - analysis.check.table.loc["against_ranking", ["observed", "mean"]]
    words = (
        f"One-way ties follow a hierarchy. With the nodes in their best order, {observed:.0%} of "
        f"those ties run the same way, against {drawn:.0%} in networks drawn from the model."
    )
    if len(analysis.result.network.group_names) > 1:
        return f"{words} Each group has a ranking of its own."
    names = list(map(short, ranks.dropna().index))
    count = min(_NAMED_AT_EACH_END, len(names) // 2)
    return (
        f"{words} They run from {listed(names[:count])} at one end towards "
        f"{listed(names[-count:])} at the other."
    )


def _share_returned(net: Network) -> str:
    layers = layers_of(net)
    if not (returnable := sum(x.n_returnable for x in layers)):
        return "No tie's reverse was observed."
    are_all = returnable == sum(x.n_edges for x in layers)
    which = "ties" if are_all else "the ties whose reverse was observed"
    within = f" within their {net.part_name}" * bool(net.layers)
    share = 2 * sum(x.n_mutual for x in layers) / returnable
    where = "By their senders' word" if net.by_target else "In the data"
    return f"{where}, {share:.0%} of {which} are returned{within}."
