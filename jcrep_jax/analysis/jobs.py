"""The fits that `analyze` runs, and which of them a network's size allows."""

from dataclasses import replace

import numpy as np

from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice, ConvergenceWarning, Note
from jcrep_jax.fitting.job import Compute, Finished
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import PosteriorModel, Sampler
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# In the units of `sweep_cost`. Each keeps its step to minutes on two cores.
_NUTS_UP_TO, _SVI_UP_TO = 4e4, 3e7
_MOST_NUTS_NODES = 300  # Many small groups have few pairs, but as many parameters as ever.
_SVI = Sampler(method="svi", draws=200)
_NUTS = Sampler(warmup=150, draws=250, max_tree_depth=5, target_accept=0.8)
# Positions move slowly, so with closeness longer paths serve better than more of them.
_NUTS_WITH_CLOSENESS = Sampler(warmup=120, draws=180, max_tree_depth=6, target_accept=0.8)
_CAREFUL_NUTS = Sampler(warmup=200, draws=250, max_tree_depth=7, target_accept=0.95)
# Enough to predict with, though not to give an interval.
_QUICK_NUTS = Sampler(chains=1, warmup=60, draws=60, max_tree_depth=5, target_accept=0.7)
_QUICK_SVI = Sampler(method="svi", steps=600, draws=40)
# On the smallest networks NUTS is cheap, and the data steer it least.
_LONGER_UP_TO = 50  # nodes
_SINGLE = Compute(precision="float32")
# The report gives η to two digits, which needs less than `sample_posterior` asks of itself.
_WORST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGENT = 1.05, 100, 0.02
_WHY = {
    "nuts": "The network is small enough to sample the full posterior (NUTS), "
    "the most trustworthy method.",
    "svi": "The network is too large for quick exact sampling, "
    "so the posterior is approximated (SVI).",
    "map": "The network is too large for a quick posterior, so this is a regularised "
    "best fit (MAP), with no interval and no closeness.",
}


def is_small(net: Network, k: int) -> bool:
    return sweep_cost(net, k, "exact") <= _NUTS_UP_TO and net.n_nodes <= _MOST_NUTS_NODES


def choose_method(request: Request, k: int) -> tuple[str, str]:
    net = request.data.net
    if request.method != "auto":
        return request.method, f"The method {request.method} was given."
    allows_svi = sweep_cost(net, k, choose_engine(net, "auto", "sampled")) <= _SVI_UP_TO
    method = "nuts" if is_small(net, k) else "svi" if allows_svi else "map"
    return method, _WHY[method]


def map_job(request: Request, prior: Prior, optimiser: Optimiser) -> PointJob:
    return PointJob(request.data, PointModel(prior=prior), replace(optimiser, seed=request.seed))


def quick_job(request: Request, method: str, closeness: bool = False) -> PosteriorJob:
    sampler = _fitted_to(request, _QUICK_NUTS if method == "nuts" else _QUICK_SVI)
    return PosteriorJob(request.data, PosteriorModel(closeness=closeness), sampler, _SINGLE)


def fit_by_map(request: Request, k: int) -> Finished[Fit]:
    job = map_job(request, Prior(), Optimiser())
    if request.checkpoint is not None:
        job = map_job(
            request,
            Prior(),
            Optimiser(checkpoint=request.checkpoint / f"fit.{job.fingerprint(k)[:20]}.part.npz"),
        )
    finished = job.run(k, request.progress)
    if finished.result.interrupted:
        raise KeyboardInterrupt
    return finished


def sample(request: Request, k: int, method: str, closeness: bool) -> Finished[Posterior]:
    """A NUTS run that diverges is replaced, once, by one with smaller steps.

    Chains that disagree have mostly found different arrangements of the nodes. A longer run seldom
    joins them, and the interval spans them all, so that only earns a caution.
    """

    def run(sampler: Sampler) -> Finished[Posterior]:
        sampler = replace(_fitted_to(request, sampler), checkpoint=request.checkpoint)
        compute = _SINGLE if method == "svi" or is_small(request.data.net, k) else Compute()
        job = PosteriorJob(request.data, PosteriorModel(closeness=closeness), sampler, compute)
        # The two models run side by side, and one bar is enough: that of the slower.
        return job.run(k, request.progress if closeness else False)

    posterior, advice = run(
        _SVI if method == "svi" else _NUTS_WITH_CLOSENESS if closeness else _NUTS
    )
    if method == "nuts" and _diverges(posterior):
        posterior, advice = run(_CAREFUL_NUTS)
    return Finished(
        posterior, _in_plain_words(posterior, _faults(posterior) if method == "nuts" else advice)
    )


def was_run_again(posterior: Posterior) -> bool:
    return posterior.settings.get("target_accept") == _CAREFUL_NUTS.target_accept


def _faults(posterior: Posterior) -> Advice:
    faults = []
    if posterior.eta is not None:
        r_hat, effective = posterior.diagnostics.loc["log_eta", ["r_hat", "ess"]]
        if not (r_hat <= _WORST_R_HAT and effective >= _FEWEST_EFFECTIVE):
            faults.append(f"η's R-hat is {r_hat:.2f}, with {effective:.0f} effective draws.")
    if _diverges(posterior):
        faults.append(f"{np.mean(posterior.trace['diverging']):.0%} of the transitions diverged.")
    return [Note(fault, ConvergenceWarning) for fault in faults]


def _diverges(posterior: Posterior) -> bool:
    return bool(np.mean(posterior.trace["diverging"]) > _MOST_DIVERGENT)


def _fitted_to(request: Request, sampler: Sampler) -> Sampler:
    if sampler.method == "nuts" and request.data.net.n_nodes <= _LONGER_UP_TO:
        sampler = replace(sampler, warmup=sampler.warmup * 3 // 2, draws=2 * (sampler.draws or 0))
    return replace(sampler, seed=request.seed)


def _in_plain_words(posterior: Posterior, advice: Advice) -> Advice:
    """The sampler's advice names options that `analyze` lacks, so say which command has them."""
    faults = [note.message for note in advice if note.category is ConvergenceWarning]
    # With closeness the memberships are not reported, so advice on them would only confuse.
    rest = [note for note in advice if note.message not in faults and not posterior.has_closeness]
    which, flag = (" with closeness", " --closeness") if posterior.has_closeness else ("", "")
    message = (
        f"The calculation{which} did not fully settle, so read η's interval as rough. "
        f"`jcrep posterior FILE -k {posterior.k} --method {posterior.settings['method']}{flag}` "
        f"has the options for a longer one. In detail: {' '.join(faults)}"
    )
    return [Note(message, ConvergenceWarning)] * bool(faults) + rest
