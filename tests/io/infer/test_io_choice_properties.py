"""One network in each layout, with odd names, shuffled columns and decoys: right, or in doubt."""

import csv
import io
import os
import random
import string

import pytest
from io_helpers import all_advised, edges, told

EFFORT = int(os.environ.get("JCREP_FUZZ_EFFORT", "1"))
FIRST_NAMES = ["Al", "Bea", "Cyd", "Dora", "Edu", "Finn", "Gus", "Hedy", "Ivo", "Jun"]
NAMINGS = [
    lambda at: str(at + 1),
    lambda at: str(101 + at),
    lambda at: f"P{at:02}",
    lambda at: FIRST_NAMES[at % 10] + ["", " Ruiz", " Oyelaran"][at // 10],
]
SENDERS, RECEIVERS = ["ego", "pupil", "name", "respondent"], ["alter", "friend", "choice"]


def gibberish(rng):
    return "".join(rng.choices(string.ascii_lowercase, k=6))


def survey(rng):
    """Who names whom. Some name nobody."""
    naming = rng.choice(NAMINGS)
    nodes = [naming(at) for at in range(rng.randint(8, 30))]
    named = {
        node: rng.sample([x for x in nodes if x != node], rng.choice([0, 1, 2, 3, 3, 4]))
        for node in nodes
    }
    return named | {nodes[0]: nodes[1:5]}


def tie_rows(named, sender, receiver, rng):
    rows = [(i, j) for i in named for j in named[i] or [""]]
    return {sender: [i for i, _ in rows], receiver: [j for _, j in rows]}


def all_pairs(named, sender, receiver, rng):
    rows = [(i, j) for i in named for j in named if i != j]
    no, yes = rng.choice([(0, 1), ("no", "yes"), ("FALSE", "TRUE")])
    return {
        sender: [i for i, _ in rows],
        receiver: [j for _, j in rows],
        gibberish(rng): [yes if j in named[i] else no for i, j in rows],
    }


def wide(named, sender, receiver, rng):
    pattern, gap = rng.choice(["{}{}", "{}_{}", "{} {}", None]), rng.choice(["", "NA"])
    return {sender: list(named)} | {
        pattern.format(receiver, at + 1) if pattern else gibberish(rng): [
            [*names, *[gap] * 4][at] for names in named.values()
        ]
        for at in range(4)
    }


def one_cell(named, sender, receiver, rng):
    mark = rng.choice([",", ", ", ";", "|"])
    return {sender: list(named), receiver: [mark.join(names) for names in named.values()]}


def matrix(named, sender, receiver, rng):
    pattern = rng.choice(["{1}", "{}_{}", "{} [{}]"])
    return {sender: list(named)} | {
        pattern.format(receiver, j): [int(j in names) for names in named.values()] for j in named
    }


def decoys(senders, nodes, rng):
    ages = {node: rng.randint(9, 14) for node in nodes}
    kinds = {
        "row": lambda at, node: at + 1,
        "date": lambda at, node: f"2024-03-{rng.randint(10, 28)}",
        "study": lambda at, node: "pilot",
        "age": lambda at, node: ages[node],
        "sex": lambda at, node: ages[node] % 2,
        "rating": lambda at, node: rng.randint(1, 5),
        "minutes": lambda at, node: rng.randint(1, len(nodes)),
        "height": lambda at, node: round(rng.uniform(1, 2), 2),
        "observer": lambda at, node: rng.choice(nodes),
        "coin": lambda at, node: rng.randint(0, 1),
    }
    return {
        rng.choice([name, gibberish(rng)]): [kinds[name](at, x) for at, x in enumerate(senders)]
        for name in rng.sample(sorted(kinds), rng.randint(1, 3))
    }


def disguised(layout, rng):
    named = survey(rng)
    sender, receiver = (rng.choice([gibberish(rng), rng.choice(x)]) for x in (SENDERS, RECEIVERS))
    table = layout(named, sender, receiver, rng)
    table |= decoys(table[sender], list(named), rng)
    names, rows = rng.sample(list(table), len(table)), range(len(table[sender]))
    rows = rng.sample(rows, len(rows)) if rng.random() < 0.3 else rows
    csv.writer(text := io.StringIO()).writerows(
        [names, *([table[name][row] for name in names] for row in rows)]
    )
    return text.getvalue(), set(named), {(i, j) for i in named for j in named[i]}


def steps_to(truth, read, text, options, most=3):
    """How many pieces of advice it takes to get there. None if none leads there."""
    net, messages = told(read, text, **options)
    if net is not None and (set(net.nodes), edges(net)) == truth:
        return 0
    ways = [options | x for message in messages for x, _ in all_advised(message)] if most else []
    found = (steps_to(truth, read, text, x, most - 1) for x in ways if x != options)
    return next((1 + steps for steps in found if steps is not None), None)


@pytest.mark.parametrize("layout", [tie_rows, all_pairs, wide, one_cell, matrix])
def test_a_reading_is_right_or_its_advice_makes_it_so(read, layout):
    rng, right, trials = random.Random(layout.__name__), 0, 50 * EFFORT
    for _ in range(trials):
        text, nodes, ties = disguised(layout, rng)
        steps, net = steps_to((nodes, ties), read, text, {}), told(read, text)[0]
        assert steps is not None, text
        right += not steps or (net is not None and {(j, i) for i, j in edges(net)} == ties)
    # Refusing everything would pass too. With meaningless names only the direction is a toss.
    assert right > 0.75 * trials


@pytest.mark.parametrize("header", ["", "source,target,weight\n", "i,j,count\n"])
def test_real_nines_raise_no_alarm(read, header):
    rng = random.Random(header)
    counts = [
        lambda: rng.randint(1, 120),
        lambda: 1 + int(rng.expovariate(0.3)),
        lambda: min(int(rng.paretovariate(0.9)), 500),
    ]
    for _ in range(15 * EFFORT):
        n, count = rng.choice([9, 10, 11, 99, 100, 130]), rng.choice(counts)
        ties = {tuple(rng.sample(range(1, n + 1), 2)): count() for _ in range(4 * n)}
        ties |= dict(zip(rng.sample(sorted(ties), 3), (9, 10, 99), strict=True))
        text = header + "".join(f"{i},{j},{value}\n" for (i, j), value in ties.items())
        net, messages = told(read, text)
        assert not messages and net.weights.sum() == sum(ties.values()), text
