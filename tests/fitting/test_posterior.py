from dataclasses import replace
from unittest import mock

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.fitting.posterior.chains import posterior_advice

pytestmark = [
    pytest.mark.optimised,
    pytest.mark.xdist_group("posterior"),
    pytest.mark.filterwarnings("ignore::FutureWarning"),
]
SHORT = {"chains": 2, "draws": 250, "warmup": 200}


def sample(*arguments, **options):
    with ref.without_advice():
        return jc.sample_posterior(*arguments, **options)


@pytest.fixture(scope="module")
def post(planted):
    return sample(planted[0], 2, **SHORT)


def test_the_planted_network_is_recovered(post, planted):
    low, high = post.eta_interval(0.99)
    assert post.eta.shape == (500,) and low < 6 < high and post.prob_reciprocity > 0.99
    assert jc.metrics.cosine_similarity(post, planted[1]) > 0.95
    assert jc.metrics.cosine_similarity(post.params, planted[1]) > 0.95
    assert post.trace["log_likelihood"][1, 7] == pytest.approx(
        jc.log_likelihood(planted[0], post.draw(257))
    )


def test_intervals_are_calibrated_and_new_networks_compile_nothing(post):
    covered = []
    with ref.counting_traces() as lowered:
        for seed, eta in enumerate([1, 4, 20] * 4):
            net = jc.generate(40, 2, avg_degree=16, eta=eta, seed=seed)[0]
            low, high = sample(net, 2, seed=seed, **SHORT | {"chains": 1}).eta_interval(0.9)
            covered.append(low < eta < high and high < 8 * low)
    assert sum(covered) >= 8 and not lowered


@pytest.mark.parametrize("method", ["nuts", "hmc", "svi"])
def test_a_users_model_matches_quadrature(planted, method):
    net, truth = planted

    def model(data, k):
        eta = numpyro.sample("eta", dist.LogNormal(0.0, 0.2))
        jc.observe(data, ref.fresh_copy(truth)._replace(eta=eta))

    grid = np.linspace(0, 3, 600)
    density = [
        ref.dense_log_likelihood(ref.matrix_of(net), truth._replace(eta=np.exp(x))) - x**2 / 0.08
        for x in grid
    ]
    weights = np.exp(density - np.max(density))
    mean = np.average(grid, weights=weights)
    found = np.log(sample(net, 2, model=model, method=method, draws=1000).eta)
    assert found.mean() == pytest.approx(mean, abs=0.025)
    assert found.std() == pytest.approx(
        np.sqrt(np.average((grid - mean) ** 2, weights=weights)), rel=0.15
    )


def test_plain_paths_give_the_posterior_that_nuts_does(post):
    paths = sample(post.network, 2, method="hmc", chains=2, draws=400, max_tree_depth=5)
    for name in ("log_mean_rate", "log_likelihood"):
        spread = post.trace[name].std()
        assert abs(paths.trace[name].mean() - post.trace[name].mean()) < 0.4 * spread
    assert np.log(paths.eta).std() == pytest.approx(np.log(post.eta).std(), rel=0.2)
    assert abs(np.log(paths.eta).mean() - np.log(post.eta).mean()) < 0.3 * np.log(post.eta).std()


def test_svi_is_close_to_nuts_and_says_what_it_is(post):
    with pytest.warns(jc.ReliabilityWarning, match="is approximate"):
        svi = jc.sample_posterior(post.network, 2, method="svi")
    spread = np.log(post.eta).std()
    assert abs(np.log(svi.eta).mean() - np.log(post.eta).mean()) < spread
    assert np.log(svi.eta).std() == pytest.approx(spread, rel=0.3)


def test_predictions_average_the_joint_over_draws(post):
    i, j = post.network.targets[0], post.network.sources[0]
    tables = []
    for number in range(post.n_kept):
        lam = ref.rates(post.draw(number))
        tables.append(ref.pair_table(lam[i, j], lam[j, i], post.eta[number]))
    p = {state: np.mean([table[state] for table in tables]) for state in tables[0]}
    row = post.predict([(i, j)]).iloc[0]
    assert (row["marginal"], row["conditional"]) == pytest.approx(
        (p[1, 0] + p[1, 1], p[1, 1] / (p[1, 1] + p[0, 1]))
    )
    scores = post.matrix("conditional").to_numpy()[ref.matrix_of(post.network) == 0]
    assert post.missing_links(1)["conditional"][0] == pytest.approx(np.nanmax(scores))


