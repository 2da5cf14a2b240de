import itertools

import networkx as nx
import numpy as np
import pytest
import reference as ref
from sklearn import metrics as sk

import jcrep_jax as jc
from jcrep_jax.results import structure

metrics = jc.metrics
rng = np.random.default_rng(0)


def test_scores_of_ties_agree_with_scikit_learn():
    ties, weights = rng.random(500) < 0.3, rng.random(500)
    p = (0.05 + 0.3 * ties + 0.6 * rng.random(500)).round(1).clip(0.05, 0.95)
    for ours, theirs in (
        (metrics.auc, sk.roc_auc_score),
        (metrics.log_loss, sk.log_loss),
        (metrics.l1_loss, sk.mean_absolute_error),
    ):
        assert ours(ties, p) == pytest.approx(theirs(ties, p))
        assert ours(ties, p, weights=weights) == pytest.approx(
            theirs(ties, p, sample_weight=weights)
        )
    assert np.isnan(metrics.auc([0, 0], [0.1, 0.2]))
    assert metrics.log_loss([1], [0]) == pytest.approx(-np.log(1e-12))
    with pytest.raises(jc.InputError, match="0 or 1"):
        metrics.auc([0, -1], [0.1, 0.2])


def test_scores_of_pair_states_agree_with_scikit_learn():
    states, joint = rng.integers(4, size=400), rng.dirichlet(np.ones(4), 400)
    guess, tied = joint.argmax(axis=1), states > 0
    assert np.array_equal(
        metrics.confusion_matrix(states, joint), sk.confusion_matrix(states, guess)
    )
    np.testing.assert_allclose(
        metrics.precision_recall(states, joint).T,
        sk.precision_recall_fscore_support(states, guess, average=None)[:2],
    )
    assert metrics.joint_accuracy(states, joint) == pytest.approx(
        sk.accuracy_score(states[tied], 1 + joint[tied, 1:].argmax(axis=1))
    )
    assert metrics.joint_baselines([0, 0, 0, 3, 3, 1], [0, 3, 1, 2, 2]) == {
        "random": 0.5,
        "most_frequent": 0.25,
    }
    net = jc.as_network([("a", "b"), ("b", "a"), ("a", "c"), ("c", "d")]).hide([("c", "d")])
    assert metrics.pair_states(
        net, [tuple(x) for x in ("ab", "ac", "ca", "bc", "cd")]
    ).tolist() == [3, 1, 2, 0, -1]


def test_cosine_similarity_takes_the_best_of_all_matchings():
    found, truth = rng.random((2, 30, 4)) ** 3
    expected = max(
        np.diag(sk.pairwise.cosine_similarity(found[:, order], truth)).mean()
        for order in map(list, itertools.permutations(range(4)))
    )
    assert metrics.cosine_similarity(found, truth) == pytest.approx(expected)
    assert metrics.cosine_similarity(
        np.c_[0 * truth[:, :1], truth[:, ::-1]], truth
    ) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "combine"),
    [("mean", lambda x, y: (x + y) / 2), ("max", np.maximum), ("product", np.multiply)],
)
def test_modularity_equals_its_definition(name, combine):
    matrix, shares = ref.random_matrix(15, 0), rng.dirichlet(np.ones(3), 15).round(1)
    m, total = matrix.sum(), 0.0
    for c, i, j in itertools.product(range(3), range(15), range(15)):
        expected = (
            combine(shares[i, c], shares[:, c]).mean() * combine(shares[:, c], shares[j, c]).mean()
        )
        total += (
            combine(shares[i, c], shares[j, c]) * matrix[i, j]
            - expected * matrix[i].sum() * matrix[:, j].sum() / m
        )
    assert metrics.modularity(matrix, shares, aggregate=name) == pytest.approx(total / m)


@pytest.mark.parametrize("density", [0.002, 0.05, 0.3, 0.8])
def test_structure_agrees_with_networkx(density, monkeypatch):
    monkeypatch.setattr(structure, "_WEDGES_AT_ONCE", 100)
    net = ref.network_of(ref.random_matrix(40, 1, density))
    graph = net.to_networkx()
    assert metrics.triad_census(net).to_dict() == nx.triadic_census(graph)
    assert metrics.clustering(net) == pytest.approx(nx.average_clustering(graph))
    assert metrics.reciprocity(net) == pytest.approx(nx.reciprocity(graph))


def test_a_label_for_each_node_is_not_taken_for_memberships():
    with pytest.raises(jc.InputError, match="a column for each community"):
        metrics.modularity(jc.Network(range(3), [0, 1], [1, 2]), np.array([0, 0, 1]))
