import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from io_helpers import content, edges, pairs, unobserved, weights

from jcrep_jax import InputError, InputWarning, Network, as_network

MATRIX = np.array([[0, 2, 0], [1, 0, 0], [0, 0, 0]])


def test_a_network_and_a_path(save):
    net = as_network(save("q,p\na,b\n"), source="p", target="q")
    assert edges(net) == pairs("b>a") and as_network(net) is net


def test_networkx_keeps_labels_isolates_and_attributes():
    graph = nx.MultiDiGraph([((0, 1), 5), ((0, 1), 5), (5, "x")])
    graph.add_node("alone", age=3)
    net = as_network(graph)
    assert net.nodes == ((0, 1), 5, "x", "alone")
    assert edges(net) == {((0, 1), 5), (5, "x")}
    assert net.attributes["age"].tolist()[3] == 3
    assert edges(as_network(nx.Graph([(1, 2)]))) == {(1, 2), (2, 1)}


@pytest.mark.parametrize("values", [None, [2.0, 0.5]])
def test_to_networkx_goes_back_in_whole(values):
    table = pd.DataFrame({"age": [1, 2, 3, 4], "class": ["x", "y", "x", "y"]})
    net = Network(
        ["b", (1, 2), 3, "a"],
        [0, 1],
        [1, 2],
        weights=values,
        unobserved=([2], [0]),
        attributes=table,
    )
    back = as_network(net.to_networkx())
    assert back.nodes == net.nodes and content(back) == content(net)
    assert (back.weights is None) == (values is None)
    pd.testing.assert_frame_equal(back.attributes, net.attributes)


def test_edge_attributes_as_weights_and_layers():
    graph = nx.DiGraph([(1, 2, {"n": 4, "kind": "x"}), (2, 3, {"n": 5, "kind": "y"})])
    assert weights(as_network(graph, weight="n", layers="kind").layers["y"]) == {(2, 3): 5}


def test_igraph():
    graph = igraph.Graph(3, [(0, 1)], directed=True, edge_attrs={"weight": [2]})
    assert as_network(graph).nodes == (0, 1, 2)
    graph.vs["name"], graph.vs["age"] = ["z", "y", "x"], [1, 2, 3]
    net = as_network(graph)
    assert net.nodes == ("z", "y", "x") and weights(net) == {("z", "y"): 2}
    assert net.attributes.to_dict("list") == {"age": [1, 2, 3]}
    assert as_network(igraph.Graph(2, [(0, 1)])).is_undirected


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.ndarray.tolist,
        pd.DataFrame,
        scipy.sparse.csr_matrix,
        scipy.sparse.csc_array,
        scipy.sparse.dok_array,
        lambda matrix: scipy.sparse.csr_matrix(matrix).todense(),
    ],
)
def test_matrices(wrap):
    net = as_network(wrap(MATRIX))
    assert net.nodes == (0, 1, 2) and weights(net) == {(0, 1): 2, (1, 0): 1}


def test_missing_cells_are_unobserved():
    values = np.where([[0, 0, 1]] * 3, np.nan, MATRIX)
    nullable = pd.DataFrame(values).astype("Int64")
    for x in (values, np.ma.masked_invalid(values), nullable, scipy.sparse.coo_array(values)):
        assert unobserved(as_network(x)) == {(0, 2), (1, 2)}


def test_labelled_matrix_frames():
    frame = pd.DataFrame(MATRIX, index=list("cab"), columns=list("cab"))
    for x in (frame, frame[list("abc")], frame.reset_index(), frame.reset_index(drop=True)):
        net = as_network(x)
        assert net.nodes == ("c", "a", "b") and weights(net) == {("c", "a"): 2, ("a", "c"): 1}


@pytest.mark.parametrize(
    "x",
    [
        [(10, 2), (2, 10), (2, 3)],
        iter([[10, 2], [2, 10], [2, 3]]),
        [(10, 2, 1), (2, 10, 1), (2, 3, 1)],
        [(10, 2, {}), (2, 10, {"weight": 1}), (2, 3, {})],
        [{"from": 10, "to": 2}, {"from": 2, "to": 10}, {"from": 2, "to": 3}],
        np.array([[10, 2], [2, 10], [2, 3]]),
        pd.DataFrame({"Target": [2.0, 10.0, 3.0], "Source": pd.Categorical([10, 2, 2])}),
        pd.DataFrame({"i": [10, 2, 2], "j": [2, 10, 3], "t": [7, 8, 9]}, index=[5, 6, 9]),
        pd.DataFrame({"w": [1, 1, 1]}, pd.MultiIndex.from_tuples([(10, 2), (2, 10), (2, 3)])),
    ],
)
def test_lists_of_edges(x):
    net = as_network(x)
    assert net.nodes == (2, 3, 10) and {type(label) for label in net.nodes} == {int}
    assert edges(net) == {(10, 2), (2, 10), (2, 3)}


def test_two_pairs_are_not_a_matrix():
    assert edges(as_network([((0, 0), (0, 1)), ((0, 1), "x")])) == {((0, 0), (0, 1)), ((0, 1), "x")}
    assert edges(as_network([(0, 1), (1, 2)])) == {(0, 1), (1, 2)}


def test_a_number_and_its_text_are_warned_of():
    with pytest.warns(InputWarning, match="stay apart"):
        assert as_network(pd.DataFrame({"from": [1, 2], "to": ["2", "3"]})).n_nodes == 4


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (None, {}, "Cannot make a network from a NoneType"),
        ([], {}, "no edges"),
        ([(1, 2), (3,)], {}, "every edge"),
        (["ab", "cd"], {}, "every edge"),
        ([([1], 2)], {}, "no labels"),
        (np.zeros((3, 4)), {}, "square"),
        (np.zeros((2, 2, 2)), {}, "square"),
        (scipy.sparse.csr_array((2, 3)), {}, "square"),
        (-MATRIX, {}, "min_weight="),
        (nx.DiGraph(), {}, "no nodes"),
        (pd.DataFrame({"from": ["a", None], "to": ["b", "c"]}), {}, "no source on row 1"),
        (MATRIX, {"colour": 1}, "No option 'colour'"),
        (Network("ab", [0], [1]), {"weight": False}, "does not apply"),
    ],
)
def test_faulty_objects(x, options, message):
    with pytest.raises(InputError, match=message):
        as_network(x, **options)


def test_an_undirected_graphs_listed_ties_go_both_ways():
    graph = nx.path_graph(4)
    graph.graph["unobserved"] = [(0, 2)]
    net = as_network(graph, impossible=[(0, 3)])
    assert net.n_unobserved == 2 and len(net.impossible_sources) == 2
    assert as_network(nx.node_link_data(graph, edges="edges")).n_unobserved == 2


def test_a_name_that_only_starts_like_a_spreadsheets_error_is_a_node():
    rows = [("a", "#NVIDIA"), ("a", "b"), ("b", "c")]
    assert as_network(rows, skip_incomplete=True).n_edges == 3


def test_options_of_the_wrong_kind_are_named():
    with pytest.raises(InputError, match="codes"):
        as_network(MATRIX, codes=pd.Series({9: "unobserved"}))
    with pytest.raises(InputError, match="no columns"):
        as_network(MATRIX, exposure=pd.DataFrame())
    assert "True" not in as_network(MATRIX, weight=True).origin.account["weight"]
