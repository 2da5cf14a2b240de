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

Tasks = list[Callable[[], Any]]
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
    both = _by_svi if plan.method == "svi" else _by_nuts
    near, outcome = workers.in_parallel(both(plan, plan.plain, plan.closeness))
    # Its memberships are not reported, so nor is any advice on them.
    return outcome._replace(closeness=near._replace(advice=[]))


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


def _by_nuts(plan: Plan, plain: Recipe, closeness: Recipe) -> Tasks:
    """Each model's folds run beside its chains. That with closeness has the progress bar."""

    def with_closeness() -> Model:
        k = plan.k_beside_closeness
        tasks: Tasks = [
            partial(_sampled, closeness, k, plan.request.progress),
            partial(_loss_by_nuts, plan, closeness, k),
        ]
        model, loss = workers.in_parallel(tasks)
        return model._replace(loss=loss)

    def without_closeness() -> Outcome:
        choice = choose_k(plan, False)
        k, cv, leans = choice.k, choice.cv, are_decisive(plan.request, choice.blocks)
        # Padded as the folds were, it needs no compiling of its own.
        recipe = plain.each(lambda job: _from(choice, job, leans).for_folds(k, cv is not None))

        def loss() -> float:
            if cv is not None and cv.method == "nuts":
                return float(cv.means.at[k, "log_loss_joint"])
            return _loss_by_nuts(plan, recipe, k)

        return _fitted_and_checked(plan, choice, recipe, loss)

    return [with_closeness, without_closeness]


def _by_svi(plan: Plan, plain: Recipe, closeness: Recipe) -> Tasks:
    """The model with closeness goes on from its fit to the fold."""
    fold = _one_fold(plan)
    training = fold.training if fold else plan.request.data.net

    def with_closeness() -> Model:
        k = plan.k_beside_closeness
        whole, quick, _ = closeness.each(partial(_thinned, k=k))
        of_fold, finished = whole.run_after_fold(k, plan.request.progress, training, quick.sampler)
        return Model(*finished, _loss_on(plan, fold, of_fold))

    def without_closeness() -> Outcome:
        choice = choose_k(plan, False)
        k = choice.k
        recipe = plain.each(lambda job: _thinned(_from(choice, job, leans=k > 1), k))

        def loss() -> float:
            if fold is None:
                return np.nan
            return _loss_on(plan, fold, recipe.on_folds.run(k, False, training).result)

        return _fitted_and_checked(plan, choice, recipe, loss)

    return [with_closeness, without_closeness]


def _from(choice: Choice, job: PosteriorJob, leans: bool) -> PosteriorJob:
    """The job, starting at the blocks. If it `leans` on them, they are its prior's centre too."""
    return replace(job, model=replace(job.model, blocks=leans), guess=choice.blocks.params)


def _fitted_and_checked(
    plan: Plan, choice: Choice, recipe: Recipe, loss: Callable[[], float]
) -> Outcome:
    def fit() -> Outcome:
        model = _sampled(recipe, choice.k, False)
        return Outcome(choice, model, _check(plan, model.result, False))

    tasks: Tasks = [fit, loss]
    outcome, its_loss = workers.in_parallel(tasks)
    return outcome._replace(plain=outcome.plain._replace(loss=its_loss))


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
