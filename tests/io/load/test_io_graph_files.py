import gzip
import json

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from io_helpers import edges, pairs, unobserved, weights
from samples_for_io import EXPECTED, MATRIX_MARKET, SAMPLES

from jcrep_jax import InputError, InputWarning, as_network, read_network

RESAVED = {
    "as is": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip, blank lines": lambda text: gzip.compress(("\n" + text.replace("\n", "\n\n")).encode()),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
@pytest.mark.parametrize("form", SAMPLES)
def test_every_form_gives_the_same_network(read, form, resave):
    net = read(resave(SAMPLES[form]))
    assert sorted(net.nodes) == ["a", "b", "c", "d"]
    assert weights(net) == EXPECTED


@pytest.mark.parametrize("form", ["gml", "graphml", "gexf", "pajek"])
def test_node_attributes(read, form):
    assert read(SAMPLES[form]).attributes.loc["a", "size"] == 1.5


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_files_from_networkx(tmp_path, write, kind):
    graph = kind()
    graph.add_nodes_from(["Zoë & Co", "007", "alone"])
    graph.add_edge("Zoë & Co", "007", weight=2.5)
    write(graph, tmp_path / "graph")
    net = read_network(tmp_path / "graph")
    assert net.nodes == ("Zoë & Co", "007", "alone")
    assert net.weights.tolist() == ([2.5] if graph.is_directed() else [2.5, 2.5])


@pytest.mark.parametrize("form", ["gml", "graphml", "pajek"])
def test_files_from_igraph(tmp_path, form):
    graph = igraph.Graph(3, [(1, 0)], directed=True, edge_attrs={"weight": [2]})
    graph.vs["name"] = ["x y", "b", "c"]
    graph.write(str(tmp_path / "graph"), format=form)
    assert weights(read_network(tmp_path / "graph")) == {("b", "x y"): 2}


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market_from_scipy(tmp_path, wrap, symmetric):
    matrix = np.array([[0, 2, 0], [0, 0, 3.5], [1, 0, 0]])
    matrix = matrix + matrix.T * symmetric
    scipy.io.mmwrite(tmp_path / "m.mtx", wrap(matrix))
    net = read_network(tmp_path / "m.mtx")
    assert net.nodes == ("1", "2", "3")
    assert np.array_equal(net.to_scipy(weights=True).toarray(), matrix)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1\n", "1>2 2>1"),
        ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", "1>2 2>3 3>2"),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n", "1>2 2>1 1>3 3>1"),
        ("% note\n*Vertices 2\n*Arcs\n1 2 [1-3]\n", "1>2"),
        ("*Vertices 3 1\n*Matrix\n0 1\n", "1>3 3>1"),
        ("dl n=3 format=lowerhalf\ndata:\n0\n1 0\n0 0 0\n", "1>2 2>1"),
        ("dl n=3 format=upperhalf diagonal absent\ndata:\n0 1\n0\n", "1>3 3>1"),
        ("dl nr=2, nc=2\nrow labels:\na b\ncol labels:\nb a\ndata:\n1 0\n0 0\n", "a>b"),
        ("dl\nformat = edgelist1\nn = 2\nlabels embedded:\ndata:\n7 5 1.0\n", "7>5"),
        ("DL N=2\nLABELS:\nN\nData\nDATA:\n0 1\n0 0\n", "N>Data"),
        ("dl\nlabels:\na,b\nn=2\ndata:\n0 1 0 0", "a>b"),
        ("*vertices 2\n1 'a'\n2 'b'\n*arcs\n1 2 0,5\n", "a>b"),
        ("graph [ node [ id 5 ] node [ id 6 ] edge [ source 5 target 6 ] ]", "5>6 6>5"),
        (
            'graph [ directed 1 node [ id 1 label "x" ] node [ id 2 label "x" ] '
            "edge [ source 1 target 2 ] ]",
            "1>2",
        ),
        (
            '<graphml><graph edgedefault="undirected"><edge source="a" target="b"/>'
            '<edge source="b" target="c" directed="true"/>'
            '<node id="a"/><node id="b"/><node id="c"/></graph></graphml>',
            "a>b b>a b>c",
        ),
    ],
)
def test_dialects(read, text, expected):
    assert edges(read(text)) == pairs(expected)


def test_dl_names_with_spaces_and_missing_values(read):
    net = read('DL N=2\nLABELS:\nAna Li\n"Bo Yu"\nDATA:\n0 1\n1E38 0\n')
    assert (edges(net), unobserved(net)) == ({("Ana Li", "Bo Yu")}, {("Bo Yu", "Ana Li")})


def test_repeated_pajek_names_stay_apart(read):
    with pytest.warns(InputWarning, match="Repeated names"):
        assert read('*Vertices 2\n1 "x"\n2 "x"\n*Arcs\n1 2\n').nodes == ("x (1)", "x (2)")


