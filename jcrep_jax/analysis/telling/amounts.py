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
        f"{net.n_mutual:,} pairs with a tie each way, ρ (rho) is the correlation of the two "
        f"amounts, beyond how much each node gives and gets in general{watched}. 0 means none, "
        f"and 1 a perfect match. It is {_value(result)}.{near}"
        f"{ratings * (result.settings['amounts'] == 'continuous' and look_like_ratings(net))}"
    )


def _value(post: Posterior) -> str:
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
