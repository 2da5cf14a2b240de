"""The host's side of a point estimate: trial runs from several starts, then the best carried on."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import place
from jcrep_jax.errors import Advice
from jcrep_jax.fitting.checkpoints import Arrays, Checkpoint, leaves, tree_like
from jcrep_jax.fitting.pacing import Pacer
from jcrep_jax.fitting.point.advice import convergence_advice
from jcrep_jax.fitting.point.trajectory import LONGEST_CHUNK, DataSource, Outcome, Trajectory
from jcrep_jax.inference.auto_prior import ROUGHER
from jcrep_jax.inference.loop import Method, Status
from jcrep_jax.model.params import ParamDict
from jcrep_jax.progress import Progress
from jcrep_jax.results.result import Record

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
            if (outcome := trajectory.settle(self._limit, self._in_force.max_iter)) is not None:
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
