"""Symmetric folds of pairs, drawn without looking at the ties, and the scores on one of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import metrics
from jcrep_jax.engines.data import layers_of
from jcrep_jax.model.pair import Joint
from jcrep_jax.network import UNOBSERVED, HiddenBlocks, Network
from jcrep_jax.results.result import Result

_MOST_LISTED_NODES = 1_500
_SAMPLED_EMPTY_PAIRS = 400_000


class Fold(NamedTuple):
    """The training network, and the held-out pairs i < j, each standing for `weight` like it."""

    training: Network
    first: NDArray
    second: NDArray
    weight: NDArray


def make_folds(
    net: Network, n_folds: int, seed: int, by_groups: bool | None = None
) -> Iterator[Fold]:
    rng, n = np.random.default_rng(seed), net.n_nodes
    if n > _MOST_LISTED_NODES if by_groups is None else by_groups:
        groups = rng.permutation(n) % n_folds
        fold_of = np.add.outer(np.arange(n_folds), np.arange(n_folds)) % n_folds
        for fold in range(n_folds):
            yield _block_fold(net, HiddenBlocks(groups, fold_of == fold), rng)
        return
    first, second = np.triu_indices(n, 1)
    fold_of = rng.permutation(len(first)) % n_folds
    for fold in range(n_folds):
        i, j = first[fold_of == fold], second[fold_of == fold]
        yield Fold(net.hide_positions(i, j), i, j, np.ones(len(i)))


def _block_fold(net: Network, blocks: HiddenBlocks, rng: np.random.Generator) -> Fold:
    """Every held-out pair with a tie, and a weighted sample of the empty ones."""
    held = blocks.covers(net.sources, net.targets)
    i, j = net.sources[held].astype(np.int64), net.targets[held].astype(np.int64)
    tied = np.divmod(np.unique(np.minimum(i, j) * net.n_nodes + np.maximum(i, j)), net.n_nodes)

    # Hubs carry most of the loss on empty pairs, so they are sampled more and weighted less.
    chance = net.in_degrees + net.out_degrees + net.avg_degree
    chance /= chance.sum()
    n_draws = _SAMPLED_EMPTY_PAIRS * len(blocks.hidden)
    i, j = np.sort(rng.choice(net.n_nodes, (2, n_draws), p=chance), axis=0)
    wanted = blocks.covers(i, j) & (i != j)
    i, j = i[wanted], j[wanted]
    empty = (net.tie_states(i, j) != 1) & (net.tie_states(j, i) != 1)
    i, j = i[empty], j[empty]
    weight = np.concatenate([np.ones(len(tied[0])), 1 / (2 * n_draws * chance[i] * chance[j])])
    return Fold(
        net.hide_blocks(blocks), np.concatenate([tied[0], i]), np.concatenate([tied[1], j]), weight
    )


def score_fold(result: Result, whole: Network, fold: Fold) -> dict[str, float]:
    """Scores over the held-out ties that `whole` observes, with all layers pooled."""
    views = [result.layer(name) for name in whole.layers] or [result]
    sources, targets = (
        np.concatenate([fold.first, fold.second]),
        np.concatenate([fold.second, fold.first]),
    )
    layers = list(zip(views, layers_of(whole), strict=True))
    predicted = [view.probabilities(sources, targets, net) for view, net in layers]

    def by_direction(per_layer: list[NDArray]) -> NDArray:
        return np.concatenate([values.reshape(2, -1) for values in per_layer], axis=1)

    columns = {name: by_direction([p[name] for p in predicted]) for name in predicted[0]}
    ties = by_direction([net.tie_states(sources, targets) for _, net in layers])
    weight = np.tile(fold.weight, (2, len(layers)))
    seen = ties != UNOBSERVED
    scores: dict[str, float] = {"n_edges": int((ties == 1).sum())}
    for metric in (metrics.auc, metrics.log_loss, metrics.l1_loss):
        for kind in ("marginal", "conditional"):
            scores[f"{metric.__name__}_{kind}"] = metric(
                ties[seen], columns[kind][seen], weights=weight[seen]
            )

    both = seen.all(axis=0)
    states = (ties[0] + 2 * ties[1])[both]
    joint = np.stack([columns[name][0][both] for name in Joint._fields], axis=1)
    happened = joint[np.arange(len(states)), states]
    scores["log_loss_joint"] = metrics.log_loss(
        np.ones(len(states)), happened, weights=weight[0][both]
    )
    scores["joint_accuracy"] = metrics.joint_accuracy(states, joint)
    baselines = metrics.joint_baselines(
        np.concatenate([_tied_states(net) for net in layers_of(fold.training)]), states
    )
    return scores | {f"joint_accuracy_{name}": value for name, value in baselines.items()}


def _tied_states(net: Network) -> NDArray:
    upward = int((net.sources < net.targets).sum())
    counts = [upward - net.n_mutual, net.n_edges - upward - net.n_mutual, net.n_mutual]
    return np.repeat(np.array([1, 2, 3], np.int8), counts)
