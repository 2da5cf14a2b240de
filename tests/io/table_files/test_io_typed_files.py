import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from io_helpers import edges, pairs, unobserved, weights

from jcrep_jax import InputError
from jcrep_jax.io import read_matrix, read_network

TIES = pd.DataFrame({"ego": [1.0, 2, 10], "alter": [2.0, 10, 1], "weight": [2.5, 1, 1]})
WRITERS = {
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "stata 14": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "spss": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rdata": lambda frame, path: rdata.write_rda(path, {"ties": frame}, compression="xz"),
    "feather": lambda frame, path: frame.to_feather(path),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_ties_surveys_and_rosters(tmp_path, write):
    write(TIES, ties := tmp_path / "ties.bin")
    write(pd.DataFrame({"id": [10.0, 2, 1], "age": [7.0, 8, 9]}), roster := tmp_path / "roster.bin")
    net = read_network(ties, nodes=roster)
    assert weights(net) == {("1", "2"): 2.5, ("2", "10"): 1, ("10", "1"): 1}
    assert net.attributes["age"].tolist() == [9, 8, 7]
    write(pd.DataFrame({"id": [1.0, 2], "friend1": [2.0, 1], "friend2": [3, np.nan]}), ties)
    assert edges(read_network(ties)) == pairs("1>2 1>3 2>1")
    ties.write_bytes(ties.read_bytes()[:150])
    with pytest.raises(InputError, match="damaged"):
        read_network(ties)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels(tmp_path, write):
    def read(columns, **labels):
        write(pd.DataFrame(columns), str(tmp_path / "file"), variable_value_labels=labels)
        return read_network(tmp_path / "file")

    # Each column was encoded by itself, so 1 is another person in each.
    net = read(
        {"ego": [1, 2, 2], "alter": [1, 2, 1], "weight": [2, 1, 0]},
        ego={1: "a", 2: "b"},
        alter={1: "c", 2: "d"},
        weight={0: "never", 1: "seldom", 2: "often"},
    )
    assert weights(net) == {("a", "c"): 2, ("b", "d"): 1}
    names = {1: "a", 2: "b", 3: "c", 4: "d"}
    survey = {
        "id": [1, 2, 3, 4],
        "friend1": [2, 3, 4, 1],
        "friend2": [3, 1, 1, 2],
        "s": [1, 2, 1, 2],
    }
    net = read(survey, friend1=names, friend2=names, s={1: "f", 2: "m"})
    assert (net.nodes, net.n_edges) == (tuple("1234"), 8)
    assert net.attributes["s"].tolist() == list("fmfm")


def test_several_objects_of_r(tmp_path):
    cells = np.array([[0, 1, np.nan], [0, 0, 1], [0, 0, 0]])
    people = pd.DataFrame({"name": pd.Categorical(list("xyz")), "age": [7.0, 8, 9]})
    content = {"likes": cells, "more": {"waves": np.stack([cells, cells.T], -1)}, "people": people}
    rdata.write_rda(path := tmp_path / "study.RData", content)
    with pytest.raises(InputError, match=r"'likes', 'more\$waves\$1', 'more\$waves\$2'.*relation="):
        read_network(path)
    net = read_network(path, relation="more$waves$2", nodes=path)
    assert (edges(net), unobserved(net)) == (pairs("y>x z>y"), pairs("z>x"))
    np.testing.assert_array_equal(read_matrix(path, sheet="likes"), cells)
    rdata.write_rds(path, np.arange(3.0))
    with pytest.raises(InputError, match="no matrix or data frame"):
        read_network(path)


@pytest.mark.parametrize(("form", "package"), [("spss", "pyreadstat"), ("rds", "rdata")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, form, package):
    WRITERS[form](TIES, path := tmp_path / "ties")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        read_network(path)
