"""Methods whose step is a fixed series of sweeps, so that the host can share each among threads."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jcrep_jax.arrays import Scalar, Tree
from jcrep_jax.inference.loop import State
from jcrep_jax.inference.problem import Problem
from jcrep_jax.model.params import GainCost, ParamDict


class Sweep(NamedTuple):
    """What is read of a sweep: these blocks' gain and cost, and the value if it `scores`."""

    names: tuple[str, ...]
    scores: bool

    @property
    def favour(self) -> str:
        """Which side is favoured is all that matters, so v and w share a program."""
        return "u" if "u" in self.names else "v"


class SweepingMethod(ABC):
    @abstractmethod
    def start(self, problem: Problem, free: ParamDict) -> Tree:
        """The memory before the first step."""

    @abstractmethod
    def sweeps(self, free: ParamDict) -> list[Sweep]:
        """Those of one step. The first scores."""

    @abstractmethod
    def ask(self, problem: Problem, state: State) -> Tree:
        """The next trial, in whatever form suits the method."""

    @abstractmethod
    def point(self, state: State, trial: Tree) -> ParamDict:
        """The parameters at which a trial is swept."""

    @abstractmethod
    def weigh(
        self, problem: Problem, state: State, sweep: Sweep, trial: Tree, swept: GainCost
    ) -> Tree:
        """What the sweep found, as `tell` needs it."""

    @abstractmethod
    def tell(self, state: State, sweep: Sweep, trial: Tree, found: Tree) -> tuple[State, Scalar]:
        """The state after a sweep, and the objective to record if the sweep scores.

        It only writes, so that XLA can update the state in place.
        """

    def step(self, problem: Problem, state: State) -> tuple[State, Scalar]:
        objectives = []
        for sweep in self.sweeps(state.free):
            trial = self.ask(problem, state)
            swept = problem.gain_cost(self.point(state, trial), sweep.favour)
            found = self.weigh(problem, state, sweep, trial, swept)
            state, objective = self.tell(state, sweep, trial, found)
            objectives.append(objective)
        return state, objectives[0]
