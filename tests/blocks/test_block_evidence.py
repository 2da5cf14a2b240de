"""The search's arithmetic, against sums over every pair and SciPy's distributions."""

from itertools import combinations, combinations_with_replacement, pairwise, product
from math import comb, factorial

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, xlogy

import jcrep_jax as jc
from experiments.planted_groups import planted_groups
from jcrep_jax.blocks import belief_propagation, family
from jcrep_jax.blocks.evidence import Ties, count_prior, ties_by_group
from jcrep_jax.blocks.partition import Partition, merge_gains
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.fitting.blocks import null_model
from jcrep_jax.terms.linear import Matrix, Same

K = 4


@pytest.fixture(scope="module", params=["whole", "listed", "by strata", "mutual within"])
def case(request):
    """A partition, and dense channels × N × N of the ties and of what chance gives each pair."""
    net, truth = planted_groups(60, K, 3, sent=7, at_large=0.2)
    if request.param == "listed":
        i, j = np.nonzero(np.random.default_rng(0).random((60, 60)) < 0.15)
        i, j = np.stack([i, j])[:, (net.tie_states(i, j) == 0) & (i != j)]
        net = net.replace(unobserved=(i[::2], j[::2]), impossible=(i[1::2], j[1::2]))
    elif request.param == "mutual within":
        i, j = np.array([net.sources, net.targets])
        is_within = truth[i] == truth[j]
        i, j = np.hstack([np.array([i, j])[:, is_within | (i < j)], [j[is_within], i[is_within]]])
        net = jc.Network(range(60), i, j)
    elif request.param == "by strata":
        net = next(make_folds(net, 5, 0, hide_blocks=True)).training
    members, ties = next(ties_by_group(net))
    i, j = np.meshgrid(members, members, indexing="ij")
    states = net.tie_states(i.ravel(), j.ravel()).reshape(i.shape)
    tie, seen = states == 1, (states >= 0) & (i != j)
    present = np.array([tie & ~tie.T, ~tie & tie.T, tie & tie.T])
    out, into, mutual = ties.activity
    odds = np.array([np.outer(out, into), np.outer(into, out), np.outer(mutual, mutual)])
    odds *= np.array([seen, seen.T, seen & seen.T])
    is_listed = sum(x.toarray() for x in ties.shortfall) > 0
    chance = odds / (1 + is_listed * odds.sum(axis=0))
    assert odds.sum(axis=0)[~is_listed].max() < 0.3
    return Partition.of(ties, truth[members]), present, chance


def test_chance_gives_each_node_its_ties_in_each_channel(case):
    _, present, chance = case
    assert chance.sum(axis=2) == pytest.approx(present.sum(axis=2), abs=0.1)


def test_the_tally_is_the_sum_over_pairs(case):
    partition, present, chance = case
    members = np.eye(K)[partition.labels]
    assert np.array_equal(partition.tally.found[0], members.T @ present @ members)
    assert partition.tally.expected[0] == pytest.approx(members.T @ chance @ members, abs=1e-3)


def test_the_evidence_is_a_negative_binomial_and_a_beta_binomial_for_each_two_blocks(case):
    partition = case[0]
    found, expected = tally = [x[0] for x in partition.tally[:2]]
    priors = partition.priors
    is_tilted = found[2].sum() == np.trace(found[2])
    assert np.any(priors.within.tilt != 1) == is_tilted
    total = -np.log1p(found.sum()) / 2 if is_tilted else 0.0
    for r, s in combinations_with_replacement(range(K), 2):
        counts, means = ([[1, 1, 0], [0, 0, 1]] @ x[:, r, s] / (1 + (r == s)) for x in tally)
        prior, tilt = priors.within if r == s else priors.between
        (shape, rate), tilted = (x.item() for x in prior), tilt.ravel()[1:] * means
        total += stats.nbinom.logpmf(counts.sum(), shape, rate / (rate + tilted.sum()))
        total += stats.binom.logpmf(counts[0], counts.sum(), tilted[0] / tilted.sum())
        total -= stats.poisson.logpmf(counts, means).sum()
        if r != s:
            there, n = found[0, r, s], found[:2, r, s].sum()
            usual, firm = expected[0, r, s] / expected[:2, r, s].sum(), priors.balance.item()
            total += stats.betabinom.logpmf(there, n, firm * usual, firm * (1 - usual))
            total -= stats.binom.logpmf(there, n, usual)
    n, sizes = len(partition.labels), np.bincount(partition.labels)
    orders = factorial(n) // np.prod([factorial(x) for x in sizes], dtype=object)
    total += np.log(factorial(K) / (K * orders * comb(n - 1, K - 1)))
    assert partition.evidence == pytest.approx(total - np.log1p(found.sum()) / 2, abs=1e-4)


