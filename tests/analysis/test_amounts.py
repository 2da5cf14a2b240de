"""Amounts, exposure and imputation, from the command to the report."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
from scipy import stats
from typer.testing import CliRunner

import jcrep_jax as jc
from jcrep_jax.analysis import planning
from jcrep_jax.analysis.telling.reciprocity import amounts_in_words
from jcrep_jax.cli import app
from jcrep_jax.evaluate.folds import make_folds, score_fold
from jcrep_jax.model.amounts import kind_of_amounts

N, RHO, SAME_SEX = 30, 0.7, 1.0
HIDDEN = [0, 1, 2]


def watched_pairs():
    """Poisson-lognormal counts, in pairs that were watched unequally, and one of them never."""
    rng, sex = np.random.default_rng(0), np.arange(N) % 2
    first, second, watched = np.triu(rng.normal(size=(3, N, N)), 1)
    noise = first + (RHO * first + np.sqrt(1 - RHO**2) * second).T
    minutes = np.round(100 * np.exp(0.8 * (watched + watched.T)))
    minutes[[3, 4], [4, 3]] = 0
    logs = 0.5 * rng.normal(size=(N, 1)) + SAME_SEX * np.equal.outer(sex, sex) + 0.8 * noise
    counts = rng.poisson(minutes / 100 * np.exp(logs))
    i, j = np.nonzero(~np.eye(N, dtype=bool))
    table = {"source": i, "target": j, "grooming": counts[i, j], "minutes": minutes[i, j]}
    roster = pd.DataFrame({"id": range(N), "sex": np.where(sex, "f", "m")})
    roster.loc[HIDDEN, "sex"] = None
    return pd.DataFrame(table), roster


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("amounts")
    for name, table in zip(("pairs.csv", "roster.csv"), watched_pairs(), strict=True):
        table.to_csv(folder / name, index=False)
    flags = "-k 1 --method svi --weight grooming --exposure minutes --same sex --impute --amounts"
    files = [folder / "pairs.csv", "--nodes", folder / "roster.csv", "-o", folder]
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", jc.JCRepWarning)
        patch.setattr(planning, "_FOLD_SVI_WITH_CLOSENESS", planning._QUICK_SVI)
        said = CliRunner().invoke(app, ["analyze", *map(str, files), *flags.split(), "--json"])
    assert said.exit_code == 0, said.exception
    return folder, json.loads(said.stdout)


@pytest.fixture(scope="module")
def post(run):
    return jc.load(run[0] / "posterior.npz")


def test_the_answer_finds_the_planted_correlation_and_effect(run, post):
    folder, facts = run
    assert facts["rho"] == pytest.approx(RHO, abs=0.2) and facts["amounts_verdict"] == "more"
    assert facts["answer"]["amounts"].startswith("Amounts are matched")
    assert "time watched" in facts["answer"]["reciprocity"]
    effects = pd.read_csv(folder / "effects.csv").set_index(["model", "acts_on"])["odds_ratio"]
    assert np.log(effects["communities", "amount"]) == pytest.approx(SAME_SEX, abs=0.35)
    assert np.median(post.samples["amount_exposure_power"]) == pytest.approx(1, abs=0.3)
    assert "Poisson-lognormal count" in (folder / "methods.txt").read_text("utf-8")
    assert post.network.n_unobserved == 2 and (folder / "figures/amounts.svg").exists()
    assert "--same sex --impute --amounts" in (folder / "report.html").read_text("utf-8")


def test_the_ties_tell_the_missing_values(run):
    table = pd.read_csv(run[0] / "imputed.csv")
    assert table["node"].tolist() == HIDDEN and table["value"].tolist() == ["m", "f", "m"]


def test_a_pairs_likelihood_is_that_of_its_ties_times_that_of_its_amounts(post):
    """By hand from one draw's sites, with the noise integrated on a grid."""
    net, site = post.network, {name: x[0, 0] for name, x in post.samples.items()}
    levels = site["same.values"]
    np.testing.assert_array_equal(levels[HIDDEN], site["imputed.0"])
    same = levels @ levels.T - post.constants["same.centre"]
    watched = np.log(net.exposure + (net.exposure == 0))
    watched -= watched[net.exposure > 0].mean()
    base, ties = ref.rates(post.draw(0)), ref.matrix_of(net)
    rates = base * np.exp(site["effects"][0] * same + site["exposure_power"] * watched)
    expected = ref.summed_log_likelihood(ties, rates, site["params.eta"])
    means = np.add.outer(site["amounts.sending"], site["amounts.receiving"])
    means += site["amounts.by_rate"] * np.log(base + np.eye(N)) + site["effects"][1] * same
    means += site["amount_exposure_power"] * watched + site["amounts.if_returned"] * (ties.T == 1)
    grid, counts = np.linspace(-6, 6, 121), net.to_scipy(weights=True).toarray()
    weights, rho = 0.1 * stats.norm.pdf(grid), site["rho"]
    noises = grid[:, None], rho * grid[:, None] + np.sqrt(1 - rho**2) * grid[None]
    for i, j in zip(*np.nonzero(np.triu(counts + counts.T)), strict=True):
        chance = np.outer(weights, weights)
        for ends, noise in zip(((i, j), (j, i)), noises, strict=True):
            rate = np.exp(means[ends] + site["amounts.sigma"] * noise)
            given_any = stats.poisson.pmf(counts[ends], rate) / -np.expm1(-rate)
            chance = chance * (given_any if counts[ends] else 1)
        expected += np.log(chance.sum())
    assert site["log_likelihood"] == pytest.approx(expected, abs=0.05)


