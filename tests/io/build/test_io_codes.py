import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from io_helpers import impossible, pairs, unobserved, weights

from jcrep_jax import InputError, as_network, read_network

VALUES = np.array([[0, 3, 9], [10, 0, 11], [2, 0, 0]])
CODES = {9: "unobserved", "10": "impossible", 11.0: "present", 2: "absent"}


def written(write):
    def make(path):
        write(nx.from_numpy_array(VALUES, create_using=nx.DiGraph), path)
        return path

    return make


def as_text(text):
    return lambda path: (path.write_text(text), path)[1]


ROWS = "0 3 9\n10 0 11\n2 0 0\n"
SOURCES = {
    "array": lambda path: VALUES,
    "frame": lambda path: pd.DataFrame(VALUES, index=list("abc"), columns=list("abc")),
    "sparse": lambda path: scipy.sparse.csr_array(VALUES),
    "networkx": lambda path: nx.from_numpy_array(VALUES, create_using=nx.DiGraph),
    "matrix": as_text(";a;b;c\na;0;3;9,0\nb;10;0;11\nc;2;0;0\n"),
    "dl": as_text(f"dl n=3\ndata:\n{ROWS}"),
    "pajek matrix": as_text(f"*Vertices 3\n*Matrix\n{ROWS}"),
    "mtx": lambda path: (scipy.io.mmwrite(path, VALUES), path)[1],
    "edge list": written(nx.write_weighted_edgelist),
    "pajek": written(nx.write_pajek),
    "gml": written(nx.write_gml),
    "graphml": written(nx.write_graphml),
    "gexf": written(nx.write_gexf),
}


@pytest.mark.parametrize("make", SOURCES.values(), ids=SOURCES)
def test_codes_in_every_form_that_holds_values(tmp_path, make):
    source = make(tmp_path / "values.mtx")
    ends = np.nonzero(~np.eye(3, dtype=bool))
    for options, first in (({}, 3), ({"min_weight": 4}, 0), ({"weight": False}, 1)):
        net = as_network(source, codes=CODES, **options)
        assert net.tie_weights(*ends).tolist() == [first, -1, -2, 1, 0, 0]


def test_words_as_codes(read):
    codes = {"often": 3, "Never": "absent", "refused": "unobserved", "away": "impossible"}
    net = read("from,to,value\na,b,Often\nb,a,never\nb,c,refused\nc,a,away\n", codes=codes)
    assert weights(net) == {("a", "b"): 3}
    assert (unobserved(net), impossible(net)) == (pairs("b>c"), pairs("c>a"))


def test_a_code_for_values_spares_the_node_of_that_name(read):
    for header, options in (("weight", {}), ("said", {"weight": "said"})):
        text = f"from,to,{header}\n1,9,1\n1,2,9\n2,1,1\n"
        net = read(text, codes={9: "unobserved"}, **options)
        assert (set(weights(net)), unobserved(net)) == (pairs("1>9 2>1"), pairs("1>2"))


def test_a_code_among_targets_can_mark_a_non_respondent(read):
    net = read(
        "id,friend1,friend2\n1,2,88\n2,99,99\n3,1,2\n", codes={88: "absent", 99: "unobserved"}
    )
    assert net.nodes == ("1", "2", "3") and unobserved(net) == pairs("2>1 2>3")


@pytest.mark.parametrize("codes", [{9: "missing"}, {9: -1}, [9]])
def test_faulty_codes(save, codes):
    with pytest.raises(InputError, match="codes="):
        read_network(
            save("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2"), codes=codes
        )
