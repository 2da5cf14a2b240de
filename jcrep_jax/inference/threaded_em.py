"""The loop of one large run on a CPU, with each sweep shared among threads.

XLA runs a compiled loop over edges or tiles on one core. So here the host takes the steps, as a
few programs: the trial, a share of the sweep, and the update. The shares depend on the network
alone, and are added up in order, so the number of threads changes no bit of the result.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import LayerData
from jcrep_jax.engines.engine import Engine, packed
from jcrep_jax.engines.likelihood import Rates, cost_sums, gain_cost_of_sums, gain_sums, layer_rates
from jcrep_jax.engines.sums import Share, Sums
from jcrep_jax.inference.compiling import tuned_jit
from jcrep_jax.inference.loop import Run, Status, count_step
from jcrep_jax.inference.problem import Problem
from jcrep_jax.inference.sweeping import Sweep, SweepingMethod

_MOST_SHARES = 64
# Every share has sums of its own for all the nodes, so it needs some work for each of them.
_EDGES_PER_NODE, _PAIRS_PER_NODE, _FEWEST_EDGES = 5, 25, 100_000
_SUM_OF_BLOCK = {"u": "a", "v": "b", "w": "b", "eta": "eta"}

Packed = dict[tuple[int, str], Array]
"""By layer and side, a or b in the engine's blocks."""


def advance_threaded(
    method: SweepingMethod, problem: Problem, runs: Run, until: int, tol: float
) -> tuple[Run, NDArray]:
    """`loop.advance`, for a stack of one run."""
    objectives: list[float] = []
    blocks: Packed = {}
    while runs.status.item() == Status.RUNNING and runs.steps.item() < until:
        for sweep in method.sweeps(runs.state.free):
            trial, rates = _ask(method, problem, runs)
            blocks = _all_packed(problem, rates, blocks)
            sums = _sweep(problem, rates, blocks, sweep)
            del rates  # These arrays are large, so each goes as soon as it has served.
            moved = _moved_by(problem, sweep)
            blocks = {key: kept for key, kept in blocks.items() if key[1] not in moved}
            found = _weigh(method, sweep, problem, runs, trial, sums)
            del sums
            runs, objective = _tell(method, sweep, runs, trial, found, tol)
            del trial, found
            if sweep.scores:
                objectives.append(objective.item())
    return runs, np.array([objectives])


def _moved_by(problem: Problem, sweep: Sweep) -> set[str]:
    """Which of a, b and η the sweep serves to update."""
    moved = {_SUM_OF_BLOCK[name] for name in sweep.names}
    # Without direction, u stands on both sides.
    return moved | {"b"} if problem.structure.undirected and "a" in moved else moved


def _all_packed(problem: Problem, rates: list[Rates], known: Packed) -> Packed:
    tasks = {
        (number, side): partial(_packed, layer.engine, getattr(rates[number], side))
        for number, layer in enumerate(problem.data.layers)
        for side in "ab"
        if (number, side) not in known
    }
    return known | dict(zip(tasks, _side_by_side(tasks.values()), strict=True))


def _side_by_side(tasks: Iterable[Callable[[], Tree]]) -> list[Tree]:
    def finish(task: Callable[[], Tree]) -> Tree:
        return jax.block_until_ready(task())

    return workers.with_help([partial(finish, task) for task in tasks])


def _sweep(
    problem: Problem, rates: list[Rates], blocks: Packed, sweep: Sweep
) -> list[tuple[list[Sums], Sums]]:
    """For each layer, the shares of the gain, and the cost."""
    read = _moved_by(problem, sweep) | ({"value"} if sweep.scores else set())
    fields, n_nodes = tuple(sorted(read)), problem.data.n_nodes
    favour = sweep.favour
    lists = []
    for number, (layer, own) in enumerate(zip(problem.data.layers, rates, strict=True)):
        sides = blocks[number, "a"], blocks[number, "b"]
        near = layer._replace(engine=layer.engine._replace(far_field=None))
        costs = [
            partial(_cost, fields, favour, near if share.number else layer, own, share, sides)
            for share in _shares_of_tiles(layer, n_nodes)
        ]
        gains = [
            partial(_gain, fields, layer, own, share) for share in _shares_of_edges(layer, n_nodes)
        ]
        lists += [costs, gains]
    found = iter(_side_by_side(task for tasks in lists for task in tasks))
    sums = [[next(found) for _ in tasks] for tasks in lists]
    # The tiles' shares vary with the plan, which must not select another program for the update.
    return [
        (gains, _compiled_total(costs) if costs[1:] else costs[0])
        for costs, gains in zip(sums[::2], sums[1::2], strict=True)
    ]


