import bz2
import gzip
import io
import lzma
import random
import zipfile

import pytest
from io_helpers import content, edges, notes, pairs, unobserved, weights

from jcrep_jax import InputError, InputWarning, read_network
from jcrep_jax.io.load import text as delimited


@pytest.fixture(params=["whole", "in pieces"], autouse=True)
def size(request, monkeypatch):
    """Large files are parsed in pieces and held as words, which must give the same answers."""
    if request.param != "whole":
        monkeypatch.setattr(delimited, "_PIECE", 5)


SPELLINGS = {
    "plain": "source,target\na,b\nb,a\nb,c\n",
    "no header": "a,b\nb,a\nb,c",
    "padded": " SOURCE , Target \n a , b\nb,\xa0a\nb\t,c \n",
    "moved": "when;Alter;Ego\n1;b;a\n2;a;b\n3;c;b\n",
    "bars": "src|dst\na|b\nb|a\nb|c\n",
    "aligned by spaces": "  from    to\n  a   b\nb \t a\n  b c  \n",
    "aligned by tabs": "from\tto\na\t\tb\nb\ta\nb\t\t\tc\n",
    "tabs and spaces": "a\tb\nb a\nb\tc\n",
    "title over tabs": "Class 4b\na\tb\nb\ta\nb\tc\n",
    "header by spaces, rows by tabs": "from to\na\tb\nb\ta\nb\tc\n",
    "mac line ends": "from,to\ra,b\rb,a\rb,c\r",
    "mixed line ends": '"from",to\na,b\r\nb,a\rb,c\n',
    "blank rows": "\n\nfrom,to\n\na,b\n,\n  \nb,a\nb,c\n\n,\n\x1a",
    "title": "Who likes whom, 2020\nsource: a survey\n\nfrom,to\na,b\nb,a\nb,c\n",
    "title with the words": "Ties from pupil to pupil\nfrom to\na b\nb a\nb c\n",
    "title without header": "My class\na,b\nb,a\nb,c\n",
    "spaced title without header": "Ties in my class\n\na b\nb a\nb c\n",
    "margins": ",,,\n,from,to,\n,a,b,\n,b,a,\n,b,c,\n",
    "separator hint": "sep=;\nfrom;to\na;b\nb;a\nb;c\n",
    "write.csv": '"","from","to"\n"1","a","b"\n"2","b","a"\n"3","b","c"\n',
    "write.csv of a matrix": '"","V1","V2"\n"1","a","b"\n"2","b","a"\n"3","b","c"\n',
    "write.table": '"V1" "V2"\n"1" "a" "b"\n"2" "b" "a"\n"5" "b" "c"\n',
    "pandas index": ",0,1\n0,a,b\n1,b,a\n2,b,c\n",
    "pandas index, two rows too": ",p,q,w\n0,a,b,1\n1,b,a,1\n2,b,c,1\n",
    "pandas without names": "0,1\na,b\nb,a\nb,c\n",
    "gephi": "Source,Target,Type,Id,Label,Weight\na,b,Directed,0,,1\nb,a,Directed,1,,1\n"
    "b,c,Directed,2,,1\n",
    "suffixed names": "to_id,from_id\nb,a\na,b\nc,b\n",
    "source as provenance": "source,from,to\nx,a,b\nx,b,a\ny,b,c\n",
    "stock names": "node1,node2\na,b\nb,a\nb,c\n",
    "names over weights": "who,whom,n\na,b,1\nb,a,1\nb,c,1\n",
    "comments": "# one\n%two\na b\n# three\nb a # four\nb c\n",
    "commented header": "# data\n# target, source\nb,a\na,b\nc,b\n",
    "marked header": "#source,target\na,b\nb,a\nb,c\n",
    "row number header": "#,from,to\n1,a,b\n2,b,a\n3,b,c\n",
    "repeated header": "from,to\na,b\nfrom,to\nb,a\nb,c\n",
    "timestamp": "from,to,time\na,b,1700000000\nb,a,1700000001\nb,c,1700000002\n",
    "third column of words": "a,b,likes\nb,a,likes\nb,c,knows\n",
    "line break in a cell": 'from,to,note\na,b,"x\n# y"\nb,a,\nb,c,\n',
    "days in front": "day,p,q,n\nMon,a,b,1\nTue,b,a,2\nTue,b,c,2\n",
    "a constant in front": "E a b\nE b a\nE b c\n",
    "yes and no": "from,to,value\na,b,TRUE\nb,a,yes\nb,c,1\nc,a,FALSE\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_edge_list(read, text):
    net = read(text)
    assert net.nodes == ("a", "b", "c")
    assert edges(net) == pairs("a>b b>a b>c")
    assert net.weights is None and not net.layers and not net.n_unobserved


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    net = read("from\tto\r\nJosé M\tŠárka\r\nŠárka\tO’Neil\r\n".encode(encoding))
    assert edges(net) == {("José M", "Šárka"), ("Šárka", "O’Neil")}


def test_the_notes_show_how_a_code_page_was_read(read, save):
    data = "from,to\nНаталья,Борис\n".encode("cp1251")
    assert "cp1251, in which one name reads 'Наталья'" in notes(read(data))
    assert read(data, encoding="cp1252").nodes == ("Áîðèñ", "Íàòàëüÿ")
    with pytest.raises(InputError, match="one name in two encodings"):
        read("from,to\nZoë,a\n".encode() + "Zoë,b\n".encode("cp1252"))


def test_a_roster_is_spelled_as_the_ties_are_even_if_wrongly(read, save):
    roster = save("id,age\nНаталья,7\nБорис,8\n".encode("cp1251"), "roster.csv")
    net = read("from,to\nНаталья,Борис\n".encode("cp1251"), encoding="cp1252", nodes=roster)
    assert net.attributes["age"].tolist() == [8, 7]


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("edges.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_content_decides_over_the_extension(save, pack):
    assert edges(read_network(save(pack(b"from,to\na,b\n"), "wrong.xlsx"))) == pairs("a>b")


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("from,to\nNA,null\nnan,None\n", ("NA", "nan", "None", "null")),
        ("10 2\n007 7\n2 7\n", ("2", "007", "7", "10")),
        ("from,to\nn10,n2\nn1,n2\n", ("n1", "n2", "n10")),
        ("from to\n9007199254740993 9007199254740992\n", ("9007199254740992", "9007199254740993")),
        ("from,to\n1,2.0\n2,1.0\n", ("1", "2")),
        ("from;to\n1;2,00\n2;1,00\n", ("1", "2")),
        ("from,to\n1e+05,3\n3,100000\n", ("3", "100000")),
        ("from,to\n1.0,1.1\n1.1,1.10\n", ("1.0", "1.1", "1.10")),
        ("from,to\nZoe\u0308,a\na,Zo\xeb\n", ("a", "Zoë")),
        ("x#1 y%\ny% x#1\n", ("x#1", "y%")),
        (
            'from,to\n"Li, A","say ""hi"""\n\'t Hart,5" nail\n',
            ("'t Hart", '5" nail', "Li, A", 'say "hi"'),
        ),
        ("Ana Li\tBo Yu\nBo Yu\tAna Li\n", ("Ana Li", "Bo Yu")),
        ("Li, A;Yu, B\nYu, B;Li, A\n", ("Li, A", "Yu, B")),
        ("the,from\nfrom,to\nto,the\n", ("from", "the", "to")),
        ("#FromNodeId\tToNodeId\n#5\t6\n1\t2\n2\t3\n", ("1", "2", "3")),
        ("Votes of 2008\n1 2\n2 3\n3 1\n", ("1", "2", "3")),
        ("0.000e+00 1.200e+01\n1.200e+01 1.000e+00\n", ("0", "1", "12")),
        (",X1,X2\n1,5,6\n2,6,7\n3,7,5\n", ("5", "6", "7")),
        ("i j\n1 2\n2 3\n", ("1", "2", "3")),
    ],
)
def test_labels_are_text_in_natural_order(read, text, nodes):
    assert read(text).nodes == nodes


