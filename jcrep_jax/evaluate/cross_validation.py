"""`jc.cross_validate`: scores on held-out pairs, and the choice of K."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jcrep_jax import checks
from jcrep_jax.errors import ConvergenceWarning, InputError, ReliabilityWarning, warn
from jcrep_jax.evaluate.folds import make_folds, score_fold
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.point import fit
from jcrep_jax.fitting.preparation import network_to_fit, settle_direction
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress

POINT_METHODS = ("em", "gradient")
POSTERIOR_METHODS = ("nuts", "svi")
BASELINE_METHODS = ("crep", "multitensor")
SCORES = (
    "log_loss_joint",
    "log_loss_marginal",
    "log_loss_conditional",
    "auc_marginal",
    "auc_conditional",
    "l1_loss_marginal",
    "l1_loss_conditional",
    "joint_accuracy",
)
_LADDER = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38, 48)
_PATIENCE = 2
# Under a prior, a spare community idles. It can then gain a trifle in every fold, with no spread.
_NEGLIGIBLE = 1e-3
_DEFAULT_PRIOR = Prior()
_FEW_TIES_PER_NODE = 5
_THIN_NETWORK = (
    "\nWith so few ties to a node, point estimates can favour communities that are not there. "
    'Check with method="nuts" (--method nuts), or use analyze.'
)


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """`scores` has a row for each K and fold. A score that a fold leaves undefined is NaN."""

    network: Network
    scores: pd.DataFrame
    best_k: int
    score: str
    rule: str
    method: str
    _fit: Callable[..., Any]

    @property
    def means(self) -> pd.DataFrame:
        """Each score by K, averaged over the folds that define it."""
        return self.scores.drop(columns=["fold", "n_edges"]).groupby("k").mean()

    @property
    def plausible_k(self) -> tuple[int, int]:
        """From the smallest K within two standard errors of the best, to the best itself.

        A still larger K says nothing: its spare communities idle, so it always does about as well.
        """
        low, high = (_smallest_within(self.scores, self.score, errors) for errors in (2, 0))
        return low, max(high, self.best_k)

    def refit(self, **options: Any) -> Any:
        """Fit the whole network at `best_k`, with the same options unless you change some."""
        return self._fit(self.network, self.best_k, **options)

    def __repr__(self) -> str:
        shown = dict.fromkeys(
            [self.score, "log_loss_conditional", "auc_marginal", "auc_conditional"]
        )
        table = (
            self.means[list(shown)]
            .reset_index()
            .to_string(index=False, float_format="{:.5g}".format)
        )
        how = "best" if self.rule == "best" else "smallest K within 1 SE or 0.1% of the best"
        folds = self.scores["fold"].nunique()
        net = self.network
        is_thin = self.method in POINT_METHODS and net.n_edges < _FEW_TIES_PER_NODE * net.n_nodes
        return (
            f"{folds}-fold cross-validation by {self.method}\n{table}\nBest "
            f"K: {self.best_k} ({how} {self.score})"
            f"{_THIN_NETWORK * (is_thin and self.best_k > 1)}"
        )


def cross_validate(
    net: Any,
    k: int | Iterable[int] | None = None,
    *,
    folds: int = 5,
    seed: int = 0,
    method: str = "em",
    prior: Prior | None = _DEFAULT_PRIOR,
    score: str = "log_loss_joint",
    rule: str = "one_se",
    max_k: int = _LADDER[-1],
    max_folds: int | None = None,
    stop_early: bool | None = None,
    undirected: bool | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Hide each fold of pairs in turn, fit the rest, and score the predictions.

    Args:
        k: the values to try. None goes up from 1 until two in a row bring no gain, or to `max_k`.
        method: "em", "gradient", "nuts", "svi", "crep" or "multitensor".
        prior: for "em" and "gradient". None is maximum likelihood, which predicts poorly.
        score, rule: `best_k` is the K with the "best" mean score or, by "one_se", the smallest K
            whose shortfall from that is within one standard error, paired by fold, or 0.1%.
        max_folds: score only this many of the folds, to save time on a large network.
        stop_early: stop after two values without a gain. None does so only for `k=None`.
        options: passed on to the fitting function.
    """
    net = network_to_fit(net)
    checks.one_of("method", method, POINT_METHODS + POSTERIOR_METHODS + BASELINE_METHODS)
    checks.one_of("score", score, SCORES)
    checks.one_of("rule", rule, ("one_se", "best"))
    seed = checks.whole_number("seed", seed, 0)
    if checks.whole_number("folds", folds, 2) > net.n_nodes * (net.n_nodes - 1) // 2:
        raise InputError(f"{net.n_nodes} nodes have too few pairs for {folds} folds.")
    n_scored = (
        folds if max_folds is None else min(checks.whole_number("max_folds", max_folds, 1), folds)
    )
    stop_early = k is None if stop_early is None else stop_early
    if k is None:
        limit = min(checks.whole_number("max_k", max_k, 1), net.n_nodes)
        candidates = [*(value for value in _LADDER if value < limit), limit]
    else:
        asked: list[Any] = list(k) if isinstance(k, Iterable) else [k]
        candidates = sorted({checks.n_communities(value, net.n_nodes) for value in asked or [None]})

    if method in BASELINE_METHODS and undirected:
        raise InputError("The baselines have no undirected model.")
    if method not in BASELINE_METHODS:
        net, options["undirected"] = settle_direction(net, undirected)
    fit_one = partial(_fitter(method, prior), seed=seed, **options)
    made = zip(range(n_scored), make_folds(net, folds, seed), strict=False)
    usable = {number: fold for number, fold in made if fold.training.n_edges}
    if len(usable) < n_scored:
        warn(
            "One fold held every edge, which leaves nothing to fit, so it is not scored.",
            ReliabilityWarning,
        )

    rows, unsettled = [], 0
    with Progress("Cross-validating", progress) as bar:
        for step, value in enumerate(candidates):
            economies = _economies(net, value, method, options)
            for number, fold in usable.items():
                bar.update(
                    (step + number / n_scored) / len(candidates),
                    f"K = {value}, fold {number + 1} of {n_scored}",
                )
                result = fit_one(fold.training, value, progress=False, _fold_of=net, **economies)
                if getattr(result, "interrupted", False):
                    raise KeyboardInterrupt
                unsettled += not getattr(result, "converged", True)
                rows.append({"k": value, "fold": number, **score_fold(result, net, fold)})
            best_k = choose_k(pd.DataFrame(rows), score, rule)
            if stop_early and step - candidates.index(best_k) >= _PATIENCE:
                break
    if unsettled and options.get("tol") != 0:
        warn(
            f"{unsettled} of {len(rows)} fits had not converged. Raise max_iter.",
            ConvergenceWarning,
        )
    if stop_early and best_k == candidates[-1] < net.n_nodes:
        warn(
            f"K = {best_k} was the largest tried, and still gained, so more may suit.",
            ReliabilityWarning,
        )
    return CrossValidation(
        net, pd.DataFrame(rows), best_k, score, rule, method, partial(fit_one, progress=progress)
    )


