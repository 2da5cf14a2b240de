"""The MAP fit by gradients: optax on the likelihood that the NumPyro models have."""

import contextlib
import hashlib
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jcrep_jax import checks
from jcrep_jax.arrays import Scalar, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.inference.loop import Problem, State, choose
from jcrep_jax.model.params import ParamDict

# Stand-ins for a fit's parameters, large enough for optimisers that treat large matrices apart.
_TRIAL_SHAPES = {"u": (1024, 256), "v": (1024, 256), "w": (16,), "eta": ()}


@dataclass(frozen=True)
class Gradient:
    """The optimiser moves x, where θ = start × exp(x / scale). The answer is the best θ it visits.

    The scale is 1 for a user's optimiser, so that its learning rate is a step in log θ. For L-BFGS
    it is the root of the edges that each parameter answers for, which evens out the curvature.
    """

    optimizer: optax.GradientTransformationExtraArgs
    name: str

    def start(self, problem: Problem, free: ParamDict) -> Tree:
        scale = jax.tree.map(jnp.ones_like, free)
        if self.name == "lbfgs":
            cost = problem.gain_cost(free).cost
            scale = {name: jnp.sqrt(1 + array * cost[name]) for name, array in free.items()}
        x = jax.tree.map(jnp.zeros_like, free)
        # Weak types in a fresh state would change in the loop, and compile it a second time.
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), self.optimizer.init(x))
        return x, state, free, scale

    def step(self, problem: Problem, state: State) -> tuple[State, Scalar]:
        x, optimizer_state, origin, scale = state.memory

        def constrained(x: ParamDict) -> ParamDict:
            return {name: origin[name] * jnp.exp(x[name] / scale[name]) for name in x}

        def loss(x: ParamDict) -> Scalar:
            return -problem.objective(constrained(x))

        if all(optax.tree.get(optimizer_state, key) is not None for key in ("value", "grad")):
            value, grad = optax.value_and_grad_from_state(loss)(x, state=optimizer_state)
        else:
            value, grad = jax.value_and_grad(loss)(x)
        updates, moved_state = self.optimizer.update(
            grad, optimizer_state, x, value=value, grad=grad, value_fn=loss
        )
        moved_state = jax.tree.map(
            lambda new, old: new.astype(old.dtype), moved_state, optimizer_state
        )
        free, objective = choose(-value > state.objective, (constrained(x), -value), state[:2])
        memory = optax.apply_updates(x, updates), moved_state, origin, scale
        return State(free, objective, memory), -value

    def digest(self, free: ParamDict) -> str:
        """A hash of the optimiser's program for parameters of these shapes. Nothing is compiled.

        An optax optimiser is two closures with no name or settings to read, but its program holds
        every rate and schedule, and is the same in every process.
        """

        def loss(x: ParamDict) -> Scalar:
            return jnp.stack([jnp.sum(array) for array in x.values()]).sum()

        def program(x: ParamDict, grad: ParamDict, value: Scalar, state: Tree) -> Tree:
            moved = self.optimizer.update(grad, state, x, value=value, grad=grad, value_fn=loss)
            return self.optimizer.init(x), moved

        with jax.enable_x64(True):
            x = {name: jax.ShapeDtypeStruct(np.shape(free[name]), float) for name in free}
            value, state = jax.eval_shape(loss, x), jax.eval_shape(self.optimizer.init, x)
            lowered = jax.jit(program).trace(x, x, value, state).lower(lowering_platforms=("cpu",))
        return hashlib.sha256(lowered.as_text().encode()).hexdigest()[:12]


def gradient_method(optimizer: str | optax.GradientTransformation | None) -> Gradient:
    if optimizer is None or isinstance(optimizer, str):
        return _named(checks.one_of("optimizer", optimizer or "lbfgs", ("lbfgs", "adam")))
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(
            f'optimizer must be "lbfgs", "adam" or an optax optimiser such as optax.adam(0.05). '
            f"It is {optimizer!r}."
        )
    return _wrapped(optimizer)


@cache
def _named(name: str) -> Gradient:
    if name == "lbfgs":
        return Gradient(optax.lbfgs(), name)
    rate = optax.exponential_decay(0.2, transition_steps=400, decay_rate=0.5, end_value=0.01)
    return Gradient(optax.with_extra_args_support(optax.adam(rate, b2=0.99)), name)


@cache
def _wrapped(optimizer: optax.GradientTransformation) -> Gradient:
    """Named "custom" and its digest, so that another optimiser or rate makes another job."""
    method = Gradient(optax.with_extra_args_support(optimizer), "custom")
    # One that treats arrays by name accepts only the set of them that its fit leaves free.
    for count in range(len(_TRIAL_SHAPES), 0, -1):
        for names in combinations(_TRIAL_SHAPES, count):
            trial = {name: np.broadcast_to(0.0, _TRIAL_SHAPES[name]) for name in names}
            with contextlib.suppress(Exception):  # A user's code may refuse in any way.
                return replace(method, name=f"custom {method.digest(trial)}")
    return method  # It needs its network's own shapes, which a checkpoint gives to `digest`.
