import re
import warnings

import pytest

from jcrep_jax import read_network
from jcrep_jax.io import read_matrix

TRUE_ALARMS = {
    "coleman_ggraph.csv": ["layers='year'"],
    "herm_full_edgelist.csv": ["layers='Type'"],
    "polish_classes_edges.csv": ["groups='class'"],
}


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("highschool_data.dat", {}, (31, 100, 26)),
        ("synthetic_data.dat", {}, (250, 2512, 730)),
        ("bats_lick_matrix.csv", {}, (19, 104, 33)),
        ("coleman_ggraph.csv", {}, (70, 366, 92)),
        ("UKfaculty_edges.csv", {}, (81, 817, 240)),
        ("sorority_matrix_wmissingdata.csv", {}, (72, 157, 37)),
        ("PRISON.DAT", {}, (67, 182, 40)),
        ("SAMPSON.DAT", {"relation": "SAMPLK3"}, (18, 56, 15)),
        ("Krackhardt_High-tech_managers.paj", {"relation": "is_friend_of"}, (21, 102, 23)),
        ("out.moreno_vdb_vdb", {"min_weight": 1}, (32, 331, 113)),
        ("herm_full_edgelist.csv", {}, (448, 6579, 1838)),
        ("congress.edgelist", {}, (475, 13289, 3067)),
        ("USairports_edges.csv", {}, (755, 8228, 3605)),
        ("email-Eu-core.txt.gz", {}, (1005, 24929, 8865)),
        ("polblogs.gml", {}, (1490, 19022, 2307)),
        ("polblogs.mtx", {}, (1490, 19022, 2307)),
        ("Java.gexf", {}, (1538, 8032, 215)),
        ("lesmis.graphml", {}, (77, 508, 254)),
        ("Wiki-Vote.txt", {}, (7115, 103689, 2927)),
        ("soc-Slashdot0902.txt.gz", {}, (82168, 870161, 365931)),
        ("baboons_pairs.csv", {"weight": "grooming"}, (19, 128, 29)),
        ("eies_messages_edges.csv", {}, (32, 440, 174)),
        ("radoslaw_email_edges.csv", {}, (167, 5783, 2533)),
        ("polish_classes_edges.csv", {}, (203, 943, 236)),
        ("Bat_Data.RData", {"relation": "Lick"}, (19, 104, 33)),
    ],
)
def test_nodes_edges_and_mutual_pairs(data_dir, name, options, counts):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = read_network(data_dir / name, **options)
    advised = [re.search(r"\w+='\w+'|$", str(warning.message))[0] for warning in caught]
    assert advised == TRUE_ALARMS.get(name, [])
    assert (net.n_nodes, net.n_edges, net.n_mutual) == counts
    assert net.n_unobserved == (994 if name.startswith("sorority") else 0)


@pytest.mark.parametrize(
    ("name", "roster", "groups"),
    [
        ("UKfaculty_edges.csv", "UKfaculty_nodes.csv", 4),
        ("bats_lick_matrix.csv", "bats_sex.csv", 2),
        ("email-Eu-core.txt.gz", "email-Eu-core-department-labels.txt", 42),
    ],
)
def test_rosters(data_dir, name, roster, groups):
    column = read_network(data_dir / name, nodes=data_dir / roster).attributes.iloc[:, 0]
    assert column.notna().all() and column.nunique() == groups


def test_waves_as_layers(data_dir):
    with pytest.warns(UserWarning, match="pile up on 5"):  # As 31 of 70 do in the second year.
        net = read_network(data_dir / "coleman_ggraph.csv", layers="year")
    assert [layer.n_edges for layer in net.layers.values()] == [243, 263]


def test_pair_covariates(data_dir):
    table = read_matrix(data_dir / "bats_relatedness_matrix.csv")
    assert tuple(table.index) == read_network(data_dir / "bats_lick_matrix.csv").nodes
    assert table.min().min() < 0
