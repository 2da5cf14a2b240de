"""Running a plan: each model's fit, and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.analysis.claims.verdict import rests_on_circles
from jcrep_jax.analysis.running.choice_of_k import Choice, are_decisive, choose_k, repeats_of
from jcrep_jax.analysis.running.plan import Plan, Recipe
from jcrep_jax.errors import Advice, ConvergenceWarning
from jcrep_jax.evaluate.cross_validation import run_trial
from jcrep_jax.evaluate.folds import Fold, make_folds, score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.job import Finished
from jcrep_jax.fitting.posterior.circles import with_circles
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.results import convergence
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
    """`check` is of the model without closeness or bonds. The `second` has one or the other."""

    choice: Choice
    plain: Model
    check: GoodnessOfFit
    circles: Finished[Posterior] | None = None
    second: Model | None = None
    repeats: tuple[NDArray, ...] = ()


def run_plan(plan: Plan) -> Outcome:
    if (plain := plan.plain) is None:
        return _point_estimate(plan)
    tasks: Tasks
    if plan.bonds:  # Both models have the communities, so both wait for K.
        choice = choose_k(plan, plan.request.progress)
        tasks = [
            partial(_with_bonds, plan, plan.bonds, choice),
            partial(_with_repeats, plan, plain, choice),
        ]
    else:
        assert plan.closeness
        tasks = [
            partial(with_closeness, plan, plan.closeness),
            lambda: _with_repeats(plan, plain, choose_k(plan, False)),
        ]
    second, outcome = workers.in_parallel(tasks)
    # Its memberships are not reported, so nor is any advice on them.
    return with_settled_circles(
        outcome._replace(second=second._replace(advice=[])), plan.request.progress
    )


def with_settled_circles(outcome: Outcome, progress: bool | None) -> Outcome:
    """Faint circles come and go slowly, so they get longer only if the answer rests on them."""
    if not (outcome.circles and outcome.circles.advice and outcome.second):
        return outcome
    plain, near = (cast(Posterior, x.result) for x in (outcome.plain, outcome.second))
    if rests_on_circles(plain, near, outcome.circles.result):
        return outcome._replace(circles=with_circles(plain, progress))
    return outcome._replace(circles=outcome.circles._replace(advice=[]))


def _point_estimate(plan: Plan) -> Outcome:
    progress = plan.request.progress
    choice = choose_k(plan, progress)
    fit, advice = plan.point.run(choice.k, progress) if plan.point else (choice.blocks, [])
    if fit.interrupted:
        raise KeyboardInterrupt
    check = _check(plan, fit, progress)
    return Outcome(choice, Model(fit, advice), check, repeats=repeats_of(plan, choice))


def _check(plan: Plan, result: Posterior | Fit, progress: bool | None) -> GoodnessOfFit:
    return check_fit(result, plan.check_draws, seed=plan.request.seed, progress=progress)


def _one_fold(plan: Plan) -> Fold | None:
    """One tells the models of a large network apart."""
    if plan.folds is None:
        return None
    folds = make_folds(plan.request.data.net, plan.folds.folds, plan.folds.seed)
    return next(fold for fold in folds if fold.training.n_edges)


def with_closeness(plan: Plan, recipe: Recipe) -> Model:
    """Chains run beside the folds, and SVI goes on from its fold. It has the progress bar."""
    k, progress = plan.k_beside_closeness, plan.request.progress
    if plan.method == "nuts":
        return _with_loss(partial(_sampled, recipe, k, progress), partial(_loss, plan, recipe, k))
    fold = _one_fold(plan)
    training = fold.training if fold else plan.request.data.net
    whole, quick, _ = recipe.each(partial(_thinned, k=k))
    of_fold, finished = whole.run_after_fold(k, progress, training, quick.sampler)
    return Model(*finished, _loss_on(plan, fold, of_fold))


def _with_bonds(plan: Plan, recipe: Recipe, choice: Choice) -> Model:
    k = max(choice.k, plan.least_k_beside_bonds)
    if plan.method == "svi":  # NUTS does better without: what stiff blocks miss goes to the bonds.
        recipe = _from_blocks(plan, recipe, choice)
    fit = partial(_sampled, recipe, k, plan.request.progress)
    return _with_loss(fit, partial(_loss, plan, recipe, k))


def _with_repeats(plan: Plan, recipe: Recipe, choice: Choice) -> Outcome:
    tasks: Tasks = [
        partial(with_communities, plan, recipe, choice),
        partial(repeats_of, plan, choice),
    ]
    outcome, repeats = workers.in_parallel(tasks)
    return outcome._replace(repeats=repeats)


def with_communities(plan: Plan, recipe: Recipe, choice: Choice) -> Outcome:
    def fit() -> Outcome:
        model = of_communities(plan, recipe, choice)
        post = cast(Posterior, model.result)
        check = _check(plan, post, False)
        circles = with_circles(post, False, is_brief=True) if plan.seeks_circles else None
        return Outcome(choice, model, check, circles)

    def loss() -> float:
        if (cv := choice.cv) is not None and cv.method == plan.method == "nuts":
            return float(cv.means.at[choice.k, plan.score])
        return _loss(plan, _for_choice(plan, recipe, choice), choice.k)

    tasks: Tasks = [fit, loss]
    outcome, its_loss = workers.in_parallel(tasks)
    return outcome._replace(plain=outcome.plain._replace(loss=its_loss))


def of_communities(plan: Plan, recipe: Recipe, choice: Choice) -> Model:
    return _sampled(_for_choice(plan, recipe, choice), choice.k, False)


def _for_choice(plan: Plan, recipe: Recipe, choice: Choice) -> Recipe:
    recipe = _from_blocks(plan, recipe, choice)
    if plan.method != "nuts":
        return recipe
    # Padded as the folds were, it needs no compiling of its own.
    return recipe.each(lambda job: job.for_folds(choice.k, choice.cv is not None))


def _from_blocks(plan: Plan, recipe: Recipe, choice: Choice) -> Recipe:
    """Starting at the blocks. Where it leans on them, they are its prior's centre too."""
    is_svi = plan.method == "svi"
    leans = choice.k > 1 if is_svi else are_decisive(choice.blocks)

    def started(job: PosteriorJob) -> PosteriorJob:
        job = replace(job, model=replace(job.model, blocks=leans), guess=choice.blocks.params)
        return _thinned(job, choice.k) if is_svi else job

    return recipe.each(started)


