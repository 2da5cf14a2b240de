"""Covariates and pair effects as a user's own model has them: stacks of arrays."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Values
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair_terms import PairCovariate, PairTerms


class Covariates(NamedTuple):
    """Centred covariates, each kind stacked along its first axis, or None.

    The default model gets `pair` and `eta` as tuples of `PairCovariate`, which need no N × N array.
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
class Gap:
    """The nodes that lack one attribute. `prior` has each level's log share, or a mean and SD."""

    rows: Values
    prior: Values
    uses: tuple[Use, ...]
    has_levels: bool = field(metadata={"static": True})


class PairEffects(NamedTuple):
    """λ_ij is multiplied by exp(Σ_c beta_c x_cij), and η by exp(Σ_d gamma_d z_dij + r_i + r_j).

    `x` and `z` are stacks of N × N matrices, each z symmetric. Any of the three parts may be None.
    """

    x: Values | None = None
    beta: Values | None = None
    z: Values | None = None
    gamma: Values | None = None
    r: Values | None = None

    def applied(
        self, forward: NDArray, backward: NDArray, eta: Elementwise, i: NDArray, j: NDArray
    ) -> tuple[NDArray, NDArray, Elementwise]:
        """λ_ij, λ_ji and η_ij of listed pairs, in NumPy."""
        if self.beta is not None and self.x is not None:
            forward = forward * np.exp(self.beta @ self.x[:, i, j])
            backward = backward * np.exp(self.beta @ self.x[:, j, i])
        if self.gamma is not None and self.z is not None:
            eta = eta * np.exp(self.gamma @ self.z[:, i, j])
        if self.r is not None:
            eta = eta * np.exp(self.r[..., i] + self.r[..., j])
        return forward, backward, eta

    def as_terms(self, n_nodes: int) -> PairTerms:
        def covariates(slopes: Values | None, stack: Elementwise) -> tuple[PairCovariate, ...]:
            if slopes is None:
                return ()
            if np.shape(stack) != (wanted := (len(slopes), n_nodes, n_nodes)):
                raise InputError(
                    f"{len(slopes)} coefficients need covariates of shape {wanted}, "
                    f"not {np.shape(stack)}."
                )
            return tuple(PairCovariate(matrix, 0.0, 1.0, "matrix") for matrix in stack)

        x, z = covariates(self.beta, self.x), covariates(self.gamma, self.z)
        return PairTerms(x, self.beta, z, self.gamma, self.r)
