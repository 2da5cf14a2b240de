"""The options of a posterior, and what its model reads and needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jcrep_jax import checks
from jcrep_jax.arrays import Tree, platform
from jcrep_jax.covariates import Covariate
from jcrep_jax.design import Design, as_covariates, build
from jcrep_jax.engines.likelihood import amount_data
from jcrep_jax.engines.planner import SamplePlanner
from jcrep_jax.errors import Advice, InputError
from jcrep_jax.fitting.checkpoints import Folder
from jcrep_jax.fitting.job import Dataset, Settings
from jcrep_jax.inference.hamiltonian import Tuning
from jcrep_jax.inference.observing import DefaultModel, answers_of
from jcrep_jax.inference.target import Model, Target
from jcrep_jax.labels import label_text
from jcrep_jax.model.amounts import kind_of_amounts
from jcrep_jax.model.waves import BONDS_NEED_WAVES, UNDIRECTED_WAVES
from jcrep_jax.network import Network
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.terms.closeness import n_dimensions
from jcrep_jax.terms.exposure import relative_exposure

# The options of a posterior. `jc.sample_posterior` describes them.

_KEPT_NUMBERS = 12_000_000
_FEWEST_KEPT = 10


@dataclass(frozen=True, kw_only=True)
class PosteriorModel(Settings):
    model: Model | None = None
    covariates: Iterable[Covariate] = ()
    eta_covariates: Iterable[Covariate] = ()
    node_reciprocity: bool = False
    closeness: bool = False
    circles: bool = False
    assortative: bool = False
    amounts: bool | str = False
    impute: bool = False
    blocks: bool = False
    bonds: bool = False

    def __post_init__(self) -> None:
        for name in ("covariates", "eta_covariates"):
            object.__setattr__(self, name, as_covariates(getattr(self, name)))
        if isinstance(self.amounts, str):
            checks.one_of("amounts", self.amounts, ("counts", "continuous"))
        else:
            object.__setattr__(self, "amounts", bool(self.amounts))
        replaced = self.closeness or self.node_reciprocity or self.assortative or self.bonds
        if self.model is not None and (replaced or not callable(self.model)):
            raise InputError(
                "model must be a function model(data, k). It replaces the default model, and with "
                "it the options closeness, node_reciprocity, assortative and bonds. Within it, use "
                "jc.terms and the arguments of jc.hierarchical_params."
            )

    @property
    def default(self) -> DefaultModel:
        return DefaultModel(**{name: bool(getattr(self, name)) for name in DefaultModel.options()})

    @property
    def files(self) -> list[Path]:
        return [path for x in (*self.covariates, *self.eta_covariates) for path in x.files]

    @property
    def function(self) -> Model:
        return self.model or self.default


class Extension(NamedTuple):
    """Chains take as many draws again while `needs_more`, up to `rounds` times their first."""

    rounds: int
    needs_more: Callable[[Posterior], bool]


class Lengths(NamedTuple):
    chains: int
    draws: int
    thin: int


@dataclass(frozen=True, kw_only=True)
class Sampler(Settings):
    method: str = "nuts"
    seed: int = 0
    chains: int | None = None
    draws: int | None = None
    warmup: int = 300
    steps: int = 1500
    target_accept: float = 0.85
    max_tree_depth: int = 8
    thin: int | None = None
    checkpoint: Folder = None

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ("nuts", "hmc", "svi"))
        if self.method == "svi" and self.chains not in (None, 1):
            raise InputError("SVI has no chains. Leave chains out, or use NUTS.")
        self._whole_numbers(seed=0, chains=1, draws=4, warmup=0, max_tree_depth=1, thin=1)
        if self.method == "svi":
            self._whole_numbers(steps=8)
        checks.number("target_accept", self.target_accept, 0, 1, open_ends=True)

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.method, self.warmup, float(self.target_accept), self.max_tree_depth)

    @property
    def may_extend(self) -> bool:
        return self.draws is None and self.method != "svi"

    def lengths(self, n_nodes: int, k: int, closeness: bool) -> Lengths:
        has_chains = self.method != "svi"
        chains = self.chains or (4 if has_chains else 1)
        draws = self.draws or (500 if has_chains else int(np.clip(2e7 / (n_nodes * k), 100, 1000)))
        numbers = n_nodes * (2 * k + n_dimensions(n_nodes) * closeness)
        capacity = max(_KEPT_NUMBERS // numbers, _FEWEST_KEPT)
        return Lengths(chains, draws, self.thin or -(-chains * draws // capacity))


# What a posterior's model reads besides the ties: covariates, gaps, exposure and amounts.


class Inputs(NamedTuple):
    """`amounts` is their kind, and `dimensions` are those that closeness would have."""

    design: Design
    amounts: str | None
    dimensions: int
    advice: Advice

    @classmethod
    def of(cls, data: Dataset, model: PosteriorModel) -> "Inputs":
        net = data.net
        if net.is_panel and data.undirected:
            raise InputError(UNDIRECTED_WAVES)
        if model.bonds and not net.is_panel:
            raise InputError(BONDS_NEED_WAVES)
        if model.amounts and net.by_target:
            raise InputError(
                "Both sides' reports say only whether a tie exists, and not its amount."
            )
        design = build(net, model.covariates, model.eta_covariates, data.undirected, model.impute)
        kind, advice = kind_of_amounts(net, model.amounts) if model.amounts else (None, [])
        return cls(design, kind, n_dimensions(net.n_nodes, net.n_edges), advice)

    def arrays(self, net: Network, whole: Network) -> dict[str, Tree]:
        """Fields of a `NetworkData`, for the `whole` network or a fold of it."""
        return {
            "design": self.design.terms,
            "answers": answers_of(net, whole),
            "exposure": relative_exposure(whole),
            "amounts": self.amounts and amount_data(net, whole, self.amounts == "counts"),
        }


# What a model needs of its job: which engine, and which start.

_NO_BOUND = "has a formula for which no bound follows"


class Needs(NamedTuple):
    """Attributes:
    dimensions: of closeness, or 0.
    has_terms: whether it is built from terms, and so as safe in float32 as the default.
    every_pair: why it needs the exact engine, if it does.
    is_measured: whether it has a measurement.
    is_sparse: whether it has one that lists its pairs, as that of a survey's answers does.
    lines: its latent sites that start in the ties' own order.
    program: a digest of what a user's model computes.
    """

    by_pair: bool
    dimensions: int
    has_sides: bool
    node_reciprocity: bool
    bonds: bool
    has_terms: bool = True
    every_pair: str = ""
    is_measured: bool = False
    lines: tuple[str, ...] = ()
    program: str = ""
    is_sparse: bool = False


def needs_of(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Needs:
    """The default model's follow from its options. A user's is run once, on shapes alone."""
    if model.model is None:
        return _of_the_default(model, data, inputs)
    target = _tried(model, data, inputs, k)
    _refuse_misfits(model, target, inputs, data.net, k)
    found, has_closeness = target.declared, "closeness" in target.declared.kinds
    is_sparse = found.is_sparse if found.is_measured else data.net.has_reporting
    every_pair = _NO_BOUND if found.is_unbounded else ""
    return Needs(
        by_pair=bool(found.terms) or found.is_measured or is_sparse,
        dimensions=dict(target.sites)["_location"][1] if has_closeness else 0,
        has_sides=found.has_sides,
        node_reciprocity="node_reciprocity" in found.kinds,
        bonds="waves.bond_spread" in target.recorded,
        has_terms=bool(found.kinds),
        every_pair="has a measurement" if found.is_measured and not is_sparse else every_pair,
        is_measured=found.is_measured,
        # Beside closeness, the ties' order is the positions' to take.
        lines=() if has_closeness else tuple(found.lines[:1]),
        program=target.program,
        is_sparse=is_sparse,
    )


def _of_the_default(model: PosteriorModel, data: Dataset, inputs: Inputs) -> Needs:
    net = data.net
    by_group = len(net.group_names) > 1 and not data.undirected
    by_covariate = bool(inputs.design.of_pairs) or net.exposure is not None
    by_option = bool(model.node_reciprocity or model.closeness)
    return Needs(
        by_pair=by_option or by_group or by_covariate or net.is_panel or net.has_reporting,
        dimensions=inputs.dimensions if model.closeness else 0,
        has_sides=model.default.has_sides,
        node_reciprocity=model.node_reciprocity,
        bonds=bool(model.bonds),
        is_sparse=net.has_reporting,
    )


def _refuse_misfits(
    model: PosteriorModel, target: Target, inputs: Inputs, net: Network, k: int
) -> None:
    """Between a user's model, and the call's options or network."""
    found = target.declared
    if inputs.design.terms and not found.uses_design:
        raise InputError("With your own model, covariates= needs jc.terms.covariates(data) in it.")
    if model.circles and (found.is_measured or found.is_unbounded):
        raise InputError("Circles need the network's own edges, and terms that have a bound.")
    if model.blocks and k > 1 and "block_strength" not in target.recorded:
        raise InputError("With your own model, blocks=True needs jc.hierarchical_params in it.")
    for labels in found.labels:
        is_unlabelled = labels == list(range(len(labels)))
        if not is_unlabelled and list(map(label_text, labels)) != list(map(label_text, net.nodes)):
            raise InputError(
                "A term's values are labelled, but not in the order of the network's nodes. "
                "Reorder them, as with `values.loc[list(net.nodes)]`."
            )


def _tried(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Target:
    """On the sampled engine, which is quick to lay out and takes any term."""
    net = data.net
    logits = np.zeros((2, net.n_nodes, k), np.float32) if model.blocks else None
    with jax.enable_x64(platform() != "tpu"):
        laid_out = SamplePlanner(net, net, data.undirected, None).data_for(None)
        given: dict[str, Tree] = inputs.arrays(net, net) | {
            "block_logits": logits,
            "has_edges": False,
            "dimensions": inputs.dimensions,
        }
        return Target.of(model.function, k, replace(laid_out, **given))
