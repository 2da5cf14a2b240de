"""A job is what model, on what data, by what method."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from importlib import metadata
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jcrep_jax import checks, workers
from jcrep_jax._version import __version__
from jcrep_jax.errors import Advice, InputError, InputWarning, Note, tell
from jcrep_jax.fitting import resources
from jcrep_jax.model.params import ParamDict, Structure
from jcrep_jax.network import Network
from jcrep_jax.network.views import as_undirected, is_all_mutual, layers_of
from jcrep_jax.results.result import Record, Result

# The data of a job: a network that can be fitted, with its direction decided.

_ALL_MUTUAL = Note(
    "Every edge is mutual, so η cannot be estimated: fitting the undirected model. "
    "undirected=True (--undirected) silences this.",
    InputWarning,
)


@dataclass(frozen=True)
class Dataset:
    net: Network
    undirected: bool
    advice: tuple[Note, ...] = ()

    @classmethod
    def of(cls, net: Network, undirected: bool | None) -> "Dataset":
        """None takes the undirected model where every edge is mutual. True mirrors the edges."""
        require_edges(net)
        if undirected and net.by_target:
            raise InputError(
                "Both sides' reports are of directed ties. For undirected ones, take "
                '`net.reading("union")`.'
            )
        all_mutual = is_all_mutual(net) and not net.by_target
        if not (all_mutual if undirected is None else undirected):
            return cls(net, False)
        return cls(as_undirected(net), True, ((_ALL_MUTUAL,) if undirected is None else ()))

    @cached_property
    def merged(self) -> "Dataset":
        """With a panel's waves as one network, in which to look for what lasts."""
        return replace(self, net=self.net.replace(layers=None)) if self.net.is_panel else self

    def merged_fold(self, fold: Network) -> Network:
        return self.merged.net if fold is self.net else Dataset(fold, self.undirected).merged.net

    def structure(self, k: int, assortative: bool) -> Structure:
        k = checks.n_communities(k, self.net.n_nodes)
        return Structure(k, bool(assortative), self.undirected, len(self.net.layers))


def require_edges(net: Network) -> Network:
    if not net.n_edges:
        raise InputError(
            "The network is empty: it has no edges, so there is nothing to fit. `jcrep info` "
            "shows what was read from a file."
        )
    return net


# A digest of a job, so that none resumes from what another has saved.


@cache
def _versions() -> list[str]:
    """Another version draws other numbers from the same seed, or lays its state out differently."""
    return [__version__, *map(metadata.version, ("jax", "jaxlib", "numpyro", "optax", "numpy"))]


def fingerprint(net: Network, settings: Record, start: ParamDict) -> str:
    digest = hashlib.sha256(json.dumps([_versions(), net.n_nodes, settings]).encode())
    for array in (net.group_codes, net.impossible_sources, net.impossible_targets):
        digest.update((b"" if array is None else array.tobytes()) + b"|")
    if net.cap:
        digest.update(net.at_cap.tobytes())
    for layer in filter(None, [*layers_of(net), net.by_target]):
        ties = (layer.sources, layer.targets, layer.unobserved_sources, layer.unobserved_targets)
        own = (layer.impossible_sources, layer.impossible_targets) if net.is_panel else ()
        for array in jax.tree.leaves((ties, own, layer.hidden_blocks, start)):
            digest.update(np.asarray(array).tobytes() + b"|")
    return digest.hexdigest()


# A job is what model, on what data, by what method. Its options are checked once, into these.

SPARSE_ERROR = 1e-3
_AS_LAYERS = Note(
    "This method takes the waves as layers, in no order. Whether ties are returned over time needs "
    "analyze or sample_posterior.",
    InputWarning,
)

