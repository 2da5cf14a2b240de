"""The model of amounts: how large a pair's ties are."""

import math
from functools import cache
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Values, matmul
from jcrep_jax.errors import Advice, InputError, InputWarning, Note
from jcrep_jax.model.pair_terms import Between, pair_odds
from jcrep_jax.network import UNOBSERVED, Network

# How large a pair's ties are, given the means of their logs, in NumPy and JAX alike.
#
#     log rate_ij = mean_ij + e_ij        (e_ij, e_ji) normal, with spread σ and correlation ρ
#
# A continuous amount is that rate. A count is Poisson at that rate, given that it is at least 1,
# and
# the e are integrated out by Gauss-Hermite quadrature around their mode.
#
# Arrays are 1 × ties for ties alone, and 2 × pairs for the two directions of mutual pairs.

# Beyond this, counting noise is 1% or less, and float32 could not resolve it.
_LARGEST_COUNT = 1e4
_NEWTON_STEPS = 5
_RULES = {1: (9, 1), 2: (7, 7)}
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Sizes(NamedTuple):
    """Amounts, with what the density needs of each. `count` is None for continuous ones."""

    log: Elementwise
    count: Elementwise
    constant: Elementwise

    @classmethod
    def of(cls, amounts: NDArray, are_counts: bool) -> "Sizes":
        from scipy.special import gammaln

        logs = np.log(amounts)
        if not are_counts:
            return cls(logs, None, -logs)
        count = np.minimum(amounts, _LARGEST_COUNT)
        return cls(logs, count, (count + 1) * np.log(count) - count - gammaln(count + 1) - logs)


class Noise(NamedTuple):
    """The density of the amounts, and the mean and covariance of the e given them."""

    log_density: Elementwise
    mean: Elementwise
    variance: Elementwise
    covariance: Elementwise


def log_density(sizes: Sizes, mean: jax.Array, sigma: jax.Array, rho: jax.Array) -> jax.Array:
    """The gradient of a log integral is the mean of that of its integrand. So only the normal
    density is differentiated, and the quadrature runs once."""
    still = jax.lax.stop_gradient((mean, sigma, rho))
    found = noise_given(sizes, *still, jnp)
    moving = _mean_log_normal(found._replace(mean=found.mean + (still[0] - mean)), sigma, rho, jnp)
    return found.log_density + (moving - jax.lax.stop_gradient(moving))


def noise_given(
    sizes: Sizes, mean: Elementwise, sigma: Elementwise, rho: Elementwise, xp: ModuleType
) -> Noise:
    seen, constant = sizes.log - mean, sum(sizes.constant)
    if sizes.count is None:
        known = Noise(constant, seen, 0 * seen, 0.0)
        return known._replace(log_density=constant + _mean_log_normal(known, sigma, rho, xp))

    rho = rho if len(seen) == 2 else 0 * rho
    mode, (first, slant, second) = _mode(seen, sizes.count, sigma, rho, xp)
    points, log_weights, powers = (xp.asarray(x, seen.dtype) for x in _rule(len(seen)))
    # The first direction's points are a column, which the second's rows share.
    x, y = points[0, :, :1, None], points[1, :, :, None]
    e = [mode[0][None, None] + first[None, None] * x]
    if len(seen) == 2:
        e.append(mode[1][None, None] + slant[None, None] * x + second[None, None] * y)
    logs = log_weights[..., None] + _mean_log_normal(Noise(0, e, (0, 0), 0), sigma, rho, xp)
    for side, noise in enumerate(e):
        logs += _log_poisson(noise - seen[side][None, None], sizes.count[side][None, None], xp)
    logs = logs.reshape(-1, seen.shape[1])
    peak = logs.max(axis=0)
    sums = (matmul if xp is jnp else np.matmul)(powers, xp.exp(logs - peak[None]))
    x, y, xx, xy, yy = sums[1:] / sums[:1]
    xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
    means = [mode[0] + first * x, mode[-1] + slant * x + second * y]
    variances = [first**2 * xx, slant**2 * xx + 2 * slant * second * xy + second**2 * yy]
    volume = first * second if len(seen) == 2 else first
    return Noise(
        constant + peak + xp.log(sums[0] * volume),
        xp.stack(means[: len(seen)]),
        xp.stack(variances[: len(seen)]),
        first * (slant * xx + second * xy),
    )


