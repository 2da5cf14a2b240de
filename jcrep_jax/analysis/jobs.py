"""The fits that `analyze` runs, and which of them a network's size allows."""

from dataclasses import replace

import numpy as np

from jcrep_jax.analysis.request import Request
from jcrep_jax.blocks.search import MOST_BLOCKS
from jcrep_jax.errors import Advice, ConvergenceWarning, Note
from jcrep_jax.fitting.blocks import BlocksJob, SearchSettings
from jcrep_jax.fitting.job import Compute, Finished
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import Sampler
from jcrep_jax.fitting.resources import sweep_cost
from jcrep_jax.model.params import Params
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# In the units of `sweep_cost`. Each keeps its step to minutes on two cores.
_NUTS_UP_TO, _SVI_UP_TO, _LONG_SVI_UP_TO, _CLOSENESS_UP_TO = 4e4, 6e7, 1.5e6, 3e6
_AMOUNT_COST = 25  # of an edge
_FEWEST_BESIDE_CLOSENESS, _MOST_COUNTED = 4, 16  # communities
_RESTARTS_UP_TO = _WORTH_SAMPLING = 3e5
_LEAST_SVI_THIN = 3
_ROUGH_TOL = 1e-4
_MOST_NUTS_NODES = 300  # Many small groups have few pairs, but as many parameters as ever.
_SVI = Sampler(method="svi", steps=900, draws=200)
_NUTS = Sampler(warmup=150, draws=250, max_tree_depth=5, target_accept=0.8)
# Positions move slowly, so with closeness longer paths serve better than more of them.
_NUTS_WITH_CLOSENESS = Sampler(warmup=120, draws=180, max_tree_depth=6, target_accept=0.8)
_CAREFUL_NUTS = Sampler(warmup=200, draws=250, max_tree_depth=7, target_accept=0.95)
# Enough to predict with, though not to give an interval.
_QUICK_NUTS = Sampler(chains=1, warmup=60, draws=60, max_tree_depth=5, target_accept=0.7)
_QUICK_SVI = Sampler(method="svi", steps=600)
# On the smallest networks NUTS is cheap, and the data steer it least.
_LONGER_UP_TO = 50  # nodes
_SINGLE = Compute(precision="float32")
# The report gives η to two digits, which needs less than `sample_posterior` asks of itself.
_WORST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGENT = 1.05, 100, 0.02
_WHY = {
    "nuts": "The network is small enough to sample the full posterior (NUTS), "
    "the most trustworthy method.",
    "svi": "The network is too large for quick exact sampling, "
    "so the posterior is approximated (SVI), with the memberships' prior centred on the search's.",
    "map": "The network is too large for a quick posterior, so this is the search's own "
    "best fit, with no interval and no closeness.",
}


def is_small(request: Request, k: int) -> bool:
    net = request.data.net
    cost = sweep_cost(net, k, "exact") + _AMOUNT_COST * net.n_edges * bool(request.model.amounts)
    return cost <= _NUTS_UP_TO and net.n_nodes <= _MOST_NUTS_NODES


def _svi_cost(request: Request, k: int) -> float:
    return sweep_cost(request.data.net, k, _svi_engine(request))


def _svi_engine(request: Request) -> str:
    """Closeness makes each pair dear, so sampling them pays sooner than it otherwise would."""
    exact, sampled = (sweep_cost(request.data.net, 4, name) for name in ("exact", "sampled"))
    return "sampled" if exact > sampled + _WORTH_SAMPLING else "exact"


def choose_method(request: Request, k: int) -> tuple[str, str]:
    if request.method != "auto":
        return request.method, f"The method {request.method} was given."
    allows_svi = _svi_cost(request, min(k, _MOST_COUNTED)) <= _SVI_UP_TO
    allows_svi = allows_svi or request.needs_a_posterior
    method = "nuts" if is_small(request, min(k, 8)) else "svi" if allows_svi else "map"
    return method, _WHY[method]


