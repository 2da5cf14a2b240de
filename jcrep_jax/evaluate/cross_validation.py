"""Scores on held-out pairs, and the choice of K."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from jcrep_jax import checks, workers
from jcrep_jax.errors import (
    Advice,
    ConvergenceWarning,
    InputError,
    InputWarning,
    Note,
    ReliabilityWarning,
    tell,
)
from jcrep_jax.evaluate.folds import Fold, last_wave_folds, make_folds, score_fold
from jcrep_jax.fitting.checkpoints import Arrays, Folder, Parts
from jcrep_jax.fitting.job import Job, Settings
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.result import Record, Result
from jcrep_jax.results.saving import from_json_array, json_array

# The rule that takes K from the scores of the folds.

# Under a prior, a spare community idles. It can then gain a trifle in every fold, with no spread.
NEGLIGIBLE = 1e-3
_LEAST_FOR_ANY = 5e-3  # of the loss. A short sampler's own noise is less.


def choose_k(scores: pd.DataFrame, score: str, rule: str, margin: float = NEGLIGIBLE) -> int:
    """To claim any communities takes two standard errors, and each further one a single one."""
    k = k_by_rule(scores, score, rule, margin)
    if rule == "one_se" and score == "log_loss_joint":
        return 1 if smallest_within(scores, score, 2, max(margin, _LEAST_FOR_ANY)) == 1 else k
    return k


def k_by_rule(scores: pd.DataFrame, score: str, rule: str, margin: float) -> int:
    if rule == "best":
        return _within(scores, score, 0, 0)
    return smallest_within(scores, score, 1, margin)


def smallest_within(
    scores: pd.DataFrame, score: str, errors: float, margin: float = NEGLIGIBLE
) -> int:
    """The smallest K within so many standard errors of the best, or within that share of it.

    A point fit's gain in log loss counts only as far as it outlasts calibration.
    """
    k = _within(scores, score, errors, margin)
    if score == "log_loss_joint" and scores.filter(["log_loss_calibrated"]).notna().any(axis=None):
        return min(k, _within(scores, "log_loss_calibrated", errors, margin))
    return k


def _within(scores: pd.DataFrame, score: str, errors: float, margin: float) -> int:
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


# Scores on held-out pairs, and the choice of K.

POINT_METHODS = ("em", "gradient")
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
AMOUNT_SCORES = ("log_loss_amounts", "log_loss_total")
WAVES_SCORE = "log_loss_later_waves"
LADDER = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38, 48)
_PATIENCE = 2
_SIDE_BY_SIDE_UP_TO = 2_000_000  # edges. Beyond, each fold under way takes gigabytes.


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """`scores` has a row for each K and fold. A score that a fold leaves undefined is NaN."""

    network: Network
    scores: pd.DataFrame
    best_k: int
    score: str
    rule: str
    method: str
    _job: Job[Result]
    _progress: bool | None = None

    @property
    def means(self) -> pd.DataFrame:
        """Each score by K, averaged over the folds that define it."""
        return self.scores.drop(columns=["fold", "n_edges"]).groupby("k").mean()

    @property
    def plausible_k(self) -> tuple[int, int]:
        """From the smallest K within two standard errors of the best, to the best itself.

        A still larger K says nothing: its spare communities idle, so it always does about as well.
        """
        low, high = (smallest_within(self.scores, self.score, errors) for errors in (2, 0))
        return min(low, self.best_k), max(high, self.best_k)

    def refit(self, **options: Any) -> Any:
        """Fit the whole network at `best_k`, with the same options unless you change some."""
        progress = options.pop("progress", self._progress)
        with workers.limited(options.pop("threads", None)):
            job = self._job.with_options(options)
            result, advice = job.run(self.best_k, progress)
        tell(job.advice + advice)
        return result

    def __repr__(self) -> str:
        shown = dict.fromkeys(
            [self.score, "log_loss_conditional", "auc_marginal", "auc_conditional"]
        ) | dict.fromkeys(
            self.scores.columns.intersection(["log_loss_calibrated", "log_loss_amounts"])
        )
        table = (
            self.means[list(shown)]
            .reset_index()
            .to_string(index=False, float_format="{:.5g}".format)
        )
        how = f"the best {self.score}" if self.rule == "best" else f"clear gains in {self.score}"
        folds = self.scores["fold"].nunique()
        return (
            f"{folds}-fold cross-validation by {self.method}\n{table}\n"
            f"Best K: {self.best_k}, by {how}"
        )


@dataclass(frozen=True, kw_only=True)
class Scheme(Settings):
    """Which values of K to try, on which folds, and how to choose among them."""

    k: int | Iterable[int] | None = None
    folds: int = 5
    seed: int = 0
    score: str = "log_loss_joint"
    rule: str = "one_se"
    hide: str = "pairs"
    max_k: int = LADDER[-1]
    max_folds: int | None = None
    stop_early: bool | None = None
    checkpoint: Folder = None

    def __post_init__(self) -> None:
        checks.one_of("score", self.score, (*SCORES, *AMOUNT_SCORES, WAVES_SCORE))
        checks.one_of("hide", self.hide, ("pairs", "last_wave"))
        checks.one_of("rule", self.rule, ("one_se", "best"))
        self._whole_numbers(seed=0, folds=2, max_folds=1, max_k=1)
        if isinstance(self.k, Iterable):  # An iterator would serve only once.
            object.__setattr__(self, "k", tuple(self.k))

    def candidates(self, n_nodes: int) -> list[int]:
        if self.k is None:
            limit = min(self.max_k, n_nodes)
            return [*(value for value in LADDER if value < limit), limit]
        asked: list[object] = list(self.k) if isinstance(self.k, Iterable) else [self.k]
        return sorted({checks.n_communities(value, n_nodes) for value in asked or [None]})

    def usable_folds(self, net: Network) -> tuple[dict[int, Fold], Advice]:
        if self.folds > net.n_possible // 2:
            raise InputError(f"{net.n_nodes} nodes have too few pairs for {self.folds} folds.")
        make = make_folds if self.hide == "pairs" else last_wave_folds
        made = list(islice(make(net, self.folds, self.seed), self.max_folds))
        usable = {number: fold for number, fold in enumerate(made) if fold.training.n_edges}
        message = "One fold held every edge, which leaves nothing to fit, so it is not scored."
        return usable, ([Note(message, ReliabilityWarning)] if len(usable) < len(made) else [])


def cross_validated(
    job: Job[Result], scheme: Scheme, progress: bool | None, margin: float = NEGLIGIBLE
) -> tuple[CrossValidation, Advice]:
    """Fit each fold at each K, and score the pairs that it hid.

    A larger K must gain `margin`, as a share of the score.
    """
    net = job.data.net
    folds, advice = scheme.usable_folds(net)
    candidates = scheme.candidates(net.n_nodes)
    stop_early = scheme.k is None if scheme.stop_early is None else scheme.stop_early
    parts = _parts(job, scheme)
    at_most = 1 if job.spans_devices or net.n_edges > _SIDE_BY_SIDE_UP_TO else None
    rows: list[Record] = []
    best_k = candidates[0]
    with Progress("Cross-validating", progress) as bar:

        def score(k: int, number: int) -> Record:
            bar.update(
                len(rows) / len(folds) / len(candidates),
                f"K = {k}, fold {number + 1} of {len(folds)}",
            )
            make = partial(_scored, job.for_folds(k, len(candidates) > 1), k, folds[number])
            found = from_json_array(parts[k][f"fold_{number}"].once(make)["scores"])
            return {"k": k, "fold": number, **found}

        step = 0
        while step < len(candidates):
            # Values that will be tried whatever the scores run side by side.
            end = candidates.index(best_k) + _PATIENCE + 1 if stop_early else len(candidates)
            if end <= step:
                break
            # Each K may need compiling, so two threads start on different ones.
            tasks = [partial(score, k, number) for number in folds for k in candidates[step:end]]
            rows += workers.in_parallel(tasks, at_most)
            best_k, step = k_by_rule(pd.DataFrame(rows), scheme.score, scheme.rule, margin), end
    scores = pd.DataFrame(rows).sort_values(["k", "fold"], ignore_index=True)
    best_k = choose_k(scores, scheme.score, scheme.rule, margin)
    unconverged = int(scores.pop("unconverged").sum())
    advice += [Note(message, InputWarning) for message in scores.pop("unused")[0]]
    method = scores.pop("method")[0]
    # The folds' warnings differ only in their figures, so one fold speaks for all.
    if doubts := [own for own in scores.pop("doubts")[scores["k"] == best_k] if own]:
        where = f"At K = {best_k}, in {len(doubts)} of {counted(len(folds), 'fold')}: "
        advice += [Note(where + message, ReliabilityWarning) for message in doubts[0]]
    if unconverged:
        message = f"{unconverged} of {len(rows)} fits had not converged. Raise max_iter."
        advice.append(Note(message, ConvergenceWarning))
    if stop_early and best_k == candidates[-1] < net.n_nodes:
        message = f"K = {best_k} was the largest tried, and still gained, so more may suit."
        advice.append(Note(message, ReliabilityWarning))
    return CrossValidation(
        net, scores, best_k, scheme.score, scheme.rule, method, job, progress
    ), advice


def tidy_up(job: Job[Result], scheme: Scheme) -> None:
    """Remove the scores that were kept for resuming."""
    for parts in _parts(job, scheme).values():
        parts.remove()


def _parts(job: Job[Result], scheme: Scheme) -> dict[int, Parts]:
    candidates = scheme.candidates(job.data.net.n_nodes)

    def fingerprint(k: int) -> str:
        text = (
            f"{job.fingerprint(k)} {scheme.folds} {scheme.seed} {scheme.hide} {len(candidates) > 1}"
        )
        return hashlib.sha256(text.encode()).hexdigest()

    return {k: Parts(scheme.checkpoint, partial(fingerprint, k)) for k in candidates}


def _scored(job: Job[Result], k: int, fold: Fold) -> Arrays:
    result, advice = job.run(k, False, fold.training)
    if isinstance(result, Fit) and result.interrupted:
        raise KeyboardInterrupt
    about = {
        "method": result.settings["method"],
        "unconverged": isinstance(result, Fit)
        and not result.converged
        and result.settings["tol"] > 0,
        "unused": [note.message for note in advice if note.category is InputWarning],
        "doubts": [note.message for note in advice if note.category is ReliabilityWarning],
    }
    return {"scores": json_array(score_fold(result, job.data.net, fold) | about)}
