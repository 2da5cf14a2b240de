"""The paper's Algorithm 1: multiply u, v, w and η in turn by gain / cost."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jcrep_jax.arrays import Scalar
from jcrep_jax.inference.loop import State, choose
from jcrep_jax.inference.problem import Problem
from jcrep_jax.inference.sweeping import Sweep, SweepingMethod
from jcrep_jax.model.params import NAMES, GainCost, ParamDict


@dataclass(frozen=True)
class PlainEM(SweepingMethod):
    """Its memory is the next iterate, since the sweep that updates u also scores the last one."""

    def start(self, problem: Problem, free: ParamDict) -> ParamDict:
        return free

    def sweeps(self, free: ParamDict) -> list[Sweep]:
        names = [name for name in NAMES if name in free]
        return [Sweep((name,), scores=name == names[0]) for name in names]

    def ask(self, problem: Problem, state: State) -> None:
        return None

    def point(self, state: State, trial: None) -> ParamDict:
        return state.memory

    def weigh(
        self, problem: Problem, state: State, sweep: Sweep, trial: None, swept: GainCost
    ) -> tuple[Scalar, Array]:
        (name,), (value, gain, cost) = sweep.names, swept
        informed = cost[name] > 0
        ratio = jnp.where(informed, gain[name] / jnp.where(informed, cost[name], 1), 1)
        if name == "u" and problem.structure.undirected:
            # λ is quadratic in u there, and the full ratio would oscillate.
            ratio = jnp.sqrt(ratio)
        return value, ratio

    def tell(
        self, state: State, sweep: Sweep, trial: None, found: tuple[Scalar, Array]
    ) -> tuple[State, Scalar]:
        (name,), (value, ratio), free = sweep.names, found, state.memory
        answer = choose(jnp.isfinite(value), (free, value), state[:2]) if sweep.scores else state
        return State(answer[0], answer[1], free | {name: free[name] * ratio}), value
