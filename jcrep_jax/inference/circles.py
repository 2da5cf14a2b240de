"""One chain over a division into small circles, and over η, given what the communities expect.

    λ_ij = level · base_ij + tightness_c · sends_i · receives_j, the last only within a circle c

A sweep moves each node in turn, then each circle's tightness, then the shared parameters. The
circles' sizes are independent but for their sum (Betancourt, Zanella and Steorts 2022), so they
stay small however large the network. The host draws the random numbers: JAX's generator would take
longer to compile than all the rest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp

from jcrep_jax.arrays import Elementwise, matmul
from jcrep_jax.engines.compiling import serial_jit
from jcrep_jax.model.pair import Joint, joint, possible, probability
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes, pair_odds
from jcrep_jax.model.reporting import Habits
from jcrep_jax.model.term import Term
from jcrep_jax.network import UNOBSERVED
from jcrep_jax.terms.circles import MOST_MEMBERS

OFFERS = 3
"""How many circles a node is offered at a turn."""
STRANGERS = 2.0
"""Each offer is the circle of a neighbour, or of anyone, as if it had so many ties to anyone."""
# Much looser circles can be fitted to any network at all, and take its reciprocity with them.
LEAST_TIGHTNESS = 0.6
_ACCEPTED = 0.55  # the share of the shared parameters' moves, to which their steps are tuned


class Shared(NamedTuple):
    """What all circles have in common, each on a scale without bounds."""

    log_level: Elementwise
    log_eta: Elementwise
    log_tightness: Elementwise
    log_spread: Elementwise  # of the circles' log tightness
    logit_share: Elementwise  # of the nodes that are in a circle
    log_size: Elementwise  # of a circle's mean size, less 3
    logit_local: Elementwise  # of the circles that are drawn from within one community


# Metropolis moves each in turn. The level and the tightness take η with them, as the number of
# mutual pairs requires.
DIRECTIONS = np.eye(len(Shared._fields))
DIRECTIONS[0, 1], DIRECTIONS[2, 1] = -2, -1.5


class TieTable(NamedTuple):
    """A hash table of the pairs that are anything but empty. Each node has buckets of its own.

    An entry holds the other node, a 1, and two bits for each direction's state.
    """

    entries: Elementwise
    first_bucket: Elementwise
    n_buckets: Elementwise
    hidden_groups: Elementwise
    hidden: Elementwise

    def bucket(self, i: Elementwise, j: Elementwise) -> Elementwise:
        scrambled = (j.astype(np.uint32) * np.uint32(2654435761) >> 8).astype(np.int32)
        return self.first_bucket[i] + scrambled % self.n_buckets[i]

    def states(self, i: Array, j: Array) -> tuple[Array, Array]:
        row = self.entries[self.bucket(i, j)]
        found = jnp.where(row >> 5 == j[..., None], row & 31, 0).sum(axis=-1, dtype=row.dtype)
        first, second = self.hidden_groups[i], self.hidden_groups[j]
        there, back = (
            jnp.where(found > 0, (bits & 1) - (bits & 2), UNOBSERVED * self.hidden[ends])
            for bits, ends in ((found, (first, second)), (found >> 2, (second, first)))
        )
        return there, back


class Layer(NamedTuple):
    """`i`, `j` and `weight` list every tied pair, and a weighted sample of the rest."""

    table: TieTable
    density: Elementwise  # beside that of the densest layer
    i: Elementwise
    j: Elementwise
    weight: Elementwise
    by_target: TieTable | None = None


class Data(NamedTuple):
    layers: tuple[Layer, ...]
    group: Elementwise
    group_sizes: Elementwise
    community: Elementwise  # each node's main one, numbered across the groups
    log_rarity: Elementwise  # by community: of its group's size over its own
    degree: Elementwise
    eta_spread: Elementwise  # of the prior of log η


class Base(NamedTuple):
    """One draw of the model without circles. `nodes` has an entry for each layer."""

    nodes: tuple[Nodes, ...]
    terms: tuple[Term, ...]
    sends: Elementwise
    receives: Elementwise
    habits: Habits | None = None


class Division(NamedTuple):
    """A node alone is a circle of one. The first `n_spare` of `spare` are the labels not in use."""

    label: Elementwise
    members: Elementwise  # by label, with −1 for an empty place
    deviation: Elementwise  # by label: of its log tightness, in standard deviations
    spare: Elementwise
    n_spare: Elementwise
    n_circles: Elementwise  # by group


class State(NamedTuple):
    division: Division
    shared: Elementwise
    steps: Elementwise  # along each of the `DIRECTIONS`, with the sign of the way it is going


class Noise(NamedTuple):
    """The random numbers of some sweeps, and how fast the steps adapt in each."""

    contacts: Elementwise
    gumbel: Elementwise
    fresh: Elementwise
    nudge: Elementwise
    nudge_slack: Elementwise
    move: Elementwise
    move_slack: Elementwise
    adapting: Elementwise


class _Pairs(NamedTuple):
    """All that the likelihood needs of some pairs in one layer."""

    forward: Array
    backward: Array
    eta_factor: Array
    there: Array
    back: Array
    extra_forward: Array
    extra_backward: Array
    recorded: Joint | None  # the chances of a survey's answers, given each true state

    @classmethod
    def of(cls, layer: Layer, nodes: Nodes, base: Base, i: Array, j: Array) -> "_Pairs":
        pairs = ListedPairs(i, j, lambda x, y: matmul(x * y, jnp.ones(x.shape[-1], x.dtype)))
        mine, yours = (jax.tree.map(lambda x, at=at: x[at], nodes) for at in (i, j))
        odds = pair_odds(Between(mine, yours, base.terms, pairs, jnp), 1.0)
        extra = (layer.density * base.sends[a] * base.receives[b] for a, b in ((i, j), (j, i)))
        (there, back), recorded = layer.table.states(i, j), None
        if base.habits is not None:
            got = layer.by_target.states(j, i) if layer.by_target else (UNOBSERVED, UNOBSERVED)
            recorded = base.habits.of_pairs(i, j, ((there, got[0]), (back, got[1])))
        return cls._make([*odds, there, back, *extra, recorded])

    def chance(self, shared: Shared, tightness: Elementwise) -> Array:
        level = jnp.exp(shared.log_level)
        forward = level * self.forward + tightness * self.extra_forward
        backward = level * self.backward + tightness * self.extra_backward
        eta = jnp.exp(shared.log_eta) * self.eta_factor
        if self.recorded is None:
            return probability(forward, backward, eta, self.there, self.back, jnp)
        true = joint(possible(forward, self.there, jnp), possible(backward, self.back, jnp), eta)
        return jnp.asarray(sum(true.times(self.recorded)))


def _in_layers(data: Data, base: Base, i: Array, j: Array) -> list[_Pairs]:
    return [
        _Pairs.of(x, nodes, base, i, j) for x, nodes in zip(data.layers, base.nodes, strict=True)
    ]


def _gain(layers: list[_Pairs], shared: Shared, deviation: Array) -> Array:
    """How much likelier each pair's ties are inside a circle than outside, as a logarithm."""
    tightness = tightness_of(shared, deviation, jnp.exp)
    return jnp.log(math.prod(x.chance(shared, tightness) / x.chance(shared, 0.0) for x in layers))


