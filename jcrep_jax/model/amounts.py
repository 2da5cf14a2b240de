"""The mean of a tie's log amount, as one formula for NumPy and JAX.

    mean_ij = sending_i + receiving_j + c log λ°_ij + Σ terms of the amount + δ [j→i exists]

λ° is λ without the terms that give a logarithm, such as covariates, which have their own here.
"""

from typing import NamedTuple

from jcrep_jax.arrays import Elementwise, Values
from jcrep_jax.model.amount_noise import Sizes
from jcrep_jax.model.pair_terms import Between, pair_odds
from jcrep_jax.network import UNOBSERVED


class AmountTerms(NamedTuple):
    sending: Elementwise  # with the level
    receiving: Elementwise
    by_rate: Elementwise  # c
    if_returned: Elementwise  # δ
    sigma: Elementwise
    rho: Elementwise


class AmountList(NamedTuple):
    """Ties i→j, alone or with j→i, padded to a length that a network's folds share."""

    i: Values
    j: Values
    reverse: Values  # the state of j→i
    is_real: Values
    sizes: Sizes


class AmountData(NamedTuple):
    """`centre` and `spread` are those of the log amounts, which set the priors' scale."""

    alone: AmountList | None
    mutual: AmountList | None
    centre: Elementwise
    spread: Elementwise


def mean_logs(
    between: Between, eta: Elementwise, amounts: AmountTerms, reverse: Elementwise
) -> tuple[Elementwise, Elementwise]:
    """Of i→j, given the state of j→i; and of j→i, given that i→j exists."""
    pairs, xp = between.pairs, between.xp
    forward, backward, eta = pair_odds(between, eta)
    chance = 1 if eta is None else eta * backward / (1 + eta * backward)
    returned = xp.where(reverse == UNOBSERVED, chance, reverse == 1)
    own, of_rate = (between.logarithm(on) or (0.0, 0.0) for on in ("amount", "lambda"))
    extra = [own[side] - amounts.by_rate * of_rate[side] for side in (0, 1)]

    def mean(i: Values, j: Values, rate: Elementwise) -> Elementwise:
        return amounts.sending[i] + amounts.receiving[j] + amounts.by_rate * xp.log(rate + 1e-30)

    return (
        mean(pairs.i, pairs.j, forward) + extra[0] + amounts.if_returned * returned,
        mean(pairs.j, pairs.i, backward) + extra[1] + amounts.if_returned,
    )
