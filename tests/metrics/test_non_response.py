"""Descriptive figures count only what was observed."""

import json
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.cli import main


@pytest.fixture(scope="module")
def matrix():
    """Three non-respondents, of whom nobody names the last, and some scattered gaps."""
    found = ref.random_matrix(16, 3, density=0.35, missing=0.08)
    found[:3], found[3:, 2] = np.nan, 0
    np.fill_diagonal(found, 0)
    return found


def test_reciprocity_and_degree(matrix, tmp_path, capsys):
    net = ref.network_of(matrix)
    returned = np.nanmean(matrix.T[matrix == 1])
    degree = 2 * 15 * np.nanmean(matrix[~np.eye(16, dtype=bool)])
    assert jc.metrics.reciprocity(net) == pytest.approx(returned)
    assert f"reciprocity {returned:.3f}" in repr(net)
    jc.write_network(net, tmp_path / "net.csv")
    with pytest.raises(SystemExit):
        main(["info", str(tmp_path / "net.csv"), "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["reciprocity"], facts["avg_degree"]) == pytest.approx((returned, degree))
    assert (facts["n_nonrespondents"], facts["n_isolates"]) == (3, 0)


def test_a_tie_that_cannot_be_returned_does_not_count():
    net = jc.as_network([(0, 1), (1, 0), (1, 2)])
    assert net.forbid([(2, 1)]).reciprocity == 1
    assert np.isnan(jc.Network(range(2), [0], [1], unobserved=([1], [0])).reciprocity)


def test_clustering_and_triads_by_brute_force(matrix):
    net, near, own = ref.network_of(matrix), (matrix == 1) * 1 + (matrix.T == 1), []
    for i in range(16):
        seen = [(j, h) for j, h in permutations(range(16), 2) if not np.isnan(matrix[j, h])]
        weights = np.array([near[i, j] * near[i, h] for j, h in seen])
        own.append(weights @ [matrix[pair] for pair in seen] / max(weights.sum(), 1))
    assert jc.metrics.clustering(net) == pytest.approx(np.mean(own))
    census = dict.fromkeys(jc.metrics.triad_census(net).index, 0)
    for three in combinations(range(16), 3):
        if not np.isnan(part := matrix[np.ix_(three, three)]).any():
            census[nx.triad_type(nx.DiGraph(part))] += 1
    assert jc.metrics.triad_census(net).to_dict() == census


def test_the_check_of_the_fit_treats_its_draws_alike():
    whole, truth = jc.generate(60, 2, avg_degree=20, eta=10)
    matrix = ref.matrix_of(whole)
    matrix[::3] = np.nan
    net = ref.network_of(matrix)
    table = jc.goodness_of_fit(jc.Fit(net, truth), draws=30).table
    assert table.at["reciprocity", "observed"] == net.reciprocity
    for name, full in (
        ("reciprocity", whole.reciprocity),
        ("clustering", jc.metrics.clustering(whole)),
    ):
        assert table.loc[name, ["observed", "mean"]].tolist() == pytest.approx([full] * 2, rel=0.15)
    assert table.at["no_out_edges", "observed"] == 0