def test_label_switching_is_undone(post):
    switched = {name: values.copy() for name, values in post.samples.items()}
    switched["params.u"][:, 1::2] = post.samples["params.u"][:, 1::2, :, ::-1]
    switched["params.w"][:, 1::2] = post.samples["params.w"][:, 1::2, ::-1]
    table = post.memberships(uncertainty=True).astype(float)
    np.testing.assert_allclose(
        replace(post, samples=switched).memberships(uncertainty=True).astype(float), table
    )
    assert table["certainty"].median() > 0.95 and 0 < table["sd_0"].median() < 0.2


def test_arviz_agrees_on_the_diagnostics_and_gets_each_pairs_likelihood(post):
    import arviz

    data = post.to_arviz(log_likelihood=True)
    assert data.posterior["u"].dims == ("chain", "draw", "node", "community")
    np.testing.assert_allclose(
        data.log_likelihood["pairs"].sum("pair"), post.trace["log_likelihood"]
    )
    assert float(arviz.ess(data, var_names=["eta"])["eta"]) == pytest.approx(
        post.diagnostics.at["log_eta", "ess"], rel=0.1
    )
    assert float(arviz.rhat(np.log(data.posterior[["eta"]]))["eta"]) == pytest.approx(
        post.diagnostics.at["log_eta", "r_hat"]
    )


def test_bad_chains_become_plain_warnings(post):
    trace = post.trace | {
        "params.eta": post.trace["params.eta"] * [[1], [5]],
        "diverging": np.eye(2, 250),
    }
    text = " ".join(message for message, _ in posterior_advice(replace(post, trace=trace)))
    assert (
        "For η, R-hat is" in text
        and "effective draws" in text
        and "2 of 500 transitions diverged" in text
    )


def test_thinning_keeps_all_of_eta_and_the_seed_fixes_the_draws(post, tmp_path):
    thinned = sample(post.network, 2, thin=10, **SHORT)
    assert thinned.n_kept == 50 and np.array_equal(thinned.eta, post.eta)
    thinned.save(tmp_path / "p.npz")
    loaded = jc.load(tmp_path / "p.npz")
    assert loaded.summary() == thinned.summary() and loaded.missing_links().equals(
        thinned.missing_links()
    )
    assert loaded.to_arviz().posterior["eta"].shape == (2, 250)


@pytest.mark.optimised(False)
def test_an_undirected_posterior_has_no_eta(planted):
    found = sample(planted[0], 2, method="svi", undirected=True, steps=300, draws=20)
    assert found.eta is None and found.sample().is_undirected
    assert jc.metrics.cosine_similarity(found, planted[1]) > 0.9
    with pytest.raises(jc.InputError, match="undirected"):
        found.eta_interval()


def test_the_high_school_with_the_defaults(data_dir):
    row = sample(data_dir / "highschool_data.dat", 4).diagnostics.loc["log_eta"]
    assert row["r_hat"] <= 1.01 and row["ess"] >= 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "nuts"),
        ({"chains": 0}, "chains"),
        ({"method": "svi", "chains": 2}, "no chains"),
        ({"model": lambda data, k: None}, "observe"),
    ],
)
def test_bad_options_are_named(planted, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.sample_posterior(planted[0], 2, **options)


@pytest.mark.optimised(False)
def test_a_model_with_no_density_at_its_start_is_refused(planted):
    def model(data, k):
        numpyro.factor("impossible", jnp.log(-1 - numpyro.sample("x", dist.HalfNormal())))
        jc.observe(data, ref.fresh_copy(planted[1]))

    with pytest.raises(jc.InputError, match="not finite"):
        jc.sample_posterior(planted[0], 2, model=model, chains=1)


def test_chains_that_fail_their_checks_go_on_unless_draws_was_given(post):
    alone = {"chains": 1, "warmup": 200}
    with mock.patch("jcrep_jax.results.convergence.disagreements", lambda *_: ["poor"]):
        longer, fixed = (sample(post.network, 2, **alone, draws=draws) for draws in (None, 500))
    assert (longer.settings["draws"], len(longer.eta), len(fixed.eta)) == (1000, 1000, 500)
    assert np.array_equal(longer.eta[:500], fixed.eta) and len(set(longer.eta)) > 900
