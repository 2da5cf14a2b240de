"""What priors and terms know of the network."""

from typing import Protocol

from jcrep_jax.arrays import Numeric, Values
from jcrep_jax.model.amounts import AmountData
from jcrep_jax.model.design import Covariates, MissingValues
from jcrep_jax.model.groups import Groups
from jcrep_jax.network import Network


class ModelData(Protocol):
    """A `NetworkData` has it all."""

    @property
    def n_nodes(self) -> int: ...
    @property
    def n_layers(self) -> int: ...
    @property
    def n_waves(self) -> int: ...
    @property
    def undirected(self) -> bool: ...
    @property
    def groups(self) -> Groups | None: ...
    @property
    def log_odds(self) -> Numeric: ...
    @property
    def communities_in_use(self) -> Values | None: ...
    @property
    def block_logits(self) -> Values | None: ...
    @property
    def exposure(self) -> Values | None: ...
    @property
    def amounts(self) -> AmountData | None: ...
    @property
    def design(self) -> Covariates | None: ...
    @property
    def gaps(self) -> tuple[MissingValues, ...]: ...


def groups_of(data: ModelData | Network) -> Groups | None:
    """A model that NumPyro's own samplers run has only the Network."""
    return Groups.of(data.group_codes) if isinstance(data, Network) else data.groups
