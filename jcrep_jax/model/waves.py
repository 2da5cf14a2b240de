"""The model of a panel: a pair's states from wave to wave, for NumPy and JAX alike."""

from collections.abc import Callable, Sequence
from dataclasses import field
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree, Values, matmul
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import Joint
from jcrep_jax.model.term import STATIC, Term, term_kind
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.waves import two_paths

# A pair's history as a Markov chain of four states, of which some were not seen. Arrays run waves ×
# states × bonds × pairs, less the axes that they lack. States are in the order of `Joint`. The cost
# is linear in the waves, and the derivative takes one pass back through them.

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


# A pair's states from wave to wave, as arithmetic that serves NumPy and JAX alike.
#
# Given the wave before, each wave is a bivariate Bernoulli. With λ_ij the lasting part,
#
#     log λᵗ_ij = log λ_ij + bond + level_t + a A_ij + b (1 − A_ij) A_ji + c A_ij A_ji
#                 + d log(1 + shared partners) + e log(1 + paths i→k→j) + changing covariates
#
# Where the pair had a tie, log λ_ij counts by a load, since what brought two together says less of
# whether they stay. A pair's first wave has log λ¹_ij = level + load · (log λ_ij + bond), and an η
# of its own. The bond, a random effect of the pair, is integrated out, and the forward algorithm
# sums out unobserved states.
#
# Arrays run waves × states × bonds × pairs, less the axes that they lack.

Odds = tuple[Elementwise, Elementwise, Elementwise]
"""λ_ij, λ_ji and η_ij."""
RESPONSES = ("forming", "keeping", "either")
BONDS_NEED_WAVES = "Bonds show only over time. Read the network with waves= (--waves)."
UNDIRECTED_WAVES = (
    "The model of waves asks whether ties are returned, which needs directed ties. Read undirected "
    "waves with layers= (--layers)."
)
_MOST_LOG_ODDS, _MOST_BOND = 16.0, 16.0  # Products must fit in float32.
_NEVER = -1e4  # as log odds


def normal_rule(count: int) -> tuple[NDArray, NDArray]:
    """Points and weights for the mean over a standard normal: the trapezoid rule, stretched.

    A tied pair's bond lies in a narrow range, anywhere in the upper tail. Gauss–Hermite's points
    are too far apart there, so these are closest around 2.
    """
    steps = np.linspace(np.arcsinh(-6 / 3), np.arcsinh(3.6 / 3), count)
    points = 2 + 3 * np.sinh(steps)
    weights = np.exp(-(points**2) / 2) * np.cosh(steps)
    return points, weights / weights.sum()


_POINTS, _WEIGHTS = normal_rule(24)


class History(NamedTuple):
    """Each is waves × pairs. The counts, of shared partners and of two-step paths from i to j
    and back, are those of the wave before."""

    there: Values
    back: Values
    partners: Values
    paths_there: Values
    paths_back: Values

    @classmethod
    def of(cls, waves: Sequence[Network], i: NDArray, j: NDArray, ahead: bool = False) -> "History":
        """`ahead` adds an unobserved wave, in which is impossible what was so in the last."""
        there, back = (np.array([x.tie_states(*ends) for x in waves]) for ends in ((i, j), (j, i)))
        if ahead:
            there, back = (np.vstack([x, np.minimum(x[-1], UNOBSERVED)]) for x in (there, back))
        counts = [two_paths(wave, i, j) for wave in waves[: len(there) - 1]]
        return cls(there, back, *np.stack([np.zeros((3, len(i)), np.int32), *counts], axis=1))

    @classmethod
    def empty(cls, n_waves: int) -> "History":
        """Of any number of pairs that never have a tie, or a shared partner."""
        return cls(*np.zeros((len(cls._fields), n_waves, 1), np.int32))

    def take(self, pairs: slice | NDArray) -> "History":
        return History._make(x[:, pairs] for x in self)

    @property
    def has_gap(self) -> NDArray:
        """Whether something of a pair was observed in or after a wave that missed some of it."""
        was_missed = np.cumsum((self.there == UNOBSERVED) | (self.back == UNOBSERVED), axis=0) > 0
        return np.asarray((was_missed & (np.maximum(self.there, self.back) >= 0)).any(axis=0))


