"""A user's formula as data: its value is JAX's own, and its bounds hold."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jcrep_jax as jc
from jcrep_jax.terms.custom import interval, traced, value

NUMBERS = [jax.ShapeDtypeStruct((), np.float32)] * 2
FORMULAS = [
    lambda a, b: jnp.sin(a - b) + jnp.cos(a) * jax.scipy.special.erf(b) + jnp.arctan(a),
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
    steps = json.loads(json.dumps(traced(formula, NUMBERS)[0]))
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2, 4000))
    points[:, :500] = np.round(points[:, :500]) + 3 * (rng.random(500) < 0.5)
    points[1, points[1] == 0] = 1
    with jax.enable_x64(True):
        expected = np.asarray(formula(*jnp.asarray(points))) + np.zeros(4000)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(value(steps, points, np), expected, 1e-6, 1e-7)
    for width in (2, 1e-9):
        low, high = points + width * rng.random((2, 2, 4000)) * [[[-1]], [[1]]]
        least, most = interval(steps, list(zip(low, high, strict=True)))
        slack = 1e-6 * (1 + np.abs(expected))
        assert not (least > expected + slack).any() and not (most < expected - slack).any()
    assert np.nanmedian(most - least) < 1e-6


def test_a_power_of_zero_has_the_gradient_that_jax_gives_it():
    def formula(distance, power):
        return jnp.abs(distance) ** power

    steps = traced(formula, NUMBERS)[0]
    for distance in (0.0, 2.0):
        found = jax.grad(lambda power, x=distance: value(steps, [x, power], jnp))(1.5)
        assert float(found) == pytest.approx(float(jax.grad(formula, 1)(distance, 1.5)), rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda a, b: a if a > b else b, "cannot use `if`"),
        (lambda a, b: jnp.sort(jnp.stack([a, b]))[0], "'sort'"),
        (lambda a, b: np.ones(3)[a.astype(int)], "jnp.asarray"),
        (lambda a, b: jnp.ones(3) * a, "one number"),
        (lambda a, b: jnp.asarray(np.ones(3000))[a.astype(int)], "jc.terms.matrix"),
    ],
)
def test_what_cannot_be_saved_is_refused(formula, message):
    with pytest.raises(jc.InputError, match=message):
        jc.terms.custom(formula, np.zeros(4))


TABLE = np.arange(12.0).reshape(3, 4) % 5 / 4 - 0.5
OF_VECTORS = {
    "dot": lambda i, j: jnp.dot(i["x"], j["x"]),
    "bilinear": lambda i, j: i["x"] @ jnp.asarray(TABLE[:, :3]) @ j["x"] - i["x"][1:].max(),
    "distance": lambda i, j: -jnp.linalg.norm(i["x"] - 2 * j["x"][::-1]),
    "outer": lambda i, j: jnp.einsum("a,b,ab->", i["x"], j["x"], jnp.eye(3) + 0.5),
    "table": lambda i, j: jnp.asarray(TABLE)[i["kind"], j["kind"] + 1],
    "row": lambda i, j: jnp.take(jnp.asarray(TABLE), i["kind"], axis=0)[:3] @ j["x"],
    "own entry": lambda i, j: i["x"][j["kind"]] + i["kind"] / 2,
    "no bound": lambda i, j: jax.scipy.special.gammaln(1 + i["x"] @ i["x"]) + j["kind"] % 2,
}


@pytest.mark.parametrize("name", OF_VECTORS)
def test_vectors_and_tables_give_the_likelihood_of_their_matrix_and_bounds_that_hold(name):
    rng, formula = np.random.default_rng(0), OF_VECTORS[name]
    values = {"x": rng.normal(size=(12, 3)) / 2, "kind": rng.integers(3, size=12)}
    net, params = jc.generate(12, 2, avg_degree=6)
    with jax.enable_x64(True):
        literal = np.array(jax.vmap(jax.vmap(formula, (None, 0)), (0, None))(values, values))
        term = jc.terms.custom(formula, values)
    found = jc.log_likelihood(net, params, terms=term)
    assert found == pytest.approx(jc.log_likelihood(net, params, terms=jc.terms.matrix(literal, 1)))
    assert term.has_bound == (name != "no bound")
    boxes = term.values.reshape(2, 2, 3, -1)
    most = term.bound(boxes.min(axis=2), boxes.max(axis=2))
    either = np.maximum(literal, literal.T)
    assert (most >= np.array([either[:3, 6:9].max(), either[3:6, 9:].max()]) - 1e-9).all()
    assert (most < 10).all() == term.has_bound


def test_a_symmetric_table_may_act_on_eta_and_long_ids_are_not_rounded_together():
    (net, params), kind = jc.generate(12, 2, avg_degree=6), np.arange(12) % 3
    by_table = jc.terms.custom(lambda i, j: jnp.eye(3)[i, j], kind, on="eta")
    found, expected = (
        jc.log_likelihood(net, params, terms=x)
        for x in (by_table, jc.terms.same(kind, 1, on="eta"))
    )
    assert found == pytest.approx(expected)
    with pytest.raises(jc.InputError, match="float32"):
        jc.terms.custom(lambda i, j: i == j, 20_240_000 + kind)
