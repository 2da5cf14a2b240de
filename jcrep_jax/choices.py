"""What `analyze` decides for the user, each choice with a sentence that says why."""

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
_NUTS_UP_TO, _SVI_UP_TO = 4e4, 3e7
_ALL_FOLDS_UP_TO, _FINE_LADDER_UP_TO = 3e5, 3e6
_CAREFUL_NUTS: dict[str, Any] = {"warmup": 500, "draws": 1000, "target_accept": 0.95}


def choose_k(net: Network, shared: dict[str, Any]) -> tuple[CrossValidation, str]:
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    if cost <= _ALL_FOLDS_UP_TO:
        cv = cross_validate(net, folds=min(5, net.n_nodes * (net.n_nodes - 1) // 2), **shared)
    else:
        ladder = (
            [1, 2, 3, 4, 6, 8, 12, 16, 24] if cost <= _FINE_LADDER_UP_TO else [1, 2, 3, 4, 6, 8]
        )
        folds = int(np.clip(3 * _FINE_LADDER_UP_TO // cost, 1, 3))
        cv = cross_validate(
            net, ladder, max_folds=folds, stop_early=True, restarts=1, tol=1e-5, **shared
        )
    tried = ", ".join(map(str, cv.means.index))
    rounds = cv.scores["fold"].nunique()
    return cv, (
        "K, the number of communities, was chosen by hiding a fifth of the pairs "
        f"{'once' if rounds == 1 else f'{rounds} times over'} "
        f"and predicting them with K = {tried}. K = {cv.best_k} is the smallest "
        "that predicts as well as any, within the noise."
    )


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
