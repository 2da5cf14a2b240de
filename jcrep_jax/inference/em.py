"""The paper's Algorithm 1: multiply u, v, w and η in turn by gain / cost."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from jcrep_jax.arrays import Scalar
from jcrep_jax.inference.loop import State, choose
from jcrep_jax.inference.problem import Problem
from jcrep_jax.model.params import NAMES, Blocks


@dataclass(frozen=True)
class PlainEM:
    """Its memory is the next iterate, since the sweep that updates u also scores the last one."""

    order: tuple[str, ...] = NAMES

    def start(self, problem: Problem, free: Blocks) -> Blocks:
        return free

    def step(self, problem: Problem, state: State) -> tuple[State, Scalar]:
        scored = free = state.memory
        objective: Any = None
        for name in (name for name in self.order if name in free):
            value, gain, cost = problem.terms(free, name)
            objective = value if objective is None else objective
            informed = cost[name] > 0
            ratio = jnp.where(informed, gain[name] / jnp.where(informed, cost[name], 1), 1)
            if name == "u" and problem.structure.undirected:
                # λ is quadratic in u there, and the full ratio would oscillate.
                ratio = jnp.sqrt(ratio)
            free = free | {name: free[name] * ratio}
        answer = choose(jnp.isfinite(objective), (scored, objective), state[:2])
        return State(answer[0], answer[1], free), objective
