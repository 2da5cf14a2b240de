import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import panels
import pytest
from scipy.stats import chisquare

import jcrep_jax as jc
from jcrep_jax.engines.likelihood import compiled_log_likelihood, in_one_precision
from jcrep_jax.engines.planner import SamplePlanner
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.waves import History
from jcrep_jax.network.waves import two_paths
from jcrep_jax.simulate.panel import draw_panel

pytestmark = pytest.mark.filterwarnings("ignore::jcrep_jax.InputWarning")


def with_a_late_joiner(seed):
    states = panels.random_states(6, 3, seed)
    states[0, 5, :5] = states[0, :5, 5] = -2
    states[:, :2, :2] = np.maximum(states[:, :2, :2], 0)
    return states


@pytest.mark.parametrize(("bonds", "tolerance"), [(None, 1e-9), (1.0, 2e-3)])
def test_the_likelihood_is_the_sum_over_every_way_to_fill_the_gaps(bonds, tolerance):
    params, term = panels.lasting(6), panels.waves_term(3, bonds)
    for seed in range(3):
        states = with_a_late_joiner(seed)
        assert all((wave == -1).any() for wave in states)
        found = jc.log_likelihood(panels.panel_of(states), params, terms=[term])
        assert found == pytest.approx(panels.log_likelihood(params, term, states), abs=tolerance)


def test_the_gradient_matches_differences_of_the_literal_likelihood():
    states, params, term = with_a_late_joiner(0), panels.lasting(6), panels.waves_term(3, 1.0)
    net, rng = panels.panel_of(states), np.random.default_rng(0)
    step = jax.tree.map(lambda x: 0.3 * x * rng.normal(size=np.shape(x)), (params, term))
    with jax.enable_x64(True):
        at, along = jax.tree.map(jnp.asarray, ((params, term), step))
        slope = jax.jvp(lambda x, y: jc.log_likelihood(net, x, terms=[y]), at, along)[1]
    ends = (jax.tree.map(lambda x, y, h=h: x + h * y, (params, term), step) for h in (1e-5, -1e-5))
    high, low = (panels.log_likelihood(*end, states) for end in ends)
    assert float(slope) == pytest.approx((high - low) / 2e-5, rel=2e-3)


@pytest.mark.parametrize(("spread", "tolerance"), [(2.0, 0.002), (3.0, 0.02), (4.0, 0.1)])
@pytest.mark.parametrize("rate", [0.002, 0.05])
def test_the_quadrature_holds_for_every_history_at_a_large_spread(spread, tolerance, rate):
    params = jc.Params(np.ones((2, 1)), np.ones((2, 1)), np.full((1, 1), rate), 2.5)
    term, every = panels.waves_term(3, spread), np.array([*itertools.product([0, 1], repeat=6)]).T
    history = History(every[:3], every[3:], *np.zeros((3, 3, 64), int))
    odds = np.full(64, rate), np.full(64, rate), 2.5
    found = term.log_likelihood(odds, history, False, np)
    states = np.zeros((64, 3, 2, 2), int)
    states[:, :, 0, 1], states[:, :, 1, 0] = every[:3].T, every[3:].T
    assert found == pytest.approx(
        [panels.log_likelihood(params, term, x) for x in states], abs=tolerance
    )
    assert np.exp(found).sum() == pytest.approx(1)
    assert term.log_likelihood(odds, history, True, np) == pytest.approx(found)


def test_two_paths_are_the_entries_of_matrix_products():
    ties = (panels.random_states(12, 1, 0)[0] == 1).astype(int)
    i, j = np.triu_indices(12, 1)
    near, paths = ties | ties.T, ties @ ties
    found = two_paths(jc.as_network(ties), i, j)
    assert found.tolist() == np.array([(near @ near)[i, j], paths[i, j], paths[j, i]]).tolist()


def test_the_sampled_engine_is_unbiased(monkeypatch):
    monkeypatch.setattr("jcrep_jax.engines.histories._LONGEST_CHUNK", 32)
    monkeypatch.setattr("jcrep_jax.engines.histories._CHUNK_WITH_GAPS", 16)
    states = panels.random_states(40, 3, 0, (0.005, 0.04, 0.915, 0.04))
    net = panels.panel_of(states).hide([(0, 1), (2, 3), (4, 9)])
    params, term = panels.lasting(40, scale=0.08), panels.waves_term(3, 1.0)
    data = SamplePlanner(net, net, False, None).data_for(None)
    assert any(x.in_use[0] < x.count[0] for x in data.layers[0].noted_pairs.lists)
    arguments = in_one_precision(params, [term])
    keys = jax.random.split(jax.random.PRNGKey(0), 400)
    found = np.array([compiled_log_likelihood(data.resampled(key), *arguments) for key in keys])
    error = found.std() / np.sqrt(len(found))
    assert error < 1
    assert found.mean() == pytest.approx(
        jc.log_likelihood(net, params, terms=[term]), abs=4 * error
    )


