"""A job is what model, on what data, by what method. Its options are settled once, into these."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
from jax.sharding import Mesh

from jcrep_jax import checks
from jcrep_jax.errors import Advice, InputError, InputWarning, Note
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.network import Network
from jcrep_jax.results.result import Result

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
    def settle(cls, net: Network, options: Options) -> Self:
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
        return self.settle(
            self.data.net, {**options, "undirected": self.data.undirected, **changes}
        )

    @property
    def advice(self) -> Advice:
        """What the user should hear before the work starts."""
        ignores_order = self.data.net.is_panel and not self._USES_WAVES
        return [*self.data.advice, *[_AS_LAYERS] * ignores_order]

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
