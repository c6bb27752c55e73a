"""Reading a file for a small study, with no server."""

import io
import json
import zipfile

import openpyxl
import pytest

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.reading import read_file
from simtell_app.spreadsheets.rows import Row

S = {"name": "s", "type": "int", "low": 0, "high": 2000}
RULE = {"name": "rule", "type": "categorical", "values": ["fifo", "café"]}


def row(point, value, n=None, variance=None, **fields):
    """Of a study with one output."""
    return Row(point, (value,), n, None if n is None else (variance,), **fields)


def opened(content, parameters=(S, RULE), goal=(), constraints=(), outputs=None, columns=None, **options):
    definition = StudyDefinition(
        parameters=list(parameters),
        goal={"kind": "metamodel", **dict(goal)},
        constraints=list(constraints),
        outputs=outputs,
    )
    content = content.encode() if isinstance(content, str) else content
    return read_file(content, definition, ImportOptions(columns=columns and json.dumps(columns), **options))


def read(*arguments, **options):
    return opened(*arguments, **options).rows


def refused(*arguments, **options):
    with pytest.raises(Invalid) as refusal:
        read(*arguments, **options)
    return refusal.value


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def rewritten(content, *replacements):
    """A workbook with each (old, new) replaced in all its parts."""
    source, changed = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    parts = {name: source.read(name).decode() for name in source.namelist()}
    for old, new in replacements:
        assert any(old in text for text in parts.values()), old
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(changed, "w") as target:
        for name, text in parts.items():
            target.writestr(name, text)
    return changed.getvalue()