def tightness_of(
    shared: Shared, deviation: Elementwise, exp: Callable[[Elementwise], Elementwise]
) -> Elementwise:
    return exp(shared.log_tightness + exp(shared.log_spread) * deviation)


def log_size_chances(shared: Shared) -> Array:
    """Of a circle's having 1 to `MOST_MEMBERS` members. Those beyond 2 are a Poisson count.

    Couples thus come only with as many larger circles, or they would explain any reciprocity.
    """
    beyond = jnp.arange(MOST_MEMBERS - 1)
    chances = jax.nn.softmax(beyond * jax.nn.softplus(shared.log_size) - gammaln(beyond + 1))
    weights = jnp.append(1, jnp.exp(shared.logit_share) * chances / matmul(chances, beyond + 2.0))
    return jnp.log(weights / weights.sum())


def _coincidence(members: Array, data: Data) -> Array:
    """For each row of members in one community, the log of how rare that would be by chance."""
    own = data.community[members]
    highest = jnp.where(members >= 0, own, 0).max(axis=-1)
    is_local = ((own == highest[..., None]) | (members < 0)).all(axis=-1)
    rarity = ((members >= 0).sum(axis=-1) - 1) * data.log_rarity[highest]
    return jnp.where(is_local, rarity, -jnp.inf)


def _log_locality(shared: Shared, coincidence: Array) -> Array:
    """A circle's prior weight, over what it would be if circles paid no heed to communities.

    Without it, households that each lie within one community would be too unlikely to be found.
    """
    return jax.nn.softplus(shared.logit_local + coincidence) - jax.nn.softplus(shared.logit_local)


