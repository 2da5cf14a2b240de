"""Running a plan: each model's fit, and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.analysis.planning.plan import Jobs, Plan, more_carefully
from jcrep_jax.analysis.running.choice_of_k import Choice, are_decisive, choose_k, repeats_of
from jcrep_jax.errors import Advice, ConvergenceWarning
from jcrep_jax.evaluate.cross_validation import run_trial
from jcrep_jax.evaluate.folds import Fold, make_folds, score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.job import Finished
from jcrep_jax.fitting.posterior.circles import with_circles
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.progress import step
from jcrep_jax.results import convergence
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

Tasks = list[Callable[[], Any]]
_LEAST_SVI_THIN = 3
_CHOICE, _PLAIN, _CHECK = "the choice of K", "the model of communities", "the check of the fit"
_CIRCLES, _CLOSENESS, _BONDS = "small circles", "the model with closeness", "the model with bonds"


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

    @property
    def losses(self) -> tuple[float, ...]:
        is_scored = self.second and not np.isnan(self.second.loss)
        return (self.plain.loss, self.second.loss) if self.second and is_scored else ()

    @property
    def predictor(self) -> Model:
        return self.second if self.second and self.second.loss < self.plain.loss else self.plain


def shares_of_the_work(plan: Plan) -> dict[str, float]:
    """Rough ones, for the estimate of the time left."""
    shares = {_CHOICE: 2.0, _PLAIN: 2.0, _CHECK: 1.0}
    if plan.second:
        shares[_BONDS if plan.is_panel else _CLOSENESS] = 5.0
    return shares | ({_CIRCLES: 1.0} if plan.seeks_circles else {})


def run_plan(plan: Plan) -> Outcome:
    def of_the_first(choice: Choice) -> Outcome:
        tasks: Tasks = [partial(with_communities, plan, choice), partial(_repeats, plan, choice)]
        outcome, repeats = workers.in_parallel(tasks)
        return outcome._replace(repeats=repeats)

    if plan.second is None:
        return of_the_first(_choice(plan))
    tasks: Tasks
    if plan.is_panel:  # Both models have the communities, so both wait for K.
        choice = _choice(plan)
        tasks = [partial(_with_bonds, plan, plan.second, choice), partial(of_the_first, choice)]
    else:
        tasks = [partial(with_closeness, plan, plan.second), lambda: of_the_first(_choice(plan))]
    second, outcome = workers.in_parallel(tasks)
    # Its memberships are not reported, so nor is any advice on them.
    return outcome._replace(second=second._replace(advice=[]))


def _choice(plan: Plan) -> Choice:
    with step(_CHOICE):
        return choose_k(plan)


def _repeats(plan: Plan, choice: Choice) -> tuple[NDArray, ...]:
    with step("the communities' stability"):
        return repeats_of(plan, choice)


def with_communities(plan: Plan, choice: Choice) -> Outcome:
    def fit() -> Outcome:
        with step(_PLAIN):
            model = of_communities(plan, choice)
        with step(_CHECK):
            request = plan.request
            check = check_fit(
                model.result, plan.check_draws, request.level, request.seed, False, judged_at=0.9
            )
        if not plan.seeks_circles:
            return Outcome(choice, model, check)
        with step(_CIRCLES):
            circles = with_circles(cast(Posterior, model.result), False, is_brief=True)
        return Outcome(choice, model, check, circles)

    def loss() -> float:
        if plan.plain is None:
            return np.nan
        if choice.cv is not None and choice.cv.method == plan.method:
            return float(choice.cv.means.at[choice.k, plan.score])
        return _loss(plan, _for_choice(plan, plan.plain, choice), choice.k)

    tasks: Tasks = [fit, loss]
    outcome, its_loss = workers.in_parallel(tasks)
    return outcome._replace(plain=outcome.plain._replace(loss=its_loss))


def of_communities(plan: Plan, choice: Choice) -> Model:
    if plan.plain:
        return _sampled(_for_choice(plan, plan.plain, choice).whole, choice.k)
    fit, advice = plan.point.run(choice.k, False) if plan.point else (choice.blocks, [])
    if fit.interrupted:
        raise KeyboardInterrupt
    return Model(fit, advice)


def with_closeness(plan: Plan, jobs: Jobs) -> Model:
    """Chains run beside the folds, and SVI goes on from its fold."""
    k = plan.k_beside_closeness
    if plan.method != "svi":
        return _with_loss(_CLOSENESS, plan, jobs, k)
    fold = _one_fold(plan)
    training = fold.training if fold else plan.request.data.net
    whole, quick = jobs.each(partial(_thinned, k=k))
    with step(_CLOSENESS):
        of_fold, finished = whole.run_after_fold(k, False, training, quick.sampler)
        return Model(*finished, _loss_on(plan, fold, of_fold))


def _with_bonds(plan: Plan, jobs: Jobs, choice: Choice) -> Model:
    if plan.method == "svi":  # Chains do better without: what stiff blocks miss goes to the bonds.
        jobs = _from_blocks(plan, jobs, choice)
    return _with_loss(_BONDS, plan, jobs, max(choice.k, plan.least_k_beside_bonds))


def _for_choice(plan: Plan, jobs: Jobs, choice: Choice) -> Jobs:
    jobs = _from_blocks(plan, jobs, choice)
    if plan.method == "svi":
        return jobs
    # Padded as the folds were, it needs no compiling of its own.
    return jobs.each(lambda job: job.for_folds(choice.k, choice.cv is not None))


def _from_blocks(plan: Plan, jobs: Jobs, choice: Choice) -> Jobs:
    """Starting at the blocks. Where it leans on them, they are its prior's centre too."""
    is_svi = plan.method == "svi"
    leans = choice.k > 1 if is_svi else are_decisive(choice.blocks)

    def started(job: PosteriorJob) -> PosteriorJob:
        job = replace(job, model=replace(job.model, blocks=leans), guess=choice.blocks.params)
        return _thinned(job, choice.k) if is_svi else job

    return jobs.each(started)


