"""Following a message's advice, in Python or on the command line, gives the right network."""

import json

import pytest
from io_helpers import advised, edges, impossible, pairs, told, unobserved

from jcrep_jax.cli import main

RING = "1>2 2>1 2>3 3>4 4>5 5>1"
ROWS = [word.replace(">", ",") for word in RING.split()]
FIFTH_SILENT = "5>1 5>2 5>3 5>4"
OTHERS = RING.removesuffix(" 5>1")


def matrix(no="0", yes="1", last=None):
    rows = [[yes if f"{i}>{j}" in RING else no for j in "12345"] for i in "12345"]
    rows[4] = rows[4] if last is None else [last] * 4 + [no]
    return ",1,2,3,4,5\n" + "".join(f"{at},{','.join(row)}\n" for at, row in enumerate(rows, 1))


def listed(header, *rows):
    return "\n".join([header, *rows])


def every_pair(no, yes):
    rows = [(i, j) for i in "12345" for j in "12345" if i != j]
    return [f"{i},{j},{yes if f'{i}>{j}' in RING else no}" for i, j in rows]


def classes(name):
    rows = [f"7,{row}" for row in ROWS] + [
        f"8,{x}" for x in ["1,3", "3,1", "1,4", "4,2", "2,4", "3,2"]
    ]
    return listed(f"{name},from,to", *rows)


TWO_CLASSES = " ".join(
    f"{room}/{tie.replace('>', f'>{room}/')}"
    for room, ties in (("7", RING), ("8", "1>3 3>1 1>4 4>2 2>4 3>2"))
    for tie in ties.split()
)
CASES = {
    "9": (matrix(last="9"), OTHERS, FIFTH_SILENT),
    "999": (matrix(last="999"), OTHERS, FIFTH_SILENT),
    "-1": (matrix(last="-1"), OTHERS, FIFTH_SILENT),
    "-99 beside ratings": (matrix(yes="4", last="-99"), OTHERS, FIFTH_SILENT),
    "one stray 9": (matrix().replace("\n1,0,1,0", "\n1,0,1,9"), RING, "1>3"),
    "1 yes, 2 no": (matrix(no="2"), RING, ""),
    "1 no, 2 yes": (matrix(no="1", yes="2"), RING, ""),
    "1, 2 and 9": (matrix(no="2", last="9"), OTHERS, FIFTH_SILENT),
    "dots for zeros": (matrix(no="."), RING, ""),
    "a missing row": (matrix().rsplit("5,", 1)[0], OTHERS, FIFTH_SILENT),
    "a missing row of ticks": (matrix("", "x").rsplit("5,", 1)[0], OTHERS, FIFTH_SILENT),
    "pairs with 1 and 2": (listed("i,j,answer", *every_pair(2, 1)), RING, ""),
    "pairs with words": (listed("i,j,answer", *every_pair("nein", "ja")), RING, ""),
    "some non-ties": (listed("i,j,tie", *every_pair(0, 1)[:17]), RING, ""),
    "pairs with ticks": (listed("i,j,y", *every_pair("", 1)), RING, ""),
    "6 as a code": (matrix(last="6"), OTHERS, FIFTH_SILENT),
    "each pair once": (
        listed("i,j,y", "a,b,1", "a,c,0", "a,d,1", "b,c,1", "b,d,0", "c,d,0"),
        "a>b b>a a>d d>a b>c c>b",
        "",
    ),
    "99 for nobody": (listed("from,to", *ROWS, "5,99", "4,99"), RING, ""),
    "-9 for nobody": (listed("from,to", *ROWS, "5,-9"), RING, ""),
    "NA for nobody": (listed("from,to", *ROWS, "5,NA"), RING, ""),
    "0 fills columns": ("id,friend1,friend2\n1,2,0\n2,1,3\n3,4,0\n4,5,0\n5,1,0", RING, ""),
    "99 fills columns": ("id,nom1,nom2\n1,2,99\n2,1,3\n3,4,99\n4,5,99\n5,1,99", RING, ""),
    "kinds": (listed("from,to,feeling", *(f"{x},like" for x in ROWS), "1,3,hate"), RING, ""),
    "waves": (listed("from,to,wave", *(f"{x},1" for x in ROWS), "1,3,2"), RING, ""),
    "classes": (classes("class"), TWO_CLASSES, ""),
    "classes by another name": (classes("k"), TWO_CLASSES, ""),
    "names of outsiders": (
        'name,friends\na,"x, y"\nb,"y, z"',
        "a>x a>y b>y b>z",
        " ".join(f"{i}>{j}" for i in "xyz" for j in "abxyz" if i != j),
    ),
    "direction": (listed("wen,wer,x", *(f"{x[::-1]},ok" for x in ROWS)), RING, ""),
    "more targets": ("from,to,also\na,b,c\nb,c,a\nc,a,", "a>b a>c b>c b>a c>a", ""),
}


@pytest.mark.parametrize(("text", "ties", "hidden"), CASES.values(), ids=CASES)
def test_following_the_advice(read, save, capsys, text, ties, hidden):
    _, messages = told(read, text)
    options, flags = advised(messages[0])
    if further := told(read, text, **options)[1]:
        options, flags = advised(further[0])
    net = read(text, **options)
    assert (edges(net), unobserved(net)) == (pairs(ties), pairs(hidden))
    assert set(net.nodes) == {node for tie in pairs(f"{ties} {hidden}") for node in tie}

    with pytest.raises(SystemExit):
        main(["info", str(save(text)), "--json", *flags])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["n_edges"], facts["n_unobserved"]) == (net.n_edges, net.n_unobserved)
    assert {tuple(tie) for tie in facts["first_ties"]} <= edges(net)


def test_rsienas_codes(read):
    text = "0 1 10 0 1\n1 0 0 11 0\n9 9 0 9 9\n0 1 10 0 0\n1 0 0 0 0\n"
    net = read(text, **advised(told(read, text)[1][0])[0])
    assert (edges(net), net.weights) == (pairs("0>1 0>4 1>0 1>3 3>1 4>0"), None)
    assert (impossible(net), net.n_unobserved) == (pairs("0>2 3>2"), 4)


@pytest.mark.parametrize("options", [{"min_weight": 0}, {"weight": False}])
def test_other_ways_past_a_negative_code_still_warn(read, options):
    assert "codes=" in told(read, matrix(last="-1"), **options)[1][0]


def test_info_shows_the_first_ties_and_other_commands_say_less(save, capsys):
    from jcrep_jax.cli.options import read

    path = save("to;from;note\nb;z;x\nb;a;y\nb;b;y\n")
    with pytest.raises(SystemExit):
        main(["info", str(path)])
    shown = capsys.readouterr().out
    assert "first ties      z → b, a → b\n" in shown and "semicolons" in shown
    read(path, {})
    assert capsys.readouterr().err.splitlines() == [
        "Edges run from column 'from' to column 'to'.",
        "Ignored columns: 'note'.",
        "Dropped 1 self-loop.",
        "Network: 3 nodes, 2 edges, reciprocity 0.000.",
    ]
