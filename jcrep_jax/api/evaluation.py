"""`jc.cross_validate`, `jc.goodness_of_fit` and `jc.compare`."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Literal

import pandas as pd

from jcrep_jax import checks, workers
from jcrep_jax.errors import InputError, tell
from jcrep_jax.evaluate.comparison import rank_by_loo
from jcrep_jax.evaluate.cross_validation import (
    AMOUNT_SCORES,
    LADDER,
    POINT_METHODS,
    WAVES_SCORE,
    CrossValidation,
    Scheme,
    cross_validated,
    tidy_up,
)
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.fitting.baseline import CRepJob, MultiTensorJob
from jcrep_jax.fitting.blocks import BlocksJob
from jcrep_jax.fitting.job import Job, Options
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.io import as_network
from jcrep_jax.model.params import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Result

# `jc.cross_validate`: scores on held-out pairs, and the choice of K.

_METHODS = (*POINT_METHODS, "nuts", "hmc", "svi", "blocks", "crep", "multitensor")
_OF_POSTERIORS = ("closeness", "circles", "amounts", "blocks", "bonds")


class _LeftOut(str):
    """A default that can be told from the same word given on purpose."""


_DEFAULT_SCORE = _LeftOut("log_loss_joint")


def cross_validate(
    net: object,
    k: int | Iterable[int] | None = None,
    *,
    folds: int = 5,
    seed: int = 0,
    method: str = "em",
    prior: Prior | Literal["auto"] | None = "auto",
    score: str = _DEFAULT_SCORE,
    rule: str = "one_se",
    hide: str = "pairs",
    max_k: int = LADDER[-1],
    max_folds: int | None = None,
    stop_early: bool | None = None,
    undirected: bool | None = None,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Hide each fold of pairs in turn, fit the rest, and score the predictions.

    Args:
        k: the values to try. None goes up from 1 until two in a row bring no gain, or to `max_k`.
        method: "em", "gradient", "nuts", "hmc", "svi", "blocks", "crep" or "multitensor".
        prior: for "em" and "gradient", as in `fit`, which has the same default.
        score, rule: `best_k` is the K with the "best" mean score or, by "one_se", the smallest K
            whose shortfall from that is within one standard error, paired by fold, or 0.1%.
            With the default score, K > 1 takes two, and a MAP fit's gain must also show in
            "log_loss_calibrated", which gives every K the same shrinkage.
            Fits without a prior give some ties probability 0, which swamps any log loss, so
            for them the default score is "auc_marginal". `amounts=True` adds "log_loss_amounts",
            for a tie's size, and "log_loss_total", for a pair's ties and sizes together.
        hide: in a panel, "pairs" hides their whole histories, and adds the score
            "log_loss_later_waves". "last_wave" forecasts it from the others, in one fold; with
            only two waves, each fold hides pairs of the second. It needs "nuts" or "svi".
        max_folds: score only this many of the folds, to save time on a large network.
        stop_early: stop after two values without a gain. None does so only for `k=None`.
        threads: how many folds run at once. None is one for each core.
        checkpoint: a scratch folder. After Ctrl-C or a kill, the same call resumes from it.
        options: passed on to the fitting function. Unless they say otherwise, a fold has a fifth
            of its restarts and ten times its `tol`. Warnings of the fits at `best_k` are passed on.
    """
    if score is _DEFAULT_SCORE:
        has_prior = method in ("nuts", "hmc", "svi", "blocks") or (
            method in POINT_METHODS and prior
        )
        score = "log_loss_joint" if has_prior else "auc_marginal"
    scheme = Scheme(
        k=k,
        folds=folds,
        seed=seed,
        score=score,
        rule=rule,
        hide=hide,
        max_k=max_k,
        max_folds=max_folds,
        stop_early=stop_early,
        checkpoint=checkpoint,
    )
    if score in AMOUNT_SCORES and not options.get("amounts"):
        raise InputError(f"The score {score} needs amounts=True (--amounts).")
    network = as_network(net)
    if score == WAVES_SCORE and not network.is_panel:
        raise InputError(f"The score {score} needs waves= (--waves).")
    if hide == "last_wave" and method not in ("nuts", "hmc", "svi"):
        raise InputError('Only a posterior forecasts a wave. Use method="nuts" or method="svi".')
    job = _job(network, method, prior, {"seed": seed, "undirected": undirected, **options})
    tell(job.advice)
    with workers.limited(threads):
        found, advice = cross_validated(job, scheme, progress)
    tidy_up(job, scheme)
    tell(advice)
    return found


def _job(net: Network, method: str, prior: object, options: Options) -> Job[Result]:
    checks.one_of("method", method, _METHODS)
    if method not in ("nuts", "hmc", "svi"):
        if name := next(filter(options.get, _OF_POSTERIORS), None):
            raise InputError(f'{name}= needs method="nuts" or method="svi".')
        options = {name: value for name, value in options.items() if name not in _OF_POSTERIORS}
    if method in POINT_METHODS:
        return PointJob.from_options(net, {"method": method, "prior": prior, **options})
    if prior not in (None, "auto", Prior()):
        raise InputError(
            f'prior= is for "em" and "gradient". The method {method!r} does not use it.'
        )
    if method == "blocks":
        if options.get("assortative"):
            raise InputError('The method "blocks" learns all of w, so it cannot be assortative.')
        return BlocksJob.from_options(net, {x: options[x] for x in options if x != "assortative"})
    if method in ("crep", "multitensor"):
        return (CRepJob if method == "crep" else MultiTensorJob).from_options(net, options)
    from jcrep_jax.fitting.posterior.job import PosteriorJob  # NumPyro takes a second to import.

    return PosteriorJob.from_options(net, {"method": method, **options})


# `jc.goodness_of_fit` and `jc.compare`.


def goodness_of_fit(
    fit: Result,
    *,
    draws: int | None = None,
    level: float = 0.9,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Check a Fit, a Posterior or a baseline against the network that it was fitted to.

    Ties unobserved in the network are left out of each draw too. Layers and waves are merged,
    and a panel's changes are counted; pass `fit.layer(name)` to check one.
    `draws=None` makes 200, or as few as 20 on a large network.
    """
    if not isinstance(fit, Result):
        raise InputError("goodness_of_fit takes what fit, sample_posterior or load returns.")
    draws = None if draws is None else checks.whole_number("draws", draws, 2)
    level = checks.number("level", level, 0, 1, open_ends=True)
    with workers.limited(threads):
        return check_fit(fit, draws, level, checks.whole_number("seed", seed, 0), progress)


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Leave-one-pair-out predictive accuracy of each named posterior, best first.

    `elpd` is the expected log predictive density, `difference` its shortfall from the best, and
    `difference_se` the standard error of that: under two of them, the data do not tell the models
    apart. `unreliable_pairs` counts Pareto k above ArviZ's limit, which is 0.7 or, for S draws,
    1 − 1 / log₁₀ S if that is less. ArviZ's warnings are passed on.
    """
    if (
        not isinstance(posteriors, Mapping)
        or not posteriors
        or not all(isinstance(post, Posterior) for post in posteriors.values())
    ):
        raise InputError('compare takes a dict of Posteriors: {"plain": ..., "kinship": ...}.')
    table, advice = rank_by_loo(posteriors)
    tell(advice)
    return table
