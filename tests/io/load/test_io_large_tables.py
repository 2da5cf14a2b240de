"""Parsing, and the quick ways for large tables, against the csv module and plain Python."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
from io_helpers import edges

import jcrep_jax as jc
from jcrep_jax.io.load import text as parsing
from jcrep_jax.io.load.text import WORD, coded_words
from jcrep_jax.labels import natural_order

CELLS = ["1", "2", "007", "1.0", "Ana", "ana", "Zoë", "NA", "12345678", "n" * 17, '"a,b"', '"x""y"']
ODD = [" b", "b ", '"a"b', '"two\nlines"', "a,b", "w" * 50, "\nx"]


@pytest.mark.parametrize("piece", [7, 10**6])
def test_cells_and_their_lines_are_those_of_the_csv_module(monkeypatch, piece):
    monkeypatch.setattr(parsing, "_PIECE", piece)
    choose = random.Random(0)
    for _ in range(100):
        separator = choose.choice(",;\t§")
        rows = [choose.choices(CELLS, k=choose.choice([1, 2, 2, 2, 5])) for _ in range(8)]
        choose.choice(rows)[0] = choose.choice(ODD)
        text = "\n".join(map(separator.join, rows)) + choose.choice(["", "\n"])
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        expected, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        codes, texts, lines = parsing.parsed_cells(text, separator, [["a", "b"]])
        assert texts[codes].tolist() == [
            row + [""] * (codes.shape[1] - len(row)) for row in expected
        ]
        assert lines.tolist() == [1, *(end + 1 for end in ends[:-1])], text


@pytest.mark.parametrize("distinct", [3, 5_000, 10**9])
def test_cells_that_share_a_slot_keep_their_own_text(distinct):
    numbers = np.random.default_rng(0).integers(distinct, size=40_000)
    cells = ["é" * (number % 5) + str(number) * (number > 0) for number in numbers.tolist()]
    words = np.array([cell.encode() for cell in cells], "S24").view(WORD).reshape(-1, 3).T
    codes, texts = coded_words(words)
    assert texts[codes].tolist() == cells
    assert texts.tolist() == sorted(set(cells), key=lambda cell: (len(cell.encode()), cell))


def test_a_text_of_several_blocks_without_a_header(read):
    ends = np.random.default_rng(0).integers(10**6, 10**6 + 900, size=(170_000, 2)).astype(str)
    text = "# From a crawl\n" + "\n".join(map("\t".join, ends.tolist()))
    assert len(text) > parsing._PIECE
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
