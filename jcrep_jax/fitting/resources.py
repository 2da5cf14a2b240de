"""Choosing the engine, the precision, the devices and the restarts from what a job will cost."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh

from jcrep_jax import checks
from jcrep_jax.arrays import platform
from jcrep_jax.engines.engine import tile_side
from jcrep_jax.engines.sums import AXIS
from jcrep_jax.errors import InputError
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of

# Costs are in exact pairs, about 5 ns each on one CPU core at K = 4. They only rank choices.
_EDGE_COST, _NODE_COST, _FIXED_COST = 12, 60, 8_000
_WORTH_AN_APPROXIMATION = 2_000_000
_MOST_SPARSE_GROUPS = 100
_MOST_LANES = 40
_WORTH_THREADS = 3_000_000


def sweep_cost(net: Network, k: int, engine: str) -> float:
    sizes = np.array([net.n_nodes]) if net.group_codes is None else np.bincount(net.group_codes)
    pairs = float(sizes @ sizes) / 2 if engine == "exact" else _NODE_COST * net.n_nodes
    per_layer = (pairs + _EDGE_COST * layer.n_edges for layer in layers_of(net))
    return _FIXED_COST + sum(per_layer) * (4 + k) / 8


def choose_engine(net: Network, engine: str, large: str = "sparse") -> str:
    """`large` is the engine that "auto" takes where the exact one would be slow."""
    checks.one_of("engine", engine, ("auto", "exact", "sparse", "sampled"))
    is_refused = len(net.group_names) > _MOST_SPARSE_GROUPS
    if engine == "sampled" != large:
        raise InputError('The sampled engine gives only noisy sums, so it needs method="svi".')
    if engine == "sparse" and is_refused:
        raise InputError(
            f"The sparse engine takes at most {_MOST_SPARSE_GROUPS} groups. The exact one visits "
            "only the pairs within groups, so leave engine out."
        )
    if engine != "auto":
        return engine
    exact, sparse = (sweep_cost(net, 4, name) for name in ("exact", "sparse"))
    is_slow = exact > _WORTH_AN_APPROXIMATION + 3 * sparse
    return large if is_slow and not (large == "sparse" and is_refused) else "exact"


def choose_precision(precision: str) -> str:
    """float64 on a CPU. TPUs lack it, and most GPUs run it many times slower."""
    backend = platform()
    if precision == "float64" and backend == "tpu":
        raise InputError('A TPU has no float64. Use precision="float32".')
    return ("float64" if backend == "cpu" else "float32") if precision == "auto" else precision


def choose_mesh(devices: int | str | Sequence[jax.Device] | None) -> Mesh | None:
    if devices is None:
        return None
    known = jax.devices(platform())
    if isinstance(devices, int) and 1 <= devices <= len(known):
        devices = known[:devices]
    elif devices == "all":
        devices = known
    if not isinstance(devices, list | tuple) or not devices or not set(devices) <= set(known):
        raise InputError(
            f'devices must be "all", a number from 1 to {len(known)}, or a list from '
            f"jax.devices(). It is {devices!r}."
        )
    return Mesh(np.array(devices), (AXIS,))


def default_restarts(cost: float) -> int:
    """Many where they are nearly free, and few on huge networks, whose optima differ little."""
    return int(np.clip(4e6 / cost, 4, 40)) if cost < 5e7 else 1


def default_trial(cost: float, restarts: int, max_iter: int) -> int:
    """How far each restart runs before only the best goes on."""
    return max_iter if restarts == 1 or cost * restarts < 5e6 else min(max_iter, 60)


def lanes(net: Network) -> int:
    """How many runs one vectorised program has: restarts or chains, of one fold or of several.

    A small network's leave an accelerator idle. On a CPU, waiting for the slowest does not pay.
    """
    return 1 if platform() == "cpu" else int(np.clip(2**24 // net.n_nodes**2, 1, _MOST_LANES))


def is_worth_threads(net: Network, k: int, engine: str) -> bool:
    """Whether a sweep takes long enough to share among threads, at a millisecond's cost."""
    return platform() == "cpu" and sweep_cost(net, k, engine) > _WORTH_THREADS


def runs_at_once(n_that_fit: int, mesh: Mesh | None) -> int:
    """Threads gain only on a CPU, and several devices must all meet the runs in one order."""
    return n_that_fit if platform() == "cpu" and mesh is None else 1


def _device_memory() -> float | None:
    """What is free on the default device, unless its memory is the host's."""
    found = jax.device_put(np.zeros(0)).device.memory_stats() or {}
    return found["bytes_limit"] - found["bytes_in_use"] if "bytes_limit" in found else None


def require_room_to_fit(
    net: Network, k: int, engine: str, precision: str, copies: float, lighter: str, kept: int = 0
) -> int:
    """Returns how many such runs there is room for.

    `copies` is how many arrays the size of u and v together the method holds, and `kept` how
    many more the host does. `lighter` names the method's own way to need less.
    """
    n, itemsize = net.n_nodes, np.dtype(precision).itemsize
    on_device = copies * (2 * n * k + k * k) * itemsize
    on_device += sum(
        12 * layer.n_edges + 24 * len(layer.unobserved_sources) for layer in layers_of(net)
    )
    if engine == "exact":
        n_tiles = net.n_possible / tile_side(engine) ** 2 / 2
        on_device += 12 * n_tiles + net.n_possible / 4 * bool(net.group_names)
        on_host = 60 * n_tiles
    else:
        on_device += 3 * (n / tile_side(engine) + 256) * k * k * itemsize
        on_host = 80 * n * k
    job = f"A fit of {n:,} nodes with k = {k} on the {engine} engine"
    ways = ["a smaller k"] + (['engine="sparse"'] if engine == "exact" else [])
    ways += (['precision="float32"'] if precision == "float64" else []) + [lighter]
    way_out = f"Try {', '.join(ways)}, or a larger machine."
    on_host += kept * 2 * n * k * 8
    if (own := _device_memory()) is not None:
        checks.require_memory(on_device, job, way_out, own)
        on_device = 0
    needed, available = on_device + on_host + 40 * net.n_edges, checks.available_memory()
    checks.require_memory(needed, job, way_out, available)
    return max(1, int(available / max(needed, 1)))