def expected_amount(mean: NDArray, variance: Elementwise, are_counts: bool) -> NDArray:
    """Where the log rate is normal with this mean and variance."""
    expected = np.exp(mean + variance / 2)
    if are_counts:  # Leaving out the zeros adds between 0 and 1.
        points, weights = np.polynomial.hermite_e.hermegauss(21)
        for point, weight in zip(points, weights / weights.sum(), strict=True):
            rate = np.exp(np.clip(mean + np.sqrt(variance) * point, -30, 5))
            expected = expected + weight * rate / np.expm1(rate)
    return expected


def draw_amounts(log_rate: NDArray, are_counts: bool, rng: np.random.Generator) -> NDArray:
    rate = np.exp(np.clip(log_rate, -300, 300))
    if not are_counts:
        return rate
    # The first event falls somewhere within the time, and the rest are Poisson in what is left.
    left = np.maximum(rate + np.log1p(rng.random(len(rate)) * np.expm1(-rate)), 0)
    return 1 + np.where(left < 1e15, rng.poisson(np.minimum(left, 1e15)), left)


def _mean_log_normal(
    noise: Noise, sigma: Elementwise, rho: Elementwise, xp: ModuleType
) -> Elementwise:
    def part(square: Elementwise, variance: Elementwise) -> Elementwise:
        return -square / (2 * variance) - (xp.log(variance) / 2 + _LOG_ROOT_2PI)

    e, spreads = noise.mean, noise.variance
    value = part(e[0] ** 2 + spreads[0], sigma**2)
    if len(e) == 1:
        return value
    spread = spreads[1] - 2 * rho * noise.covariance + rho**2 * spreads[0]
    return value + part((e[1] - rho * e[0]) ** 2 + spread, sigma**2 * (1 - rho**2))


def _log_poisson(excess: Elementwise, count: Elementwise, xp: ModuleType) -> Elementwise:
    """But for the constant, at a log rate that is `excess` above the count's own log."""
    excess = xp.clip(excess, -40, 30)
    ratio = xp.exp(excess)
    return count * (excess - (ratio - 1)) - xp.log(-xp.expm1(-count * ratio))


def _mode(
    seen: Elementwise, count: Elementwise, sigma: Elementwise, rho: Elementwise, xp: ModuleType
) -> tuple[Elementwise, Elementwise]:
    """Of the e given the counts, and the Cholesky factor of their covariance there."""
    precision = 1 / (sigma**2 * (1 - rho**2))

    def step(_: object, carry: tuple[Elementwise, Elementwise]) -> tuple[Elementwise, Elementwise]:
        e = carry[0]
        rate = count * xp.exp(xp.clip(e - seen, -40, 30))
        chance = -xp.expm1(-rate)
        expected = rate / chance
        bend = expected * xp.maximum(1 - expected * (1 - chance), 1e-4)
        slope = count - expected - precision * (e - rho * e[::-1])
        own, cross = bend + precision, rho * precision
        move = (own[::-1] * slope + cross * slope[::-1]) / (own * own[::-1] - cross**2)
        # A rate grows faster than Newton's parabola knows, so a step up is shortened.
        share = bend / own
        return e + xp.where(move > 0, xp.log1p(share * abs(move)) / share, move), own

    carry = seen, seen
    if xp is jnp:
        carry = jax.lax.fori_loop(0, _NEWTON_STEPS, step, carry)
    else:
        for number in range(_NEWTON_STEPS):
            carry = step(number, carry)
    mode, own = carry
    lean = rho * precision / own[-1]
    first = (own[0] - lean * rho * precision) ** -0.5
    return mode, (first, lean * first, own[-1] ** -0.5)


@cache
def _rule(n_sides: int) -> tuple[NDArray, NDArray, NDArray]:
    """The grid, its log weights for a plain integral, and 1, x, y, x², xy and y² on it."""
    (x, x_weights), (y, y_weights) = map(np.polynomial.hermite_e.hermegauss, _RULES[n_sides])
    y_weights = y_weights if n_sides == 2 else np.ones(1)
    grid = np.array(np.meshgrid(x, y, indexing="ij"))
    log_weights = np.log(np.outer(x_weights, y_weights)) + (grid**2).sum(axis=0) / 2
    x, y = grid.reshape(2, -1)
    return grid, log_weights, np.array([x**0, x, y, x * x, x * y, y * y])


