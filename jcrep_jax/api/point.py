"""Point estimates: JointCRep's, and the paper's two baselines."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from jcrep_jax.covariates import Covariate
from jcrep_jax.design import build
from jcrep_jax.fitting.baseline import CRepJob, MultiTensorJob
from jcrep_jax.fitting.blocks import BlocksJob, SearchSettings
from jcrep_jax.fitting.job import SPARSE_ERROR, Compute, Devices, run_job
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Init, Optimiser, PointModel
from jcrep_jax.io import as_network
from jcrep_jax.model.params import Prior
from jcrep_jax.results.fit import BaselineFit, Fit

if TYPE_CHECKING:
    import optax


def fit(
    net: object,
    k: int,
    *,
    method: str = "em",
    prior: Prior | Literal["auto"] | None = "auto",
    restarts: int | None = None,
    seed: int = 0,
    max_iter: int = 2000,
    tol: float | None = None,
    accelerate: bool = True,
    init: Init | None = None,
    fixed: str | Iterable[str] = (),
    assortative: bool = False,
    undirected: bool | None = None,
    optimizer: "str | optax.GradientTransformation | None" = None,
    engine: str = "auto",
    sparse_error: float = SPARSE_ERROR,
    exact_steps: int = 0,
    trial_iter: int | None = None,
    batch: int | None = None,
    precision: str = "auto",
    devices: Devices = None,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
) -> Fit:
    """Fit JointCRep with `k` communities, and return the best of several runs.

    Args:
        net: a Network, or anything that `as_network` takes.
        method: "em", or "gradient" for optax on the NumPyro model.
        prior: "auto" learns a prior from the network, and holds η at an estimate that the fit
            cannot inflate. None is the paper's maximum likelihood, which overfits unless degrees
            are high. A `Prior` gives the posterior mode under it.
        restarts: None chooses from the network's size, and is 1 where `init` gives u.
        max_iter, tol: a run stops once the objective's relative change per iteration, averaged
            over ten, is under `tol`. `tol=0` runs all of `max_iter`. None is 1e-7. Above 300,000
            edges it is 1e-6, or 1e-5 for accelerated EM with a prior.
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
        batch: restarts to run as one vectorised program. None chooses by back end.
        precision: "float64", "float32", or "auto": float64 on a CPU and float32 elsewhere.
        devices: "all", a number or a list of devices to shard the work over.
        threads: how many share the restarts, and the sweeps of a large run. None is one for each
            core. It does not change the result.
        checkpoint: a scratch file, written every `checkpoint_every` seconds. The same call
            resumes from it.
        progress: None shows a bar on long runs in a terminal or a notebook.
    """
    model = PointModel(prior=prior, assortative=assortative, init=init, fixed=fixed)
    optimiser = Optimiser(
        method=method,
        restarts=restarts,
        seed=seed,
        max_iter=max_iter,
        tol=tol,
        accelerate=accelerate,
        optimizer=optimizer,
        exact_steps=exact_steps,
        trial_iter=trial_iter,
        batch=batch,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    compute = Compute(
        engine=engine, sparse_error=sparse_error, precision=precision, devices=devices
    )
    job = PointJob.of(
        as_network(net), undirected, model=model, optimiser=optimiser, compute=compute
    )
    return run_job(job, k, progress, threads)


def fit_blocks(
    net: object,
    k: int | None = None,
    *,
    covariates: Iterable[Covariate] = (),
    seed: int = 0,
    restarts: int | None = None,
    undirected: bool | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit JointCRep with each node in one community, and find how many there are.

    The Fit's shares are each node's probabilities of the communities, and its `objective` is their
    log evidence against a single community. Beyond 1,000 nodes `log_likelihood` is NaN, and
    `exact_log_likelihood()` works it out.

    Args:
        k: None finds it, up to 256. With groups, it is the most that any group has.
        covariates: from `jc.covariates`. The communities are then what remains beyond them, as
            they are beyond any exposure. For the effects themselves, use `sample_posterior`.
        restarts: searches from different first partitions. None is 4, falling to 1 with size.

    The other options are those of `fit`.
    """
    job = BlocksJob.of(
        as_network(net), undirected, search=SearchSettings(seed=seed, restarts=restarts)
    )
    job = replace(job, design=build(job.data.net, covariates, (), job.data.undirected))
    return run_job(job, k, progress, threads)


def fit_crep(
    net: object, k: int, *, constrained: bool = True, threads: int | None = None, **options: Any
) -> BaselineFit:
    """CRep (Safdari, Contisciani and De Bacco 2021), by maximum pseudo-likelihood.

    `constrained` keeps each row of u and v summing to 1. `weighted=True` takes edge weights as
    counts; by default each edge counts once, as for JointCRep. `restarts`, `seed`, `max_iter`,
    `tol`, `init`, `assortative`, `threads` and `progress` are those of `fit`.
    """
    progress = options.pop("progress", None)
    job = CRepJob.from_options(as_network(net), options | {"constrained": constrained})
    return run_job(job, k, progress, threads)


def fit_multitensor(
    net: object, k: int, *, threads: int | None = None, **options: Any
) -> BaselineFit:
    """MultiTensor (De Bacco et al. 2017): unconstrained CRep with η = 0. Options as `fit_crep`."""
    progress = options.pop("progress", None)
    return run_job(MultiTensorJob.from_options(as_network(net), options), k, progress, threads)
