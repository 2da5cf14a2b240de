"""The answer on reciprocity: of ties, net of how people report, over time, and of amounts."""

from collections.abc import Iterator

import numpy as np

from jcrep_jax.analysis.judging import verdict
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.verdict import (
    MODELS,
    agreed_claims,
    amounts_verdict,
    can_tell_repetition,
    median_eta,
    n_telling_names,
    share_repeated,
    waves_verdict,
)
from jcrep_jax.analysis.wording import GroupWord, allowed_for, interval_name, short
from jcrep_jax.labels import counted, listed
from jcrep_jax.model.amounts import look_like_ratings, weights_vary
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network import Network
from jcrep_jax.network.reports import READINGS, report_counts
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.summary import estimate

# The answer on reciprocity, and on any hierarchy.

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
    observed = (_SPARSENESS if np.median(result.eta) > 100 else "") + _share_returned(
        result.network
    )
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
    causes = allowed_for(result, closeness=True)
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
        blur = verdict.blurred_circles(result, analysis.with_circles)
        if not rivals and verdict.direction(floors["closeness"], bias=blur) != "more":
            rivals = ["closeness and small circles together"]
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
    if float(f"{median_eta(floor):.2g}") >= float(f"{median_eta(result):.2g}"):
        return (
            f"{subject} is {_eta(result)} beyond {allowed_for(result)}. Allowing for "
            f"{' or '.join(floors)} does not lower that, and gives {_eta(floor)}."
        )
    cause = "small circles" if floor.has_circles else "closeness"
    return (
        f"{subject} is {_eta(result)} allowing for {allowed_for(result)}, and {_eta(floor)} "
        f"allowing for {cause} too. The first tends to be too high, and the second too low."
    )


def _without_closeness(result: Posterior | Fit) -> str:
    if isinstance(result, Fit):
        value = f"{estimate(result.eta or 0)}, by a method that gives no interval"
    else:
        value = _eta(result)
    return (
        "No claim is made about reciprocity, since closeness was not allowed for. "
        f"{_CLOSENESS} {_ETA} Beyond {allowed_for(result)}, it is {value}. With closeness "
        "it could be several times lower."
    )


def _eta(post: Posterior) -> str:
    low, high = map(estimate, post.eta_interval())
    interval = interval_name(post)
    return f"{estimate(median_eta(post))} ({interval} {low} to {high})"


def hierarchy_in_words(analysis: Findings) -> str | None:
    if (ranks := analysis.ranks) is None:
        return None
    observed, drawn = 1 - analysis.check.table.loc["against_ranking", ["observed", "mean"]]
    words = (
        f"One-way ties follow a hierarchy. With the nodes in their best order, {observed:.0%} of "
        f"those ties run the same way, against {drawn:.0%} in networks drawn from the model."
    )
    if len(analysis.result.network.group_names) > 1:
        return f"{words} Each {GroupWord.of(analysis.result.network).one} has a ranking of its own."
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
    within = f" within their {net.part_name}" if net.layers else ""
    share = 2 * sum(x.n_mutual for x in layers) / returnable
    where = "By their senders' word" if net.by_target else "In the data"
    return f"{where}, {share:.0%} of {which} are returned{within}."


# The answer on how people reported: both sides' word, or a cap on names.

_MOSTLY_AT_CAP = 2 / 3


def reports_in_words(analysis: Findings) -> str | None:
    result, net = analysis.result, analysis.result.network
    if not net.has_reporting:
        return None
    if not isinstance(result, ReportedPosterior):
        return f"{_the_cap(net)} This method does not allow for that, so η tends to be too low."
    return " ".join((_both_sides if net.by_target else _cut_short)(analysis, result))