def k_beside_closeness(request: Request, k: int) -> int:
    """On a large network the positions take over what further communities would explain."""
    affordable = (x for x in range(k, 0, -1) if _svi_cost(request, x) <= _CLOSENESS_UP_TO)
    return max(next(affordable, 1), min(k, _FEWEST_BESIDE_CLOSENESS))


def blocks_job(request: Request) -> BlocksJob:
    """Where there is to be a posterior, it finds no more communities than that can afford."""
    limit = MOST_BLOCKS
    if choose_method(request, _MOST_COUNTED)[0] != "map":
        while limit > _MOST_COUNTED and _svi_cost(request, limit) > _SVI_UP_TO:
            limit -= 1
    return BlocksJob(request.data, SearchSettings(seed=request.seed), overlap=True, limit=limit)


def fold_job(request: Request) -> PosteriorJob | PointJob:
    """What predicts best among the methods that can be run many times."""
    is_sampled = is_small(request, 4) and request.method in ("auto", "nuts")
    return quick_nuts_job(request, False) if is_sampled else rough_map_job(request)


def rough_map_job(request: Request) -> PointJob:
    is_large = _svi_cost(request, 4) > _RESTARTS_UP_TO
    optimiser = Optimiser(seed=request.seed, restarts=1 if is_large else 2, tol=_ROUGH_TOL)
    return PointJob(request.data, PointModel(prior=Prior()), optimiser, _SINGLE)


def quick_nuts_job(request: Request, closeness: bool) -> PosteriorJob:
    return _posterior_job(request, _QUICK_NUTS, closeness)


def check_model(request: Request) -> Advice:
    """Any fault in the covariates or the weights shows here, before the work."""
    return _posterior_job(request, _NUTS, False).inputs.advice


def point_estimate(request: Request, blocks: Fit) -> Finished[Fit]:
    """A MAP fit's free memberships would blur the blocks of a large network."""
    if not is_small(request, min(blocks.k, 8)):
        return Finished(blocks, [])
    job = PointJob(request.data, PointModel(prior=Prior()), Optimiser(seed=request.seed))
    return uninterrupted(job.run(blocks.k, request.progress))


def uninterrupted(finished: Finished[Fit]) -> Finished[Fit]:
    if finished.result.interrupted:
        raise KeyboardInterrupt
    return finished


def by_nuts(
    request: Request, guess: Params, closeness: bool, after_folds: bool
) -> Finished[Posterior]:
    """A run that diverges is replaced, once, by one with smaller steps.

    Chains that disagree have mostly found different arrangements of the nodes. A longer run seldom
    joins them, and the interval spans them all, so that only earns a caution.
    """
    k = guess.u.shape[1]

    def run(sampler: Sampler) -> Posterior:
        job = _posterior_job(request, replace(sampler, checkpoint=request.checkpoint), closeness)
        job = replace(job, guess=guess)
        job = job if is_small(request, min(k, 8)) else replace(job, compute=Compute())
        # Padded as the folds were, the plain model needs no compiling of its own.
        job = job.for_folds(k, among_others=after_folds and not closeness)
        # The two models run side by side, and one bar is enough: that of the slower.
        return job.run(k, request.progress if closeness else False).result

    posterior = run(_NUTS_WITH_CLOSENESS if closeness else _NUTS)
    posterior = run(_CAREFUL_NUTS) if _diverges(posterior) else posterior
    return Finished(posterior, _in_plain_words(posterior, _faults(posterior)))


def plain_by_svi(request: Request, guess: Params) -> Finished[Posterior]:
    k = guess.u.shape[1]
    job = replace(_svi_job(request, k, False, is_fold=False), guess=guess)
    posterior, advice = job.run(k, False)
    return Finished(posterior, _in_plain_words(posterior, advice))


def plain_fold_by_svi(request: Request, k: int, fold: Network) -> Posterior:
    """With blocks of its own, since the whole network's have seen the hidden pairs."""
    return _svi_job(request, k, False, is_fold=True).run(k, False, fold).result