@pytest.mark.parametrize("bonds", [None, 1.0])
def test_responses_are_odds_ratios_with_the_reverse_summed_out(bonds):
    states = np.array([[[0, 1], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [1, 0]]])
    params, term = panels.lasting(2), panels.waves_term(3, bonds)
    likely, points = panels.by_bond(params, term, states, 0, 1), panels.bond_rule(term)[0]

    def log_odds(before):
        chances = [
            panels.chances_in_wave(params, term, states, i, 1 - i, t, before, points)
            for i in (0, 1)
            for t in (1, 2)
        ]
        return np.mean(
            [np.log((x[1] + x[3]) / (x[0] + x[2])) @ likely / likely.sum() for x in chances]
        )

    forming, keeping = log_odds((0, 1)) - log_odds((0, 0)), log_odds((1, 1)) - log_odds((1, 0))
    i, j = np.array([[0], [1]])
    history = History.of(list(panels.panel_of(states).layers.values()), i, j)
    found = term.responses(PairModel.of(params).odds(i, j), history, np.ones(1), np)
    assert found == pytest.approx([forming, keeping, (forming + 3 * keeping) / 4], abs=1e-3)


@pytest.mark.parametrize("bonds", [None, 1.0])
def test_a_forecast_is_a_ratio_of_two_histories_probabilities(bonds):
    states, params, term = with_a_late_joiner(1), panels.lasting(6), panels.waves_term(3, bonds)
    post = panels.posterior_of(panels.panel_of(states), params, term)
    table = post.forecast().set_index(["source", "target"])
    assert len(table) == 30 - (states[-1] == -2).sum()
    for (i, j), row in table[::4].iterrows():
        longer, chances = np.concatenate([states, np.minimum(states[-1:], -1)]), []
        for there, back in panels.STATES:
            is_allowed = not (back and states[-1, j, i] == -2)
            longer[-1, i, j], longer[-1, j, i] = there, -2 if states[-1, j, i] == -2 else back
            chances.append(is_allowed * panels.by_bond(params, term, longer, i, j).sum())
        expected = np.array(chances) / panels.by_bond(params, term, states, i, j).sum()
        assert row[["p00", "p10", "p01", "p11"]].tolist() == pytest.approx(expected, abs=1e-3)
        assert row["marginal"] == pytest.approx(row["p10"] + row["p11"])


@pytest.mark.parametrize("direct_below", [0, 1000])
def test_drawn_histories_have_the_models_probabilities(direct_below):
    n, rate = 150, 0.01
    params = jc.Params(np.ones((n, 1)), np.ones((n, 1)), np.full((1, 1), rate), 2.5)
    term = panels.waves_term(2, 1.0, closure=0.0, transitivity=0.0)
    net, rng = panels.panel_of(np.ones((2, n, n), int)), np.random.default_rng(0)
    i, j = np.triu_indices(n, 1)
    counts = 0
    for _ in range(4):
        drawn = draw_panel(PairModel.of(params, [term]), net, rng, direct_below)
        waves = [jc.Network(range(n), *ends) for ends in drawn]
        first, second = (x.tie_states(i, j) + 2 * x.tie_states(j, i) for x in waves)
        counts += np.bincount(4 * first + second, minlength=16)
    histories = itertools.product(panels.STATES, repeat=2)
    two = params._replace(u=params.u[:2], v=params.v[:2])
    chances = np.array(
        [
            panels.by_bond(two, term, np.array([[[0, a], [b, 0]] for a, b in x]), 0, 1).sum()
            for x in histories
        ]
    )
    assert chisquare(counts, chances / chances.sum() * counts.sum()).pvalue > 0.001


def test_both_ways_of_drawing_close_as_many_triangles():
    params, term = panels.lasting(120, scale=0.06), panels.waves_term(3, closure=1.5)
    net, rng = panels.panel_of(np.ones((3, 120, 120), int)), np.random.default_rng(0)

    def last_sizes(term, below):
        model = PairModel.of(params, [term])
        return np.array([len(draw_panel(model, net, rng, below)[-1][0]) for _ in range(15)])

    direct, thrown = last_sizes(term, 1000), last_sizes(term, 0)
    error = np.sqrt((direct.var() + thrown.var()) / 15)
    assert abs(direct.mean() - thrown.mean()) < 4 * error
    assert direct.mean() - last_sizes(replace(term, closure=0.0), 0).mean() > 8 * error
