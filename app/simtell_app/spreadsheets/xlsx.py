"""The cells of an .xlsx workbook, in its usual form or as Strict Open XML.

openpyxl refuses a whole workbook for one print title, fill or font that it does not expect. Results need none of
those, so only the sheets, their strings and their number formats are parsed here.
"""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape

from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.rows import Cell

_EXCEL_ROWS = 2**20


def _too_large() -> Invalid:
    return Invalid("", "The workbook is too large once unpacked. Save the sheet as CSV, or split it.")


def _text(item: Element) -> str:
    """Plain, or in runs of different fonts. A phonetic guide is no part of it."""
    return unescape(
        "".join(part.text or "" for path in ("{*}t", "{*}r/{*}t") for part in item.iterfind(path))
    )


class Workbook:
    """`sheets` has the part of the archive that holds each sheet, by its title."""

    def __init__(self, archive: ZipFile) -> None:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise _too_large()
        self._archive = archive
        self._members = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
        [book] = self._related("", "officeDocument").values()
        parts = self._related(book, "worksheet")
        self.sheets = {
            sheet.attrib["name"]: parts[value]
            for sheet in self._elements(book, "sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and value in parts
        }
        self._strings = [
            _text(item)
            for part in self._related(book, "sharedStrings").values()
            for item in self._elements(part, "si")
        ]
        self._date_styles = {
            style for part in self._related(book, "styles").values() for style in self._dates(part)
        }

    def _elements(self, part: str, name: str) -> Iterator[Element]:
        """In any namespace, since Strict Open XML has its own."""
        ending = "}" + name
        with self._archive.open(self._members[part.casefold()]) as stream:
            for _, element in iterparse(stream):
                if element.tag.endswith(ending):
                    yield element
                    element.clear()

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that a part refers to, by their ids."""
        folder, name = posixpath.split(part)
        targets = {
            link.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip(
                "/"
            )
            for link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
            if link.attrib["Type"].endswith(f"/{kind}")
        }
        return {key: target for key, target in targets.items() if target.casefold() in self._members}

    def _dates(self, part: str) -> Iterator[str]:
        """The styles that show a number as a date. Excel turns a typed 1.5 or 3/4 into one, so it is no number."""
        formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        formats |= {
            each.get("numFmtId", ""): each.get("formatCode", "") for each in self._elements(part, "numFmt")
        }
        for styles in self._elements(part, "cellXfs"):
            for index, style in enumerate(styles):
                if is_date_format(formats.get(style.get("numFmtId", "0"), "")):
                    yield str(index)

    def _cell(self, cell: Element, namespace: str) -> Cell:
        kind, value = cell.get("t", "n"), cell.findtext(namespace + "v")
        if kind == "inlineStr":
            return "".join(map(_text, cell.iterfind(namespace + "is")))
        if not value:
            # A formula that was never calculated must not pass for the empty cell of a failed run.
            formula = cell.findtext(namespace + "f")
            return "" if formula is None or kind == "str" else f"={formula}"
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in ("1", "true"))
        if kind != "n":
            return value
        if cell.get("s") in self._date_styles:
            with suppress(OverflowError, ValueError):
                return str(from_excel(float(value)))
            return "####"
        return float(value)

    def rows(self, title: str) -> Iterator[list[Cell]]:
        """Every row from the first, whatever size the sheet states. A formula gives the value saved with it."""
        count = total = 0
        for row in self._elements(self.sheets[title], "row"):
            namespace, number = row.tag.removesuffix("row"), int(float(row.get("r", count + 1)))
            cells: list[Cell] = []
            for cell in row.iterfind(namespace + "c"):
                if letters := cell.get("r", "").rstrip("0123456789"):
                    cells += [""] * (column_index_from_string(letters) - 1 - len(cells))
                cells.append(self._cell(cell, namespace))
            if number > _EXCEL_ROWS or (total := total + len(cells)) > limits.WORKBOOK_CELLS:
                raise _too_large()
            yield from ([] for _ in range(count + 1, number))
            yield cells
            count = max(number, count + 1)
