"""What survey tools and network programs write, and columns that change a table's meaning."""

import random

import numpy as np
import pandas as pd
import pytest
from io_helpers import advised, edges, notes, pairs, told, unobserved, weights

from jcrep_jax import InputError, InputWarning, read_network

TIES = "Ida>Jon Ida>Kai Jon>Ida Kai>Lea Lea>Jon Lea>Max Max>Lea"
ROWS = [tie.split(">") for tie in TIES.split()]
PEOPLE = ["Ida", "Jon", "Kai", "Lea", "Max"]


def table(*rows):
    return "\n".join(row if isinstance(row, str) else ",".join(map(str, row)) for row in rows)


def ticks(person, order=PEOPLE, no=""):
    return [1 if [person, other] in ROWS else no for other in order]


def named(person):
    return [*(b for a, b in ROWS if a == person), ""][:2]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as book:
            for name, rows in sheets.items():
                cells = [row.split(",") if isinstance(row, str) else row for row in rows]
                pd.DataFrame(cells).to_excel(book, sheet_name=name, header=False, index=False)
        return path

    return workbook


SURVEY = [[x, 10 + i, *named(x)] for i, x in enumerate(PEOPLE)]
TWO_ROWS = {
    "a banner": table("Pupil,,Likes,", "name,age,friend1,friend2", *SURVEY),
    "a title too": table("Class 4", "", "Pupil,,Likes,", "name,age,friend1,friend2", *SURVEY),
    "a repeated banner": table("Pupil,Pupil,Likes,Likes", "name,age,friend1,friend2", *SURVEY),
    "parts of a heading": table("name,age,friends,", ",,1st,2nd", *SURVEY),
    "over ties": table("Tie,,About,", "giver,taker,day,score", *([*x, 1, 2.5] for x in ROWS)),
    "over two ends": table(
        "Sender,,Receiver,", "Name,Age,Name,Age", *([a, 9, b, 9] for a, b in ROWS)
    ),
    "questions, and a preview": table(
        "StartDate,Status,Progress,ResponseId,DistributionChannel,Q1,Q2",
        "Start Date,Response Type,Progress,Response ID,Channel,Your name?,Your friends?",
        "2024-01-01,Survey Preview,100,R_0,preview,Max,Ida",
        *(
            f'2024-01-02,IP Address,100,R_{x},email,{x},"{first},{second or "None of these"}"'
            for x, _, first, second in SURVEY
        ),
    ),
    "over a matrix": table("Sender,Receiver", ["", *PEOPLE], *([x, *ticks(x)] for x in PEOPLE)),
    "names in row two": table(
        "StartDate,Progress,Q1," + ",".join(f"Q2_{j}" for j in range(1, 6)),
        ["Start Date", "Progress", "Name", *(f"Your friends - {x}" for x in PEOPLE[::-1])],
        ['"{""ImportId"":""x""}"'] * 8,
        *(["2024-01-01", 100, x, *ticks(x, PEOPLE[::-1])] for x in PEOPLE),
    ),
}


@pytest.mark.parametrize("text", TWO_ROWS.values(), ids=TWO_ROWS)
def test_a_header_of_two_rows(read, text):
    net, messages = told(read, text)
    assert net, messages
    assert edges(net) == pairs(TIES) and sorted(net.nodes) == PEOPLE


def test_two_questions_under_a_banner(read):
    text = table(
        "Pupil,Likes,,,,,Helps,,,,",
        ["name", *PEOPLE * 2],
        *([x, *ticks(x), *"00000"] for x in PEOPLE),
    )
    assert edges(read(text, relation="Likes")) == pairs(TIES)


def test_captions_overrule_numbers_that_look_like_ids(read):
    text = table(
        "id,Q2_1,Q2_2,Q2_3,Q2_4",
        "Your id,Friends - 4,Friends - 3,Friends - 2,Friends - 1",
        *["1,1,,,", "2,,,,1", "3,,,1,", "4,,1,,"],
    )
    assert edges(told(read, text, target="Q2_*")[0]) == pairs("1>4 2>1 3>2 4>3")


