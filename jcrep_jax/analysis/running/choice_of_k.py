"""How `analyze` chooses K, with a sentence that says why, and what other runs might find."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.analysis.planning.plan import Plan
from jcrep_jax.analysis.planning.request import Request
from jcrep_jax.blocks.finding import modular_k
from jcrep_jax.errors import Advice
from jcrep_jax.evaluate.cross_validation import CrossValidation, run_trial
from jcrep_jax.fitting.blocks import SearchSettings
from jcrep_jax.labels import listed
from jcrep_jax.network.views import has_ties
from jcrep_jax.progress import within
from jcrep_jax.results.fit import Fit

_DECISIVE_FROM = 1.0  # nats of evidence to a node
_MOST_PROPOSED = 5
_PAYING_GAIN, _NEARLY_AS_WELL = 0.005, 1.05  # of the log loss
_TWICE_UP_TO, _REPEATED_UP_TO = 50_000, 2_000_000  # edges


class Choice(NamedTuple):
    """`blocks` is the search's fit with the K chosen."""

    blocks: Fit
    cv: CrossValidation | None
    why: str
    advice: Advice

    @property
    def k(self) -> int:
        return self.blocks.k


def choose_k(plan: Plan) -> Choice:
    """By search. Where that leaves doubt and fits are cheap, by hidden pairs."""
    request, search = plan.request, plan.search
    with within(0, 0.1 if plan.k_by_folds else 1):
        blocks, advice = search.run(plan.k, False)
    if plan.k:
        too_few = "There are too few nodes to split, so K, the number of communities, is 1."
        return Choice(blocks, None, f"K = {request.k} was given." if request.k else too_few, advice)
    why = (
        "K, the number of communities, was sought by weighing how well each division of the nodes "
        f"explains the ties against how much it assumes. The search found K = {blocks.k}."
    )
    if not (plan.k_by_folds and plan.folds and (proposed := _proposed(request, blocks))):
        return Choice(blocks, None, why, advice)
    trial = replace(plan.folds, k=proposed)
    with within(0.1, 1):
        cv, of_folds = run_trial(plan.k_by_folds, trial, False, _PAYING_GAIN)
    if cv.best_k != blocks.k:
        with within(1, 1):
            blocks, advice = search.run(cv.best_k, False)
    rounds = cv.scores["fold"].nunique()
    why += (
        " That alone does not settle it here, so a fifth of the pairs were hidden "
        f"{'once' if rounds == 1 else f'{rounds} times over'} and predicted with "
        f"K = {listed([str(k) for k in proposed])}. "
        f"K = {cv.best_k} is the smallest that predicts about as well as any."
    )
    return Choice(blocks, cv, why, advice + of_folds)


def repeats_of(plan: Plan, choice: Choice) -> tuple[NDArray, ...]:
    """The divisions that other seeds give, at each K that they might have chosen.

    Chains share their K and often their start, so their agreement alone would flatter a community.
    """
    net, judge = plan.request.data.net, plan.k_by_folds
    if choice.k == 1 or net.n_edges > _REPEATED_UP_TO:
        return ()

    def repeat(seed: int, k: int | None) -> NDArray:
        if judge is None or are_decisive(choice.blocks):
            return replace(plan.search, search=SearchSettings(seed=seed, restarts=1)).labels(k)
        job, k = replace(judge, sampler=replace(judge.sampler, seed=seed)), k or choice.k
        post = job.for_folds(k, choice.cv is not None).run(k, False).result
        return post.memberships()["community"].to_numpy(int)

    ks = _rival_ks(choice.cv) if choice.cv else [plan.k] * (1 + (net.n_edges <= _TWICE_UP_TO))
    tasks = [partial(repeat, seed, k) for seed, k in enumerate(ks, plan.request.seed + 1)]
    return tuple(workers.in_parallel(tasks))


def _rival_ks(cv: CrossValidation) -> list[int | None]:
    """The least and the greatest that predict nearly as well as the best."""
    losses = cv.means[cv.score]
    close = losses.index[losses <= _NEARLY_AS_WELL * losses.min()].union([cv.best_k])
    return [int(close.min()), int(close.max())]


def are_decisive(blocks: Fit) -> bool:
    """Whether the blocks leave so little doubt that even a small network's fit may lean on them."""
    n_tied = has_ties(blocks.network).sum()
    return bool(blocks.objective > _DECISIVE_FROM * n_tied)


def _proposed(request: Request, blocks: Fit) -> list[int]:
    """From just under the search's K, which on thin networks errs low, to past modularity's."""
    if are_decisive(blocks):
        return []
    net = request.data.merged.net
    low = max(blocks.k - 1, 1)
    high = min(1.5 * max(modular_k(net, request.seed), blocks.k), net.n_nodes // 2)
    others = np.geomspace(low, max(high, low), _MOST_PROPOSED).round().astype(int).tolist()
    if blocks.k not in others:
        others[1] = blocks.k
    proposed = sorted(set(others))
    return proposed if len(proposed) > 1 else []
