"""The model of a survey's answers: a few sites, and a measurement like any user's."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax.arrays import Numeric, matmul, rounded_up, take_rows
from jcrep_jax.engines.measured import SparseMeasurement
from jcrep_jax.model.model_data import ModelData
from jcrep_jax.model.params import Params
from jcrep_jax.model.reporting import Answers, Habits
from jcrep_jax.model.sites import half_normal, keep, normals
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import ends_of, sorted_distinct, unordered_keys
from jcrep_jax.network.reports import answers_about, list_lengths, silent_targets
from jcrep_jax.network.views import group_codes, hidden_blocks_of

# The mean and spread of each question's typical logit. That of false names is beside the density's.
PRIORS = {"recall": (0.7, 1.0), "false_names": (-2.5, 1.5), "repetition": (-1.5, 2.0)}
KEPT_BY_CAP = (0.6, 0.3)
"""The typical share of their ties that those at a cap name, and the spread of its log."""


def reporting(data: ModelData, answers: Answers, params: Params) -> SparseMeasurement:
    kept = None if answers.at_cap is None else _kept(answers, params)
    if answers.answered.shape[1] == 2:
        habits = _of_both_sides(data, answers)._replace(kept=kept)
    else:
        habits = Habits(kept * answers.answered)  # type: ignore[operator]
    for name, value in habits._asdict().items():
        if value is not None:
            keep(f"reports.{name}", value)
    i, j = answers.pairs
    silence: Numeric = 0.0
    if habits.false_names is not None:
        silence = jnp.sum(answers.n_unnamed * sum(jnp.log1p(-habits.named(x, 0)) for x in (0, 1)))
    return SparseMeasurement(
        answers.pairs,
        habits.of_pairs(i, j, answers.states),
        habits.missed(jnp),
        silence,
        answers.states[:, 0] != IMPOSSIBLE,
    )


def _of_both_sides(data: ModelData, answers: Answers) -> Habits:
    """A respondent departs from the typical habit alike in both questions."""
    density = data.log_odds
    if data.groups is not None:  # A few false names are a smaller share of a larger group.
        density -= take_rows(data.groups.log_size, data.groups.codes)[:, None]
    found = {}
    for name, (mean, spread) in PRIORS.items():
        logit = mean + spread * normals(f"_typical_{name}", 1, 2)
        logit += half_normal(f"{name}_spread", 1.0) * normals(f"_{name}", data.n_nodes, 1)
        # Short of 1, which in float32 would leave some answers with no chance at all.
        chance = 0.9999 * jax.nn.sigmoid(logit + density if name == "false_names" else logit)
        found[name] = chance * answers.answered
    n_answered = answers.answered.sum(axis=0) + 1e-9
    keep("habits", jnp.stack([x.sum(axis=0) / n_answered for x in found.values()]))
    return Habits(**found)


def _kept(answers: Answers, params: Params) -> jax.Array:
    """A list below the cap has every name, and one at the cap a random few.

    The chance of c names out of d is 1 / binom(d, c) = c ∫ r^c (1 − r)^(d − c) dr / r. So keeping
    each with a chance r, under the prior 1 / r, is exact whatever d is.
    """
    assert answers.at_cap is not None
    (u, v, w, _), (n, n_questions) = params, answers.at_cap.shape
    # The chance falls as its node's activity rises. Beside that, the two move apart.
    sides = matmul(u, matmul(w, v.mean(axis=0))), matmul(v, matmul(u.mean(axis=0), w))
    activity = jnp.stack([x / x.mean() for x in sides[:n_questions]], axis=1)
    noise = normals("_kept", n, n_questions)
    logit = 1.5 * noise - jnp.log(activity)
    kept = jax.nn.sigmoid(logit)
    prior = jax.nn.log_sigmoid(-logit) + jnp.where(answers.has_named, 0, jax.nn.log_sigmoid(logit))
    typical = (kept * answers.at_cap).sum() / answers.at_cap.sum()
    # Where nearly all are at the cap, nothing else says that the network is not complete.
    doubt = (jnp.log(typical / KEPT_BY_CAP[0]) / KEPT_BY_CAP[1]) ** 2 / 2
    numpyro.factor("_cap", jnp.sum(answers.at_cap * (prior + noise**2 / 2)) - doubt)
    return jnp.where(answers.at_cap, kept, 1)


def answers_of(net: Network, whole: Network) -> Answers | None:
    """`net` may be a fold of `whole`, whose shapes it then takes."""
    if not whole.has_reporting:
        return None
    answered = _answered(whole)
    pairs, states = _unusual_pairs(net, answered)
    n_unnamed = _n_partners(net) - np.bincount(pairs.ravel(), minlength=net.n_nodes)
    is_seen = (states >= 0).any(axis=(0, 1))
    room = is_seen if net is whole else (_unusual_pairs(whole, answered)[1] >= 0).any(axis=(0, 1))
    spare = rounded_up(max(int(room.sum()), 32), 2 if room.sum() < 1000 else 4) - is_seen.sum()
    return Answers(
        np.pad(pairs[:, is_seen], ((0, 0), (0, spare))).astype(np.int32),
        np.pad(states[..., is_seen], ((0, 0), (0, 0), (0, spare))),
        n_unnamed.astype(np.float32),
        answered,
        whole.at_cap if whole.at_cap.any() else None,
        list_lengths(net, net.by_target) > 0,
    )


def without_ties(net: Network, whole: Network | None) -> Network:
    """The pairs that a sparse measurement speaks of. A survey, `whole`, may have left some out."""
    hidden = np.zeros((2, 0), int)
    if whole is not None:
        pairs, states = _unusual_pairs(net, _answered(whole))
        hidden = pairs[:, (states < 0).all(axis=(0, 1))]
    unobserved = tuple(np.hstack([hidden, hidden[::-1]]))
    return net.replace(sources=(), targets=(), weights=None, unobserved=unobserved, exposure=None)


def _answered(net: Network) -> np.ndarray:
    sides = [net.nonrespondents, *([silent_targets(net.by_target)] if net.by_target else [])]
    return ~np.stack(sides, axis=1)


def _unusual_pairs(net: Network, answered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those with a name, an impossible tie, or a gap in the answers of someone who gave any."""
    ends = [np.array([net.impossible_sources, net.impossible_targets])]
    for question, side in enumerate(filter(None, (net, net.by_target))):
        gaps = np.array([side.unobserved_sources, side.unobserved_targets])
        ends += [
            np.array([side.sources, side.targets]),
            gaps[:, answered[gaps[question], question]],
        ]
    first, second = np.hstack(ends)
    i, j = ends_of(sorted_distinct(unordered_keys(first, second, net.n_nodes)), net.n_nodes)
    pairs = np.array([i, j])[:, ~hidden_blocks_of(net).covers(i, j)]
    return pairs, answers_about(net, net.by_target, *pairs)


def _n_partners(net: Network) -> np.ndarray:
    """The others in each node's group, outside any hidden block."""
    (block, hidden), group = hidden_blocks_of(net), group_codes(net)
    sizes = np.zeros((group.max() + 1, len(hidden)))
    np.add.at(sizes, (group, block), 1)
    return (sizes @ ~hidden)[group, block] - ~hidden[block, block]
