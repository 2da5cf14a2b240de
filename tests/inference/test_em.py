import jax
import numpy as np
import pytest
import reference as ref
from reference import quiet_fit
from scipy import stats

import jcrep_jax as jc


@pytest.mark.parametrize(
    ("n", "missing", "prior"),
    [
        (12, 0, None),
        (12, 0.2, None),
        (12, 0.2, jc.Prior(eta_shape=2, eta_rate=0.3)),
        (270, 0.05, None),
    ],
)
def test_plain_steps_equal_the_literal_iteration(n, missing, prior):
    matrix, start = ref.random_matrix(n, 0, missing=missing), ref.random_params(n, 3, 0)
    expected = start
    for steps in (1, 2):
        expected = ref.em_step(matrix, expected, prior)
        fit = quiet_fit(
            ref.network_of(matrix),
            3,
            init=start,
            accelerate=False,
            max_iter=steps,
            tol=0,
            prior=prior,
        )
        ref.assert_same_params(fit.params, expected, 1e-9)
        assert fit.n_iter == steps
        assert fit.log_likelihood == pytest.approx(
            ref.dense_log_likelihood(matrix, expected), rel=1e-11
        )


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_gradient_in_log_parameters_vanishes_at_the_fixed_point(planted, accelerate):
    net = planted[0]
    fit = quiet_fit(net, 2, restarts=1, tol=1e-13, max_iter=20_000, accelerate=accelerate)
    with jax.enable_x64(True):
        gradient = jax.grad(lambda p: jc.log_likelihood(net, p))(fit.params).to_numpy()
    assert fit.converged
    assert max(np.abs(g * x).max() for g, x in zip(gradient, fit.params, strict=True)) < 1e-3


@pytest.mark.parametrize("prior", [None, jc.Prior()])
def test_the_accelerated_objective_never_falls(planted, prior):
    fit = quiet_fit(planted[0], 2, restarts=12, prior=prior)
    assert fit.history["restart"].nunique() == 12
    assert (fit.history.groupby("restart")["objective"].diff().dropna() >= 0).all()
    assert fit.objective == fit.history["objective"].max()
    assert fit.log_likelihood == pytest.approx(jc.log_likelihood(planted[0], fit.params), rel=1e-11)


def test_the_objective_with_a_prior_adds_gamma_densities(map_fit):
    prior = jc.Prior()
    blocks = (
        (map_fit.u, "membership"),
        (map_fit.v, "membership"),
        (map_fit.w, "affinity"),
        (map_fit.eta, "eta"),
    )
    density = sum(
        stats.gamma.logpdf(
            x, getattr(prior, f"{name}_shape"), scale=1 / getattr(prior, f"{name}_rate")
        ).sum()
        for x, name in blocks
    )
    assert map_fit.objective - map_fit.log_likelihood == pytest.approx(density)


def test_acceleration_reaches_the_plain_optimum_in_fewer_iterations(planted):
    fast, plain = (
        jc.fit(planted[0], 2, prior=jc.Prior(), restarts=1, tol=1e-10, accelerate=x)
        for x in (True, False)
    )
    assert fast.objective == pytest.approx(plain.objective, rel=1e-7)
    assert fast.n_iter < plain.n_iter / 2


def test_with_a_prior_few_steps_are_refused(data_dir):
    fit = quiet_fit(data_dir / "email-Eu-core.txt.gz", 8, prior=jc.Prior(), restarts=1, max_iter=60)
    assert (fit.history["objective"].diff() == 0).sum() <= 3


def test_new_seeds_tolerances_restarts_and_priors_compile_nothing():
    net = jc.generate(23, 2, avg_degree=8, eta=3)[0]
    with ref.counting_traces() as first:
        jc.fit(net, 2, prior=jc.Prior(), restarts=2)
    with ref.counting_traces() as second:
        jc.fit(
            net, 2, prior=jc.Prior(membership_shape=2), restarts=11, seed=5, tol=1e-5, max_iter=900
        )
    assert first and not second


def test_batched_restarts_find_what_single_ones_do(planted):
    single, batched = (
        jc.fit(planted[0], 2, prior=jc.Prior(), restarts=5, batch=b, tol=1e-10) for b in (1, 3)
    )
    finals = [fit.history.groupby("restart")["objective"].last() for fit in (single, batched)]
    np.testing.assert_allclose(*finals, rtol=1e-7)


def test_after_short_trials_only_the_best_goes_on(planted):
    fit = jc.fit(planted[0], 2, prior=jc.Prior(), restarts=4, trial_iter=5)
    lengths = fit.history.groupby("restart")["iteration"].max()
    at_five = fit.history.query("iteration == 5").set_index("restart")["objective"]
    assert sorted(lengths)[:3] == [5, 5, 5] and lengths.idxmax() == at_five.idxmax()
    assert fit.converged and fit.n_iter == lengths.max()


def test_row_order_does_not_matter_and_the_seed_does(planted):
    rows = list(planted[0].edges().itertuples(index=False, name=None))
    first, second, other = (
        quiet_fit(edges, 2, restarts=2, seed=seed)
        for edges, seed in ((rows, 0), (rows[::-1], 0), (rows, 1))
    )
    assert np.array_equal(first.u, second.u) and not np.array_equal(first.u, other.u)


@pytest.mark.parametrize("seed", range(5))
def test_the_high_school(data_dir, seed):
    with pytest.warns(jc.ReliabilityWarning, match="edges per parameter.*Leave out prior=None"):
        fit = jc.fit(data_dir / "highschool_data.dat", 4, prior=None, restarts=100, seed=seed)
    assert fit.log_likelihood >= -128


@pytest.mark.optimised
def test_our_fit_beats_the_authors_and_can_start_from_theirs(data_dir):
    net, theta = data_dir / "synthetic_data.dat", data_dir / "theta_synthetic_data.npz"
    assert quiet_fit(net, 2).log_likelihood >= -7455.866838647
    assert quiet_fit(net, 2, init=theta, max_iter=0).log_likelihood == pytest.approx(
        -7455.866838647, abs=1e-6
    )
    assert quiet_fit(net, 2, init=theta).log_likelihood > -7455.866838647
