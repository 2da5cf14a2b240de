"""How long a tie was watched, as a covariate: its log, relative to that of a typical tie."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.pair_terms import PairCovariate


def exposure_covariate(exposure: NDArray | None) -> PairCovariate | None:
    """A tie that was never watched is unobserved, and is predicted as if at typical exposure."""
    if exposure is None:
        return None
    is_watched = exposure > 0
    relative = exposure / np.exp(np.log(exposure[is_watched]).mean())
    if exposure.ndim == 1:
        return PairCovariate(relative / 2, 0.0, 1.0, "sum")
    return PairCovariate(np.log(np.where(is_watched, relative, 1)), 0.0, 1.0, "matrix")
