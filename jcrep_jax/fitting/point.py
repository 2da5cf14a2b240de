"""`jc.fit`: a point estimate, by EM or by gradients."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jcrep_jax import checks
from jcrep_jax.errors import InputError, warn
from jcrep_jax.fitting import advice, resources
from jcrep_jax.fitting.checkpoint import Checkpoint, fingerprint
from jcrep_jax.fitting.planner import Planner
from jcrep_jax.fitting.preparation import network_to_fit, settle_direction, structure_for
from jcrep_jax.fitting.search import Search
from jcrep_jax.fitting.warm_start import StartSource, read_init
from jcrep_jax.inference.accelerated_em import AcceleratedEM
from jcrep_jax.inference.em import PlainEM
from jcrep_jax.inference.loop import Method, Status
from jcrep_jax.inference.problem import Problem
from jcrep_jax.model.params import NAMES
from jcrep_jax.model.prior import Prior, prior_terms
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.memberships import with_matched_columns

SPARSE_ERROR = 1e-3


def fit(
    net: Any,
    k: int,
    *,
    method: str = "em",
    prior: Prior | None = None,
    restarts: int | None = None,
    seed: int = 0,
    max_iter: int = 2000,
    tol: float | None = None,
    accelerate: bool = True,
    init: Any = None,
    fixed: str | Iterable[str] = (),
    assortative: bool = False,
    undirected: bool | None = None,
    optimizer: Any = None,
    engine: str = "auto",
    sparse_error: float = SPARSE_ERROR,
    exact_steps: int = 0,
    trial_iter: int | None = None,
    batch: int | None = None,
    precision: str = "auto",
    devices: int | str | Sequence[Any] | None = None,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
    _fold_of: Network | None = None,
) -> Fit:
    """Fit JointCRep with `k` communities, and return the best of several runs.

    Args:
        net: a Network, or anything that `as_network` takes.
        method: "em", or "gradient" for optax on the NumPyro model.
        prior: None for maximum likelihood, or a `Prior` for the posterior mode.
        restarts: None chooses from the network's size, and is 1 where `init` gives u.
        max_iter, tol: a run stops once the objective's relative change per iteration, averaged
            over ten, is under `tol`. `tol=0` runs all of `max_iter`. None is 1e-7, or 1e-6 above
            300,000 edges.
        accelerate: False is the paper's plain iteration.
        init: a Fit, a Params, a saved fit, a theta.npz, or a dict such as `{"eta": 1}`.
        fixed: any of "u", "v", "w" and "eta", held at their values in `init`.
        assortative: keep w diagonal.
        undirected: None fits the undirected model when every edge is mutual. True mirrors edges.
        optimizer: for gradients: "lbfgs" (the default), "adam", or any optax optimiser.
        engine: "exact", "sparse", or "auto" to choose by cost.
        sparse_error: the sparse engine's target for (exact log L − its bound) / |log L|.
        exact_steps: iterations on the exact engine to finish a sparse fit with.
        trial_iter: how far each restart runs before only the best goes on. None chooses.
        batch: restarts to run side by side. None chooses by back end.
        precision: "float64", "float32", or "auto": float64 on a CPU and float32 elsewhere.
        devices: "all", a number or a list of devices to shard the work over.
        checkpoint: a scratch file, written every `checkpoint_every` seconds. The same call
            resumes from it.
        progress: None shows a bar on long runs in a terminal or a notebook.
    """
    net = network_to_fit(net)
    checks.n_communities(k, net.n_nodes)
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior must be None or a jc.Prior(). It is {prior!r}.")
    given = {} if init is None else read_init(init, net)
    fixed = _check_fixed(fixed, given)
    net, undirected = settle_direction(net, undirected or (False if "eta" in fixed else undirected))
    structure = structure_for(net, k, assortative, undirected)
    stepper = _choose_method(method, accelerate, optimizer)
    engine = resources.choose_engine(_fold_of or net, engine)
    precision = resources.choose_precision(precision)
    mesh = resources.choose_mesh(devices)
    schedule = resources.schedule(
        _fold_of or net,
        structure.k,
        engine,
        "u" in given,
        restarts,
        batch,
        trial_iter,
        max_iter,
        tol,
    )
    copies = (14 if isinstance(stepper, PlainEM) else 34) * schedule.batch
    resources.require_room_to_fit(net, structure.k, engine, precision, copies, "accelerate=False")
    settings = {
        "method": method,
        "k": structure.k,
        "prior": prior and asdict(prior),
        "seed": checks.whole_number("seed", seed, 0),
        **schedule._asdict(),
        "accelerate": bool(accelerate),
        "optimizer": getattr(stepper, "name", None),
        "init": sorted(given),
        "fixed": fixed,
        "assortative": structure.assortative,
        "undirected": undirected,
        "engine": engine,
        "sparse_error": checks.number("sparse_error", sparse_error, 0),
        "exact_steps": checks.whole_number("exact_steps", exact_steps, 0),
        "precision": precision,
    }

    starts = StartSource(net, structure, int(seed), given, fixed, prior is None, precision)
    gammas = prior.gammas() if prior else None
    problem = Problem(None, starts.held, gammas, structure)

    def planner(error: float | None) -> Planner:
        return Planner(net, error, undirected=undirected, mesh=mesh, shapes_of=_fold_of)

    with jax.enable_x64(precision == "float64"), Progress("Fitting", progress) as bar:
        first = planner(sparse_error if engine == "sparse" else None)
        search = Search(stepper, problem, first, starts.draw, schedule)
        saver = None
        if checkpoint is not None:
            seconds = checks.number("checkpoint_every", checkpoint_every, 0)
            saver = Checkpoint(checkpoint, fingerprint(net, settings, given), seconds)
            saver.restore(search, starts.draw(0))
        best = search.run(bar, saver.save_if_due if saver else None)
        is_exact = engine == "exact"
        if exact_steps and not is_exact and not search.interrupted:
            best, is_exact = search.finish_with(planner(None), exact_steps, bar), True
        if saver is not None and not search.interrupted:
            saver.remove()

    if not np.isfinite(best.objective):
        raise InputError(
            "The start gives the network probability 0: the fixed parameters rule out an edge "
            "that exists. Free them, or lift their zeros."
        )
    params = problem.params(best.free).to_numpy()
    if not given and not structure.assortative and not undirected:
        params = with_matched_columns(params)
    free = {name: np.float64(block) for name, block in best.free.items()}
    notes = advice.convergence_advice(
        best.status, best.iterations, search.interrupted, schedule.tol
    )
    notes += advice.reliability_advice(net, params, list(free), prior is not None)
    for message, category in notes if _fold_of is None else ():
        warn(message, category)
    return Fit(
        net,
        params,
        log_likelihood=best.objective - float(prior_terms(gammas, free, np).value if gammas else 0),
        log_likelihood_is_exact=is_exact,
        log_likelihood_gap=best.gap,
        objective=best.objective,
        converged=bool(best.status == Status.CONVERGED and not search.interrupted),
        interrupted=search.interrupted,
        n_iter=int(best.iterations),
        history=search.history(),
        settings=settings,
        warnings=tuple(message for message, _ in notes),
    )


def _check_fixed(fixed: str | Iterable[str], given: dict[str, Any]) -> list[str]:
    names = [fixed] if isinstance(fixed, str) or not isinstance(fixed, Iterable) else list(fixed)
    for name in names:
        if checks.one_of("Each name in fixed", name, NAMES) not in given:
            raise InputError(
                f"To fix {name}, give its value: init={{{name!r}: ...}}, "
                "a Params or a Fit (--init)."
            )
    return sorted(set(names))


def _choose_method(method: str, accelerate: bool, optimizer: Any) -> Method:
    if checks.one_of("method", method, ("em", "gradient")) == "gradient":
        from jcrep_jax.inference.gradient import gradient_method

        return gradient_method(optimizer)
    if optimizer is not None:
        raise InputError('optimizer= belongs to method="gradient". EM has none.')
    return AcceleratedEM() if accelerate else PlainEM()
