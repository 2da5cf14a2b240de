"""The answer on whether a panel's ties are returned over time."""

import numpy as np

from jcrep_jax.analysis.judging.responses import MODELS, agreed_claims, waves_verdict
from jcrep_jax.analysis.wording import interval_name
from jcrep_jax.labels import counted, listed
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import estimate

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
    interval = f"{interval_name(plain)} " * is_first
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
    causes += ["with only two waves, a lasting one too"] * (len(post.network.waves) == 2)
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
