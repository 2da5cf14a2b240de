"""What priors and terms know of the network, its groups and its covariates."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Numeric, Values
from jcrep_jax.errors import InputError
from jcrep_jax.model.amounts import AmountData
from jcrep_jax.model.reporting import Answers
from jcrep_jax.model.term import STATIC, Term
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of

# What a model knows of the groups. Point fits import this, so it must not need NumPyro.


class Groups(NamedTuple):
    codes: Values  # each node's group
    log_size: Values  # of each group, less that of a typical one
    typical_size: Values

    @classmethod
    def of(cls, codes: NDArray | None) -> "Groups | None":
        """None for a single group, which is the plain model."""
        if codes is None or len(logs := np.log(np.bincount(codes))) < 2:
            return None
        return cls(codes, logs - np.median(logs), np.exp(np.median(logs)))


# A call's covariates, as its model gets them: terms that await their slopes.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Use:
    """The values of term `number` at the gaps: imputed @ weights + offset."""

    weights: Values
    offset: Values
    number: int = field(metadata=STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MissingValues:
    """The nodes that lack one attribute. `prior` has each level's log share, or a mean and SD."""

    rows: Values
    prior: Values
    uses: tuple[Use, ...]
    has_levels: bool = field(metadata=STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CovariateTerms:
    """Centred terms of slope 1, each with its covariate's standard deviation.

    `places` are "sender", "receiver", "pair", "wave" and "eta", in that order.
    """

    terms: tuple[Term, ...]
    spreads: Values
    gaps: tuple[MissingValues, ...]
    places: tuple[str, ...] = field(metadata=STATIC)


# What priors and terms know of the network.


@dataclass(frozen=True, kw_only=True)
class ModelData:
    n_nodes: int = field(metadata=STATIC)
    n_layers: int = field(default=0, metadata=STATIC)
    n_waves: int = field(default=0, metadata=STATIC)
    undirected: bool = field(default=False, metadata=STATIC)
    dimensions: int = field(default=0, metadata=STATIC)  # of closeness, where a job has chosen them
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