# The mean of a tie's log amount, as one formula for NumPy and JAX.
#
#     mean_ij = sending_i + receiving_j + c log λ°_ij + Σ terms of the amount + δ [j→i exists]
#
# λ° is λ without the terms that give a logarithm, such as covariates, which have their own here.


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


# Whether a network's weights can be modelled as amounts, and as which kind.

_MOST_RATINGS = 11
_HELD_AT_THE_TOP = 0.04, 5  # a share of the ties, and a number
_OUTLYING_GAP = 1000


def weights_vary(net: Network) -> bool:
    """The union of layers without weights only counts those layers."""
    if net.layers and all(layer.weights is None for layer in net.layers.values()):
        return False
    return net.weights is not None and bool(np.ptp(net.weights) > 1e-9 * net.weights.max())


def look_like_ratings(net: Network) -> bool:
    """Few values, with many ties at the highest. Counts thin out instead."""
    assert net.weights is not None
    counts = np.unique(net.weights, return_counts=True)[1]
    share, number = _HELD_AT_THE_TOP
    return 1 < len(counts) <= _MOST_RATINGS and counts[-1] >= max(share * net.n_edges, number)


def kind_of_amounts(net: Network, asked: bool | str) -> tuple[str, Advice]:
    """Either "counts" or "continuous", with what the user should know of the weights."""
    _require_amounts(net)
    assert net.weights is not None
    are_whole = bool((net.weights == np.round(net.weights)).all())
    if asked == "counts" and not are_whole:
        raise InputError('amounts="counts" needs whole numbers. Use amounts="continuous".')
    are_ratings = asked is True and look_like_ratings(net)
    doubts = []
    if are_ratings:
        doubts.append(
            f"The weights look like ratings on a short scale, from {net.weights.min():g} to "
            f"{net.weights.max():g}. Ratings are not counts, so they are taken as continuous, and "
            'ρ only describes them roughly. If they are counts, set amounts="counts" '
            "(--amounts-as counts)."
        )
    second, largest = np.partition(net.weights, -2)[-2:]
    if largest > _OUTLYING_GAP * second:
        source, target = net.edges().iloc[net.weights.argmax()].tolist()
        doubts.append(
            f"The weight of {source!r} → {target!r} is {largest:.3g}, and the next largest only "
            f"{second:.3g}. Check it: one such value can sway ρ."
        )
    if not net.n_mutual:
        doubts.append(
            "No pair has a tie each way, so ρ has no estimate: its draws are the prior's."
        )
    guess = "counts" if are_whole and not are_ratings else "continuous"
    return asked if isinstance(asked, str) else guess, [Note(x, InputWarning) for x in doubts]


def log_moments(net: Network, are_counts: bool) -> tuple[np.float64, np.float64]:
    """The centre and the spread of the log amounts."""
    assert net.weights is not None
    # A fold's weights may all be equal, where the whole's are not.
    spread = np.log(net.weights).std() + 0.5 * are_counts
    return np.log(net.weights).mean(), spread if spread > 1e-9 else np.float64(1)


def _require_amounts(net: Network) -> None:
    if net.layers:
        one = "net.wave(name)" if net.is_panel else "net.layers[name]"
        raise InputError(f"Amounts take one {net.part_name} at a time. Pass `{one}`.")
    if net.weights is None:
        raise InputError(
            "The network has no weights, so there are no amounts to model. Name their column with "
            "weight= (--weight). Making a network undirected also drops them."
        )
    if not weights_vary(net):
        raise InputError(
            f"Every weight is {net.weights[0]:g}, so there are no amounts to model. Leave amounts "
            "(--amounts) out."
        )
    if np.array_equal(net.weights, net.tie_weights(net.targets, net.sources)):
        raise InputError(
            "Every tie has the same weight in both directions, so the weights are undirected and "
            "ρ has no meaning. Leave amounts (--amounts) out."
        )
