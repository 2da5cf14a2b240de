"""Effects that vary by pair."""

from typing import Any, NamedTuple

import numpy as np


class Covariates(NamedTuple):
    """Centred covariates, each kind stacked along its first axis, or None."""

    sender: Any = None
    receiver: Any = None
    pair: Any = None
    eta: Any = None


class PairEffects(NamedTuple):
    """λ_ij is multiplied by exp(Σ_c beta_c x_cij), and η by exp(Σ_d gamma_d z_dij + r_i + r_j).

    `x` and `z` are stacks of N × N matrices, each z symmetric. Any of the three parts may be None.
    """

    x: Any = None
    beta: Any = None
    z: Any = None
    gamma: Any = None
    r: Any = None

    def applied(
        self, forward: Any, backward: Any, eta: Any, i: Any, j: Any
    ) -> tuple[Any, Any, Any]:
        """λ_ij, λ_ji and η_ij of listed pairs, in NumPy."""
        if self.beta is not None:
            forward = forward * np.exp(self.beta @ self.x[:, i, j])
            backward = backward * np.exp(self.beta @ self.x[:, j, i])
        if self.gamma is not None:
            eta = eta * np.exp(self.gamma @ self.z[:, i, j])
        if self.r is not None:
            eta = eta * np.exp(self.r[..., i] + self.r[..., j])
        return forward, backward, eta
