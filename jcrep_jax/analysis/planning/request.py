"""What an analysis was asked to do. `jc.analyze` describes the options."""

from dataclasses import dataclass, field
from pathlib import Path

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.results.result import Record

FEWEST_TO_SPLIT = 4  # nodes


@dataclass(frozen=True)
class Request:
    data: Dataset
    k: int | None = None
    method: str = "auto"
    seed: int = 0
    progress: bool | None = None
    source: Record | None = None
    seeks_groups: bool = True
    output: Path | None = None
    model: PosteriorModel = field(default_factory=PosteriorModel)
    groups: str | bool = False  # given beside the network: an attribute's name, or True for values
    level: float = 0.9

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ("auto", "hmc", "nuts", "svi", "map"))
        object.__setattr__(self, "seed", checks.whole_number("seed", self.seed, 0))
        object.__setattr__(self, "level", checks.number("level", self.level, 0, 1, open_ends=True))
        if self.k is not None:
            object.__setattr__(self, "k", checks.n_communities(self.k, self.data.net.n_nodes))
        if self.method == "map" and self.needs_a_posterior:
            raise InputError(
                "Waves, reports, covariates, amounts and exposure need a posterior. Leave out "
                'method="map".'
            )

    @property
    def has_terms(self) -> bool:
        """Whether covariates or exposure act on the ties, which a point fit cannot allow for."""
        covariates = self.model.covariates or self.model.eta_covariates
        return bool(covariates) or self.data.net.exposure is not None

    @property
    def needs_a_posterior(self) -> bool:
        net = self.data.net
        return self.has_terms or bool(self.model.amounts or net.by_target) or net.is_panel

    @property
    def checkpoint(self) -> Path | None:
        return self.output and self.output / "unfinished"

    @property
    def inputs(self) -> list[Path]:
        return [*self.data.net.origin.files, *self.model.files]

    def record(self) -> Record:
        return {
            "k": self.k,
            "method": self.method,
            "seed": self.seed,
            "level": self.level,
            "source": self.source,
            "seeks_groups": self.seeks_groups,
            "groups": self.groups,
            "inputs": list(map(str, self.inputs)),
            "amounts": self.model.amounts,
            "impute": self.model.impute,
            "covariates": [x for x in ("covariates", "eta_covariates") if getattr(self.model, x)],
        }