def closeness_by_svi(
    request: Request, k: int, fold: Network
) -> tuple[Posterior, Finished[Posterior]]:
    """The posterior of a fold, to be scored, and that of the network, which goes on from there."""
    guess = uninterrupted(rough_map_job(request).run(k, False, fold)).result.params
    first, job = (_svi_job(request, k, True, is_fold) for is_fold in (True, False))
    trial, (posterior, advice) = job.run_after_fold(k, request.progress, fold, first.sampler, guess)
    return trial, Finished(posterior, _in_plain_words(posterior, advice))


def _svi_job(request: Request, k: int, closeness: bool, is_fold: bool) -> PosteriorJob:
    # On a large network each step says more, but positions still need the rate to fall slowly.
    share = int(np.clip(np.sqrt(_svi_cost(request, 4 if closeness else k) / _LONG_SVI_UP_TO), 1, 3))
    steps, draws = _SVI.steps // (1 if closeness else share), (_SVI.draws or 0) // share
    sampler = replace(_SVI, steps=steps, draws=draws, checkpoint=request.checkpoint)
    thin = max(sampler.lengths(request.data.net.n_nodes, k, closeness).thin, _LEAST_SVI_THIN)
    if is_fold:
        sampler = replace(sampler, steps=_QUICK_SVI.steps // share, draws=draws // 4)
    job = _posterior_job(request, replace(sampler, thin=thin), closeness)
    if closeness:
        return replace(job, compute=replace(_SINGLE, engine=_svi_engine(request)))
    return replace(job, model=replace(job.model, blocks=k > 1))


def _posterior_job(request: Request, sampler: Sampler, closeness: bool) -> PosteriorJob:
    if sampler.method == "nuts" and request.data.net.n_nodes <= _LONGER_UP_TO:
        sampler = replace(
            sampler, warmup=sampler.warmup * 3 // 2, draws=(sampler.draws or 0) * 3 // 2
        )
    model = replace(
        request.model, closeness=closeness, blocks=request.model.blocks and not closeness
    )
    return PosteriorJob(request.data, model, replace(sampler, seed=request.seed), _SINGLE)


def was_run_again(posterior: Posterior | Fit) -> bool:
    return posterior.settings.get("target_accept") == _CAREFUL_NUTS.target_accept


def _faults(posterior: Posterior) -> Advice:
    faults = []
    for name, symbol in (("log_eta", "η"), ("rho", "ρ")):
        for r_hat, effective in posterior.diagnostics.filter([name], axis=0)[
            ["r_hat", "ess"]
        ].values:
            if not (r_hat <= _WORST_R_HAT and effective >= _FEWEST_EFFECTIVE):
                faults.append(
                    f"{symbol}'s R-hat is {r_hat:.2f}, with {effective:.0f} effective draws."
                )
    if _diverges(posterior):
        faults.append(f"{np.mean(posterior.trace['diverging']):.0%} of the transitions diverged.")
    return [Note(fault, ConvergenceWarning) for fault in faults]


def _diverges(posterior: Posterior) -> bool:
    return bool(np.mean(posterior.trace["diverging"]) > _MOST_DIVERGENT)


def _in_plain_words(posterior: Posterior, advice: Advice) -> Advice:
    """The sampler's advice names options that `analyze` lacks, so say which command has them."""
    faults = [note.message for note in advice if note.category is ConvergenceWarning]
    # With closeness the memberships are not reported, so advice on them would only confuse.
    rest = [note for note in advice if note.message not in faults and not posterior.has_closeness]
    which, flag = (" with closeness", " --closeness") if posterior.has_closeness else ("", "")
    flag += " --blocks" * bool(posterior.settings.get("blocks"))
    message = (
        f"The calculation{which} did not fully settle, so read its intervals as rough. "
        f"`jcrep posterior FILE -k {posterior.k} --method {posterior.settings['method']}{flag}` "
        f"has the options for a longer one. In detail: {' '.join(faults)}"
    )
    return [Note(message, ConvergenceWarning)] * bool(faults) + rest
