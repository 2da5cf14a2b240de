import zipfile
from unittest.mock import Mock

import openpyxl
import pandas as pd
import pytest
from io_helpers import edges, notes, pairs, unobserved, weights

from jcrep_jax import InputError, read_network


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_workbook_with_title_notes_and_roster(workbook):
    path = workbook(
        ties=[["Survey"], [], [None, "From", "To"], [None, 1, "007"], [None, "1", 2.0]],
        people=[["id", "age"], [1, 30], [2, 31], ["007", 32], ["null", 33]],
    )
    net = read_network(path, nodes=path)
    assert edges(net) == pairs("1>007 1>2")
    assert net.attributes["age"].to_dict() == {"1": 30, "2": 31, "007": 32, "null": 33}
    assert "Ignored sheets: 'people'" in notes(net)


def test_sheets_are_relations(workbook):
    path = workbook(
        likes=[[None, "a", "b"], ["a", None, 1], ["b", None, None]],
        helps=[[None, "b", "a"], ["b", 0, 1], ["a", 0, 0]],
    )
    with pytest.raises(InputError, match=r"'likes', 'helps'.*sheet="):
        read_network(path)
    assert edges(read_network(path, sheet="helps")) == pairs("b>a")
    assert edges(read_network(path, relation="LIKES")) == pairs("a>b")
    layers = read_network(path, layers=True).layers
    assert (edges(layers["likes"]), edges(layers["helps"])) == (pairs("a>b"), pairs("b>a"))


def test_a_layer_says_nothing_of_a_node_that_it_lacks(workbook):
    path = workbook(
        likes=[[None, "a", "b", "c"], ["a", 0, 1, 1], ["b", 0, 0, 0], ["c", 1, 0, 0]],
        helps=[[None, "a", "b"], ["a", 0, 1], ["b", 0, 0]],
    )
    layers = read_network(path, layers=True).layers
    assert unobserved(layers["helps"]) == pairs("a>c b>c c>a c>b")
    assert not layers["likes"].n_unobserved


def test_workbook_faults_name_the_row(workbook):
    with pytest.raises(InputError, match=r"Sheet 'ties'.*no source on row 4"):
        read_network(workbook(ties=[[], ["from", "to"], ["a", "b"], [None, "c"]]))


def test_excel_error_cells_are_not_zeros(workbook):
    rows = [[None, "a", "b", "c"], ["a", None, 1, "#N/A"], ["b", 1], ["c"]]
    assert unobserved(read_network(workbook(ties=rows))) == pairs("a>c")


def test_parquet(tmp_path):
    path = tmp_path / "edges.bin"
    frame = pd.DataFrame({"dst": [2.0, 10.0], "src": ["10", "2 "], "weight": [1.5, 2]})
    frame.to_parquet(path)
    net = read_network(path)
    assert net.nodes == ("2", "10")
    assert weights(net) == {("10", "2"): 1.5, ("2", "10"): 2}


@pytest.mark.parametrize("fault", [DeprecationWarning, TypeError])
def test_only_bad_bytes_are_blamed_on_the_file(workbook, monkeypatch, fault):
    path = workbook(ties=[["from", "to"], ["a", "b"]])
    cut = path.with_name("cut.xlsx")
    with zipfile.ZipFile(path) as whole, zipfile.ZipFile(cut, "w") as archive:
        for name in whole.namelist():
            archive.writestr(name, b"<" if name == "xl/workbook.xml" else whole.read(name))
    with pytest.raises(InputError, match="damaged"):
        read_network(cut)
    monkeypatch.setattr(
        "python_calamine.CalamineWorkbook", Mock(**{"from_filelike.side_effect": fault})
    )
    with pytest.raises(fault):
        read_network(path)
