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
from jcrep_jax.evaluate.cross_validation import run_trial
from jcrep_jax.evaluate.folds import score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.job import Finished
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_EDGES_DRAWN = 1_500_000


class Model(NamedTuple):
    """`check` is made only of the model without closeness."""

    result: Posterior | Fit
    advice: Advice
    check: GoodnessOfFit | None
    loss: float = np.nan


def fit_models(request: Request, choice: Choice) -> list[Model]:
    """The model of communities and, unless it is a point estimate, that with closeness."""
    method = jobs.choose_method(request, choice.k)[0]
    if method == "map":
        return [_checked(request, jobs.point_estimate(request, choice.blocks), request.progress)]
    return _by_nuts(request, choice) if method == "nuts" else _by_svi(request, choice.blocks)


def _checked(request: Request, finished: Finished, progress: bool | None = False) -> Model:
    if finished.result.settings.get("closeness"):
        return Model(*finished, None)
    draws = int(np.clip(_EDGES_DRAWN // request.data.net.n_edges, 20, 200))
    return Model(*finished, check_fit(finished.result, draws, seed=request.seed, progress=progress))


def _has_folds(request: Request) -> bool:
    return request.data.net.n_possible >= 20 and request.data.net.n_edges >= 3


def _by_nuts(request: Request, choice: Choice) -> list[Model]:
    k, cv = choice.k, choice.cv
    if choices.are_decisive(request, choice.blocks):
        request = replace(request, model=replace(request.model, blocks=True))

    def fit(closeness: bool) -> Model:
        return _checked(request, jobs.by_nuts(request, choice.blocks.params, closeness, bool(cv)))

    def loss(closeness: bool) -> float:
        if not _has_folds(request):
            return np.nan
        found = cv
        if found is None or closeness or found.method != "nuts":
            trial = replace(choices.held_out_trial(request), k=k)
            found = run_trial(jobs.quick_nuts_job(request, closeness), trial, False)[0]
        return float(found.means.at[k, "log_loss_joint"])

    tasks: list[Callable[[], Any]] = [partial(x, y) for x in (fit, loss) for y in (True, False)]
    near, plain, near_loss, plain_loss = workers.in_parallel(tasks)
    return [plain._replace(loss=plain_loss), near._replace(loss=near_loss)]


def _by_svi(request: Request, blocks: Fit) -> list[Model]:
    """One fold of a large network tells the models apart."""
    net, trial = request.data.net, replace(choices.held_out_trial(request), max_folds=1)
    fold = trial.usable_folds(net)[0].get(0) if _has_folds(request) else None

    def loss(of_fold: Posterior) -> float:
        return score_fold(of_fold, net, fold)["log_loss_joint"] if fold else np.nan

    def near() -> Model:
        k = jobs.k_beside_closeness(request, blocks.k)
        of_fold, finished = jobs.closeness_by_svi(request, k, fold.training if fold else net)
        return _checked(request, finished)._replace(loss=loss(of_fold))

    def plain() -> Model:
        return _checked(request, jobs.plain_by_svi(request, blocks.params))

    def plain_loss() -> float:
        return loss(jobs.plain_fold_by_svi(request, blocks.k, fold.training)) if fold else np.nan

    tasks: list[Callable[[], Any]] = [near, plain, plain_loss]
    with_closeness, without, its_loss = workers.in_parallel(tasks)
    return [without._replace(loss=its_loss), with_closeness]
