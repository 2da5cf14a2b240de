import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from numpyro import handlers, infer
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from scipy import stats

import jcrep_jax as jc

STATES = [(0, 0), (1, 0), (0, 1), (1, 1)]
ARGUMENTS = [
    (0.3, 2.0, 4.0),
    (np.array([0.1, 1.0, 5.0]), 0.5, 0.2),
    (np.array([[0.2], [3.0]]), np.array([0.4, 0.0, 2.0]), np.array([1.0, 9.0, 0.0])),
]


@pytest.mark.parametrize("arguments", ARGUMENTS)
def test_the_distribution_matches_its_table(arguments):
    pair = jc.BivariateBernoulli(*arguments, validate_args=True)
    table = ref.pair_table(*np.broadcast_arrays(*arguments))
    p = np.stack([table[state] for state in STATES])
    mean = np.stack([p[1] + p[3], p[2] + p[3]], axis=-1)
    assert (pair.batch_shape, pair.event_shape) == (p.shape[1:], (2,))
    for expand in (True, False):
        np.testing.assert_allclose(
            np.exp(pair.log_prob(pair.enumerate_support(expand))), p, rtol=1e-5
        )
    np.testing.assert_allclose(pair.mean, mean, rtol=1e-5)
    np.testing.assert_allclose(pair.variance, mean * (1 - mean), rtol=1e-5)
    np.testing.assert_allclose(pair.covariance, p[3] - mean.prod(axis=-1), atol=1e-6)
    np.testing.assert_allclose(pair.entropy(), stats.entropy(p), rtol=1e-5)
    draws = np.asarray(pair.sample(jax.random.key(0), (20_000,)))
    np.testing.assert_allclose(
        [(draws == state).all(axis=-1).mean(axis=0) for state in STATES], p, atol=0.015
    )
    assert jax.jit(lambda d: d.expand((5, *d.batch_shape)).mean)(pair).shape == (5, *mean.shape)


def test_the_distribution_can_be_built_under_vmap_and_passed_into_it():
    forward = np.array([0.1, 1.0, 5.0])
    mapped = jax.vmap(lambda x: jc.BivariateBernoulli(x, 0.5, 0.2))(forward)
    assert mapped.batch_shape == jax.eval_shape(mapped.sample, jax.random.key(0)).shape[:1] == (3,)

    def use(pair):
        return jnp.stack([jnp.exp(pair.log_prob(np.array([1, 0]))), pair.mean[..., 0]])

    table = ref.pair_table(*np.broadcast_arrays(forward, 0.5, 0.2))
    for found in jax.jit(lambda pair: (use(pair), jax.vmap(use, out_axes=1)(pair)))(mapped):
        np.testing.assert_allclose(found, [table[1, 0], table[1, 0] + table[1, 1]], rtol=1e-5)


def test_an_expanded_distribution_keeps_every_method():
    pair = jc.BivariateBernoulli(*ARGUMENTS[1])
    wide = pair.expand((2, 3))
    assert wide.enumerate_support(False).shape == (4, 1, 1, 2)
    assert wide.enumerate_support().shape == (4, 2, 3, 2)
    log_p, covariance = jax.jit(lambda d: (d.log_prob(d.enumerate_support()), d.covariance))(wide)
    table = ref.pair_table(*np.broadcast_arrays(*ARGUMENTS[1]))
    np.testing.assert_allclose(np.exp(log_p), [[table[x]] * 2 for x in STATES], rtol=1e-5)
    assert covariance.shape == (2, 3)
    assert pair.batch_shape == (3,) and pair.expand_by((5,)).batch_shape == (5, 3)
    with pytest.raises(ValueError, match="broadcast"):
        pair.expand((2,))


@jax.jit
def every_method(forward, backward, eta):
    pair = jc.BivariateBernoulli(forward, backward, eta)
    log_p = pair.log_prob(pair.enumerate_support())
    draws = pair.sample(jax.random.key(0))
    return log_p, pair.probs, pair.mean, pair.variance, pair.covariance, pair.entropy(), draws


def test_extreme_odds_in_float32_agree_with_float64():
    sizes = np.float32([0, 1e-30, 0.5, 1e20, 3e38])
    arguments = [x.ravel() for x in np.meshgrid(sizes, sizes, sizes)]
    table = ref.pair_table(*np.float64(arguments))
    p = np.stack([table[state] for state in STATES])
    mean = np.stack([p[1] + p[3], p[2] + p[3]], axis=-1)
    log_p, *moments, draws = every_method(*arguments)
    with np.errstate(divide="ignore"):
        assert log_p.dtype == np.float32
        np.testing.assert_allclose(log_p, np.log(p), rtol=1e-5, atol=3e-5)
    expected = p.T, mean, mean * (1 - mean), p[3] - mean.prod(axis=-1), stats.entropy(p)
    for found, wanted in zip(moments, expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=3e-5)
    assert (p[np.asarray(draws) @ [1, 2], np.arange(125)] > 1e-6).all()
    overflowed = every_method(*(np.where(x > 1e38, np.float32("inf"), x) for x in arguments))
    assert not any(np.isnan(x).any() for x in overflowed)