def test_the_prior_of_partitions_with_k_blocks_adds_up_to_one_over_k():
    for k in (1, 2, 3):
        labellings = [x for x in product(range(k), repeat=6) if len(set(x)) == k]
        sizes = sum(np.prod([factorial(n) for n in np.bincount(x)]) for x in labellings)
        assert sizes / factorial(k) * np.exp(count_prior(k, 6)) == pytest.approx(1 / k)


def test_a_merge_gains_what_the_evidence_then_shows(case):
    partition = case[0]
    r, s = np.transpose(list(combinations(range(K), 2)))
    joined = (
        np.where(partition.labels == b, a, partition.labels) for a, b in zip(r, s, strict=True)
    )
    after = [Partition.of(partition.ties, x, partition.priors).evidence for x in joined]
    gains = merge_gains(partition.tally, partition.priors, r, s)
    assert gains == pytest.approx(np.array(after) - partition.evidence, abs=1e-3)


def test_a_nodes_scores_are_the_likelihood_of_its_pairs(case):
    partition, present, chance = case
    rates = partition.priors.rates(partition.tally)[:, :, partition.labels]
    literal = np.einsum("cij,crj->ir", present, np.log(rates))
    literal += np.log(np.bincount(partition.labels)) - np.einsum("cij,crj->ir", chance, rates)
    assert partition.scored(lambda scores: scores) == pytest.approx(literal, abs=2e-3)


def test_moving_or_merging_blocks_gives_the_tally_that_counting_again_does(case):
    partition, rng = case[0], np.random.default_rng(0)
    labels = np.where(rng.random(len(partition.labels)) < 0.3, 1, partition.labels)
    emptied = np.where(labels == 2, 0, labels)
    for quick in (
        *map(partition.moved, (labels, emptied)),
        partition.pooled(np.array([0, 1, 0, 2])),
    ):
        afresh = Partition(partition.ties, quick.labels)
        for ours, counted in zip(quick.tally, afresh.tally, strict=True):
            assert ours == pytest.approx(counted, abs=1e-3)


def test_on_a_tree_the_beliefs_and_their_entropy_are_those_of_every_labelling():
    i, j = np.array([[0, 1, 1, 3, 3, 5], [1, 2, 3, 4, 5, 6]])
    tree = jc.Network(range(7), i, j).to_scipy().astype("f4")
    ties = Ties.against([tree], [1e-9 * (tree + tree.T)] * 3)
    rng = np.random.default_rng(0)
    rate, prior = rng.gamma(2, size=(3, 3)).astype("f4"), rng.normal(size=3)
    rates = np.array([rate, rate.T, np.ones_like(rate)])
    state = belief_propagation._Messages(Partition(ties, np.arange(7) % 3))
    for _ in range(12):
        state.sweep(rates, prior, 1.0)
    every = np.array(list(product(range(3), repeat=7)))
    logs = np.log(rate[every[:, i], every[:, j]]).sum(axis=1) + prior[every].sum(axis=1)
    chances = np.exp(logs - logsumexp(logs))
    assert state.beliefs == pytest.approx(np.tensordot(chances, np.eye(3)[every], 1), abs=1e-5)
    entropy = state.entropy(rates, prior, state.tally(rates))
    assert entropy == pytest.approx(stats.entropy(chances), abs=1e-4)


