import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jcrep_jax.inference import hamiltonian


def after_one_window(covariance, sites, n_draws=2000):
    """The adapter after exact draws from a normal distribution."""
    draws = np.random.default_rng(0).multivariate_normal(0 * covariance[0], covariance, n_draws)
    gradients = draws @ np.linalg.inv(covariance)
    yes, last = np.ones(n_draws, bool), np.arange(n_draws) == n_draws - 1

    def step(adapter, seen):
        return hamiltonian.adapted(adapter, sites, seen[0], seen[1], jnp.zeros(()), seen[2]), None

    with jax.enable_x64():
        seen = draws, gradients, hamiltonian.Schedule(yes, last, ~yes, 8 * yes, yes)
        return jax.device_get(jax.lax.scan(step, hamiltonian.first_adapter(draws[0]), seen)[0])


def test_independent_coordinates_get_their_variances_from_a_few_draws():
    inverse_mass = np.geomspace(1e-4, 1e2, 30)
    found = after_one_window(np.diag(inverse_mass), [slice(0, 1), slice(1, 30)], n_draws=7)
    np.testing.assert_allclose(found.inverse_mass, inverse_mass)
    assert found.half_period == pytest.approx(np.pi)


def test_a_lone_site_keeps_its_spread_and_a_large_one_gives_way():
    # Each coordinate has a variance of 1, and of 0.1 given its partner.
    pair = np.array([[1, 0.9**0.5], [0.9**0.5, 1]])
    found = after_one_window(np.kron(np.eye(10), pair), [slice(0, 1), slice(1, 20)])
    np.testing.assert_allclose(found.inverse_mass, [1] + [0.1**0.5] * 19, rtol=0.1)


@pytest.mark.parametrize("warmup", [0, 5, 20, 60, 300, 2000])
def test_the_step_size_is_tuned_after_the_last_window(warmup):
    schedule = hamiltonian.schedule_of(np.arange(warmup + 50), warmup, 8)
    assert schedule.adapts.sum() == warmup
    assert not schedule.ends_window[max(warmup - 10, 0) :].any()
    assert schedule.ends_window.any() == (warmup >= 20)
    assert (schedule.max_depth[warmup:] == 8).all()


@pytest.mark.parametrize(("half_period", "depth"), [(3.0, 5), (3.2, 6), (1e3, 8), (np.inf, 8)])
def test_a_path_may_be_just_long_enough_for_half_a_period(half_period, depth):
    adapter = hamiltonian.first_adapter(np.zeros(2, np.float32))._replace(
        step_size=0.1, half_period=half_period
    )
    assert hamiltonian.useful_depth(adapter, 8) == depth
