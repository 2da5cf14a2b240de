import numpy as np
import pytest
import reference as ref
from scipy import stats

import jcrep_jax as jc
from jcrep_jax.simulate import sampler
from jcrep_jax.simulate.sampler import draw_edges


@pytest.mark.parametrize(
    ("direct_below", "most_by_term", "n", "draws"),
    [(0, 16, 24, 3000), (200, 16, 24, 3000), (0, 1, 80, 1000)],
    ids=["points", "direct", "mutual points by runs"],
)
def test_pair_states_have_their_frequencies_hubs_included(
    direct_below, most_by_term, n, draws, monkeypatch
):
    monkeypatch.setattr(sampler, "_MOST_BY_TERM", most_by_term)
    u, v, w, _ = ref.random_params(n, 2, 0, scale=0.08)
    size = np.r_[1e4, 30, 8, 3, np.ones(n - 4)][:, None]
    params = jc.Params(u * size, v * np.sqrt(size), w, 5.0)
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(n, 1)
    counts = np.zeros((len(i), 4))
    for _ in range(draws):
        matrix = np.zeros((n, n), int)
        np.add.at(matrix, draw_edges(params, rng, direct_below), 1)
        assert matrix.max() == 1 and not matrix.trace()
        counts[np.arange(len(i)), matrix[i, j] + 2 * matrix[j, i]] += 1
    lam = ref.rates(params)
    table = ref.pair_table(lam[i, j], lam[j, i], params.eta)
    p = np.stack([table[state] for state in ((0, 0), (1, 0), (0, 1), (1, 1))], axis=1)
    tails = np.minimum(stats.binom.cdf(counts, draws, p), stats.binom.sf(counts - 1, draws, p))
    assert tails.min() > 1e-3 / tails.size
    totals = (counts - draws * p).sum(axis=0) / np.sqrt((draws * p * (1 - p)).sum(axis=0))
    assert np.abs(totals).max() < 4


def test_the_papers_etas_give_its_reciprocities():
    for step, eta in enumerate([0.1, 10, 20, 40, 80, 140, 280, 500, 1500]):
        net, params = jc.generate(1000, 2, avg_degree=20, eta=eta)
        assert net.reciprocity == pytest.approx(step / 10, abs=0.05)
        assert net.avg_degree == pytest.approx(20, rel=0.05) and params.eta == eta


@pytest.mark.parametrize(
    ("n", "options"),
    [(200, {}), (1500, {"degree_exponent": 2.3}), (900, {"structure": "disassortative"})],
)
def test_the_scale_and_eta_are_solved_for_their_targets(n, options):
    _, params = jc.generate(n, 3, avg_degree=12, reciprocity=0.4, **options)
    lam = ref.rates(params) * (1 - np.eye(n))
    p = ref.pair_table(lam, lam.T, params.eta)
    edges = (p[1, 0] + p[1, 1]).sum()
    assert (2 * edges / n, p[1, 1].sum() / edges) == pytest.approx((12, 0.4), rel=0.01)
    assert (params.w[0, 0] < params.w[0, 1]) == ("structure" in options)


def test_overlap_and_heavy_tails():
    u = jc.generate(500, 2, overlap=0.3, alpha=5)[1].u
    assert (u.min(axis=1) > 0).sum() == 150 and np.allclose(u.sum(axis=1), 1)
    even, heavy = (
        jc.generate(3000, 2, degree_exponent=x)[0].out_degrees.max() for x in (None, 2.3)
    )
    assert heavy > 10 * even


@pytest.mark.optimised
def test_a_fit_recovers_the_communities_and_its_draws_resemble_the_network():
    net, truth = jc.generate(1000, 2, avg_degree=20, eta=140)
    fit = ref.quiet_fit(net, 2, restarts=2)
    draws = [fit.sample(seed) for seed in range(5)]
    assert jc.metrics.cosine_similarity(fit, truth) >= 0.95
    assert np.mean([x.reciprocity for x in draws]) == pytest.approx(net.reciprocity, abs=0.03)
    assert np.mean([x.avg_degree for x in draws]) == pytest.approx(net.avg_degree, rel=0.03)
    assert draws[0].edges().equals(fit.sample(0).edges()) and not draws[0].edges().equals(
        draws[1].edges()
    )

    i, j = np.triu_indices(1000, 1)
    held = np.random.default_rng(0).random(len(i)) < 0.2
    assert ref.quiet_fit(net.hide_positions(i[held], j[held]), 2, restarts=2).eta == pytest.approx(
        fit.eta, rel=0.15
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eta": 2, "reciprocity": 0.2}, "not both"),
        ({"reciprocity": 1}, "reciprocity"),
        ({"avg_degree": 500}, "avg_degree"),
        ({"avg_degree": 150, "eta": 0}, "avg_degree"),
        ({"degree_exponent": 1}, "degree_exponent"),
        ({"n": 10**12}, "GB"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.generate(**{"n": 100, "k": 2} | options)