def test_the_gradient_is_right_at_zero_and_at_huge_odds():
    def log_p10(x):
        return jc.BivariateBernoulli(*x).log_prob(np.array([1, 0]))

    points = np.array([[2, 0, 3], [2, 3, 0], [0.3, 2, 4], [1e25, 1e25, 10]])
    f, b, eta = points.T
    z = 1 + f + b + eta * f * b
    expected = np.stack([(1 + b) / f, -1 - eta * f, -f * b], axis=-1) / z[:, None]
    found = jax.jit(jax.vmap(jax.grad(log_p10)))(np.float32(points))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-30)


def test_the_distribution_checks_its_arguments():
    with pytest.raises(ValueError, match="eta"):
        jc.BivariateBernoulli(1.0, 1.0, -1.0, validate_args=True)


def test_the_log_density_less_the_prior_is_the_likelihood():
    net, params = ref.network_of(ref.random_matrix(12, 0, missing=0.2)), ref.random_params(12, 3, 0)
    prior = jc.Prior(
        **{
            f"{x}_{y}": z
            for x in ("membership", "affinity", "eta")
            for y, z in (("shape", 2), ("rate", 3))
        }
    )
    with jax.enable_x64(True):
        density = float(
            log_density(jc.network_model, (net, 3), {"prior": prior}, params._asdict())[0]
        )
    density -= sum(stats.gamma.logpdf(block, 2, scale=1 / 3).sum() for block in params)
    assert density == pytest.approx(jc.log_likelihood(net, params), abs=1e-9)


def test_predictive_draws_networks(planted):
    net, truth = planted
    model = handlers.substitute(jc.network_model, truth._asdict())
    pairs = infer.Predictive(model, num_samples=100)(jax.random.key(0), net, 2, draw=True)["pairs"]
    assert pairs.shape == (100, 780, 2) and pairs.sum() / 100 == pytest.approx(
        16 * 40 / 2, rel=0.03
    )


def test_numpyros_own_nuts_and_svi_run_the_model(planted):
    net, truth = planted
    known = {
        "u": jnp.array(truth.u + 1e-6),
        "v": jnp.array(truth.v + 1e-6),
        "w": jnp.array(truth.w),
    }
    model, key = handlers.condition(jc.network_model, known), jax.random.key(0)
    grid = np.linspace(2, 15, 300)
    density = np.array(
        [ref.dense_log_likelihood(ref.matrix_of(net), truth._replace(eta=x)) for x in grid]
    )
    expected = np.average(grid, weights=np.exp(density - density.max()) * grid**0.1)

    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=150, num_samples=500, progress_bar=False)
    mcmc.run(key, net, 2)
    assert mcmc.get_samples()["eta"].mean() == pytest.approx(expected, rel=0.04)
    guide = AutoNormal(model)
    fitted = infer.SVI(model, guide, optax.adam(0.02), infer.Trace_ELBO()).run(
        key, 800, net, 2, progress_bar=False
    )
    assert guide.median(fitted.params)["eta"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    "optimizer", [None, "adam", optax.adam(optax.cosine_decay_schedule(0.05, 1500))]
)
def test_em_and_gradients_reach_the_same_mode(map_fit, optimizer):
    rng = np.random.default_rng(0)
    near = jax.tree.map(lambda x: x * rng.lognormal(0, 0.2, np.shape(x)), map_fit.params)
    options = {"prior": jc.Prior(), "init": near, "tol": 1e-10, "max_iter": 5000}
    em = jc.fit(map_fit.network, 2, **options)
    gradient = jc.fit(map_fit.network, 2, method="gradient", optimizer=optimizer, **options)
    assert gradient.objective == pytest.approx(em.objective, rel=1e-6)
    assert gradient.eta == pytest.approx(em.eta, rel=1e-2)
    assert gradient.log_likelihood == pytest.approx(gradient.exact_log_likelihood(), rel=1e-10)


def test_a_diverging_optimiser_returns_its_last_finite_fit(planted):
    with pytest.warns(jc.ConvergenceWarning, match="finite"):
        fit = jc.fit(
            planted[0], 2, method="gradient", optimizer=optax.sgd(1e4), prior=jc.Prior(), restarts=1
        )
    assert np.isfinite(fit.log_likelihood) and not fit.converged
