"""How `analyze` chooses K, with a sentence that says why."""

from dataclasses import replace

import numpy as np

from jcrep_jax.analysis.jobs import is_small, map_job, quick_job
from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice
from jcrep_jax.evaluate.cross_validation import CrossValidation, Trial, run_trial
from jcrep_jax.fitting.point.settings import Optimiser
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.model.prior import Prior

# In the units of `sweep_cost`. Each keeps its step to a few minutes on two cores.
_QUICK_NUTS_UP_TO, _ALL_FOLDS_UP_TO, _FINE_LADDER_UP_TO = 1e5, 3e5, 3e6
_SAMPLING_NOISE = 0.005  # of the log loss
_FIRMER_SHAPES = (2, 4, 16)


def held_out_trial(request: Request) -> Trial:
    """All five folds on a small network, and fewer on a large one, where each says more."""
    cost = sweep_cost(request.data.net, 4, choose_engine(request.data.net, "auto"))
    few = None if cost <= _ALL_FOLDS_UP_TO else int(np.clip(3 * _FINE_LADDER_UP_TO // cost, 1, 3))
    return Trial(seed=request.seed, max_folds=few, checkpoint=request.checkpoint)


def choose_k(request: Request) -> tuple[CrossValidation | None, str, Advice]:
    """By the posterior where that is quick, or where MAP fits may mislead.

    A larger K brings more of the prior, so with few ties to a node MAP fits predict better with
    it, communities or not.
    """
    net, progress = request.data.net, request.progress
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    if net.n_nodes < 4:
        return None, "There are too few nodes to split, so K, the number of communities, is 1.", []
    trial, optimiser = held_out_trial(request), Optimiser()
    search = trial
    if cost > _ALL_FOLDS_UP_TO:
        ladder = [1, 2, 3, 4, 6, 8] + [12, 16, 24] * (cost <= _FINE_LADDER_UP_TO)
        search, optimiser = (
            replace(trial, k=ladder, stop_early=True),
            Optimiser(restarts=1, tol=1e-5),
        )

    if is_small(net, 4) and request.method in ("auto", "nuts"):
        cv, advice = run_trial(quick_job(request, "nuts"), replace(trial, max_k=12), progress)
    else:
        cv, advice = run_trial(map_job(request, Prior(), optimiser), search, progress)
        if cv.best_k > 1 and not _beats_a_firmer_prior(cv, request, trial):
            if cost > _FINE_LADDER_UP_TO:
                why = "no K predicted hidden pairs better than K = 1 does under a firmer prior."
                return replace(cv, best_k=1), f"K, the number of communities, is 1, since {why}", []
            quick = quick_job(request, "nuts" if cost <= _QUICK_NUTS_UP_TO else "svi")
            cv, advice = run_trial(
                quick, replace(trial, k=cv.means.loc[: cv.best_k].index), progress
            )
    if not _shows_communities(cv):
        cv = replace(cv, best_k=1)
    tried = ", ".join(map(str, cv.means.index))
    rounds = cv.scores["fold"].nunique()
    return (
        cv,
        (
            "K, the number of communities, was chosen by hiding a fifth of the pairs "
            f"{'once' if rounds == 1 else f'{rounds} times over'} and predicting them by "
            f"{'MAP fits' if cv.method == 'em' else cv.method.upper()} with K = {tried}. "
            f"K = {cv.best_k} is the smallest that predicts as well as any, within the noise."
        ),
        advice,
    )


def _shows_communities(cv: CrossValidation) -> bool:
    """To claim any takes two standard errors, and more than a short sampler's own noise."""
    losses = cv.means[cv.score]
    least_gain = 0 if cv.method == "em" else _SAMPLING_NOISE
    return cv.plausible_k[0] > 1 and losses.min() < (1 - least_gain) * losses[1]


def _beats_a_firmer_prior(cv: CrossValidation, request: Request, trial: Trial) -> bool:
    """Whether the best K does clearly better than K = 1 can, on the same folds."""
    losses = cv.scores.query(f"k == {cv.best_k}").set_index("fold")[cv.score]
    for shape in _FIRMER_SHAPES:
        job = map_job(request, Prior(membership_shape=shape), Optimiser())
        rival = run_trial(job, replace(trial, k=1), request.progress)[0]
        gain = (rival.scores.set_index("fold")[cv.score] - losses).dropna()
        if not gain.mean() > 2 * np.nan_to_num(gain.sem()):
            return False
    return True
