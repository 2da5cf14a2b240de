"""What an analysis was asked to do, and what it will run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.blocks.search import MOST_BLOCKS
from jcrep_jax.errors import InputError
from jcrep_jax.evaluate.cross_validation import Scheme
from jcrep_jax.fitting.blocks import BlocksJob, SearchSettings
from jcrep_jax.fitting.job import Compute, Dataset
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import Extension, Inputs, PosteriorModel, Sampler
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes
from jcrep_jax.results import convergence
from jcrep_jax.results.result import Record

# Noticing that a network is really several, with no tie between them.

_FEWEST_NODES = 6
_FEWEST_PAIRS_PER_NODE = 1.1  # A chance fragment of a thin network is a tree, or nearly.
_LEAST_BESIDE_THE_LARGEST = 0.05
_REST = "the rest"


def with_parts_as_groups(net: Network) -> tuple[Network, str | None]:
    """The network, grouped if it falls into several sizeable parts, and a sentence that says so."""
    from scipy.sparse.csgraph import connected_components

    ties = net.reading("union").to_scipy()
    part = connected_components(ties, directed=False)[1]
    sizes = np.bincount(part)
    pairs = np.bincount(part, np.diff((ties + ties.T).indptr)) / 2
    sizeable = np.flatnonzero((sizes >= _FEWEST_NODES) & (pairs >= _FEWEST_PAIRS_PER_NODE * sizes))
    sizeable = sizeable[np.argsort(-sizes[sizeable], kind="stable")]
    if sizes[sizeable[1:]].sum() < _LEAST_BESIDE_THE_LARGEST * sizes[sizes > 1].sum():
        return net, None
    names = np.full(len(sizes), _REST, object)
    names[sizeable] = [f"part {number + 1}" for number in range(len(sizeable))]
    strays = net.n_nodes - int(sizes[sizeable].sum())
    rest = (
        f" The group “{_REST}” holds the {counted(strays, 'node')} outside them." if strays else ""
    )
    return net.grouped(list(names[part])), (
        f"The network falls into {len(sizeable):,} separate parts, with no tie between them. They "
        "were treated as groups, such as classes or villages, between which no tie is possible."
        f"{rest} If ties between them were possible, set groups=False (--no-groups)."
    )


def strays(net: Network) -> NDArray:
    """Whether each node is in the group that only gathers what lies outside the separate parts."""
    others = {f"part {number}" for number in range(1, len(net.group_names))}
    if net.group_codes is None or not others or set(net.group_names) != others | {_REST}:
        return np.zeros(net.n_nodes, bool)
    return net.group_codes == net.group_names.index(_REST)


def real_groups(net: Network) -> NDArray:
    """Whether each of `group_names` is a group, and not the strays."""
    return np.bincount(group_codes(net), ~strays(net))[: len(net.group_names)] > 0


def n_groups(net: Network) -> int:
    return int(real_groups(net).sum())


# What an analysis was asked to do. `jc.analyze` describes the options.

FEWEST_TO_SPLIT = 4  # nodes


@dataclass(frozen=True)
class Request:
    data: Dataset
    k: int | None = None
    method: str = "auto"
    seed: int = 0
    progress: bool | None = None
    source: Record | None = None
    seeks_groups: bool = True
    output: Path | None = None
    model: PosteriorModel = field(default_factory=PosteriorModel)
    groups: str | bool = False  # given beside the network: an attribute's name, or True for values
    level: float = 0.9

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ("auto", "hmc", "nuts", "svi", "map"))
        object.__setattr__(self, "seed", checks.whole_number("seed", self.seed, 0))
        object.__setattr__(self, "level", checks.number("level", self.level, 0, 1, open_ends=True))
        if self.k is not None:
            object.__setattr__(self, "k", checks.n_communities(self.k, self.data.net.n_nodes))
        if self.method == "map" and self.needs_a_posterior:
            raise InputError(
                "Waves, reports, covariates, amounts and exposure need a posterior. Leave out "
                'method="map".'
            )

    @property
    def has_terms(self) -> bool:
        """Whether covariates or exposure act on the ties, which a point fit cannot allow for."""
        covariates = self.model.covariates or self.model.eta_covariates
        return bool(covariates) or self.data.net.exposure is not None

    @property
    def needs_a_posterior(self) -> bool:
        net = self.data.net
        return self.has_terms or bool(self.model.amounts or net.by_target) or net.is_panel

    @property
    def checkpoint(self) -> Path | None:
        return self.output and self.output / "unfinished"

    @property
    def inputs(self) -> list[Path]:
        return [*self.data.net.origin.files, *self.model.files]

    def record(self) -> Record:
        return {
            "k": self.k,
            "method": self.method,
            "seed": self.seed,
            "level": self.level,
            "source": self.source,
            "seeks_groups": self.seeks_groups,
            "groups": self.groups,
            "inputs": list(map(str, self.inputs)),
            "amounts": self.model.amounts,
            "impute": self.model.impute,
            "covariates": [x for x in ("covariates", "eta_covariates") if getattr(self.model, x)],
        }


# What `analyze` will run, worked out once from the request and the network's size.

# In the units of `sweep_cost`. Each keeps its step to minutes on two cores.
_CHAINS_UP_TO, _SVI_UP_TO, _LONG_SVI_UP_TO = 4e4, 6e7, 1.5e6
_WORTH_SAMPLING, _FOLDS_COST, _AMOUNT_COST = 3e5, 2e6, 25
_MOST_SAMPLED_NODES = 300  # Many small groups have few pairs, but as many parameters as ever.
# However dense. Where the true ties are unknown too, SVI leaves η with closeness far too high.
_SURVEYS_SAMPLED_UP_TO = 200  # nodes
_TINY_UP_TO = 50  # nodes. There chains are cheap, and the data steer them least.
_ALL_FOLDS_UP_TO, _EDGES_DRAWN = 500, 1_500_000  # edges
_USUAL_K, _LARGE_K = 4, 16
# With fewer, cliques pass for bonds, and each chain gives its communities to different ones.
_K_BESIDE_BONDS = 8

_CHAINS = Sampler(method="hmc", warmup=100, draws=100, max_tree_depth=5, target_accept=0.8)
# Positions move slowly, so with closeness longer paths serve better than more of them.
_CHAINS_WITH_CLOSENESS = replace(_CHAINS, max_tree_depth=6)
_MOST_ROUNDS, _MOST_SVI_ROUNDS = 20, 2
_SVI = Sampler(method="svi", steps=900, draws=200)
# Enough to predict with, though not to give an interval.
_QUICK_CHAIN = replace(_CHAINS, chains=1, warmup=50, draws=60, max_tree_depth=4)
# Shorter paths leave the positions all but still, which costs up to a tenth of the loss.
_FOLD_CHAIN_WITH_CLOSENESS = replace(_CHAINS, chains=1, warmup=70, draws=90)
_QUICK_SVI = Sampler(method="svi", steps=300, draws=50)
# Positions take long to unfold, and the network's fit goes on from the fold's.
_FOLD_SVI_WITH_CLOSENESS = Sampler(method="svi", steps=1500, draws=100)

_WHY = {
    "hmc": "The network is small enough to sample the full posterior (by Hamiltonian Monte Carlo), "
    "the most trustworthy method.",
    "svi": "The network is too large for quick exact sampling, "
    "so the posterior is approximated (SVI), with the memberships' prior centred on the search's.",
    "map": "The network is too large for a quick posterior, so this is the search's own "
    "best fit, with no interval and no closeness.",
}


class Jobs(NamedTuple):
    """How a model is fitted to the network, and to a fold."""

    whole: PosteriorJob
    on_folds: PosteriorJob

    def each(self, change: Callable[[PosteriorJob], PosteriorJob]) -> "Jobs":
        return Jobs(*map(change, self))


@dataclass(frozen=True)
class Plan:
    """Nothing in it depends on what is found, so the models can start side by side.

    Attributes:
        k: None if it is to be sought.
        k_by_folds: predicts hidden pairs at a few K, should the search leave doubt.
        folds: None where there are too few pairs to hide any.
        plain: the model of communities.
        second: that with closeness or, on a panel, with bonds.
        point: with the method "map", what is fitted. None takes the search's own fit.
    """

    request: Request
    method: str
    k: int | None
    search: BlocksJob
    k_by_folds: PosteriorJob | None
    folds: Scheme | None
    check_draws: int
    plain: Jobs | None = None
    second: Jobs | None = None
    point: PointJob | None = None
    k_beside_closeness: int = 2
    least_k_beside_bonds: int = 1

    @property
    def is_panel(self) -> bool:
        return self.request.data.net.is_panel

    @property
    def compares_models(self) -> bool:
        """On hidden pairs. A panel's need not be, since that with bonds is the one to forecast."""
        return self.second is not None and self.folds is not None and not self.is_panel

    @property
    def seeks_circles(self) -> bool:
        """They guard the verdict on η, where there is one."""
        return self.second is not None and not (self.is_panel or self.request.data.undirected)

    def account(self) -> list[str]:
        was_given = self.request.method != "auto"
        why = f"The method {self.method} was given." if was_given else _WHY[self.method]
        if self.plain is None or (second := self.second) is None:
            return [why]
        of_second = (
            "The second also gives each pair a bond, which takes in any lasting cause."
            + (
                f" It has K ≥ {self.least_k_beside_bonds}, so that cliques are not taken for bonds."
                if self.least_k_beside_bonds > 1
                else ""
            )
            if self.is_panel
            else "That with closeness leaves clusters to its positions, and has "
            f"K = {self.k_beside_closeness} only for ties that run between two sides."
        )
        lines = [
            why,
            f"There are two models. That of communities gives the memberships. {of_second}",
            f"The first was given {_length(self.plain.whole)}, and the second "
            f"{_length(second.whole)}.",
        ]
        if extension := self.plain.whole.extension:
            lines[-1] += (
                f" Chains that disagreed could go on to {extension.rounds} times as many draws."
            )
        elif extension := second.whole.extension:
            more = (2**extension.rounds - 2) * second.whole.sampler.steps
            lines[-1] += f" If the second had not settled, it could go on for {more:,} more."
        if self.folds and self.compares_models:
            n_folds = counted(self.folds.max_folds or self.folds.folds, "fold")
            lines.append(
                f"They were compared on {n_folds} of a fifth of the pairs, hidden from "
                f"{_length(self.plain.on_folds)} of the first, and "
                f"{_length(second.on_folds)} of the second."
            )
        if self.seeks_circles:
            lines.append("Small circles were then sought beside the first model's communities.")
        return lines


