"""The models of an analysis, side by side: each one's fit and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcrep_jax import workers
from jcrep_jax.analysis import choices, jobs
from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice
from jcrep_jax.evaluate.cross_validation import CrossValidation, run_trial
from jcrep_jax.evaluate.folds import Fold, score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.job import Finished
from jcrep_jax.model.params import Params
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_EDGES_DRAWN = 1_500_000


class Model(NamedTuple):
    """`check` is made only of the model without closeness."""

    result: Posterior | Fit
    advice: Advice
    check: GoodnessOfFit | None
    loss: float = np.nan


def fit_models(request: Request, k: int, method: str, cv: CrossValidation | None) -> list[Model]:
    """The model of communities and, unless by MAP, that with closeness."""
    if method == "map":
        return [_checked(request, jobs.fit_by_map(request, k), request.progress)]
    return _by_nuts(request, k, cv) if method == "nuts" else _by_svi(request, k)


def _checked(request: Request, finished: Finished, progress: bool | None = False) -> Model:
    if finished.result.settings.get("closeness"):
        return Model(*finished, None)
    draws = int(np.clip(_EDGES_DRAWN // request.data.net.n_edges, 20, 200))
    return Model(*finished, check_fit(finished.result, draws, seed=request.seed, progress=progress))


def _has_folds(request: Request) -> bool:
    return request.data.net.n_possible >= 20 and request.data.net.n_edges >= 3


def _by_nuts(request: Request, k: int, cv: CrossValidation | None) -> list[Model]:
    def fit(closeness: bool) -> Model:
        return _checked(request, jobs.by_nuts(request, k, closeness))

    def loss(closeness: bool) -> float:
        if not _has_folds(request):
            return np.nan
        found = cv
        if found is None or closeness or found.method != "nuts":
            trial = replace(choices.held_out_trial(request), k=k, stop_early=False)
            found = run_trial(jobs.quick_nuts_job(request, closeness), trial, False)[0]
        return float(found.means.at[k, "log_loss_joint"])

    tasks: list[Callable[[], Any]] = [partial(x, y) for x in (fit, loss) for y in (True, False)]
    near, plain, near_loss, plain_loss = workers.in_parallel(tasks)
    return [plain._replace(loss=plain_loss), near._replace(loss=near_loss)]


def _by_svi(request: Request, k: int) -> list[Model]:
    """One fold of a large network tells the models apart, and gives the real fit its start."""
    net, trial = request.data.net, replace(choices.held_out_trial(request), max_folds=1)
    folds = trial.usable_folds(net)[0] if _has_folds(request) else {}
    fold: Fold | None = folds.get(0)
    training = fold.training if fold else net

    def guess(k: int) -> Params:
        return jobs.uninterrupted(jobs.rough_map_job(request).run(k, False, training)).result.params

    near_k = jobs.k_beside_closeness(request, k)
    shared = guess(k) if near_k == k else None

    def fit(closeness: bool) -> Model:
        start = shared or guess(near_k if closeness else k)
        of_fold, finished = jobs.by_svi(request, start, training, closeness)
        loss = score_fold(of_fold, net, fold)["log_loss_joint"] if fold else np.nan
        return _checked(request, finished)._replace(loss=loss)

    return workers.in_parallel([partial(fit, True), partial(fit, False)])[::-1]
