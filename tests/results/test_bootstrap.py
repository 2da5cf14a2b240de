import json

import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.cli import main


def test_with_all_else_held_the_refits_spread_as_fishers_information_says(planted):
    net, truth = planted
    fit = ref.quiet_fit(net, 2, prior=None, init=truth, fixed=["u", "v", "w"])
    refits, mutual = fit.bootstrap(300), np.nan_to_num(fit.matrix("p11").to_numpy())
    spread = (np.sum(mutual * (1 - mutual)) / 2) ** -0.5
    assert np.log(refits.eta).std() == pytest.approx(spread, rel=0.12) and refits.converged.all()
    expected = fit.eta * np.exp([-1.645 * spread, 1.645 * spread])
    assert refits.eta_interval() == pytest.approx(expected, rel=0.06)
    assert np.array_equal(refits.params.u[-1], truth.u)


@pytest.mark.parametrize("n", [40, 200], ids=["in batches", "one at a time"])
def test_a_refit_is_the_default_fit_of_a_drawn_network_with_the_same_gaps(n):
    net = jc.generate(n, 2, avg_degree=16, eta=6)[0].hide([(0, j) for j in range(1, n)])
    fit = jc.fit(net, 2, restarts=1)
    refits = fit.bootstrap(3, seed=5)
    drawn = fit.sample(int(np.random.default_rng([5, 0]).integers(2**62)))
    start = {"u": fit.u, "v": fit.v, "w": fit.w}
    again = jc.fit(drawn.hide([(0, j) for j in range(1, n)]), 2, init=start)
    assert refits.eta[0] == pytest.approx(again.eta, rel=0.02) and len(set(refits.eta)) == 3
    assert "90% interval" in repr(refits)


def test_without_an_estimate_of_eta_there_is_no_interval(planted):
    held = jc.fit(planted[0], 2, init={"eta": 2}, fixed="eta", restarts=1)
    for fit in (held, jc.fit(planted[0], 2, undirected=True, restarts=1)):
        refits = fit.bootstrap(4)
        assert refits.params.u.shape == (4, 40, 2) and refits.converged.all()
        with pytest.raises(jc.InputError, match="did not estimate"):
            refits.eta_interval()
    with pytest.raises(jc.InputError, match="sample_posterior"):
        jc.fit_blocks(planted[0]).bootstrap()


def test_more_classes_estimate_eta_more_closely_and_the_command_says_what_it_leaves_out(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "power",
                "-n",
                "20",
                "--degree",
                "4",
                "--eta",
                "2",
                "-k",
                "1",
                "--draws",
                "60",
                "--json",
            ]
        )
    one = json.loads(capsys.readouterr().out)
    nine = jc.power(20, 4, classes=9, eta=2, k=1, draws=60)
    widths = [np.log(high / low) for low, high in (one["range"], nine.range)]
    assert widths[0] / widths[1] == pytest.approx(3, rel=0.4)
    assert one["power"] < 0.7 < 0.9 < nine.power and "closeness" in one["text"]


def test_next_to_no_ties_show_no_reciprocity_and_give_no_power():
    fit = jc.fit(jc.Network(range(20), [0, 2, 4, 6], [1, 3, 5, 7]), 2, restarts=1)
    assert fit.eta <= 1 and "under 5 mutual pairs" in repr(fit.bootstrap(4))
    assert jc.power(20, 0.05, k=1, draws=60).power < 0.2
