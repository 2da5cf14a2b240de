"""The answer on whether the amounts of a pair match."""

import numpy as np

from jcrep_jax.analysis.judging.verdict import amounts_verdict
from jcrep_jax.analysis.wording import interval_name
from jcrep_jax.model.weights import look_like_ratings, weights_vary
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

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
    watched = " and the time watched" * (net.exposure is not None)
    near = f" Beyond closeness too, it is {_value(closeness)}." if closeness else ""
    ratings = " The weights look like ratings, which are not counts, so read ρ as rough."
    return (
        f"{_HEADLINES[amounts_verdict(result, closeness) or 'unclear']} Among the "
        f"{net.n_mutual:,} pairs with a tie each way, ρ is the correlation of the two amounts, "
        f"beyond how much each node gives and gets in general{watched}. 0 means none, and 1 a "
        f"perfect match. It is {_value(result)}.{near}"
        f"{ratings * (result.settings['amounts'] == 'continuous' and look_like_ratings(net))}"
    )


def _value(post: Posterior) -> str:
    low, high = post.rho_interval(0.9)
    interval = interval_name(post.settings["method"])
    text = f"{np.median(post.trace['rho']):.2f} ({interval} {low:.2f} to {high:.2f})"
    return text.replace("-", "−")


def _unused(net: Network) -> str:
    assert net.weights is not None
    opening = (
        f"The weights vary, from {net.weights.min():,.6g} to {net.weights.max():,.6g}, and were "
        "not used."
    )
    if look_like_ratings(net):
        return f"{opening} They look like ratings on a short scale, which are not counts."
    if net.layers or np.array_equal(net.weights, net.tie_weights(net.targets, net.sources)):
        return opening
    return f"{opening} amounts=True (--amounts) also asks whether a pair's two amounts match."
