"""Amounts and exposure: coverage and power for ρ, held-out counts, and the baboons."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special, stats

import jcrep_jax as jc
from experiments.counts import planted_counts
from experiments.settled import until_settled
from experiments.study import Study
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.model.pair import log_probability
from jcrep_jax.network import UNOBSERVED
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 2000  # Nothing was tuned on these.
N = 28
NUTS = {"max_tree_depth": 5, "amounts": True}
BABOONS = {"weight": "grooming", "exposure": "exposure"}
REAL = {
    "Baboons": ("baboons_pairs.csv", BABOONS, 2, "nuts"),
    "EIES messages": ("eies_messages_edges.csv", {}, 2, "nuts"),
    "Emails": ("radoslaw_email_edges.csv", {}, 4, "svi"),
}


def _found(
    study: Study, net: jc.Network, seed: int, truth: float, **options: Any
) -> dict[str, Any]:
    post = until_settled(study, net, 1, seed=seed, **NUTS | options)
    low, high = post.rho_interval()
    return {
        "Settled": has_converged(post),
        "Mean ρ": np.median(post.rho),
        "Covered": low <= truth <= high,
        "ρ > 0 found": low > 0,
        "Mean log η": np.nan if post.eta is None else np.log(np.median(post.eta)),
        "η > 1 found": post.eta is not None and post.eta_interval()[0] > 1,
    }


def foreign(study: Study, mean: float, correlation: float, seed: int) -> dict[str, Any]:
    return _found(study, planted_counts(N, mean, correlation, seed), seed, correlation)


def watched(study: Study, is_given: bool, seed: int) -> dict[str, Any]:
    net = planted_counts(N, 2, 0, seed, exposure_spread=0.9)
    return _found(study, net if is_given else net.replace(exposure=None), seed, 0)


def own(study: Study, kind: str, seeds: list[int]) -> dict[str, Any]:
    """Draws from one fitted model, each with a ρ of its own."""
    base, rows = until_settled(study, planted_counts(N, 2, 0.3, 0), 1, **NUTS), []
    for seed in seeds:
        rho = np.random.default_rng(seed).uniform(-0.5, 0.8)
        samples = base.samples | {"amounts.rho": np.full_like(base.trace["rho"], rho)}
        model = replace(base, samples=samples, settings=base.settings | {"amounts": kind})
        rows.append(_found(study, model.sample(seed), seed, rho, amounts=kind))
    return {name: _summary(rows)[name] for name in ("Networks", "Settled", "Covered")}


def _our_scores(post: jc.Posterior, i: NDArray, j: NDArray, *sizes: NDArray) -> NDArray:
    there, back = (np.minimum(x, 1) for x in sizes)
    logs = [
        log_probability(*model.ties.odds(i, j), there, back, np) + model.log_density(i, j, *sizes)
        for model in post.amount_models()
    ]
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


def _regression_scores(
    net: jc.Network, ridge: float, i: NDArray, j: NDArray, y: NDArray
) -> NDArray:
    """A negative binomial with sender and receiver effects, and any exposure as an offset."""
    n = net.n_nodes
    a, b = np.nonzero(~np.eye(n, dtype=bool))
    a, b = (ends[net.tie_states(a, b) >= 0] for ends in (a, b))
    seen = net.tie_weights(a, b)

    def mean(x: NDArray, i: NDArray, j: NDArray) -> NDArray:
        return np.exp(x[-2] + x[i] + x[n + j]) * net.tie_exposure(i, j)

    def loss(x: NDArray) -> tuple[float, NDArray]:
        m, r = mean(x, a, b), np.exp(x[-1])
        by_mean = r * (seen - m) / (r + m)
        by_size = special.digamma(seen + r) - special.digamma(r) - np.log1p(m / r) - by_mean / r
        by_node = np.r_[np.bincount(a, by_mean, n), np.bincount(b, by_mean, n)] - ridge * x[:-2]
        value = stats.nbinom.logpmf(seen, r, r / (r + m)).sum() - ridge * x[:-2] @ x[:-2] / 2
        return -value, -np.r_[by_node, by_mean.sum(), r * by_size.sum()]

    start = np.r_[np.zeros(2 * n), np.log(seen.sum() / net.tie_exposure(a, b).sum()), 0]
    x = optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x
    return stats.nbinom.logpmf(y, np.exp(x[-1]), 1 / (1 + mean(x, i, j) / np.exp(x[-1])))


def _crep_scores(
    net: jc.Network, k: int, i: NDArray, j: NDArray, y: NDArray, back: NDArray
) -> NDArray:
    fit = jc.fit_crep(net.replace(exposure=None), k, weighted=True, constrained=False, restarts=3)
    mean = (fit.u @ fit.w @ fit.v.T)[i, j] + fit.eta * back
    return stats.poisson.logpmf(y, np.maximum(mean, 0.01))  # A mean of 0 would score −∞.


def held_out(study: Study, name: str) -> dict[str, Any]:
    """Mean log probability of a hidden count, zeros included. The rivals get their best tuning."""
    file, reading, k, method = REAL[name]
    net, rows = study.network(file, **reading), []
    for fold in make_folds(net, 5, FIRST_SEED):
        i, j = np.r_[fold.first, fold.second], np.r_[fold.second, fold.first]
        y, back = net.tie_weights(i, j), net.tie_weights(j, i)
        if method == "nuts":
            post = until_settled(study, fold.training, k, seed=FIRST_SEED, **NUTS)
        else:
            post = jc.sample_posterior(
                fold.training, k, method="svi", amounts=True, draws=100, seed=FIRST_SEED
            )
        alone = _our_scores(post, i, j, y, np.full(len(i), UNOBSERVED)).mean()
        rivals = {
            f"regression {x}": _regression_scores(fold.training, x, i, j, y)
            for x in (0.3, 1, 3, 10)
        } | {f"crep {x}": _crep_scores(fold.training, x, i, j, y, back) for x in (1, k)}
        given = _our_scores(post, i, j, y, back).mean() - alone
        ours = {"alone": alone, "given": given, "settled": has_converged(post)}
        rows.append(ours | {x: s.mean() for x, s in rivals.items()})
    means = pd.DataFrame(rows).mean()
    return {
        "Network": name,
        "Share of folds settled": means["settled"],
        "Ours": means["alone"],
        "Negative binomial": means.filter(like="regression").max(),
        "Ours, given the reverse": means["given"],
        "Weighted CRep, given the reverse": means.filter(like="crep").max(),
    }


def baboons(study: Study) -> dict[str, Any]:
    net = study.network("baboons_pairs.csv", **BABOONS)
    return jc.analyze(net, amounts=True, seed=FIRST_SEED).reciprocity.reset_index().to_dict("list")


def _summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    table = pd.DataFrame(rows)
    counts = {name: x.sum() if x.dtype == bool else x.mean() for name, x in table.items()}
    return {"Networks": len(table), **counts}


def run(study: Study) -> None:
    seeds = list(range(FIRST_SEED, FIRST_SEED + study.size(30, 1)))
    rows = [
        {"Mean count": mean, "Correlation": r}
        | _summary([study.once(foreign, mean, r, s) for s in seeds])
        for mean in study.size((2, 30), (2,))
        for r in study.size((0.0, 0.6), (0.6,))
    ]
    study.table("amounts_foreign", pd.DataFrame(rows), ".2f")
    if study.quick:
        return
    rows = [
        {"Exposure given": given} | _summary([study.once(watched, given, s) for s in seeds[:20]])
        for given in (False, True)
    ]
    study.table("amounts_exposure", pd.DataFrame(rows), ".2f")
    rows = [{"Kind": kind} | study.once(own, kind, seeds) for kind in ("counts", "continuous")]
    study.table("amounts_own", pd.DataFrame(rows))
    study.table("amounts_held_out", pd.DataFrame([study.once(held_out, name) for name in REAL]))
    study.table("amounts_baboons", pd.DataFrame(study.once(baboons)), ".2f")
