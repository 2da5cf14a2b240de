"""What a point estimate maximises, and the one loop that steps any method."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from types import ModuleType
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jcrep_jax.arrays import Elementwise, Scalar, Tree, Values
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.engines.likelihood import data_log_likelihood, likelihood_gain_cost
from jcrep_jax.model.params import GainCost, Gammas, ParamDict, Params, Structure, prior_gain_cost

# What a point estimate maximises: the likelihood, times a prior, over the free parameters.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    data: Tree
    held: ParamDict
    gammas: Gammas | None
    structure: Structure = field(metadata={"static": True})

    def params(self, free: ParamDict) -> Params:
        return self.structure.assemble(self.held | free)

    def objective(self, free: ParamDict) -> Scalar:
        """The log density of the constrained parameters, with no Jacobian. EM finds its mode."""
        return data_log_likelihood(self.data, self.params(free)) + self.log_prior(free)

    def log_prior(self, free: ParamDict, xp: ModuleType = jnp) -> Elementwise:
        return 0.0 if self.gammas is None else prior_gain_cost(self.gammas, free, xp).value

    def gain_cost(self, free: ParamDict) -> GainCost:
        return self.with_prior(free, likelihood_gain_cost(self.data, self.params(free)))

    def with_prior(self, free: ParamDict, likelihood: GainCost) -> GainCost:
        """The objective's gain and cost by free array, from the likelihood's by parameter."""
        value, gain, cost = likelihood
        pull_back = jax.vjp(self.params, free)[1]
        swept = GainCost(value, *pull_back(gain), *pull_back(cost))
        if self.gammas is None:
            return swept
        return jax.tree.map(lambda x, y: x + y, swept, prior_gain_cost(self.gammas, free))


# The loop, written once. A method supplies a start and a step.

CHECK_EVERY = 10


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    DIVERGED = 2


class Run(NamedTuple):
    """What `em` and `descend` return. `objective` adds any log prior to `log_likelihood`."""

    params: Params
    log_likelihood: Scalar
    iterations: Array
    converged: Array
    objective: Scalar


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


class Position(NamedTuple):
    state: State
    steps: Array
    last_checked: Scalar
    status: Array


@tuned_jit(static_argnums=(0,))
def begin(method: Method, problem: Tree, free: ParamDict, steps: int) -> Position:
    """A run whose first step will be number `steps`."""
    unscored = jnp.full((), -jnp.inf, jax.tree.leaves(free)[0].dtype)
    state = State(free, unscored, method.start(problem, free))
    return Position(state, jnp.int32(steps), unscored, jnp.int32(Status.RUNNING))


def step(method: Method, problem: Tree, run: Position, tol: float) -> tuple[Position, Scalar]:
    """Also returns the step's objective."""
    state, objective = method.step(problem, run.state)
    return Position(state, *_counted(run.steps, run.last_checked, objective, tol)), objective


@tuned_jit(static_argnums=(0, 1), donate_argnums=(3,))
def advance(
    method: Method, capacity: int, problem: Tree, run: Position, until: int, tol: float
) -> tuple[Position, Array]:
    """Step until the run stops or has made `until` steps, and keep `capacity` objectives.

    The result does not depend on how the steps are cut into calls.
    """

    def unfinished(carry: tuple[Position, Array]) -> Tree:
        return (carry[0].status == Status.RUNNING) & (carry[0].steps < until)

    def recorded(carry: tuple[Position, Array]) -> tuple[Position, Array]:
        before, objectives = carry
        after, objective = step(method, problem, before, tol)
        return after, objectives.at[before.steps - run.steps].set(
            objective
        ) if capacity else objectives

    return jax.lax.while_loop(
        unfinished, recorded, (run, jnp.zeros(capacity, run.last_checked.dtype))
    )


@jax.jit
def _counted(steps: Array, last_checked: Scalar, objective: Scalar, tol: float) -> list[Array]:
    """A `Position`'s other fields, after a step that reached this objective."""
    due = steps % CHECK_EVERY == 0
    change = jnp.abs(objective - last_checked) / CHECK_EVERY
    is_still = due & (change < tol * jnp.maximum(jnp.abs(objective), 1))
    status = jnp.where(is_still, Status.CONVERGED, Status.RUNNING)
    status = jnp.where(jnp.isfinite(objective), status, Status.DIVERGED).astype(jnp.int32)
    return [steps + 1, jnp.where(due, objective, last_checked), status]


def choose(condition: Values, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), if_true, if_false)


@partial(jax.jit, static_argnums=0)
def run(method: Method, problem: Problem, free: ParamDict, max_iter: int, tol: float) -> Run:
    """The first step only scores the start."""
    first = begin(method, problem, free, 0)
    last = advance(method, 0, problem, first, max_iter + 1, tol)[0]
    free, objective, _ = last.state
    likelihood = objective - problem.log_prior(free)
    has_converged = last.status == Status.CONVERGED
    return Run(problem.params(free), likelihood, last.steps - 1, has_converged, objective)
