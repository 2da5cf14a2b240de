import json
import sys

import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest
import rdata
from io_helpers import advised, edges, pairs, told, unobserved, weights

from jcrep_jax import InputError, as_network, read_network
from jcrep_jax.io import read_matrix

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
    panel = read_network(path, waves="more$waves", nodes=path)
    assert panel.waves == ("more$waves$1", "more$waves$2")
    assert (edges(last := panel.wave("more$waves$2")), unobserved(last)) == (
        edges(net),
        unobserved(net),
    )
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


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_that_repeat_are_seldom_used_or_mark_no_answer(tmp_path, write):
    def read(columns, **labels):
        write(pd.DataFrame(columns), str(tmp_path / "file"), variable_value_labels=labels)
        return told(read_network, tmp_path / "file")

    twins = {1: "Kai", 2: "Lea", 3: "Kai", 4: "Jon"}
    net, _ = read({"ego": [1, 2, 4], "alter": [2, 3, 2]}, ego=twins, alter=twins)
    assert edges(net) == pairs("1>2 2>3 4>2")
    names = dict(enumerate("abcde", 1)) | {99: "refused"}
    survey = {"id": [1, 2, 3, 4, 5], "friend1": [2, 3, 4, 5, 99], "friend2": [3, *[np.nan] * 4]}
    some = {3: "c", 4: "d"}
    net, messages = read(survey, id=names, friend1=names, friend2=some)
    net = read_network(tmp_path / "file", **advised(messages[0])[0])
    assert edges(net) == pairs("a>b a>c b>c c>d d>e")


def test_a_stata_file_is_read_once_however_wide(tmp_path, monkeypatch):
    wide = TIES.assign(**{f"x{i}": pd.Categorical(list("aab")) for i in range(30)})
    wide.to_stata(tmp_path / "wide.dta", write_index=False)
    real, calls = pd.read_stata, []
    monkeypatch.setattr(pd, "read_stata", lambda *x, **y: calls.append(1) or real(*x, **y))
    assert read_network(tmp_path / "wide.dta").n_edges == 3 and len(calls) == 1


def test_an_old_stata_file_in_a_code_page(tmp_path):
    raw = [name.encode("cp1250").decode("latin-1") for name in ("Łucja", "Michał")]
    frame = pd.DataFrame({"from": raw, "to": pd.Categorical(raw[::-1])})
    frame.to_stata(path := tmp_path / "old.dta", write_index=False)
    assert "in which one name reads" in " ".join(read_network(path).notes)
    assert edges(read_network(path, encoding="cp1250")) == pairs("Łucja>Michał Michał>Łucja")


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_threshold_meets_a_number_that_was_stored_in_32_bits(tmp_path, write):
    stored = np.float32([0.7, 0.6, 99.9]).astype(float)
    write(TIES.assign(weight=stored), path := tmp_path / "ties.bin")
    net = read_network(path, min_weight=0.7, codes={99.9: "unobserved"})
    assert (edges(net), unobserved(net)) == (pairs("1>2"), pairs("10>1"))


def test_long_ids_in_a_dictionary_with_gaps(tmp_path):
    ids = [2**62 + i for i in range(3)]
    columns = {"ego": ids, "alter": [ids[1], None, ids[0]]}
    table = pyarrow.table(
        {name: pyarrow.array(x).dictionary_encode() for name, x in columns.items()}
    )
    with pyarrow.ipc.new_file(path := tmp_path / "ties.feather", table.schema) as file:
        file.write_table(table)
    assert read_network(path).nodes == tuple(map(str, ids))
    assert as_network(table).nodes == tuple(ids)


def test_records_that_each_have_a_key_of_their_own(read):
    records = [{"from": i, "to": i + 1, f"key{i}": 1} for i in range(25_000)]
    for reading in (lambda: read(json.dumps(records)), lambda: as_network(records)):
        with pytest.raises(InputError, match="over the limit"):
            reading()


def test_a_choice_whose_people_are_in_the_variable_labels(tmp_path):
    ticks = {"Q1": list("abcd"), **{f"Q2_{j}": np.eye(4)[j - 2] for j in range(1, 5)}}
    captions = ["Your name", *(f"Who are your friends? - {x}" for x in "dcba")]
    pyreadstat.write_sav(pd.DataFrame(ticks), str(tmp_path / "q.sav"), column_labels=captions)
    assert edges(read_network(tmp_path / "q.sav")) == pairs("a>c c>a")
