"""The parametric bootstrap of a point fit: networks drawn from it, and refitted in batches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks, core, workers
from jcrep_jax.arrays import Tree, platform
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.errors import InputError
from jcrep_jax.inference import loop
from jcrep_jax.inference.auto_prior import ROUGHER, AutoPrior
from jcrep_jax.inference.em import AcceleratedEM
from jcrep_jax.inference.loop import Problem
from jcrep_jax.model.params import ParamDict, Params, Prior, Structure
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.progress import Progress
from jcrep_jax.results.result import Record
from jcrep_jax.results.summary import estimate

_FEWEST_MUTUAL = 5
_MOST_TIES = 3000**2
_CELLS_ON_A_CPU, _CELLS_ON_AN_ACCELERATOR = 2**15, 2**24  # in the matrices of one batch


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """What `Fit.bootstrap` returns.

    Attributes:
        fitted: the parameters that the networks were drawn from.
        params: those of the refits, along a first axis. Communities keep their numbers.
        converged: for each refit.
        n_mutual: the mutual pairs of the fitted network.
    """

    fitted: Params
    params: Params
    converged: NDArray
    n_mutual: int

    @property
    def eta(self) -> NDArray | None:
        """Each refit's η. None for an undirected network."""
        return self.params.eta

    def eta_interval(self, level: float = 0.9) -> tuple[float, float]:
        """An interval for the true η, from how far the refits stray from the η that made them."""
        level = checks.number("level", level, 0, 1, open_ends=True)
        if obstacle := self._obstacle():
            raise InputError(obstacle)
        high, low = (
            np.quantile(self.params.eta, [(1 + level) / 2, (1 - level) / 2]) / self.fitted.eta
        )
        return float(self.fitted.eta / high), float(self.fitted.eta / low if low else np.inf)

    def __repr__(self) -> str:
        text = f"{len(self.converged):,} refits, of which {self.converged.sum():,} converged"
        if obstacle := self._obstacle():
            return f"{text}\n{obstacle}"
        low, high = map(estimate, self.eta_interval())
        return f"{text}\nη (eta) = {estimate(self.fitted.eta)}, 90% interval {low} to {high}"

    def _obstacle(self) -> str:
        if self.eta is not None and self.n_mutual < _FEWEST_MUTUAL:
            return (
                f"With under {_FEWEST_MUTUAL} mutual pairs, refits give no sound interval for η. "
                "Use sample_posterior."
            )
        is_estimated = self.eta is not None and np.ptp(self.eta) > 0
        return "" if is_estimated else "This fit did not estimate η, so it has no interval."


def bootstrap(
    net: Network,
    draw: Callable[[int], Network],
    fitted: Params,
    settings: Record,
    n: int,
    seed: int,
    progress: bool | None,
) -> Bootstrap:
    """`draw` takes a seed. The refits are those that `settings` describe, from `fitted`."""
    if net.n_possible > _MOST_TIES:
        raise InputError(
            'This network is too large to refit many times. sample_posterior(method="svi") gives '
            "an interval for η."
        )
    n_nodes, is_cpu = len(fitted.u), platform() == "cpu"
    capacity = (_CELLS_ON_A_CPU if is_cpu else _CELLS_ON_AN_ACCELERATOR) // n_nodes**2
    size = min(max(capacity, 1), n)
    n_batches, done = -(-n // size), count(1)
    with Progress("Refitting", progress) as bar, jax.enable_x64(is_cpu):

        def batch(number: int) -> core.Run:
            rng = np.random.default_rng([seed, number])
            drawn = (draw(int(rng.integers(2**62))) for _ in range(100 * size))
            if len(nets := list(islice((x for x in drawn if x.n_edges), size))) < size:
                raise InputError("Networks drawn from this fit have hardly any ties to refit.")
            runs = _refitted(nets, fitted, settings, "float64" if is_cpu else "float32")
            bar.update((finished := next(done)) / n_batches, f"{min(finished * size, n)} of {n}")
            return runs

        batches = workers.in_parallel(partial(batch, number) for number in range(n_batches))
    runs = jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *batches)
    return Bootstrap(fitted, runs.params, runs.converged, sum(x.n_mutual for x in layers_of(net)))


def _refitted(nets: list[Network], fitted: Params, settings: Record, precision: str) -> core.Run:
    """The default fit learns its prior on the host, between two calls of one program."""
    undirected, prior = fitted.eta is None, settings.get("prior", "auto")
    assortative, fixed = bool(settings.get("assortative")), set(settings.get("fixed", ()))
    structure = Structure(fitted.u.shape[1], assortative, undirected, len(nets[0].layers))
    start = {name: np.asarray(x, precision) for name, x in structure.split(fitted).items()}
    held = {name: start.pop(name) for name in structure.names if name in fixed}
    start = {name: np.maximum(x, 1e-12 * x.max()) for name, x in start.items()}  # EM keeps zeros.
    gammas = Prior(**prior).gammas() if isinstance(prior, dict) else None
    problem = Problem(None, held, gammas, structure)
    max_iter, tol = settings.get("max_iter", 2000), settings.get("tol", 1e-7)
    data = core.stack(nets) if nets[1:] else core.data(nets[0])
    data = replace(data, undirected=undirected, is_node=None)

    def run(problems: list[Problem], starts: list[ParamDict], tol: float) -> core.Run:
        free = [{x: y for x, y in own.items() if x not in problems[0].held} for own in starts]
        given = jax.tree.map(lambda *x: np.stack(x), *zip(problems, free, strict=True))
        return jax.device_get(_batch(data, *given, max_iter, tol))

    starts = [start] * len(nets)
    if prior != "auto":
        return run([problem] * len(nets), starts, tol)
    priors = [AutoPrior(net, undirected, fixed, precision, None) for net in nets]
    if "eta" in start:  # Where ties are few the estimate stays near its start, so not the truth.
        starts = [start | {"eta": np.asarray(_crude_eta(net), precision)} for net in nets]
    problems = [x.first(problem, own, False) for x, own in zip(priors, starts, strict=True)]
    rough = run(problems, starts, ROUGHER * tol).params
    starts = [
        structure.split(jax.tree.map(lambda x, at=at: x[at], rough)) for at in range(len(nets))
    ]
    return run(list(map(AutoPrior.second, priors, problems, starts)), starts, tol)


def _crude_eta(net: Network) -> float:
    return (2 * net.n_mutual + 1) / (net.n_edges**2 / net.n_possible + 1)


@tuned_jit()
def _batch(data: Tree, problems: Problem, starts: ParamDict, max_iter: int, tol: float) -> core.Run:
    def one(data: Tree, problem: Problem, start: ParamDict) -> core.Run:
        return loop.run(AcceleratedEM(), replace(problem, data=data), start, max_iter, tol)

    if np.ndim(data.log_odds):
        return jax.vmap(one)(data, problems, starts)
    # vmap of a loop copies the whole state at every step.
    found = one(data, *jax.tree.map(lambda x: x[0], (problems, starts)))
    return jax.tree.map(lambda x: x[None], found)
