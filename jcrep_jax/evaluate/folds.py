"""Folds of pairs, and the scores on one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import metrics
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import Joint, log_probability
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, HiddenBlocks, Network
from jcrep_jax.network.core import panel_of
from jcrep_jax.network.pairs import members_by_group, sorted_distinct, unordered_keys
from jcrep_jax.network.views import group_codes, layers_of, unordered_pairs
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Result

# A point fit's log loss once its confidence is set right, which is fair to every K.
#
# A larger K brings more of the prior to each node. Where ties are few that alone predicts better,
# communities or not. So the hidden pairs' states are regressed on the fit's log odds and on the
# nodes' degrees, which gives every K its best shrinkage. The regression pays for its freedom as in
# Akaike's criterion.

_MOST_OF_A_KIND = 15_000  # of tied pairs, and of empty ones
_NEWTON_STEPS = 25
# By state: none, i→j, j→i, both.
_THERE, _BACK = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])


def calibrated_loss(
    training: Network, i: NDArray, j: NDArray, joint: NDArray, states: NDArray, weight: NDArray
) -> float:
    """`joint` has the four probabilities of each pair, and `states` which one came true."""
    if not states.any():
        return np.nan
    rows, weight = _thinned(states, weight)
    i, j, joint, states = i[rows], j[rows], joint[rows], states[rows]
    # An impossible state, or a one-way one in the undirected model, stays so.
    ruled_out = np.where((joint > 0) | (np.arange(4) == states[:, None]), 0, -np.inf)
    logs = np.log(joint + 1e-300) - np.log(joint[:, :1] + 1e-300)
    logs = np.where(np.isfinite(ruled_out), logs, 0)
    x = _features(training, i, j, logs)
    x_true, ridge = x[np.arange(len(x)), states], np.diag([0.05, 0.05, 1, 1, 1, 1])

    def fitted(slopes: NDArray) -> tuple[float, NDArray]:
        z = logs + x @ slopes + ruled_out
        z -= np.logaddexp.reduce(z, axis=1, keepdims=True)
        return -weight @ z[np.arange(len(z)), states], np.exp(z)

    slopes = np.zeros(x.shape[2])
    loss, p = fitted(slopes)
    for _ in range(_NEWTON_STEPS):
        mean = np.einsum("ps,psd->pd", p, x)
        apart = ((x - mean[:, None]) * np.sqrt(p * weight[:, None])[..., None]).reshape(
            -1, len(slopes)
        )
        curvature = apart.T @ apart
        gradient = weight @ (x_true - mean) - ridge @ slopes
        step = np.linalg.solve(curvature + ridge, gradient)
        if step @ gradient < 1e-3:
            break
        slopes += step / max(1, 2 * np.abs(step).max())
        loss, p = fitted(slopes)
    return float(loss + np.trace(np.linalg.solve(curvature + ridge, curvature))) / weight.sum()


def _thinned(states: NDArray, weight: NDArray) -> tuple[NDArray, NDArray]:
    rows, weights = [], []
    for kind in (np.flatnonzero(states > 0), np.flatnonzero(states == 0)):
        step = 1 + len(kind) // _MOST_OF_A_KIND
        rows.append(kind[::step])
        weights.append(step * weight[kind[::step]])
    return np.concatenate(rows), np.concatenate(weights)


def _features(training: Network, i: NDArray, j: NDArray, logs: NDArray) -> NDArray:
    """Pairs × states × (ties, both ties, three sums of log degrees, the fit's log odds)."""
    usual = training.n_edges / training.n_nodes
    sent, got = (np.log(x / (2 * usual) + 0.5) for x in (training.out_degrees, training.in_degrees))
    ones = np.ones(len(i))
    there, back = ((ones, sent[a], got[b], got[a] + sent[b]) for a, b in ((i, j), (j, i)))
    sums = [np.outer(x, _THERE) + np.outer(y, _BACK) for x, y in zip(there, back, strict=True)]
    return np.stack([sums[0], np.outer(ones, _THERE * _BACK), *sums[1:], logs], axis=2)


# Symmetric folds of pairs, drawn without looking at the ties, and the scores on one of them.

_MOST_LISTED_NODES = 1_500
_SAMPLED_EMPTY_PAIRS = 400_000


class Fold(NamedTuple):
    """The training network, and the held-out pairs i < j, each standing for `weight` like it."""

    training: Network
    first: NDArray
    second: NDArray
    weight: NDArray
    layers: slice = slice(None)  # that are scored


def make_folds(
    net: Network, n_folds: int, seed: int, hide_blocks: bool | None = None
) -> Iterator[Fold]:
    rng, n = np.random.default_rng(seed), net.n_nodes
    if net.n_possible > _MOST_LISTED_NODES**2 if hide_blocks is None else hide_blocks:
        fold_of = _block_folds(n_folds)
        blocks = rng.permutation(n) % len(fold_of)
        for fold in range(n_folds):
            yield _block_fold(net, HiddenBlocks(blocks, fold_of == fold), n_folds, rng)
        return
    first, second = unordered_pairs(net)
    if len(net.impossible_sources):
        states = net.tie_states(first, second), net.tie_states(second, first)
        first, second = (ends[np.maximum(*states) != IMPOSSIBLE] for ends in (first, second))
    fold_of = rng.permutation(len(first)) % n_folds
    for fold in range(n_folds):
        i, j = first[fold_of == fold], second[fold_of == fold]
        yield Fold(net.hide_positions(i, j), i, j, np.ones(len(i)))


def last_wave_folds(net: Network, n_folds: int, seed: int) -> Iterator[Fold]:
    """One fold, which lacks the last wave. Two waves leave no change to learn from, so there each
    fold hides some pairs of the second."""
    if not net.is_panel:
        raise InputError('hide="last_wave" needs waves. Read the network with waves= (--waves).')
    *earlier, last = net.waves
    wave, scored = net.layers[last], slice(-1, None)
    is_large = net.n_possible > _MOST_LISTED_NODES**2
    if len(earlier) > 1 and is_large:
        everything = HiddenBlocks(np.zeros(net.n_nodes, int), np.ones((1, 1), bool))
        fold = _block_fold(net, everything, 1, np.random.default_rng(seed))
        yield fold._replace(training=net.with_waves(earlier), layers=scored)
    elif len(earlier) > 1:
        i, j = unordered_pairs(net)
        yield Fold(net.with_waves(earlier), i, j, np.ones(len(i)), scored)
    elif is_large:
        raise InputError(
            f"Above {_MOST_LISTED_NODES:,} nodes, hiding the last wave takes at least three. Leave "
            "hide out, to hide whole histories."
        )
    else:
        for fold in make_folds(wave, n_folds, seed):
            training = panel_of(net, {**net.layers, last: fold.training})
            yield fold._replace(training=training, layers=scored)


def _block_folds(n_folds: int) -> NDArray:
    """The fold of each pair of blocks of nodes.

    What a fold leaves must link all blocks, and close an odd cycle among them, or a community
    could take one number in some blocks and another in the rest. Two blocks cannot do that.
    """
    if n_folds == 2:
        apart = np.subtract.outer(np.arange(5), np.arange(5)) % 5
        return np.where(apart == 0, np.arange(5) % 2, np.isin(apart, (1, 4)))
    return np.add.outer(np.arange(n_folds), np.arange(n_folds)) % n_folds


def _block_fold(net: Network, blocks: HiddenBlocks, n_folds: int, rng: np.random.Generator) -> Fold:
    """Every held-out pair with a tie, and a weighted sample of the empty ones."""
    held = blocks.covers(net.sources, net.targets)
    keys = unordered_keys(net.sources[held], net.targets[held], net.n_nodes)
    tied = np.divmod(sorted_distinct(keys), net.n_nodes)

    # Hubs carry most of the loss on empty pairs, so they are sampled more and weighted less.
    size, group = net.in_degrees + net.out_degrees + 2 * net.n_edges / net.n_nodes, group_codes(net)
    n_draws, totals = _SAMPLED_EMPTY_PAIRS * n_folds, np.bincount(group, size)
    counts = rng.multinomial(n_draws, totals / totals.sum())
    drawn = [
        rng.choice(members, (2, count), p=size[members] / total)
        for members, count, total in zip(members_by_group(group), counts, totals, strict=True)
    ]
    i, j = np.sort(np.hstack(drawn), axis=0)
    wanted = blocks.covers(i, j) & (i != j)
    i, j = i[wanted], j[wanted]
    empty = (net.tie_states(i, j) != 1) & (net.tie_states(j, i) != 1)
    i, j = i[empty], j[empty]
    chance = 2 * size[i] * size[j] / (totals[group[i]] * totals.sum())
    weight = np.concatenate([np.ones(len(tied[0])), 1 / (n_draws * chance)])
    return Fold(
        net.hide_blocks(blocks), np.concatenate([tied[0], i]), np.concatenate([tied[1], j]), weight
    )


def score_fold(result: Result, whole: Network, fold: Fold) -> dict[str, float]:
    """Scores over the held-out ties that `whole` observes, with all layers pooled.

    A wave is predicted from the pair's true states in those before.
    """
    result = result.knowing(whole).as_reported()
    views = [result.layer(name) for name in whole.layers] or [result]
    sources = np.concatenate([fold.first, fold.second])
    targets = np.concatenate([fold.second, fold.first])
    layers = list(zip(views, layers_of(whole), strict=True))[fold.layers]
    predicted = [view.probabilities(sources, targets, net) for view, net in layers]

    def by_direction(per_layer: list[NDArray]) -> NDArray:
        return np.concatenate([values.reshape(2, -1) for values in per_layer], axis=1)

    columns = {name: by_direction([p[name] for p in predicted]) for name in predicted[0]}
    ties = by_direction([net.tie_states(sources, targets) for _, net in layers])
    weight = np.tile(fold.weight, (2, len(layers)))
    seen = ties >= 0
    scores: dict[str, float] = {"n_edges": int((ties == 1).sum())}
    for metric in (metrics.auc, metrics.log_loss, metrics.l1_loss):
        for kind in ("marginal", "conditional"):
            scores[f"{metric.__name__}_{kind}"] = metric(
                ties[seen], columns[kind][seen], weights=weight[seen]
            )

    both = seen.any(axis=0) & (ties != UNOBSERVED).all(axis=0)
    states = ((ties[0] == 1) + 2 * (ties[1] == 1))[both]
    joint = np.stack([columns[name][0][both] for name in Joint._fields], axis=1)
    happened = joint[np.arange(len(states)), states]
    scores["log_loss_joint"] = metrics.log_loss(
        np.ones(len(states)), happened, weights=weight[0][both]
    )
    if whole.is_panel:
        is_later = (np.arange(len(both)) >= len(fold.first))[both] | (len(layers) == 1)
        scores["log_loss_later_waves"] = metrics.log_loss(
            np.ones(is_later.sum()), happened[is_later], weights=weight[0][both][is_later]
        )
    if result.settings.get("prior"):
        i, j = (np.tile(ends, len(layers))[both] for ends in (fold.first, fold.second))
        scores["log_loss_calibrated"] = calibrated_loss(
            fold.training, i, j, joint, states, weight[0][both]
        )
    if isinstance(result, Posterior) and result.has_amounts:
        scores |= _score_amounts(result, whole, fold, both, scores["log_loss_joint"])
    scores["joint_accuracy"] = metrics.joint_accuracy(states, joint)
    baselines = metrics.joint_baselines(
        np.concatenate([_tied_states(net) for net in layers_of(fold.training)]), states
    )
    return scores | {f"joint_accuracy_{name}": value for name, value in baselines.items()}


def _score_amounts(
    post: Posterior, whole: Network, fold: Fold, scored: NDArray, joint_loss: float
) -> dict[str, float]:
    """The loss on a tie's amount, given which ties exist, and that on all of a pair."""
    i, j, weight = (column[scored] for column in fold[1:4])
    there, back = whole.tie_weights(i, j), whole.tie_weights(j, i)
    tied = (there > 0) | (back > 0)
    i, j, there, back = (column[tied] for column in (i, j, there, back))
    states = whole.tie_states(i, j), whole.tie_states(j, i)
    models = post.amount_models()
    # A draw counts for the more, the likelier it makes the ties that were found.
    of_ties = np.array([log_probability(*x.ties.odds(i, j), *states, np) for x in models])
    of_all = of_ties + [x.log_density(i, j, there, back) for x in models]
    loss = (np.logaddexp.reduce(of_ties) - np.logaddexp.reduce(of_all)) @ weight[tied]
    n_ties = ((there > 0).astype(int) + (back > 0)) @ weight[tied]
    return {
        "log_loss_amounts": loss / n_ties if n_ties else np.nan,
        "log_loss_total": joint_loss + loss / weight.sum() if len(weight) else np.nan,
    }


def _tied_states(net: Network) -> NDArray:
    upward = int((net.sources < net.targets).sum())
    counts = [upward - net.n_mutual, net.n_edges - upward - net.n_mutual, net.n_mutual]
    return np.repeat(np.array([1, 2, 3], np.int8), counts)
