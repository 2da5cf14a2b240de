"""Methods whose step is a fixed series of sweeps over the pairs."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jcrep_jax.arrays import Scalar, Tree
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.engines.likelihood import Rates, gain_cost_of_sums, layer_rates
from jcrep_jax.engines.shares import Packed, joined, sweep_sums
from jcrep_jax.inference.loop import State
from jcrep_jax.inference.problem import Problem
from jcrep_jax.model.params import GainCost, ParamDict, Structure


class Sweep(NamedTuple):
    """What is read of a sweep: these blocks' gain and cost, and the value if it `scores`."""

    names: tuple[str, ...]
    scores: bool

    @property
    def favour(self) -> str:
        """Which side is favoured is all that matters, so v and w share a program."""
        return "u" if "u" in self.names else "v"

    def fields(self, structure: Structure) -> tuple[str, ...]:
        """Of the engine's `Sums`. Without direction, u stands on both sides."""
        of_block = {"u": "ab" if structure.undirected else "a", "v": "b", "w": "b", "eta": ["eta"]}
        read = {field for name in self.names for field in of_block[name]}
        return tuple(sorted(read | {"value"} if self.scores else read))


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
        """Compiled whole, or else in a few programs, with each sweep shared among threads."""
        objectives, known = [], Packed()
        for sweep in self.sweeps(state.free):
            trial, rates = _ask(self, problem, state)
            fields = sweep.fields(problem.structure)
            sums = sweep_sums(problem.data, rates, fields, sweep.favour, known)
            del rates  # These arrays are large, so each goes as soon as it has served.
            found = _weigh(self, sweep, problem, state, trial, sums)
            del sums
            state, objective = _tell(self, sweep, state, trial, found)
            del trial, found
            objectives.append(objective)
        return state, objectives[0]


def _always(n_nodes: int) -> bool:
    return True


@tuned_jit(is_shared=_always, static_argnums=(0,))
def _ask(method: SweepingMethod, problem: Problem, state: State) -> tuple[Tree, list[Rates]]:
    trial = method.ask(problem, state)
    return trial, layer_rates(problem.params(method.point(state, trial)))


@tuned_jit(is_shared=_always, static_argnums=(0, 1))
def _weigh(
    method: SweepingMethod, sweep: Sweep, problem: Problem, state: State, trial: Tree, sums: Tree
) -> Tree:
    params = problem.params(free := method.point(state, trial))
    swept = gain_cost_of_sums(problem.data, params, joined(sums, params))
    return method.weigh(problem, state, sweep, trial, problem.with_prior(free, swept))


@tuned_jit(is_shared=_always, static_argnums=(0, 1), donate_argnums=(2,))
def _tell(
    method: SweepingMethod, sweep: Sweep, state: State, trial: Tree, found: Tree
) -> tuple[State, Scalar]:
    return method.tell(state, sweep, trial, found)
