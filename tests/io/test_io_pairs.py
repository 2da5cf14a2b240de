"""The pairs' own columns, from the file to a covariate."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc
from jcrep_jax.model.amounts import weights_vary

KIN = np.array([[0, 0.5, 0, 0.25], [0.5, 0, 0, 0], [0, 0, 0, 0.5], [0.25, 0, 0.5, 0]])
PAIRS = pd.DataFrame(
    [
        ("dcba"[i], "dcba"[j], int(j == i + 1), int(i == 0), KIN[3 - i, 3 - j], "xy"[j % 2])
        for i in range(4)
        for j in range(4)
        if i != j
    ],
    columns=["i", "j", "helps", "visits", "kin.r", "note"],
)


def values_of(covariate, net):
    ((name, values),) = covariate.columns(net).items()
    return name, np.nan_to_num(values).tolist()


@pytest.fixture
def net(read):
    return read(PAIRS.to_csv(index=False, sep=";", decimal=","), weight="helps")


def test_a_column_becomes_a_covariate_by_its_name(net):
    assert list(net.pair_attributes) == ["visits", "kin.r", "note"]
    assert net.pair_attributes.loc[("a", "d"), "kin.r"] == 0.25
    for same in (net, net.hide([("a", "b")]), pickle.loads(pickle.dumps(net))):
        assert values_of(jc.covariates.pair("kin.r"), same) == ("kin.r", KIN.tolist())


def test_a_list_of_three_columns_is_a_covariate_too(net, save):
    half = PAIRS.query("i < j")[["i", "j", "kin.r"]]
    for given in (half, save(half.to_csv(index=False, header=False), "pair.csv")):
        assert values_of(jc.covariates.pair(given), net) == ("pair", KIN.tolist())
    only_kin = save(half[half["kin.r"] > 0].to_csv(index=False), "kin.csv")
    with pytest.raises(jc.InputError, match=r"no value for 6 pairs.*fill=0"):
        values_of(jc.covariates.pair(only_kin), net)
    assert values_of(jc.covariates.pair(only_kin, fill=0), net) == ("kin", KIN.tolist())
    assert values_of(jc.covariates.pair(PAIRS, name="kin.r"), net)[1] == KIN.tolist()


def test_ids_that_start_again_in_each_group(read, save):
    net = read("room,from,to\nA,1,2\nB,1,2\n", groups="room")
    kin = save("room,from,to,kin\nB,1,2,3\nA,1,2,5\n", "kin.csv")
    assert np.sum(values_of(jc.covariates.pair(kin), net)[1], axis=1).tolist() == [5, 5, 3, 3]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("kin", "no file 'kin'.*'visits', 'kin.r', 'note'"),
        ("note", "holds text"),
        (PAIRS, "Keep one"),
        (pd.DataFrame({"from": list("aab"), "to": list("bbc"), "x": [1, 2, 1]}), "differ in 'x'"),
        (pd.DataFrame({"from": list("xy"), "to": list("yz"), "x": [1, 2]}), "in the network"),
    ],
)
def test_faults_are_named(net, given, message):
    with pytest.raises(jc.InputError, match=message):
        values_of(jc.covariates.pair(given), net)


def test_two_columns_of_0_and_1_are_two_readings_and_no_ratings():
    with pytest.raises(jc.InputError, match=r"weight='helps'.*weight='visits'"):
        jc.as_network(PAIRS.assign(visits=PAIRS["helps"].to_numpy()[::-1]))
    assert not weights_vary(jc.as_network(PAIRS, layers=["helps", "visits"]))


def test_the_nicaraguan_pairs(data_dir):
    path, roster = data_dir / "nicaragua_pairs.csv.gz", data_dir / "nicaragua_nodes.csv"
    with pytest.warns(jc.InputWarning, match="214 rows|pair of questions"):
        net = jc.read_network(path, nodes=roster, weight="y")
    assert (net.n_nodes, net.n_edges, net.n_unobserved) == (108, 2595, 214)
    table = pd.read_csv(path)
    i, j = (net.labels.positions(table[end]) for end in ("i_ID", "j_ID"))
    found = jc.covariates.pair("ij_deg_r").columns(net)["ij_deg_r"]
    np.testing.assert_allclose(found[i, j], table["ij_deg_r"])
