"""The host's side of a point estimate: its runs, and what the user should know of them."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import place
from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.fitting.checkpoints import Arrays, Checkpoint, Pacer, leaves, tree_like
from jcrep_jax.inference import loop
from jcrep_jax.inference.auto_prior import ROUGHER
from jcrep_jax.inference.loop import Method, Status
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import ParamDict, Params
from jcrep_jax.network import Network
from jcrep_jax.network.views import has_ties, layers_of
from jcrep_jax.progress import Progress
from jcrep_jax.results.result import Record

# What the user should know about a finished point estimate.

_FEW_EDGES_PER_PARAMETER = 2.0
_RUNAWAY_RATE = 1e5
_FEW_ONE_WAY_EDGES = 2.0  # per node and community
_TOO_LARGE_FOR_A_PRIOR_TO_HELP = 2_000


def convergence_advice(status: int, iterations: int, interrupted: bool, tol: float) -> Advice:
    if interrupted:
        message = f"Interrupted. This is the best fit so far, after {iterations:,} iterations."
    elif status == Status.DIVERGED:
        message = (
            f"The objective stopped being finite at iteration {iterations:,}, so this is the last "
            "finite fit. The default prior, or a smaller step, should cure it."
        )
    elif status == Status.RUNNING and tol > 0:
        message = (
            f"The fit had not converged after {iterations:,} iterations; this is the best so far. "
            "Raise max_iter (--max-iter), or go on from it with init= (--init)."
        )
    else:
        return []
    return [Note(message, ConvergenceWarning)]


def reliability_advice(net: Network, params: Params, free: list[str], has_prior: bool) -> Advice:
    """Where maximum likelihood, or an η that was fitted freely, cannot be taken at face value."""
    n_edges = sum(layer.n_edges for layer in layers_of(net))
    n_mutual = sum(layer.n_mutual for layer in layers_of(net))
    n_active = int(has_ties(net).sum())
    n_sides = sum(name in free for name in "uv")
    n_observations = n_edges / 2 if params.eta is None else n_edges
    per_parameter = n_observations / max(n_sides * n_active * params.u.shape[1], 1)

    faults = []
    if not has_prior and n_sides and per_parameter < _FEW_EDGES_PER_PARAMETER:
        faults.append(f"there are only {per_parameter:.1f} edges per parameter")
    if not has_prior and (largest := _largest_rate(net, params)) > _RUNAWAY_RATE:
        faults.append(f"some λ have run off (to {largest:.0e})")
    if faults:
        message = (
            f"Maximum likelihood is unreliable here: {' and '.join(faults)}, so it overfits"
            f"{'' if params.eta is None else ' and overstates η'}. Leave out prior=None "
            "(--no-prior) for a fit that does not."
        )
        return [Note(message, ReliabilityWarning)]
    one_way = (n_edges - 2 * n_mutual) / n_active
    biased = (
        "eta" in free and n_sides and n_mutual and one_way < _FEW_ONE_WAY_EDGES * params.u.shape[1]
    )
    if biased and (not has_prior or n_active > _TOO_LARGE_FOR_A_PRIOR_TO_HELP):
        message = (
            f"With only {one_way:.1f} one-way edges per node, this fit overstates η, however large "
            "the network. Leave out prior= (--prior, --no-prior) for one that guards against that."
        )
        return [Note(message, ReliabilityWarning)]
    return []


def _largest_rate(net: Network, params: Params) -> float:
    every = max(1, net.n_edges // 200_000)
    rates = (
        Factors.of(layer).rates(net.sources[::every], net.targets[::every])
        for layer in layer_params(params)
    )
    return float(max(np.max(rate) for rate in rates))


# One run, from its start to its limit, under plans that follow it.

# The iterations at which the sparse engine's plan is reviewed: often while parameters move fast.
_REVIEWS = (10, 30, 60, 120, 250, 500, 1000, 2000, 4000, 8000)
# Where even a fresh plan misses its target, it stands until the run is this many times as long, or
# a converged run could replan for ever.
_PLAN_LIFE = 1.25

LONGEST_CHUNK = 1024  # steps


class Outcome(NamedTuple):
    free: ParamDict
    objective: float
    gap: float
    restart: int
    iterations: int
    status: int

    @property
    def rank(self) -> tuple[float, int]:
        """The earlier restart wins a tie, in whatever order they finished."""
        return self.objective + self.gap, -self.restart


class DataSource(Protocol):
    """A Planner, or what stands in for one."""

    @property
    def error(self) -> float | None: ...
    @property
    def mesh(self) -> Mesh | None: ...
    def fork(self) -> Self: ...
    def data_for(self, params: Params) -> Tree: ...
    def review(self, params: Params) -> tuple[float, bool]: ...


class Trajectory:
    """`launch` comes first."""

    run: loop.Position

    def __init__(
        self,
        method: Method,
        problem: Tree,
        planner: DataSource,
        restart: int,
        planned_at: ParamDict,
        planned_step: int,
    ) -> None:
        self.problem, self.restart = problem, restart
        self._method, self._planner = method, planner.fork()
        self._plan(planned_at, planned_step)

    def launch(self, start: ParamDict, iteration: int) -> None:
        start = place(start, self._planner.mesh)
        self.run = loop.begin(self._method, self.problem, start, iteration)

    @property
    def iteration(self) -> int:
        return int(self.run.steps) - 1

    def advance(self, steps: int, limit: int, tol: float, lanes: int, is_shared: bool) -> NDArray:
        """Make up to `steps` steps. Returns rows of restart, iteration and objective.

        A step that `is_shared` among threads is long enough to be made alone.
        """
        now, method = self.iteration + 1, self._method
        stops = [now + steps, limit + 1]
        if self._planner.error is not None:
            stops += [review + 1 for review in _REVIEWS if review + 1 > now]
        if is_shared:
            self.run, objectives = loop.step(method, self.problem, self.run, tol)
        else:
            self.run, objectives = loop.advance(
                method, LONGEST_CHUNK, self.problem, self.run, min(stops), tol, lanes=lanes
            )
        made = np.arange(now, self.iteration + 1)
        return np.c_[0 * made + self.restart, made, np.ravel(np.asarray(objectives))[: len(made)]]

    def conclude(self, limit: int, max_iter: int) -> Outcome | None:
        """None while the trajectory goes on, if need be under a new plan."""
        is_running, iteration = int(self.run.status) == Status.RUNNING, self.iteration
        finished = not is_running or iteration >= limit
        if self._planner.error is None:
            return self.outcome(0.0) if finished else None
        if not finished and (iteration not in _REVIEWS or iteration == self.planned_step):
            return None
        gap, too_wide = self._review(free := self._free)
        # A trial that has only reached its limit gets a new plan if it is the one to go on.
        may_go_on = finished and is_running and limit < max_iter
        if too_wide and iteration > self.planned_step and not may_go_on:
            is_old = iteration > _PLAN_LIFE * self.planned_step
            if is_old or not self._review(self.planned_at)[1]:
                del self.run  # The old state is freed before the new one is made.
                self._plan(free, iteration)
                self.launch(free, iteration)
                return None
        return self.outcome(gap) if finished else None

    def outcome(self, gap: float | None = None) -> Outcome:
        """As far as it has come."""
        free, objective = self._free, float(self.run.state.objective)
        gap = self._review(free)[0] if gap is None else gap
        return Outcome(free, objective, gap, self.restart, self.iteration, int(self.run.status))

    def _plan(self, free: ParamDict, iteration: int) -> None:
        self.planned_at, self.planned_step = free, iteration
        self.problem = replace(self.problem, data=self._planner.data_for(self.problem.params(free)))

    def _review(self, free: ParamDict) -> tuple[float, bool]:
        return self._planner.review(self.problem.params(free))

    @property
    def _free(self) -> ParamDict:
        return jax.tree.map(np.array, self.run.state.free)


# The host's side of a point estimate: trial runs from several starts, then the best carried on.

# The restarts of a stage may run side by side, since their starts use only earlier stages' best.
_STAGE = 8
_BEFORE_REFIT = 0.75  # the share of `max_iter` at which a fit that only leads to a refit stops


class Schedule(NamedTuple):
    restarts: int
    batch: int
    trial_iter: int
    max_iter: int
    tol: float


@dataclass
class Position:
    """All that a search needs to go on, which is what a checkpoint holds.

    A trajectory goes by its restart, and a stage by its first. After the last, the best goes on,
    and any refit is the stage after that.
    """

    stage: int = 0
    leader: Outcome | None = None  # the best of the earlier stages
    best: Outcome | None = None
    trajectories: dict[int, Trajectory] = field(default_factory=dict)  # under way
    finished: list[int] = field(default_factory=list)
    records: list[np.ndarray] = field(default_factory=list)


class Spread(NamedTuple):
    """How runs use the machine.

    Attributes:
        at_once: the most that may be under way.
        lanes: in the program that the best goes on in, beside those of other folds.
        is_shared: whether each sweep is shared among threads.
    """

    at_once: int
    lanes: int = 1
    is_shared: bool = False


class Search:
    """`refit` makes a second problem from the best fit, which then goes on under it."""

    def __init__(
        self,
        method: Method,
        problem: Tree,
        planner: DataSource,
        draw_start: Callable[[int, ParamDict | None], ParamDict],
        schedule: Schedule,
        spread: Spread,
        refit: Callable[[Tree, ParamDict], Tree] | None = None,
    ) -> None:
        self.position = Position()
        self.interrupted = False
        self.method, self.planner, self.schedule = method, planner, schedule
        self._problem, self._refit = problem, refit
        self._draw_start, self._spread = draw_start, spread
        self._lock = threading.Lock()

    @property
    def problem(self) -> Tree:
        """That of the present stage. It follows from the position, so a checkpoint needs none."""
        at = self.position
        if self._refit and at.leader and at.stage > self.schedule.restarts:
            self._problem, self._refit = self._refit(self._problem, at.leader.free), None
        return self._problem

    def run(self, progress: Progress, checkpoint: Checkpoint | None = None) -> Outcome:
        """In rounds of about a second, between which no trajectory moves."""
        at = self.position
        if checkpoint and (saved := checkpoint.load()):
            self._restore(saved)
        with Pacer(LONGEST_CHUNK, shared=self.planner.mesh is not None) as pacer:
            while not self.interrupted and (waiting := self._waiting()):
                pacer.begin_round()
                tasks = [
                    partial(self._work, number, pacer, number == waiting[0]) for number in waiting
                ]
                workers.in_parallel(tasks, self._spread.at_once)
                self.interrupted = pacer.interrupted or workers.should_stop()
                self._report(progress)
                if checkpoint:
                    checkpoint.save(self._arrays, now=self.interrupted)
        for number, trajectory in list(at.trajectories.items()):
            self._keep(number, trajectory.outcome())
        assert at.best is not None
        return at.best

    def finish_with(
        self, planner: DataSource, spread: Spread, iterations: int, progress: Progress
    ) -> Outcome:
        """Carry the best run on for some more iterations, on another engine."""
        at, sparse = self.position, self.position.best
        assert sparse is not None
        self.planner, self._spread = planner, spread
        self.schedule = self.schedule._replace(max_iter=sparse.iterations + iterations)
        at.stage, at.finished = max(at.stage, self.schedule.restarts), []
        at.leader = sparse._replace(status=Status.RUNNING)
        best = self.run(progress)
        return best._replace(status=best.status or sparse.status)

    def ending(self, best: Outcome) -> tuple[Record, Advice]:
        """How the best run ended: as a Fit's fields, and as what the user should hear."""
        fields = {
            "converged": bool(best.status == Status.CONVERGED and not self.interrupted),
            "interrupted": self.interrupted,
            "n_iter": int(best.iterations),
        }
        tol = self.schedule.tol
        return fields, convergence_advice(best.status, best.iterations, self.interrupted, tol)

    def history(self) -> pd.DataFrame:
        table = pd.DataFrame(
            np.concatenate(self.position.records), columns=["restart", "iteration", "objective"]
        ).astype({"restart": int, "iteration": int})
        # A run that is taken up again first scores its last iteration anew.
        table = table.drop_duplicates(["restart", "iteration"], keep="last")
        return table.sort_values(["restart", "iteration"], ignore_index=True)

    def _arrays(self) -> dict[str, ArrayLike]:
        at = self.position
        arrays: dict[str, ArrayLike] = {"stage": at.stage, "records": np.concatenate(at.records)}
        arrays |= {"finished": at.finished, "under way": list(at.trajectories)}
        arrays |= leaves("leader", at.leader) | leaves("best", at.best)
        for number, x in at.trajectories.items():
            arrays |= leaves(f"run {number}", x.run)
            arrays |= leaves(f"plan {number}", (x.planned_at, x.planned_step))
        return arrays

    def _restore(self, saved: Arrays) -> None:
        def tree(name: str, like: Tree) -> Tree:
            return jax.tree.map(lambda leaf: leaf[()], tree_like(like, name, saved))

        at, any_start = self.position, self._draw_start(0, None)
        at.stage, at.records = int(saved["stage"]), [saved["records"]]
        at.finished = saved["finished"].tolist()
        at.leader, at.best = (
            tree(name, Outcome(any_start, 0, 0, 0, 0, 0)) if f"{name}/0" in saved else None
            for name in ("leader", "best")
        )
        for number in saved["under way"].tolist():
            planned_at, step = tree(f"plan {number}", (any_start, 0))
            trajectory = at.trajectories[number] = self._launched(number, planned_at, int(step))
            trajectory.run = place(tree(f"run {number}", trajectory.run), self.planner.mesh)

    def _launched(self, number: int, start: ParamDict, step: int) -> Trajectory:
        leader, restarts = self.position.leader, self.schedule.restarts
        restart = leader.restart if leader and number == restarts else min(number, restarts)
        trajectory = Trajectory(self.method, self.problem, self.planner, restart, start, step)
        trajectory.launch(start, step)
        return trajectory

    def _waiting(self) -> list[int]:
        """The stage's unfinished trajectories. Where there are none, the next stage's."""
        at, (restarts, batch, _, max_iter, _) = self.position, self._in_force
        if at.stage < restarts:
            end = min(at.stage + -(-_STAGE // batch) * batch, restarts)
            numbers = range(at.stage, end)
        else:
            assert at.leader is not None
            goes_on = at.leader.status == Status.RUNNING and at.leader.iterations < max_iter
            end = at.stage + 1
            numbers = range(at.stage, end if goes_on or at.stage > restarts else 0)
        waiting = [number for number in numbers if number not in at.finished]
        is_sound = at.best is not None and bool(np.isfinite(at.best.objective))
        if waiting or end > restarts + (self._is_before_refit and is_sound):
            return waiting
        at.stage, at.leader, at.finished = end, at.best, []
        return self._waiting()

    @property
    def _is_before_refit(self) -> bool:
        return self._refit is not None and self.position.stage <= self.schedule.restarts

    @property
    def _in_force(self) -> Schedule:
        whole = self.schedule
        if not self._is_before_refit:
            return whole
        most = int(_BEFORE_REFIT * whole.max_iter)
        return whole._replace(
            trial_iter=min(whole.trial_iter, most), max_iter=most, tol=ROUGHER * whole.tol
        )

    @property
    def _limit(self) -> int:
        is_trial = self.position.stage < self.schedule.restarts
        return self._in_force.trial_iter if is_trial else self._in_force.max_iter

    def _begin(self, number: int) -> Trajectory:
        leader = self.position.leader
        if number >= self.schedule.restarts and leader is not None:
            return self._launched(number, leader.free, leader.iterations)
        return self._launched(number, self._draw_start(number, leader and leader.free), 0)

    def _work(self, number: int, pacer: Pacer, must_move: bool) -> None:
        """Carry a trajectory on until it or the round ends."""
        at = self.position
        if not (must_move or pacer.has_time):
            return
        if number not in at.trajectories:
            at.trajectories[number] = self._begin(number)
        trajectory = at.trajectories[number]
        lanes = self.schedule.batch if number < self.schedule.restarts else self._spread.lanes
        while True:
            started, before = time.monotonic(), trajectory.iteration
            records = trajectory.advance(
                pacer.steps_left, self._limit, self._in_force.tol, lanes, self._spread.is_shared
            )
            at.records.append(records)
            pacer.record(trajectory.iteration - before, started)
            if (outcome := trajectory.conclude(self._limit, self._in_force.max_iter)) is not None:
                return self._keep(number, outcome)
            # A trajectory under a new plan has no objective to show until it has made a step.
            if not pacer.has_time and trajectory.iteration >= trajectory.planned_step:
                return None

    def _keep(self, number: int, outcome: Outcome) -> None:
        at = self.position
        with self._lock:
            if number >= self.schedule.restarts or at.best is None or outcome.rank > at.best.rank:
                at.best = outcome
            at.finished.append(number)
            del at.trajectories[number]

    def _report(self, progress: Progress) -> None:
        at, schedule = self.position, self.schedule
        restart, iteration, objective = at.records[-1][-1]
        under_way = sum(
            trajectory.iteration / (self._limit + 1) for trajectory in at.trajectories.values()
        )
        done = at.stage + len(at.finished) + under_way
        which = f"restart {restart + 1:.0f} of {schedule.restarts}"
        progress.update(
            min(done / (schedule.restarts + (schedule.trial_iter < schedule.max_iter)), 1),
            f"{which if at.stage < schedule.restarts else 'the best restart'}, "
            f"iteration {iteration:.0f}, objective {objective:,.1f}",
        )