def _both_sides(analysis: Findings, post: ReportedPosterior) -> Iterator[str]:
    net, readings = post.network, analysis.readings
    assert net.by_target is not None
    assert readings is not None
    counts, raw = report_counts(net, net.by_target), readings.at["union", "reciprocity"]
    if not can_tell_repetition(post):
        yield (
            "These answers cannot tell repetition from reciprocity. That takes names that went to "
            "one question alone, of people who answered too, and these "
            f"{n_telling_names(net):,} are too few. The model's η and true ties rest on its priors."
        )
    else:
        yield (
            f"About {share_repeated(post):.0%} of the raw reciprocity is repetition: one person "
            f"giving the same name to both questions. By either side's word, {raw:.0%} of ties are "
            f"returned. Of the true ties, about {readings.at['model', 'reciprocity']:.0%} are."
        )
    recall = np.median(post.trace["habits"][..., 0, :].mean(axis=-1))
    yield (
        f"Both sides confirm {counts['agreement']:.0%} of the ties that either reports, and a "
        f"respondent recalls about {recall:.0%} of their true ties."
    )
    if net.at_cap.any():
        yield f"{_the_cap(net)} The model allows for that too."
    naive = [
        f"{estimate(eta)} by {READINGS[whose]}"
        for whose, eta in readings["eta"].drop("model").dropna().items()
    ]
    yield (
        f"Taken at face value, the answers give η = {listed(naive)}. Allowing for how people "
        f"report, it is {estimate(readings.at['model', 'eta'])}, before closeness."
    )


def _the_cap(net: Network) -> str:
    return (
        f"{net.at_cap.any(axis=1).sum():,} of the {np.sum(~net.nonrespondents):,} respondents "
        f"stopped at the cap of {counted(net.cap or 0, 'name')}, so their lists may be cut short."
    )


def _cut_short(analysis: Findings, post: ReportedPosterior) -> Iterator[str]:
    net, readings = post.network, analysis.readings
    assert readings is not None
    yield (
        f"{_the_cap(net)} The model takes those names for a random few of their ties, and puts "
        f"all ties at about {estimate(readings.at['model', 'ties'])}. Before closeness its η is "
        f"{estimate(readings.at['model', 'eta'])}, where lists taken as complete give "
        f"{estimate(readings.at['source', 'eta'])}."
    )
    if net.at_cap.sum() > _MOSTLY_AT_CAP * np.sum(~net.nonrespondents):
        yield (
            "With so few below the cap, how many ties the others have is partly assumed, and so is "
            "how far η lies from 1."
        )


# The answer on whether a panel's ties are returned over time.

_VERBS = {"forming": "forming a tie back", "keeping": "keeping one"}


def waves_in_words(plain: Posterior, bonds: Posterior) -> str:
    found, verdict = agreed_claims(plain, bonds), waves_verdict(plain, bonds)
    if verdict == "more":
        opening = (
            "Ties are returned over time. Being named in one wave makes a tie back likelier in the "
            "next."
        )
    elif verdict == "less":
        opening = (
            "Being named in one wave makes a tie back less likely in the next. A pecking order, in "
            "which ties point upwards, would do the same."
        )
    elif {"more", "less"} <= set(found.values()):
        opening = "Being named has opposite effects on forming a tie back and on keeping one."
    else:
        opening = (
            "There is no clear evidence that ties are returned over time, which does not mean that "
            "they are not."
        )
        if waves_verdict(plain) == "more":
            opening += " Lasting causes within pairs could explain the ties that are."
    figures = " ".join(_figures(name, found[name], plain, bonds) for name in _VERBS)
    if found["either"] != "unclear" and {found[name] for name in _VERBS} == {"unclear"}:
        figures += " Taken together, the two are clear."
    return (
        f"{opening} Two people may name each other for a lasting reason, such as kinship that was "
        "not recorded, so the figures are given with and without allowing for such bonds. In each, "
        f"1 means no effect. {figures} {_in_the_data(plain)} {_unknown(plain)}"
    )


def _figures(name: str, claim: str, plain: Posterior, bonds: Posterior) -> str:
    is_first = name == RESPONSES[0]
    interval = f"{interval_name(plain)} " if is_first else ""
    first, second = (post.responses().loc[name].map(estimate) for post in (bonds, plain))
    judged = {"more": "a clear rise", "less": "a clear fall", "unclear": "not clear"}[claim]
    return (
        f"{'Being named' if is_first else 'It'} multiplies the odds of {_VERBS[name]} by "
        f"{first.odds_ratio} ({interval}{first.low} to {first.high}) with bonds, and by "
        f"{second.odds_ratio} ({second.low} to {second.high}) without, which is {judged}."
    )


