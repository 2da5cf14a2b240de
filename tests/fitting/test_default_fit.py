"""`prior="auto"`, on networks that are drawn here in plain NumPy."""

import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from experiments.point_fits import chances
from experiments.point_fits import planted as planted_rates
from jcrep_jax.model.one_way import OneWayTies
from jcrep_jax.network import HiddenBlocks

N, K, ETA = 300, 4, 12.0


def drawn(rates, rng):
    i, j = np.triu_indices(len(rates), 1)
    state = (rng.random(len(i)) > np.cumsum(chances(rates, ETA), axis=0)[:3]).sum(axis=0)
    there, back = state % 2 == 1, state >= 2
    return jc.Network(range(len(rates)), np.r_[i[there], j[back]], np.r_[j[there], i[back]])


@pytest.fixture(scope="module")
def truth():
    return planted_rates(N, K, 12, ETA, np.random.default_rng(1))


@pytest.fixture(scope="module")
def net(truth):
    return drawn(truth, np.random.default_rng(2))


@pytest.fixture(scope="module")
def default(net):
    return jc.fit(net, K, restarts=2)


def excess_loss(fit, truth):
    """The expected log loss on a second draw, over the truth's."""
    real, predicted = chances(truth, ETA), chances(ref.rates(fit.params), fit.eta)
    return np.sum(real * np.log(predicted + 1e-300)) / np.sum(real * np.log(real))


def test_it_predicts_a_second_draw_and_does_not_inflate_eta(net, truth, default):
    fixed_prior = ref.quiet_fit(net, K, prior=jc.Prior(), restarts=2)
    assert 0.8 < default.eta / ETA < 1.25 < 1.5 < fixed_prior.eta / ETA
    assert excess_loss(default, truth) < min(1.1, excess_loss(fixed_prior, truth))
    assert 0.8 < jc.fit_blocks(net).eta / ETA < 1.2
    assert 0.8 < jc.analyze(net, method="map").result.eta / ETA < 1.2


def test_its_parts_agree_with_one_another(net, default):
    matrix, states = ref.matrix_of(net), chances(ref.rates(default.params), default.eta)
    assert default.log_likelihood == pytest.approx(ref.dense_log_likelihood(matrix, default.params))
    assert np.dot([0, 1, 1, 2], states).sum() == pytest.approx(net.n_edges, rel=0.02)
    assert states[3].sum() == pytest.approx(net.n_mutual, rel=0.15)
    assert default.converged and default.objective == default.history["objective"].iloc[-1]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gradient"},
        {"accelerate": False},
        {"engine": "sparse", "exact_steps": 5},
        {"precision": "float32", "batch": 2},
    ],
    ids=str,
)
def test_every_way_up_ends_alike(net, default, options):
    fit = jc.fit(net, K, restarts=2, **options)
    assert fit.eta == pytest.approx(default.eta, rel=0.05)
    assert fit.log_likelihood == pytest.approx(default.log_likelihood, rel=0.005)
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood(), rel=1e-5)


def test_layers_and_non_respondents_leave_eta_as_it_is(truth, net):
    silent = np.flatnonzero(np.arange(N) % 4 == 0)
    unobserved = np.repeat(silent, N), np.tile(np.arange(N), len(silent))

    def surveyed(whole):
        kept = whole.sources % 4 > 0
        return jc.Network(range(N), whole.sources[kept], whole.targets[kept], unobserved=unobserved)

    layers = {"a": surveyed(net), "b": surveyed(drawn(truth / 2, np.random.default_rng(3)))}
    ends = np.hstack([(x.sources, x.targets) for x in layers.values()])
    fit = jc.fit(jc.Network(range(N), *ends, unobserved=unobserved, layers=layers), K, restarts=2)
    assert 0.75 < fit.eta / ETA < 1.33
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())


