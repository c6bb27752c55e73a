import csv
import io
import re

from hypothesis import example, given, settings
from hypothesis import strategies as st

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.reading import read_rows
from simtell_app.spreadsheets.rows import Row
from simtell_app.spreadsheets.writing import CsvWriter

TEXTS = st.text("=+-@'\" \t\r\n,;aA1.é\ufeff", min_size=1, max_size=4) | st.sampled_from(
    ["output", "n", "N", "mean", "result.n", "result.output", "time", "NA"]
)
NUMBERS = st.floats(-1e140, 1e140)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(TEXTS, min_size=2, max_size=2, unique=True),
    values=st.lists(TEXTS | st.integers(-2, 2) | NUMBERS, min_size=1, max_size=6, unique=True),
    number=NUMBERS,
)
@example(names=["=a", "'=a"], values=["=a", "'=a", "-1", -1, "1", 1, " a", "a", "a;=1"], number=1.234)
def test_any_names_and_values_read_back_exactly_and_are_no_formulas(names, values, number):
    definition = StudyDefinition(
        parameters=[
            {"name": names[0], "type": "categorical", "values": values},
            {"name": names[1], "type": "float", "low": -1e140, "high": 1e140},
        ],
        goal={"kind": "metamodel", "effort": "time"},
    )
    rows = [Row((level, number), number, time=0.1) for level in range(len(values))]
    rows += [Row((0, 0), number, 3, number**2 / 2, 2.5), Row((0, 0), number, 1, None, 1e-9)]
    writer = CsvWriter(definition, outputs=True, summaries=True)
    text = writer.header() + writer.lines(rows)
    assert read_rows(text.encode(), definition, ImportOptions()) == rows
    for record in csv.reader(io.StringIO(text, newline="")):
        for cell in record:
            assert re.fullmatch(r"-[\d.e+-]+", cell) or not re.search(r"^[\t\r]|(^|[;\t\n])\s*[-=+@]", cell)


def test_only_the_columns_in_use_are_written():
    parameters = [{"name": "n", "type": "float", "low": 0, "high": 1, "step": 0.1}]
    definition = StudyDefinition(parameters=parameters, goal={"kind": "metamodel"})
    assert CsvWriter(definition, outputs=False, summaries=False).header() == "n,output\r\n"
    writer = CsvWriter(definition, outputs=False, summaries=True)
    assert (
        writer.header() + writer.lines([Row((3,), -1.5, 4, 2.0)])
        == "n,result.n,mean,variance\r\n0.3,4,-1.5,2.0\r\n"
    )
