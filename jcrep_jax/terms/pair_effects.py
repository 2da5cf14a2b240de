"""`PairEffects`: matrices and reciprocity by node, given as stacks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Values
from jcrep_jax.errors import InputError
from jcrep_jax.model.term import Term
from jcrep_jax.terms.matrix import Matrix
from jcrep_jax.terms.node_reciprocity import NodeReciprocity


class PairEffects(NamedTuple):
    """λ_ij is multiplied by exp(Σ_c beta_c x_cij), and η by exp(Σ_d gamma_d z_dij + r_i + r_j).

    `x` and `z` are stacks of N × N matrices, each z symmetric. Any of the three parts may be None.
    `jc.terms` says the same, and more, without N × N arrays.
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

    def as_terms(self, n_nodes: int) -> list[Term]:
        def matrices(slopes: Values | None, stack: Elementwise, on: str) -> list[Term]:
            if slopes is None:
                return []
            if np.shape(stack) != (wanted := (len(slopes), n_nodes, n_nodes)):
                raise InputError(
                    f"{len(slopes)} coefficients need covariates of shape {wanted}, "
                    f"not {np.shape(stack)}."
                )
            return [Matrix(cells=stack[at], slope=slopes[at], on=on) for at in range(len(slopes))]

        by_node = [] if self.r is None else [NodeReciprocity(values=self.r, on="eta")]
        return [
            *matrices(self.beta, self.x, "lambda"),
            *matrices(self.gamma, self.z, "eta"),
            *by_node,
        ]