def test_ids_beat_a_record_number_that_runs_over_the_same_values(read, save):
    order, names = [3, 1, 5, 2, 4], ",".join(f"likes___{j}" for j in range(1, 6))
    rows = [[row, i, *ticks(PEOPLE[i - 1], no=0)] for row, i in enumerate(order, 1)]
    roster = save(table("seat,pupil,age", *([row, i, 10 + i] for row, i, *_ in rows)), "roster")
    net = read(table(f"record_id,me,{names}", *rows), nodes=roster)
    assert {(PEOPLE[int(a) - 1], PEOPLE[int(b) - 1]) for a, b in edges(net)} == pairs(TIES)
    assert net.attributes["age"].to_dict() == {str(i): 10 + i for i in order}
    with pytest.warns(InputWarning, match="'b' fits as well"):
        read("1,2\n3,4\n4,5", nodes=save(table("a,b", *(row[:2] for row in rows)), "roster"))


def test_a_focal_animal_that_received(read):
    rows = [[a, b, "give"] if i % 2 else [b, a, "Receive"] for i, (a, b) in enumerate(ROWS)]
    assert edges(read(table("focal,partner,direction", *rows))) == pairs(TIES)


def test_a_wave_after_the_number_of_a_nomination(read):
    text = table(
        "name,friend1_w1,friend2_w1,friend1_w2,friend2_w2",
        *([x, y, "", *named(x)] for x, y in zip(PEOPLE, PEOPLE[1:] + PEOPLE[:1], strict=True)),
    )
    messages = told(read, text, source="name", target="*_w2")
    assert edges(messages[0]) == pairs(TIES)
    with pytest.raises(InputError, match=r"'friend1_w1', 'friend2_w1'.*'friend1_w2', 'friend2_w2'"):
        read(text)


def test_ticks_are_never_names(read):
    text = table("name,a1,a2,a3,a4,a5", *([x, *ticks(x)] for x in PEOPLE))
    with pytest.raises(InputError, match="hold ticks"):
        read(text, source="name", target="a*")


@pytest.mark.parametrize("direction", ["Directed", "Undirected"])
def test_nodexl(workbook, direction):
    path = workbook(
        Edges=[
            ",,Visual Properties,,Do Not Edit,Other Columns",
            "Vertex 1,Vertex 2,Color,Width,ID,Edge Weight",
            *([*x, ["red", "blue"][i % 2], 1.5, i + 3, 2] for i, x in enumerate(ROWS)),
        ],
        Vertices=[
            ",Visual Properties,Layout,Do Not Edit,Other Columns",
            "Vertex,Color,X,ID,age",
            *([x, "", 0.5, i + 3, 10 + i] for i, x in enumerate([*PEOPLE, "Noa"])),
        ],
        Groups=["Group,Vertex Color"],
        Misc=["Setting,Value", ["Graph Directedness", direction]],
    )
    net, back = read_network(path), {(b, a) for a, b in ROWS if direction == "Undirected"}
    assert edges(net) == pairs(TIES) | back and weights(net)["Kai", "Lea"] == 2
    assert net.attributes.to_dict("list") == {"age": list(range(10, 16))}


@pytest.mark.parametrize("skip", ["Skip", 0])
def test_nodexl_skips_vertices_and_joins_those_listed_twice(workbook, skip):
    path = workbook(
        Edges=[
            "Vertex 1,Vertex 2,Color,Visibility,ID",
            *([*x, "", 1, i] for i, x in enumerate(ROWS)),
            ["Max", "Ida", "", skip, 8],
            ["Noa", "Ida", "", "", 9],
        ],
        Vertices=[
            "Vertex,Color,Visibility,ID,age",
            ["Ida", "", "", 1, ""],
            *([x, "", 4, i, 10 + i] for i, x in enumerate(PEOPLE)),
            ["Noa", "", skip, 9, 30],
        ],
    )
    net = read_network(path)
    assert edges(net) == pairs(TIES) and net.attributes.to_dict("list") == {"age": [*range(10, 15)]}