def _with_loss(fit: Callable[[], Model], loss: Callable[[], float]) -> Model:
    tasks: Tasks = [fit, loss]
    model, its_loss = workers.in_parallel(tasks)
    return model._replace(loss=its_loss)


def _sampled(recipe: Recipe, k: int, progress: bool | None) -> Model:
    post, advice = recipe.whole.run(k, progress)
    careful = recipe.careful if convergence.diverges(post) else None
    post, advice = careful.run(k, progress) if careful else (post, advice)
    # The sampler's own advice holds it to stricter limits, and names options that `analyze` lacks.
    advice = [note for note in advice if note.category is not ConvergenceWarning]
    return Model(post, advice, was_run_again=careful is not None)


def _thinned(job: PosteriorJob, k: int) -> PosteriorJob:
    """η keeps every draw. Predictions take time for each, and need few."""
    thin = job.sampler.lengths(job.data.net.n_nodes, k, job.model.closeness).thin
    return replace(job, sampler=replace(job.sampler, thin=max(thin, _LEAST_SVI_THIN)))


def _loss(plan: Plan, recipe: Recipe, k: int) -> float:
    if plan.folds is None:
        return np.nan
    if plan.method == "svi" and (fold := _one_fold(plan)):
        return _loss_on(plan, fold, recipe.on_folds.run(k, False, fold.training).result)
    found = run_trial(recipe.on_folds, replace(plan.folds, k=k), False)[0]
    return float(found.means.at[k, plan.score])


def _loss_on(plan: Plan, fold: Fold | None, post: Posterior) -> float:
    return score_fold(post, plan.request.data.net, fold)[plan.score] if fold else np.nan
