"""What a model knows of the groups. Point fits import this, so it must not need NumPyro."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Values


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
