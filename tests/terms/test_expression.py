"""A user's formula as data: its value is JAX's own, and its bounds hold."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jcrep_jax as jc
from jcrep_jax.terms import expression

FORMULAS = [
    lambda a, b: jax.nn.log_sigmoid(b - a) + jax.nn.sigmoid(a * b),
    lambda a, b: jax.nn.relu(a - b) ** 2 - (a + b) ** 3 + jnp.square(a),
    lambda a, b: jnp.where((a > b) & (b != 0), jnp.sqrt(a - b), -jnp.abs(b)),
    lambda a, b: (a == b) * 2 + ((a <= 0) | ~(b >= 1)) - jnp.sign(a),
    lambda a, b: a / b + (1 + a * a) ** -2 + jnp.exp(a) ** b,
    lambda a, b: jnp.clip(jnp.log1p(jnp.abs(a)), 0.2, jnp.expm1(b) + 2) * jnp.tanh(b),
    lambda a, b: (a - b) ** 2.0 + jnp.power(b, -3.0) + jnp.abs(a) ** 0.5 + jnp.abs(a) ** (b * b),
    lambda a, b: 1,
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_values_and_bounds(formula):
    steps = json.loads(json.dumps(expression.traced(formula, 2)[0]))
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2, 4000))
    points[:, :500] = np.round(points[:, :500]) + 3 * (rng.random(500) < 0.5)
    points[1, points[1] == 0] = 1
    with jax.enable_x64(True):
        expected = np.asarray(formula(*jnp.asarray(points))) + np.zeros(4000)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(expression.value(steps, points, np), expected, 1e-6, 1e-7)
    for width in (2, 1e-9):
        low, high = points + width * rng.random((2, 2, 4000)) * [[[-1]], [[1]]]
        least, most = expression.interval(steps, list(zip(low, high, strict=True)))
        slack = 1e-6 * (1 + np.abs(expected))
        assert not (least > expected + slack).any() and not (most < expected - slack).any()
    assert np.nanmedian(most - least) < 1e-6


def test_a_power_of_zero_has_the_gradient_that_jax_gives_it():
    def formula(distance, power):
        return jnp.abs(distance) ** power

    steps = expression.traced(formula, 2)[0]
    for distance in (0.0, 2.0):
        found = jax.grad(lambda power, x=distance: expression.value(steps, [x, power], jnp))(1.5)
        assert float(found) == pytest.approx(float(jax.grad(formula, 1)(distance, 1.5)), rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda a, b: a if a > b else b, "cannot use `if`"),
        (lambda a, b: jnp.sin(a - b), "'sin'"),
        (lambda a, b: a.astype(int) * 1.0, "convert"),
        (lambda a, b: jnp.sum(jnp.ones(3) * a), "single numbers"),
    ],
)
def test_what_cannot_be_saved_is_refused(formula, message):
    with pytest.raises(jc.InputError, match=message):
        jc.terms.custom(formula, np.zeros(4))
