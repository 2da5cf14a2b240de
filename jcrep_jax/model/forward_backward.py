"""A pair's history as a Markov chain of four states, of which some were not seen.

Arrays run waves × states × bonds × pairs, less the axes that they lack. States are in the order of
`Joint`. The cost is linear in the waves, and the derivative takes one pass back through them.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcrep_jax.arrays import Elementwise, Tree, Values, matmul

THERE, BACK = np.array([[0, 1, 0, 1], [0, 0, 1, 1]], bool)[..., None, None]
"""A_ij and A_ji in each state."""
LEAST_ODDS = 1e-30


class Transitions(NamedTuple):
    """All are logarithms. A tie's odds are its wave's, times a pull and a bond."""

    forward: Values
    backward: Values
    eta: Values
    pull_forward: Values  # by the state before
    pull_backward: Values
    first_bonds: Values  # a column
    later_bonds: Values
    bond_weights: Values


class Seen(NamedTuple):
    is_first: Values
    fits: Values  # 1 where the state fits what was seen, else 0


class Filtered(NamedTuple):
    predicted: Values  # each wave's chances, given the waves before
    known: Values  # those of the wave before, given it too
    before_last: Values  # by bond, the log probability of the bond and of all waves but the last
    whole: Values


def filtered(chain: Transitions, seen: Seen, xp: ModuleType) -> Filtered:
    def step(carry: Tree, wave: Tree) -> Tree:
        (known, _, logs), (weights, is_first, fits) = carry, wave
        bond = _bond(chain, is_first, xp)
        share = known / _normaliser(weights, bond)
        predicted = _over_states(share, weights.swapaxes(0, 1)) * _by_ties(bond, xp)
        total: Elementwise = sum(fitting := predicted * fits) + LEAST_ODDS
        return (fitting / total[None], logs, logs + xp.log(total)), (predicted, known)

    logs = chain.bond_weights + xp.zeros_like(chain.eta[:1])
    known = xp.ones_like(logs)[None] * ~(THERE | BACK)
    (_, before_last, whole), kept = _scan(step, (known, logs, logs), _waves(chain, seen, xp), xp)
    return Filtered(kept[0], kept[1], before_last, whole)


def log_sum(logs: Values, xp: ModuleType) -> Values:
    """Over the bonds."""
    if len(logs) == 1:
        return logs[0]
    if xp is np:
        return np.log(np.exp(logs - (most := logs.max(axis=0))).sum(axis=0)) + most
    most = jax.lax.stop_gradient(logs).max(axis=0, keepdims=True)
    return xp.log(column_sums(xp.exp(logs - most))) + most[0]


@jax.custom_jvp
def log_probability(chain: Transitions, seen: Seen) -> Values:
    return log_sum(filtered(chain, seen, jnp).whole, jnp)


@log_probability.defjvp
def _log_probability_jvp(
    primals: tuple[Transitions, Seen], tangents: Tree
) -> tuple[Values, Values]:
    """Each slope is a tie's chance given the history, less its chance given the wave before.

    Autodiff would sum over the bonds for each use of each number, many times slower.
    """
    (chain, seen), steps = primals, tangents[0]
    found = filtered(chain, seen, jnp)
    value = log_sum(found.whole, jnp)
    likely = jnp.exp(found.whole - value[None])

    def step(carry: Tree, wave: Tree) -> Tree:
        (after, by_first, by_later), ((weights, is_first, _), predicted, known) = carry, wave
        bond = _bond(chain, is_first, jnp)
        z = _normaliser(weights, bond)
        ratio = after / (predicted + LEAST_ODDS)
        share = known / z
        usual = _over_states(ratio * _by_ties(bond, jnp), weights) / z
        one, other, both = (
            share * weights[to] * bond**ties * (ratio[to, None] - usual)
            for to, ties in ((1, 1), (2, 1), (3, 2))
        )
        of_bond = sum(one + other + 2 * both)
        by_first += jnp.where(is_first[None], of_bond, 0)
        by_later += jnp.where(is_first[None], 0, of_bond)
        return (known * usual, by_first, by_later), [column_sums(x) for x in (one, other, both)]

    last = found.predicted[-1] * seen.fits[-1]
    last *= (likely / (sum(last) + LEAST_ODDS))[None]
    waves = _waves(chain, seen, jnp), found.predicted, found.known
    (_, by_first, by_later), (one, other, both) = jax.lax.scan(
        step, (last, 0 * likely, 0 * likely), waves, reverse=True
    )
    of_odds = one + both, other + both, both
    slopes = [column_sums(x) for x in of_odds] + [
        column_sums(x.swapaxes(0, 1)) for x in of_odds[:2]
    ]
    slopes += [by_first, by_later, likely]
    of_pairs = sum((x * step).sum(axis=0) for x, step in zip(slopes[:5], steps[:5], strict=True))
    return value, of_pairs + matmul(jnp.vstack(steps[5:]).T, jnp.vstack(slopes[5:]))[0]


def column_sums(values: Array) -> Array:
    """Over the last axis but one. XLA runs a product far faster than such a sum."""
    return matmul(jnp.ones((*values.shape[:-2], 2, values.shape[-2]), values.dtype), values)[
        ..., 0, :
    ]


def _waves(chain: Transitions, seen: Seen, xp: ModuleType) -> Tree:
    """The weights run by the state reached, and then by the state before."""
    forward, backward, eta = (xp.exp(x)[:, None, None] for x in chain[:3])
    forward = forward * xp.exp(chain.pull_forward)[None, :, None]
    backward = backward * xp.exp(chain.pull_backward)[None, :, None]
    return xp.stack([xp.ones_like(forward), forward, backward, eta * forward * backward], 1), *seen


def _bond(chain: Transitions, is_first: Values, xp: ModuleType) -> Values:
    return xp.where(is_first[None], xp.exp(chain.first_bonds), xp.exp(chain.later_bonds))[None]


def _by_ties(bond: Values, xp: ModuleType) -> Values:
    return xp.where(THERE, bond, 1) * xp.where(BACK, bond, 1)


def _normaliser(weights: Values, bond: Values) -> Values:
    return 1 + bond * (weights[1] + weights[2] + bond * weights[3])


def _over_states(chances: Values, weights: Values) -> Elementwise:
    return sum(chances[state, None] * weights[state] for state in range(4))


def _scan(step: Callable[[Tree, Tree], Tree], start: Tree, waves: Tree, xp: ModuleType) -> Tree:
    if xp is not np:
        return jax.lax.scan(step, start, waves)
    kept = []
    for wave in zip(*waves, strict=True):
        start, found = step(start, wave)
        kept.append(found)
    return start, tuple(zip(*kept, strict=True))
