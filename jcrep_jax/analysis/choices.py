"""What `analyze` decides for the user, each choice with a sentence that says why."""

from dataclasses import replace

import numpy as np

from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice, ConvergenceWarning, Note
from jcrep_jax.evaluate.cross_validation import CrossValidation, Trial, run_trial
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import Sampler
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# In the units of `sweep_cost`. Each keeps its step to a few minutes on two cores.
_NUTS_UP_TO, _QUICK_NUTS_UP_TO, _SVI_UP_TO = 4e4, 1e5, 3e7
_ALL_FOLDS_UP_TO, _FINE_LADDER_UP_TO = 3e5, 3e6
# Enough to predict with, though not to give an interval.
_QUICK_NUTS = Sampler(chains=1, warmup=100, draws=100, max_tree_depth=5, target_accept=0.7)
_QUICK_SVI = Sampler(method="svi", steps=500, draws=40)
_CAREFUL_NUTS = Sampler(warmup=500, draws=1000, target_accept=0.95)
_FIRMER_SHAPES = (2, 4, 16)


def choose_k(request: Request) -> tuple[CrossValidation | None, str, Advice]:
    """By the posterior where that is quick, or where MAP fits may mislead.

    A larger K brings more of the prior, so with few ties to a node MAP fits predict better with
    it, communities or not.
    """
    net, progress = request.data.net, request.progress
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    if net.n_nodes < 4:
        return None, "There are too few nodes to split, so K, the number of communities, is 1.", []
    trial, optimiser = Trial(seed=request.seed), Optimiser()
    search = trial
    if cost > _ALL_FOLDS_UP_TO:
        trial = replace(trial, max_folds=int(np.clip(3 * _FINE_LADDER_UP_TO // cost, 1, 3)))
        ladder = [1, 2, 3, 4, 6, 8] + [12, 16, 24] * (cost <= _FINE_LADDER_UP_TO)
        search, optimiser = (
            replace(trial, k=ladder, stop_early=True),
            Optimiser(restarts=1, tol=1e-5),
        )

    if cost <= _NUTS_UP_TO and request.method in ("auto", "nuts"):
        cv, advice = run_trial(_posterior(request, _QUICK_NUTS), replace(trial, max_k=12), progress)
    else:
        cv, advice = run_trial(_map(request, Prior(), optimiser), search, progress)
        if cv.best_k > 1 and not _beats_a_firmer_prior(cv, request, trial):
            if cost > _FINE_LADDER_UP_TO:
                why = "no K predicted hidden pairs better than K = 1 does under a firmer prior."
                return replace(cv, best_k=1), f"K, the number of communities, is 1, since {why}", []
            quick = _posterior(request, _QUICK_NUTS if cost <= _QUICK_NUTS_UP_TO else _QUICK_SVI)
            cv, advice = run_trial(
                quick, replace(trial, k=cv.means.loc[: cv.best_k].index), progress
            )
    if cv.plausible_k[0] == 1:
        cv = replace(cv, best_k=1)  # To claim communities at all takes two standard errors.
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


def _beats_a_firmer_prior(cv: CrossValidation, request: Request, trial: Trial) -> bool:
    """Whether the best K does clearly better than K = 1 can, on the same folds."""
    losses = cv.scores.query(f"k == {cv.best_k}").set_index("fold")[cv.score]
    for shape in _FIRMER_SHAPES:
        job = _map(request, Prior(membership_shape=shape), Optimiser())
        rival = run_trial(job, replace(trial, k=1), request.progress)[0]
        gain = (rival.scores.set_index("fold")[cv.score] - losses).dropna()
        if not gain.mean() > 2 * np.nan_to_num(gain.sem()):
            return False
    return True


def fit_by_size(request: Request, k: int) -> tuple[Posterior | Fit, str, Advice]:
    method, why = _choose_method(request.data.net, k, request.method)
    if method == "map":
        fit, advice = _map(request, Prior(), Optimiser()).run(k, request.progress)
        return fit, why, advice
    posterior, advice = _posterior(request, Sampler(method=method)).run(k, request.progress)
    if method == "nuts" and advice:
        posterior, advice = _posterior(request, _CAREFUL_NUTS).run(k, request.progress)
        why += " The first run failed its checks, so a longer and more careful one replaced it."
    return posterior, why, _in_plain_words(posterior, advice)


def _map(request: Request, prior: Prior, optimiser: Optimiser) -> PointJob:
    return PointJob(request.data, PointModel(prior=prior), replace(optimiser, seed=request.seed))


def _posterior(request: Request, sampler: Sampler) -> PosteriorJob:
    return PosteriorJob(request.data, sampler=replace(sampler, seed=request.seed))


def _in_plain_words(posterior: Posterior, advice: Advice) -> Advice:
    """The sampler's advice names options that `analyze` lacks, so say which command has them."""
    faults = [message for message, category in advice if category is ConvergenceWarning]
    if not faults:
        return advice
    message = (
        "The calculation did not fully settle, so read η's interval as rough. "
        f"`jcrep posterior FILE -k {posterior.k} --method {posterior.settings['method']}` "
        f"has the options for a longer one. In detail: {' '.join(faults)}"
    )
    return [
        Note(message, ConvergenceWarning),
        *(note for note in advice if note.message not in faults),
    ]


def _choose_method(net: Network, k: int, method: str) -> tuple[str, str]:
    if method != "auto":
        return method, f"The method {method} was given."
    cost = sweep_cost(net, k, choose_engine(net, "auto"))
    if cost <= _NUTS_UP_TO:
        return (
            "nuts",
            "The network is small enough to sample the full posterior "
            "(NUTS), the most trustworthy method.",
        )
    if cost <= _SVI_UP_TO:
        return (
            "svi",
            "The network is too large for quick exact sampling, so "
            "the posterior is approximated (SVI).",
        )
    return (
        "map",
        "The network is too large for a quick posterior, so this is a "
        "regularised best fit (MAP), with no interval.",
    )
