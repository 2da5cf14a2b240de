"""A point estimate, by EM or by gradients."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import jax
import numpy as np

from jcrep_jax.engines.planner import Planner
from jcrep_jax.errors import Advice, InputError
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.checkpoints import Checkpoint
from jcrep_jax.fitting.job import Compute, Finished, Job, Settings, fingerprint
from jcrep_jax.fitting.point.search import Outcome, Schedule, Search, Spread, reliability_advice
from jcrep_jax.fitting.point.settings import Optimiser, PointModel, StartSource, read_init
from jcrep_jax.inference.auto_prior import AutoPrior
from jcrep_jax.inference.em import PlainEM
from jcrep_jax.inference.loop import Problem
from jcrep_jax.model.factors import with_matched_columns
from jcrep_jax.model.params import ParamDict, Prior, Structure
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.result import Record


@dataclass(frozen=True)
class PointJob(Job[Fit]):
    model: PointModel = field(default_factory=PointModel)
    optimiser: Optimiser = field(default_factory=Optimiser)
    compute: Compute = field(default_factory=Compute)

    _PARTS: ClassVar[dict[str, type[Settings]]] = {
        "model": PointModel,
        "optimiser": Optimiser,
        "compute": Compute,
    }

    @classmethod
    def _direction(cls, undirected: bool | None, parts: dict[str, Settings]) -> bool | None:
        # To hold η is to ask for the directed model.
        holds_eta = "eta" in getattr(parts["model"], "fixed", ())
        return bool(undirected) if holds_eta else undirected

    @property
    def advice(self) -> Advice:
        return self._init[1] + super().advice

    def for_folds(self, k: int, among_others: bool) -> Self:
        lighter = self.optimiser.for_folds(self.data.net, k, self._engine)
        return replace(
            self, optimiser=lighter, model=replace(self.model, init=self._init[0] or None)
        )

    def run(self, k: int, progress: bool | None, fold: Network | None = None) -> Finished[Fit]:
        net, given, prior = fold or self.data.net, self._init[0], self.model.prior
        structure = self.data.structure(k, self.model.assortative)
        schedule = self._schedule(structure.k)
        stepper, precision = self.optimiser.stepper, self._precision
        copies = (14 if isinstance(stepper, PlainEM) else 34) * schedule.batch
        copies += 4 if prior == "auto" else 0
        n_that_fit = resources.require_room_to_fit(
            net, k, self._engine, precision, copies, "accelerate=False"
        )
        settings = self._record(structure, schedule)
        fixed, seed = list(self.model.fixed), self.optimiser.seed
        starts = StartSource(net, structure, seed, given, fixed, prior is None, precision)
        gammas = prior.gammas() if isinstance(prior, Prior) else None
        problem, refit = Problem(None, starts.held, gammas, structure), None
        mesh = self.compute.mesh
        if prior == "auto":
            auto = AutoPrior(net, structure.undirected, fixed, precision, mesh)
            start = starts.draw(0)
            problem = auto.first(problem, start, "eta" in given)
            refit = auto.second if schedule.max_iter else None
            starts.hold(problem.held, start)

        with jax.enable_x64(precision == "float64"), Progress("Fitting", progress) as bar:
            planner = self._planner(net, self._engine)
            spread = self._spread(k, self._engine, n_that_fit)
            search = Search(stepper, problem, planner, starts.draw, schedule, spread, refit)

            def job() -> str:  # Some optimisers cannot be told apart without the real shapes.
                digest = getattr(stepper, "digest", None)
                return fingerprint(net, settings, given) + (
                    digest(starts.draw(0)) if digest else ""
                )

            path, every = self.optimiser.checkpoint, self.optimiser.checkpoint_every
            checkpoint = Checkpoint(path, job, every, self.spans_devices)
            best = search.run(bar, checkpoint)
            is_exact, exact_steps = self._engine == "exact", self.optimiser.exact_steps
            if exact_steps and not is_exact and not search.interrupted:
                planner, spread = self._planner(net, "exact"), self._spread(k, "exact", n_that_fit)
                best, is_exact = search.finish_with(planner, spread, exact_steps, bar), True
            if not search.interrupted:
                checkpoint.remove()
        fit, advice = self._finish(net, search, best, settings, is_exact)
        return Finished(fit, starts.advice + advice)

    def fingerprint(self, k: int) -> str:
        structure, given = self.data.structure(k, self.model.assortative), self._init[0]
        schedule = self._schedule(structure.k)
        return fingerprint(self.data.net, self._record(structure, schedule), given)

    @property
    def spans_devices(self) -> bool:
        return self.compute.mesh is not None

    @cached_property
    def _init(self) -> tuple[ParamDict, Advice]:
        given, advice = read_init(self.model.init, self.data.net)
        if name := next((x for x in self.model.fixed if x not in given), None):
            raise InputError(
                f"To fix {name}, give its value: init={{{name!r}: ...}}, "
                "a Params or a Fit (--init)."
            )
        return given, advice

    @cached_property
    def _engine(self) -> str:
        return resources.choose_engine(self.data.net, self.compute.engine)

    @cached_property
    def _precision(self) -> str:
        return resources.choose_precision(self.compute.precision)

    def _schedule(self, k: int) -> Schedule:
        has_start, has_prior = "u" in self._init[0], self.model.prior is not None
        schedule = self.optimiser.schedule(self.data.net, k, self._engine, has_start, has_prior)
        # Devices that share each sweep must all meet the runs in one order.
        return schedule._replace(batch=1) if self.spans_devices else schedule

    def _spread(self, k: int, engine: str, n_that_fit: int) -> Spread:
        net, batch, mesh = self.data.net, self._schedule(k).batch, self.compute.mesh
        can_share = self.optimiser.method == "em" and batch == 1 and mesh is None
        return Spread(
            batch * resources.runs_at_once(n_that_fit, mesh),
            min(batch, resources.lanes(net)),
            can_share and resources.is_worth_threads(net, k, engine),
        )

    def _planner(self, net: Network, engine: str) -> Planner:
        return Planner(
            net,
            self.compute.sparse_error if engine == "sparse" else None,
            undirected=self.data.undirected,
            mesh=self.compute.mesh,
            shapes_of=self.data.net,
        )

    def _record(self, structure: Structure, schedule: Schedule) -> Record:
        prior = self.model.prior
        return {
            "method": self.optimiser.method,
            "k": structure.k,
            "prior": asdict(prior) if isinstance(prior, Prior) else prior,
            "seed": self.optimiser.seed,
            **schedule._asdict(),
            "accelerate": bool(self.optimiser.accelerate),
            "optimizer": getattr(self.optimiser.stepper, "name", None),
            "init": sorted(self._init[0]),
            "fixed": list(self.model.fixed),
            "assortative": structure.assortative,
            "undirected": structure.undirected,
            "engine": self._engine,
            "sparse_error": self.compute.sparse_error,
            "exact_steps": self.optimiser.exact_steps,
            "precision": self._precision,
        }

    def _finish(
        self, net: Network, search: Search, best: Outcome, settings: Record, is_exact: bool
    ) -> Finished[Fit]:
        if not np.isfinite(best.objective):
            raise InputError(
                "The start gives the network probability 0: the fixed parameters rule out an edge "
                "that exists. Free them, or lift their zeros."
            )
        params = search.problem.params(best.free).to_numpy()
        problem = jax.device_get(search.problem)
        if not self._init[0] and not self.model.assortative and not self.data.undirected:
            params = with_matched_columns(params)
        free = {name: np.float64(block) for name, block in best.free.items()}
        ending, advice = search.ending(best)
        advice += reliability_advice(net, params, list(free), problem.gammas is not None)
        fit = Fit(
            net,
            params,
            log_likelihood=best.objective - float(problem.log_prior(free, np)),
            log_likelihood_is_exact=is_exact,
            log_likelihood_gap=best.gap,
            objective=best.objective,
            **ending,
            history=search.history(),
            settings=settings,
            warnings=tuple(note.message for note in advice),
        )
        return Finished(fit, advice)
