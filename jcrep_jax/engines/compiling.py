"""`jax.jit` with the XLA options that suit a network's size, of those that this JAX knows."""

from collections.abc import Callable
from functools import cache, partial, wraps
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from jcrep_jax import workers
from jcrep_jax.arrays import Tree, is_traced, platform
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.sampled import Sampled

Options = tuple[tuple[str, str | int], ...]

# XLA stops at 256-bit vectors unless asked. Where a CPU has wider ones, tiles run faster.
_OPTIONS = (("xla_cpu_prefer_vector_width", 512),)
# A tile takes less time than waking a second thread to share it.
_ON_ONE_THREAD = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_multi_thread_eigen", False),
)
# JAX 0.10's older code generator compiles in half the time, and its code is up to twice as slow.
_QUICK_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False),)
# LLVM's higher levels pay only in long loops. Short ones it unrolls, up to five times slower.
_LIGHTLY_OPTIMISED, _LIGHTLY_UP_TO = (("xla_backend_optimization_level", 1),), 100  # nodes


class QuickUpTo(NamedTuple):
    """The most nodes at which the older generator saves more time than its code loses."""

    low_rank: float = 400
    by_pair: float = 2400
    waves: float = 400

    def covers(self, data: NetworkData) -> bool:
        layer = data.layers[0]
        if data.n_waves:
            return data.n_nodes <= self.waves
        if isinstance(layer.engine, Sampled):
            return True  # Its gathers run as fast with either.
        return data.n_nodes <= (self.low_rank if layer.noted_pairs is None else self.by_pair)


_FOR_FEW_SWEEPS = QuickUpTo()


def tuned_jit(
    quick_up_to: QuickUpTo = _FOR_FEW_SWEEPS,
    *,
    is_shared: Callable[[int], bool] = lambda n_nodes: False,
    static_argnums: tuple[int, ...] = (),
    donate_argnums: tuple[int, ...] = (),
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Inside another `jit`, where JAX allows no options, the function is simply called.

    Where `is_shared` holds for the number of nodes, XLA shares each long vector among its own
    threads. Their number cannot be limited, so it does only for a job that has every core.

    The calls that several tasks make with `lanes=` above 1 run as one vectorised program. Static
    arguments come first.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        def vectorised(*arguments: Tree) -> Tree:
            static, stacked = arguments[: len(static_argnums)], arguments[len(static_argnums) :]
            return jax.vmap(partial(function, *static))(*stacked)

        @cache
        def compiled(effort: Options, shared: bool, has_lanes: bool) -> Callable[..., Any]:
            options = _OPTIONS + _ON_ONE_THREAD * (not shared) + effort
            return jax.jit(
                vectorised if has_lanes else function,
                compiler_options=dict(known_options(options)),
                static_argnums=static_argnums,
                donate_argnums=() if has_lanes else donate_argnums,
            )

        @wraps(function)
        def call(*arguments: Tree, lanes: int = 1) -> Tree:
            if is_traced(arguments):
                return function(*arguments)
            data = _data_among(arguments)
            shared = is_shared(data.n_nodes if data else 0) and workers.has_every_core()
            program = compiled(_effort(data, quick_up_to) if data else (), shared, lanes > 1)
            if lanes == 1:
                return program(*arguments)
            return _in_a_lane(program, lanes, arguments, len(static_argnums))

        return call

    return decorate


def _effort(data: NetworkData, quick_up_to: QuickUpTo) -> Options:
    """It must not raise a level that the user has lowered."""
    is_lowered = jax.config.values.get("jax_disable_most_optimizations")
    is_light = data.n_nodes <= _LIGHTLY_UP_TO and platform() == "cpu" and not is_lowered
    generator: Options = _QUICK_TO_COMPILE if quick_up_to.covers(data) else ()
    return generator + _LIGHTLY_OPTIMISED if is_light else generator


def _in_a_lane(program: Callable[..., Tree], lanes: int, arguments: Tree, n_static: int) -> Tree:
    """Spare lanes repeat the first, so no program or result depends on which calls came."""

    def run_all(calls: list[Tree]) -> list[Tree]:
        filled = calls + calls[:1] * (lanes - len(calls))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *jax.device_get(filled))
        found = jax.device_get(program(*static, *stacked))
        return [jax.tree.map(itemgetter(lane), found) for lane in range(len(calls))]

    static, own = arguments[:n_static], arguments[n_static:]
    leaves, structure = jax.tree.flatten(own)
    key = program, lanes, static, structure, tuple(map(np.shape, leaves))
    return workers.together(key, lanes, own, run_all)


def serial_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a long loop of tiny steps, which neither threads nor better code would speed up."""

    @cache
    def compiled() -> Callable[..., Any]:
        options = known_options(_OPTIONS + _ON_ONE_THREAD + _QUICK_TO_COMPILE)
        return jax.jit(function, compiler_options=dict(options))

    return wraps(function)(lambda *arguments: compiled()(*arguments))


@cache
def known_options(options: Options) -> Options:
    """XLA's options come and go between releases, and an unknown one is an error."""
    try:
        jax.jit(lambda: None).lower().compile(compiler_options=dict[str, Any](options))
    except jax.errors.JaxRuntimeError:
        if len(options) == 1:
            return ()
        return tuple(option for option in options if known_options((option,)))
    return options


def _data_among(arguments: Tree) -> NetworkData | None:
    def is_data(node: object) -> bool:
        return isinstance(node, NetworkData)

    return next(filter(is_data, jax.tree.leaves(arguments, is_leaf=is_data)), None)
