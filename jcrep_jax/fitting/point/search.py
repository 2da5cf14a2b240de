"""The host's side of a point estimate: trial runs from several starts, then the best carried on."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import place
from jcrep_jax.fitting.pacing import Pacer
from jcrep_jax.inference.loop import LONGEST_CHUNK, Method, Run, Status, advance, begin
from jcrep_jax.model.params import Blocks, Params
from jcrep_jax.progress import Progress

# The iterations at which the sparse engine's plan is reviewed: often while parameters move fast.
_REVIEWS = (10, 30, 60, 120, 250, 500, 1000, 2000, 4000, 8000)
# A plan rests on samples, so a fresh one may miss its target too. It stands until the run is this
# many times as long, or a converged run could replan for ever.
_PLAN_LIFE = 1.25


class Schedule(NamedTuple):
    restarts: int
    batch: int
    trial_iter: int
    max_iter: int
    tol: float


class Outcome(NamedTuple):
    free: Blocks
    planned_at: Blocks
    objective: float
    gap: float
    restart: int
    iterations: int
    status: int

    @property
    def score(self) -> float:
        return self.objective + self.gap


@dataclass
class Position:
    """All that a search needs to go on, which is what a checkpoint holds.

    `stage` is the first restart of the batch under way. Past the last, the best run goes on.
    """

    stage: int = 0
    best: Outcome | None = None
    runs: Run | None = None
    planned_at: Blocks | None = None
    planned_step: int = 0
    records: list[np.ndarray] = field(default_factory=list)


class DataSource(Protocol):
    """A Planner, or what stands in for one."""

    @property
    def error(self) -> float | None: ...
    @property
    def mesh(self) -> Mesh | None: ...
    def data_for(self, params: Params) -> Tree: ...
    def review(self, params: Params) -> tuple[float, bool]: ...


class Search:
    def __init__(
        self,
        method: Method,
        problem: Tree,
        planner: DataSource,
        draw_start: Callable[[int, Blocks | None], Blocks],
        schedule: Schedule,
    ) -> None:
        self.position = Position()
        self.interrupted = False
        self.method, self.problem, self.schedule = method, problem, schedule
        self._planner, self._draw_start = planner, draw_start

    def run(
        self, progress: Progress, after_chunk: Callable[[Search], None] | None = None
    ) -> Outcome:
        at, schedule = self.position, self.schedule
        with Pacer(LONGEST_CHUNK, shared=self._planner.mesh is not None) as pacer:
            while not self.interrupted and self._stage_remains():
                if at.runs is None:
                    self._begin_stage()
                else:
                    self.plan(at.planned_at)
                limit = schedule.trial_iter if at.stage < schedule.restarts else schedule.max_iter
                while (gap := self._gap_if_finished(limit)) is None:
                    self._advance(limit, pacer, progress)
                    self.interrupted = pacer.interrupted or workers.should_stop()
                    if after_chunk is not None:
                        after_chunk(self)
                self._end_stage(gap)
        assert at.best is not None
        return at.best

    def finish_with(self, planner: DataSource, iterations: int, progress: Progress) -> Outcome:
        """Carry the best run on for some more iterations, on another engine."""
        at, sparse = self.position, self.position.best
        assert sparse is not None
        self._planner = planner
        self.schedule = self.schedule._replace(max_iter=sparse.iterations + iterations)
        at.stage, at.best = self.schedule.restarts, sparse._replace(status=Status.RUNNING)
        best = self.run(progress)
        return best._replace(status=best.status or sparse.status)

    def history(self) -> pd.DataFrame:
        table = pd.DataFrame(
            np.concatenate(self.position.records), columns=["restart", "iteration", "objective"]
        ).astype({"restart": int, "iteration": int})
        # A run that is taken up again first scores its last iteration anew.
        table = table.drop_duplicates(["restart", "iteration"], keep="last")
        return table.sort_values(["restart", "iteration"], ignore_index=True)

    def plan(self, free: Tree) -> None:
        self.position.planned_at = free
        data = self._planner.data_for(self.problem.params(free))
        self.problem = replace(self.problem, data=data)

    def launch(self, starts: list[Blocks], iteration: int) -> Run:
        stack = jax.tree.map(lambda *blocks: np.stack(blocks), *starts)
        return begin(self.method, self.problem, place(stack, self._planner.mesh), iteration)

    def _stage_remains(self) -> bool:
        at, schedule = self.position, self.schedule
        if at.stage != schedule.restarts or at.best is None:
            return at.stage < schedule.restarts
        return at.best.status == Status.RUNNING and at.best.iterations < schedule.max_iter

    def _restarts(self) -> list[int]:
        """The restart in each lane. A short last batch repeats one, to keep its shape."""
        at, schedule = self.position, self.schedule
        if at.stage == schedule.restarts and at.best is not None:
            return [at.best.restart]
        return [min(at.stage + lane, schedule.restarts - 1) for lane in range(schedule.batch)]

    def _begin_stage(self) -> None:
        at = self.position
        at.planned_step = 0
        if at.stage == self.schedule.restarts and at.best is not None:
            self.plan(at.best.planned_at)
            at.runs = self.launch([at.best.free], at.best.iterations)
        else:
            leader = None if at.best is None else at.best.free
            starts = [self._draw_start(restart, leader) for restart in self._restarts()]
            self.plan(starts[0])
            at.runs = self.launch(starts, 0)

    def _lanes(self) -> tuple[Run, np.ndarray, np.ndarray]:
        runs = self.position.runs
        assert runs is not None
        return runs, np.array(runs.steps), np.array(runs.status) == Status.RUNNING

    def _gap_if_finished(self, limit: int) -> float | None:
        """None while the stage goes on, if need be under a new plan."""
        runs, steps, running = self._lanes()
        finished = self.interrupted or not (running & (steps <= limit)).any()
        if self._planner.error is None or not (finished or steps[0] - 1 in _REVIEWS):
            return 0.0 if finished else None
        free = _lane(runs.state.free, 0)
        gap, too_wide = self._planner.review(self.problem.params(free))
        is_old = steps[0] - 1 > _PLAN_LIFE * self.position.planned_step
        if too_wide and is_old and not self.interrupted:
            del runs  # The old state is freed before the new one is made.
            self.position.runs, self.position.planned_step = None, int(steps[0]) - 1
            self.plan(free)
            self.position.runs = self.launch([free], int(steps[0]) - 1)
            return None
        return gap if finished else None

    def _advance(self, limit: int, pacer: Pacer, progress: Progress) -> None:
        at, (runs, before, running) = self.position, self._lanes()
        now = int(before[running].min())
        stops = [now + pacer.steps, limit + 1]
        if self._planner.error is not None:
            stops += [review + 1 for review in _REVIEWS if review + 1 > now]
        started = time.monotonic()
        at.runs, objectives = advance(
            self.method, self.problem, runs, min(stops), self.schedule.tol
        )
        objectives, after = np.asarray(objectives), np.asarray(at.runs.steps)
        pacer.record(int((after - before).max()), started)
        restarts = self._restarts()
        for restart, first, last, values in zip(restarts, before, after, objectives, strict=True):
            made = np.arange(first, last)
            at.records.append(np.column_stack([0 * made + restart, made, values[: len(made)]]))
        done = min(after.max() / (limit + 1), 1)
        shares = self.schedule.restarts + (self.schedule.trial_iter < self.schedule.max_iter)
        which = f"restart {restarts[0] + 1} of {self.schedule.restarts}"
        progress.update(
            (at.stage + done) / shares,
            f"{which if at.stage < self.schedule.restarts else 'the best restart'}, "
            f"iteration {after.max() - 1}, objective "
            f"{np.max(np.asarray(at.runs.state.objective)):,.1f}",
        )

    def _end_stage(self, gap: float) -> None:
        at, (runs, steps, _) = self.position, self._lanes()
        objectives, statuses = np.asarray(runs.state.objective), np.asarray(runs.status)
        lane = int(np.argmax(objectives))
        assert at.planned_at is not None
        outcome = Outcome(
            _lane(runs.state.free, lane),
            at.planned_at,
            float(objectives[lane]),
            gap,
            self._restarts()[lane],
            int(steps[lane]) - 1,
            int(statuses[lane]),
        )
        final = at.stage == self.schedule.restarts
        if final or at.best is None or outcome.score > at.best.score:
            at.best = outcome
        at.stage = min(at.stage + self.schedule.batch, self.schedule.restarts) + final
        at.runs = None


def _lane(blocks: Blocks, lane: int) -> Blocks:
    return {name: np.array(np.asarray(block)[lane]) for name, block in blocks.items()}
