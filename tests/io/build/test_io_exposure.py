import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from io_helpers import edges, notes, pairs, told, unobserved, weights

import jcrep_jax as jc

HEAD = "source,target,count,minutes\n"
WATCHED = HEAD + "a,b,3,10\nb,a,0,20\na,c,0,30\nb,c,1,2.5\n"
TIES = "source,target\na,b\nb,c\n"
MATRIX = [[0, 10, 30], [20, 0, 2.5], [30, 2.5, 0]]


def test_a_column_of_the_ties_and_the_reverse_of_a_row(read):
    net = read(WATCHED, exposure="minutes")
    assert net.exposure.tolist() == MATRIX
    assert weights(net) == {("a", "b"): 3, ("b", "c"): 1}
    assert not net.n_unobserved
    european = WATCHED.replace(",", ";").replace(".", ",")
    assert read(european, exposure="3").exposure.tolist() == MATRIX


def test_a_pair_without_a_row_is_unobserved(read):
    net, said = told(read, WATCHED + "c,d,0,5\nd,a,0,\na,d,0,0\n", exposure="minutes")
    assert unobserved(net) == pairs("a>d d>a b>d d>b")
    assert len(said) == 1
    assert "2 ties, such as 'b' → 'd'" in said[0]
    assert "leaves 4 ties unobserved" in notes(net)


def test_repeated_rows_add_up_and_warn_if_they_could_be_totals(read):
    net = read(WATCHED + "a,b,2,5\n", exposure="minutes")
    assert (weights(net)["a", "b"], net.exposure[0, 1]) == (5, 15)
    with pytest.warns(jc.InputWarning, match="its total already"):
        assert read(WATCHED + "a,b,2,10\n", exposure="minutes").exposure[0, 1] == 20


def test_layers_share_one_exposure(read):
    text = "source,target,kind,w,minutes\na,b,x,1,10\na,b,y,2,10\nb,c,y,1,4\na,c,x,0,6\n"
    net = read(text, layers="kind", exposure="minutes")
    assert net.layers["x"].exposure.tolist() == [[0, 10, 6], [10, 0, 4], [6, 4, 0]]
    with pytest.raises(jc.InputError, match="10 in one and 7 in another"):
        read(text.replace("2,10", "2,7"), layers="kind", exposure="minutes")


def test_groups_whose_ids_start_again(read, save):
    rows = "source,target,troop,w,minutes\n1,2,x,1,5\n1,2,y,0,7\n"
    expected = [[0, 5, 0, 0], [5, 0, 0, 0], [0, 0, 0, 7], [0, 0, 7, 0]]
    for given in ("minutes", save(rows, "effort.csv")):
        net = read(rows, groups="troop", exposure=given)
        assert (net.exposure.tolist(), net.n_unobserved) == (expected, 0)


def test_every_way_to_give_a_value_for_each_node(read, save):
    roster = save("id,hours\nc,0\nb,2\na,1.5\n", "roster.csv")
    by_label = {"c": 0, "b": 2, "a": 1.5}
    for given in ("hours", by_label, pd.Series(by_label), [1.5, 2, 0]):
        net = read(TIES, nodes=roster, exposure=given)
        assert net.exposure.tolist() == [1.5, 2, 0]
        assert "their sum" in notes(net)
    survey = "name,friend1,friend2,hours\nAna,Ben,Cem,1\nBen,Ana,,2\nCem,,,3\n"
    assert read(survey, exposure="hours").exposure.tolist() == [1, 2, 3]
    with pytest.warns(jc.InputWarning, match="Left out 'd'"):
        assert read(TIES, exposure={"d": 9} | by_label).exposure.tolist() == [1.5, 2, 0]


def test_every_way_to_give_a_matrix(read, save):
    named = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc")).iloc[[2, 0, 1], [1, 2, 0]]
    files = [
        save(named.to_csv(), "named.csv"),
        str(save("NA 10 30\n20 NA 2.5\n30 2.5 NA\n", "bare.txt")),
        save(WATCHED, "pairs.csv"),
    ]
    for given in (*files, named, MATRIX, np.array(MATRIX), scipy.sparse.csr_array(MATRIX)):
        assert read(TIES, exposure=given).exposure.tolist() == MATRIX
    half = save(",a,b,c\na,,,\nb,4,,\nc,0,6,\n", "half.csv")
    net = read(TIES, exposure=half)
    assert net.exposure.tolist() == [[0, 4, 0], [4, 0, 6], [0, 6, 0]]
    assert unobserved(net) == pairs("a>c c>a")
    with pytest.raises(jc.InputError, match="only rows are called 'cc'"):
        read(TIES, exposure=named.rename(index={"c": "cc"}))


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (HEAD + "a,b,1,5\nb,a,0,5\nb,c,2,5\n", "minutes", "Only pairs with a tie"),
        (WATCHED + "c,a,1,0\n", "minutes", "'c' → 'a' on line 6 exists, but its exposure is 0"),
        (WATCHED + "c,a,1,\n", "minutes", "line 6 exists, but its exposure is missing"),
        (WATCHED + "c,a,0,-1\n", "minutes", "'-1' on line 6, in column 'minutes', is not"),
        (WATCHED + "c,a,0,yes\n", "minutes", "'yes' on line 6"),
        (WATCHED + "c,a,0,1:30\n", "minutes", "'1:30' on line 6"),
        (WATCHED, "hours", "no column 'hours'"),
        (WATCHED, "source", "holds nodes"),
        (TIES, True, "takes a column"),
        (TIES, {"a": 1, "b": 2}, "no value for 'c'"),
        (TIES, [1, None, 2], "missing for 'b'"),
        (TIES, [1, 2], r"not the shape \(2,\)"),
        (TIES, [0, 0, 2], "'a' → 'b' exists"),
        (TIES, -np.ones((3, 3)), "'-1' of 'a' → 'b'"),
    ],
)
def test_faults_are_named(read, text, given, message):
    with pytest.raises(jc.InputError, match=message):
        read(text, exposure=given)


def test_exposure_is_never_guessed_nor_the_weight_in_silence(read):
    assert read(WATCHED).exposure is None
    assert "exposure='minutes'" in notes(read(WATCHED))
    rows = [f"{i},{j},{i * j % 3 * 5}\n" for i in range(5) for j in range(5) if i != j]
    with pytest.warns(jc.InputWarning, match="exposure='hours watched'"):
        assert read("source,target,hours watched\n" + "".join(rows)).exposure is None


@pytest.mark.parametrize("given", [[1.5, 2, 0], MATRIX])
def test_graphml_and_networkx_keep_it_and_a_csv_says_that_it_does_not(read, tmp_path, given):
    net = read(TIES, exposure=given)
    jc.write_network(net, tmp_path / "net.graphml")
    for twin in (jc.read_network(tmp_path / "net.graphml"), jc.as_network(net.to_networkx())):
        assert (twin.exposure.tolist(), edges(twin)) == (given, edges(net))
    with pytest.warns(jc.InputWarning, match="leaves out the exposure"):
        jc.write_network(net, tmp_path / "net.csv")


@pytest.mark.skipif("JCREP_DATA_DIR" not in os.environ, reason="needs JCREP_DATA_DIR")
def test_baboons():
    path = Path(os.environ["JCREP_DATA_DIR"]) / "baboons_pairs.csv"
    net, table = jc.read_network(path, weight="grooming", exposure="exposure"), pd.read_csv(path)
    assert (net.n_nodes, net.n_edges, net.n_mutual) == (19, 128, 29)
    assert net.tie_exposure(*net.pair_positions(table)).tolist() == table["exposure"].tolist()
