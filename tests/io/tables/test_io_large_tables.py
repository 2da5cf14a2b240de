"""The quick ways for large tables, against the csv module and plain Python."""

import random
import sys

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
from io_helpers import content, edges, told

import jcrep_jax as jc
from jcrep_jax.io.tables import delimited, large_delimited
from jcrep_jax.io.tables.short_cells import WORD, coded_words
from jcrep_jax.labels import natural_order

CELLS = ["1", "2", "007", "1.0", "Ana", "ana", "Zoë", "NA", "12345678", "n" * 17, '"a,b"', '"x""y"']
FAULTS = [
    "",
    " b",
    "b ",
    '"open',
    'a"b',
    '"a"b',
    '"two\nlines"',
    "a,b",
    "\t",
    "w" * 50,
    "\n",
    "\n# c",
]


def test_all_parsers_give_one_network_and_the_same_messages(read, monkeypatch):
    def outcome(text):
        net, said = told(read, text)
        return said, net and (net.nodes, content(net), net.notes)

    by_arrow, used, choose = large_delimited._by_arrow, [], random.Random(0)
    monkeypatch.setattr(
        large_delimited, "_by_arrow", lambda *given: used.append(by_arrow(*given)) or used[-1]
    )
    for _ in range(60):
        width, separator = choose.choice([2, 3]), choose.choice(",;\t ")
        rows = [[*choose.sample(CELLS, 2), choose.choice("0123")][:width] for _ in range(8)]
        if choose.random() < 0.7:
            choose.choice(rows)[choose.randrange(width)] = choose.choice(FAULTS)
        rows[:0] = [["from", "to", "weight"][:width]] * choose.randrange(2)
        text = "\n".join(map(separator.join, rows)) + choose.choice(["", "\n"])
        expected = outcome(text)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "LARGE_TEXT", 0)
            assert outcome(text) == expected, text
            patch.delattr(pyarrow, "csv")
            patch.setitem(sys.modules, "pyarrow.csv", None)
            assert outcome(text) == expected, text
    assert sum(words is not None for words in used) > 20


@pytest.mark.parametrize("distinct", [3, 5_000, 10**9])
def test_cells_that_share_a_slot_keep_their_own_text(distinct):
    numbers = np.random.default_rng(0).integers(distinct, size=40_000)
    cells = ["é" * (number % 5) + str(number) * (number > 0) for number in numbers.tolist()]
    words = np.array([cell.encode() for cell in cells], "S24").view(WORD).reshape(-1, 3).T
    codes, texts = coded_words(words)
    assert texts[codes].tolist() == cells
    assert texts.tolist() == sorted(set(cells), key=lambda cell: (len(cell.encode()), cell))


def test_a_text_of_several_blocks_without_a_header(read):
    ends = np.random.default_rng(0).integers(10**6, 10**6 + 900, size=(70_000, 2)).astype(str)
    text = "# From a crawl\n" + "\n".join(map("\t".join, ends.tolist()))
    assert len(text) > delimited.LARGE_TEXT
    assert edges(read(text)) == {(i, j) for i, j in ends.tolist() if i != j}


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([-100, 5, 100], "int8"),
        ([-2, 0, 3], "int64"),
        ([1, 2, 10**15], "int64"),
        ([2**64 - 3, 2**64 - 2, 2**64 - 1], "uint64"),
    ],
)
def test_columns_of_whole_numbers(ids, dtype, tmp_path):
    a, b, c = ids
    frame = pd.DataFrame([(c, a), (a, b), (b, c)] * 10, columns=["from", "to"], dtype=dtype)
    net = jc.as_network(frame)
    assert (net.nodes, edges(net)) == ((a, b, c), {(c, a), (a, b), (b, c)})
    frame.to_parquet(tmp_path / "ids.parquet")
    assert edges(jc.read_network(tmp_path / "ids.parquet")) == {
        (str(i), str(j)) for i, j in edges(net)
    }


def test_numbered_names_sort_as_they_do_among_other_names():
    names = ["p10", "p00", "p7", "p0", "p007", "p2"]
    assert natural_order(names).tolist() == natural_order([*names, "z"]).tolist()[:-1]
