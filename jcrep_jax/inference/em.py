"""EM: the paper's iteration, and its quasi-Newton acceleration."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrep_jax.arrays import Scalar, Tree, matmul
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.engines.likelihood import Rates, gain_cost_of_sums, layer_rates
from jcrep_jax.engines.shares import Packed, joined, sweep_sums
from jcrep_jax.inference.loop import Problem, State, choose
from jcrep_jax.model.params import NAMES, GainCost, ParamDict, Structure, best_scales

# Methods whose step is a fixed series of sweeps over the pairs.


class Sweep(NamedTuple):
    """What is read of a sweep: these arrays' gain and cost, and the value if it `scores`."""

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


# The paper's Algorithm 1: multiply u, v, w and η in turn by gain / cost.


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


# EM with quasi-Newton acceleration, guarded so that the objective never falls. It works in x = √θ.
# There an optimum at θ = 0 is an ordinary smooth maximum, and the EM update of all arrays at once
# is the gradient times a known diagonal. That diagonal seeds a limited-memory BFGS estimate of the
# curvature, so with an empty memory a step is an EM step, and the memory supplies what EM is slow
# to find. An iteration costs one sweep, where the plain one costs four.

Vector = list[Array]
"""All free parameters, in the pieces that `_pack` makes."""

REMEMBERED_STEPS = 6
# Each of u, v, w and η would correct the whole of an error in scale, so together they overshoot.
_FIRST_DAMPING = 0.25
_BACKTRACK = 0.3
_FORGET_BELOW = 0.02
# A prior puts a wall at x = 0. Among many entries, a free step lands some against it, and their
# huge gradients then swamp the estimate of the curvature.
_LEAST_KEPT = 0.5
# From this many parameters on, a step's time goes to moving its vectors through memory.
_MANY = 2**16


class _Curvature(NamedTuple):
    """L-BFGS in compact form. `inverse` is R⁻¹, where R_ij = s_i · y_j for i no later than j."""

    steps: Vector  # each piece has a row for each remembered step
    changes: Vector
    inverse: Float[Array, "remembered remembered"]
    overlaps: Float[Array, " remembered"]
    along_steps: Float[Array, " remembered"]  # s_i · the gradient at the last trial's origin
    slot: Array
    is_new: Array  # whether the pair before `slot` has yet to enter `inverse`


class _Trial(NamedTuple):
    root: Vector
    inverse: Array
    along_steps: Array


class _Found(NamedTuple):
    value: Scalar
    gradient: Vector
    em_diagonal: Vector
    step: Vector
    change: Vector
    overlap: Array
    spread: Array


class _Memory(NamedTuple):
    root: Vector
    gradient: Vector
    em_diagonal: Vector
    damping: Array
    step_length: Array
    curvature: _Curvature


@dataclass(frozen=True)
class AcceleratedEM(SweepingMethod):
    def start(self, problem: Problem, free: ParamDict) -> _Memory:
        root = _each(jnp.sqrt, _pack(free))
        # All but the point itself only shapes the next trial, so it can do with fewer digits.
        m, dtype = REMEMBERED_STEPS, jnp.float32 if _are_many(free) else root[0].dtype

        def zeros(*rows: int) -> Vector:
            return [jnp.zeros((*rows, len(piece)), dtype) for piece in root]

        inverse, overlaps = jnp.zeros((m, m), dtype), jnp.zeros(m, dtype)
        curvature = _Curvature(
            zeros(m), zeros(m), inverse, overlaps, overlaps, jnp.int32(0), jnp.bool(False)
        )
        damping = jnp.full((), _FIRST_DAMPING, dtype)
        return _Memory(root, zeros(), zeros(), damping, jnp.ones((), dtype), curvature)

    def sweeps(self, free: ParamDict) -> list[Sweep]:
        return [Sweep(tuple(sorted(free)), scores=True)]

    def ask(self, problem: Problem, state: State) -> _Trial:
        old: _Memory = state.memory
        curvature = _caught_up(old.curvature, old.gradient)
        direction = _direction(old, curvature)
        root = _each(lambda x, move: x + old.step_length * move, old.root, direction)
        if problem.gammas is not None:
            has_wall = jnp.any(problem.gammas["u"][0] > 1)
            floor = _each(lambda x: jnp.where(has_wall, _LEAST_KEPT * x, -jnp.inf), old.root)
            root = _each(jnp.maximum, root, floor)
            free = _unpack(_each(jnp.square, root), state.free)
            scales = best_scales(problem.gammas, problem.structure, free)
            root = _each(jnp.multiply, root, _pack(_each(jnp.sqrt, scales)))
        return _Trial(root, curvature.inverse, curvature.along_steps)

    def point(self, state: State, trial: _Trial) -> ParamDict:
        return _unpack(_each(jnp.square, trial.root), state.free)

    def weigh(
        self, problem: Problem, state: State, sweep: Sweep, trial: _Trial, swept: GainCost
    ) -> _Found:
        old: _Memory = state.memory
        gain, cost, dtype = _pack(swept.gain), _pack(swept.cost), old.damping.dtype

        def diagonal(gain: Array, cost: Array) -> Array:
            gain, cost = gain.astype(dtype), cost.astype(dtype)
            stiffness = 2 * (cost + jnp.sqrt(gain) * jnp.sqrt(cost))
            return jnp.where(stiffness > jnp.finfo(dtype).tiny ** 0.5, 1 / stiffness, 0)

        gradient = _each(
            lambda x, up, down: (2 * x * (up - down)).astype(dtype), trial.root, gain, cost
        )
        em_diagonal = _each(diagonal, gain, cost)
        step = _each(lambda new, x: (new - x).astype(dtype), trial.root, old.root)
        change = _each(jnp.subtract, old.gradient, gradient)
        overlap, spread = _dot(step, change), _dot(_each(jnp.multiply, change, em_diagonal), change)
        return _Found(swept.value, gradient, em_diagonal, step, change, overlap, spread)

    def tell(
        self, state: State, sweep: Sweep, trial: _Trial, found: _Found
    ) -> tuple[State, Scalar]:
        old: _Memory = state.memory
        value, overlap, spread = found.value, found.overlap, found.spread
        accepted = (value >= state.objective) & jnp.isfinite(value + overlap + spread)
        moved = accepted & jnp.isfinite(state.objective)  # The first step only scores the start.
        curved = moved & (overlap > 0) & (spread > 0)

        step_length = jnp.where(accepted, 1, old.step_length * _BACKTRACK)
        inverse = jnp.where(step_length > _FORGET_BELOW, trial.inverse, 0)
        curvature = old.curvature._replace(inverse=inverse, along_steps=trial.along_steps)
        damping = jnp.where(curved, overlap / spread, old.damping)
        # No positive curvature along a step that gained means that a longer one would gain more.
        damping = jnp.where(moved & (overlap < 0), jnp.minimum(2 * damping, 1e3), damping)

        free, objective, (root, gradient, diagonal) = choose(
            accepted,
            (self.point(state, trial), value, (trial.root, found.gradient, found.em_diagonal)),
            (state.free, state.objective, old[:3]),
        )
        memory = _Memory(
            root, gradient, diagonal, damping, step_length, _remember(curvature, found, curved)
        )
        return State(free, objective, memory), objective


