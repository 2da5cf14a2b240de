"""The options of a posterior. `jc.sample_posterior` describes them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jcrep_jax import checks
from jcrep_jax.covariates import Covariate
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.checkpoints import Folder
from jcrep_jax.fitting.job import Settings
from jcrep_jax.inference.default_model import DefaultModel
from jcrep_jax.inference.hamiltonian import Tuning
from jcrep_jax.inference.target import Model
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.terms.closeness import n_dimensions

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
        lists = [x for x in (self.covariates, self.eta_covariates) if isinstance(x, list | tuple)]
        return [path for given in lists for x in given for path in getattr(x, "files", ())]

    @property
    def function(self) -> Model:
        return self.model or self.default


class Patience(NamedTuple):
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
        room = max(_KEPT_NUMBERS // numbers, _FEWEST_KEPT)
        return Lengths(chains, draws, self.thin or -(-chains * draws // room))