def test_each_merger_of_the_family_loses_the_least_likelihood():
    tied = np.random.default_rng(1).poisson(4 + 9 * np.eye(8), (2, 8, 8)).astype(float)

    def likelihood(into):
        counts = np.eye(8)[into].T @ tied @ np.eye(8)[into]
        chance = counts.sum(axis=2, keepdims=True) * counts.sum(axis=1, keepdims=True)
        return (xlogy(counts, counts) - xlogy(counts, chance)).sum()

    levels = list(family._mergers(np.concatenate([tied, tied.mT])))
    assert [into.max() + 1 for into in levels] == list(range(8, 0, -1))
    for before, after in pairwise(levels):
        merged = (np.where(before == b, a, before) for a, b in combinations(set(before), 2))
        assert likelihood(after) == pytest.approx(max(map(likelihood, merged)))


def test_the_null_model_with_a_covariate_is_the_multinomial_logit():
    rng, n = np.random.default_rng(0), 30
    x = rng.normal(size=(n, n))
    ties = (rng.logistic(size=(n, n)) < x) & ~np.eye(n, dtype=bool)
    i, j = np.triu_indices(n, 1)
    state = ties[i, j] + 2 * ties[j, i]

    def logs(vector):
        (out, into, mutual), (one_way, both) = vector[2:].reshape(3, n), vector[:2]
        there, back = out[i] + into[j] + one_way * x[i, j], out[j] + into[i] + one_way * x[j, i]
        scores = np.array([0 * i, there, back, mutual[i] + mutual[j] + both * (x + x.T)[i, j] / 2])
        return scores - logsumexp(scores, axis=0)

    def loss(vector):
        prior = stats.norm.logpdf(vector[:2], scale=3 / x[i, j].std())
        return -logs(vector)[state, range(len(i))].sum() - prior.sum()

    best = optimize.minimize(loss, np.zeros(3 * n + 2))
    null = null_model(
        jc.Network(range(n), *ties.nonzero()), [Matrix(cells=x, slope=1.0)], None, rng
    )
    found = np.array([channel[i, j] for channel in null.expected])
    chances, is_open = np.exp(logs(best.x)), found.any(axis=0)
    assert found[:, is_open] == pytest.approx(chances[1:, is_open], abs=0.01)
    assert chances[0, ~is_open].max() < 0.31 and chances[0, is_open].min() > 0.29


def test_a_large_networks_sample_of_pairs_expects_the_ties_that_a_covariate_makes():
    net, kind = planted_groups(1500, 40, 0)
    null = null_model(net, [Same(values=kind, slope=1.0)], None, np.random.default_rng(0))
    expected, ties = sum(null.expected).tocoo(), (net.to_scipy() + net.to_scipy().T).tocoo()
    assert expected.nnz < net.n_possible / 5
    assert expected.data[kind[expected.row] == kind[expected.col]].sum() == pytest.approx(
        np.sum((kind[ties.row] == kind[ties.col]) & (sum(null.expected)[ties.row, ties.col] > 0)),
        rel=0.02,
    )


def test_the_probabilities_are_calibrated():
    net, truth = planted_groups(1500, 6, 11, at_large=0.6)
    table = jc.fit_blocks(net, 6, restarts=1).memberships()
    main, sure = table["community"].to_numpy(int), table.filter(like="share_").max(axis=1)
    meaning = [np.bincount(truth[main == c], minlength=1).argmax() for c in range(6)]
    is_right = np.take(meaning, main) == truth
    for chosen in (sure < 0.7, sure > 0.9):
        assert chosen.sum() > 100
        assert is_right[chosen].mean() == pytest.approx(sure[chosen].mean(), abs=0.08)
