import datetime
import io
import zipfile

import pytest

from simtell_app.schemas import limits
from tests.spreadsheets.files import read, refused, rewritten, row, workbook

ROWS = [row((5, "café"), 1107.25), row((7, "fifo"), -0.5)]
SHEET = [
    ["Runs"],
    [],
    [None, "S", "rule", "output"],
    [0, 5, "café", 1107.25],
    [],
    [1, "7", "fifo", "-0,5", "note"],
]


def test_a_workbook_is_read_from_the_sheet_that_fits():
    assert read(workbook(notes=[["s", "is the stock"]], runs=SHEET)) == ROWS
    two = workbook(old=SHEET[:4], new=SHEET)
    assert read(two, sheet="new") == ROWS
    assert refused(two).pointer == refused(two, sheet="other").pointer == "/sheet"


@pytest.mark.parametrize("cell", [datetime.date(2030, 1, 5), True, "#REF!", "=1+1"])
def test_a_workbook_cell_without_a_number_is_refused(cell):
    assert refused(workbook(runs=[*SHEET, [2, 5, "fifo", cell]])).pointer == "/rows/7/output"


@pytest.mark.parametrize("cell", [None, "#N/A", "#DIV/0!"])
def test_an_empty_cell_or_an_error_is_a_failed_run(cell):
    *rows, failed = read(workbook(runs=[*SHEET, [2, 5, "fifo", cell]]))
    assert rows == ROWS and failed.point == (5, "fifo") and failed.error


def test_a_workbook_that_understates_its_size_is_read_whole():
    assert read(rewritten(workbook(runs=SHEET), ('ref="A1:E6"', 'ref="A1:D4"'))) == ROWS


MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


@pytest.mark.parametrize(
    "changes",
    [
        [
            (
                "<definedNames />",
                '<definedNames><definedName name="_xlnm.Print_Titles" localSheetId="1">#N/A</definedName>'
                "</definedNames>",
            )
        ],
        [("<fill><patternFill /></fill>", "<fill />")],
        [('<family val="2" />', '<family val="34" />')],
        [("<sheetView ", '<sheetView view="unheard of" ')],
        [
            (MAIN, "http://purl.oclc.org/ooxml/spreadsheetml/main"),
            (LINKS, "http://purl.oclc.org/ooxml/officeDocument/relationships"),
        ],
        [("<t>café</t>", "<r><t>ca</t></r><r><rPr><b /></rPr><t>f_x00E9_</t></r><rPh><t>kafe</t></rPh>")],
        [("<v>1107.25</v>", "<f>1107+1/4</f><v>1107.25</v>")],
        [('<c r="C4"', "<c"), ('<c r="D4"', "<c"), ('<row r="4"', "<row")],
    ],
    ids=[
        "print title",
        "empty fill",
        "font family",
        "view",
        "strict",
        "rich text",
        "formula",
        "no references",
    ],
)
def test_a_workbook_that_another_program_wrote_reads_as_the_plain_one(changes):
    assert read(rewritten(workbook(runs=SHEET), *changes)) == ROWS


def test_another_kind_of_workbook_is_named():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    assert ".ods" in refused(content.getvalue()).detail


@pytest.mark.parametrize("limit", ["WORKBOOK_BYTES", "WORKBOOK_CELLS"])
def test_a_workbook_too_large_once_unpacked_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert "too large" in refused(workbook(runs=SHEET)).detail