def _log_prior(shared: Shared, eta_spread: Elementwise) -> Array:
    scores = shared.log_level / 2, shared.log_eta / eta_spread, shared.log_tightness / 0.6
    normal = -sum(x**2 for x in (*scores, (shared.log_size - 0.7) / 0.6)) / 2
    half_normal = shared.log_spread - (jnp.exp(shared.log_spread) / 0.4) ** 2 / 2
    uniform = sum(x - 2 * jax.nn.softplus(x) for x in (shared.logit_share, shared.logit_local))
    is_tight = shared.log_tightness > math.log(LEAST_TIGHTNESS)
    return jnp.where(is_tight, normal + half_normal + uniform, -jnp.inf)


def _move_nodes(
    division: Division, shared: Shared, data: Data, base: Base, noise: Noise
) -> Division:
    """Gibbs sampling among a few offers, each weighed against its chance of being made.

    The node's own circle stands in for one offer, which makes the move exact (compare Neal 2000).
    """
    sizes = log_size_chances(shared)
    growth = jnp.pad(
        jnp.log(jnp.arange(2, MOST_MEMBERS + 1)) + jnp.diff(sizes), 1, constant_values=-jnp.inf
    )

    def move(node: Array, now: Division) -> Division:
        old, group, contacts = now.label[node], data.group[node], noise.contacts[node]
        left = jnp.where(now.members[old] == node, -1, now.members[old])
        was_alone = left.max() < 0
        offers = jnp.where((jnp.arange(OFFERS) == 0) & ~was_alone, old, now.label[contacts])
        is_offer = ((jnp.arange(OFFERS) == 0) & ~was_alone) | (contacts != node)
        rows = jnp.where(now.members[offers] == node, -1, now.members[offers])
        others = rows.ravel()
        layers = _in_layers(data, base, jnp.full_like(others, node), jnp.maximum(others, 0))
        gain = _gain(layers, shared, jnp.repeat(now.deviation[offers], MOST_MEMBERS))
        pull = sum((x.there == 1) * 1.0 + (x.back == 1) for x in layers)
        by_member = jnp.stack(
            [gain, pull + STRANGERS / data.group_sizes[group], jnp.ones_like(gain)]
        )
        by_member = jnp.where(others[None] >= 0, by_member, 0)
        gain, pull, size = by_member.reshape(3, OFFERS, MOST_MEMBERS).sum(axis=-1)
        both = jnp.stack([jnp.full(OFFERS, -1, rows.dtype), jnp.full(OFFERS, node)])[..., None]
        before, after = _log_locality(
            shared, _coincidence(jnp.dstack([jnp.stack([rows, rows]), both]), data)
        )
        gain += after - before
        offered = OFFERS * pull / (data.degree[node] + STRANGERS)
        joining = jnp.where(is_offer, gain + growth[size.astype(int)] - jnp.log(offered), -jnp.inf)
        leaving = jnp.log(now.n_circles[group] - was_alone + 1.0) + sizes[0]
        choice = jnp.argmax(jnp.append(joining, leaving) + noise.gumbel[node])

        is_alone = choice == OFFERS
        # Read after the write, or XLA would copy the whole list at every move.
        spare = now.spare.at[now.n_spare].set(old)
        own = jnp.where(was_alone, old, spare[now.n_spare - 1])
        new = jnp.append(offers, own)[choice]
        joined = jnp.where(new == old, left, now.members[new])
        joined = jnp.where(jnp.arange(MOST_MEMBERS) == jnp.argmin(joined), node, joined)
        rows = jnp.stack([jnp.where(new == old, joined, left), joined])
        more = is_alone.astype(np.int32) - was_alone
        return Division(
            now.label.at[node].set(new),
            now.members.at[jnp.stack([old, new])].set(rows),
            now.deviation.at[jnp.where(is_alone, new, len(now.label))].set(
                noise.fresh[node], mode="drop"
            ),
            spare,
            now.n_spare - more,
            now.n_circles.at[group].add(more),
        )

    return lax.fori_loop(np.int32(0), np.int32(len(division.label)), move, division)


