"""A point estimate, by EM or by gradients."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import jax
import numpy as np

from jcrep_jax.engines.planner import Planner
from jcrep_jax.errors import Advice, InputError
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.fingerprint import fingerprint
from jcrep_jax.fitting.job import Compute, Finished, Job, Options, Settings
from jcrep_jax.fitting.parts import once_saved
from jcrep_jax.fitting.point.advice import reliability_advice
from jcrep_jax.fitting.point.auto_prior import AutoPrior
from jcrep_jax.fitting.point.checkpoint import Checkpoint
from jcrep_jax.fitting.point.search import Schedule, Search
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.point.trajectory import Advance, Outcome
from jcrep_jax.fitting.point.warm_start import StartSource, read_init
from jcrep_jax.inference.em import PlainEM
from jcrep_jax.inference.loop import advance
from jcrep_jax.inference.problem import Problem
from jcrep_jax.inference.threaded_em import advance_threaded
from jcrep_jax.model.params import ParamDict, Structure
from jcrep_jax.model.prior import Prior, prior_gain_cost
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.memberships import with_matched_columns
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
    def _direction(cls, options: Options, parts: dict[str, Settings]) -> bool | None:
        # To hold η is to ask for the directed model.
        holds_eta = "eta" in getattr(parts["model"], "fixed", ())
        return options.get("undirected") or (False if holds_eta else options.get("undirected"))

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
        room = resources.require_room_to_fit(
            net, k, self._engine, precision, copies, "accelerate=False"
        )
        settings = self._record(structure, schedule)
        fixed, seed = list(self.model.fixed), self.optimiser.seed
        starts = StartSource(net, structure, seed, given, fixed, prior is None, precision)
        gammas = prior.gammas() if isinstance(prior, Prior) else None
        problem, refit = Problem(None, starts.held, gammas, structure), None
        mesh = self.compute.mesh
        if prior == "auto":
            auto = AutoPrior(net, structure.undirected, self._holds_eta, precision, mesh)
            start = starts.draw(0)
            problem = auto.first(problem, start, "eta" in given)
            refit = auto.second if schedule.max_iter else None
            starts.hold(problem.held, start)

        with jax.enable_x64(precision == "float64"), Progress("Fitting", progress) as bar:
            planner, loop = self._planner(net, self._engine), self._loop(k, self._engine, schedule)
            at_once = resources.runs_at_once(room, mesh)
            search = Search(stepper, problem, planner, starts.draw, schedule, at_once, loop, refit)
            saver = None
            if (path := self.optimiser.checkpoint) is not None:
                job = fingerprint(net, settings, given)
                saver = Checkpoint(path, job, self.optimiser.checkpoint_every)
                saver.restore(search, starts.draw(0))
            best = search.run(bar, saver.save_if_due if saver else None)
            is_exact, exact_steps = self._engine == "exact", self.optimiser.exact_steps
            if exact_steps and not is_exact and not search.interrupted:
                planner, loop = self._planner(net, "exact"), self._loop(k, "exact", schedule)
                best = search.finish_with(planner, loop, exact_steps, bar)
                is_exact = True
            if saver is not None and not search.interrupted:
                once_saved(saver.remove)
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
        for name in (name for name in self.model.fixed if name not in given):
            raise InputError(
                f"To fix {name}, give its value: init={{{name!r}: ...}}, "
                "a Params or a Fit (--init)."
            )
        return given, advice

    @property
    def _holds_eta(self) -> bool:
        """Given u and v, nothing is flexible enough to inflate η."""
        fixed = set(self.model.fixed)
        return self.model.prior == "auto" and "eta" not in fixed and not {"u", "v"} <= fixed

    @cached_property
    def _engine(self) -> str:
        return resources.choose_engine(self.data.net, self.compute.engine)

    @cached_property
    def _precision(self) -> str:
        return resources.choose_precision(self.compute.precision)

    def _schedule(self, k: int) -> Schedule:
        has_start, has_prior = "u" in self._init[0], self.model.prior is not None
        return self.optimiser.schedule(self.data.net, k, self._engine, has_start, has_prior)

    def _loop(self, k: int, engine: str, schedule: Schedule) -> Advance:
        can_share = self.optimiser.method == "em" and schedule.batch == 1 and not self.spans_devices
        is_shared = can_share and resources.is_worth_threads(self.data.net, k, engine)
        return advance_threaded if is_shared else advance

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
        gammas = jax.device_get(search.problem.gammas)
        if not self._init[0] and not self.model.assortative and not self.data.undirected:
            params = with_matched_columns(params)
        free = {name: np.float64(block) for name, block in best.free.items()}
        ending, advice = search.ending(best)
        advice += reliability_advice(net, params, list(free), gammas is not None)
        fit = Fit(
            net,
            params,
            log_likelihood=best.objective
            - float(prior_gain_cost(gammas, free, np).value if gammas else 0),
            log_likelihood_is_exact=is_exact,
            log_likelihood_gap=best.gap,
            objective=best.objective,
            **ending,
            history=search.history(),
            settings=settings,
            warnings=tuple(note.message for note in advice),
        )
        return Finished(fit, advice)