@pytest.mark.parametrize("title", ["form", "Who likes whom? A survey of class 4b in 2024"])
@pytest.mark.parametrize("options", [{}, {"sheet": "likes"}, {"source": "who", "target": "whom"}])
def test_kobotoolbox(workbook, options, title):
    number = {x: i for i, x in enumerate([*PEOPLE[::-1], "Noa"], 1)}
    path = workbook(
        **{
            title[:31].replace("?", "_"): [
                "start,age,who,_id,_index",
                *(["x", 9 + i, x, 70 + i, i] for x, i in number.items()),
            ]
        },
        likes=[
            "whom,_index,_parent_table_name,_parent_index,_submission__id",
            *([b, i, title, number[a], 70 + number[a]] for i, (a, b) in enumerate(ROWS, 1)),
        ],
    )
    net = read_network(path, **options)
    assert edges(net) == pairs(TIES) and net.weights is None
    assert net.attributes["age"].to_dict() == {x: 9 + i for x, i in number.items()}
    assert edges(read_network(path, **net.layout)) == pairs(TIES)


def test_nwcommands(tmp_path):
    def read(columns, **options):
        about = {"_format": ["x"], "_nets": [2], "_name": ["help", "like"], "_size": [5, 5]}
        about |= {"_nodeid": range(1, 6), "_nodelab1": PEOPLE, "age": range(10, 15)}
        frame = pd.DataFrame({name: pd.Series(x) for name, x in (about | columns).items()})
        frame.to_stata(tmp_path / "nw.dta", write_index=False)
        return told(read_network, tmp_path / "nw.dta", **options)

    cells = np.array([ticks(x, no=0) for x in PEOPLE])
    sides = {f"_net{k}_{j + 1}": x[:, j] for k, x in ((1, cells), (2, cells.T)) for j in range(5)}
    assert "'help', 'like'" in read(sides)[1][0]
    i, j = np.nonzero(cells + cells.T)
    listed = {"_fromid": i + 1, "_toid": j + 1, "_help": cells[i, j], "_like": cells[j, i]}
    for net, messages in (
        read(sides, relation="help"),
        read(listed, **advised(read(listed)[1][0])[0]),
    ):
        assert edges(net) == pairs(TIES) and net.attributes.at["Max", "age"] == 14 and not messages


@pytest.mark.parametrize(
    ("columns", "done", "left"),
    [("later_complete,form_complete", "0,2", "0,0"), ("StartDate,Finished", "x,True", "x,False")],
)
def test_an_unfinished_form(read, columns, done, left):
    answers = [[x, *named(x), done] for x in PEOPLE]
    text = table(f"id,friend1,friend2,{columns}", *answers, f"Noa,,,{left}", f"Ola,,,{done}")
    net = read(text)
    assert edges(net) == pairs(TIES) and unobserved(net) == {("Noa", x) for x in [*PEOPLE, "Ola"]}
    assert not read(text, blank="zero").n_unobserved and not list(net.attributes)


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [("spring,fall", 1, ""), ("spring,fall", "TRUE", "FALSE"), ("t1,t2", 3, 0), ("a,b", "x", "")],
)
def test_a_flag_for_each_wave(read, header, yes, no):
    rows = [[*x, yes, [yes, no][i % 2]] for i, x in enumerate(ROWS)]
    text = table(f"from,to,{header}", *rows, ["Ida", "Max", no, yes], ["Jon", "Lea", no, yes])
    (message,) = told(read, text)[1]
    assert edges(read(text, **advised(message)[0])) == pairs(TIES)
    layers = read(text, **advised(message.split("layer with")[1])[0]).layers
    assert [x.n_edges for x in layers.values()] == [7, 6]


