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
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jcrep_jax.arrays import Scalar, Values, matmul
from jcrep_jax.inference.loop import State, choose
from jcrep_jax.inference.problem import Problem
from jcrep_jax.model.params import Blocks
from jcrep_jax.model.prior import best_scales

Vector = Float[Array, " parameters"]

REMEMBERED_STEPS = 6
# Each of u, v, w and η would correct the whole of an error in scale, so together they overshoot.
_FIRST_DAMPING = 0.25
_BACKTRACK = 0.3
_FORGET_BELOW = 0.02


class _Curvature(NamedTuple):
    """L-BFGS in compact form. `inverse` is R⁻¹, where R_ij = s_i · y_j for i no later than j."""

    steps: Float[Array, "remembered parameters"]
    changes: Float[Array, "remembered parameters"]
    inverse: Float[Array, "remembered remembered"]
    overlaps: Float[Array, " remembered"]
    slot: Array


class _Memory(NamedTuple):
    root: Vector
    gradient: Vector
    em_diagonal: Vector
    damping: Array
    step_length: Array
    curvature: _Curvature


@dataclass(frozen=True)
class AcceleratedEM:
    def start(self, problem: Problem, free: Blocks) -> _Memory:
        root = jnp.sqrt(ravel_pytree(free)[0])
        m, dtype = REMEMBERED_STEPS, root.dtype
        blank = jnp.zeros((m, len(root)), dtype)
        curvature = _Curvature(
            blank, blank, jnp.zeros((m, m), dtype), jnp.zeros(m, dtype), jnp.int32(0)
        )
        damping = jnp.full((), _FIRST_DAMPING, dtype)
        return _Memory(root, 0 * root, 0 * root, damping, jnp.ones((), dtype), curvature)

    def step(self, problem: Problem, state: State) -> tuple[State, Scalar]:
        old: _Memory = state.memory
        unravel = ravel_pytree(state.free)[1]
        direction = _direction(old.curvature, old.damping * old.em_diagonal, old.gradient)
        root = old.root + old.step_length * direction
        if problem.gammas is not None:
            scales = best_scales(problem.gammas, problem.structure, unravel(root**2))
            root = root * jnp.sqrt(ravel_pytree(scales)[0])

        free = unravel(root**2)
        value, *sides = problem.terms(free)
        gain, cost = (ravel_pytree(side)[0] for side in sides)
        gradient = 2 * root * (gain - cost)
        stiffness = 2 * (cost + jnp.sqrt(gain) * jnp.sqrt(cost))
        em_diagonal = jnp.where(stiffness > jnp.finfo(root.dtype).tiny ** 0.5, 1 / stiffness, 0)

        step, change = root - old.root, old.gradient - gradient
        overlap, spread = matmul(step, change), matmul(change * em_diagonal, change)
        accepted = (value >= state.objective) & jnp.isfinite(value + overlap + spread)
        moved = accepted & jnp.isfinite(state.objective)  # The first step only scores the start.
        curved = moved & (overlap > 0) & (spread > 0)
        curvature = _remember(old.curvature, step, change, overlap, curved)

        step_length = jnp.where(accepted, 1, old.step_length * _BACKTRACK)
        keep_memory = step_length > _FORGET_BELOW
        curvature = curvature._replace(inverse=jnp.where(keep_memory, curvature.inverse, 0))
        damping = jnp.where(curved, overlap / spread, old.damping)
        # No positive curvature along a step that gained means that a longer one would gain more.
        damping = jnp.where(moved & (overlap < 0), jnp.minimum(2 * damping, 1e3), damping)

        free, objective, point = choose(
            accepted,
            (free, value, (root, gradient, em_diagonal)),
            (state.free, state.objective, old[:3]),
        )
        memory = _Memory(*point, damping, step_length, curvature)  # type: ignore[call-arg]
        return State(free, objective, memory), objective


def _direction(curvature: _Curvature, diagonal: Vector, gradient: Vector) -> Vector:
    steps, changes, inverse, overlaps, _ = curvature
    along_steps = matmul(inverse, matmul(steps, gradient))
    seeded = diagonal * (gradient - matmul(along_steps, changes))
    correction = matmul(overlaps * along_steps - matmul(changes, seeded), inverse)
    return seeded + matmul(correction, steps)


def _remember(
    old: _Curvature, step: Vector, change: Vector, overlap: Array, use: Values
) -> _Curvature:
    """Replace the oldest pair. One that is not `use`d gets zeros, and is overwritten next."""
    step, change = choose(use, (step, change), (0, 0))
    steps = jax.lax.dynamic_update_index_in_dim(old.steps, step, old.slot, 0)
    changes = jax.lax.dynamic_update_index_in_dim(old.changes, change, old.slot, 0)
    newest = jnp.arange(REMEMBERED_STEPS) == old.slot
    inverse = jnp.where(newest[:, None] | newest[None, :], 0, old.inverse)
    column = jnp.where(use, (newest - matmul(inverse, matmul(steps, change))) / overlap, 0)
    return _Curvature(
        steps,
        changes,
        jnp.where(newest[None, :], column[:, None], inverse),
        jnp.where(newest, jnp.where(use, overlap, 0), old.overlaps),
        (old.slot + use) % REMEMBERED_STEPS,
    )
