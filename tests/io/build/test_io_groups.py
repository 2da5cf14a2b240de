import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from io_helpers import content, edges, impossible, pairs, unobserved

from jcrep_jax import InputError, InputWarning, Network, as_network, read_network, write_network
from jcrep_jax.io import read_node_table

RESTARTING = "room,from,to\nA,1,2\nA,2,1\nB,1,2\nB,2,3\n"
ROSTER = "room,id,age\nA,1,10\nA,2,11\nA,3,12\nB,3,15\nB,2,14\nB,1,13\nC,1,16\n"


def test_ids_that_do_not_recur_keep_their_labels(read, save):
    expected = {"a": "x", "b": "x", "c": "y", "d": "y"}
    roster = save("id,room\na,x\nb,x\nc,y\nd,y\n", "roster.csv")
    for net in (
        read("from,to,room\na,b,x\nc,d,y\n", groups="ROOM"),
        read("a b x\nc d y\nb a x\n", groups=2),
        read("from,to\na,b\nc,d\n", groups="room", nodes=roster),
        read("from,to,room\na,b,x\n", groups="room", nodes=roster),
        read("from,to,room\na,b,x\nc,d,y\n", groups="room", nodes=list("abcd")),
        as_network([("a", "b"), ("c", "d")], groups=expected),
    ):
        assert net.groups.to_dict() == expected and net.weights is None


def test_ids_may_start_again_in_the_ties_and_the_roster(read, save):
    assert read(RESTARTING, groups="room").nodes == ("A/1", "A/2", "B/1", "B/2", "B/3")
    roster = save(ROSTER, "roster.csv")
    for net in (
        read(RESTARTING, groups="room", nodes=roster),
        as_network(pd.read_csv(save(RESTARTING)), groups="room", nodes=pd.read_csv(roster)),
    ):
        assert edges(net) == pairs("A/1>A/2 A/2>A/1 B/1>B/2 B/2>B/3")
        assert net.attributes["age"].tolist() == list(range(10, 17))
        assert net.group_names == ("A", "B", "C")
    assert tuple(sorted(read_node_table(roster, groups="room").index)) == net.nodes


def test_a_matrix_without_names_takes_ids_that_start_again(read, save):
    roster = save("room,id\nA,1\nA,2\nB,1\nB,2\n", "roster.csv")
    net = read("0 1 0 0\n0 0 0 0\n0 0 0 0\n0 0 1 0\n", nodes=roster, groups="room")
    assert edges(net) == pairs("A/1>A/2 B/2>B/1")


def test_one_recurring_id_may_be_a_slip(read):
    text = "from,to,room\na,b,x\nb,c,x\nc,d,x\nd,e,x\nf,g,y\ng,h,y\nh,i,y\na,f,y\n"
    with pytest.warns(InputWarning, match="Only 'a' recur"):
        assert read(text, groups="room").n_nodes == 10


@pytest.mark.parametrize(
    ("text", "roster", "groups", "message"),
    [
        ("from,to,g\na,b,x\nb,c,x\nc,d,y\n", None, "g", "'b' → 'c' exists.*'x' to group 'y'"),
        ("from,to\na,b\n", "id,g\na,x\nb,y\n", "g", "'a' → 'b' exists"),
        ("from,to,g\na,b,x\n", "id,g\na,x\nb,y\n", "g", "'a' → 'b' exists"),
        ("from,to,g\na,b,y\n", "id,g\na,x\nb,y\n", "g", "'a' in group 'y', but the roster in 'x'"),
        ("from,to\na,b\n", "id,g\na,x\nb,\n", "g", "'b' has no group"),
        ("from,to,g\na,b,\n", None, "g", "no group on line 2"),
        ("from,to\na,b\n", None, "g", "no column 'g'"),
        ("from,to\na,b\n", "id,h\na,x\nb,x\n", "g", "no column 'g'.*'h'"),
        ("from,to\n1,2\n", ROSTER, None, "groups='room'"),
        ("from,to\n1,2\n", ROSTER, "room", "ties need the column 'room'"),
        (RESTARTING, "id\n1\n2\n3\n", "room", "roster needs the column 'room'"),
    ],
)
def test_faulty_groups(read, save, text, roster, groups, message):
    with pytest.raises(InputError, match=message):
        read(text, groups=groups, nodes=roster and save(roster, "roster.csv"))


def test_impossible_ties_in_each_form(read, save):
    matrix = np.array([[1, 0, 1], [0, 1, 0], [0, 1, 1]])
    for given in (
        [("a", "c"), ("c", "b")],
        pd.DataFrame({"target": ["c", "b"], "source": ["a", "c"]}),
        save("from,to\na,c\nc,b\n", "pairs.csv"),
        str(save(",c,b,a\nc,1,1,0\nb,0,1,0\na,1,0,1\n", "matrix.csv")),
        matrix,
        scipy.sparse.csr_array(matrix),
    ):
        net = read(",a,b,c\na,0,1,0\nb,0,0,1\nc,NA,NA,0\n", impossible=given)
        assert (impossible(net), unobserved(net)) == (pairs("a>c c>b"), pairs("c>a"))
    assert not impossible(read("a b\nb a\n", impossible=[]))
    both = read("a b\nb c\n", undirected=True, impossible=[("a", "c")])
    assert impossible(both) == pairs("a>c c>a")


def test_impossible_ties_within_groups(read, save):
    for given in (save("room,from,to\nB,1,3\n", "pairs.csv"), [("B/1", "B/3"), ("A/1", "B/1")]):
        assert impossible(read(RESTARTING, groups="room", impossible=given)) == pairs("B/1>B/3")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([("a", "b")], "'a' → 'b' exists, but is marked impossible"),
        ([("a", "z")], "impossible=.*No node 'z'"),
        (np.ones((5, 5)), "5 rows, but the network has 3"),
    ],
)
def test_faulty_impossible_ties(read, given, message):
    with pytest.raises(InputError, match=message):
        read("a b\nb c\n", impossible=given)


@pytest.mark.filterwarnings("ignore:.*blank or NA")
@pytest.mark.parametrize("layered", [False, True])
def test_groups_and_impossible_ties_read_back(tmp_path, layered):
    own = pd.DataFrame({"group": list("vwxyz")})
    net = Network("abcde", [0, 2], [1, 3], unobserved=([3], [2]), attributes=own)
    net = net.replace(layers={"p": net, "q": net} if layered else {})
    net = net.grouped(["=1", "=1", "é", "é", "alone"]).forbid([("b", "a")])
    layers = "layer" if layered else None
    for name, groups in (("e.csv", "group"), ("e.graphml", None)):
        write_network(net, tmp_path / name)
        back = read_network(tmp_path / name, groups=groups, layers=layers)
        assert back.groups.equals(net.groups) and impossible(back) == pairs("b>a")
        assert content(back)[2:] == content(net)[2:] and edges(back) == edges(net)
    assert back.attributes["group"].tolist() == list("vwxyz")
    back = as_network(net.to_networkx())
    assert back.groups.equals(net.groups) and impossible(back) == pairs("b>a")


@pytest.mark.parametrize(
    ("name", "groups", "counts"),
    [
        ("polish_classes_{}.csv", "class", (205, 943, 236, 9)),
        ("addhealth_{}.csv.gz", "site", (75810, 320406, 61529, 84)),
    ],
)
def test_public_studies(data_dir, name, groups, counts):
    ties, roster = (data_dir / name.format(part) for part in ("edges", "nodes"))
    net = read_network(ties, groups=groups, nodes=roster)
    assert (net.n_nodes, net.n_edges, net.n_mutual, len(net.group_names)) == counts