@pytest.mark.parametrize("length", [7, 8, 9, 16, 40])
def test_long_labels_far_down_stay_whole(read, length):
    first, second = "é" * (length // 2) + "a", "é" * (length // 2) + "b"
    net = read("from,to\n" + "p,q\n" * 100 + f"{first},{second}\n{second},p\n")
    assert edges(net) == {("p", "q"), (first, second), (second, "p")}


def test_row_order_does_not_matter(read):
    rows = [f"{i},{j},{len(i + j)}" for i in ("1", "01", "b2", "b10") for j in ("x", "1", "001")]
    first = read("from,to,w\n" + "\n".join(rows))
    random.Random(0).shuffle(rows)
    second = read("from,to,w\n" + "\n".join(rows))
    assert first.nodes == second.nodes
    assert first.edges(weights=True).equals(second.edges(weights=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a b 1.5\nb a 2e0\n", [1.5, 2]),
        ("a b 1,5\nb a 2,25\n", [1.5, 2.25]),
        ("a;b;1,5\nb;a;1.200,5\n", [1.5, 1200.5]),
        ('a,b,"1,200.5"\nb,a,3\n', [1200.5, 3]),
        ("1 2 3\t900\n2 1 4\t901\n", [3, 4]),
        ("from,to,year,Count\na,b,1,2\nb,a,1,3\na,b,2,4\n", [6, 3]),
        ("a b {'weight': np.float64(0.5)}\nb a {'x': 1, 'weight': 2}\n", [0.5, 2]),
    ],
)
def test_weights(read, text, expected):
    assert read(text).weights.tolist() == expected


def test_rows_are_filtered_before_they_are_summed(read):
    text = "from,to,w\na,b,1\na,b,1\nb,c,2\nb,c,3\nb,c,-4\nd,a,0\n"
    net = read(text, min_weight="2")
    assert net.nodes == ("a", "b", "c", "d")
    assert weights(net) == {("b", "c"): 5}
    assert edges(read(text, weight=False)) == pairs("a>b b>c d>a")


def test_missing_weights_are_unobserved(read):
    with pytest.warns(InputWarning, match="2 rows, first on line 3") as caught:
        net = read("from,to,weight\na,b,1\nb,a,NA\nb,c,\n")
    assert (edges(net), unobserved(net)) == (pairs("a>b"), pairs("b>a b>c"))
    assert caught[0].filename.endswith("conftest.py")


def test_columns_by_name_or_position(read):
    text = "n,p,q\n2,a,b\n3,b,c\n"
    expected = {("b", "a"): 2, ("c", "b"): 3}
    assert weights(read(text, source="Q", target="p", weight="n")) == expected
    assert weights(read(text, source="2", target=1, weight=0)) == expected
    assert edges(read("from,to\na,b\n", header=False)) == pairs("from>to a>b")
    assert edges(read("a,b\nb,c\n", header=True)) == pairs("b>c")
    assert edges(read("from,to\na,b\n", source="to")) == pairs("b>a")


def test_undirected(read):
    both = {("1", "2"): 3, ("2", "1"): 3}
    assert weights(read("% sym weighted\n1 2 3\n")) == both
    assert weights(read("1 2 3\n", undirected=True)) == both
    assert weights(read("1 2 3\n2 1 3\n", undirected=True)) == both
    assert "η cannot be estimated" in notes(read("1 2\n2 1\n"))
    assert edges(read("% sym\n1 2\n", undirected=False)) == pairs("1>2")
    gephi = "Source,Target,Type\na,b,Undirected\nb,c,Directed\n"
    assert edges(read(gephi)) == pairs("a>b b>a b>c")


def test_layers_only_on_request(read):
    text = "from,to,year\na,b,1958\nb,c,1957\na,b,1957\n"
    assert not read(text).layers
    net = read(text, layers="year")
    assert list(net.layers) == ["1957", "1958"]
    assert edges(net.layers["1958"]) == pairs("a>b") and edges(net) == pairs("a>b b>c")
    assert edges(read(text, layers="year", relation=1958)) == pairs("a>b")


def test_a_weight_column_for_each_relation(read):
    text = "source target L0 L1\na b 1 0\nb c 0 2\n"
    with pytest.raises(InputError, match=r"'L0', 'L1'.*relation="):
        read(text)
    assert weights(read(text, relation="L1")) == {("b", "c"): 2}
    net = read(text, layers=["L0", "L1"])
    assert edges(net.layers["L0"]) == pairs("a>b")
    assert content(net) == content(read(text, layers="L0,L1")) == content(read(text, layers=True))


def test_notes_say_what_was_read(read, tmp_path):
    said = notes(read("from;to;w;day\na;b;1;x\na;b;1;x\nc;c;1;x\n"))
    for part in ("network.txt", "utf-8", "semicolons", "a header", "'w'", "Ignored columns: 'day'"):
        assert part in said
    assert "1 self-loop" in said and "1 repeated" in said and str(tmp_path) not in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to\nAda,bo\nbo,ada\n", "differ only in case"),
        ("wer,wen\na,b\nb,a\nb,c\nc,a\n", "a header. If that is wrong, set header=False"),
        ("a,b\nc,d\n", "not a header. If that is wrong, set header=True"),
        ("#one,#two\n#two,#one\n", "read as data"),
        ('from,to,w\na,b,"1,234"\n', "decimal="),
        ("from,to\n1.23457E+11,5\n", "spreadsheet rounded"),
        ("from,to\n1,2\n2,3\n3,NA\n", "'NA' was read as a node"),
        ("1,2\n#N/A,3\n3,1\n", "'#N/A' was read as a node"),
        ("4 12\n" + "1 2\n3 4\n" * 6, "may count the nodes and edges"),
        ("0,1\n5,6\n6,7\n7,5\n", "not a header. If that is wrong, set header=True"),
        ("ego,alter\na,b\nb,a\nTotal,\n", "'Total' was read as a respondent"),
        ("firm,town,staff\na,x,5\nb,y,7\n", "share no label"),
        ("1 2 3 4\n1 5 3\n3 1 4 5 6\n", "differ in length"),
        ("from,to,also\na,b,c\nb,c,a\nc,a,b\n", "further targets"),
        ("day,q,m,n\nMon,a,b,1\nTue,b,a,2\n", "Nothing says which of the columns"),
        ("from,to,weight\na,b,\nb,c,\n", "is empty"),
    ],
)
def test_doubts_are_warned_of(read, text, message):
    with pytest.warns(InputWarning) as caught:
        net = read(text)
    assert any(message in str(warning.message) for warning in caught)
    assert message in notes(net)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no edges"),
        ("# only this\n", {}, "no edges"),
        ("from,to\n", {}, "no edges"),
        ("a\nb\n", {}, "one column.*separator="),
        ("from,to\n\na,b\nc\n", {}, "no target on line 4"),
        ('from,to,x\na,b,"1\n2"\n,c,\n', {}, "no source on line 4"),
        ("from,to\na,b\nLi, A,b\n", {}, "3 cells on line 3"),
        ("a b\nb Ana Li\nb c\n", {}, "3 cells on line 2"),
        ("a,b\nb,Li, A\nb,c\n", {}, "3 cells on line 2"),
        ('from,to\na,b\n"c,d\ne,f\n', {}, "line 3 is never closed"),
        ("from,to,w\na,b,1\nb,a,-1\n", {}, "line 3.*min_weight=.*weight=False"),
        ("from,to,w\na,b,inf\n", {}, "line 2.*finite"),
        ("from,to,w\na,b,1\nb,a,often\n", {}, "'often' on line 3"),
        (",2\n2,3\n3,1\n", {}, "no source on line 1"),
        (",a,b,c\n", {}, "no edges"),
        ("(0, 1) (0, 2) {}\n", {}, "more than two names on line 1"),
        ("from,to,w\n1,2,1,5\n2,3,2,5\n", {}, "4 cells on line 2"),
        ("1 2 1\n2 3 1\n3 1 1\n", {}, "form='matrix'.*form='edgelist'"),
        ("% bip\n1 1\n", {}, "two-mode"),
        ('{"nodes": []}', {}, "JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", {}, "neither text"),
        ("from,to\na,b\n", {"source": "who"}, "no column 'who'.*'from', 'to'"),
        ("from,to\na,b\n", {"source": 0, "target": "from"}, "same column"),
        ("from,to\n1,2\n", {"weight": "to"}, "holds nodes"),
        ("from,to\na,b\n", {"min_weight": 1}, "No weights"),
        ("from,to\na,b\n", {"min_weight": "many"}, "takes a number"),
        ("from,to\na,b\n", {"sheet": 1}, "does not apply"),
        ("from,to\na,b\n", {"form": "csv"}, "takes one of"),
        ("from,to\na,b\n", {"header": 0}, "True or False"),
        ("from,to\na,b\n", {"encoding": "nonesuch"}, "nonesuch"),
        ("from,to,t\na,b,x\nb,a,\n", {"layers": "t"}, "no layer on line 3"),
    ],
)
def test_faults_name_their_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_missing_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_network(path)


@pytest.mark.parametrize(
    "when", ["2025-03-01", "1/3/25", "01.03.2025", "1 Mar 2025", "2025-03-01 09:30", "9:30"]
)
@pytest.mark.parametrize("options", [{}, {"source": "Groomer"}])
def test_a_column_of_dates_is_not_taken_for_nodes(read, when, options):
    net = read(f"Date,Groomer,Groomed\n{when},a,b\n{when},b,c\n", **options)
    assert edges(net) == pairs("a>b b>c") and "'Date'" in notes(net)


def test_dates_can_still_be_nodes(read):
    rows = "2025-03-01,2025-03-02,5\n2025-03-02,2025-03-01,6\n"
    assert read(f"day,next day,gap\n{rows}", weight="gap").nodes == ("2025-03-01", "2025-03-02")


def test_a_damaged_r_file_is_named(read):
    with pytest.raises(InputError, match="R data file"):
        read(b"RDX3\nX\n\0\0\0\3")
