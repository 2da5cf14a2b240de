import pickle

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, HiddenBlocks
from jcrep_jax.results.saving import pack_network, unpack_network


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


def restricted(seed):
    """A random network with groups and impossible ties, and the state of each tie as a matrix."""
    rng = np.random.default_rng(seed)
    groups = rng.choice(["g10", "g2", "g1"], 14)
    states = rng.choice([1, 0, UNOBSERVED, IMPOSSIBLE], (14, 14))
    apart = groups[:, None] != groups
    states[apart & (states == 1)] = 0
    np.fill_diagonal(states, 0)
    net = jc.Network(
        range(14),
        *np.nonzero(states == 1),
        unobserved=np.nonzero(states == UNOBSERVED),
        impossible=np.nonzero(states == IMPOSSIBLE),
        groups=groups,
    )
    return net, np.where(apart, IMPOSSIBLE, states)


@pytest.mark.parametrize("hiding", ["nothing", "pairs", "blocks"])
@pytest.mark.parametrize("seed", range(3))
def test_states_and_counts_match_a_dense_table(seed, hiding):
    net, states = restricted(seed)
    hidden = np.add.outer(np.arange(14), np.arange(14)) % 3 == 0
    pairs = np.nonzero(~np.eye(14, dtype=bool))
    if hiding == "pairs":
        net = net.hide_positions(*np.nonzero(np.triu(hidden, 1)))
    if hiding == "blocks":
        net = net.hide_blocks(HiddenBlocks(np.arange(14) % 3, hidden[:3, :3]))
    if hiding != "nothing":
        states[hidden & (states != IMPOSSIBLE)] = UNOBSERVED
    for same in (net, unpack_network(pack_network(net))):
        assert same.group_names == ("g1", "g2", "g10") and same.group_codes.dtype == np.int32
        np.testing.assert_array_equal(same.tie_states(*pairs), states[pairs])
        np.testing.assert_array_equal(same.tie_weights(*pairs), states[pairs])
        assert same.n_unobserved == (states[pairs] == UNOBSERVED).sum()
        assert same.n_possible == (states[pairs] != IMPOSSIBLE).sum()
    codes = net.group_codes
    assert (codes[net.impossible_sources] == codes[net.impossible_targets]).all()


@pytest.mark.parametrize(
    "labels",
    [
        "room",
        list("xxxy"),
        {"d": "y", 1: "x", "b": "x", "c": "x", "other": "z"},
        pd.Series(list("yxxx"), index=list("dcb1")),
    ],
)
def test_grouped(net, labels):
    grouped = net.replace(attributes=pd.DataFrame({"room": list("xxxy")})).grouped(labels)
    assert grouped.groups.to_dict() == {"1": "x", "b": "x", "c": "x", "d": "y"}
    assert "2 groups" in grouped.describe() and grouped.impossible().empty
    assert (grouped.n_possible, net.n_possible) == (6, 12)
    assert net.groups is None and grouped.grouped(None).groups is None


def test_forbid_takes_one_direction_and_reaches_the_layers(net):
    net = net.replace(layers={"only": net}).hide([("c", "d")]).forbid([("c", "d"), ("c", "b")])
    for part in (net, net.layers["only"]):
        assert part.impossible().values.tolist() == [["c", "b"], ["c", "d"]]
        assert part.unobserved().values.tolist() == [["d", "c"]]
    grouped = net.grouped([0, 0, 0, 1])
    assert grouped.layers["only"].group_names == (0, 1)
    assert grouped.grouped(None).layers["only"].group_codes is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.forbid([("b", "c")]), "'b' → 'c' exists, but is marked impossible"),
        (lambda net: net.grouped(list("xxyy")), "'b' → 'c' exists.*group 'x' to group 'y'"),
        (lambda net: net.grouped({"1": 0, "b": 0, "c": 0}), "'d' has no group"),
        (lambda net: net.grouped([0, 0]), "4 nodes but 2"),
        (lambda net: net.grouped("room"), "no attribute 'room'"),
        (lambda net: net.grouped(3), "Give groups as"),
    ],
)
def test_faulty_groups_and_impossible_ties_are_named(net, change, message):
    with pytest.raises(jc.InputError, match=message):
        change(net)


