import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jcrep_jax.model import amounts as noise

GRID = np.linspace(-7, 7, 701)
WEIGHTS = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])


def by_grid(counts, means, sigma, rho):
    def chance(count, log_rate):
        rate = np.exp(log_rate)
        return stats.poisson.pmf(count, rate) / stats.poisson.sf(0, rate)

    first = WEIGHTS * chance(counts[0], means[0] + sigma * GRID)
    if len(counts) == 1:
        return np.log(first.sum())
    second = means[1] + sigma * (rho * GRID[:, None] + np.sqrt(1 - rho**2) * GRID[None])
    return np.log(first @ chance(counts[1], second) @ WEIGHTS)


@pytest.mark.parametrize(
    ("sigma", "rho", "error"), [(0.1, 0.3, 1e-6), (0.8, -0.6, 1e-3), (2, 0.9, 1e-2)]
)
@pytest.mark.parametrize("n_sides", [1, 2])
def test_counts_have_the_probability_that_a_fine_grid_gives(sigma, rho, error, n_sides):
    counts = np.array([[1, 1, 3, 60.0], [1, 7, 2, 25]])[:n_sides]
    means = np.array([[-1, 0.5, 1, 3.8], [0.2, 1.5, 0, 3.4]])[:n_sides]
    found = noise.noise_given(noise.Sizes.of(counts, True), means, sigma, rho, np).log_density
    expected = [by_grid(*pair, sigma, rho) for pair in zip(counts.T, means.T, strict=True)]
    np.testing.assert_allclose(found, expected, atol=error)


def test_continuous_amounts_and_huge_counts_are_lognormal():
    sizes, means = np.array([[2e6], [5e12]]), np.array([[15.0], [28.0]])
    normal = stats.multivariate_normal(means[:, 0], 1.3**2 * np.array([[1, 0.4], [0.4, 1]]))
    expected = normal.logpdf(np.log(sizes[:, 0])) - np.log(sizes).sum()
    for are_counts in (False, True):
        found = noise.noise_given(noise.Sizes.of(sizes, are_counts), means, 1.3, 0.4, np)
        assert found.log_density[0] == pytest.approx(expected, abs=1e-3 if are_counts else 1e-10)


def test_the_gradient_is_that_of_the_integral():
    counts, point = np.array([[1.0], [7.0]]), np.array([0.5, 1.5, 0.8, 0.6])

    def ours(x):
        sizes = jax.tree.map(jnp.asarray, noise.Sizes.of(counts, True))
        return noise.log_density(sizes, x[:2, None], x[2], x[3])[0]

    def exact(x):
        return by_grid(counts[:, 0], x[:2], *x[2:])

    expected = [(exact(point + step) - exact(point - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(ours))(point), expected, atol=5e-3)


@pytest.mark.parametrize("are_counts", [True, False])
def test_draws_have_the_expected_size_and_the_stated_chances(are_counts):
    rng = np.random.default_rng(0)
    drawn = noise.draw_amounts(rng.normal(-0.3, 0.7, 200_000), are_counts, rng)
    expected = noise.expected_amount(np.array([-0.3]), 0.49, are_counts)[0]
    assert drawn.mean() == pytest.approx(expected, rel=0.01)
    for count in (1, 2, 4) * are_counts:
        chance = np.exp(by_grid([count], [-0.3], 0.7, 0))
        assert np.mean(drawn == count) == pytest.approx(chance, rel=0.05)
