"""A panel's covariate that changes explains each wave by its value in the wave before."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jcrep_jax as jc
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.waves import History, Waves
from jcrep_jax.simulate.panel import draw_panel
from jcrep_jax.terms.linear import Changing


def panel(n, seed):
    """Independent ties, which follow the last wave's club and mood. Both change at random."""
    rng = np.random.default_rng(seed)
    club, mood = rng.integers(3, size=(3, n)), rng.normal(size=(3, n))
    logits = [1.5 * np.equal.outer(club[t], club[t]) + 0.7 * mood[t, :, None] for t in (0, 0, 1)]
    waves = [rng.random((n, n)) < expit(x - 3) for x in logits]
    roster = {"id": np.tile(range(n), 3), "wave": np.repeat([1, 2, 3], n)}
    roster |= {"club": np.array(list("xyz"))[club.ravel()], "mood": mood.ravel()}
    labelled = [pd.DataFrame(x * 1, range(1, n + 1), range(1, n + 1)) for x in waves]
    roster["id"] += 1
    return jc.as_network(labelled, waves=True, nodes=pd.DataFrame(roster)), club


@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")
@pytest.mark.parametrize("engine", ["exact", "sampled"])
def test_the_effects_are_recovered_and_the_forecast_takes_the_last_wave(engine, tmp_path):
    net, club = panel(60, 0)
    covariates = [
        jc.covariates.same("club"),
        jc.covariates.sender("mood"),
        jc.covariates.receiver("mood"),
    ]
    post = jc.sample_posterior(
        net, 1, covariates=covariates, method="svi", engine=engine, steps=1500, draws=50
    )
    assert post.effects()["median"].tolist() == pytest.approx([1.5, 0.7, 0], abs=0.3)
    post.save(tmp_path / "post.npz")
    ahead = jc.load(tmp_path / "post.npz").forecast()
    i, j = ahead["source"] - 1, ahead["target"] - 1
    ratios = [
        ahead["marginal"].groupby(x[i] == x[j]).mean().pipe(lambda p: p[True] / p[False])
        for x in club
    ]
    assert ratios[2] > 2.5 and max(ratios[:2]) < 1.5


def model_of(role, values):
    """No tie depends on another, so each is logistic in its covariate."""
    nothing = dict.fromkeys(("persistence", "answer", "mutuality", "closure", "transitivity"), 0.0)
    waves = Waves(
        levels=np.zeros(2),
        centre=0.0,
        first_level=0.0,
        load=1.0,
        tied_load=1.0,
        first_eta=0.0,
        **nothing,
    )
    ones = np.ones((len(values), 1))
    term = Changing(values=values, slope=0.8, centre=0.2, role=role, on="wave")
    return PairModel.of(jc.Params(ones, ones, np.full((1, 1), 0.01), 1.0), [term, waves])


@pytest.mark.parametrize("role", ["sender", "receiver", "same", "difference"])
def test_each_waves_chances_and_draws_are_the_closed_form(role):
    rng, n = np.random.default_rng(0), 150
    model = model_of(role, values := rng.integers(4, size=(n, 3)).astype(float))
    i, j = np.triu_indices(n, 1)
    empty = jc.Network(range(n), [], [])
    drawn = draw_panel(
        model, empty.replace(layers=dict.fromkeys("123", empty), is_panel=True), rng, 0
    )
    for wave, before in enumerate((0, 0, 1, 2)):
        a, b = values[i, before], values[j, before]
        x = {"sender": a, "receiver": b, "same": a == b, "difference": abs(a - b)}[role]
        expected = expit(np.log(0.01) + 0.8 * (x - 0.2))
        np.testing.assert_allclose(
            model.last_wave(i, j, History.empty(wave + 1)).marginal, expected
        )
        if wave < 3:
            ties = jc.Network(range(n), *drawn[wave]).tie_states(i, j)
            assert abs((ties - expected) @ x) < 4 * np.sqrt(expected @ x**2)


@pytest.mark.filterwarnings("ignore::jcrep_jax.InputWarning")
def test_a_changing_attribute_cannot_act_on_eta():
    with pytest.raises(jc.InputError, match="not on η"):
        jc.sample_posterior(panel(20, 0)[0], 1, eta_covariates=[jc.covariates.same("club")])
