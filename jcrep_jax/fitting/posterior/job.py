"""A posterior, by NUTS or SVI."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.covariates import build
from jcrep_jax.engines import dense
from jcrep_jax.engines.data import NetworkData, place
from jcrep_jax.engines.planner import Planner
from jcrep_jax.errors import InputError
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.job import Compute, Finished, Job, Settings
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.posterior import advice
from jcrep_jax.fitting.posterior.chains import Chain, run_nuts, run_svi
from jcrep_jax.fitting.posterior.settings import Lengths, PosteriorModel, Sampler
from jcrep_jax.fitting.posterior.start import start_values
from jcrep_jax.inference.starts import Starts
from jcrep_jax.inference.target import Target
from jcrep_jax.model.effects import Covariates
from jcrep_jax.model.params import NAMES, Params, Structure
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record

_ROUGH_START_BELOW = 300


@dataclass(frozen=True)
class PosteriorJob(Job[Posterior]):
    model: PosteriorModel = field(default_factory=PosteriorModel)
    sampler: Sampler = field(default_factory=Sampler)
    compute: Compute = field(default_factory=Compute)

    _PARTS: ClassVar[dict[str, type[Settings]]] = {
        "model": PosteriorModel,
        "sampler": Sampler,
        "compute": Compute,
    }

    def run(
        self, k: int, progress: bool | None, fold: Network | None = None
    ) -> Finished[Posterior]:
        net, sampler, precision = fold or self.data.net, self.sampler, self._precision
        structure = self.data.structure(k, self.model.assortative)
        chains, draws, thin = lengths = sampler.lengths(net.n_nodes, structure.k)
        copies = 60 * chains + 3 * chains * draws * (1 + sampler.may_extend) / thin
        resources.require_room_to_fit(net, k, self._engine, precision, copies, "a larger thin")
        settings = self._record(structure, lengths)
        guesses, data_for = self._guesses(net, structure, chains, progress), self._planner(net)
        paths = {"elbo": np.empty(0)}

        def replan(sites: dict[str, jax.Array]) -> NetworkData:
            return data_for(Params._make(sites.get(f"params.{name}") for name in NAMES))

        def needs_more(found: list[Chain]) -> bool:
            return sampler.may_extend and bool(
                advice.mixing_faults(_collect(net, found, paths, settings))
            )

        with jax.enable_x64(precision == "float64"), Progress("Sampling", progress) as bar:
            data, seed = data_for(guesses[0]), sampler.seed
            target = Target.of(self.model.function, structure.k, data)
            starts = self._positions(target, guesses)
            if sampler.method == "nuts":
                found = run_nuts(
                    target, data, starts, sampler.tuning, draws, thin, seed, bar, needs_more
                )
            else:
                found, paths = run_svi(
                    target, data, starts[0], sampler.steps, draws, thin, seed, bar, replan
                )
        posterior = _collect(net, found, paths, settings)
        notes = advice.posterior_advice(posterior)
        return Finished(replace(posterior, warnings=tuple(note.message for note in notes)), notes)

    @cached_property
    def _covariates(self) -> tuple[Covariates | None, list[list[str]]]:
        model, data = self.model, self.data
        return build(data.net, model.covariates, model.eta_covariates, data.undirected)

    @property
    def _varies_by_pair(self) -> bool:
        stacks = self._covariates[0] or Covariates()
        return self.model.node_reciprocity or stacks.pair is not None or stacks.eta is not None

    @cached_property
    def _engine(self) -> str:
        if not self._varies_by_pair:
            return resources.choose_engine(self.data.net, self.compute.engine)
        dense.require_small(self.data.net.n_nodes)
        if self.compute.engine == "sparse":
            raise InputError("Pair covariates and reciprocity by node need the exact engine.")
        return "exact"

    @cached_property
    def _precision(self) -> str:
        asked = (self.compute.precision, self.sampler.method, self._engine, self.model.model)
        if asked == ("auto", "svi", "sparse", None):
            return "float32"  # Twice as fast, and SVI's own noise dwarfs the rounding.
        return resources.choose_precision(self.compute.precision)

    def _guesses(
        self, net: Network, structure: Structure, chains: int, progress: bool | None
    ) -> list[Params]:
        if net.n_nodes < _ROUGH_START_BELOW and self._engine == "exact":
            starts = Starts(net, structure, self.sampler.seed)
            return [starts.draw(chain) for chain in range(chains)]
        # On a large network no chain would find its way out of a poor arrangement of communities.
        job = PointJob(
            self.data,
            PointModel(prior=Prior(), assortative=structure.assortative),
            Optimiser(seed=self.sampler.seed, tol=1e-5),
            Compute(engine=self._engine, devices=self.compute.devices),
        )
        mode = job.run(structure.k, progress, net).result
        if mode.interrupted:
            raise KeyboardInterrupt
        return [mode.params] * chains

    def _positions(self, target: Target, guesses: list[Params]) -> list[NDArray]:
        rng = np.random.default_rng(self.sampler.seed)
        jitter = 0.3 if self.sampler.method == "nuts" else 0.02
        values = (start_values(target, guess, self.data.undirected) for guess in guesses)
        return [target.start(sites, jitter, rng).astype(self._precision) for sites in values]

    def _planner(self, net: Network) -> Callable[[Params], NetworkData]:
        is_exact, mesh = self._engine == "exact", self.compute.mesh
        may_vary = self.model.model is not None and is_exact and net.n_nodes <= dense.MOST_NODES
        planner = Planner(
            net,
            None if is_exact else self.compute.sparse_error,
            undirected=self.data.undirected,
            mesh=mesh,
            shapes_of=self.data.net,
            dense=self._varies_by_pair or may_vary,
        )
        stacks = self._covariates[0]
        return lambda params: replace(planner.data_for(params), covariates=place(stacks, mesh))

    def _record(self, structure: Structure, lengths: Lengths) -> Record:
        sampler, own = self.sampler, self.model.model
        return {
            "method": sampler.method,
            "k": structure.k,
            "seed": sampler.seed,
            **lengths._asdict(),
            **(sampler.tuning._asdict() if sampler.method == "nuts" else {"steps": sampler.steps}),
            "model": None if own is None else getattr(own, "__name__", "custom"),
            "effects": self._covariates[1] if own is None else [],
            **vars(self.model.default),
            "undirected": structure.undirected,
            "engine": self._engine,
            "sparse_error": self.compute.sparse_error,
            "precision": self._precision,
        }


def _collect(
    net: Network, chains: list[Chain], paths: dict[str, np.ndarray], settings: Record
) -> Posterior:
    def stacked(rows: list[list[dict[str, NDArray]]]) -> dict[str, np.ndarray]:
        return {
            name: np.array([[draw[name] for draw in row] for row in rows]) for name in rows[0][0]
        }

    return Posterior(
        net,
        samples=stacked([chain.samples for chain in chains]),
        trace=stacked([chain.traces for chain in chains]),
        constants=chains[0].constants | paths,
        settings=settings | {"draws": len(chains[0].traces)},
    )
