import numpy as np
import pytest
import reference as ref
from scipy import stats

import jcrep_jax as jc
from jcrep_jax.evaluate.folds import make_folds


def literal_step(matrix, params, constrained):
    u, v, w, eta = params
    seen = ~np.isnan(matrix) & ~np.eye(len(matrix), dtype=bool)
    a = np.nan_to_num(matrix)

    def ratio():
        return a / np.where(a > 0, u @ w @ v.T + eta * a.T, 1)

    def updated(old, top, bottom):
        return old * top / ((old * top).sum(axis=1, keepdims=True) if constrained else bottom)

    eta = eta * (ratio() * a.T).sum() / (seen * a.T).sum()
    u = updated(u, ratio() @ v @ w.T, seen @ v @ w.T)
    v = updated(v, ratio().T @ u @ w, seen.T @ u @ w)
    w = w * (u.T @ ratio() @ v) / (u.T @ seen @ v)
    return jc.Params(u, v, w, eta), stats.poisson.logpmf(a, u @ w @ v.T + eta * a.T)[seen].sum()


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("model", ["constrained", "crep", "multitensor"])
def test_a_step_equals_the_literal_one(model, blocks):
    counts = np.random.default_rng(0).integers(1, 5, (20, 20))
    net = ref.network_of(ref.random_matrix(20, 0, density=0.5, missing=0.1) * counts)
    net = next(make_folds(net, 4, 0, hide_blocks=True)).training if blocks else net
    start = ref.random_params(20, 3, 0)._replace(eta=0.0 if model == "multitensor" else 0.4)
    options = {"init": start, "weighted": True, "max_iter": 1, "tol": 0}
    if model == "multitensor":
        fit = jc.fit_multitensor(net, 3, **options)
    else:
        fit = jc.fit_crep(net, 3, constrained=model == "constrained", **options)
    expected, value = literal_step(ref.matrix_of(net) * counts, start, model == "constrained")
    ref.assert_same_params(fit.params, expected, 1e-9)
    assert fit.log_likelihood == pytest.approx(value, rel=1e-9)


@pytest.fixture(scope="module")
def crep():
    matrix = ref.random_matrix(6, 1, density=0.5) * 2
    params = ref.random_params(6, 2, 0)._replace(eta=0.5)
    scale = matrix.sum() * 0.5 / (ref.rates(params) * (1 - np.eye(6))).sum()
    return matrix, jc.BaselineFit(
        ref.network_of(matrix), params._replace(w=params.w * scale), settings={"weighted": True}
    )


def test_predictions_follow_the_poisson_means(crep):
    matrix, fit = crep
    lam, off = ref.rates(fit.params), ~np.eye(6, dtype=bool)
    for name, mean in (
        ("marginal", (lam + 0.5 * lam.T) / 0.75),
        ("conditional", lam + 0.5 * matrix.T),
    ):
        np.testing.assert_allclose(fit.matrix(name).to_numpy()[off], 1 - np.exp(-mean[off]))


def test_draws_have_the_marginal_means_and_the_stated_joint(crep):
    _, fit = crep
    draws = np.array([fit.sample(seed).to_scipy(weights=True).toarray() for seed in range(4000)])
    lam, off = ref.rates(fit.params), ~np.eye(6, dtype=bool)
    np.testing.assert_allclose(
        draws.mean(axis=0)[off], ((lam + 0.5 * lam.T) / 0.75)[off], atol=0.08
    )
    for name, seen in (
        ("p11", (draws > 0) & (draws.mT > 0)),
        ("p10", (draws > 0) & (draws.mT == 0)),
    ):
        np.testing.assert_allclose(
            seen.mean(axis=0)[off], fit.matrix(name).to_numpy()[off], atol=0.03
        )


def test_the_baselines_find_communities_and_are_saved(planted, tmp_path):
    net, truth = planted
    for fit in (jc.fit_multitensor(net, 2, restarts=4), jc.fit_crep(net, 2, restarts=4)):
        assert jc.metrics.cosine_similarity(fit, truth) > 0.85 and 0 <= fit.eta < 1
        fit.save(tmp_path / "fit.npz")
        loaded = jc.load(tmp_path / "fit.npz")
        assert isinstance(loaded, jc.BaselineFit) and loaded.missing_links().equals(
            fit.missing_links()
        )
        assert loaded.summary() == fit.summary()


def test_networks_of_like_size_share_a_compilation():
    first, second = (jc.Network(range(30), *np.divmod(np.arange(m) * 7, 30)) for m in (118, 122))
    assert first.n_edges != second.n_edges
    jc.fit_crep(first, 2, restarts=1, max_iter=3, tol=0)
    with ref.counting_traces() as lowered:
        jc.fit_crep(second, 2, restarts=1, max_iter=3, tol=0)
    assert not lowered