@pytest.mark.parametrize("column", ["Direction", "Type"])
def test_a_mutual_row_gives_both_ties_once(read, column):
    rows = ["Ida,Jon,Mutual,2", "Lea,Max,mutual,3", "Max,Lea,mutual,4", "Ida,Kai,directed,1"]
    net = read(table(f"From,To,{column},weight", *rows))
    assert list(weights(net).values()) == [2, 1, 2, 3, 4]


@pytest.mark.parametrize("header", ["ego,alter,age", "person,contact,age"])
@pytest.mark.parametrize("first", [1, 101])
def test_alters_that_are_numbered_for_each_ego(read, first, header):
    rows = [
        [first + i, j + 1, 30 + 5 * i + j]
        for i, count in enumerate([3, 2, 4])
        for j in range(count)
    ]
    text = table(header, *rows)
    net = read(text, **advised(told(read, text)[1][-1])[0])
    assert (net.n_nodes, net.n_edges, len(net.group_names)) == (12, 9, 3)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("time", ["08:15", "09:30", "10:45"]),
        ("time", range(20, 200, 20)),
        ("time_of_day", ["morning", "evening"]),
        ("day", ["Mon", "Tue", "Wed"]),
        ("focal", PEOPLE),
        ("followed", PEOPLE),
        ("observer", ["AB", "CD"]),
        ("alter_sex", ["f", "m"]),
    ],
)
@pytest.mark.parametrize("order", [list, sorted])
def test_columns_that_only_describe_a_tie_earn_no_warning(read, column, values, order):
    cells = order(random.Random(0).choices(values, k=10 * len(ROWS)))
    text = table(
        f"actor,recipient,{column}", *([*x, y] for x, y in zip(ROWS * 10, cells, strict=True))
    )
    assert edges(read(text)) == pairs(TIES)


@pytest.mark.parametrize("values", [(1, 2), ("T1", "T2"), ("pre", "post")])
def test_a_time_that_counts_waves_does(read, values):
    with pytest.warns(InputWarning, match="tells ties apart"):
        read(table("from,to,time", *([*x, values[0]] for x in ROWS), ["Ida", "Max", values[1]]))


def test_words_in_the_column_of_a_non_respondent(read):
    rows = [[x, "staff", *(["never", "often"][tick] for tick in ticks(x, no=0))] for x in PEOPLE]
    text = table(["name", "job", *PEOPLE], *rows[:4])
    options = advised(told(read, text)[1][0])[0]
    options |= advised(told(read, text, **options)[1][0])[0]
    net = told(read, text, **options)[0]
    assert edges(net) == pairs(TIES) - pairs("Max>Lea") and net.n_unobserved == 4


def test_a_nominee_in_another_case_is_the_one_respondent_so_spelled(read, save):
    text = table("name,friend1,friend2", "Ida Berg,JON,kai", "Jon,ida  berg,", "Kai,jon,", "KAI,,")
    with pytest.warns(InputWarning, match="stay apart"):
        net = read(text)
    assert edges(net) == {
        ("Ida Berg", "Jon"),
        ("Ida Berg", "kai"),
        ("Jon", "Ida Berg"),
        ("Kai", "Jon"),
    }
    assert "'JON' as 'Jon'" in notes(net)
    listed = told(read, text, nodes=["Ida Berg", "Jon", "jon", "Kai", "KAI"])[0]
    assert ("Kai", "jon") in edges(listed)


