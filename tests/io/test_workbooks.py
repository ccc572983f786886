"""Workbooks read like the CSV that they show, and no small file can exhaust the machine."""

import datetime
import sys
import zipfile
import zlib

import openpyxl
import pytest

from torch_eral.arguments import limits
from torch_eral.cli.inputs import read_preference_file
from torch_eral.io.reader import read_table

pytestmark = pytest.mark.filterwarnings("error")
WANTED = {"x": (), "y": ()}
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def workbook(tmp_path):
    def save(change=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_cells_come_as_the_person_sees_them(workbook):
    def style(book):
        book["Runs"]["C2"].number_format = "0.0%"
        book["Runs"]["C3"].number_format = '0" %"'
        book["Runs"]["F900"].number_format = "0.00"

    rows = [
        ["day", "x", "y", "dry", "note"],
        [datetime.date(2024, 3, 1), 1.234, 0.07, True, "ok"],
        [datetime.datetime(2024, 3, 2, 14, 30), "0,5", 45],
    ]
    table = read_table(workbook(style, Runs=rows), WANTED)
    assert [row.cells for row in table.rows] == [
        ["2024-03-01", "1.234", "7%", "true", "ok"],
        ["2024-03-02 14:30:00", "0,5", "45", "", ""],
    ]
    assert [table.number(row, 1, "") for row in table.rows] == [1.234, 0.5]
    assert [table.kind(i) for i in range(4)] == ["date", "number", "percent", "text"]
    with pytest.raises(ValueError, match=r"sheet 'Runs', line 2, column 3 \(y\): '7%'.*without %"):
        table.number(table.rows[0], 2, "")


def test_levels_under_a_title_and_merged_cells(workbook):
    rows = [["Levels"], [], [None, "area", None], [None, "aspiration", "reservation"]]
    rows += [[None, 1, 4.5], [None, "-", 9], ["Mean", "=AVERAGE(B5:B6)", "=AVERAGE(C5:C6)"]]
    path = workbook(lambda book: book["L"].merge_cells("B3:C3"), Notes=[["hello"]], L=rows)
    with pytest.warns(UserWarning, match="line 7: skipped as the mean"):
        assert read_preference_file(path, ["area"], [False]) == ([[1], [None]], [[4.5], [9]])


def test_the_sheet_is_found_or_asked_for(workbook):
    sheets = {"Old": [["x", "y"], [1, 2]], "New": [["x", "y"], [3, 4]], "Part": [["x"], [5]]}
    with pytest.raises(ValueError, match="sheets 'Old', 'New': name one with sheet") as caught:
        read_table(workbook(**sheets), WANTED)
    assert caught.value.for_command().endswith("--sheet")
    assert read_table(workbook(**sheets), WANTED, sheet="old").rows[0].cells == ["1", "2"]
    with pytest.raises(ValueError, match="Did you mean 'New'"):
        read_table(workbook(**sheets), WANTED, sheet="Neww")
    path = workbook(lambda book: setattr(book["New"], "sheet_state", "hidden"), **sheets)
    assert read_table(path, WANTED).rows[0].cells == ["1", "2"]


def test_a_formula_gives_its_stored_value_and_is_never_a_blank(workbook):
    rows = [["x_reservation", "y_reservation"], [2, "=A2*2"]]

    def read(path):
        return read_preference_file(path, ["x", "y"], [False, False])[1]

    with pytest.raises(ValueError, match=r"line 2, column 2.*'=A2\*2' is a formula without"):
        read(workbook(S=rows))
    assert read(edited(workbook(S=rows), b"</f><v />", b"</f><v>4</v>")) == [[2, 4]]
    assert read(edited(workbook(S=rows), b'<c r="B2">', b'<c r="B2" t="str">')) == [[2, None]]


def test_the_zero_that_a_script_stores_for_a_formula_is_not_its_value(workbook):
    def cells(*stored):
        path = workbook(S=[["x", "y"], [0, "=A2*2"], [1, "=A3*2"]])
        for row, value in enumerate(stored, 2):
            edited(path, b"A%d*2</f><v />" % row, b"A%d*2</f><v>%d</v>" % (row, value))
        return [row.cells for row in read_table(path, WANTED).rows]

    assert cells(0, 0) == [["0", "=A2*2"], ["1", "=A3*2"]]
    assert cells(0, 2) == [["0", "0"], ["1", "2"]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 20_000_000, "would unpack to 20 MB"),
        (b'<row r="2">', b'<row r="99999999999">', "more than the 1,048,576 rows"),
        (b"</sheetData>", b"", "cannot be read as an .xlsx workbook"),
        (b"<v>1</v>", b"<v>one</v>", "cannot be read as an .xlsx workbook"),
    ],
    ids=["expands", "far row", "cut short", "damaged cell"],
)
def test_a_bad_workbook_is_refused(workbook, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_table(edited(workbook(S=[["x", "y"], [1, 2]]), old, new), WANTED)


def test_a_part_that_understates_its_size_is_refused(workbook):
    path = workbook(S=[["x", "y"], [1, 2]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", b" " * 20_000_000)
        part = archive.getinfo("padding.xml")
        part.file_size, part.CRC = 5, zlib.crc32(b" " * 5)
    with pytest.raises(ValueError, match=r"cannot be read as an \.xlsx workbook"):
        read_table(path, WANTED)


def test_one_far_cell_does_not_widen_every_row_without_limit(workbook, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 100_000)
    path = workbook(lambda book: book["S"].cell(2, 16384, "x"), S=[["x", "y"]] + [[1, 2]] * 60)
    with pytest.raises(ValueError, match="more than the 100,000 cells"):
        read_table(path, WANTED)


def test_the_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(S=[["x", "y"], [1, 2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        read_table(path, WANTED)
