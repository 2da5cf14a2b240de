"""`net.layout` repeats a reading, in Python and as flags, and leaves nothing to guess."""

import json
import shlex

import pandas as pd
import pytest
from io_helpers import all_advised, content, edges, pairs, told

import jcrep_jax as jc
from jcrep_jax.cli import main

TABLES = {
    "a title, and odd names": "Class 4\n\nwho;whom;count\na;b;1,5\nb;a;2\nb;c;1\n",
    "no header": "a b\nb a\nb c\n",
    "row names": '"V1" "V2"\n"1" "a" "b"\n"2" "b" "a"\n"5" "b" "c"\n',
    "lists": 'name\tfriends\na\tb\nb\t"a\nc"\nc\t\n',
    "a survey tool": "id,Q1,\n,first,second\na,b,\nb,a,c\nc,,\n",
    "totals and an attribute": ",sex,a,b,c,Total\na,f,0,1,0,1\nb,m,1,0,1,2\nc,f,0,0,0,0\n",
    "a question": "when,name,Who? [a],Who? [b],Who? [c]\nx,a,,1,\ny,b,1,,1\nz,c,,,\n",
    "only columns named": "a,b,c\n0,1,0\n1,0,1\n0,0,0\n",
    "all pairs": "i,j,y\na,b,1\nb,a,1\nb,c,1\na,c,0\nc,a,0\nc,b,0\n"
    + "".join(f"{x},d,0\nd,{x},0\n" for x in "abc"),
}


def info(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["info", *map(str, arguments)])
    assert not stop.value.code
    return capsys.readouterr().out


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_the_layout_repeats_the_reading_without_a_doubt(save, capsys, text):
    net = told(jc.read_network, path := save(text))[0]
    assert edges(net) == pairs("a>b b>a b>c")
    again = jc.read_network(path, **net.layout)
    assert content(again) == content(net) and again.layout == net.layout
    flags = shlex.split(info(capsys, path).split("\nlayout")[1])
    facts = json.loads(info(capsys, path, "--json", *flags))
    assert (facts["n_nodes"], facts["n_edges"], facts["warnings"]) == (net.n_nodes, 3, [])


def test_a_layout_holds_for_a_file_that_would_be_read_otherwise(read):
    layout = read("1 2 5\n2 3 5\n3 1 5\n1 3 5\n").layout
    square = "0 1 1\n1 0 1\n1 2 0\n"
    assert read(square).n_edges == 6 and edges(read(square, **layout)) == pairs("0>1 1>0")


def test_the_layout_has_the_rosters_column_the_sheet_and_the_waves(tmp_path):
    ties = pd.DataFrame({"wave": [10, 9, 9], "from": list("abb"), "to": list("bac")})
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"age": [7, 8, 9], "kid": list("abc")}).to_excel(
            book, sheet_name="Kids", index=False
        )
        ties.to_excel(book, sheet_name="Ties", index=False)
    layout = jc.read_network(path, nodes=path, waves="wave").layout
    assert (layout["sheet"], layout["node_column"], layout["wave_order"]) == (
        "Ties",
        "kid",
        ["9", "10"],
    )
    assert jc.read_network(path, **layout).attributes["age"].tolist() == [7, 8, 9]


RING = [(i, (i + step) % 9) for step in (1, 2) for i in range(9)]


def test_two_plausible_readings_are_refused_with_the_options_for_each(read):
    text = "p,s,u\n" + "".join(f"n{i},n{j},n{(i + 5) % 9}\n" for i, j in RING)
    net, (message,) = told(read, text, header=True)
    offered = {(x["source"], x["target"]) for x, _ in all_advised(message)}
    assert net is None and offered == {(x, y) for x in "psu" for y in "psu" if x != y}


