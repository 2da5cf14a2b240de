"""What `analyze` decides for the user, each choice with a sentence that says why."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jcrep_jax.errors import ConvergenceWarning, JCRepWarning, warn
from jcrep_jax.evaluate.cross_validation import CrossValidation, cross_validate
from jcrep_jax.fitting.advice import posterior_advice
from jcrep_jax.fitting.point import fit
from jcrep_jax.fitting.posterior import sample_posterior
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# In the units of `sweep_cost`. Each keeps its step to a few minutes on two cores.
_NUTS_UP_TO, _QUICK_NUTS_UP_TO, _SVI_UP_TO = 4e4, 1e5, 3e7
_ALL_FOLDS_UP_TO, _FINE_LADDER_UP_TO = 3e5, 3e6
# Enough to predict with, though not to give an interval.
_QUICK_NUTS: dict[str, Any] = {
    "method": "nuts",
    "chains": 1,
    "warmup": 100,
    "draws": 100,
    "max_tree_depth": 5,
    "target_accept": 0.7,
}
_QUICK_SVI: dict[str, Any] = {"method": "svi", "steps": 500, "draws": 40}
_CAREFUL_NUTS: dict[str, Any] = {"warmup": 500, "draws": 1000, "target_accept": 0.95}
_FIRMER_SHAPES = (2, 4, 16)


def choose_k(
    net: Network, method: str, shared: dict[str, Any]
) -> tuple[CrossValidation | None, str]:
    """By the posterior where that is quick, or where MAP fits may mislead.

    A larger K brings more of the prior, so with few ties to a node MAP fits predict better with
    it, communities or not.
    """
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    if net.n_nodes < 4:
        return None, "There are too few nodes to split, so K, the number of communities, is 1."
    shared = dict(shared)
    search: dict[str, Any] = {}
    if cost > _ALL_FOLDS_UP_TO:
        shared["max_folds"] = int(np.clip(3 * _FINE_LADDER_UP_TO // cost, 1, 3))
        ladder = [1, 2, 3, 4, 6, 8] + [12, 16, 24] * (cost <= _FINE_LADDER_UP_TO)
        search = {"k": ladder, "stop_early": True, "restarts": 1, "tol": 1e-5}

    if cost <= _NUTS_UP_TO and method in ("auto", "nuts"):
        cv = cross_validate(net, max_k=12, **_QUICK_NUTS, **shared)
    else:
        with warnings.catch_warnings(record=True) as caught:
            cv = cross_validate(net, **search, **shared)
        if cv.best_k == 1 or _beats_a_firmer_prior(cv, shared):
            for item in caught:
                warnings.warn(item.message, stacklevel=2)
        elif cost <= _FINE_LADDER_UP_TO:
            quick = _QUICK_NUTS if cost <= _QUICK_NUTS_UP_TO else _QUICK_SVI
            cv = cross_validate(net, cv.means.loc[: cv.best_k].index, **quick, **shared)
        else:
            why = "no K predicted hidden pairs better than K = 1 does under a firmer prior."
            return replace(cv, best_k=1), f"K, the number of communities, is 1, since {why}"
    if cv.plausible_k[0] == 1:
        cv = replace(cv, best_k=1)  # To claim communities at all takes two standard errors.
    tried = ", ".join(map(str, cv.means.index))
    rounds = cv.scores["fold"].nunique()
    return cv, (
        "K, the number of communities, was chosen by hiding a fifth of the pairs "
        f"{'once' if rounds == 1 else f'{rounds} times over'} and predicting them by "
        f"{'MAP fits' if cv.method == 'em' else cv.method.upper()} with K = {tried}. "
        f"K = {cv.best_k} is the smallest that predicts as well as any, within the noise."
    )


def _beats_a_firmer_prior(cv: CrossValidation, shared: dict[str, Any]) -> bool:
    """Whether the best K does clearly better than K = 1 can, on the same folds."""
    losses = cv.scores.query(f"k == {cv.best_k}").set_index("fold")[cv.score]
    for shape in _FIRMER_SHAPES:
        rival = cross_validate(cv.network, 1, prior=Prior(membership_shape=shape), **shared)
        gain = (rival.scores.set_index("fold")[cv.score] - losses).dropna()
        if not gain.mean() > 2 * np.nan_to_num(gain.sem()):
            return False
    return True


def fit_by_size(
    net: Network, k: int, method: str, shared: dict[str, Any]
) -> tuple[Posterior | Fit, str]:
    method, why = _choose_method(net, k, method)
    if method == "map":
        return fit(net, k, prior=Prior(), **shared), why
    # As for a fold, the advice is held back: a second run may make it needless.
    posterior = sample_posterior(net, k, method=method, _fold_of=net, **shared)
    if method == "nuts" and posterior.warnings:
        posterior = sample_posterior(net, k, _fold_of=net, **_CAREFUL_NUTS, **shared)
        why += " The first run failed its checks, so a longer and more careful one replaced it."
    for message, category in _in_plain_words(posterior):
        warn(message, category)
    return posterior, why


def _in_plain_words(posterior: Posterior) -> list[tuple[str, type[JCRepWarning]]]:
    """The sampler's advice names options that `analyze` lacks, so say which command has them."""
    advice = posterior_advice(posterior)
    faults = [message for message, category in advice if category is ConvergenceWarning]
    if not faults:
        return advice
    message = (
        "The calculation did not fully settle, so read η's interval as rough. "
        f"`jcrep posterior FILE -k {posterior.k} --method {posterior.settings['method']}` "
        f"has the options for a longer one. In detail: {' '.join(faults)}"
    )
    return [(message, ConvergenceWarning), *(note for note in advice if note[0] not in faults)]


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
