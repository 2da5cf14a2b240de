"""The loop, written once. A method supplies a start and a step."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jcrep_jax.arrays import Scalar, Tree, Values
from jcrep_jax.inference.compiling import tuned_jit
from jcrep_jax.model.params import ParamDict

LONGEST_CHUNK = 1024
CHECK_EVERY = 10


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    DIVERGED = 2


class State(NamedTuple):
    """What every method keeps: its answer so far, that answer's objective, and its own memory."""

    free: ParamDict
    objective: Scalar
    memory: Tree


class Method(Protocol):
    """Hashable, since it selects the compiled program.

    The first step only scores the start, so step t leaves the answer after t iterations. That way
    a program holds one copy of the sweep, not a second for the start.
    """

    def start(self, problem: Tree, free: ParamDict) -> Tree:
        """The memory before the first step."""

    def step(self, problem: Tree, state: State) -> tuple[State, Scalar]:
        """The next state, and the objective to record and to judge convergence by."""


class Run(NamedTuple):
    state: State
    steps: Array
    last_checked: Scalar
    status: Array


@tuned_jit(static_argnames="method")
def begin(method: Method, problem: Tree, starts: ParamDict, steps: Array) -> Run:
    """A run for each of a stack of starts, whose first step will be number `steps`."""

    def one(free: ParamDict) -> Run:
        unscored = jnp.full((), -jnp.inf, jax.tree.leaves(free)[0].dtype)
        state = State(free, unscored, method.start(problem, free))
        return Run(state, jnp.int32(steps), unscored, jnp.int32(Status.RUNNING))

    return _over_runs(one, starts)


@tuned_jit(static_argnames="method", donate_argnames="runs")
def advance(method: Method, problem: Tree, runs: Run, until: int, tol: float) -> tuple[Run, Array]:
    """Step each run until it stops or has made `until` steps, `LONGEST_CHUNK` more at most.

    Also returns the objectives of the steps made. The result does not depend on how the steps are
    cut into calls.
    """

    def one(run: Run) -> tuple[Run, Array]:
        first = run.steps

        def unfinished(carry: tuple[Run, Array]) -> Tree:
            return (carry[0].status == Status.RUNNING) & (carry[0].steps < until)

        def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
            run, objectives = carry
            state, objective = method.step(problem, run.state)
            objectives = objectives.at[run.steps - first].set(objective)
            return count_step(run._replace(state=state), objective, tol), objectives

        objectives = jnp.zeros(LONGEST_CHUNK, run.last_checked.dtype)
        return jax.lax.while_loop(unfinished, step, (run, objectives))

    return _over_runs(one, runs)


def count_step(run: Run, objective: Scalar, tol: float) -> Run:
    """Count a step that reached this objective, and judge whether the run should stop."""
    due = run.steps % CHECK_EVERY == 0
    change = jnp.abs(objective - run.last_checked) / CHECK_EVERY
    settled = due & (change < tol * jnp.maximum(jnp.abs(objective), 1))
    status = jnp.where(settled, Status.CONVERGED, Status.RUNNING)
    status = jnp.where(jnp.isfinite(objective), status, Status.DIVERGED).astype(jnp.int32)
    return Run(run.state, run.steps + 1, jnp.where(due, objective, run.last_checked), status)


def _over_runs(function: Callable[[Tree], Tree], stack: Tree) -> Tree:
    if len(jax.tree.leaves(stack)[0]) > 1:
        return jax.vmap(function)(stack)
    # vmap of a loop copies the whole state at every step, which one large run cannot afford.
    result = function(jax.tree.map(lambda leaf: leaf[0], stack))
    return jax.tree.map(lambda leaf: leaf[None], result)


def choose(condition: Values, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), if_true, if_false)
