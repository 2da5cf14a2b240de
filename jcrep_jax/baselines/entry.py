"""`jc.fit_crep` and `jc.fit_multitensor`."""

from typing import Any

import jax
import numpy as np
from scipy.special import gammaln

from jcrep_jax import checks
from jcrep_jax.baselines.poisson import PoissonEM, PoissonProblem, count_data
from jcrep_jax.errors import InputError, warn
from jcrep_jax.fitting import advice, resources
from jcrep_jax.fitting.preparation import network_to_fit, structure_for
from jcrep_jax.fitting.search import Search
from jcrep_jax.fitting.warm_start import StartSource, read_init
from jcrep_jax.inference.loop import Status
from jcrep_jax.model.params import Blocks, Params
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.baseline import BaselineFit


def fit_crep(net: Any, k: int, *, constrained: bool = True, **options: Any) -> BaselineFit:
    """CRep (Safdari, Contisciani and De Bacco 2021), by maximum pseudo-likelihood.

    `constrained` keeps each row of u and v summing to 1. `weighted=True` takes edge weights as
    counts; by default each edge counts once, as for JointCRep. `restarts`, `seed`, `max_iter`,
    `tol`, `init`, `assortative` and `progress` are those of `fit`.
    """
    return _fit(net, k, "crep", bool(constrained), **options)


def fit_multitensor(net: Any, k: int, **options: Any) -> BaselineFit:
    """MultiTensor (De Bacco et al. 2017): unconstrained CRep with η = 0. Options as `fit_crep`."""
    return _fit(net, k, "multitensor", False, **options)


class _UnplannedData:
    """Stands in for a Planner: these models' sums are exact without one."""

    error = mesh = None

    def __init__(self, data: Any) -> None:
        self._data = jax.device_put(data)

    def data_for(self, params: Params) -> Any:
        return self._data


def _fit(
    net: Any,
    k: int,
    method: str,
    constrained: bool,
    *,
    weighted: bool = False,
    restarts: int | None = None,
    seed: int = 0,
    max_iter: int = 2000,
    tol: float | None = None,
    init: Any = None,
    assortative: bool = False,
    progress: bool | None = None,
    _fold_of: Network | None = None,
) -> BaselineFit:
    net = network_to_fit(net)
    if net.layers:
        raise InputError("The baselines fit one layer. Choose it with `net.layers[name]`.")
    structure = structure_for(net, k, assortative, False)
    counted = net if weighted else net.replace(weights=None)
    counts = counted.tie_weights(net.sources, net.targets)
    given = {} if init is None else read_init(init, net)
    if method == "crep" and np.any(given.get("eta", 0) >= 1):
        raise InputError("CRep's η lies below 1, but init's does not. Is it a JointCRep fit?")
    schedule = resources.schedule(
        _fold_of or net, structure.k, "sparse", "u" in given, restarts, 1, None, max_iter, tol
    )
    precision = resources.choose_precision("auto")
    seed = checks.whole_number("seed", seed, 0)
    starts = StartSource(net, structure, seed, given, [], False, precision)

    def draw_start(restart: int, best: Blocks | None) -> Blocks:
        start = starts.draw(restart)
        eta = start.pop("eta")
        if restart or "u" not in given:
            eta = np.asarray(0.05 + 0.5 * net.reciprocity, precision)
            if constrained:
                start |= {x: start[x] / start[x].sum(axis=1, keepdims=True) for x in "uv"}
            u, v, w, _ = structure.assemble(start)
            start["w"] *= counts.sum() / (u.sum(axis=0) @ w @ v.sum(axis=0))
        return start | ({"eta": np.minimum(eta, 1 - 1e-6)} if method == "crep" else {})

    problem = PoissonProblem(None, structure)
    with jax.enable_x64(precision == "float64"), Progress("Fitting", progress) as bar:
        data = _UnplannedData(count_data(counted, _fold_of or net))
        search = Search(PoissonEM(constrained), problem, data, draw_start, schedule)
        best = search.run(bar)
    notes = advice.convergence_advice(
        best.status, best.iterations, search.interrupted, schedule.tol
    )
    for message, category in notes if _fold_of is None else ():
        warn(message, category)
    constant = float(gammaln(counts + 1).sum())
    history = search.history()
    return BaselineFit(
        net,
        problem.params(best.free),
        log_likelihood=best.objective - constant,
        objective=best.objective - constant,
        converged=bool(best.status == Status.CONVERGED and not search.interrupted),
        interrupted=search.interrupted,
        n_iter=int(best.iterations),
        history=history.assign(objective=history["objective"] - constant),
        settings={
            "method": method,
            "k": structure.k,
            "constrained": constrained,
            "weighted": bool(weighted),
            "assortative": structure.assortative,
            "seed": seed,
            **schedule._asdict(),
        },
        warnings=tuple(message for message, _ in notes),
    )
