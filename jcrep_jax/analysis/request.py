"""What an analysis was asked to do. `jc.analyze` describes the options."""

from dataclasses import dataclass
from pathlib import Path

from jcrep_jax import checks
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.results.result import Record


@dataclass(frozen=True)
class Request:
    data: Dataset
    k: int | None = None
    method: str = "auto"
    seed: int = 0
    progress: bool | None = None
    source: Record | None = None
    seeks_groups: bool = True
    checkpoint: Path | None = None

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ("auto", "nuts", "svi", "map"))
        object.__setattr__(self, "seed", checks.whole_number("seed", self.seed, 0))
        if self.k is not None:
            object.__setattr__(self, "k", checks.n_communities(self.k, self.data.net.n_nodes))

    def record(self) -> Record:
        return {
            "k": self.k,
            "method": self.method,
            "seed": self.seed,
            "source": self.source,
            "seeks_groups": self.seeks_groups,
        }
