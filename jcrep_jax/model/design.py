"""A call's covariates, as its model gets them: terms that await their slopes."""

from dataclasses import dataclass, field

import jax

from jcrep_jax.arrays import Values
from jcrep_jax.model.term import STATIC, Term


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