def _direction(memory: _Memory, curvature: _Curvature) -> Vector:
    steps, changes, inverse, overlaps, along_steps, *_ = curvature
    weights = matmul(inverse, along_steps)

    def seed(diagonal: Array, gradient: Array, rows: Array) -> Array:
        return memory.damping * diagonal * (gradient - matmul(weights, rows))

    seeded = _each(seed, memory.em_diagonal, memory.gradient, changes)
    correction = matmul(overlaps * weights - _dot(changes, seeded), inverse)
    return _each(lambda piece, rows: piece + matmul(correction, rows), seeded, steps)


def _remember(old: _Curvature, found: _Found, use: Array) -> _Curvature:
    """Replace the oldest pair. One that is not `use`d gets zeros, and is overwritten next."""

    def written(rows: Array, row: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(rows, jnp.where(use, row, 0), old.slot, 0)

    newest = jnp.arange(REMEMBERED_STEPS) == old.slot
    return _Curvature(
        _each(written, old.steps, found.step),
        _each(written, old.changes, found.change),
        jnp.where(newest[:, None] | newest[None, :], 0, old.inverse),
        jnp.where(newest, jnp.where(use, found.overlap, 0), old.overlaps),
        old.along_steps,
        (old.slot + use) % REMEMBERED_STEPS,
        use,
    )


def _caught_up(old: _Curvature, gradient: Vector) -> _Curvature:
    """Enter the newest pair. Its y is the gradient's fall, so one pass over the steps serves."""
    along_steps = _dot(old.steps, gradient)
    place = (old.slot - 1) % REMEMBERED_STEPS
    newest = old.is_new & (jnp.arange(REMEMBERED_STEPS) == place)
    column = (newest - matmul(old.inverse, old.along_steps - along_steps)) / old.overlaps[place]
    inverse = jnp.where(newest[None, :], column[:, None], old.inverse)
    return old._replace(inverse=inverse, along_steps=along_steps)


_each = jax.tree.map


def _dot(left: Vector, right: Vector) -> Array:
    first, *others = _each(matmul, left, right)
    return sum(others, first)


def _are_many(arrays: ParamDict) -> bool:
    return sum(array.size for array in arrays.values()) >= _MANY


def _pieces(arrays: ParamDict) -> list[list[str]]:
    """One piece compiles soonest, but joining large arrays costs more than the work on them."""
    apart = [name for name in "uv" if name in arrays and _are_many(arrays)]
    pieces = [[name] for name in apart] + [sorted(set(arrays) - set(apart))]
    return list(filter(None, pieces))


def _pack(arrays: ParamDict) -> Vector:
    return [jnp.concatenate([arrays[name].ravel() for name in names]) for names in _pieces(arrays)]


def _unpack(vector: Vector, like: ParamDict) -> ParamDict:
    arrays = {}
    for names, piece in zip(_pieces(like), vector, strict=True):
        for name in names:
            size = like[name].size
            arrays[name], piece = piece[:size].reshape(like[name].shape), piece[size:]
    return arrays
