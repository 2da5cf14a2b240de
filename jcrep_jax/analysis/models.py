"""Running a plan: each model's fit, and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcrep_jax import workers
from jcrep_jax.analysis import settling
from jcrep_jax.analysis.choices import Choice, are_decisive, choose_k
from jcrep_jax.analysis.plan import Plan, Recipe
from jcrep_jax.errors import Advice, ConvergenceWarning
from jcrep_jax.evaluate.cross_validation import run_trial
from jcrep_jax.evaluate.folds import Fold, make_folds, score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_LEAST_SVI_THIN = 3


class Model(NamedTuple):
    result: Posterior | Fit
    advice: Advice
    loss: float = np.nan
    was_run_again: bool = False


class Outcome(NamedTuple):
    """`check` is of the model without closeness."""

    choice: Choice
    plain: Model
    check: GoodnessOfFit
    closeness: Model | None = None


def run_plan(plan: Plan) -> Outcome:
    if plan.plain is None or plan.closeness is None:
        return _point_estimate(plan)
    fold = _one_fold(plan) if plan.method == "svi" else None
    tasks: list[Callable[[], Any]] = [
        partial(_with_closeness, plan, plan.closeness, fold),
        partial(_without_closeness, plan, plan.plain, fold),
    ]
    near, outcome = workers.in_parallel(tasks)
    return Outcome(outcome.choice, outcome.plain, outcome.check, near)


def _point_estimate(plan: Plan) -> Outcome:
    progress = plan.request.progress
    choice = choose_k(plan, progress)
    fit, advice = plan.point.run(choice.k, progress) if plan.point else (choice.blocks, [])
    if fit.interrupted:
        raise KeyboardInterrupt
    return Outcome(choice, Model(fit, advice), _check(plan, fit, progress))


def _check(plan: Plan, result: Posterior | Fit, progress: bool | None) -> GoodnessOfFit:
    return check_fit(result, plan.check_draws, seed=plan.request.seed, progress=progress)


def _one_fold(plan: Plan) -> Fold | None:
    """One tells the models of a large network apart."""
    if plan.folds is None:
        return None
    folds = make_folds(plan.request.data.net, plan.folds.folds, plan.folds.seed)
    return next(fold for fold in folds if fold.training.n_edges)


def _with_closeness(plan: Plan, recipe: Recipe, fold: Fold | None) -> Model:
    """It has the progress bar. Its memberships are not reported, nor is any advice on them."""
    k, net, progress = plan.k_beside_closeness, plan.request.data.net, plan.request.progress
    if plan.method == "svi":
        whole, quick = (_thinned(job, k) for job in (recipe.whole, recipe.on_folds))
        of_fold, finished = whole.run_after_fold(
            k, progress, fold.training if fold else net, quick.sampler
        )
        return Model(finished.result, [], _loss_on(plan, fold, of_fold))
    tasks: list[Callable[[], Any]] = [
        partial(_sampled, recipe, k, progress),
        partial(_loss_by_nuts, plan, recipe, k),
    ]
    model, loss = workers.in_parallel(tasks)
    return Model(model.result, [], loss, model.was_run_again)


def _without_closeness(plan: Plan, recipe: Recipe, fold: Fold | None) -> Outcome:
    choice = choose_k(plan, False)
    k, cv = choice.k, choice.cv
    leans = k > 1 if plan.method == "svi" else are_decisive(plan.request, choice.blocks)

    def given_blocks(job: PosteriorJob) -> PosteriorJob:
        job = replace(job, model=replace(job.model, blocks=leans), guess=choice.blocks.params)
        # Padded as the folds were, it needs no compiling of its own.
        return _thinned(job, k) if plan.method == "svi" else job.for_folds(k, cv is not None)

    whole, quick, careful = recipe
    recipe = Recipe(given_blocks(whole), given_blocks(quick), careful and given_blocks(careful))

    def fit() -> Outcome:
        model = _sampled(recipe, k, False)
        return Outcome(choice, model, _check(plan, model.result, False))

    def loss() -> float:
        if fold is not None:
            return _loss_on(plan, fold, recipe.on_folds.run(k, False, fold.training).result)
        if cv is not None and cv.method == "nuts":
            return float(cv.means.at[k, "log_loss_joint"])
        return _loss_by_nuts(plan, recipe, k)

    tasks: list[Callable[[], Any]] = [fit, loss]
    outcome, its_loss = workers.in_parallel(tasks)
    return Outcome(choice, outcome.plain._replace(loss=its_loss), outcome.check)


def _sampled(recipe: Recipe, k: int, progress: bool | None) -> Model:
    post, advice = recipe.whole.run(k, progress)
    careful = recipe.careful if settling.diverges(post) else None
    post, advice = careful.run(k, progress) if careful else (post, advice)
    # The sampler's own advice holds it to stricter limits, and names options that `analyze` lacks.
    advice = [note for note in advice if note.category is not ConvergenceWarning]
    return Model(post, advice, was_run_again=careful is not None)


def _thinned(job: PosteriorJob, k: int) -> PosteriorJob:
    """η keeps every draw. Predictions take time for each, and need few."""
    thin = job.sampler.lengths(job.data.net.n_nodes, k, job.model.closeness).thin
    return replace(job, sampler=replace(job.sampler, thin=max(thin, _LEAST_SVI_THIN)))


def _loss_by_nuts(plan: Plan, recipe: Recipe, k: int) -> float:
    if plan.folds is None:
        return np.nan
    found = run_trial(recipe.on_folds, replace(plan.folds, k=k), False)[0]
    return float(found.means.at[k, "log_loss_joint"])


def _loss_on(plan: Plan, fold: Fold | None, post: Posterior) -> float:
    return score_fold(post, plan.request.data.net, fold)["log_loss_joint"] if fold else np.nan
