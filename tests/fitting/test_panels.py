import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import panels
import pytest
from typer.testing import CliRunner

import jcrep_jax as jc
from jcrep_jax.analysis.judging.verdict import waves_verdict
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.analysis.telling.reciprocity import waves_in_words
from jcrep_jax.cli import app
from jcrep_jax.evaluate.folds import last_wave_folds, make_folds, score_fold
from jcrep_jax.fitting.job import Dataset

pytestmark = pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")
STATES = panels.random_states(7, 3, 0, (0.03, 0.1, 0.57, 0.3))
PARAMS, TERM = panels.lasting(7), panels.waves_term(3)


@pytest.fixture(scope="module")
def known():
    return panels.posterior_of(panels.panel_of(STATES), PARAMS, TERM)


def answering(n, seed):
    """Half of the one-way ties are returned in the next wave, and any tie may lapse."""
    rng = np.random.default_rng(seed)
    waves = [rng.random((n, n)) < 0.08]
    for _ in range(2):
        chances = np.where(waves[-1], 0.6, np.where(waves[-1].T, 0.5, 0.03))
        waves.append(rng.random((n, n)) < chances)
    return np.array(waves) * (1 - np.eye(n, dtype=int))


def test_cross_validation_forecasts_the_last_wave_by_the_sampled_engine():
    states = answering(60, 0)
    options = {"method": "svi", "engine": "sampled", "steps": 250, "draws": 40}
    cv = jc.cross_validate(panels.panel_of(states), 1, hide="last_wave", **options)
    truth = np.where(states[1], 0.6, np.where(states[1].T, 0.5, 0.03))
    is_pair = ~np.eye(60, dtype=bool)
    best = jc.metrics.log_loss(states[2][is_pair], truth[is_pair])
    assert cv.means.at[1, "log_loss_marginal"] == pytest.approx(best, rel=0.05)


def test_beside_bonds_spare_communities_start_as_cliques_and_not_as_sides():
    """From a flat start, a chain on van de Bunt's students fell into two sides and stayed."""
    panel = panels.panel_of(answering(30, 0))
    post = jc.sample_posterior(panel, 8, bonds=True, method="svi", steps=8, draws=4)
    assert post.samples["diagonal_bonus"].min() > 1


def test_each_wave_is_predicted_from_those_before(known):
    table = known.predict([(i, j) for i in range(7) for j in range(7) if i != j])
    assert table["wave"].unique().tolist() == ["1", "2", "3"]
    for row in table.query("wave == '2'").itertuples():
        i, j, states = row.source, row.target, STATES[:2].copy()
        states[1] = np.minimum(states[1], -1)
        before = panels.by_bond(PARAMS, TERM, states, i, j).sum()
        if states[1, i, j] == -1:
            states[1, i, j] = 1
            assert row.marginal == pytest.approx(
                panels.by_bond(PARAMS, TERM, states, i, j).sum() / before
            )
        else:
            assert row.marginal == 0


def test_the_likeliest_new_ties_are_the_top_of_the_forecast(known, monkeypatch):
    every = known.forecast()
    lacking = every[STATES[-1][every["source"], every["target"]] != 1]
    expected = lacking.nlargest(4, "marginal").reset_index(drop=True)
    pd.testing.assert_frame_equal(known.forecast(n=4.0), expected)
    monkeypatch.setattr("jcrep_jax.results.panel._MOST_RANKED", 0)
    pd.testing.assert_frame_equal(known.forecast(n=4), expected)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pointwise_likelihoods_are_of_whole_histories(known):
    found = known.to_arviz(log_likelihood=True).log_likelihood["pairs"].to_numpy()
    assert found[0, 0].sum() == pytest.approx(panels.log_likelihood(PARAMS, TERM, STATES))


def test_draws_keep_each_waves_impossible_ties_and_are_checked_for_change(known):
    i, j = np.nonzero(~np.eye(7, dtype=bool))
    for wave, states in zip(known.sample(1).layers.values(), STATES, strict=True):
        assert np.array_equal(wave.tie_states(i, j) < 0, states[i, j] == -2)
    table = jc.goodness_of_fit(known, draws=5).table
    was, now = STATES[:-1], STATES[1:]
    assert table.loc[["ties_formed", "ties_kept", "ties_returned"], "observed"].tolist() == [
        ((was == 0) & (now == 1)).sum(),
        ((was == 1) & (now == 1)).sum(),
        ((was == 0) & (now == 1) & (was.swapaxes(1, 2) == 1)).sum(),
    ]


def test_folds_hide_whole_histories_or_the_last_wave():
    states = panels.random_states(7, 3, 1, (0, 0, 0.7, 0.3))
    net = panels.panel_of(states)
    fold = next(make_folds(net, 3, 0))
    for wave in fold.training.layers.values():
        assert (wave.tie_states(fold.first, fold.second) == -1).all()
    scores = score_fold(panels.posterior_of(fold.training, PARAMS, TERM), net, fold)
    pairs = zip(fold.first, fold.second, strict=True)
    logs = [np.log(panels.by_bond(PARAMS, TERM, states, i, j).sum()) for i, j in pairs]
    assert scores["log_loss_joint"] == pytest.approx(-np.mean(logs) / 3)

    (fold,) = last_wave_folds(net, 5, 0)
    assert fold.training.waves == ("1", "2")
    assert fold.training.n_edges == (states[:2] == 1).any(axis=0).sum()
    post = panels.posterior_of(fold.training, PARAMS, panels.waves_term(2))
    forecast = post.forecast()
    loss = jc.metrics.log_loss(
        states[2][forecast["source"], forecast["target"]], forecast["marginal"]
    )
    assert score_fold(post, net, fold)["log_loss_marginal"] == pytest.approx(loss)

    for fold in last_wave_folds(net.with_waves([1, 2]), 3, 0):
        assert [x.n_unobserved for x in fold.training.layers.values()] == [0, 14]


