"""A call's covariates, as its model gets them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from jcrep_jax.arrays import Elementwise, Values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairCovariate:
    """Whether two nodes' values are the "same", their "difference", or a centred "matrix"."""

    values: Elementwise
    mean: Elementwise
    spread: Elementwise
    kind: str = field(metadata={"static": True})


class Covariates(NamedTuple):
    """Centred covariates, each kind stacked along its first axis, or None.

    In a design, `pair` and `eta` are tuples of `PairCovariate`, which need no N × N array.
    """

    sender: Values | None = None
    receiver: Values | None = None
    pair: Any = None
    eta: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Use:
    """One covariate's values at the gaps: imputed @ weights + offset."""

    weights: Values
    offset: Values
    place: str = field(metadata={"static": True})
    number: int = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MissingValues:
    """The nodes that lack one attribute. `prior` has each level's log share, or a mean and SD."""

    rows: Values
    prior: Values
    uses: tuple[Use, ...]
    has_levels: bool = field(metadata={"static": True})
