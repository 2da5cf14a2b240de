"""How `analyze` chooses K, with a sentence that says why."""

from typing import NamedTuple

import numpy as np

from jcrep_jax.analysis import jobs
from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice
from jcrep_jax.evaluate.cross_validation import CrossValidation, Trial, run_trial
from jcrep_jax.fitting.resources import choose_engine, sweep_cost

# In the units of `sweep_cost`.
_FINE_UP_TO, _FOLDS_COST = 3e5, 2e6
_ALL_FOLDS_UP_TO = 500  # edges
_LADDER = (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_PAYING_GAIN = 0.005  # of the log loss


class Choice(NamedTuple):
    k: int
    cv: CrossValidation | None
    why: str
    advice: Advice


def held_out_trial(request: Request) -> Trial:
    """All five folds on a small network, and fewer on a large one, where each says more."""
    net = request.data.net
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    return Trial(
        k=[k for k in _LADDER if 2 * k <= net.n_nodes and (cost <= _FINE_UP_TO or k not in (5, 7))],
        stop_early=True,
        seed=request.seed,
        max_folds=None
        if net.n_edges <= _ALL_FOLDS_UP_TO
        else int(np.clip(_FOLDS_COST // cost, 1, 3)),
        checkpoint=request.checkpoint,
    )


def choose_k(request: Request) -> Choice:
    """Up the ladder, until two steps in a row do not pay."""
    if request.k:
        return Choice(request.k, None, f"K = {request.k} was given.", [])
    if request.data.net.n_nodes < 4:
        why = "There are too few nodes to split, so K, the number of communities, is 1."
        return Choice(1, None, why, [])
    job, trial = jobs.fold_job(request), held_out_trial(request)
    cv, advice = run_trial(job, trial, request.progress, _PAYING_GAIN)
    rounds = cv.scores["fold"].nunique()
    why = (
        "K, the number of communities, was chosen by hiding a fifth of the pairs "
        f"{'once' if rounds == 1 else f'{rounds} times over'} and predicting them by "
        f"{'MAP fits' if cv.method == 'em' else cv.method.upper()} with "
        f"K = {', '.join(map(str, cv.means.index))}. "
        f"K = {cv.best_k} is the smallest that predicts about as well as any."
    )
    return Choice(cv.best_k, cv, why, advice)
