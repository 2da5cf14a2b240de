"""What priors and terms know of the network."""

from dataclasses import dataclass, field

import numpy as np

from jcrep_jax.arrays import Numeric, Values
from jcrep_jax.errors import InputError
from jcrep_jax.model.amounts import AmountData
from jcrep_jax.model.design import CovariateTerms
from jcrep_jax.model.groups import Groups
from jcrep_jax.model.reporting import Answers
from jcrep_jax.model.term import STATIC
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of


@dataclass(frozen=True, kw_only=True)
class ModelData:
    n_nodes: int = field(metadata=STATIC)
    n_layers: int = field(default=0, metadata=STATIC)
    n_waves: int = field(default=0, metadata=STATIC)
    undirected: bool = field(default=False, metadata=STATIC)
    groups: Groups | None = None
    log_odds: Numeric = 0.0  # of a tie, among all that were observed
    exposure: Values | None = None  # relative to that of a typical tie
    amounts: AmountData | None = None
    answers: Answers | None = None  # of a survey with both sides' reports, or a cap
    design: CovariateTerms | None = None
    communities_in_use: Values | None = None  # 1 or 0 for each, where folds are padded to one K
    block_logits: Values | None = None  # of u and of v, 2 × N × K, for the prior to centre on


def facts_of(data: ModelData | Network, over_time: bool = True) -> ModelData:
    """A Network is directed, and unless it is not taken `over_time`, its waves are no layers."""
    if isinstance(data, ModelData):
        if np.ndim(data.log_odds):
            raise InputError("This is a stack of networks. Take them one at a time with jax.vmap.")
        return data
    if not isinstance(data, Network):
        raise InputError(
            f"This needs a jc.Network, or what jc.core.data makes, not {type(data).__name__}."
        )
    n_edges = sum(layer.n_edges for layer in layers_of(data))
    n_absent = sum(layer.n_possible - layer.n_unobserved for layer in layers_of(data)) - n_edges
    n_waves = len(data.waves) * over_time
    return ModelData(
        n_nodes=data.n_nodes,
        n_layers=len(data.layers) - n_waves,
        n_waves=n_waves,
        groups=Groups.of(data.group_codes),
        log_odds=np.log((n_edges + 0.5) / (n_absent + 0.5), dtype=np.float32),
    )
