import pytest
from io_helpers import edges, pairs, unobserved, weights

from jcrep_jax import InputError, InputWarning

SPELLINGS = {
    "blank corner": ",c,a,b\nc,0,0,0\na,0,0,1\nb,1,1,0\n",
    "named corner": "who;c;a;b\nc;0;0;0\na;0;0;1,0\nb;1;1;0\n",
    "from/to corner": "from/to,c,a,b\nc,0,0,0\na,0,0,1\nb,1,1,0\n",
    "columns reordered": ",a,b,c\nc,0,0,0\na,0,1,0\nb,1,0,1\n",
    "write.table": '"c" "a" "b"\n"c" 0 0 0\n"a" 0 0 1\n"b" 1 1 0\n',
    "printed": "   c a b\nc  0 0 0\na  0 0 1\nb  1 1 0\n",
    "tabs": "\tc\ta\tb\nc\t\t\t\na\t\t\t1\nb\t1\t1\t\n",
    "blanks for zeros": "x,c,a,b\nc\na,,,1\nb,1,1\n",
    "crosses": ",c,a,b\nc,,,\na,,,x\nb,X,x,\n",
    "dashes on the diagonal": ",c,a,b\nc,-,0,0\na,0,-,1\nb,1,1,-\n",
    "blank diagonal": ",c,a,b\nc,,0,0\na,0,,1\nb,1,1,NA\n",
    "logical": ",c,a,b\nc,FALSE,FALSE,FALSE\na,FALSE,FALSE,TRUE\nb,TRUE,TRUE,FALSE\n",
    "title and margin": "Class 4,,,,\n,,,,\n,,c,a,b\n,c,0,0,0\n,a,0,0,1\n,b,1,1,0\n",
    "column names only": "c,a,b\n0,0,0\n0,0,1\n1,1,0\n",
    "row names only": "c,0,0,0\na,0,0,1\nb,1,1,0\n",
    "numbered columns": ",V1,V2,V3\nc,0,0,0\na,0,0,1\nb,1,1,0\n",
    "numbered columns, named corner": "who,1,2,3\nc,0,0,0\na,0,0,1\nb,1,1,0\n",
    "numbered rows": '"","c","a","b"\n"1",0,0,0\n"2",0,0,1\n"3",1,1,0\n',
    "other case": ",C,A,B\nc,0,0,0\na,0,0,1\nb,1,1,0\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_matrix(read, text):
    net = read(text)
    assert net.nodes == ("c", "a", "b")
    assert edges(net) == pairs("a>b b>a b>c")
    assert not net.n_unobserved and net.weights is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1 0\n0 0 1\n0 0 0\n", "0>1 1>2"),
        ("0.0e+00,1.0e+00,0\n0,0,1\n0,0,0\n", "0>1 1>2"),
        (",0,1,2\n0,0,1,0\n1,0,0,1\n2,0,0,0\n", "0>1 1>2"),
        ("0,1,2,3\n0,1,0,0\n0,0,1,0\n0,0,0,0\n0,0,0,0\n", "0>1 1>2"),
        ("id,7,8,9\n7,0,1,0\n8,0,0,1\n9,0,0,0\n", "7>8 8>9"),
        ("7 8 9\n7 0 1 0\n8 0 0 1\n9 0 0 0\n", "7>8 8>9"),
        ("101,102,105,110\n0,1,0,0\n0,0,1,0\n0,0,0,0\n0,0,0,0\n", "101>102 102>105"),
        (",X7,X8,A.b\n7,0,1,0\n8,0,0,1\nA-b,0,0,0\n", "7>8 8>A-b"),
        ("V1,V2,V3\n0,1,0\n0,0,1\n0,0,0\n", "V1>V2 V2>V3"),
        (",from,to\nfrom,0,1\nto,0,0\n", "from>to"),
    ],
)
def test_matrices_with_numbers_for_names(read, text, expected):
    assert edges(read(text)) == pairs(expected)


def test_na_is_unobserved(read):
    net = read(",a,b,c\na,0,1,0\nb,NA,NA,NA\nc,1,NaN,0\n")
    assert unobserved(net) == pairs("b>a b>c c>b")


def test_blanks_beside_zeros(read):
    text = ",a,b,c\na,0,1,0\nb,,,\nc,1,0,0\n"
    with pytest.warns(InputWarning, match=r"line 3.*blank="):
        assert unobserved(read(text)) == pairs("b>a b>c")
    assert unobserved(read(text, blank="unobserved")) == pairs("b>a b>c")
    assert not unobserved(read(text, blank="zero"))


def test_blank_completes_a_cross_tabulation(read):
    text = ",b,c\na,1,0\nb,0,1\n"
    with pytest.raises(InputError, match="blank="):
        read(text)
    net = read(text, blank="zero")
    assert edges(net) == pairs("a>b b>c") and not net.n_unobserved
    assert unobserved(read(text, blank="unobserved")) == pairs("b>a c>a c>b")


def test_text_beside_a_matrix(read):
    with pytest.warns(InputWarning, match="not nodes: 'sex'"):
        assert edges(read("id,sex,a,b,c\na,f,0,1,0\nb,m,0,0,1\nc,f,0,0,0\n")) == pairs("a>b b>c")


def test_signed_matrix(read):
    text = ",a,b,c\na,0,2,-1\nb,1,0,0\nc,0,0,0\n"
    with pytest.raises(InputError, match=r"'a' → 'c' on line 2.*min_weight="):
        read(text)
    assert weights(read(text, min_weight=2)) == {("a", "b"): 2}
    assert edges(read(text, weight=False)) == pairs("a>b a>c b>a")


def test_form_settles_a_square_of_numbers(read):
    text = "1 2 1\n2 3 1\n3 1 1\n"
    assert read(text, form="edgelist").n_edges == 3
    assert read(text, form="matrix").n_edges == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,c\na,0,1,0\nb,0,0,1\n", "only columns are called 'c'"),
        (",a,b,c\na,0,1,0\nb,0,0,1\nd,0,0,0\n", "only rows are called 'd'"),
        (",a,b,c\na,0,1,0\nb,0,0,1\nb,0,0,0\n", "line 4 repeats the name 'b'"),
        (",a,b,c\na,0,1,0\nb,0,0,often\nc,0,0,0\n", "'often' on line 3"),
        ("0 1 0 0\n0 0 1 0\n1 0 0 0\n", "3 rows and 4 columns"),
        ("a b c\na 0 1 0\nb 0 1\nc 0 0 0\n", "line 3 has fewer"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,0,1,0\nTotal,5,5,5\n", "Remove the totals"),
        ("who,e1,e2,e3,e4\na,0,1,0,1\nb,1,0,0,0\nc,0,0,1,1\n", "form="),
        ("a,b,c,d,e\n0,1,0,0,0\n0,0,1,0,0\n1,0,0,0,1\n", "3 rows and 5 columns"),
    ],
)
def test_faulty_matrices(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
