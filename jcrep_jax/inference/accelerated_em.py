"""EM with quasi-Newton acceleration, guarded so that the objective never falls.

It works in x = √θ. There an optimum at θ = 0 is an ordinary smooth maximum, and the EM update of
all blocks at once is the gradient times a known diagonal. That diagonal seeds a limited-memory
BFGS estimate of the curvature, so with an empty memory a step is an EM step, and the memory
supplies what EM is slow to find. An iteration costs one sweep, where the plain one costs four.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrep_jax.arrays import Scalar, matmul
from jcrep_jax.inference.loop import State, choose
from jcrep_jax.inference.problem import Problem
from jcrep_jax.inference.sweeping import Sweep, SweepingMethod
from jcrep_jax.model.params import GainCost, ParamDict
from jcrep_jax.model.prior import best_scales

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


def _are_many(blocks: ParamDict) -> bool:
    return sum(block.size for block in blocks.values()) >= _MANY


def _pieces(blocks: ParamDict) -> list[list[str]]:
    """One piece compiles soonest, but joining large blocks costs more than the work on them."""
    apart = [name for name in "uv" if name in blocks and _are_many(blocks)]
    pieces = [[name] for name in apart] + [sorted(set(blocks) - set(apart))]
    return list(filter(None, pieces))


def _pack(blocks: ParamDict) -> Vector:
    return [jnp.concatenate([blocks[name].ravel() for name in names]) for names in _pieces(blocks)]


def _unpack(vector: Vector, like: ParamDict) -> ParamDict:
    blocks = {}
    for names, piece in zip(_pieces(like), vector, strict=True):
        for name in names:
            size = like[name].size
            blocks[name], piece = piece[:size].reshape(like[name].shape), piece[size:]
    return blocks
