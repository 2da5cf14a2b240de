"""`jc.core` as a JAX user meets it, against the literal mathematics and against `jc.fit`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax import core

KEY = jax.random.key(0)


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def adjacency(net):
    return net.to_scipy().toarray()


def awkward(n):
    """With groups, and with ties that are unobserved or impossible, one way and both ways."""
    net = jc.generate(n, 2, avg_degree=12, eta=5, seed=n)[0]
    i, j = np.nonzero(np.random.default_rng(0).random((n, n)) < 3 / n)
    i, j = np.stack([i, j])[:, (net.tie_states(i, j) == 0) & (i != j)]
    net = net.replace(unobserved=(i[::2], j[::2]), impossible=(i[1::2], j[1::2]))
    return net.hide([(0, 1), (2, 3)])


def test_the_likelihood_of_a_traced_array_with_gaps_is_the_literal_sum():
    matrix, params = ref.random_matrix(13, 0, missing=0.2), ref.random_params(13, 3, 0)
    expected = ref.dense_log_likelihood(matrix, params)

    @jax.jit
    def traced(ties, observed):
        return core.log_likelihood(core.data(ties, observed), params)

    is_seen = (matrix == 0) | (matrix == 1)
    assert traced(matrix == 1, is_seen) == pytest.approx(expected)
    for given in (np.where(is_seen, matrix, np.nan), np.ma.array(matrix != 0, mask=~is_seen)):
        assert core.log_likelihood(core.data(given), params) == pytest.approx(expected)


@pytest.mark.parametrize("n", [30, 400], ids=["a matrix", "lists and tiles"])
@pytest.mark.parametrize("prior", [None, jc.Prior()], ids=["likelihood", "prior"])
def test_steps_and_the_loop_are_those_of_fit(n, prior):
    net, start = awkward(n), ref.random_params(n, 2, 0)
    options = {"init": start, "max_iter": 3, "tol": 0}
    data, stepped = core.data(net), start
    for _ in range(3):
        stepped = core.em_step(data, stepped, prior)
    for accelerate in (False, True):
        fit = ref.quiet_fit(net, 2, prior=prior, accelerate=accelerate, **options)
        run = core.em(data, start, prior, max_iter=3, accelerate=accelerate)
        ref.assert_same_params(run.params, fit.params, 1e-8)
        assert run.log_likelihood == pytest.approx(fit.exact_log_likelihood())
        assert (run.iterations, run.converged) == (3, False)
        if not accelerate:
            ref.assert_same_params(stepped, fit.params, 1e-8)


@pytest.mark.parametrize("n", [30, 400], ids=["a matrix", "lists and tiles"])
def test_the_likelihood_and_the_step_have_the_gradients_of_finite_differences(n):
    data, start = core.data(awkward(n)), ref.random_params(n, 2, 0)

    @jax.jit
    def after_a_step(tilt):
        params = start._replace(u=start.u ** (1 + tilt), eta=start.eta + tilt)
        return core.log_likelihood(data, core.em_step(data, params))

    expected = float(after_a_step(1e-5) - after_a_step(-1e-5)) / 2e-5
    assert jax.grad(after_a_step)(0.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "fitter",
    [core.em, partial(core.em, accelerate=True), partial(core.descend, optimizer="adam")],
    ids=["plain", "accelerated", "gradients"],
)
def test_a_stack_of_unequal_networks_gives_each_its_own_fit(fitter):
    nets = [awkward(30), adjacency(jc.generate(21, 2, avg_degree=10)[0])]
    data = core.stack(nets)
    starts = jax.vmap(partial(core.init, k=2))(jax.random.split(KEY), data)
    runs = jax.vmap(partial(fitter, prior=jc.Prior(), max_iter=10))(data, starts)
    assert not runs.params.u[1, 21:].any() and runs.params.u[1, :21].all()
    for lane, n in enumerate((30, 21)):
        u, v, w, eta = jax.tree.map(lambda x, lane=lane: x[lane], starts)
        alone = fitter(
            core.data(nets[lane]), jc.Params(u[:n], v[:n], w, eta), prior=jc.Prior(), max_iter=10
        )
        assert runs.objective[lane] == pytest.approx(float(alone.objective))
        assert runs.params.eta[lane] == pytest.approx(float(alone.params.eta))


def test_em_and_gradients_reach_the_mode_that_fit_finds(map_fit):
    data, prior = core.data(map_fit.network), jc.Prior()
    starts = jax.vmap(lambda key: core.init(key, data, 2))(jax.random.split(KEY, 4))
    runs = jax.vmap(lambda x: core.em(data, x, prior, 2000, 1e-10, accelerate=True))(starts)
    start = jax.tree.map(lambda x: x[runs.objective.argmax()], starts)
    descent = core.descend(data, start, optax.adam(0.05), prior, max_iter=2000)
    assert runs.converged.all() and runs.iterations.max() < 2000
    for objective in (runs.objective.max(), descent.objective):
        assert objective == pytest.approx(map_fit.objective, rel=1e-5)


def test_another_network_of_the_same_size_compiles_nothing(caplog):
    def whole(seed):
        net, key = jc.generate(25, 2, avg_degree=4 + 8 * seed, seed=seed)[0], jax.random.key(seed)
        for data in (core.data(net), core.data(adjacency(net))):
            params = core.em_step(data, core.init(key, data, 2))
            run = core.em(data, params, jc.Prior(), max_iter=5 + seed, tol=1e-9 * seed + 0.0)
            core.sample(key, run.params), core.log_likelihood(data, params)

    with jax.log_compiles():
        whole(0)
        assert "Compiling" in caplog.text
        caplog.clear()
        whole(1)
    assert "Compiling" not in caplog.text and "tracing" not in caplog.text


def test_drawn_pairs_have_the_models_four_probabilities():
    params, kind = ref.random_params(3, 2, 1), np.array([0, 0, 1])
    draw = partial(core.sample, params=params, terms=jc.terms.same(kind, 0.7))
    drawn = np.asarray(jax.vmap(draw)(jax.random.split(KEY, 40_000)))
    rates = params.u @ params.w @ params.v.T * np.exp(0.7 * (kind[:, None] == kind))
    assert not np.einsum("dii->", drawn)
    for i, j in ((0, 1), (2, 0)):
        for (there, back), p in ref.pair_table(rates[i, j], rates[j, i], params.eta).items():
            found = np.mean((drawn[:, i, j] == there) & (drawn[:, j, i] == back))
            assert found == pytest.approx(p, abs=0.008)


def test_a_draw_has_no_tie_that_its_data_rules_out():
    data = core.data(jc.Network(range(6), [0], [1], groups=[0, 0, 0, 1, 1, 1]).forbid([(1, 0)]))
    params = jc.Params(np.ones((6, 1)), np.ones((6, 1)), np.full((1, 1), 1e9), 1.0)
    assert [core.sample(KEY, params, x).sum() for x in (None, data)] == [30, 11]


def test_drawing_and_fitting_compose_in_one_program(planted):
    truth = jax.tree.map(jnp.asarray, planted[1])

    def eta_of(key):
        data = core.data(core.sample(key, truth))
        return core.em(data, truth._replace(eta=1.0), fixed=["u", "v", "w"], max_iter=30).params.eta

    assert jnp.median(jax.jit(jax.vmap(eta_of))(jax.random.split(KEY, 100))) == pytest.approx(
        6, rel=0.05
    )


def test_undirected_networks_and_layers_are_fitted_as_by_fit():
    first, second = (jc.generate(20, 2, avg_degree=8, seed=seed)[0] for seed in (0, 1))
    layered = ref.network_of(adjacency(first) + adjacency(second) > 0).replace(
        layers={"a": first, "b": second}
    )
    for net, given, undirected in ((first, adjacency(first), True), (layered, layered, False)):
        data = core.data(given, undirected=undirected)
        start = core.init(KEY, data, 2)
        run = core.em(data, start, jc.Prior(), max_iter=4)
        options = {"max_iter": 4, "tol": 0, "accelerate": False, "undirected": undirected}
        fit = jc.fit(net, 2, prior=jc.Prior(), init=start, **options)
        assert run.objective == pytest.approx(fit.objective)
        drawn = core.sample(KEY, run.params)
        assert drawn.shape == (2,) * (not undirected) + (20, 20)
        assert (drawn == drawn.mT).all() == undirected


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda a, p: core.data(a[:3]), "N × N"),
        (lambda a, p: core.data(np.stack([a, a])), "stack or"),
        (lambda a, p: core.data(a - 1.0), "negative"),
        (lambda a, p: core.data(a, a[0]), "must have the shape"),
        (lambda a, p: core.em(a, p), "jc.core.data"),
        (lambda a, p: core.em(core.stack([a, a]), p), "jax.vmap"),
        (lambda a, p: core.em(core.data(a), p, "auto"), "jc.fit"),
        (lambda a, p: core.em(core.data(a[:5, :5]), p), "must have shape"),
        (lambda a, p: core.em(core.data(a, undirected=True), p), "undirected"),
        (lambda a, p: jax.jit(core.init)(KEY, core.data(a), 2), "static"),
        (lambda a, p: core.log_likelihood(core.data(a, undirected=True), p), "undirected"),
        (lambda a, p: core.sample(KEY, p._replace(eta=-1.0)), "not negative"),
        (lambda a, p: core.em(core.data(a), p, max_iter=-7), "max_iter"),
        (
            lambda a, p: jc.terms.custom(lambda i, j: jnp.eye(2)[i, j], 1 + np.arange(9) % 2),
            "entry 2",
        ),
        (lambda a, p: jc.terms.custom(lambda i, j: jnp.eye(2)[i, j], np.zeros(9)), "integers"),
        (lambda a, p: core.stack([]), "Networks or arrays"),
    ],
)
def test_misuse_is_named(planted, misuse, message):
    with pytest.raises(jc.InputError, match=message):
        misuse(adjacency(planted[0]), planted[1])
