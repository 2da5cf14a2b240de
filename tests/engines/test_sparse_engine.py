import jax
import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.engines import sums
from jcrep_jax.engines.planner import Planner
from jcrep_jax.engines.sparse import likelihood_scale, plan_sparse
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.fitting.resources import choose_engine
from jcrep_jax.model.factors import Factors
from jcrep_jax.simulate.sampler import draw_edges


@pytest.fixture(scope="module")
def hubs():
    return jc.generate(1100, 2, avg_degree=16, eta=30, degree_exponent=2.4, seed=1)


@pytest.mark.parametrize("hiding", ["nothing", "listed", "blocks"])
def test_the_bound_holds_and_tightens_to_its_target(hubs, hiding):
    net, params = hubs
    if hiding == "listed":
        net = net.hide([(0, j) for j in range(1, 900)]).replace(
            unobserved=(np.full(900, 5), np.arange(900))
        )
        net = net.hide([(7, j) for j in range(8, 900)])
    elif hiding == "blocks":
        net = next(make_folds(net, 3, 0, hide_blocks=True)).training
    exact, gaps = ref.dense_log_likelihood(ref.matrix_of(net), params), []
    for error in (1.0, 1e-3, 0.0):
        with jax.enable_x64(True):
            planner = Planner(net, error)
            gaps.append(exact - jc.log_likelihood(planner.data_for(params), params))
        assert -1e-7 < gaps[-1] <= error * abs(exact) + 1e-7
        assert planner.review(params)[0] == pytest.approx(gaps[-1], rel=0.3, abs=1e-6)
    assert gaps[0] > gaps[1] > 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_keeps_its_target_among_extreme_hubs(seed):
    n, rng = 4000, np.random.default_rng(seed)
    u, v = rng.gamma(0.3, size=(2, n, 8)) * (1 + rng.pareto(1.1, (n, 1)))
    factors = Factors(u, v * 8 * n / (u.sum(axis=0) @ v.sum(axis=0)), 300.0)
    net = jc.Network(range(n), *draw_edges(jc.Params(*factors[:2], np.eye(8), factors.eta), rng))
    plan = plan_sparse(net, factors, 1e-3, 1)
    gap = 0.0
    for g, h in zip(*np.nonzero(np.triu(plan.far_pairs)), strict=True):
        rows, columns = plan.groups[g], plan.groups[h]
        odds = factors.odds_between(rows, columns)[rows[:, None] != columns]
        gap += (len(odds) * np.log1p(odds.mean()) - np.log1p(odds).sum()) / (1 + (g == h))
    assert 0.3 < gap / (1e-3 * likelihood_scale(net, factors)) < 1
    assert plan.gap(net, factors) == pytest.approx(gap, rel=0.15)


def test_the_gradient_is_that_of_the_bound(hubs):
    net, params = hubs
    params = params._replace(u=params.u + 0.01, v=params.v + 0.01)
    rng = np.random.default_rng(0)
    step = jax.tree.map(lambda x: 1e-5 * x * rng.normal(size=np.shape(x)), params)
    with jax.enable_x64(True):
        data = Planner(net.hide([(7, j) for j in range(8, 900)]), 3e-3).data_for(params)
        slope = float(jax.jvp(lambda p: jc.log_likelihood(data, p), (params,), (step,))[1])
    up, down = (
        jc.log_likelihood(data, jax.tree.map(lambda x, d, s=s: x + s * d, params, step))
        for s in (1, -1)
    )
    assert slope == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "gradient"}])
def test_a_sparse_fit_is_as_good_as_an_exact_one_and_says_what_it_is(hubs, options):
    net = hubs[0]
    exact = jc.fit(net, 2, engine="exact", restarts=1, prior=jc.Prior())
    sparse = jc.fit(net, 2, engine="sparse", restarts=1, prior=jc.Prior(), **options)
    true_value = sparse.exact_log_likelihood()
    assert true_value == pytest.approx(
        exact.log_likelihood, rel=5e-4
    ) and sparse.eta == pytest.approx(exact.eta, rel=0.02)
    assert (sparse.engine, sparse.log_likelihood_is_exact, exact.log_likelihood_is_exact) == (
        "sparse",
        False,
        True,
    )
    assert sparse.log_likelihood_gap == pytest.approx(true_value - sparse.log_likelihood, rel=0.3)
    assert "lower bound" in sparse.summary()


def test_exact_finishing_steps(hubs):
    rough, finished = (
        jc.fit(
            hubs[0],
            2,
            engine="sparse",
            restarts=1,
            prior=jc.Prior(),
            sparse_error=0.1,
            exact_steps=n,
        )
        for n in (0, 15)
    )
    assert finished.log_likelihood_is_exact and finished.n_iter == rough.n_iter + 15
    assert finished.log_likelihood == pytest.approx(finished.exact_log_likelihood(), rel=1e-10)
    assert finished.log_likelihood > rough.exact_log_likelihood()
    assert (finished.history["objective"].diff().dropna() >= 0).all()


@pytest.mark.optimised
def test_a_large_network_is_handled_end_to_end_on_the_sparse_engine():
    net, truth = jc.generate(12_000, 2, avg_degree=20, reciprocity=0.4)
    assert (
        choose_engine(net, "auto") == "sparse"
        and choose_engine(jc.generate(1000, 2)[0], "auto") == "exact"
    )
    cv = jc.cross_validate(net, [1, 2], max_folds=2)
    assert cv.best_k == 2
    with ref.without_advice():
        post = jc.sample_posterior(net, 2, method="svi", steps=500, draws=20)
    assert jc.metrics.cosine_similarity(post, truth) > 0.95
    assert np.median(post.eta) == pytest.approx(truth.eta, rel=0.15)
    assert (
        len(post.missing_links(5)) == 5
        and jc.goodness_of_fit(post, draws=5).table.at["edges", "reproduced"]
    )


def test_a_plan_that_keeps_missing_its_target_does_not_stop_convergence(monkeypatch):
    monkeypatch.setattr(Planner, "review", lambda *_: (1.0, True))
    net = jc.generate(600, 2, avg_degree=20, eta=20, degree_exponent=2.5)[0]
    fit = jc.fit(net, 2, prior=jc.Prior(), restarts=1, engine="sparse", max_iter=500)
    assert fit.converged and fit.n_iter < 300


def test_sorting_edges_into_bands_changes_no_sum(monkeypatch):
    monkeypatch.setattr(sums, "_BAND", 7)
    net, params = jc.generate(40, 2, avg_degree=10, eta=5)
    expected = ref.dense_log_likelihood(ref.matrix_of(net), params)
    assert jc.log_likelihood(net, params) == pytest.approx(expected, rel=1e-12)
