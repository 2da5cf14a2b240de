"""R-hat and the effective sample sizes, against ArviZ."""

import sys

import numpy as np
import pytest
from scipy import signal, stats

from jcrep_jax.results.draws import convergence_table

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def chains(count, draws, memory=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, draws))
    return signal.lfilter([1], [1, -memory], noise)


TRACES = {
    "independent": chains(4, 500),
    "one narrow chain": chains(4, 500) * [[1], [1], [1], [1 / 3]],
    "one shifted chain": chains(4, 500) + np.array([[0], [0], [0], [2]]),
    "slow": chains(4, 500, 0.97),
    "alternating": chains(2, 200, -0.95),
    "odd length": chains(3, 101, 0.5),
    "heavy tails": chains(4, 300) / chains(4, 300, seed=1),
    "repeated values": chains(4, 300, 0.5).round(),
    "two values": np.tile([0.0, 1.0], (2, 50)),
    "one stuck chain": chains(2, 100) * [[1], [0]],
    "constant": np.full((2, 51), 3.0),
    "float32": chains(2, 100, 0.5).astype(np.float32),
    "a NaN": np.where(np.eye(2, 50), np.nan, chains(2, 50)),
}


def row(values):
    return convergence_table({"x": values}).loc["x"]


def by_arviz(values):
    import arviz

    values = values.astype(float)
    with np.errstate(all="ignore"):
        sizes = arviz.ess(values, method="bulk"), arviz.ess(values, method="tail", prob=0.05)
        return [arviz.rhat(values), *sizes]


@pytest.mark.parametrize("name", TRACES)
def test_the_table_equals_arvizs(name):
    found = row(TRACES[name])
    assert list(found.index) == ["r_hat", "ess", "ess_tail"]
    np.testing.assert_allclose(found, by_arviz(TRACES[name]), rtol=1e-9)


@pytest.mark.parametrize("draws", range(1, 20))
def test_very_short_traces_equal_arvizs(draws):
    for seed, memory in enumerate([-0.9, -0.5, 0, 0.5, 0.9] * 2):
        values = chains(2, draws, memory, seed)
        np.testing.assert_allclose(row(values), by_arviz(values), rtol=1e-9)


def test_a_narrow_chain_is_noticed_and_no_size_is_negative():
    assert row(TRACES["one narrow chain"])["r_hat"] > 1.1
    assert row(TRACES["alternating"])["ess"] == pytest.approx(400 * np.log10(400))


@pytest.mark.parametrize("narrowing", [1, 4])
def test_one_chain_is_judged_by_its_halves(narrowing):
    import arviz

    halves = chains(2, 200, 0.3) / [[1], [narrowing]]
    values = halves.reshape(1, -1)
    np.testing.assert_allclose(row(values)[["ess", "ess_tail"]], by_arviz(values)[1:], rtol=1e-9)
    # ArviZ declines to split a lone chain, so it is handed the halves' normal scores.
    ranks = [stats.rankdata(x).reshape(2, -1) for x in (halves, abs(halves - np.median(halves)))]
    scores = stats.norm.ppf((np.array(ranks) - 0.375) / 400.25)
    expected = max(arviz.rhat(x, method="identity") for x in scores)
    assert row(values)["r_hat"] == pytest.approx(expected)
    assert (expected > 1.1) == (narrowing > 1)


def test_the_table_needs_neither_arviz_nor_numpyro(monkeypatch):
    for name in [*sys.modules, "arviz", "numpyro"]:
        if name.partition(".")[0] in ("arviz", "numpyro"):
            monkeypatch.setitem(sys.modules, name, None)
    assert row(TRACES["independent"])["r_hat"] < 1.01