@pytest.mark.parametrize("share", [0.2, 0.4, 0.7])
@pytest.mark.parametrize("layout", ["like1,like2,like3", "a,b,c", ", ", " "])
@pytest.mark.parametrize("seed", range(3))
def test_partial_response(read, share, layout, seed):
    rng, people = random.Random(seed), [f"hh{i:02}" for i in range(40)]
    answers = {
        x: rng.sample([y for y in people if y != x], 3) for x in rng.sample(people, int(40 * share))
    }
    if layout.strip(", "):
        text = table(
            f"unit,age,{layout}", *([x, rng.randint(20, 60), *y] for x, y in answers.items())
        )
    else:
        text = table("unit;like", *(f"{x};{layout.join(y)}" for x, y in answers.items()))
    assert edges(told(read, text)[0]) == {(x, y) for x, own in answers.items() for y in own}


@pytest.mark.parametrize("row", [",Jon", "Ida", "NA,Jon", "Noa,#N/A"])
def test_skipping_rows_that_lack_an_end(read, row):
    text = table("actor,recipient", *ROWS * 3, row, *ROWS, row)
    if "N" not in row:  # NA could be a name.
        assert advised(told(read, text)[1][0]) == ({"skip_incomplete": True}, ["--skip-incomplete"])
    net = read(text, skip_incomplete=True)
    assert edges(net) == pairs(TIES) and net.n_nodes == 5
    assert "Skipped 2 rows of 30" in notes(net) and "first on line 23" in notes(net)


ROSTER = [[x, "fm"[i % 2], 10 + i] for i, x in enumerate(PEOPLE)]


@pytest.mark.parametrize(
    "text",
    [
        table("name,sex,age", *ROSTER, "Total,,60"),
        table("name,sex,age", *ROSTER, "Summe,5,60", "Mean,,12", "Source: the school,,"),
        table("name,sex,age", *ROSTER, ",,60"),
        table("name,sex,age", "Class 4a,,", *ROSTER[:2], "Class 4b,,", *ROSTER[2:]),
        table("```csv", "name,sex,age", *ROSTER, "```"),
        table("name,sex,age", *ROSTER[:2], "Subtotal,,21", *ROSTER[2:], "Subtotal,,39"),
        table("Pupil,About,", "name,sex,age", *ROSTER),
        table("Pupil,About,", "kid,sex,age", *ROSTER),
    ],
)
def test_rosters_with_totals_and_banners(read, save, text):
    net = read(table("from,to", *ROWS), nodes=save(text, "roster.csv"))
    assert net.attributes.reset_index().to_numpy().tolist() == ROSTER


def test_a_pupil_whose_name_means_a_total_stays(read, save):
    with pytest.warns(InputWarning, match="'Sum' was read as a node"):
        net = read(
            table("from,to", *ROWS), nodes=save(table("name,sex,age", *ROSTER, "Sum,f,11"), "r")
        )
    assert net.n_nodes == 6


@pytest.mark.parametrize(
    ("cells", "other", "options", "values"),
    [
        (["950", "1.200"], "12,5", {}, [950, 1200]),
        (["950", "1,200"], "12.5", {}, [950, 1200]),
        (["950", "1.200"], "12.5", {}, [950, 1.2]),
        (["950", "1.200.000"], "12", {}, [950, 1.2e6]),
        (["950", "1.200"], "12", {"decimal": ","}, [950, 1200]),
        (["9.5", "1.25"], "12", {"decimal": ","}, [9.5, 1.25]),
        (["９５０", "１．５"], "12", {}, [950, 1.5]),
        (["950", "#WERT!"], "12", {}, [950, np.nan]),
    ],
)
def test_a_rosters_numbers(read, save, cells, other, options, values):
    roster = save(f"id;age;pay\na;{other};{cells[0]}\nb;11;{cells[1]}", "roster.csv")
    net = read("from,to\na,b", nodes=roster, **options)
    np.testing.assert_array_equal(net.attributes["pay"], values)
    if values[1] == 1200:
        text = f"from;to;age;weight\na;b;{other};{cells[0]}\nb;a;11;{cells[1]}"
        assert read(text, **options).weights.tolist() == values
        assert not options or advised(told(read, "from,to\na,b", nodes=roster)[1][0])[0] == options
