"""A posterior, by NUTS or SVI."""

import json
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import ClassVar, Self

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.arrays import Tree, platform
from jcrep_jax.checks import require_memory
from jcrep_jax.engines.data import NetworkData, dense_data, place, states_of
from jcrep_jax.engines.planner import Planner, SamplePlanner
from jcrep_jax.errors import Advice, InputError, Note, ReliabilityWarning
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.blocks import BlocksJob, SearchSettings
from jcrep_jax.fitting.checkpoints import Arrays, Parts
from jcrep_jax.fitting.job import Compute, Finished, Job, Settings, fingerprint
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.point.settings import Optimiser, PointModel
from jcrep_jax.fitting.posterior.chains import (
    Chain,
    Keeping,
    Sampling,
    posterior_advice,
    run_chains,
    run_svi,
    stacked,
)
from jcrep_jax.fitting.posterior.circles import with_circles
from jcrep_jax.fitting.posterior.settings import (
    Extension,
    Inputs,
    Lengths,
    Needs,
    PosteriorModel,
    Sampler,
    needs_of,
)
from jcrep_jax.fitting.posterior.start import HeadStart, Start, block_logits
from jcrep_jax.inference.layout import lay_out, start_scale
from jcrep_jax.inference.observing import without_ties
from jcrep_jax.inference.starts import FEWEST_FROM_BLOCKS, Starts
from jcrep_jax.inference.svi import Guide, shares_steps
from jcrep_jax.inference.target import Target, constants_of
from jcrep_jax.labels import unused_name
from jcrep_jax.model.model_data import Groups, facts_of
from jcrep_jax.model.params import NAMES, Params, Prior, Structure
from jcrep_jax.model.sites import Declared
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.progress import Progress, within
from jcrep_jax.results import convergence
from jcrep_jax.results.panel import PanelPosterior
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import Record

_ROUGH_START_BELOW = 300
_PADDING_PAYS_BELOW = 2e5
_SMALL_UP_TO = 100  # nodes
_FLOAT32_EXACT_UP_TO = 20_000  # edges
_MOST_EXACT_HISTORIES = 60_000  # ties. Each costs as much as one that is sampled.