R = TypeVar("R", bound=Result, covariant=True)
Options = Mapping[str, Any]
"""Keyword arguments as a user gave them, before any check."""
Devices = int | str | Sequence[jax.Device] | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A few options that belong together, under their public names. They check themselves."""

    @classmethod
    def pick(cls, options: Options) -> Self:
        return cls(**{name: options[name] for name in cls.names() if name in options})

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def _whole_numbers(self, **least: int) -> None:
        """Check the named fields, but for those left at a default of None."""
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None or getattr(type(self), name) is not None:
                object.__setattr__(self, name, checks.whole_number(name, value, bound))


@dataclass(frozen=True, kw_only=True)
class Compute(Settings):
    engine: str = "auto"
    sparse_error: float = SPARSE_ERROR
    precision: str = "auto"
    devices: Devices = None

    def __post_init__(self) -> None:
        checks.one_of("precision", self.precision, ("auto", "float32", "float64"))
        object.__setattr__(
            self, "sparse_error", checks.number("sparse_error", self.sparse_error, 0)
        )

    @cached_property
    def mesh(self) -> Mesh | None:
        return resources.choose_mesh(self.devices)


class Finished(NamedTuple, Generic[R]):
    result: R
    advice: Advice


@dataclass(frozen=True)
class Job(ABC, Generic[R]):
    """All but K. What does not depend on K or on the fold is worked out once, and kept."""

    data: Dataset

    _PARTS: ClassVar[dict[str, type[Settings]]]
    FINDS_K: ClassVar[bool] = False
    _USES_EXPOSURE: ClassVar[bool] = False
    _USES_WAVES: ClassVar[bool] = False

    @abstractmethod
    def run(self, k: int, progress: bool | None, fold: Network | None = None) -> Finished[R]:
        """Fit the network, or a `fold` of it in the whole one's shapes, to compile only once."""

    @classmethod
    def from_options(cls, net: Network, options: Options) -> Self:
        """From options by name, as cross-validation is given them."""
        known = {"undirected"}.union(*(part.names() for part in cls._PARTS.values()))
        if unknown := sorted(set(options) - known):
            raise TypeError(f"This method got an unexpected keyword argument {unknown[0]!r}.")
        parts = {name: part.pick(options) for name, part in cls._PARTS.items()}
        return cls.of(net, options.get("undirected"), **parts)

    @classmethod
    def of(cls, net: Network, undirected: bool | None, **parts: Settings) -> Self:
        if net.exposure is not None and not cls._USES_EXPOSURE:
            raise InputError(
                "Only a posterior allows for exposure: use analyze or sample_posterior, or "
                'cross-validate with method="nuts" or "svi". To ignore it, leave --exposure out, '
                "or pass net.replace(exposure=None)."
            )
        return cls(Dataset.of(net, cls._direction(undirected, parts)), **parts)

    @classmethod
    def _direction(cls, undirected: bool | None, parts: dict[str, Settings]) -> bool | None:
        return undirected

    def with_options(self, changes: Options) -> Self:
        parts = (getattr(self, name) for name in self._PARTS)
        options = {name: getattr(part, name) for part in parts for name in part.names()}
        return self.from_options(
            self.data.net, {**options, "undirected": self.data.undirected, **changes}
        )

    @property
    def advice(self) -> Advice:
        """What the user should hear before the work starts."""
        ignores_order = self.data.net.is_panel and not self._USES_WAVES
        return [*self.data.advice, *([_AS_LAYERS] if ignores_order else [])]

    def for_folds(self, k: int, among_others: bool) -> Self:
        """The job with the economies that suit a fold, where its options leave room."""
        return self

    @abstractmethod
    def fingerprint(self, k: int) -> str:
        """Equal for two jobs only if their results would be."""

    @property
    def spans_devices(self) -> bool:
        return False

    def tidy_up(self, k: int) -> None:
        """Remove what was kept for resuming, once the caller has the result."""


# What every public fitting function does once it has its arguments.


def run_job(job: Job[R], k: Any, progress: bool | None, threads: int | None) -> R:
    if k is not None or not job.FINDS_K:
        k = checks.n_communities(k, job.data.net.n_nodes)
    tell(job.advice)
    with workers.limited(threads):
        result, advice = job.run(k, progress)
    job.tidy_up(k)
    tell(advice)
    return result
