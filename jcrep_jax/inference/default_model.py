"""The model that `sample_posterior` fits: the hierarchical prior, and the terms asked for."""

from dataclasses import dataclass, fields

from jcrep_jax import terms
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference.observing import condition
from jcrep_jax.model.hierarchical import hierarchical_params


@dataclass(frozen=True)
class DefaultModel:
    """A `model(data, k)` like any user's. Equal instances share a compilation."""

    assortative: bool = False
    node_reciprocity: bool = False
    closeness: bool = False
    amounts: bool = False
    blocks: bool = False
    bonds: bool = False

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @property
    def has_sides(self) -> bool:
        return self.closeness and not (self.blocks or self.assortative)

    def __call__(self, data: NetworkData, k: int) -> None:
        params = hierarchical_params(data, k, assortative=self.assortative, sides=self.has_sides)
        parts = [
            terms.covariates(data),
            terms.node_reciprocity(data) if self.node_reciprocity else [],
            terms.closeness(data) if self.closeness else [],
            terms.groups(data),
            terms.exposure(data),
            terms.amounts(data) if self.amounts else [],
            terms.waves(data, bonds=self.bonds),
        ]
        condition(data, params, terms=parts)