def _pairs_within(division: Division) -> tuple[Array, Array, Array]:
    """Each node with the next half of its circle, and the weights that count each pair once."""
    rows, nodes = division.members[division.label], jnp.arange(len(division.label), dtype=np.int32)
    size = (rows >= 0).sum(axis=1, keepdims=True)
    rank = (rows >= 0) @ np.triu(np.ones((MOST_MEMBERS, MOST_MEMBERS), np.int32)) - 1
    own = ((rows == nodes[:, None]) * rank).sum(axis=1, keepdims=True)
    ahead = np.arange(1, MOST_MEMBERS // 2 + 1)[None]
    is_wanted = rank[:, None] == ((own + ahead) % size)[..., None]
    partners = jnp.where(is_wanted, rows[:, None], 0).max(axis=-1)
    weight = (2 * ahead < size) + (2 * ahead == size) / 2
    return jnp.repeat(nodes, ahead.size), partners.ravel(), weight.ravel()


def _move_parameters(
    state: State, data: Data, base: Base, listed: list[_Pairs], noise: Noise
) -> tuple[State, Array]:
    """Returns the log-likelihood too."""
    division, shared = state.division, Shared(*state.shared)
    i, j, weight = _pairs_within(division)
    within, circle = _in_layers(data, base, i, j), division.label[i]

    # A step that leaves the normal prior as it is, so only the likelihood judges it.
    nudged = 0.6 * division.deviation + 0.8 * noise.nudge
    change = _gain(within, shared, nudged[circle]) - _gain(
        within, shared, division.deviation[circle]
    )
    is_kept = jax.ops.segment_sum(weight * change, circle, len(nudged)) > -noise.nudge_slack
    deviation = jnp.where(is_kept, nudged, division.deviation)
    of_pairs = deviation[circle]

    # The size of a group this small says nothing about the circles'.
    has_room = data.group_sizes > 2
    size = (division.members[division.label] >= 0).sum(axis=1)
    counts = jax.ops.segment_sum(has_room[data.group] / size, size - 1, MOST_MEMBERS)

    is_used, coincidence = division.members.max(axis=1) >= 0, _coincidence(division.members, data)

    def score(vector: Array) -> Array:
        shared = Shared(*vector)
        likelihood = (weight * _gain(within, shared, of_pairs)).sum() + sum(
            (layer.weight * jnp.log(pairs.chance(shared, 0.0))).sum()
            for layer, pairs in zip(data.layers, listed, strict=True)
        )
        sizes = log_size_chances(shared)
        # The chance that sizes add up to a given total is about 1 over their mean.
        mean_size = logsumexp(sizes, b=np.arange(1, MOST_MEMBERS + 1))
        prior = (
            matmul(counts, sizes) + has_room.sum() * mean_size + _log_prior(shared, data.eta_spread)
        )
        prior += jnp.where(is_used, _log_locality(shared, coincidence), 0).sum()
        return jnp.stack([likelihood + prior, likelihood])

    def try_move(
        now: tuple[Array, Array], move: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        proposed = now[0] + move[0]
        found = score(proposed)
        accepts = found[0] - now[1][0] > -move[1]
        return (jnp.where(accepts, proposed, now[0]), jnp.where(accepts, found, now[1])), accepts

    # The first move is none, and only finds the score, which is thus compiled once.
    moves = jnp.pad(DIRECTIONS * (state.steps * noise.move)[:, None], ((1, 0), (0, 0)))
    (vector, found), accepted = lax.scan(
        try_move, (state.shared, jnp.full(2, -jnp.inf)), (moves, jnp.pad(noise.move_slack, (1, 0)))
    )
    # A walk turns only when refused (Gustafson 1998), so it soon leaves a start that is far off.
    steps = jnp.where(accepted[1:], state.steps, -state.steps)
    steps *= jnp.exp(noise.adapting * (accepted[1:] - _ACCEPTED))
    return State(division._replace(deviation=deviation), vector, steps), found[1]


@serial_jit
def sweeps(state: State, data: Data, base: Base, noise: Noise) -> tuple[State, tuple[Array, Array]]:
    """Returns each sweep's shared parameters and log-likelihood too."""
    listed = [
        _Pairs.of(layer, nodes, base, layer.i, layer.j)
        for layer, nodes in zip(data.layers, base.nodes, strict=True)
    ]

    def sweep(state: State, noise: Noise) -> tuple[State, tuple[Array, Array]]:
        division = _move_nodes(state.division, Shared(*state.shared), data, base, noise)
        state, fit = _move_parameters(state._replace(division=division), data, base, listed, noise)
        return state, (state.shared, fit)

    return lax.scan(sweep, state, noise)