@dataclass(frozen=True)
class PosteriorJob(Job[Posterior]):
    model: PosteriorModel = field(default_factory=PosteriorModel)
    sampler: Sampler = field(default_factory=Sampler)
    compute: Compute = field(default_factory=Compute)
    width: int | None = None  # the K that a fold is padded to
    guess: Params | None = None  # where the whole network's chains start, if that is known
    extension: Extension | None = None  # in place of the sampler's own

    _PARTS: ClassVar[dict[str, type[Settings]]] = {
        "model": PosteriorModel,
        "sampler": Sampler,
        "compute": Compute,
    }

    _USES_EXPOSURE = _USES_WAVES = True

    def __post_init__(self) -> None:
        if self.model.circles and (
            self.data.undirected or self.data.net.is_panel or self.model.amounts
        ):
            raise InputError(
                "Circles are for the ties of one directed snapshot, without amounts. "
                "In a panel, bonds=True (--bonds) takes in any lasting cause."
            )

    @property
    def advice(self) -> Advice:
        return super().advice + self.inputs.advice

    def run(
        self, k: int, progress: bool | None, fold: Network | None = None
    ) -> Finished[Posterior]:
        net = fold or self.data.net
        if fold and self._needs(k).is_measured:
            raise InputError(
                "A fold hides edges, and a model with a measurement does not use them."
            )
        begin = partial(self._start, net, k, progress)
        [(post, _)] = workers.in_parallel([partial(self._sample, k, progress, net, begin)])
        first = _finished(post, self._cautions(k))
        if not self.model.circles:
            return first
        post, notes = with_circles(first.result, progress)
        return Finished(post, first.advice + notes)

    def run_after_fold(
        self, k: int, progress: bool | None, fold: Network, first: Sampler
    ) -> tuple[Posterior, Finished[Posterior]]:
        """SVI on a fold, by `first`; then on the network, from that guide.

        With `extension` it goes on from there, each round twice as long as the last.
        """
        early = replace(self, sampler=first)
        share = first.steps / (first.steps + self.sampler.steps)
        with within(0, share):
            of_fold, guide = early._sample(k, progress, fold, partial(early._start, fold, k, False))
        post, job = of_fold, self
        for _ in range(self.extension.rounds if self.extension else 1):
            assert guide is not None
            drawn = post.samples.get("closeness.positions")
            head_start = HeadStart(guide, post.draw(0), None if drawn is None else drawn[0, 0])
            with within(share, 1):
                post, guide = job._sample(k, progress, self.data.net, head_start)
            if not (self.extension and self.extension.needs_more(post)):
                break
            job = replace(job, sampler=replace(job.sampler, steps=2 * job.sampler.steps))
        return of_fold, _finished(post)

    def for_folds(self, k: int, among_others: bool) -> Self:
        """On a small network compiling is most of the wait, so several K share one program."""
        is_small = resources.sweep_cost(self.data.net, k, self._engine(k)) < _PADDING_PAYS_BELOW
        width = max(8 if self.data.net.n_nodes <= _SMALL_UP_TO else 4, 1 << (k - 1).bit_length())
        lighter = copy(self)  # With what it has worked out so far.
        if among_others and is_small and self.model.model is None:
            object.__setattr__(lighter, "width", width)
        return lighter

    def fingerprint(self, k: int) -> str:
        settings = self._record(k) | {
            "rounds": self._extension.rounds,
            "program": self._needs(k).program,
            "circles": bool(self.model.circles),
        }
        weights = self.data.net.weights if self.model.amounts else None
        terms = self.inputs.design.terms, self.data.net.exposure, weights
        given = {"covariates": terms, "guess": self.guess}
        return fingerprint(self.data.net, settings | {"width": self.width}, given)

    @property
    def spans_devices(self) -> bool:
        return self.compute.mesh is not None

    def tidy_up(self, k: int) -> None:
        self._parts(k).remove()

    def _sample(
        self, k: int, progress: bool | None, net: Network, begin: Callable[[], Arrays] | HeadStart
    ) -> tuple[Posterior, Guide | None]:
        sampler, settings, parts = self.sampler, self._record(k), self._parts(k)
        chains, draws, thin = (settings[name] for name in Lengths._fields)
        n_kept = chains * draws * self._extension.rounds // thin
        size = k + self._needs(k).dimensions // 2
        resources.require_room_to_fit(
            net,
            size,
            self._engine(k),
            self._precision(k),
            60 * chains,
            "a larger thin",
            3 * n_kept,
        )
        with within(0, 0):
            start = begin if isinstance(begin, HeadStart) else Start.of(parts["start"].once(begin))
        plan = self._planner(net, start.guess)

        def replan(sites: dict[str, jax.Array]) -> NetworkData:
            params = Params._make(sites.get(f"params.{name}") for name in NAMES)
            return plan(params, jax.device_get(sites.get("closeness.positions")))

        def needs_more(found: list[Chain]) -> bool:
            return self._extension.needs_more(_collect(net, found, {}, settings))

        with jax.enable_x64(self._precision(k) == "float64"), Progress("Sampling", progress) as bar:
            data = plan(start.guess, start.scaled_positions)
            target = Target.of(self.model.function, self.width or int(k), data)
            jitter = 0.3 if sampler.method != "svi" else 0.02
            positions = [
                x.astype(self._precision(k))
                for x in start.positions(target, net, jitter, sampler.seed)
            ]
            constants = (
                jax.device_get(constants_of(target, data, positions[0])) if target.constant else {}
            )
            require_memory(
                24.0 * target.size_of_terms * n_kept,
                "Keeping the terms of each draw",
                "Sample with a larger thin.",
            )
            settings |= self._of_terms(target.declared) | {"own_sites": list(target.own)}
            job = Sampling(
                target,
                data,
                draws,
                Keeping(k, thin),
                sampler.seed,
                bar,
                parts,
                1 if self.spans_devices else resources.lanes(net),
            )
            guide, paths = start.guide, {"elbo": np.empty(0)}
            if sampler.method != "svi":
                found = run_chains(
                    job, sampler.tuning, positions, self._extension.rounds, needs_more
                )
            else:
                found, paths, guide = run_svi(job, sampler.steps, guide or positions[0], replan)
        return _collect(net, found, constants | paths, settings), guide

    def _cautions(self, k: int) -> Advice:
        needs, messages = self._needs(k), []
        if needs.every_pair and (needs.is_sparse or not needs.is_measured):
            messages.append(
                f"The model {needs.every_pair}. So it ran on the exact engine, and its draws and "
                "missing_links visit every pair, which rules out more than a few thousand nodes."
            )
        is_rough = self._precision(k) == "float32" and self._is_too_large_for_float32
        if self.sampler.method != "svi" and is_rough:
            messages.append(
                "In float32, NUTS mixes slowly on a network this large. Try float64 or SVI."
            )
        return [Note(message, ReliabilityWarning) for message in messages]

    def _parts(self, k: int) -> Parts:
        return Parts(self.sampler.checkpoint, partial(self.fingerprint, k))

    def _start(self, net: Network, k: int, progress: bool | None) -> Arrays:
        structure = self.data.merged.structure(k, self.model.assortative)
        net = self.data.merged_fold(net)
        guesses = self._guesses(net, structure, self._record(k)["chains"], progress)
        needs, seed = self._needs(k), self.sampler.seed
        layout = lay_out(net, needs.dimensions, seed) if needs.dimensions else None
        return Start(
            guesses, layout, {name: start_scale(net, seed) for name in needs.lines}
        ).arrays()

    @property
    def _extension(self) -> Extension:
        def needs_more(post: Posterior) -> bool:
            return bool(convergence.disagreements(post, convergence.USUAL))

        return self.extension or Extension(1 + self.sampler.may_extend, needs_more)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.of(self.data, self.model)

    @cached_property
    def _needs(self) -> Callable[[int], Needs]:
        return cache(partial(needs_of, self.model, self.data, self.inputs))

    def _engine(self, k: int) -> str:
        asked, is_svi = self.compute.engine, self.sampler.method == "svi"
        if reason := self._needs(k).every_pair:
            if asked not in ("auto", "exact"):
                raise InputError(f"The model {reason}, so it needs the exact engine.")
            return "exact"
        if (by_pair := self._needs(k).by_pair) and asked == "sparse":
            raise InputError(
                "Closeness, waves, exposure, pair covariates, reports, a cap, reciprocity by node "
                'and an η for each group need the exact engine, or SVI with engine="sampled".'
            )
        large = "sampled" if is_svi and (by_pair or asked == "sampled") else "sparse"
        engine = resources.choose_engine(self.data.net, asked, large)
        if asked == "auto" and is_svi and self.data.net.is_panel:
            engine = "sampled" if self.data.net.n_possible > _MOST_EXACT_HISTORIES else engine
        return "exact" if engine == "sparse" and by_pair else engine

    def _precision(self, k: int) -> str:
        is_svi, needs = self.sampler.method == "svi", self._needs(k)
        is_dear = needs.dimensions or self.model.amounts or self.data.net.is_panel
        is_dear = is_dear or (is_svi and self._engine(k) != "exact")
        is_harmless = is_svi or not self._is_too_large_for_float32
        if self.compute.precision == "auto" and not is_harmless and platform() != "tpu":
            return "float64"
        if self.compute.precision == "auto" and needs.has_terms and is_dear and is_harmless:
            return "float32"  # Twice as fast, and the sampler's own noise dwarfs the rounding.
        return resources.choose_precision(self.compute.precision)

    @property
    def _is_too_large_for_float32(self) -> bool:
        """For NUTS, which would notice the rounding of log L and take far shorter steps."""
        return sum(layer.n_edges for layer in layers_of(self.data.net)) > _FLOAT32_EXACT_UP_TO

    def _guesses(
        self, net: Network, structure: Structure, chains: int, progress: bool | None
    ) -> list[Params]:
        k, data = structure.k, self.data.merged
        if self.guess is not None and net is data.net:
            return [self.guess] * chains
        if self._needs(k).has_sides:
            return [Starts(net, structure, self.sampler.seed).sides()] * chains
        # On so small a fold, a search would take longer than the chain, which finds its own way.
        is_small_fold = net is not data.net and net.n_nodes <= _SMALL_UP_TO
        if self.model.blocks or (structure.k >= FEWEST_FROM_BLOCKS and not is_small_fold):
            settings = SearchSettings(
                seed=self.sampler.seed, restarts=None if net is data.net else 1
            )
            search = BlocksJob(
                data, settings, overlap=True, is_start=True, design=self.inputs.design
            )
            return [search.run(structure.k, progress, net).result.params] * chains
        if net.n_nodes < _ROUGH_START_BELOW and self._engine(k) == "exact":
            starts = Starts(net, structure, self.sampler.seed)
            return [starts.draw(chain) for chain in range(chains)]
        # On a large network no chain would find its way out of a poor arrangement of communities.
        job = PointJob(
            data,
            PointModel(prior=Prior(), assortative=structure.assortative),
            Optimiser(seed=self.sampler.seed, tol=1e-5),
            Compute(
                engine="auto"
                if self._needs(k).by_pair or self._engine(k) == "sampled"
                else self._engine(k),
                devices=self.compute.devices,
            ),
        )
        mode = job.run(structure.k, progress, net).result
        if mode.interrupted:
            raise KeyboardInterrupt
        return [mode.params] * chains

    def _planner(
        self, net: Network, guess: Params
    ) -> Callable[[Params, NDArray | None], NetworkData]:
        """Gives the data, planned for some parameters and positions."""
        whole, undirected, mesh = self.data.net, self.data.undirected, self.compute.mesh
        k = guess.u.shape[1]
        of_communities = {
            "communities_in_use": None if self.width is None else np.arange(self.width) < k,
            "block_logits": block_logits(guess, self.width or k, self.sampler.method)
            if self.model.blocks
            else None,
        }
        arrays: dict[str, Tree] = self.inputs.arrays(net, whole) | of_communities
        inputs = place(arrays, mesh) | {"dimensions": self.inputs.dimensions}
        if (needs := self._needs(k)).is_sparse:
            inputs |= {"has_edges": False, "log_odds": facts_of(net).log_odds}
            net = without_ties(net, None if needs.is_measured else whole)
        elif needs.is_measured:
            dense = place(dense_data(states_of(net), undirected, True, np), mesh)
            return lambda *_: replace(dense, groups=Groups.of(net.group_codes), **inputs)
        if self._engine(k) == "sampled":
            sampling = SamplePlanner(net, whole, undirected, mesh, shares_steps(net.n_nodes))
            return lambda _, positions: replace(sampling.data_for(positions), **inputs)
        is_exact = self._engine(k) == "exact"
        planner = Planner(
            net,
            None if is_exact else self.compute.sparse_error,
            undirected=undirected,
            mesh=mesh,
            shapes_of=whole,
            by_pair=is_exact and (self._needs(k).by_pair or self.model.model is not None),
            over_time=net.is_panel,
        )
        return lambda params, _: replace(planner.data_for(params), **inputs)

    def _of_terms(self, declared: Declared) -> Record:
        """What the settings say of the terms that the model turned out to have."""
        of_design = self.inputs.design.effects(self.inputs.amounts is not None)
        effects: list[list[str]] = []
        for name, on in declared.effects:
            taken = [other for other, its_on in effects if its_on == on]
            effects.append(
                of_design[name] if isinstance(name, int) else [unused_name(name, taken), on]
            )
        sds = self.inputs.design.sds(self.inputs.amounts is not None)
        own = [sds[name] if isinstance(name, int) else None for name, _ in declared.effects]
        return {
            "effects": effects,
            "effect_sds": own,
            "terms": json.loads(json.dumps(declared.terms)),
        }

    def _record(self, k: int) -> Record:
        sampler, own = self.sampler, self.model.model
        structure = self.data.structure(k, self.model.assortative)
        needs = self._needs(k)
        lengths = sampler.lengths(self.data.net.n_nodes, structure.k, bool(needs.dimensions))
        return {
            "method": sampler.method,
            "k": structure.k,
            "seed": sampler.seed,
            **lengths._asdict(),
            **(sampler.tuning._asdict() if sampler.method != "svi" else {"steps": sampler.steps}),
            "model": None if own is None else getattr(own, "__name__", "custom"),
            **vars(self.model.default),
            "closeness": bool(needs.dimensions),
            "node_reciprocity": needs.node_reciprocity,
            "bonds": needs.bonds,
            "measured": needs.is_measured,
            "amounts": self.inputs.amounts or False,
            "imputed": [x.record() for x in self.inputs.design.incomplete],
            "undirected": structure.undirected,
            "engine": self._engine(k),
            "sparse_error": self.compute.sparse_error,
            "precision": self._precision(k),
        }


def _finished(posterior: Posterior, cautions: Sequence[Note] = ()) -> Finished[Posterior]:
    notes = [*posterior_advice(posterior), *cautions]
    return Finished(replace(posterior, warnings=tuple(note.message for note in notes)), notes)


def _collect(net: Network, chains: list[Chain], constants: Arrays, settings: Record) -> Posterior:
    kind = ReportedPosterior if "reports.recall" in chains[0].samples[0] else Posterior
    return (PanelPosterior if net.is_panel else kind)(
        net,
        samples=stacked([stacked(chain.samples) for chain in chains]),
        trace=stacked([stacked(chain.traces) for chain in chains]),
        constants=constants,
        settings=settings | {"draws": len(chains[0].traces)},
    )