def test_predictions_agree_with_draws_and_follow_the_reverse(post):
    drawn = np.array([post.sample(seed).to_scipy(weights=True).toarray() for seed in range(150)])
    expected = (post.matrix("amount") * post.matrix("marginal")).to_numpy()
    seen = post.network.exposure > 0
    assert drawn.mean(axis=0)[seen].sum() == pytest.approx(expected[seen].sum(), rel=0.03)
    assert not drawn[:, ~seen].any()
    net = post.network
    small, large = (
        post.predict([(0, 5)], jc.Network(net.nodes, [5], [0], weights=[size])).iloc[0]
        for size in (1, 40)
    )
    assert small["amount_conditional"] < small["amount"] < large["amount_conditional"] / 2
    check = jc.goodness_of_fit(post, draws=40).table
    assert check.loc[["weight_correlation", "log_weight_sd"], "reproduced"].all()


def test_a_fold_scores_the_amounts_and_rho_helps(post):
    fold = next(make_folds(post.network, 2, 0))
    blind = replace(post, samples=post.samples | {"amounts.rho": 0 * post.samples["rho"]})
    found, without = (score_fold(x, post.network, fold) for x in (post, blind))
    assert found["log_loss_amounts"] < without["log_loss_amounts"]
    assert found["log_loss_total"] > found["log_loss_joint"] == without["log_loss_joint"]


def weighted(weights, mutual=True):
    i = np.arange(len(weights))
    return jc.Network(range(len(i) + 1), i, i ^ 1 if mutual else i + 1, weights=weights)


@pytest.mark.parametrize(
    ("net", "kind", "doubt"),
    [
        (weighted([1, 2, 1, 5]), "counts", None),
        (weighted([1.5, 2, 1, 5]), "continuous", None),
        (weighted([1, 2, 3, 4, 5] * 8), "continuous", "Ratings are not counts"),
        (weighted([1, 2, 1, 1e12]), "counts", "3 → 2 is 1e+12"),
        (weighted([1, 2, 1, 5], mutual=False), "counts", "ρ has no estimate"),
    ],
)
def test_the_kind_of_amounts_and_doubts_about_them(net, kind, doubt):
    found, advice = kind_of_amounts(net, True)
    assert found == kind and [doubt in note.message for note in advice] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("weights", "asked", "message"),
    [
        ([2, 2, 2, 2], True, "Every weight is 2"),
        ([2, 2, 5, 5], True, "undirected"),
        ([1.5, 2, 1, 5], "counts", "whole numbers"),
        ([1, 2, 1, 5], "ratings", "continuous"),
    ],
)
def test_weights_that_are_no_amounts_are_refused(weights, asked, message):
    with pytest.raises(jc.InputError, match=message):
        jc.analyze(weighted(weights), amounts=asked)


def test_unused_weights_are_mentioned():
    def words(weights):
        net = weighted(weights)
        return amounts_in_words(jc.Fit(net, ref.random_params(net.n_nodes, 1, 0)), None)

    assert "from 1 to 5, and were not used" in words([1, 2, 1, 5]) and words([2, 2]) is None
    assert "not counts" in words([1, 2, 3, 4, 5] * 8)


@pytest.mark.parametrize("by_node", [True, False])
def test_exposure_multiplies_the_odds_whatever_its_unit(by_node):
    rng, matrix = np.random.default_rng(0), ref.random_matrix(6, 0)
    given = rng.uniform(1, 9, 6 if by_node else (6, 6))
    ties = np.add.outer(given, given) if by_node else given
    typical = 2 * stats.gmean(given) if by_node else stats.gmean(given[~np.eye(6, dtype=bool)])
    params = ref.random_params(6, 2, 0)
    expected = ref.summed_log_likelihood(matrix, ref.rates(params) * ties / typical, params.eta)
    for unit in (1, 60):
        net = ref.network_of(matrix).replace(exposure=unit * given)
        assert jc.log_likelihood(net, params) == pytest.approx(expected, rel=1e-10)
