"""`jax.jit` with the XLA options that suit a network's size, of those that this JAX knows."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import NetworkData

# XLA stops at 256-bit vectors unless asked. Where a CPU has wider ones, tiles run faster.
_OPTIONS = (("xla_cpu_prefer_vector_width", 512),)
# A tile takes less time than waking a second thread to share it.
_ON_ONE_THREAD = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_multi_thread_eigen", False),
)
# JAX 0.10's older code generator compiles in half the time, and its code is up to twice as slow.
_QUICK_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False),)
_COMPILING_DOMINATES_UP_TO = 400  # nodes
# A sampler takes a hundred times as many gradients as a point estimate does.
SAMPLER_QUICK_UP_TO = 45


def tuned_jit(
    quick_up_to: int = _COMPILING_DOMINATES_UP_TO, *, long_vectors: bool = False, **jit_options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for entry points. JAX allows no compiler options inside another `jit`.

    XLA may share work on `long_vectors` among its own threads. Their number cannot be limited, so
    it does only for a job that has every core.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def compiled(small: bool, shared: bool) -> Callable[..., Any]:
            options = known_options(
                _OPTIONS + _ON_ONE_THREAD * (not shared) + _QUICK_TO_COMPILE * small
            )
            return jax.jit(function, compiler_options=dict(options), **jit_options)

        @wraps(function)
        def call(*arguments: Tree) -> Tree:
            shared = long_vectors and workers.has_every_core()
            return compiled(_is_small(arguments, quick_up_to), shared)(*arguments)

        return call

    return decorate


@cache
def known_options(options: tuple[tuple[str, str | int], ...]) -> tuple[tuple[str, str | int], ...]:
    """XLA's options come and go between releases, and an unknown one is an error."""
    try:
        jax.jit(lambda: None).lower().compile(compiler_options=dict[str, Any](options))
    except jax.errors.JaxRuntimeError:
        if len(options) == 1:
            return ()
        return tuple(option for option in options if known_options((option,)))
    return options


def _is_small(arguments: Tree, most_nodes: int) -> bool:
    def is_data(node: object) -> bool:
        return isinstance(node, NetworkData)

    found = filter(is_data, jax.tree.leaves(arguments, is_leaf=is_data))
    # Terms that vary by pair take longest to compile, and lose least by the older generator.
    return any(
        data.n_nodes
        <= most_nodes * (1 if data.layers[0].noted_pairs is None or data.n_waves else 6)
        for data in found
    )
