import numpy as np
import pandas as pd
import pytest
from io_helpers import edges, pairs, unobserved

from jcrep_jax import InputError, InputWarning, as_network
from jcrep_jax.io import read_matrix

CELLS = np.array([[0, 2, 1, 0], [1, 0, 0, 0], [1, 3, 0, 1], [0, 0, 1, 0]])
FRAME = pd.DataFrame(CELLS, index=list("abcd"), columns=list("abcd"))


def with_totals(row, column):
    frame = FRAME.assign(**{column: FRAME.sum(axis=1)}) if column else FRAME
    return pd.concat([frame, frame.sum().to_frame(row).T]) if row else frame


@pytest.mark.parametrize(
    "frame",
    [
        with_totals("Total", None),
        with_totals(None, "given"),
        with_totals("All", "All"),
        with_totals("yhteensä", "yhteensä"),
        with_totals("received", "given"),
        with_totals("Sum", "Sum").iloc[[4, 0, 1, 2, 3], [4, 0, 1, 2, 3]],
        FRAME.assign(chosen=(FRAME > 0).sum(axis=1), mean=FRAME.mean(axis=1)),
    ],
)
def test_totals_are_dropped(read, frame):
    for net in (read(frame.to_csv()), as_network(frame), as_network(frame.reset_index())):
        assert net.nodes == tuple("abcd") and (net.to_scipy(weights=True) == CELLS).all()
    assert (read_matrix(frame) == FRAME).all().all()


def test_totals_without_names(read):
    for frame in (with_totals("t", "t"), with_totals("t", None)):
        net = read(frame.to_csv(index=False, header=False), form="matrix")
        assert (net.to_scipy(weights=True) == CELLS).all()


def test_totals_beside_a_non_respondent(read):
    frame = FRAME.drop("b").assign(Total=FRAME.drop("b").sum(axis=1))
    net = read(frame.to_csv(), blank="unobserved")
    assert set(net.nodes) == set("abcd") and unobserved(net) == pairs("b>a b>c b>d")


def test_a_node_that_happens_to_add_up_stays(read):
    assert read(",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n").n_edges == 6


def test_numbers_beside_a_matrix_become_attributes(read):
    with pytest.warns(InputWarning, match="not nodes: 'cm'"):
        net = read(FRAME.assign(cm=[150, 160, 155, 149]).to_csv())
    assert net.attributes["cm"]["b"] == 160 and net.n_edges == 7


def test_several_questions_are_relations(read):
    frame = pd.concat([FRAME.add_prefix("Q3_"), FRAME.T.add_prefix("Q4_")], axis=1)
    frame = frame.assign(age=[9, 9, 8, 7]).rename_axis("id")
    with pytest.raises(InputError, match=r"'Q3', 'Q4'.*relation="):
        read(frame.to_csv())
    for net in (read(frame.to_csv(), layers=True), as_network(frame.reset_index(), layers=True)):
        assert (net.layers["Q4"].to_scipy(weights=True) == CELLS.T).all()
        assert net.attributes["age"].tolist() == [9, 9, 8, 7]


@pytest.mark.parametrize(
    ("roster", "nodes", "ages"),
    [
        ("id,age\n1,7\n2,8\n3,9\n", "123", [7, 8, 9]),
        ("who,age\nz,1\ny,2\nx,0.5\n", "zyx", [1, 2, 0.5]),
        ("id,age\n2,9\n0,7\n1,8\n", "012", [7, 8, 9]),
    ],
)
def test_a_matrix_without_names_takes_the_rosters(read, save, roster, nodes, ages):
    net = read("0 1 0\n0 0 1\n0 0 0\n", nodes=save(roster, "roster.csv"))
    assert net.nodes == tuple(nodes) and net.attributes["age"].tolist() == ages
    assert edges(net) == {(nodes[0], nodes[1]), (nodes[1], nodes[2])}


def test_a_roster_of_another_length_is_refused():
    with pytest.raises(InputError, match=r"4 rows, but nodes=.* lists 5"):
        as_network(CELLS, nodes=[1, 2, 3, 4, 5])
