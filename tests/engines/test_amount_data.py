import jax
import numpy as np
import pytest

from jcrep_jax.engines.likelihood import amount_data


@pytest.mark.parametrize("are_counts", [True, False])
@pytest.mark.parametrize("most", [1, 9])
def test_hidden_weights_do_not_reach_a_fold(planted, are_counts, most):
    net, found = planted[0], []
    for hidden in (2, 5000):
        weights = np.random.default_rng(0).integers(1, most + 1, net.n_edges)
        weights[0] = hidden
        whole = net.replace(weights=weights)
        fold = whole.hide_positions(net.sources[:1], net.targets[:1])
        found.append(amount_data(fold, whole, are_counts))
    jax.tree.map(np.testing.assert_array_equal, *found)
    assert found[0].spread > 0.1
