"""Files that R itself wrote, by the script beside them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from io_helpers import advised, edges, pairs, told, unobserved, weights

import jcrep_jax as jc
from jcrep_jax import read_network
from jcrep_jax.io import read_matrix, read_node_table, read_pairs

FOLDER = Path(__file__).parent / "written_by_r"
OBJECTS = FOLDER / "objects.RData"
PEOPLE = ("Ida", "Jon", "Kai", "Lea", "Zoë")


def ties_of(names):
    listed = {(0, 1): 2, (0, 2): 1, (1, 0): 3, (2, 3): 1, (3, 1): 5}
    return {(names[i], names[j]): weight for (i, j), weight in listed.items()}


TIES = ties_of(PEOPLE)


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        *((x, PEOPLE) for x in ("igraph", "network", "statnet_edges", "dense")),
        *((x, PEOPLE) for x in ("compressed", "triplets", "by_rows")),
        ("characters", PEOPLE[:4]),
        ("factors", PEOPLE[:4]),
        ("long", [str(9 * 10**18 + i) for i in range(1, 5)]),
        ("sorted_rows", "12345"),
    ],
)
def test_each_kind_of_object(name, nodes):
    net = read_network(OBJECTS, relation=name)
    assert weights(net) == ties_of(nodes) and set(net.nodes) == set(nodes)
    assert unobserved(net) == pairs("Zoë>Jon" * (name == "network"))


@pytest.mark.parametrize("file", ["igraph.rds", "ascii.rds", "workspace.RData"])
def test_other_versions_and_a_workspace_full_of_other_things(file):
    assert weights(read_network(FOLDER / file)) == TIES


@pytest.mark.parametrize("name", ["igraph", "network"])
def test_a_graph_keeps_its_attributes_and_serves_as_a_side_table(name):
    assert read_network(OBJECTS, sheet=name).attributes.to_dict("list") == {"age": [*range(11, 16)]}
    assert read_node_table(OBJECTS, sheet=name).at["Zoë", "age"] == 15
    assert read_matrix(OBJECTS, sheet=name).at["Lea", "Jon"] == 5
    assert tuple(read_pairs(OBJECTS, sheet=name).iloc[0]) == ("Ida", "Jon")


@pytest.mark.parametrize(
    ("name", "ties"),
    [
        ("igraph_unnamed", pairs("1>2 2>1 2>3 3>2")),
        ("symmetric", set(TIES) | {tie[::-1] for tie in TIES}),
        ("tally", set(TIES) - {("Lea", "Jon")}),
        ("lists", set(TIES)),
        ("numbered", pairs("4>5 3>4 2>3 1>2")),
    ],
)
def test_objects_with_other_ties(name, ties):
    assert edges(read_network(OBJECTS, relation=name)) == ties


@pytest.mark.parametrize(("file", "where"), [(OBJECTS, "coded"), (FOLDER / "coded.sav", None)])
def test_a_declared_missing_weight(file, where):
    with pytest.warns(jc.InputWarning, match="unobserved"):
        net = read_network(file, sheet=where)
    assert weights(net) == TIES and unobserved(net) == pairs("Zoë>Jon")
    assert ("Zoë", "Jon") in edges(read_network(file, sheet=where, codes={9: "present"}))


@pytest.mark.parametrize(("file", "where"), [(OBJECTS, "survey"), (FOLDER / "survey.sav", None)])
def test_a_declared_missing_nominee_reaches_codes_but_no_attribute(file, where):
    net, messages = told(read_network, file, sheet=where)
    assert net.nodes == tuple("1234") and not net.n_unobserved
    net = read_network(file, sheet=where, **advised(messages[0])[0])
    assert (edges(net), unobserved(net)) == (pairs("1>2 1>3 2>1 3>4"), pairs("4>1 4>2 4>3"))
    np.testing.assert_array_equal(net.attributes["age"].astype(float), [11, np.nan, 13, 14])


def test_stata():
    net = read_network(FOLDER / "survey.dta", codes={".a": "unobserved"})
    assert edges(net) == set(ties_of("1234")) and unobserved(net) == pairs("5>1 5>2 5>3 5>4")
    for encoding in (None, "utf-8"):
        net = read_network(FOLDER / "stata13.dta", encoding=encoding)
        assert edges(net) == pairs("Łucja>Michał Żaneta>Michał")


def roster_of(name):
    from jcrep_jax.io.layout import Layout
    from jcrep_jax.io.log import Log
    from jcrep_jax.io.side_tables import load_table

    return load_table(OBJECTS, Layout(sheet=name), Log())


@pytest.mark.parametrize("name", ["roster_sorted", "roster_counted"])
def test_a_roster_known_by_its_row_names(name):
    net = jc.as_network([(1, 2), (2, 3), (3, 4), (5, 1)], nodes=roster_of(name))
    assert net.attributes["age"].to_dict() == {i: 10 + i for i in range(1, 6)}


def test_a_rosters_types_last_through_saving(tmp_path):
    net = read_network(FOLDER / "ascii.rds", nodes=roster_of("roster_typed"))
    jc.Fit(net, jc.Params(np.ones((5, 1)), np.ones((5, 1)), np.ones((1, 1)), 1.0)).save(
        tmp_path / "fit.npz"
    )
    for table in (net.attributes, jc.load(tmp_path / "fit.npz").network.attributes):
        assert table.at["Jon", "born"] == pd.Timestamp("2010-03-02")
        assert table.at["Zoë", "seen"] == pd.Timestamp("2020-07-01 08:00")
        assert pd.isna(table.at["Zoë", "born"]) and pd.isna(table.at["Jon", "left"])


def test_a_huge_table_in_a_tiny_file_is_refused_before_it_is_built():
    with pytest.raises(jc.InputError, match="300,000,000 × 2 cells"):
        read_network(FOLDER / "huge.rds")