def test_a_roster_picks_the_columns_that_hold_its_ids(read):
    text = "hut,den,one,other\n" + "".join(f"h{j},h{(i + 4) % 9},n{i},n{j}\n" for i, j in RING)
    assert told(read, text)[0] is None
    net = told(read, text, nodes=[f"n{i}" for i in range(9)])[0]
    assert edges(net) == {(f"n{i}", f"n{j}") for i, j in RING}


def test_attributes_of_nodes_that_share_no_label_are_not_taken_for_them(read):
    rows = (f"b{i},s{j},d{i % 2},d{j % 3}\n" for i, j in RING)
    net, (message,) = told(read, "buyer,seller,dept1,dept2\n" + "".join(rows))
    assert net is None and "source='buyer', target='seller'" in message


def test_nominations_without_their_respondents_are_refused(read):
    with pytest.raises(jc.InputError, match="none says who named them"):
        read("friend1,friend2,friend3\nb,c,d\na,c,d\nd,a,b\nb,a,c\nb,c,a\na,c,d\n")


def test_a_signed_rating_is_not_ignored_in_silence(read):
    text = "from,to,feeling\na,b,2\nb,a,-2\nb,c,1\na,c,-1\n"
    options = next(all_advised(told(read, text)[1][0]))[0]
    assert edges(read(text, **options)) == pairs("a>b b>c")


def test_respondents_may_be_groups_of_their_own_alters(read):
    text = "respondent,alter,alter_age\n1,1,30\n1,2,41\n2,1,30\n2,2,55\n2,3,28\n"
    assert edges(read(text, groups="respondent")) == pairs(
        "1/ego>1/1 1/ego>1/2 2/ego>2/1 2/ego>2/2 2/ego>2/3"
    )


def test_a_roster_far_smaller_than_the_network_points_to_the_columns(read):
    with pytest.warns(jc.InputWarning, match="far more than it has.*source="):
        read("from,to\n" + "".join(f"{i},{j}\n" for i, j in RING), nodes=[0, 1])


def test_from_and_to_beside_other_usual_names(read):
    rows = "".join(f"n{i},n{j},{2001 + i % 2},2003\n" for i, j in RING)
    with pytest.raises(jc.InputError, match=r"source='from'.*source='ego'"):
        read("ego,alter,from,to\n" + rows)
    assert read("source,target,from,to\n" + rows).n_edges == len(RING)
    assert read("ego,alter,from,to\n" + rows, spells=("from", "to")).n_edges == len(RING)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda x: x.set_index("groomer"),
        lambda x: x.groupby(["groomer", "groomee"]).size(),
        lambda x: x.groupby(["groomer", "groomee"]).agg({"minutes": ["sum", "mean"]}),
        lambda x: x.pivot_table(["minutes"], "groomer", "groomee", fill_value=0),
        lambda x: pd.crosstab(x["groomer"], x["groomee"]),
    ],
)
def test_frames_as_pandas_leaves_them(shaped):
    ties = [(f"n{i}", f"n{j}") for i, j in RING]
    frame = shaped(pd.DataFrame(ties, columns=["groomer", "groomee"]).assign(minutes=range(1, 19)))
    net = jc.as_network(frame)
    assert edges(net) == edges(jc.as_network(frame, **net.layout)) == set(ties)


@pytest.mark.parametrize("name", ["n{}", "{}"])
def test_a_pattern_that_also_fits_a_rating(read, name):
    rows = (
        ",".join([*(name.format((i + x) % 9) for x in range(3)), f"{i % 3}\n"]) for i in range(9)
    )
    text = "id,friend1,friend2,friend1_close\n" + "".join(rows)
    options = next(all_advised(told(read, text, target="friend*")[1][0]))[0]
    assert edges(read(text, **options)) == {(name.format(i), name.format(j)) for i, j in RING}


def test_names_on_their_own_lines_under_a_question(read):
    text = 'Your name,Who is a friend?\nAl B,"Bo C\nCy D"\nBo C,"Al B\nCy D"\nCy D,"Al B\nBo C"\n'
    assert read(text).n_edges == 6