@pytest.mark.parametrize(
    "text",
    [
        "DL N=2 NM=2\nLEVEL LABELS:\nlikes\nhelps\nDATA:\n0 1\n0 0\n0 0\n1 0\n",
        "dl n=2 nm=2 format=el1\nmatrix labels:\nlikes,helps\ndata:\n1 2\n!\n2 1\n",
        '*Vertices 2\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "helps"\n2 1\n*Arcs\n',
        '*Vertices 2\n*Arcs :1 "likes"\n*Arcs :2 "helps"\n*Arcs\n1: 1 2\n2: 2 1\n',
        "*Network likes\n*Vertices 2\n*Arcs\n1 2\n*Network helps\n*Vertices 2\n*Arcs\n2 1\n",
    ],
)
def test_several_relations(read, text):
    with pytest.raises(InputError, match=r"'likes', 'helps'.*relation="):
        read(text)
    with pytest.raises(InputError, match="no relation 'hates'"):
        read(text, relation="hates")
    assert edges(read(text, relation="helps")) == pairs("2>1")
    net = read(text, layers=["likes", "helps"])
    assert edges(net) == pairs("1>2 2>1") and edges(net.layers["likes"]) == pairs("1>2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX_MARKET.replace("2 3 1\n", ""), "Expected another 1 line"),
        (MATRIX_MARKET.replace("2 3 1", "2 5 1"), "Line 6: .* out of bounds"),
        (MATRIX_MARKET.replace("4 4", "4 5"), "square"),
        ("*Vertices 2\n*Arcs\n1 3\n", "Node 3 on line 3"),
        ("*Vertices 2\n*Arcs\n1\n", "line 3 needs"),
        ("*Vertices 2\n*Acrs\n1 2\n", r"no section \*acrs, as on line 2"),
        ("dl n=2\ndata:\n0 1\n0\n", "line 4, has 3 entries instead of 4"),
        ("dl n=2\ndata:\n0 1\nq 0\n", "'q' on line 4"),
        ("dl nr=2 nc=3\ndata:\n", "two-mode"),
        ("dl n=3\nlabels:\na b\ndata:\n" + "0 " * 9, "2 row labels instead of 3"),
        (SAMPLES["gml"][:-3], "cut short"),
        (SAMPLES["gml"].replace("target 3", "target 9"), "line 7 names 9"),
        (SAMPLES["gml"].replace("id 4", "id 3"), "line 4 repeats the id 3"),
        (SAMPLES["graphml"][:-12], "damaged on line 10"),
    ],
)
def test_faults_name_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("form", "comment"),
    [("graphml", "from x.gexf, a <gexf> file"), ("gexf", "was <graphml > once")],
)
def test_a_comment_does_not_decide_the_form(read, form, comment):
    body = SAMPLES[form].split("?>")[-1]
    for head in (f"<!-- {comment} -->", f'<?xml version="1.0"?><!DOCTYPE x><!--\n{comment}-->'):
        assert weights(read(head + body)) == EXPECTED


def test_a_dynamic_edge_whose_weight_lapses_stays(read):
    def edge(source, target, *values):
        spells = "".join(f'<attvalue for="weight" value="{x}" start="1"/>' for x in values)
        return f'<edge source="{source}" target="{target}"><attvalues>{spells}</attvalues></edge>'

    text = (
        '<gexf><graph mode="dynamic" defaultedgetype="directed"><attributes class="edge">'
        '<attribute id="weight" title="Weight" type="float"/></attributes>'
        '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>'
        f"<edges>{edge('a', 'b', 2, 0)}{edge('b', 'c', 0, 3)}{edge('c', 'a', 0, 0)}</edges>"
        "</graph></gexf>"
    )
    with pytest.warns(InputWarning, match="changes over time"):
        assert weights(read(text)) == {("a", "b"): 2, ("b", "c"): 3}


@pytest.mark.parametrize(
    "text",
    [
        "dl n=2 format=edgelist1\nlabels embedded:\ndata:\nAna Bo\nBO ana\n",
        "dl n=2 format=nodelist1\nlabels:\nAna,Bo\nlabels embedded\ndata:\nANA bo\nbo ana\n",
        "dl n=2 labels embedded\ndata:\nBO ANA\nAna 1 0\nBo 0 1\n",
    ],
)
def test_dl_labels_ignore_case(read, text):
    net = read(text)
    assert net.nodes == ("Ana", "Bo") and edges(net) == pairs("Ana>Bo Bo>Ana")


def test_graph_tools_hexadecimal_floats(read):
    text = (
        SAMPLES["graphml"].replace(">2<", f">{(2.0).hex()}<").replace(">1.5<", f">{(1.5).hex()}<")
    )
    net = read(text)
    assert weights(net) == EXPECTED and net.attributes["size"]["a"] == 1.5


@pytest.mark.parametrize("key", ["edges", "links"])
@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
def test_node_link_data_from_networkx(read, key, kind):
    graph = kind([("a", "b", {"weight": 2}), ("b", "c", {})])
    graph.add_node("d", size=3)
    data = nx.node_link_data(graph, edges=key)
    expected = {(i, j): w for i, j, w in graph.to_directed().edges(data="weight", default=1)}
    for net in (read(json.dumps(data, indent=1)), as_network(data)):
        assert weights(net) == expected and net.attributes["size"]["d"] == 3


def test_other_json(read):
    graph = nx.DiGraph([("a", "b"), ("b", "c")])
    links = [{"source": 0, "target": 1}, {"source": 1, "target": 2}]
    for data in (
        nx.cytoscape_data(graph),
        {"nodes": [{"name": x} for x in "abc"], "links": links},
        {"nodes": [{"id": x} for x in "abc"], "links": links},
        [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    ):
        assert edges(read(json.dumps(data))) == pairs("a>b b>c")
    with pytest.raises(InputError, match="'z', which is not among the nodes"):
        read('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "z"}]}')
