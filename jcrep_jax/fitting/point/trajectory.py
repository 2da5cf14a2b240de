"""One run, from its start to its limit, under plans that follow it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import place
from jcrep_jax.inference import loop
from jcrep_jax.inference.loop import Method, Status
from jcrep_jax.model.params import ParamDict, Params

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

    def settle(self, limit: int, max_iter: int) -> Outcome | None:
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