def choose_k(scores: pd.DataFrame, score: str, rule: str) -> int:
    return _smallest_within(scores, score, *((1, _NEGLIGIBLE) if rule == "one_se" else (0, 0)))


def _smallest_within(
    scores: pd.DataFrame, score: str, errors: float, margin: float = _NEGLIGIBLE
) -> int:
    """The smallest K within so many standard errors of the best, or within that share of it."""
    losses = (
        scores.pivot(index="fold", columns="k", values=score).dropna() if len(scores) else scores
    )
    if losses.empty:
        raise InputError(f"No fold defines {score}: the network has too few edges for these folds.")
    losses = losses if "loss" in score else -losses
    best = losses[losses.mean().idxmin()]
    shortfall = losses.sub(best, axis=0)
    allowed = (errors * shortfall.sem().fillna(0)).clip(lower=margin * abs(best.mean()))
    return int(losses.columns[shortfall.mean() <= allowed].min())


def _fitter(method: str, prior: Prior | None) -> Callable[..., Any]:
    if method in POINT_METHODS:
        return partial(fit, method=method, prior=prior)
    if prior not in (None, _DEFAULT_PRIOR):
        raise InputError(
            f'prior= is for "em" and "gradient". The method {method!r} does not use it.'
        )
    if method in POSTERIOR_METHODS:
        from jcrep_jax.fitting.posterior import sample_posterior

        return partial(sample_posterior, method=method)
    from jcrep_jax import baselines

    return baselines.fit_crep if method == "crep" else baselines.fit_multitensor


def _economies(net: Network, k: int, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """A fold needs less polish than the final fit, unless the caller says otherwise."""
    if method in POSTERIOR_METHODS:
        return {}
    cost = resources.sweep_cost(net, k, resources.choose_engine(net, options.get("engine", "auto")))
    restarts = 1 if k == 1 else int(np.ceil(resources.default_restarts(cost) / 5))
    return {
        name: value
        for name, value in (("restarts", restarts), ("tol", 1e-6))
        if options.get(name) is None
    }
