"""Running a plan: the choice of K, each model's fit, and its loss on hidden pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.analysis.planning import Jobs, Plan, Request, more_carefully
from jcrep_jax.blocks.search import modular_k
from jcrep_jax.errors import Advice, ConvergenceWarning
from jcrep_jax.evaluate.cross_validation import CrossValidation, cross_validated
from jcrep_jax.evaluate.folds import Fold, make_folds, score_fold
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.blocks import SearchSettings
from jcrep_jax.fitting.job import Dataset, Finished
from jcrep_jax.fitting.posterior.circles import with_circles
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.labels import listed
from jcrep_jax.network.reports import READINGS
from jcrep_jax.network.views import has_ties
from jcrep_jax.progress import step, within
from jcrep_jax.results import convergence
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior

# How `analyze` chooses K, with a sentence that says why, and what other runs might find.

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


def choose_k(plan: Plan, searched: Finished[Fit] | None = None) -> Choice:
    """By search. Where that leaves doubt and fits are cheap, by hidden pairs."""
    request, search = plan.request, plan.search
    blocks, advice = searched or _searched(plan)
    if plan.k:
        too_few = "There are too few nodes to split, so K, the number of communities, is 1."
        return Choice(blocks, None, f"K = {request.k} was given." if request.k else too_few, advice)
    why = (
        "K, the number of communities, was sought by weighing how well each division of the nodes "
        f"explains the ties against how much it assumes. The search found K = {blocks.k}."
    )
    if not (plan.k_by_folds and plan.folds and (proposed := _proposed(request, blocks))):
        return Choice(blocks, None, why, advice)
    scheme = replace(plan.folds, k=proposed)
    cv, of_folds = cross_validated(plan.k_by_folds, scheme, False, _PAYING_GAIN)
    if cv.best_k != blocks.k:
        with within(1, 1):
            blocks, advice = search.run(cv.best_k, False)
    rounds = cv.scores["fold"].nunique()
    why += (
        " That alone does not decide it here, so a fifth of the pairs were hidden "
        f"{'once' if rounds == 1 else f'{rounds} times over'} and predicted with "
        f"K = {listed([str(k) for k in proposed])}. "
        f"K = {cv.best_k} is the smallest that predicts about as well as any."
    )
    return Choice(blocks, cv, why, advice + of_folds)


def repeats_of(plan: Plan, choice: Choice) -> tuple[NDArray, ...]:
    """The divisions that other seeds give, at each K that they might have chosen.

    Chains share their K and often their start, so their agreement alone would flatter a community.
    """
    net, quick = plan.request.data.net, plan.k_by_folds
    if choice.k == 1 or net.n_edges > _REPEATED_UP_TO:
        return ()

    def repeat(seed: int, k: int | None) -> NDArray:
        if quick is None or are_decisive(choice.blocks):
            return replace(plan.search, search=SearchSettings(seed=seed, restarts=1)).labels(k)
        job, k = replace(quick, sampler=replace(quick.sampler, seed=seed)), k or choice.k
        post = job.for_folds(k, choice.cv is not None).run(k, False).result
        return post.memberships()["community"].to_numpy(int)

    ks = _rival_ks(choice.cv) if choice.cv else [plan.k] * (1 + (net.n_edges <= _TWICE_UP_TO))
    tasks = [partial(repeat, seed, k) for seed, k in enumerate(ks, plan.request.seed + 1)]
    return tuple(workers.in_parallel(tasks))


def _rival_ks(cv: CrossValidation) -> list[int | None]:
    """The least and the greatest that may predict nearly as well as the best, given the noise."""
    by_fold = cv.scores.pivot(index="fold", columns="k", values=cv.score)
    losses = by_fold.mean()
    error = by_fold.sub(by_fold[losses.idxmin()], axis=0).sem().fillna(0)
    close = losses.index[losses - error <= _NEARLY_AS_WELL * losses.min()].union([cv.best_k])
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


# What takes a little more computing once the models are fitted.

_N_MISSING = 50


def at_face_value(plan: Plan, result: Posterior | Fit) -> pd.DataFrame | None:
    """A survey read as if its answers were the ties, by the search's own point fit."""
    if not isinstance(result, ReportedPosterior):
        return None
    net, rows = result.network, {}
    for whose in READINGS if net.by_target else ["source"]:
        read = net.reading(whose)
        job = replace(plan.search, data=Dataset(read, False), overlap=False, is_start=False)
        eta = job.run(result.k, False).result.eta if read.n_edges > 2 * read.n_mutual else np.nan
        rows[whose] = read.n_edges, read.reciprocity, eta
    return pd.DataFrame.from_dict(rows, "index", float, ["ties", "reciprocity", "eta"])


def likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if waves := result.network.waves:
        return result.layer(waves[-1]).missing_links(_N_MISSING).assign(wave=waves[-1])
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)


# Running a plan: each model's fit, and its loss on hidden pairs.

Tasks = list[Callable[[], Any]]
_LEAST_SVI_THIN = 3
_SCORE = "log_loss_joint"
_SEARCH, _CHOICE = "the search for communities", "the choice of K"
_PLAIN, _CHECK = "the model of communities", "the check of the fit"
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
        """Of the missing ties."""
        return self.second if self.second and self.second.loss < self.plain.loss else self.plain


