"""The paper's two baselines, CRep and MultiTensor, as jobs."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import jax
import numpy as np

from jcrep_jax.checks import available_memory
from jcrep_jax.errors import Advice, InputError
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.job import Finished, Job, Settings, fingerprint
from jcrep_jax.fitting.point.search import Outcome, Search, Spread
from jcrep_jax.fitting.point.settings import Init, Restarts, StartSource, read_init
from jcrep_jax.inference.poisson_em import Counts, PoissonEM, PoissonProblem, count_data
from jcrep_jax.model.params import ParamDict, Params, Structure
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.fit import BaselineFit


@dataclass(frozen=True, kw_only=True)
class PoissonModel(Settings):
    weighted: bool = False
    assortative: bool = False
    init: Init | None = None


@dataclass(frozen=True, kw_only=True)
class CRepModel(PoissonModel):
    constrained: bool = True


class _UnplannedData:
    """Stands in for a Planner: these models' sums are exact without one."""

    error = mesh = None

    def __init__(self, data: Counts) -> None:
        self._data = jax.device_put(data)

    def fork(self) -> Self:
        return self

    def data_for(self, params: Params) -> Counts:
        return self._data

    def review(self, params: Params) -> tuple[float, bool]:
        return 0.0, False


@dataclass(frozen=True)
class MultiTensorJob(Job[BaselineFit]):
    model: PoissonModel = field(default_factory=PoissonModel)
    optimiser: Restarts = field(default_factory=Restarts)

    _PARTS: ClassVar[dict[str, type[Settings]]] = {"model": PoissonModel, "optimiser": Restarts}
    _METHOD: ClassVar[str] = "multitensor"

    def __post_init__(self) -> None:
        if self.data.net.layers:
            raise InputError("The baselines fit one layer. Choose it with `net.layers[name]`.")

    @classmethod
    def _direction(cls, undirected: bool | None, parts: dict[str, Settings]) -> bool:
        if undirected:
            raise InputError("The baselines have no undirected model.")
        return False

    @property
    def advice(self) -> Advice:
        return self._init[1]

    def for_folds(self, k: int, among_others: bool) -> Self:
        net = self.data.net
        lighter = self.optimiser.for_folds(net, k, resources.choose_engine(net, "auto"))
        return replace(self, optimiser=lighter)

    def run(
        self, k: int, progress: bool | None, fold: Network | None = None
    ) -> Finished[BaselineFit]:
        from scipy.special import gammaln  # Slow to import, and `fit` loads this module too.

        net, given = fold or self.data.net, self._init[0]
        structure = self.data.structure(k, self.model.assortative)
        counted = net if self.model.weighted else net.replace(weights=None)
        counts = counted.tie_weights(net.sources, net.targets)
        schedule = self.optimiser.schedule(self.data.net, structure.k, "sparse", "u" in given)
        precision = resources.choose_precision("auto")
        starts = StartSource(net, structure, self.optimiser.seed, given, [], False, precision)
        draw_start = partial(self._start, starts, structure, net, counts.sum())
        with jax.enable_x64(precision == "float64"), Progress("Fitting", progress) as bar:
            data = _UnplannedData(count_data(counted, self.data.net))
            problem = PoissonProblem(None, structure)
            # A run holds a few arrays of a row for each edge and each node.
            needed = 8 * structure.k * (3 * net.n_edges + 16 * net.n_nodes)
            at_once = resources.runs_at_once(max(1, int(available_memory() / needed)), None)
            method = PoissonEM(self._constrained)
            search = Search(method, problem, data, draw_start, schedule, Spread(at_once))
            best = search.run(bar)
        fit, advice = self._finish(net, search, best, float(gammaln(counts + 1).sum()))
        return Finished(fit, starts.advice + advice)

    def fingerprint(self, k: int) -> str:
        options = [self._METHOD, k, repr(replace(self.model, init=None)), repr(self.optimiser)]
        net = self.data.net
        return fingerprint(net, {"options": options}, self._init[0] | {"weights": net.weights})

    @cached_property
    def _init(self) -> tuple[ParamDict, Advice]:
        given, advice = read_init(self.model.init, self.data.net)
        if self._METHOD == "crep" and np.any(given.get("eta", 0) >= 1):
            raise InputError("CRep's η lies below 1, but init's does not. Is it a JointCRep fit?")
        return given, advice

    @property
    def _constrained(self) -> bool:
        return isinstance(self.model, CRepModel) and bool(self.model.constrained)

    def _start(
        self,
        starts: StartSource,
        structure: Structure,
        net: Network,
        total: float,
        restart: int,
        best: ParamDict | None,
    ) -> ParamDict:
        start = starts.draw(restart)
        eta = start.pop("eta")
        if restart or "u" not in self._init[0]:
            eta = np.asarray(0.05 + net.n_mutual / net.n_edges, eta.dtype)
            if self._constrained:
                start |= {x: start[x] / start[x].sum(axis=1, keepdims=True) for x in "uv"}
            u, v, w, _ = structure.assemble(start)
            start["w"] *= total / (u.sum(axis=0) @ w @ v.sum(axis=0))
        return start | ({"eta": np.minimum(eta, 1 - 1e-6)} if self._METHOD == "crep" else {})

    def _finish(
        self, net: Network, search: Search, best: Outcome, constant: float
    ) -> Finished[BaselineFit]:
        structure, history = search.problem.structure, search.history()
        ending, advice = search.ending(best)
        fit = BaselineFit(
            net,
            search.problem.params(best.free),
            log_likelihood=best.objective - constant,
            objective=best.objective - constant,
            **ending,
            history=history.assign(objective=history["objective"] - constant),
            settings={
                "method": self._METHOD,
                "k": structure.k,
                "constrained": self._constrained,
                "weighted": bool(self.model.weighted),
                "assortative": structure.assortative,
                "seed": self.optimiser.seed,
                **search.schedule._asdict(),
            },
            warnings=tuple(note.message for note in advice),
        )
        return Finished(fit, advice)


@dataclass(frozen=True)
class CRepJob(MultiTensorJob):
    model: CRepModel = field(default_factory=CRepModel)

    _PARTS: ClassVar[dict[str, type[Settings]]] = {"model": CRepModel, "optimiser": Restarts}
    _METHOD: ClassVar[str] = "crep"