@pytest.mark.parametrize(
    ("plain", "bonds", "verdict", "words"),
    [
        ((1, 0, 0.5), (0.8, 0, 0.1), "more", "Ties are returned over time"),
        ((1, 1, 1), (0.25, 0, 0.1), "more", "Ties are returned over time"),
        ((1, 1, 1), (0.1, 0, 0.1), "unclear", "Lasting causes within pairs"),
        ((0, -0.5, 0), (0, -0.5, 0), "unclear", "no clear evidence"),
        ((0, 0, 0), (-1, -1, -1), "unclear", "no clear evidence"),
        ((-1, 0, -1), (-1, 0, -1), "less", "pecking order"),
        ((1, -1, 0), (1, -1, 0), "unclear", "opposite effects"),
    ],
)
def test_a_claim_needs_the_models_with_and_without_bonds(plain, bonds, verdict, words):
    net = panels.panel_of(STATES[:2])
    models = [
        panels.posterior_of(net, PARAMS, panels.waves_term(2, x), y)
        for x, y in ((None, plain), (1.0, bonds))
    ]
    assert waves_verdict(*models) == verdict
    assert words in (text := waves_in_words(*models)) and "with only two waves" in text


def test_a_panels_plan_has_bonds_in_place_of_closeness(known):
    plan = make_plan(Request(Dataset.of(known.network, None)))
    assert not plan.second.whole.model.closeness and not plan.search.data.net.layers
    assert [x.whole.model.bonds for x in (plan.plain, plan.second)] == [False, True]
    wide = Request(Dataset.of(panels.panel_of(answering(40, 1)), None))
    assert make_plan(wide).least_k_beside_bonds == 8 > plan.least_k_beside_bonds
    assert make_plan(replace(wide, method="svi")).least_k_beside_bonds == 1


@pytest.mark.optimised
def test_analyze_answers_first_whether_ties_are_returned_over_time(tmp_path):
    jc.write_network(panels.panel_of(answering(20, 1)), tmp_path / "ties.csv")
    words = ["analyze", tmp_path / "ties.csv", "--waves", "wave", "-k", 1, "-o", tmp_path, "--json"]
    found = json.loads(
        CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout
    )
    assert next(iter(found["answer"])) == "waves"
    assert (found["waves_verdict"], found["settled"]) == ("more", True)
    assert [row["model"] for row in found["responses"]] == ["without bonds"] * 3 + [
        "with bonds"
    ] * 3
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "--waves wave" in page and "Likeliest new ties" in page
    assert "Error on hidden pairs" not in page
    printed = CliRunner().invoke(app, ["forecast", str(tmp_path), "-n", "3"]).stdout
    with_bonds = jc.load(tmp_path / "bonds.npz").forecast(n=3)
    for table in (pd.read_csv(io.StringIO(printed)), pd.read_csv(tmp_path / "new_ties.csv")):
        assert list(table) == ["source", "target", "marginal", "p00", "p10", "p01", "p11"]
        np.testing.assert_allclose(table["marginal"][:3], with_bonds["marginal"], rtol=1e-4)


def test_what_does_not_combine_with_waves_is_refused(known, planted):
    net, plain = known.network, jc.load(Path(__file__).parents[1] / "saved/format_3_posterior.npz")
    mutual = panels.panel_of(np.ones((2, 4, 4), int))
    for call, message in (
        (lambda: jc.sample_posterior(planted[0], 1, bonds=True), "Bonds show only over time"),
        (lambda: jc.sample_posterior(mutual, 1), "needs directed ties"),
        (lambda: jc.analyze(mutual), "needs directed ties"),
        (lambda: jc.sample_posterior(net, 1, amounts=True), "one wave at a time"),
        (lambda: jc.sample_posterior(net, 1, engine="sparse"), "waves"),
        (lambda: jc.analyze(net, method="map"), "Waves"),
        (lambda: jc.cross_validate(net, 1, hide="last_wave"), "Only a posterior"),
        (lambda: jc.cross_validate(planted[0], 1, method="nuts", hide="last_wave"), "needs waves"),
        (lambda: jc.log_likelihood(net, PARAMS), "one jc.terms.waves"),
        (lambda: known.predict([(0, 1)], net.with_waves([2, 1, 3])), "same nodes and waves"),
        (lambda: known.layer(2).save("never.npz"), "whole panel"),
        (lambda: known.forecast([(0, 1)], n=2), "not both"),
        (lambda: net.wave(9), "no wave 9"),
        (lambda: planted[0].wave(1), "no waves"),
        (plain.responses, "waves="),
        (plain.forecast, "waves="),
    ):
        with pytest.raises(jc.InputError, match=message):
            call()


def test_a_point_fit_says_that_it_takes_waves_as_layers(known):
    with pytest.warns(jc.InputWarning, match="as layers, in no order"):
        fit = jc.fit_blocks(known.network, 2)
    assert fit.w.shape == (3, 2, 2) and fit.sample().waves == known.network.waves