def shares_of_the_work(plan: Plan) -> dict[str, float]:
    """Rough ones, for the estimate of the time left."""
    shares = {_SEARCH: 0.5, _CHOICE: 1.5 if plan.k_by_folds else 0.01, _PLAIN: 2.0, _CHECK: 1.0}
    if plan.second:
        shares[_BONDS if plan.is_panel else _CLOSENESS] = 5.0
    return shares | ({_CIRCLES: 1.0} if plan.seeks_circles else {})


def run_plan(plan: Plan) -> Outcome:
    def of_the_first(searched: Finished[Fit] | None = None) -> Outcome:
        with step(_CHOICE):
            choice = choose_k(plan, searched)
        tasks: Tasks = [partial(with_communities, plan, choice), partial(_repeats, plan, choice)]
        outcome, repeats = workers.in_parallel(tasks)
        return outcome._replace(repeats=repeats)

    if plan.second is None:
        return of_the_first()
    tasks: Tasks
    if plan.is_panel:  # The model with bonds has communities too, so it waits for the search.
        searched = _searched(plan)
        tasks = [
            partial(_with_bonds, plan, plan.second, searched.result),
            partial(of_the_first, searched),
        ]
    else:
        tasks = [partial(with_closeness, plan, plan.second), of_the_first]
    second, outcome = workers.in_parallel(tasks)
    # Its memberships are not reported, so nor is any advice on them.
    return outcome._replace(second=second._replace(advice=[]))


def _searched(plan: Plan) -> Finished[Fit]:
    with step(_SEARCH):
        return plan.search.run(plan.k, False)


def _repeats(plan: Plan, choice: Choice) -> tuple[NDArray, ...]:
    with step("the communities' stability"):
        return repeats_of(plan, choice)


def with_communities(plan: Plan, choice: Choice) -> Outcome:
    def checked(result: Posterior | Fit) -> GoodnessOfFit:
        level, seed = plan.request.level, plan.request.seed
        with step(_CHECK):
            return check_fit(result, plan.check_draws, level, seed, False, judged_at=0.9)

    def circles_beside(result: Posterior | Fit) -> Finished[Posterior] | None:
        if not plan.seeks_circles:
            return None
        with step(_CIRCLES):
            return with_circles(cast(Posterior, result), False, is_brief=True)

    def fit() -> Outcome:
        with step(_PLAIN):
            model = of_communities(plan, choice)
        tasks: Tasks = [partial(circles_beside, model.result), partial(checked, model.result)]
        circles, check = workers.in_parallel(tasks)
        return Outcome(choice, model, check, circles)

    def loss() -> float:
        if plan.plain is None or not plan.compares_models:
            return np.nan
        if choice.cv is not None and choice.cv.method == plan.method:
            return float(choice.cv.means.at[choice.k, _SCORE])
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

    def fit() -> Model:
        with step(_CLOSENESS):
            return _sampled(jobs.whole, k)

    if plan.method != "svi":
        tasks: Tasks = [fit, partial(_loss, plan, jobs, k)]
        model, its_loss = workers.in_parallel(tasks)
        return model._replace(loss=its_loss)
    fold = _one_fold(plan)
    training = fold.training if fold else plan.request.data.net
    whole, quick = jobs.each(partial(_thinned, k=k))
    with step(_CLOSENESS):
        of_fold, finished = whole.run_after_fold(k, False, training, quick.sampler)
        return Model(*finished, _loss_on(plan, fold, of_fold))


def _with_bonds(plan: Plan, jobs: Jobs, blocks: Fit) -> Model:
    if plan.method == "svi":  # Chains do better without: what stiff blocks miss goes to the bonds.
        jobs = _from_blocks(plan, jobs, blocks)
    with step(_BONDS):
        return _sampled(jobs.whole, max(blocks.k, plan.least_k_beside_bonds))


def _for_choice(plan: Plan, jobs: Jobs, choice: Choice) -> Jobs:
    jobs = _from_blocks(plan, jobs, choice.blocks)
    if plan.method == "svi":
        return jobs
    # Padded as the folds were, it needs no compiling of its own.
    return jobs.each(lambda job: job.for_folds(choice.k, choice.cv is not None))


def _from_blocks(plan: Plan, jobs: Jobs, blocks: Fit) -> Jobs:
    """Starting at the blocks. Where it leans on them, they are its prior's centre too."""
    is_svi = plan.method == "svi"
    leans = blocks.k > 1 if is_svi else are_decisive(blocks)

    def started(job: PosteriorJob) -> PosteriorJob:
        job = replace(job, model=replace(job.model, blocks=leans), guess=blocks.params)
        return _thinned(job, blocks.k) if is_svi else job

    return jobs.each(started)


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
        found = cross_validated(jobs.on_folds, replace(plan.folds, k=k), False)[0]
        return float(found.means.at[k, _SCORE])


def _one_fold(plan: Plan) -> Fold | None:
    """One tells the models of a large network apart."""
    if plan.folds is None:
        return None
    folds = make_folds(plan.request.data.net, plan.folds.folds, plan.folds.seed)
    return next(fold for fold in folds if fold.training.n_edges)


def _loss_on(plan: Plan, fold: Fold | None, post: Posterior) -> float:
    return score_fold(post, plan.request.data.net, fold)[_SCORE] if fold else np.nan
