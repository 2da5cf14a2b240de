import numpy as np
import pandas as pd
import pytest

from jcrep_jax import InputError, InputWarning, as_network
from jcrep_jax.io import read_matrix, read_node_table, read_pairs

MATRIX = np.array([[0, 2, 0], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "id,age\n2,20\n1,10\n3,30\n",
        "Pupils;\n;\nage;Name\n20,0;2.0\n10;1.0\n30;3.0\n",
        '"","pupil","age"\n"1",2,20\n"2",1,10\n"3",3,30\n',
        '"age"\n"2" 20\n"1" 10\n"3" 30\n',
        "2 20\n1 10\n3 30\n",
    ],
)
def test_roster_files(read, save, text):
    net = read("1 2\n", nodes=save(text, "roster.csv"))
    assert net.nodes == ("1", "2", "3")
    assert net.attributes.iloc[:, 0].tolist() == [10, 20, 30]


def test_roster_objects(read, save):
    assert read("1 2\n", nodes=[3, 2, 1]).nodes == ("1", "2", "3")
    names = save("Name\nAna Li\nBo Yu\nCy\n", "roster.txt")
    assert read("from,to\nAna Li,Bo Yu\n", nodes=names).nodes == ("Ana Li", "Bo Yu", "Cy")
    table = pd.DataFrame({"age": [7, 8, 9]}, index=list("cba"))
    for roster in (table, table.rename_axis("who").reset_index()):
        net = as_network([("a", "b")], nodes=roster)
        assert net.attributes["age"].to_dict() == {"a": 9, "b": 8, "c": 7}
    by_position = as_network(MATRIX, nodes=pd.DataFrame({"age": [7, 8, 9]}))
    assert by_position.attributes["age"].tolist() == [7, 8, 9]


def test_roster_faults(read, save):
    with pytest.warns(InputWarning, match="lacks 1 node of the network: '2'"):
        read("1 2\n", nodes=[1, 3])
    with pytest.raises(InputError, match="No label in nodes="):
        read("1 2\n", nodes=["a"])
    with pytest.raises(InputError, match=r"roster\.csv.*'1' 2 times"):
        read("1 2\n", nodes=save("id\n1\n2\n1\n", "roster.csv"))


def test_node_table_types(save):
    table = read_node_table(save("bat;sex;mass;ring\nNA;f;1,5;007\nb;m;NA;12\n"))
    assert table.index.tolist() == ["NA", "b"]
    assert table["sex"].tolist() == ["f", "m"] and table["ring"].tolist() == ["007", "12"]
    np.testing.assert_array_equal(table["mass"], [1.5, np.nan])


def test_pairs_keep_their_order_and_repeats(save):
    table = read_pairs(save("to,from,weight\n1,b,-1\nNA,a,\n1,b,0\n"))
    assert table.to_numpy().tolist() == [["b", "1"], ["a", "NA"], ["b", "1"]]
    assert list(table.columns) == ["source", "target"]


def test_pair_covariates(save):
    table = read_matrix(save(",b,a\na,-0.5,1\nb,1,NA\n"))
    expected = pd.DataFrame([[1, -0.5], [np.nan, 1]], index=list("ab"), columns=list("ab"))
    pd.testing.assert_frame_equal(table, expected)
    pd.testing.assert_frame_equal(read_matrix(expected[["b", "a"]]), expected)