def _with_loss(name: str, plan: Plan, jobs: Jobs, k: int) -> Model:
    def fit() -> Model:
        with step(name):
            return _sampled(jobs.whole, k)

    tasks: Tasks = [fit, partial(_loss, plan, jobs, k)]
    model, its_loss = workers.in_parallel(tasks)
    return model._replace(loss=its_loss)


def _sampled(job: PosteriorJob, k: int) -> Model:
    post, advice = job.run(k, False)
    if has_diverged := convergence.diverges(post):
        post, advice = more_carefully(job).run(k, False)
    # The sampler's own advice holds it to stricter limits, and names options that `analyze` lacks.
    advice = [note for note in advice if note.category is not ConvergenceWarning]
    return Model(post, advice, was_run_again=has_diverged)


def _thinned(job: PosteriorJob, k: int) -> PosteriorJob:
    """η keeps every draw. Predictions take time for each, and need few."""
    thin = job.sampler.lengths(job.data.net.n_nodes, k, job.model.closeness).thin
    return replace(job, sampler=replace(job.sampler, thin=max(thin, _LEAST_SVI_THIN)))


def _loss(plan: Plan, jobs: Jobs, k: int) -> float:
    if plan.folds is None:
        return np.nan
    with step("predicting hidden pairs"):
        if plan.method == "svi" and (fold := _one_fold(plan)):
            return _loss_on(plan, fold, jobs.on_folds.run(k, False, fold.training).result)
        found = run_trial(jobs.on_folds, replace(plan.folds, k=k), False)[0]
        return float(found.means.at[k, plan.score])


def _one_fold(plan: Plan) -> Fold | None:
    """One tells the models of a large network apart."""
    if plan.folds is None:
        return None
    folds = make_folds(plan.request.data.net, plan.folds.folds, plan.folds.seed)
    return next(fold for fold in folds if fold.training.n_edges)


def _loss_on(plan: Plan, fold: Fold | None, post: Posterior) -> float:
    return score_fold(post, plan.request.data.net, fold)[plan.score] if fold else np.nan
