"""The models of an analysis, side by side: each one's fit and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcrep_jax import workers
from jcrep_jax.analysis import choices, jobs
from jcrep_jax.analysis.choices import Choice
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


def choose_and_fit(request: Request) -> tuple[Choice, list[Model]]:
    """K, the model of communities and, unless by MAP, that with closeness."""
    if jobs.closeness_need_not_wait(request):
        return _with_closeness_ahead(request)
    choice = choices.choose_k(request)
    k, method = choice.k, jobs.choose_method(request, choice.k)[0]
    if method == "map":
        return choice, [_checked(request, jobs.fit_by_map(request, k), request.progress)]
    return choice, _by_nuts(request, k, choice.cv) if method == "nuts" else _by_svi(request, k)


def _with_closeness_ahead(request: Request) -> tuple[Choice, list[Model]]:
    """That model takes as long as all the rest, so it starts at once, and has the one bar."""

    def the_rest() -> tuple[Choice, Model]:
        choice = choices.choose_k(replace(request, progress=False))
        return choice, _alone_by_svi(request, choice.k, False)

    first = partial(_alone_by_svi, request, jobs.FEWEST_BESIDE_CLOSENESS, True)
    tasks: list[Callable[[], Any]] = [first, the_rest]
    near, (choice, plain) = workers.in_parallel(tasks)
    return choice, [plain, near]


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
    near_k, fold = jobs.k_beside_closeness(request, k), _one_fold(request)
    shared = _guess(request, k, fold) if near_k == k else None

    def fit(k: int, closeness: bool) -> Model:
        return _from_fold(request, shared or _guess(request, k, fold), fold, closeness)

    return workers.in_parallel([partial(fit, near_k, True), partial(fit, k, False)])[::-1]


def _alone_by_svi(request: Request, k: int, closeness: bool) -> Model:
    fold = _one_fold(request)
    return _from_fold(request, _guess(request, k, fold), fold, closeness)


def _one_fold(request: Request) -> Fold | None:
    trial = replace(choices.held_out_trial(request), max_folds=1)
    return trial.usable_folds(request.data.net)[0].get(0) if _has_folds(request) else None


def _guess(request: Request, k: int, fold: Fold | None) -> Params:
    finished = jobs.rough_map_job(request).run(k, False, fold.training if fold else None)
    return jobs.uninterrupted(finished).result.params


def _from_fold(request: Request, guess: Params, fold: Fold | None, closeness: bool) -> Model:
    """One fold of a large network tells the models apart, and gives the real fit its start."""
    net = request.data.net
    of_fold, finished = jobs.by_svi(request, guess, fold.training if fold else net, closeness)
    loss = score_fold(of_fold, net, fold)["log_loss_joint"] if fold else np.nan
    return _checked(request, finished)._replace(loss=loss)