def _in_the_data(post: Posterior) -> str:
    totals = post.network.changes()[["formed", "dropped", "one_way", "returned"]].sum()
    if not totals["formed"] + totals["dropped"]:
        return "No tie changed between waves, so these figures rest largely on the prior."
    if not totals["one_way"]:
        return "No one-way tie could be followed into the next wave."
    return (
        f"In the data, {totals['returned']:,} of {counted(totals['one_way'], 'one-way tie')} had "
        "been returned by the next wave."
    )


def _unknown(post: Posterior) -> str:
    causes = ["a cause that changes between waves, such as a new seat in class"]
    if len(post.network.waves) == 2:
        causes.append("with only two waves, a lasting one too")
    return f"What can still pass for a response is {'; and '.join(causes)}."


def eta_in_words(plain: Posterior, bonds: Posterior) -> str:
    values = [
        "{} ({} to {}) {}".format(
            *map(estimate, (np.median(post.trace["params.eta"]), *post.eta_interval())), model
        )
        for post, model in zip((bonds, plain), reversed(MODELS), strict=True)
    ]
    return (
        "No claim is made about ties that change together between two waves. Given the wave "
        f"before, a tie multiplies the odds of the tie back in the same wave by an odds ratio, "
        f"η (eta), which is {listed(values)}. That may be a quick response, or something "
        "that happened to both."
    )


# The answer on whether the amounts of a pair match.

_HEADLINES = {
    "more": "Amounts are matched: the more one of a pair gives, the more it gets back.",
    "less": "Amounts are lopsided: the more one of a pair gives, the less it gets back.",
    "unclear": "There is no clear evidence that amounts are matched within pairs.",
}


def amounts_in_words(result: Posterior | Fit, closeness: Posterior | None) -> str | None:
    net = result.network
    if not isinstance(result, Posterior) or not result.has_amounts:
        return _unused(net) if weights_vary(net) else None
    if not net.n_mutual:
        return "No pair has a tie each way, so nothing can be said of whether amounts are matched."
    watched = " and the time watched" if net.exposure is not None else ""
    near = f" Beyond closeness too, it is {_rho(closeness)}." if closeness else ""
    ratings = ""
    if result.settings["amounts"] == "continuous" and look_like_ratings(net):
        ratings = " The weights look like ratings, which are not counts, so read ρ as rough."
    return (
        f"{_HEADLINES[amounts_verdict(result, closeness) or 'unclear']} Among the "
        f"{net.n_mutual:,} pairs with a tie each way, ρ (rho) is the correlation of the two "
        f"amounts, beyond how much each node gives and gets in general{watched}. 0 means none, "
        f"and 1 a perfect match. It is {_rho(result)}.{near}{ratings}"
    )


def _rho(post: Posterior) -> str:
    low, high = post.rho_interval()
    interval = interval_name(post)
    text = f"{np.median(post.trace['rho']):.2f} ({interval} {low:.2f} to {high:.2f})"
    return text.replace("-", "−")


def could_be_amounts(net: Network) -> bool:
    if net.weights is None or net.layers or not weights_vary(net) or look_like_ratings(net):
        return False
    return not np.array_equal(net.weights, net.tie_weights(net.targets, net.sources))


def _unused(net: Network) -> str:
    assert net.weights is not None
    opening = (
        f"The weights vary, from {net.weights.min():,.6g} to {net.weights.max():,.6g}, and were "
        "not used."
    )
    if look_like_ratings(net):
        return f"{opening} They look like ratings on a short scale, which are not counts."
    if not could_be_amounts(net):
        return opening
    return (
        f"{opening} The analysis can also ask whether a pair's two amounts match. The list of what "
        "was chosen, below, says how."
    )
