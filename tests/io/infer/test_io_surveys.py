"""One small survey in the layouts in which it is collected."""

import io

import pandas as pd
import polars
import pyarrow
import pytest
from io_helpers import content, edges, notes, pairs, told, unobserved, weights

from jcrep_jax import InputError, InputWarning, as_network

NAMED = {"Ida": ["Jo", "Kit", "Lev"], "Jo": ["Ida"], "Kit": ["Lev", "Jo"], "Lev": ["Kit"], "Mo": []}
TIES = {(i, j) for i in NAMED for j in NAMED[i]}


def table(header, row):
    return "\n".join([*filter(None, [header]), *(row(i, names) for i, names in NAMED.items())])


def padded(names, gap=""):
    return ",".join([*names, *[gap] * 3][:3])


def ticks(names, yes="1", no="0"):
    return ",".join(yes if other in names else no for other in NAMED)


def long(header, row):
    return "\n".join([header, *(row(i, j) for i in NAMED for j in NAMED[i] or [""])])


def every_pair(header, row):
    rows = (row(i, j, j in NAMED[i]) for i in NAMED for j in NAMED if i != j)
    return "\n".join([header, *rows])


IMPORT_ROW = ",".join(['"{""ImportId"":""x""}"'] * 3)
LAYOUTS = {
    "numbered columns": table("who,pal1,pal2,pal3", lambda i, x: f"{i},{padded(x)}"),
    "ordinals": table("Name,Best friend,2nd friend,Third friend", lambda i, x: f"{i},{padded(x)}"),
    "NA and dashes": table("id,f_a,f_b,f_c", lambda i, x: f"{i},{padded(x, 'NA' if x else '-')}"),
    "usual names": table("ego,alter,alter2,alter3", lambda i, x: f"{i},{padded(x)}"),
    "respondent last": table("n1,n2,n3,age,me", lambda i, x: f"{padded(x)},{len(i)},{i}"),
    "ragged": table("", lambda i, x: ";".join([i, *x])),
    "ragged with spaces": table("# adjacency", lambda i, x: " ".join([i, *x])),
    "ragged under a header": table("name,friends", lambda i, x: ",".join([i, *x])),
    "after a colon": table("", lambda i, x: f"{i}: {', '.join(x)}"),
    "commas in a cell": table("Timestamp,You,Q2", lambda i, x: f'1/2/2024,{i},"{", ".join(x)}"'),
    "usual names, one cell": table("source,target", lambda i, x: f"{i},{'|'.join(x)}"),
    "lines in a cell": table("name,friends", lambda i, x: f'{i},"{chr(10).join(x)}"'),
    "spaces in a cell": table("name,friends", lambda i, x: f"{i},{' '.join(x)}"),
    "typed lists": table("name;friends", lambda i, x: f"{i};{', '.join(x)}").replace(
        ", L", " and L"
    ),
    "printed lists": table("name,friends", lambda i, x: f'{i},"{x}"'),
    "qualtrics": table(
        f"Progress,Q1,Q2\nProgress,Name,Friends\n{IMPORT_ROW}",
        lambda i, x: f'100,{i},"{",".join(x)}"',
    ),
    "a column for each tick": table(
        "Name,Friends,,,,\nOpen-Ended Response,Ida,Jo,Kit,Lev,Mo",
        lambda i, x: ",".join([i, *(j * (j in x) for j in NAMED)]),
    ),
    "blank targets": long("ego,alter", lambda i, j: f"{i},{j}"),
    "roles reversed": long("alter,note,pupil", lambda i, j: f"{j},,{i}"),
    "all pairs": every_pair("i,j,y", lambda i, j, tie: f"{i},{j},{int(tie)}"),
    "all pairs and an attribute": every_pair(
        "from,to,girl,likes", lambda i, j, tie: f"{i},{j},{len(i) % 2},{'yes' if tie else 'no'}"
    ),
    "prefixed grid": table(
        "When,Name," + ",".join(f"Who? [{j}]" for j in NAMED),
        lambda i, x: f"1/2/2024,{i},{ticks(x, 'x', '')}",
    ),
    "suffixed grid": table(
        "id," + ",".join(f"{j}_likes" for j in NAMED), lambda i, x: f"{i},{ticks(x)}"
    ),
    "names last": table(",".join([*NAMED, "who"]), lambda i, x: f"{ticks(x)},{i}"),
    "names last, no header": table("", lambda i, x: f"{ticks(x)},{i}"),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_need_no_option(read, text):
    net = read(text)
    assert (set(net.nodes), edges(net), net.weights) == (set(NAMED), TIES, None)
    assert not net.n_unobserved


@pytest.mark.parametrize("target", [["pal1", "PAL2", 3], "pal*", "pal?", "pal1,pal2,pal3", "*"])
def test_targets_by_list_or_pattern(read, target):
    text = LAYOUTS["numbered columns"]
    assert edges(read(text, source="who", target=target)) == TIES
    with pytest.raises(InputError, match=r"no column 'foe\*' for target="):
        read(text, target="foe*")


def test_a_pattern_can_name_a_grid(read):
    assert edges(read(LAYOUTS["prefixed grid"], source="Name", target="Who? [*")) == TIES


def test_split(read):
    text = 'name,friends\n"Li, A","Yu, B, Zed"\n"Yu, B","Li, A"\n'
    assert edges(read(text, split=",")) == {
        ("Li, A", "Yu, B"),
        ("Li, A", "Zed"),
        ("Yu, B", "Li, A"),
    }
    assert "Lev|Jo" in read(LAYOUTS["usual names, one cell"] + "Ida", split=False).nodes


@pytest.mark.parametrize("make", [pd.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table])
def test_surveys_as_tables(make):
    expected = {(1, 2), (1, 3), (2, 4), (3, 1)}
    for answers in (
        {"friend1": [2, 4, 1], "friend2": [3, None, None]},
        {"friends": ["2;3", "4", "1"]},
        {"friends": [[2, 3], [4], [1]]},
    ):
        net = as_network(make({"id": [1, 2, 3], **answers, "weight": [30.5, 41.0, 38.0]}))
        assert edges(net) == expected and net.weights is None
        assert net.attributes["weight"][2] == 41


def test_respondents_in_the_index():
    frame = pd.DataFrame({"friend1": ["b", "a"], "friend2": ["c", None]}, index=["a", "b"])
    assert edges(as_network(frame)) == pairs("a>b a>c b>a")


def test_those_who_gave_no_row(read):
    text = "name,sex,friend1,friend2\na,f,b,c\nb,m,,\n"
    net = read(text)
    assert "no answer from 'c'" in notes(net) and unobserved(net) == pairs("c>a c>b")
    assert not read(text, blank="zero").n_unobserved
    assert net.attributes["sex"].dropna().to_dict() == {"a": "f", "b": "m"}
    assert unobserved(read(text, blank="unobserved")) == pairs("c>a c>b")
    listed = read(text, nodes=list("abcd"))
    assert unobserved(listed) == pairs("c>a c>b c>d d>a d>b d>c")
    assert unobserved(read("from,to\na,b\n", blank="unobserved")) == pairs("b>a")
    of_ties = read("ego,alter\na,b\na,c\nb,\n")
    assert "1 node that others named gave no row" in notes(of_ties) and not of_ties.n_unobserved


def test_a_surveys_grid_may_lack_rows_and_a_bare_matrix_may_not(read):
    rows = "Ana,,1,1,\nBen,1,,,1\nCem,,,,\n"
    grid = "name,Friends [Ana],Friends [Ben],Friends [Cem],Friends [Dia]\n" + rows
    assert edges(read(grid)) == pairs("Ana>Ben Ana>Cem Ben>Ana Ben>Dia")
    assert unobserved(read(grid)) == pairs("Dia>Ana Dia>Ben Dia>Cem")
    assert not read(grid, blank="zero").n_unobserved
    assert content(as_network(pd.read_csv(io.StringIO(grid)))) == content(read(grid))
    with pytest.raises(InputError, match="blank="):
        read("name,Ana,Ben,Cem,Dia\n" + rows)


def test_a_respondents_word_settles_an_undirected_pair(read):
    net = read("name,friend1,friend2\na,b,c\nb,d,\n", undirected=True)
    hidden = unobserved(net)
    assert {pair for pair in hidden if pair[::-1] in hidden} == pairs("c>d d>c")


def test_non_respondents_by_class_and_wave(read):
    text = (
        "room,wave,id,friend1,friend2\nA,1,1,2,\nA,2,2,1,\nA,2,1,,\nB,1,1,2,\nB,1,2,,\nB,2,1,2,\n"
    )
    net = read(text, groups="room", layers="wave")
    assert unobserved(net.layers["1"]) == pairs("A/2>A/1")
    assert unobserved(net.layers["2"]) == pairs("B/2>B/1")
    assert edges(net) == pairs("A/1>A/2 A/2>A/1 B/1>B/2")


@pytest.mark.parametrize(
    "slip", ["Marie Lund", "Mari Lund", "Maria Lnud", "María Lund", "Lund Maria", "Maria"]
)
def test_a_near_miss_names_the_likely_match(read, slip):
    text = f"name,friend1,friend2\nMaria Lund,Omar,Stranger\nOmar,{slip},Pia\nPia,Omar,\n"
    with pytest.warns(InputWarning, match=f"respondent's: '{slip}' for 'Maria Lund'. They"):
        assert read(text).n_nodes == 5
    read(text, nodes=["Maria Lund", "Omar", "Pia", "Stranger", slip])


def test_question_rows_are_skipped_with_a_warning(read):
    text = table("Q1,Q2_1,Q2_2,Q2_3\nYour name,Who is first?,,", lambda i, x: f"{i},{padded(x)}")
    with pytest.warns(InputWarning, match="further header row"):
        assert edges(read(text)) == TIES


def test_a_second_question_is_not_merged_in_silence(read):
    text = table("name,foe1,foe2,friend1,friend2,friend3", lambda i, x: f"{i},Mo,,{padded(x)}")
    net, messages = told(read, text)
    assert edges(net) == TIES and "foe1" in messages[0]


def test_lists_of_all_pairs(read):
    counts = every_pair("from,to,visits", lambda i, j, tie: f"{i},{j},{3 * tie}")
    assert weights(read(counts)) == dict.fromkeys(TIES, 3)
    with pytest.raises(InputError, match="'#DIV/0!' on line 2"):
        read(counts.replace("3", "#DIV/0!", 1))
    both = every_pair("i,j,same_size,y", lambda i, j, x: f"{i},{j},{+(len(i) == len(j))},{+x}")
    with pytest.warns(InputWarning, match="could also be 'same_size'"):
        assert edges(read(both)) == TIES
    assert read("from,to,kin\na,b,0\nb,c,1\nc,d,0\nd,a,1\na,c,1\n").n_edges == 5


def test_statnets_na_column(read):
    net = read(".tail,.head,na,weight\n1,2,FALSE,3\n2,3,TRUE,1\n")
    assert (weights(net), unobserved(net)) == ({("1", "2"): 3}, pairs("2>3"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("reporter,i,j", lambda at, i, j: (1 + at % 7, i, j)),
        ("id,person1,person2", lambda at, i, j: (at + 1, i, j)),
        ("start,end,tail,head", lambda at, i, j: (at % 5, at % 5 + 2, i, j)),
        ("age_a,age_b,a,b", lambda at, i, j: (10 + i % 3, 10 + j % 3, i, j)),
        ("", lambda at, i, j: (1700000000 + at, i, j)),
    ],
)
def test_the_columns_that_name_the_same_nodes(read, header, row):
    ties = [(i, (i * step) % 7 + 1) for step in (1, 2, 3) for i in range(1, 8)]
    ties = [(i, j) for i, j in ties if i != j]
    rows = (",".join(map(str, row(at, *tie))) for at, tie in enumerate(ties))
    net, _ = told(read, "\n".join([header, *rows]))
    assert edges(net) == {(str(i), str(j)) for i, j in ties}


def test_a_first_row_that_names_nobody_is_no_title(read):
    assert read("Zed\nAl,Bo,Cy\nBo,Al\nCy,Al,Bo,Di\nDi\n").nodes == ("Al", "Bo", "Cy", "Di", "Zed")


def test_a_square_survey_is_no_matrix(read):
    net = read("id,Q5_1,Q5_2,Q5_3,age\n1,2,3,4,9\n2,1,3,,9\n3,1,,,8\n4,1,2,5,9\n5,4,,,7\n")
    assert edges(net) == pairs("1>2 1>3 1>4 2>1 2>3 3>1 4>1 4>2 4>5 5>4")
