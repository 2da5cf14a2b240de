import csv
import io
import os

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from io_helpers import content

from jcrep_jax import InputError, Network, read_network, write_network
from jcrep_jax.io import atomic_write, read_node_table, read_pairs, write_table

HOSTILE = ["=1+1", "+a", "-1", "@x", "\t=b", "'=c", "a;=d", "# e", "1.0", "1", "Zoë", 'q"', "NA"]


def test_plain_edge_list(tmp_path):
    write_network(Network(["b", "a"], [0], [1]), tmp_path / "e.csv")
    assert (tmp_path / "e.csv").read_bytes() == b"source,target\nb,a\n"


def test_table_holds_no_formula_and_reads_back(tmp_path):
    frame = pd.DataFrame({"source": HOSTILE, "target": HOSTILE[::-1], "=x": -1.5})
    write_table(frame, path := tmp_path / "t.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader(io.StringIO(path.read_text("utf-8-sig"))))
    assert not any(cell[0] in "=+-@\t\r" for row in rows for cell in row[:2])
    assert [row[2] for row in rows[:2]] == ["'=x", "-1.5"]
    assert read_pairs(path).to_dict("list") == frame[["source", "target"]].to_dict("list")
    table = read_node_table(path)
    assert table.index.tolist() == HOSTILE and set(table["=x"]) == {-1.5}


def test_table_to_a_stream():
    frame = pd.DataFrame(
        {"k": pd.array([1, None], "Int64"), "p": np.float32([0.1, np.nan]), "mixed": [-2, "-é"]},
        index=pd.Index([(1, 2), "=a"], name="node", tupleize_cols=False),
    )
    write_table(frame, stream := io.StringIO(), index=True)
    assert stream.getvalue() == "node,k,p,mixed\n\"(1, 2)\",1,0.1,-2\n'=a,,,'-é\n"


def test_graphml_opens_elsewhere(tmp_path):
    own = pd.DataFrame({"name": ["p", "q", "r"], "ok": [True, False, True]})
    net = Network(["<b>", "é", "1"], [0], [1], weights=[2], unobserved=([1], [2]), attributes=own)
    extra = pd.DataFrame({"share": [0.5, np.nan, 1], "main": pd.array([0, None, 1], "Int64")})
    write_network(net, path := tmp_path / "g.graphml", attributes=extra)
    graph = nx.read_graphml(path)
    assert list(graph.edges(data=True)) == [("<b>", "é", {"weight": 2.0})]
    assert graph.nodes["<b>"] == {"label": "<b>", "name": "p", "ok": True, "share": 0.5, "main": 0}
    assert graph.nodes["é"] == {"label": "é", "name": "q", "ok": False}
    assert igraph.Graph.Read_GraphML(str(path)).vs["name"] == ["p", "q", "r"]
    assert content(read_network(path)) == content(net)


@pytest.mark.parametrize(
    ("nodes", "name", "options", "message"),
    [
        (["a", "b"], "e.xlsx", {}, "end it in"),
        ([1, "1"], "e.csv", {}, "both be written as '1'"),
        (["", "b"], "e.csv", {}, "empty"),
        (["a\x01", "b"], "e.graphml", {}, "control character"),
        (["a", "b"], "e.csv", {"attributes": pd.DataFrame({"x": [1, 2]})}, "graphml"),
        (["a", "b"], "e.graphml", {"attributes": pd.DataFrame({"x": [1]})}, "1 rows"),
        (["a", "b"], "absent/e.csv", {}, "Cannot write"),
    ],
)
def test_refusals_leave_no_file(tmp_path, nodes, name, options, message):
    with pytest.raises(InputError, match=message):
        write_network(Network(nodes, [0], [1]), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_atomic_write_keeps_the_old_file_on_failure(tmp_path):
    (path := tmp_path / "fit.npz").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["fit.npz"]


def test_atomic_write_gives_ordinary_permissions(tmp_path):
    (ordinary := tmp_path / "ordinary").touch()
    with atomic_write(tmp_path / "fit.npz") as temporary:
        np.savez(temporary, x=1)
    assert (tmp_path / "fit.npz").stat().st_size > 0
    assert (tmp_path / "fit.npz").stat().st_mode == ordinary.stat().st_mode


def test_graphml_keeps_a_users_attributes_and_shows_labels(tmp_path):
    net = Network(["A & B", "<c>"], [0], [1], attributes=pd.DataFrame({"community": ["x", "y"]}))
    write_network(
        net, path := tmp_path / "g.graphml", attributes=pd.DataFrame({"community": [1, 0]})
    )
    nodes = igraph.Graph.Read_GraphML(str(path)).vs
    assert nodes["label"] == ["A & B", "<c>"]
    assert (nodes["community"], nodes["jcrep_community"]) == (["x", "y"], [1, 0])
    assert list(read_network(path).attributes) == ["community", "jcrep_community"]
    write_network(net.replace(attributes=pd.DataFrame({"label": ["p", "q"]})), path)
    assert read_network(path).attributes["label"].to_dict() == {"A & B": "p", "<c>": "q"}


def test_a_label_that_lists_others_stays_whole(tmp_path):
    net = Network(["a", "b", "a, b"], [0, 1], [2, 2])
    write_network(net, path := tmp_path / "e.csv")
    assert content(read_network(path)) == content(net)
