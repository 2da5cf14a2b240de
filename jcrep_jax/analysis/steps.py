"""The steps of an analysis: find groups, choose K, fit, check, and rank the missing ties."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax import workers
from jcrep_jax.analysis import choices, jobs
from jcrep_jax.analysis.findings import Analysis
from jcrep_jax.analysis.request import Request
from jcrep_jax.analysis.separate_parts import with_parts_as_groups
from jcrep_jax.errors import Advice, InputWarning, Note, ReliabilityWarning
from jcrep_jax.evaluate.cross_validation import CrossValidation, run_trial
from jcrep_jax.evaluate.goodness import check_fit
from jcrep_jax.labels import counted
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_N_MISSING = 50
_FEW_TIES = 30


def run_analysis(request: Request, cautions: Sequence[str]) -> tuple[Analysis, Advice]:
    request, why_groups = _with_groups(request)
    advice = [Note(why, InputWarning) for why in why_groups] + _few_ties(request)
    cv, why_k, notes = (
        (None, f"K = {request.k} was given.", []) if request.k else choices.choose_k(request)
    )
    k = cv.best_k if cv else request.k or 1
    method, why_method = jobs.choose_method(request, k)
    models = _by_map(request, k) if method == "map" else _both_posteriors(request, k, method, cv)
    advice += notes + models.advice
    is_closer = bool(models.losses) and models.losses[1] < models.losses[0]
    better = models.closeness if models.closeness and is_closer else models.result
    analysis = Analysis(
        models.result,
        cv,
        check_fit(models.result, seed=request.seed, progress=request.progress),
        _likeliest_missing(better),
        (*why_groups, why_k, why_method, *_remarks(models, better)),
        (*cautions, *dict.fromkeys(note.message for note in advice)),
        request.record(),
        models.closeness,
        models.losses,
    )
    return analysis, advice


class _Models(NamedTuple):
    result: Posterior | Fit
    advice: Advice
    closeness: Posterior | None = None
    losses: tuple[float, ...] = ()


def _with_groups(request: Request) -> tuple[Request, list[str]]:
    if not request.seeks_groups or request.data.net.group_names:
        return request, []
    net, why = with_parts_as_groups(request.data.net)
    return (replace(request, data=replace(request.data, net=net)), [why]) if why else (request, [])


def _by_map(request: Request, k: int) -> _Models:
    return _Models(*jobs.fit_by_map(request, k))


def _both_posteriors(request: Request, k: int, method: str, cv: CrossValidation | None) -> _Models:
    def loss(closeness: bool) -> float:
        trial = choices.held_out_trial(request)
        if request.data.net.n_possible < 4 * trial.folds or request.data.net.n_edges < 3:
            return np.nan
        if cv is not None and cv.method == method and not closeness and trial.max_folds is None:
            return float(cv.means.at[k, "log_loss_joint"])
        # One fold of a large network tells the models apart, and each costs as much as the fit.
        trial = replace(trial, k=k, max_folds=trial.max_folds and 1)
        found = run_trial(jobs.quick_job(request, method, closeness), trial, False)[0]
        return float(found.means.at[k, "log_loss_joint"])

    tasks: list[Callable[[], Any]] = [
        *(partial(jobs.sample, request, k, method, closeness) for closeness in (True, False)),
        *(partial(loss, closeness) for closeness in (True, False)),
    ]
    near, plain, near_loss, plain_loss = workers.in_parallel(tasks)
    losses = () if np.isnan(near_loss) else (plain_loss, near_loss)
    return _Models(plain.result, plain.advice + near.advice, near.result, losses)


def _remarks(models: _Models, better: Posterior | Fit) -> Iterator[str]:
    if not isinstance(models.result, Posterior) or models.closeness is None:
        return
    which = "with" if better is models.closeness else "without"
    reason = ", whose error on hidden pairs was the lower" * bool(models.losses)
    yield (
        "The model was fitted with and without closeness. Communities come from the one without, "
        f"and the likeliest missing ties from the one {which}{reason}."
    )
    if jobs.was_run_again(models.result) or jobs.was_run_again(models.closeness):
        yield "A first run of the sampler diverged, so one with smaller steps replaced it."


def _few_ties(request: Request) -> Advice:
    n_ties = request.data.net.n_edges // (1 + request.data.undirected)
    message = (
        f"With only {counted(n_ties, 'tie')} there is little to go on. The communities "
        "may be chance, and the check of the fit could miss almost any fault."
    )
    return [Note(message, ReliabilityWarning)] * (n_ties < _FEW_TIES)


def _likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)
