"""Seeded property tests: round trips, and damaged files."""

import contextlib
import gzip
import io
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from io_helpers import content
from samples_for_io import MATRIX_MARKET, SAMPLES

from jcrep_jax import InputError, InputWarning, Network, read_network, write_network
from jcrep_jax.io import read_matrix, read_node_table, read_pairs

EFFORT = int(os.environ.get("JCREP_FUZZ_EFFORT", "1"))
AWKWARD = ["source", "target", "weight", "NA", "0", "1", "1.0", "01", "1e+05", "# a", "{}", "*Arcs"]
LABELS = st.one_of(
    st.sampled_from(AWKWARD),
    st.text("ab1.0 '\"=-#%,;|\t\r\n{}<&e\u0301\ufeff\xa0", min_size=1, max_size=5),
    st.text(st.characters(exclude_categories=["Cs", "Cc", "Cn"]), min_size=1, max_size=4),
)


@contextlib.contextmanager
def input_warnings_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield


@st.composite
def networks(draw):
    nodes = draw(st.lists(LABELS, min_size=1, max_size=6, unique=True))
    ends = st.integers(0, len(nodes) - 1)
    ties = st.lists(st.tuples(ends, ends), max_size=8).map(
        lambda rows: np.array(rows, dtype=int).reshape(-1, 2).T
    )

    def layer():
        sources, targets = draw(ties)
        values = st.lists(st.floats(1e-9, 1e20), min_size=len(sources), max_size=len(sources))
        weights = draw(st.none() | values)
        return Network(nodes, sources, targets, weights=weights, unobserved=tuple(draw(ties)))

    layers = {name: layer() for name in draw(st.lists(LABELS, max_size=2, unique=True))}
    return layer().replace(layers=layers)


@pytest.mark.parametrize("name", ["e.csv", "e.tsv.gz", "e.graphml"])
@settings(derandomize=True, database=None, deadline=None, max_examples=100 * EFFORT)
@given(net=networks())
def test_what_we_write_reads_back(tmp_path_factory, name, net):
    # GraphML names a layer on its edges, so it needs at least one.
    assume(name != "e.graphml" or not net.layers or any(x.n_edges for x in net.layers.values()))
    path = tmp_path_factory.getbasetemp() / name
    write_network(net, path)
    with input_warnings_allowed():
        back = read_network(path, layers="layer" if net.layers else None)
    if net.layers:
        assert content(back)[3] == content(net)[3]
    else:
        assert content(back) == content(net)


def binary_samples():
    frame = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "weight": [1, 2]})
    frame.to_excel(workbook := io.BytesIO(), index=False)
    packed = gzip.compress(SAMPLES["edge list"].encode(), mtime=0)
    return {"xlsx": workbook.getvalue(), "parquet": frame.to_parquet(), "gzip": packed}


FILES = {form: text.encode() for form, text in (SAMPLES | {"mtx": MATRIX_MARKET}).items()}
FILES |= binary_samples()
FILES |= {
    "survey": b'id,class,friend1,friend2,others\n1,A,2,3,"2, 3"\n2,A,1,,\n3,A,99,1,1\n4,B,,,\n',
    "questions": b"who,Q [a],Q [b],Q [c],Total\na,0,1,9,10\nb,1,0,0,1\nc,0,1,0,1\n",
    "json": b'{"nodes": [{"id": "a"}, {"id": 2}],\n"links": [{"source": "a", "target": 2}]}',
}
SPLINTERS = [
    *(bytes([byte]) for byte in b"\"'\n\r\t ,;:#%*[]{}<>&=-.0\0\xff!"),
    *(word.encode() for word in ["9" * 30, "-1", "1e999", "NA", "²", "٣", "\n\n", "9" * 5000]),
]
OPTIONS = [{}] * 6 + [
    {"groups": 1},
    {"weight": False},
    {"header": True},
    {"header": False},
    {"layers": True},
    {"relation": 0},
    {"undirected": True},
    {"form": "matrix"},
    {"codes": {9: "impossible", 99: "unobserved"}, "blank": "unobserved"},
    {"min_weight": 1, "nodes": ["a", "z"]},
]


def mangled(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        lines = data.splitlines(keepends=True)
        data = rng.choice(
            [
                data[:at],
                data[:at] + data[at + rng.randint(1, 12) :],
                data[:at] + rng.choice(SPLINTERS) + data[at:],
                data[:at] + rng.choice(SPLINTERS) + data[at + 1 :],
                data[:at] + data[other : other + 20] + data[at:],
                b"".join(line for line in lines if rng.random() < 0.8),
            ]
        )
    return data


@pytest.mark.parametrize("form", FILES)
def test_damage_gives_an_input_error_or_a_valid_network(save, form):
    rng = random.Random(form)
    refused = 0
    for _ in range(150 * EFFORT):
        path = save(mangled(FILES[form], rng))
        try:
            with input_warnings_allowed():
                net = read_network(path, **rng.choice(OPTIONS))
        except InputError as error:
            assert str(error).startswith(path.name)
            refused += 1
        else:
            assert all(isinstance(label, str) for label in net.nodes)
            assert (net.sources != net.targets).all() and len(net.attributes) == net.n_nodes
    assert refused


@pytest.mark.parametrize("reader", [read_pairs, read_matrix, read_node_table])
def test_damaged_side_tables(save, reader):
    rng = random.Random(0)
    for _ in range(200 * EFFORT):
        path = save(mangled(FILES[rng.choice(["edge list", "matrix", "spaced"])], rng))
        with contextlib.suppress(InputError), input_warnings_allowed():
            assert isinstance(reader(path), pd.DataFrame)
