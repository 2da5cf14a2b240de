import numpy as np
import pytest
from numpyro import handlers

import jcrep_jax as jc
from jcrep_jax.engines.data import network_data


@pytest.mark.parametrize("n_layers", [0, 2])
def test_sides_are_disassortative_however_far_the_prior_is_overruled(planted, n_layers):
    net = planted[0]
    data = network_data(net.replace(layers={"a": net, "b": net}) if n_layers else net)
    pushed = {"diagonal_bonus": np.full((2,) * (n_layers > 0), 4.0), "affinity_spread": 0.5}

    def contrasts(sides):
        with handlers.seed(rng_seed=0), handlers.substitute(data=pushed):
            logs = np.log(jc.hierarchical_params(data, 3, sides=sides).w)
        i, j = np.triu_indices(3, 1)
        return logs[..., i, i] + logs[..., j, j] - logs[..., i, j] - logs[..., j, i]

    assert (contrasts(False) > 4).all() and (contrasts(True) < 0).all()
