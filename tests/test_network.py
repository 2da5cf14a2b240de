import pickle

import numpy as np
import pytest

import jcrep_jax as jc


@pytest.fixture
def net():
    return jc.Network(
        ["1", "b", "c", "d"], [1, 0, 1, 1, 2], [0, 1, 2, 2, 2], weights=[1, 2, 3, 4, 5]
    )


def test_edges_are_sorted_merged_and_reported(net):
    assert net.edges(weights=True).values.tolist() == [["1", "b", 2], ["b", "1", 1], ["b", "c", 7]]
    assert (net.n_nodes, net.n_edges, net.n_mutual, net.reciprocity) == (4, 3, 1, 2 / 3)
    assert "self-loop" in net.notes[0] and "repeated" in net.notes[1]


def test_hide_makes_both_directions_unobserved_in_a_new_network(net):
    hidden = net.hide([(1, "b"), ("d", "c")])
    assert hidden.edges().values.tolist() == [["b", "c"]]
    assert hidden.unobserved().values.tolist() == [["1", "b"], ["b", "1"], ["c", "d"], ["d", "c"]]
    assert (net.n_edges, net.n_unobserved) == (3, 0)


def test_a_network_cannot_be_changed(net):
    with pytest.raises(AttributeError):
        net.nodes = ()
    with pytest.raises(ValueError, match="read-only"):
        net.sources[0] = 3


def test_a_network_crosses_to_another_process(net):
    assert pickle.loads(pickle.dumps(net)).edges().equals(net.edges())


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([("b", "zed")], "'zed'"),
        ([("b", "b")], "self-loop"),
        (["bc"], "list like"),
        (3, "list like"),
    ],
)
def test_bad_pairs_are_named(net, pairs, message):
    with pytest.raises(jc.InputError, match=message):
        net.hide(pairs)


@pytest.mark.parametrize(
    ("nodes", "sources", "message"),
    [("aa", [0], "both called"), ("ab", [2], "positions"), ("ab", [0.5], "positions")],
)
def test_the_constructor_refuses_nonsense(nodes, sources, message):
    with pytest.raises(jc.InputError, match=message):
        jc.Network(nodes, np.array(sources), [1])