@pytest.mark.parametrize("gaps", ["listed", "hidden blocks"])
def test_the_estimate_of_eta_is_its_literal_formula(gaps):
    rng, n = np.random.default_rng(0), 30
    group = np.arange(n) % 2
    matrix = ref.random_matrix(n, 0, missing=0.1)
    matrix[group[:, None] != group] = 0
    matrix[0, 2] = 0
    net = ref.network_of(matrix).grouped(group).forbid([(0, 2)])
    if gaps == "hidden blocks":
        hidden = np.array([[1, 1, 0], [1, 0, 0], [0, 0, 0]], bool)
        net = net.hide_blocks(HiddenBlocks(rng.integers(3, size=n), hidden))
    i, j = np.divmod(np.arange(n * n), n)
    states = np.where(i == j, -1, net.tie_states(i, j)).reshape(n, n)
    one_way, empty, mutual = ((states == x) & (y == states.T) for x, y in ((1, 0), (0, 0), (1, 1)))
    u, v, w, eta = params = ref.random_params(n, 3, 1)

    def refitted(own, partners, ties, more=1):
        found = own * ((ties / (own @ partners.T)) @ partners)
        at_risk = empty + more * ties / np.maximum(ties.sum(axis=1, keepdims=True), 1)
        return own * (found + 0.02) / (own * (at_risk @ partners) + 0.02)

    sides = (u, v @ w.T, one_way), (v, u @ w, one_way.T)
    rates = refitted(*sides[0]) @ w @ refitted(*sides[1]).T
    at_risk = rates[empty].sum()
    for side in sides:
        third, whole = ((refitted(*side, x) @ side[1].T)[empty].sum() for x in (1 / 3, 1))
        at_risk *= third / whole
    rates *= (count := one_way.sum()) / (at_risk + rates[one_way].mean())
    expected = (mutual.sum() + 1 + eta / count) / (rates[one_way.T].sum() + 1 / count)
    assert OneWayTies(net).eta(params) == pytest.approx(expected)


def test_eta_holds_up_in_many_small_dense_classes():
    rng, n, classes, eta = np.random.default_rng(11), 18, 60, 3
    out, into = rng.lognormal(0, 0.5, (2, classes, n))
    i, j = np.triu_indices(n, 1)
    there, back = 0.25 * out[:, i] * into[:, j], 0.25 * out[:, j] * into[:, i]
    weights = np.cumsum([np.ones_like(there), there, back, eta * there * back], axis=0)
    state = (rng.random(there.shape) * weights[3] > weights).sum(axis=0)
    i, j = (n * np.arange(classes)[:, None] + x for x in (i, j))
    ends = (np.r_[x[state % 2 == 1], y[state >= 2]] for x, y in ((i, j), (j, i)))
    net = jc.Network(range(n * classes), *ends, groups=np.arange(classes).repeat(n))
    assert jc.fit(net, 1, restarts=1).eta == pytest.approx(eta, rel=0.15)


@pytest.mark.parametrize(
    ("ties", "low", "high"),
    [
        ([(i, (i + d) % 12) for i in range(12) for d in (1, 2, 3)], 0, 0.2),
        ([(i, (i + d) % 12) for i in range(12) for d in (1, 11)] + [(0, 5)], 100, 1e4),
        ([(i, j) for i in range(12) for j in range(i)], 0, 1),
    ],
    ids=["no mutual pair", "a single one-way tie", "no empty pair"],
)
def test_eta_stays_finite_where_a_state_is_missing(ties, low, high):
    for fit in (jc.fit(ties, 2, restarts=1), jc.fit_blocks(ties)):
        assert low < fit.eta < high and np.isfinite(fit.log_likelihood)


def test_what_is_fixed_stays_so(planted):
    net, truth = planted
    assert jc.fit(net, 2, init={"eta": 3}, fixed="eta", restarts=1).eta == 3
    start = ref.quiet_fit(net, 2, prior="auto", init=truth, max_iter=0)
    assert start.log_likelihood == pytest.approx(jc.log_likelihood(net, truth), rel=1e-6)
    idle = jc.fit(net, 2, init={"w": np.diag([0.1, 0])}, fixed="w", restarts=1)
    assert idle.w[1, 1] == 0 and idle.log_likelihood == pytest.approx(idle.exact_log_likelihood())
    alone = jc.fit(net, 2, init=truth, fixed=["u", "v", "w"])
    best = jc.fit(net, 2, init=truth, fixed=["u", "v", "w"], prior=jc.Prior())
    assert np.array_equal(alone.u, truth.u) and alone.eta == pytest.approx(best.eta, rel=1e-3)


def test_cross_validation_scores_the_default_and_passes_warnings_on(planted):
    net = planted[0]
    refit, fit = jc.cross_validate(net, 2, restarts=2).refit(), jc.fit(net, 2, restarts=2)
    assert np.array_equal(refit.u, fit.u) and refit.eta == fit.eta
    with pytest.warns(jc.ReliabilityWarning, match="in 5 of 5 folds: Maximum likelihood is unrel"):
        jc.cross_validate(net, 2, prior=None, restarts=1, max_iter=50, tol=0)


def test_a_summary_says_what_its_eta_leaves_out(default):
    text = " ".join(str(default).split())
    assert "beyond communities and the nodes' activity. It does not allow for closeness" in text