def _shares_of_edges(layer: LayerData, n_nodes: int) -> list[Share]:
    # By the list's room, which folds have in common.
    room = 0 if layer.edges is None else layer.edges.chunks.size // 2
    return _shares(room / max(_EDGES_PER_NODE * n_nodes, _FEWEST_EDGES))


def _shares_of_tiles(layer: LayerData, n_nodes: int) -> list[Share]:
    assert isinstance(layer.engine, Engine)
    pairs = layer.engine.tiles.in_use.item() * layer.engine.block_nodes.shape[1] ** 2
    return _shares(math.sqrt(pairs / (_PAIRS_PER_NODE * n_nodes)))


def _shares(affordable: float) -> list[Share]:
    """A power of 2 of them, as cores mostly are."""
    parts = 2 ** int(math.log2(min(max(affordable, 1), _MOST_SHARES)))
    return [Share(np.int32(number), np.int32(parts)) for number in range(parts)]


def _always(n_nodes: int) -> bool:
    return True


@tuned_jit(is_shared=_always, static_argnums=0)
def _ask(method: SweepingMethod, problem: Problem, runs: Run) -> tuple[Tree, list[Rates]]:
    state = _single(runs).state
    trial = method.ask(problem, state)
    return trial, layer_rates(problem.params(method.point(state, trial)))


@tuned_jit(static_argnums=0)
def _gain(fields: tuple[str, ...], layer: LayerData, rates: Rates, share: Share) -> Sums:
    return _only(fields, gain_sums(layer, None, rates, share))


@tuned_jit(static_argnums=(0, 1))
def _cost(
    fields: tuple[str, ...],
    favour: str,
    layer: LayerData,
    rates: Rates,
    share: Share,
    blocks: tuple[Array, Array],
) -> Sums:
    return _only(fields, cost_sums(layer, None, rates, favour, share, blocks))


_packed = tuned_jit()(packed)


def _only(fields: tuple[str, ...], sums: Sums) -> Sums:
    """With None for the rest, so that XLA does not work them out."""
    return Sums._make(getattr(sums, name) if name in fields else None for name in Sums._fields)


def _total(parts: list[Sums]) -> Sums:
    return reduce(Sums.plus, parts)


_compiled_total = jax.jit(_total)


@tuned_jit(is_shared=_always, static_argnums=(0, 1))
def _weigh(
    method: SweepingMethod,
    sweep: Sweep,
    problem: Problem,
    runs: Run,
    trial: Tree,
    sums: list[tuple[list[Sums], Sums]],
) -> Tree:
    state = _single(runs).state
    free = method.point(state, trial)
    params, number = problem.params(free), state.objective
    blank = jax.tree.map(jnp.zeros_like, Sums(number, params.u, params.u, number))

    def filled(part: Sums) -> Sums:
        return Sums._make(zero if x is None else x for x, zero in zip(part, blank, strict=True))

    whole = [(filled(_total(gains)), filled(cost)) for gains, cost in sums]
    terms = problem.with_prior(free, gain_cost_of_sums(problem.data, params, whole))
    return method.weigh(problem, state, sweep, trial, terms)


@tuned_jit(is_shared=_always, static_argnums=(0, 1), donate_argnums=2)
def _tell(
    method: SweepingMethod, sweep: Sweep, runs: Run, trial: Tree, found: Tree, tol: float
) -> tuple[Run, Array]:
    run = _single(runs)
    state, objective = method.tell(run.state, sweep, trial, found)
    run = run._replace(state=state)
    if sweep.scores:
        run = count_step(run, objective, tol)
    return jax.tree.map(lambda leaf: leaf[None], run), objective


def _single(runs: Run) -> Run:
    return jax.tree.map(lambda leaf: leaf[0], runs)
