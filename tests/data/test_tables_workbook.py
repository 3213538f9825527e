"""xlsx workbooks."""

import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest

import icejax as ice

HEADER = ["left", "right"]


@pytest.fixture
def save(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        if merge:
            page.merge_cells(merge)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def ends(path, **keywords):
    data = ice.read(path, **keywords)
    return list(zip(data.left, data.right, strict=True))


def test_typed_and_text_cells_under_a_title(save):
    rows = [["Seals"], [], [None, *HEADER], [None, 1.234, "2,5"], [None, "3", None]]
    assert ends(save(Notes=[["Read me"]], Data=rows)) == [(1.234, 2.5), (3, float("inf"))]


def test_dates(save):
    path = save(Data=[HEADER, [datetime(2021, 1, 2), datetime(2021, 1, 3, 12)]])
    assert ends(path, origin="2021-01-01") == [(1, 2.5)]


def test_choice_of_sheet(save):
    path = save(A=[HEADER, [1, 2]], B=[HEADER, [3, 4]])
    assert ends(path, sheet="b") == [(3, 4)]
    with pytest.warns(UserWarning, match="only sheet 'A'.*sheet=.*'B'"):
        assert ends(path) == [(1, 2)]
    with pytest.raises(ice.DataError, match="no sheet 'C'; pass one of 'A', 'B'"):
        ends(path, sheet="C")


def test_merged_cell_is_not_an_open_end(save):
    assert ends(save("B2:B3", Data=[HEADER, [1, 5], [2]])) == [(1, 5), (2, 5)]


def test_formulas_give_their_saved_results(save, tmp_path):
    path = save(Data=[HEADER, [1, "=A2+1"], [2, '=""']])
    with pytest.raises(ice.DataError, match=r"sheet 'Data', row 2 .*no saved result"):
        ends(path)
    calculated = tmp_path / "calculated.xlsx"
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(calculated, "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b"A2+1</f>", b"A2+1</f><v>2</v>")
            target.writestr(name, part.replace(b'<c r="B3"', b'<c r="B3" t="str"'))
    assert ends(calculated) == [(1, 2), (2, float("inf"))]


def test_range_that_became_a_date(save):
    path = save(Data=[["age", "n"], ["0-4", 1], [datetime(2024, 5, 9), 2]])
    with pytest.raises(ice.DataError, match=r"row 3 .*spreadsheet made it from a range"):
        ends(path)


def test_damaged_workbook(save):
    path = save(Data=[HEADER])
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ice.DataError, match="not a readable xlsx"):
        ends(path)


def test_hint_when_the_extra_is_missing(save, monkeypatch):
    path = save(Data=[HEADER, [1, 2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'^[^\n]*pip install "\.\[tables\]"$'):
        ends(path)
