"""Random networks in random layouts are read as they were meant, without any option."""

import csv
import io
import os
import random
import warnings

import pytest
from io_helpers import weights

from jcrep_jax import InputWarning

EFFORT = int(os.environ.get("JCREP_FUZZ_EFFORT", "1"))
NAMINGS = [
    str,
    lambda at: str(at + 1),
    lambda at: str(100 + 7 * at),
    lambda at: f"id{at}",
    lambda at: f"{at:03}",
    lambda at: "abcdefghijklmnop"[at],
    lambda at: f"Zoë {'abcdefghijklmnop'[at]}son",
    lambda at: f"{'ABCDEFGHIJKLMNOP'[at]}er, Jo",
]


def random_network(rng):
    naming = rng.choice(NAMINGS)
    nodes = [naming(at) for at in range(rng.randint(5, 12))]
    values = rng.choice([[1], [1, 2, 3], [0.5, 1.25, 12]])
    ring = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    ties = ring + [tuple(rng.sample(nodes, 2)) for _ in range(rng.randint(1, 25))]
    rng.shuffle(ties)
    return nodes, {tie: rng.choice(values) for tie in ties}


def edge_rows(nodes, ties, rng, spaced):
    rows = [[*tie, value] for tie, value in ties.items()]
    header = rng.choice(
        [None, ["From", "To", "Weight"], ["ego", "alter", "w"], ["i", "ii", "count"]]
    )
    if set(ties.values()) == {1} and rng.random() < 0.7 and header != ["i", "ii", "count"]:
        rows, header = [row[:2] for row in rows], header and header[:2]
    if header and not spaced and rng.random() < 0.3:
        rows, header = [[at, *row] for at, row in enumerate(rows, 1)], ["", *header]
    return ([header] if header else []) + rows


def matrix_rows(nodes, ties, rng, spaced):
    columns = rng.sample(nodes, len(nodes)) if rng.random() < 0.3 else nodes
    zero = 0 if spaced else rng.choice([0, ""])
    corner = rng.choice([[], ["name"]] if spaced else [[""], [], ["name"]])
    return [corner + columns] + [[i] + [ties.get((i, j), zero) for j in columns] for i in nodes]


def saved(rows, separator, rng):
    if separator in ";\t" and rng.random() < 0.5:
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in rows]
    if separator != " ":
        padding = [""] * (len(rows[-1]) - 1) * rng.randint(0, 1)
        title = rng.choice([[], [], [["Survey of 2020", *padding]], [["Class 4b"], padding]])
        margin = [""] * rng.choice([0, 0, 0, 2])
        rows = title + [row + margin for row in rows] + [padding] * rng.randint(0, 1)
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(
        text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=ending
    )
    writer.writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("layout", [edge_rows, matrix_rows])
def test_layouts(read, layout, separator):
    rng = random.Random(separator)
    for _ in range(100 * EFFORT):
        nodes, ties = random_network(rng)
        data = saved(layout(nodes, ties, rng, separator == " "), separator, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            net = read(data)
        # A code page is only guessed, which may change the spelling and nothing else.
        encoding = net.layout["encoding"]
        spelled = {
            x: x if "utf" in encoding else x.encode("cp1252").decode(encoding) for x in nodes
        }
        assert set(net.nodes) == set(spelled.values()), data
        assert weights(net) == {(spelled[i], spelled[j]): x for (i, j), x in ties.items()}, data