def _length(job: PosteriorJob) -> str:
    sampler = job.sampler
    if sampler.method == "svi":
        return f"{sampler.steps:,} steps"
    return f"{counted(sampler.chains or 4, 'chain')} of {sampler.draws:,} draws"


def make_plan(request: Request) -> Plan:
    net, seed = request.data.net, request.seed
    k = request.k or (1 if net.n_nodes < FEWEST_TO_SPLIT else None)
    is_small = _is_small(request, k)
    method = _best_method(request, k, is_small) if request.method == "auto" else request.method
    search = BlocksJob(
        request.data.merged,
        SearchSettings(seed=seed),
        overlap=True,
        limit=MOST_BLOCKS if method == "map" else _most_affordable_k(request),
        is_start=method != "map",
        design=Inputs.of(request.data, request.model).design,
    )
    plan = Plan(
        request,
        method,
        k,
        search,
        k_by_folds=_by_chains(request, False, is_small).on_folds if is_small else None,
        folds=_folds(request),
        check_draws=int(np.clip(_EDGES_DRAWN // net.n_edges, 20, 200)),
    )
    if method == "map":  # Free memberships would blur the blocks of a large network.
        point = PointJob(request.data, optimiser=Optimiser(seed=seed))
        return replace(plan, point=point if is_small else None)
    plain, closeness = (
        _by_svi(request, near) if method == "svi" else _by_chains(request, near, is_small)
        for near in (False, True)
    )
    if not net.is_panel:
        return replace(plan, plain=plain, second=closeness)
    bonds = plain.each(lambda job: replace(job, model=replace(job.model, bonds=True)))
    least = 1 if method == "svi" else max(min(_K_BESIDE_BONDS, net.n_nodes // 4), 1)
    return replace(plan, plain=plain, second=bonds, least_k_beside_bonds=least)


def _is_small(request: Request, k: int | None) -> bool:
    """Enough for chains."""
    net = request.data.net
    if net.by_target is not None and net.n_nodes <= _SURVEYS_SAMPLED_UP_TO:
        return True
    cost = sweep_cost(net, min(k or _USUAL_K, 8), "exact")
    if request.model.amounts:
        cost += _AMOUNT_COST * net.n_edges
    return cost <= _CHAINS_UP_TO and net.n_nodes <= _MOST_SAMPLED_NODES


def _best_method(request: Request, k: int | None, is_small: bool) -> str:
    if is_small:
        return "hmc"
    is_affordable = _svi_cost(request, min(k or _USUAL_K, _LARGE_K)) <= _SVI_UP_TO
    return "svi" if is_affordable or request.needs_a_posterior else "map"


def _most_affordable_k(request: Request) -> int:
    larger = range(MOST_BLOCKS, _LARGE_K, -1)
    return next((k for k in larger if _svi_cost(request, k) <= _SVI_UP_TO), _LARGE_K)


def more_carefully(job: PosteriorJob) -> PosteriorJob:
    """For chains that diverged."""
    careful = replace(job.sampler, warmup=200, max_tree_depth=7, target_accept=0.95)
    return replace(job, sampler=careful)


def _folds(request: Request) -> Scheme | None:
    """All five on a small network, and fewer on a large one, where each says more."""
    net = request.data.net
    if net.n_possible < 20 or net.n_edges < 3:
        return None
    affordable = int(np.clip(_FOLDS_COST // sweep_cost(net, _USUAL_K, "exact"), 1, 3))
    return Scheme(
        stop_early=False,
        seed=request.seed,
        max_folds=None if net.n_edges * _times_seen(net) <= _ALL_FOLDS_UP_TO else affordable,
        checkpoint=request.checkpoint,
    )


def _times_seen(net: Network) -> int:
    """Each wave adds as much to a fit's cost, and to what a fold tells, as a network would."""
    return len(net.waves) or 1


def _by_chains(request: Request, closeness: bool, is_small: bool) -> Jobs:
    compute, net = Compute(precision="float32" if is_small else "auto"), request.data.net
    whole, quick = (
        (_CHAINS_WITH_CLOSENESS, _FOLD_CHAIN_WITH_CLOSENESS)
        if closeness
        else (_CHAINS, _QUICK_CHAIN)
    )
    if net.n_nodes * _times_seen(net) <= _TINY_UP_TO and not closeness:
        quick = replace(quick, warmup=quick.warmup * 3 // 2, draws=(quick.draws or 0) * 3 // 2)
    if request.method == "nuts":  # A tree needs twice the steps to go as far.
        whole, quick = (
            replace(x, method="nuts", max_tree_depth=x.max_tree_depth + 1) for x in (whole, quick)
        )
    most = _MOST_ROUNDS * (whole.draws or 0)
    extension = Extension(_MOST_ROUNDS, partial(convergence.needs_more_draws, most_draws=most))
    return Jobs(
        replace(_job(request, whole, closeness, compute), extension=extension),
        _job(request, quick, closeness, compute, is_fold=True),
    )


def _by_svi(request: Request, closeness: bool) -> Jobs:
    size = _svi_cost(request, _USUAL_K if closeness else request.k or _LARGE_K)
    # On a large network each step says more.
    share = int(np.clip(np.sqrt(size / _LONG_SVI_UP_TO), 1, 3))
    whole, quick = (
        replace(x, steps=x.steps // share, draws=(x.draws or 0) // share)
        for x in (_SVI, _FOLD_SVI_WITH_CLOSENESS if closeness else _QUICK_SVI)
    )
    is_huge = choose_engine(request.data.net, "auto") == "sparse"
    engine = (
        "auto" if (is_huge and not closeness) or request.data.net.is_panel else _svi_engine(request)
    )
    compute = Compute(engine=engine, precision="float32")
    # Positions can still be unfolding at the end, which leaves η too high.
    extension = Extension(_MOST_SVI_ROUNDS, convergence.needs_more_draws) if closeness else None
    return Jobs(
        replace(_job(request, whole, closeness, compute), extension=extension),
        _job(request, quick, closeness, compute, is_fold=True),
    )


def _job(
    request: Request, sampler: Sampler, closeness: bool, compute: Compute, is_fold: bool = False
) -> PosteriorJob:
    # A fold's scores are kept for resuming, which is enough.
    sampler = replace(sampler, seed=request.seed, checkpoint=request.checkpoint)
    if is_fold and sampler.method != "svi":
        sampler = replace(sampler, checkpoint=None)
    return PosteriorJob(request.data, replace(request.model, closeness=closeness), sampler, compute)


def _svi_engine(request: Request) -> str:
    exact, sampled = (sweep_cost(request.data.net, _USUAL_K, x) for x in ("exact", "sampled"))
    return "sampled" if exact > sampled + _WORTH_SAMPLING else "exact"


def _svi_cost(request: Request, k: int) -> float:
    return sweep_cost(request.data.net, k, _svi_engine(request))
