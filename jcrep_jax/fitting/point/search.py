"""The host's side of a point estimate: trial runs from several starts, then the best carried on."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.errors import Advice
from jcrep_jax.fitting.pacing import Pacer
from jcrep_jax.fitting.point.advice import convergence_advice
from jcrep_jax.fitting.point.trajectory import Advance, DataSource, Outcome, Trajectory
from jcrep_jax.inference.loop import LONGEST_CHUNK, Method, Status, advance
from jcrep_jax.model.params import ParamDict
from jcrep_jax.progress import Progress
from jcrep_jax.results.result import Record

# The restarts of a stage may run side by side, since their starts use only earlier stages' best.
_STAGE = 8
# A fit that only leads to a refit stops at this many times `tol`, or this share of `max_iter`.
_ROUGHER, _BEFORE_REFIT = 30, 0.75


class Schedule(NamedTuple):
    restarts: int
    batch: int
    trial_iter: int
    max_iter: int
    tol: float


@dataclass
class Position:
    """All that a search needs to go on, which is what a checkpoint holds.

    A stage, and each trajectory in it, goes by its first restart. After the last, the best goes on,
    and any refit is the stage after that.
    """

    stage: int = 0
    leader: Outcome | None = None  # the best of the earlier stages
    best: Outcome | None = None
    trajectories: dict[int, Trajectory] = field(default_factory=dict)  # under way
    finished: list[int] = field(default_factory=list)
    records: list[np.ndarray] = field(default_factory=list)


class Search:
    """`at_once` is the most trajectories that may run side by side, where threads are free.

    `refit` makes a second problem from the first and its best fit, which then goes on under it.
    """

    def __init__(
        self,
        method: Method,
        problem: Tree,
        planner: DataSource,
        draw_start: Callable[[int, ParamDict | None], ParamDict],
        schedule: Schedule,
        at_once: int,
        advance: Advance = advance,
        refit: Callable[[Tree, ParamDict], Tree] | None = None,
    ) -> None:
        self.position = Position()
        self.interrupted = False
        self.method, self.planner, self.schedule = method, planner, schedule
        self._problem, self._refit = problem, refit
        self._draw_start, self._at_once, self._advance = draw_start, at_once, advance
        self._lock = threading.Lock()

    @property
    def problem(self) -> Tree:
        """That of the present stage. It follows from the position, so a checkpoint needs none."""
        at = self.position
        if self._refit and at.leader and at.stage > self.schedule.restarts:
            self._problem, self._refit = self._refit(self._problem, at.leader.free), None
        return self._problem

    def run(
        self, progress: Progress, after_round: Callable[[Search], None] | None = None
    ) -> Outcome:
        """In rounds of about a second, between which no trajectory moves."""
        at = self.position
        with Pacer(LONGEST_CHUNK, shared=self.planner.mesh is not None) as pacer:
            while not self.interrupted and (waiting := self._waiting()):
                pacer.begin_round()
                tasks = [
                    partial(self._work, first, pacer, first == waiting[0]) for first in waiting
                ]
                workers.with_help(tasks, self._at_once)
                self.interrupted = pacer.interrupted or workers.should_stop()
                self._report(progress)
                if after_round is not None:
                    after_round(self)
        for first, trajectory in list(at.trajectories.items()):
            self._keep(first, trajectory.outcome())
        assert at.best is not None
        return at.best

    def finish_with(
        self, planner: DataSource, advance: Advance, iterations: int, progress: Progress
    ) -> Outcome:
        """Carry the best run on for some more iterations, on another engine."""
        at, sparse = self.position, self.position.best
        assert sparse is not None
        self.planner, self._advance = planner, advance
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

    def new_trajectory(self, first: int, planned_at: ParamDict, step: int) -> Trajectory:
        return Trajectory(
            self.method, self.problem, self.planner, self._restarts(first), planned_at, step
        )

    def _waiting(self) -> list[int]:
        """The stage's unfinished trajectories. Where there are none, the next stage's."""
        at, (restarts, batch, _, max_iter, _) = self.position, self._in_force
        if at.stage < restarts:
            end = min(at.stage + -(-_STAGE // batch) * batch, restarts)
            firsts = range(at.stage, end, batch)
        else:
            assert at.leader is not None
            goes_on = at.leader.status == Status.RUNNING and at.leader.iterations < max_iter
            end = at.stage + 1
            firsts = range(at.stage, end if goes_on or at.stage > restarts else 0)
        waiting = [first for first in firsts if first not in at.finished]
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
            trial_iter=min(whole.trial_iter, most), max_iter=most, tol=_ROUGHER * whole.tol
        )

    def _restarts(self, first: int) -> list[int]:
        """The restart in each lane. A short last batch repeats one, to keep its shape."""
        leader, schedule = self.position.leader, self.schedule
        if first >= schedule.restarts and leader is not None:
            return [leader.restart if first == schedule.restarts else schedule.restarts]
        return [min(first + lane, schedule.restarts - 1) for lane in range(schedule.batch)]

    @property
    def _limit(self) -> int:
        is_trial = self.position.stage < self.schedule.restarts
        return self._in_force.trial_iter if is_trial else self._in_force.max_iter

    def _begin(self, first: int) -> Trajectory:
        leader = self.position.leader
        if first >= self.schedule.restarts and leader is not None:
            trajectory = self.new_trajectory(first, leader.free, leader.iterations)
            trajectory.launch([leader.free], leader.iterations)
            return trajectory
        best = None if leader is None else leader.free
        starts = [self._draw_start(restart, best) for restart in self._restarts(first)]
        trajectory = self.new_trajectory(first, starts[0], 0)
        trajectory.launch(starts, 0)
        return trajectory

    def _work(self, first: int, pacer: Pacer, must_move: bool) -> None:
        """Carry a trajectory on until it or the round ends."""
        at = self.position
        if not (must_move or pacer.has_time):
            return
        if first not in at.trajectories:
            at.trajectories[first] = self._begin(first)
        trajectory = at.trajectories[first]
        while True:
            started, before = time.monotonic(), trajectory.iteration
            records = trajectory.advance(
                self._advance, pacer.steps_left, self._limit, self._in_force.tol
            )
            at.records.append(records)
            pacer.record(trajectory.iteration - before, started)
            if (outcome := trajectory.settle(self._limit, self._in_force.max_iter)) is not None:
                return self._keep(first, outcome)
            # A trajectory under a new plan has no objective to show until it has made a step.
            if not pacer.has_time and trajectory.iteration >= trajectory.planned_step:
                return None

    def _keep(self, first: int, outcome: Outcome) -> None:
        at = self.position
        with self._lock:
            if first >= self.schedule.restarts or at.best is None or outcome.rank > at.best.rank:
                at.best = outcome
            at.finished.append(first)
            del at.trajectories[first]

    def _report(self, progress: Progress) -> None:
        at, schedule = self.position, self.schedule
        restart, iteration, objective = at.records[-1][-1]
        under_way = sum(
            trajectory.iteration / (self._limit + 1) for trajectory in at.trajectories.values()
        )
        done = at.stage + schedule.batch * (len(at.finished) + under_way)
        which = f"restart {restart + 1:.0f} of {schedule.restarts}"
        progress.update(
            min(done / (schedule.restarts + (schedule.trial_iter < schedule.max_iter)), 1),
            f"{which if at.stage < schedule.restarts else 'the best restart'}, "
            f"iteration {iteration:.0f}, objective {objective:,.1f}",
        )