def test_many_groups_cost_no_square():
    n = 200_000
    net = jc.Network(range(n), [0], [1], groups=np.arange(n) // 2)
    hidden = net.hide_blocks(HiddenBlocks(np.arange(n) % 2, ~np.eye(2, dtype=bool)))
    assert net.n_possible == hidden.n_unobserved == n


def all_ties(n):
    return np.nonzero(~np.eye(n, dtype=bool))


def test_two_nodes_that_were_never_followed_have_unobserved_ties_within_their_group():
    hours, groups = np.array([0, 2, 0, 0, 0, 1.5, 0]), np.array(list("xxyxyyx"))
    net = jc.Network("abcdefg", [0], [1], exposure=hours, groups=groups)
    i, j = all_ties(7)
    assert net.tie_exposure(i, j).tolist() == (hours[i] + hours[j]).tolist()
    unwatched = (hours[i] + hours[j] == 0) & (groups[i] == groups[j])
    assert ((net.tie_states(i, j) == UNOBSERVED) == unwatched).all()
    assert net.grouped(None).n_unobserved == 5 * 4
    assert "exposure by node" in net.describe()
    assert net.replace(exposure=None).tie_exposure(i, j).tolist() == [1] * 42


def test_exposure_of_ties_is_cleaned_frozen_and_carried():
    given = np.array([[9, 1, 2], [3, -1, np.nan], [0, 6, 9]])
    layer = jc.Network("abc", [0], [1])
    net = jc.Network("abc", [0], [1], exposure=given, impossible=([0], [2]), layers={"x": layer})
    assert net.exposure.tolist() == [[0, 1, 0], [3, 0, 0], [0, 6, 0]]
    assert given[0, 0] == 9
    assert net.unobserved().to_numpy().tolist() == [["b", "c"], ["c", "a"]]
    blocks = HiddenBlocks(np.array([0, 0, 1]), np.eye(2, dtype=bool))
    for twin in (net.hide([("a", "b")]), net.hide_blocks(blocks), pickle.loads(pickle.dumps(net))):
        assert twin.exposure.tolist() == net.exposure.tolist()
        assert twin.layers["x"].exposure is twin.exposure
        assert not twin.exposure.flags.writeable
    apart = net.hide_blocks(blocks._replace(hidden=~blocks.hidden))
    assert (len(apart.unobserved_sources), apart.n_unobserved) == (0, 3)
    assert net.forbid([("c", "b")]).exposure[2, 1] == 0
    assert net.grouped([1, 1, 2]).exposure.sum() == 4
    assert net.exposure[2, 1] == 6


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ([0, 0, 1], "'a' → 'b' exists, but its exposure is 0"),
        ([1, -2, 1], "exposure of 'b' is -2"),
        ([1, np.nan, 1], "exposure of 'b' is nan"),
        (np.full((3, 3), np.inf), "exposure of 'a' → 'b' is inf"),
        ([1, 2], "shape"),
        (["1", "x", "2"], "numbers"),
    ],
)
def test_faulty_exposure_is_named(exposure, message):
    with pytest.raises(jc.InputError, match=message):
        jc.Network("abc", [0], [1], exposure=exposure)


def test_exposure_is_saved():
    layers = {"x": jc.Network("abc", [0], [1])}
    net = jc.Network("abc", [0], [1], exposure=[0, 2.5, 0], layers=layers)
    twin = unpack_network(pack_network(net)).layers["x"]
    assert (twin.exposure.tolist(), twin.n_unobserved) == ([0, 2.5, 0], 2)


def test_look_ups_match_a_dense_matrix_with_hubs_and_empty_rows():
    random = np.random.default_rng(0)
    dense = (random.random((200, 200)) < random.random((200, 1)) ** 6) * random.random((200, 200))
    np.fill_diagonal(dense, 0)
    sources, targets = random.permutation(np.argwhere(dense)).T
    net = jc.Network(range(200), sources, targets, weights=dense[sources, targets])
    i, j = random.permutation(np.argwhere(dense >= 0)).T
    assert (net.tie_weights(i, j) == dense[i, j]).all()
    assert net.n_mutual == np.count_nonzero(dense * dense.T) // 2
    assert (net.out_degrees == np.count_nonzero(dense, axis=1)).all()
