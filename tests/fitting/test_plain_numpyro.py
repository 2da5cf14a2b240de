"""The parts of a model in NumPyro's own samplers, and models of what was recorded."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
import reference as ref
from numpyro import handlers, infer
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density

import jcrep_jax as jc
from examples.amen import amen
from examples.noisy_ties import noisy_ties

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def rich():
    """Two groups, with weights, exposure and an attribute."""
    rng, group = np.random.default_rng(0), np.arange(16) // 8
    i, j = np.nonzero(
        (rng.random((16, 16)) < 0.5) & (group[:, None] == group) & ~np.eye(16, dtype=bool)
    )
    net = jc.Network(range(16), i, j, weights=rng.lognormal(size=len(i)), groups=group)
    return net.replace(
        exposure=rng.uniform(1, 2, 16), attributes=pd.DataFrame({"age": rng.normal(size=16)})
    )


def every_term(has_amounts, data):
    params = jc.hierarchical_params(data, 2, sides=True)
    slope, age = numpyro.sample("slope", dist.Normal()), np.linspace(-1, 1, 16)
    of_data = (
        "closeness",
        "node_reciprocity",
        "groups",
        "exposure",
        "covariates",
        "waves",
        "amounts",
    )
    terms = [getattr(jc.terms, name)(data) for name in of_data if has_amounts or name != "amounts"]
    terms += [
        getattr(jc.terms, x)(age, slope) for x in ("sender", "receiver", "same", "difference")
    ]
    jc.observe(data, params, terms=terms)


@pytest.mark.parametrize("has_amounts", [True, False], ids=["amounts", "exposure"])
def test_every_term_gives_one_density_on_a_network_and_on_core_data(rich, has_amounts):
    with pytest.raises(jc.InputError, match="amounts=True"):
        jax.eval_shape(handlers.seed(partial(every_term, True, rich), 0))
    rich = rich.replace(exposure=None) if has_amounts else rich
    data = jc.core.data(rich, amounts=has_amounts)
    with_every_term = partial(every_term, has_amounts)
    drawn = jax.jit(lambda: infer.Predictive(with_every_term, num_samples=1)(KEY, rich))()
    sites = {name: x[0] for name, x in drawn.items()}
    on_network = jax.jit(lambda x: log_density(with_every_term, (rich,), {}, x)[0])(sites)
    on_data = jax.jit(lambda data, x: log_density(with_every_term, (data,), {}, x)[0])(data, sites)
    assert {"rho" if has_amounts else "exposure_power", "group_eta", "closeness.positions"} <= set(
        sites
    )
    assert np.isfinite(on_network) and on_network == pytest.approx(float(on_data), rel=1e-4)


@pytest.mark.optimised
def test_numpyros_samplers_find_what_ours_does(planted):
    net = planted[0].replace(attributes=pd.DataFrame({"half": np.arange(40) // 20}))
    covariates = [jc.covariates.same("half")]
    data = jc.core.data(net, covariates=covariates)

    def model(data, k=1):
        jc.observe(data, jc.hierarchical_params(data, k), terms=jc.terms.covariates(data))

    with ref.without_advice():
        ours = jc.sample_posterior(net, 1, covariates=covariates, chains=1, draws=400)
    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(KEY, data)
    guide = AutoNormal(model, init_loc_fn=infer.init_to_median)
    fitted = infer.SVI(model, guide, optax.adam(0.02), infer.Trace_ELBO()).run(
        KEY, 1000, data, progress_bar=False
    )
    assert np.median(mcmc.get_samples()["effects"]) == pytest.approx(
        ours.effects()["median"][0], abs=0.05
    )
    for log_eta in (
        np.median(mcmc.get_samples()["log_eta"]),
        guide.median(fitted.params)["log_eta"],
    ):
        assert log_eta == pytest.approx(np.log(np.median(ours.eta)), abs=0.2)


@pytest.mark.parametrize("name", ["network_model", "hierarchical_params"])
def test_draws_from_a_default_prior_look_like_networks(planted, name):
    net, (i, j) = planted[0], np.triu_indices(40, 1)

    def model():
        if name == "network_model":
            return jc.network_model(net, 2, draw=True)
        params = jc.hierarchical_params(net, 2)
        ties = jc.core.sample(numpyro.prng_key(), params)
        numpyro.deterministic("eta", params.eta)
        return numpyro.deterministic("pairs", jnp.stack([ties[i, j], ties[j, i]], axis=1))

    drawn = infer.Predictive(model, num_samples=400)(KEY)
    assert 0.5 < np.median(drawn["eta"]) < 2
    assert 0.1 < np.median(drawn["pairs"].mean(axis=(1, 2))) < 0.35  # The network's is 0.2.


def test_a_model_outside_a_sampler_or_without_a_network_says_so(planted):
    for model in (jc.network_model, jc.hierarchical_params):
        with pytest.raises(jc.InputError, match=r"handlers\.seed"):
            model(planted[0], 2)
    with pytest.raises(jc.InputError, match=r"jc\.core\.data"):
        jc.hierarchical_params(np.eye(3), 2)


def test_a_measurement_sums_over_every_true_network():
    net = jc.Network(range(3), [0], [1]).forbid([(2, 0)])
    params, logs = ref.random_params(3, 2, 0), np.random.default_rng(0).normal(size=(3, 3, 4))
    total, pairs = 0.0, [(0, 1), (0, 2), (1, 2)]
    for states in product(range(4), (0, 1), range(4)):
        ties = np.zeros((3, 3), int)
        for (i, j), state in zip(pairs, states, strict=True):
            ties[i, j], ties[j, i] = state % 2, state // 2
        true = net.replace(sources=ties.nonzero()[0], targets=ties.nonzero()[1])
        recorded = sum(logs[i, j, state] for (i, j), state in zip(pairs, states, strict=True))
        total += np.exp(jc.log_likelihood(true, params) + recorded)
    for data in (net, jc.core.data(net)):
        seen = {"measurement": lambda i, j: logs[i, j]}
        assert log_density(jc.observe, (data, params), seen, {})[0] == pytest.approx(
            np.log(total), rel=1e-5
        )
    with pytest.raises(jc.InputError, match="four true states last"):
        handlers.seed(jc.observe, 0)(net, params, measurement=lambda i, j: logs[i, j].T)


@pytest.mark.optimised
def test_noisy_checks_give_the_true_eta_where_their_union_does_not(tmp_path):
    truth = jc.generate(50, 1, avg_degree=12, eta=10, seed=1)[0]
    chances = np.where(truth.to_scipy().toarray(), 0.7, 0.05) * (1 - np.eye(50))
    times = np.random.default_rng(0).binomial(3, chances)
    union, model = jc.as_network(times > 0), noisy_ties(times, 3)
    with ref.without_advice():
        post = jc.sample_posterior(union, 1, model=model, chains=2, draws=300)
    low, high = post.eta_interval()
    assert jc.fit(union, 1).eta < 4 < low < 10 < high
    assert [post.samples[x].mean() for x in ("recall", "false")] == pytest.approx(
        [0.7, 0.05], rel=0.1
    )
    post.save(tmp_path / "post.npz")
    opened = jc.load(tmp_path / "post.npz")
    assert (opened.diagnostics.loc[["log_eta", "recall", "false"], "r_hat"] < 1.05).all()
    assert opened.sample().n_edges == pytest.approx(truth.n_edges, rel=0.3) and opened.summary()
    for refused in (
        lambda: jc.goodness_of_fit(opened),
        lambda: opened.to_arviz(log_likelihood=True),
        lambda: jc.cross_validate(union, 1, method="nuts", model=model),
        lambda: jc.sample_posterior(union, 1, model=model, method="svi", engine="sampled"),
    ):
        with pytest.raises(jc.InputError, match="measurement"):
            refused()


@pytest.mark.optimised
def test_amens_model_finds_planted_factors_and_lists_its_sites():
    rng = np.random.default_rng(0)
    u, v = 0.9 * rng.normal(size=(2, 120, 2))
    ties = rng.logistic(size=(120, 120)) < u @ v.T - 1
    with ref.without_advice():
        post = jc.sample_posterior(ties * (1 - np.eye(120)), 1, model=amen, method="svi")
    found, is_pair = post.matrix().to_numpy(), ~np.eye(120, dtype=bool)
    assert np.corrcoef(np.log(found / (1 - found))[is_pair], (u @ v.T)[is_pair])[0, 1] > 0.85
    assert 0.6 < np.median(post.eta) < 1.5
    assert {"spread[*]", "sender_with_receiver", "level"} <= set(post.diagnostics.index)


def test_a_formula_without_a_bound_takes_the_exact_engine_and_says_so():
    net, truth = jc.generate(210, 1, avg_degree=10)
    seat = np.arange(210)

    def model(data, k):
        lift = numpyro.sample("lift", dist.Normal())
        term = jc.terms.custom(lambda i, j: lift * ((i + j) % 2), seat)
        jc.observe(data, ref.fresh_copy(truth), terms=term)

    with pytest.warns(jc.JCRepWarning) as caught:
        post = jc.sample_posterior(net, 1, model=model, method="svi", steps=100, draws=10)
    assert any("no bound" in str(x.message) and "rules out" in str(x.message) for x in caught)
    assert post.sample().n_edges == pytest.approx(net.n_edges, rel=0.2)
    with pytest.raises(jc.InputError, match="exact engine"):
        jc.sample_posterior(net, 1, model=model, method="svi", engine="sampled")
