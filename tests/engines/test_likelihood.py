import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.engines.data import network_data
from jcrep_jax.network import HiddenBlocks


@pytest.mark.parametrize("seed", range(5))
def test_equals_enumeration_with_hidden_and_half_observed_pairs(seed):
    matrix, params = ref.random_matrix(7, seed, missing=0.25), ref.random_params(7, 3, seed)
    expected = ref.enumerated_log_likelihood(matrix, ref.rates(params), params.eta)
    assert jc.log_likelihood(ref.network_of(matrix), params) == pytest.approx(expected, abs=1e-11)


def test_the_probabilities_of_all_networks_sum_to_one():
    params, total = ref.random_params(3, 2, 0, scale=2), 0.0
    for ties in itertools.product((0, 1), repeat=6):
        matrix = np.zeros((3, 3))
        matrix[~np.eye(3, dtype=bool)] = ties
        total += np.exp(jc.log_likelihood(ref.network_of(matrix), params))
    assert total == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("k", "missing", "blocks"), [(2, 0.1, False), (14, 0.00002, False), (2, 0.01, True)]
)
def test_many_tiles_equal_the_dense_formula(k, missing, blocks):
    net = ref.network_of(ref.random_matrix(419, 1, density=0.03, missing=missing))
    if blocks:
        net = net.hide_blocks(
            HiddenBlocks(np.arange(419) % 3, np.add.outer(range(3), range(3)) % 3 == 0)
        )
    params = ref.random_params(419, k, 2, scale=0.05)
    expected = ref.dense_log_likelihood(ref.matrix_of(net), params)
    assert jc.log_likelihood(net, params) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e9, 1e30])
def test_extreme_rates_stay_accurate(scale):
    matrix, params = ref.random_matrix(7, 0, missing=0.25), ref.random_params(7, 3, 0, scale)
    expected = ref.enumerated_log_likelihood(matrix, ref.rates(params), params.eta)
    assert jc.log_likelihood(ref.network_of(matrix), params) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_relabelling_transposing_and_rescaling_change_nothing(seed):
    rng = np.random.default_rng(seed)
    matrix, (u, v, w, eta) = ref.random_matrix(7, seed, missing=0.25), ref.random_params(7, 3, seed)
    nodes, rows, columns = rng.permutation(7), rng.permutation(3), rng.permutation(3)
    c, d = rng.lognormal(0, 2, (2, 3))
    cases = [
        (matrix, (u, v, w)),
        (matrix[np.ix_(nodes, nodes)], (u[nodes], v[nodes], w)),
        (matrix, (u[:, rows], v[:, columns], w[np.ix_(rows, columns)])),
        (matrix.T, (v, u, w.T)),
        (matrix, (u * c, v * d, w / np.outer(c, d))),
    ]
    values = [jc.log_likelihood(ref.network_of(m), jc.Params(*p, eta)) for m, p in cases]
    np.testing.assert_allclose(values, values[0], rtol=1e-12)


def test_the_authors_stored_fit(data_dir):
    net = jc.read_network(data_dir / "synthetic_data.dat")
    theta = np.load(data_dir / "theta_synthetic_data.npz")
    order = np.argsort(net.labels.positions(theta["nodes"]))
    params = jc.Params(theta["u"][order], theta["v"][order], theta["w"][0], float(theta["eta"]))
    assert jc.log_likelihood(net, params) == pytest.approx(-7455.866838647, abs=1e-8)


def test_undirected_is_one_bernoulli_for_each_pair():
    upper = np.triu(ref.random_matrix(9, 0, missing=0.2), 1)
    u, _, w, _ = ref.random_params(9, 2, 0)
    params = jc.Params(u, u, w + w.T, None)
    odds, ties = (x[np.triu_indices(9, 1)] for x in (ref.rates(params), upper))
    expected = np.nansum(ties * np.log(odds) - np.log1p(odds))
    assert jc.log_likelihood(ref.network_of(upper + upper.T), params) == pytest.approx(expected)
    with pytest.raises(jc.InputError, match="one-way"):
        jc.log_likelihood(ref.network_of(upper), params)


def test_the_gradient_matches_finite_differences():
    matrix = ref.random_matrix(300, 0, density=0.05, missing=0.05)
    net, params = ref.network_of(matrix), ref.random_params(300, 2, 0, 0.05)
    with jax.enable_x64(True):
        gradient = jax.grad(lambda p: jc.log_likelihood(net, p))(params).to_numpy()
    rng = np.random.default_rng(0)
    for name, block in params._asdict().items():
        step = 1e-5 * rng.normal(size=np.shape(block)) * block
        up, down = (
            ref.dense_log_likelihood(matrix, params._replace(**{name: block + s}))
            for s in (step, -step)
        )
        assert np.sum(getattr(gradient, name) * step) == pytest.approx((up - down) / 2, rel=1e-5)


def test_transforms_use_the_callers_precision_and_direct_calls_float64():
    matrix = ref.random_matrix(7, 0, missing=0.25)
    net, many = ref.network_of(matrix), [ref.random_params(7, 3, seed) for seed in range(3)]
    expected = [ref.dense_log_likelihood(matrix, params) for params in many]
    stack = jax.tree.map(lambda *leaves: jnp.array(leaves), *many)
    batched = jax.jit(jax.vmap(jc.log_likelihood, in_axes=(None, 0)))(net, stack)
    assert batched.dtype == jnp.float32
    np.testing.assert_allclose(batched, expected, rtol=1e-5)
    assert jc.log_likelihood(net, many[0]) == pytest.approx(expected[0], rel=1e-13)
    assert not jax.config.jax_enable_x64


def test_second_derivatives_work():
    matrix, params = ref.random_matrix(7, 0), ref.random_params(7, 3, 0)
    net, eta, h = ref.network_of(matrix), params.eta, 1e-3
    with jax.enable_x64(True):
        found = float(jax.hessian(lambda x: jc.log_likelihood(net, params._replace(eta=x)))(eta))
    low, mid, high = (
        ref.dense_log_likelihood(matrix, params._replace(eta=eta + x)) for x in (-h, 0, h)
    )
    assert found == pytest.approx((low - 2 * mid + high) / h**2, rel=1e-4)


def test_reverse_mode_keeps_to_the_memory_of_a_tile():
    n = 6000
    data = network_data(jc.Network(range(n), np.arange(n - 1), np.arange(1, n)))
    gradient = jax.jit(jax.grad(jc.log_likelihood, argnums=1)).lower(
        data, ref.random_params(n, 3, 0)
    )
    assert gradient.compile().memory_analysis().temp_size_in_bytes < n * n / 10


def test_wrong_shapes_are_refused():
    with pytest.raises(jc.InputError, match=r"\(7, 2\)"):
        jc.log_likelihood(ref.network_of(ref.random_matrix(7, 0)), ref.random_params(8, 2, 0))
