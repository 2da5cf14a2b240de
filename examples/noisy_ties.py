"""Each tie was checked several times, and each check may miss a true tie or see a false one."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jcrep_jax as jc


def noisy_ties(times_seen: np.ndarray, checks: int) -> Callable[[jc.NetworkData, int], None]:
    def model(data: jc.NetworkData, k: int) -> None:
        recall = numpyro.sample("recall", dist.Beta(6, 2))
        false = numpyro.sample("false", dist.Beta(1, 30))
        no, yes = (dist.Binomial(checks, p).log_prob(times_seen) for p in (false, recall))

        def seen(i: np.ndarray, j: np.ndarray) -> jnp.ndarray:
            return jnp.stack([x[i, j] + y[j, i] for y in (no, yes) for x in (no, yes)], axis=-1)

        jc.observe(data, jc.hierarchical_params(data, k), measurement=seen)

    return model