@term_kind("waves")
class Waves(Term):
    """How each wave follows from the last.

    Attributes:
        levels: one for each wave after the first.
        persistence, answer, mutuality, closure, transitivity: a, b, c, d and e.
        centre: a usual log λ, around which the loads turn.
        load, tied_load: of log λ in a first wave, and for a pair that had a tie in the wave before.
        first_eta: the log of the first wave's η over the later ones'.
        bond_spread: that of the normal bonds. None without any.
        strong_bond, strong_share: the bond that a few pairs have instead, and their share.
        changes: for the pairs at hand, what covariates that change add to log λ_ij and log λ_ji
            after each wave. The first wave, having none before it, takes its own.
    """

    levels: Elementwise
    persistence: Elementwise
    answer: Elementwise
    mutuality: Elementwise
    closure: Elementwise
    transitivity: Elementwise
    centre: Elementwise
    first_level: Elementwise
    load: Elementwise
    tied_load: Elementwise
    first_eta: Elementwise
    bond_spread: Elementwise = None
    strong_bond: Elementwise = None
    strong_share: Elementwise = None
    changes: Tree = None
    on: str = field(default="waves", metadata=STATIC)

    def check(self, n_nodes: int, undirected: bool) -> None:
        if undirected:
            raise InputError(UNDIRECTED_WAVES)

    def log_likelihood(
        self, odds: Odds, history: History, has_gaps: bool, xp: ModuleType
    ) -> Elementwise:
        """Of each pair's history. Without `has_gaps`, none may have one."""
        if not has_gaps:
            return self._without_gaps(odds, history, xp)
        chain = self._chain(odds, history, xp)
        return log_sum(filtered(*chain, np).whole, np) if xp is np else log_probability(*chain)

    def last_wave(self, odds: Odds, history: History) -> Joint:
        """The probabilities of its states given the waves before, with the last level for a wave
        beyond those fitted. Of the wave itself, only what is impossible is read."""
        found = filtered(*self._chain(odds, history, np), np)
        weights = np.exp(found.before_last - log_sum(found.before_last, np))
        return Joint._make((found.predicted[-1] * weights).sum(axis=1))

    def least_empty(self, odds: Odds, n_waves: int) -> NDArray:
        """A floor to the chance that a pair of empty history, and no higher odds, stays empty."""
        z = sum(_weights(*(x[-1] for x in self._lasting(odds, History.empty(n_waves), np))))
        return (np.exp(self._bonds(z, np)[1]) / z).sum(axis=0)

    def responses(self, odds: Odds, history: History, weights: Values, xp: ModuleType) -> Values:
        """The log odds ratios of `RESPONSES`, as means over the pairs by their `weights`.

        Each compares a tie's odds after being named with those after not, whatever becomes of the
        reverse. Within a pair, bonds count as its history makes them likely.
        """
        by_bond = filtered(*self._chain(odds, history, xp), xp).whole
        likely = xp.exp(by_bond - log_sum(by_bond, xp)[None]) * weights[None]
        forward, backward, eta = (x[1:, None] for x in self._lasting(odds, history, xp))
        there, back = (x[None].astype(likely.dtype) for x in (THERE, BACK))
        pulls = self._pulls([x[None, None] for x in _logarithms(odds, 1, xp)], there, back, xp)
        forward, backward = forward * xp.exp(pulls[0]), backward * xp.exp(pulls[1])

        def mean_log_odds(own: Values, other: Values) -> Values:
            logs = xp.log(own + LEAST_ODDS) + xp.log1p(eta * other) - xp.log1p(other)
            return (logs * likely[None, None]).sum(axis=(2, 3)).mean(axis=0)

        mirrored = np.array([0, 2, 1, 3])
        neither, own, named, both = (
            mean_log_odds(forward, backward) + mean_log_odds(backward, forward)[mirrored]
        ) / 2
        had_tie, had_none = (
            sum(((side[:-1] == state) * weights[None]).sum() for side in history[:2])
            for state in (1, 0)
        )
        share = (had_tie + 1e-6) / (had_tie + had_none + 2e-6)
        forming, keeping = named - neither, both - own
        return xp.stack([forming, keeping, (1 - share) * forming + share * keeping])

    def _bonds(self, like: Elementwise, xp: ModuleType) -> tuple[Elementwise, Elementwise]:
        """The quadrature's bonds and log weights, as columns."""
        if (spread := self.bond_spread) is None:
            return np.zeros((1, 1), like.dtype), np.zeros((1, 1), like.dtype)
        points, weights = (x[:, None].astype(like.dtype) for x in (_POINTS, np.log(_WEIGHTS)))
        # Around 0, a wider spread would raise the density, and every level would have to follow.
        bonds = spread * (points - 2 * spread / (4 + spread))
        weights = xp.vstack([weights + xp.log1p(-self.strong_share), xp.log(self.strong_share)])
        return xp.vstack([bonds, self.strong_bond]), weights

    def _pulls(
        self, logs: Sequence[Values], there: Values, back: Values, xp: ModuleType
    ) -> list[Values]:
        """What the pair's earlier states add to log λ_ij and to log λ_ji."""
        fading = (self.tied_load - 1) * xp.maximum(there, back)
        return [
            own * self.persistence
            + reverse * (self.answer * (1 - own) + self.mutuality * own)
            + fading * (log - self.centre)
            for (own, reverse), log in zip(((there, back), (back, there)), logs[:2], strict=True)
        ]

    def _logs(self, odds: Odds, history: History, xp: ModuleType) -> Odds:
        """Waves × pairs: the logs of λ_ij, λ_ji and η_ij, before any bond or pull."""
        forward, backward, eta = _logarithms(odds, len(history.there), xp)
        is_first = _is_first(history, xp)
        later = np.clip(np.arange(len(is_first)) - 1, 0, len(self.levels) - 1)
        partners, *paths = (xp.log(1 + x.astype(forward.dtype)) for x in history[2:])
        shift = self.levels[later][:, None] + self.closure * partners
        first = self.first_level + self.centre * (1 - self.load)
        forward, backward = (
            xp.where(is_first, first + self.load * x, x + shift + self.transitivity * own)
            for x, own in zip((forward, backward), paths, strict=True)
        )
        if self.changes is not None:
            before = np.clip(np.arange(len(is_first)) - 1, 0, len(self.changes[0]) - 1)
            forward = forward + self.changes[0][before]
            backward = backward + self.changes[1][before]
        return forward, backward, eta + xp.where(is_first, self.first_eta, 0)

    def _lasting(self, odds: Odds, history: History, xp: ModuleType) -> Odds:
        """Waves × bonds × pairs: λ_ij, λ_ji and η_ij, before any pull."""
        forward, backward, eta = _exponentials(self._logs(odds, history, xp), history, xp)
        first, later = (xp.exp(x) for x in self._first_and_later_bonds(forward, xp))
        by_bond = xp.where(_is_first(history, xp)[:, None], first[None], later[None])
        return forward[:, None] * by_bond, backward[:, None] * by_bond, eta[:, None]

    def _first_and_later_bonds(self, like: Values, xp: ModuleType) -> list[Values]:
        bonds = self._bonds(like, xp)[0]
        return [xp.minimum(x, _MOST_BOND) for x in (self.load * bonds, bonds)]

    def _without_gaps(self, odds: Odds, history: History, xp: ModuleType) -> Values:
        """Z is a polynomial in exp(bond), and so a matrix product, which XLA runs fastest."""
        dtype, dot = odds[0].dtype, np.matmul if xp is np else matmul
        there, back = ((x == 1).astype(dtype) for x in history[:2])
        was_there, was_back = (xp.vstack([0 * x[:1], x[:-1]]) for x in (there, back))
        forward, backward, eta = self._logs(odds, history, xp)
        pulls = self._pulls(_logarithms(odds, len(there), xp), was_there, was_back, xp)
        forward = xp.minimum(forward + pulls[0], _MOST_LOG_ODDS)
        backward = xp.minimum(backward + pulls[1], _MOST_LOG_ODDS)
        of_ties = (there * forward + back * backward + there * back * eta).sum(axis=0)
        forward, backward, eta = _exponentials((forward, backward, eta), history, xp)
        is_seen = xp.maximum(history.there, history.back) >= 0
        powers = [xp.where(is_seen, x, 0) for x in (forward + backward, eta * forward * backward)]
        if self.bond_spread is None:
            return of_ties - xp.log(1 + sum(powers)).sum(axis=0)
        is_first, bonds = _is_first(history, xp), self._first_and_later_bonds(forward, xp)
        kinds = is_first, ~is_first
        factors = xp.hstack([xp.exp(n * x) for x in bonds for n in (1, 2)])
        parts = xp.stack([xp.where(kind, x, 0) for kind in kinds for x in powers], axis=1)
        n_ties = xp.stack([((there + back) * kind).sum(axis=0) for kind in kinds])
        logs = self._bonds(forward, xp)[1] + dot(xp.hstack(bonds), n_ties)
        log_z = xp.log(1 + dot(xp.stack([factors] * len(parts)), parts))
        ones = xp.ones((2, len(parts)), dtype)
        log_z = dot(ones, log_z.reshape(len(parts), -1))[0].reshape(log_z.shape[1:])
        return of_ties + log_sum(logs - log_z, xp)

    def _chain(self, odds: Odds, history: History, xp: ModuleType) -> tuple[Transitions, Seen]:
        *logs, eta = self._logs(odds, history, xp)
        logs = [
            xp.where(state == IMPOSSIBLE, _NEVER, xp.minimum(x, _MOST_LOG_ODDS))
            for x, state in zip(logs, history[:2], strict=True)
        ]
        was_there, was_back = (x[..., 0].astype(eta.dtype) for x in (THERE, BACK))
        pulls = self._pulls(_logarithms(odds, 4, xp), was_there, was_back, xp)
        bonds = *self._first_and_later_bonds(eta, xp), self._bonds(eta, xp)[1]
        there, back = (x[:, None, None] for x in history[:2])
        fits = ((there < 0) | (there == THERE[None])) & ((back < 0) | (back == BACK[None]))
        chain = Transitions._make([*logs, eta + xp.zeros_like(logs[0]), *pulls, *bonds])
        return chain, Seen(_is_first(history, xp), fits.astype(eta.dtype))


