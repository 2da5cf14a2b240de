"""One run, or one batch of them, from its start to its limit, under plans that follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import Tree, Values
from jcrep_jax.engines.data import place
from jcrep_jax.inference.loop import Method, Run, Status, begin
from jcrep_jax.model.params import ParamDict, Params

# The iterations at which the sparse engine's plan is reviewed: often while parameters move fast.
_REVIEWS = (10, 30, 60, 120, 250, 500, 1000, 2000, 4000, 8000)
# Where even a fresh plan misses its target, it stands until the run is this many times as long, or
# a converged run could replan for ever.
_PLAN_LIFE = 1.25

Advance = Callable[..., tuple[Run, Values]]
"""`loop.advance`, or what does its work."""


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
    """`restarts` names the restart in each lane. `launch` comes first."""

    runs: Run

    def __init__(
        self,
        method: Method,
        problem: Tree,
        planner: DataSource,
        restarts: list[int],
        planned_at: ParamDict,
        planned_step: int,
    ) -> None:
        self.problem, self.restarts = problem, restarts
        self._method, self._planner = method, planner.fork()
        self._plan(planned_at, planned_step)

    def launch(self, starts: list[ParamDict], iteration: int) -> None:
        stack = jax.tree.map(lambda *blocks: np.stack(blocks), *starts)
        self.runs = begin(self._method, self.problem, place(stack, self._planner.mesh), iteration)

    @property
    def iteration(self) -> int:
        return int(np.asarray(self.runs.steps).max()) - 1

    def advance(self, by: Advance, steps: int, limit: int, tol: float) -> NDArray:
        """Make up to `steps` steps. Returns rows of restart, iteration and objective."""
        before = np.array(self.runs.steps)
        now = int(before[np.asarray(self.runs.status) == Status.RUNNING].min())
        stops = [now + steps, limit + 1]
        if self._planner.error is not None:
            stops += [review + 1 for review in _REVIEWS if review + 1 > now]
        self.runs, objectives = by(self._method, self.problem, self.runs, min(stops), tol)
        lanes = self.restarts, before, np.asarray(self.runs.steps), np.asarray(objectives)
        return np.concatenate(
            [
                np.column_stack(
                    [np.full(last - first, restart), range(first, last), values[: last - first]]
                )
                for restart, first, last, values in zip(*lanes, strict=True)
            ]
        )

    def settle(self, limit: int, max_iter: int) -> Outcome | None:
        """None while the trajectory goes on, if need be under a new plan."""
        running = np.array(self.runs.status) == Status.RUNNING
        finished = not (running & (np.array(self.runs.steps) <= limit)).any()
        if self._planner.error is None:
            return self.outcome(0.0) if finished else None
        iteration = self.iteration
        if not finished and (iteration not in _REVIEWS or iteration == self.planned_step):
            return None
        free = self._lane(0)
        gap, too_wide = self._review(free)
        # A trial that has only reached its limit gets a new plan if it is the one to go on.
        may_go_on = finished and running.any() and limit < max_iter
        if too_wide and iteration > self.planned_step and not may_go_on:
            is_old = iteration > _PLAN_LIFE * self.planned_step
            if is_old or not self._review(self.planned_at)[1]:
                del self.runs  # The old state is freed before the new one is made.
                self._plan(free, iteration)
                self.launch([free], iteration)
                return None
        return self.outcome(gap) if finished else None

    def outcome(self, gap: float | None = None) -> Outcome:
        """The best lane, as far as it has come."""
        objectives = np.asarray(self.runs.state.objective)
        lane = int(np.argmax(objectives))
        free = self._lane(lane)
        return Outcome(
            free,
            float(objectives[lane]),
            self._review(free)[0] if gap is None else gap,
            self.restarts[lane],
            int(np.asarray(self.runs.steps)[lane]) - 1,
            int(np.asarray(self.runs.status)[lane]),
        )

    def _plan(self, free: ParamDict, iteration: int) -> None:
        self.planned_at, self.planned_step = free, iteration
        self.problem = replace(self.problem, data=self._planner.data_for(self.problem.params(free)))

    def _review(self, free: ParamDict) -> tuple[float, bool]:
        return self._planner.review(self.problem.params(free))

    def _lane(self, lane: int) -> ParamDict:
        return {name: np.array(np.asarray(x)[lane]) for name, x in self.runs.state.free.items()}
