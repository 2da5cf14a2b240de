import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.results.structure import Hierarchy


def test_the_scores_are_the_least_squares_of_the_one_way_ties_alone():
    matrix = ref.random_matrix(25, 0, missing=0.1)
    i, j = np.nonzero((matrix == 1) & (matrix.T == 0))
    springs = np.vstack([np.eye(25)[i] - np.eye(25)[j], np.eye(25)])
    scores = np.linalg.lstsq(springs, np.r_[np.ones(len(i)), np.zeros(25)])[0]
    found = Hierarchy.of(ref.network_of(matrix))
    np.testing.assert_allclose(found.scores, scores, atol=2e-3)
    assert found.share_against == pytest.approx(np.mean(scores[i] < scores[j]), abs=1.1 / len(i))


def test_ranks_count_within_groups_and_need_a_one_way_tie():
    ties = [("b", "a"), ("a", "c"), ("b", "c"), ("y", "x"), ("x", "z"), ("z", "x")]
    net = jc.as_network(ties).grouped([1, 1, 1, 2, 2, 2])
    table = Hierarchy.of(net).table(net)
    assert "".join(table.index) == "bacyxz" and table["rank"].fillna(0).tolist() == [
        1,
        2,
        3,
        1,
        2,
        0,
    ]
    assert Hierarchy.of(net).share_against == 0
    assert Hierarchy.of(jc.as_network([(0, 1), (1, 2), (2, 0)])).share_against == 0.5