def _logarithms(odds: Odds, rows: int, xp: ModuleType) -> list[Values]:
    """Rows × pairs, by a product, whose derivative XLA runs far faster than a broadcast's."""
    logs = [xp.log(xp.atleast_2d(x) + LEAST_ODDS) for x in odds]
    if xp is np:
        return logs
    halves = xp.full((rows, 2), 0.5, logs[0].dtype)
    return [matmul(halves, xp.vstack([x, x])) for x in logs]


def _exponentials(logs: Odds, history: History, xp: ModuleType) -> Odds:
    forward, backward = (
        xp.where(state == IMPOSSIBLE, 0, xp.exp(xp.minimum(x, _MOST_LOG_ODDS)))
        for x, state in zip(logs[:2], history[:2], strict=True)
    )
    return forward, backward, xp.exp(logs[2])


def _is_first(history: History, xp: ModuleType) -> Values:
    """A pair also starts afresh after a wave in which it was impossible, as when someone joins."""
    was_out = xp.maximum(history.there, history.back)[:-1] == IMPOSSIBLE
    return xp.vstack([xp.ones_like(history.there[:1], dtype=bool), was_out])


def _weights(forward: Values, backward: Values, eta: Elementwise) -> list[Elementwise]:
    return [1, forward, backward, eta * forward * backward]
